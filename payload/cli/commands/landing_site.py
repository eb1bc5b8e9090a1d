"""`payload landing-site`: where to land, from one stereo pair or one point cloud."""

import json
import math
from collections.abc import Sequence
from enum import Enum
from pathlib import Path
from typing import Annotated, Any

import cv2
import numpy as np
import typer

from payload.adapters.files import write_atomically
from payload.adapters.formats.lens.lens_file import rig_from_settings
from payload.adapters.formats.photos.photo_file import read_pixels, why_unreadable
from payload.adapters.formats.terrain.point_cloud import read_point_cloud
from payload.adapters.settings_file import load_settings
from payload.cli.options import Config, Json, check_range, numbers
from payload.cli.places import ned_from_body_at
from payload.errors import InputError
from payload.geometry.rotations import body_from_camera
from payload.records.arrays import Array, Image, Vec2
from payload.records.frame import Frame
from payload.settings import Settings
from payload.vision.landing import SiteAssessment, Verdict, assess_cloud, assess_site
from payload.vision.landing.picture import draw_site
from payload.vision.stereo import Alignment, RangeRefusal, StereoRanger, echo_in_camera_m

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")
MAX_OFFSET_M = 10_000
MIN_RANGE_M = 0.1


class Axes(str, Enum):
    NED = "ned"
    ENU = "enu"
    FRD = "frd"
    FLU = "flu"
    CAMERA = "camera"


def command(
    left: Annotated[Path | None, typer.Argument(help="The left camera's picture.")] = None,
    right: Annotated[Path | None, typer.Argument(help="The right camera's, of the same instant.")] = None,
    config: Config = None,
    attitude: Annotated[
        str, typer.Option(metavar="ROLL,PITCH,YAW", help="The aircraft's, in degrees.")
    ] = "0,0,0",
    height: Annotated[float | None, typer.Option(help="Metres above the ground, if known.")] = None,
    near: Annotated[
        str | None, typer.Option(metavar="NORTH,EAST", help="Prefer this offset, in metres.")
    ] = None,
    cloud: Annotated[
        Path | None, typer.Option(help="A point cloud in place of the pair: PLY, PCD, NPY or text.")
    ] = None,
    axes: Annotated[
        Axes, typer.Option(case_sensitive=False, help="The cloud's. The last three turn with the aircraft.")
    ] = Axes.NED,
    noise: Annotated[
        float, typer.Option(help="Standard deviation of the cloud's heights, in metres.")
    ] = 0.02,
    picture: Annotated[Path | None, typer.Option(help="Draw all the maps into this PNG or JPEG.")] = None,
    as_json: Json = False,
    rangefinder: Annotated[
        float | None,
        typer.Option(help="A downward rangefinder's reading at the exposure, in metres. It measures toe-in."),
    ] = None,
) -> None:
    """Find a landing site in a stereo pair or a point cloud."""
    ned_from_body = ned_from_body_at(attitude)
    preferred_ne_m = None if near is None else _offset(near)
    if height is not None and not 0 < height < MAX_OFFSET_M:
        raise InputError(f"--height must be above 0 and below {MAX_OFFSET_M} m, not {height:g}")
    if rangefinder is not None:
        check_range("--rangefinder", rangefinder, MIN_RANGE_M, MAX_OFFSET_M, "m")
        if cloud is not None:
            raise InputError("--rangefinder calibrates a stereo pair, and has no use with --cloud")
    check_range("--noise", noise, 0, 1, "m")
    _check_picture_path(picture, (left, right, cloud))
    settings = load_settings(config)
    ned_from_camera = ned_from_body @ body_from_camera(settings.camera.mount_deg)

    if cloud is not None and left is None:
        image = alignment = None
        points_ned_m = _cloud_points(cloud) @ _ned_from(axes, ned_from_body, ned_from_camera).T
        found = assess_cloud(points_ned_m, noise, settings.landing, preferred_ne_m)
    elif cloud is None and left is not None:
        frame = _frame(left, right, settings)
        image, ranger = frame.image, _ranger(settings)
        echo_m = None if rangefinder is None else echo_in_camera_m(rangefinder, settings.camera)
        ranges = ranger.measure(frame, ned_from_camera, height, echo_m)
        if isinstance(ranges, RangeRefusal):
            found = SiteAssessment(Verdict.NONE, ranges.value, settings.landing)
            alignment = ranger.alignment if ranges is RangeRefusal.MISALIGNED else None
        else:
            found = assess_site(ranges, ned_from_camera, settings.landing, preferred_ne_m)
            alignment = ranges.alignment
    else:
        raise InputError("give either a LEFT and a RIGHT picture, or --cloud")
    if picture is not None:
        write_atomically(picture, cv2.imencode(picture.suffix.lower(), draw_site(found, image))[1].tobytes())
    print(json.dumps(_as_json(found, alignment), allow_nan=False) if as_json else _as_text(found, alignment))


def _offset(text: str) -> Vec2:
    north_m, east_m = numbers("--near", text, "NORTH,EAST")
    if math.hypot(north_m, east_m) > MAX_OFFSET_M:
        raise InputError(f"--near must be within {MAX_OFFSET_M} m")
    return north_m, east_m


def _check_picture_path(picture: Path | None, inputs: Sequence[Path | None]) -> None:
    if picture is None:
        return
    if picture.suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"--picture must end in .png or .jpg, not {picture.name!r}")
    if any(path is not None and path.resolve() == picture.resolve() for path in inputs):
        raise InputError(f"--picture would overwrite the input {picture}")


def _pixels(path: Path) -> Image:
    if not path.is_file():
        raise InputError(f"there is no picture {path}")
    pixels = read_pixels(path)
    if pixels is None:
        raise InputError(f"{path} is {why_unreadable(path)}; a point cloud goes after --cloud")
    return pixels


def _frame(left: Path, right: Path | None, settings: Settings) -> Frame:
    first = _pixels(left)
    if right is not None:
        return Frame(0, 0.0, first, right=_pixels(right), right_exposed_s=0.0)
    if not settings.stereo.side_by_side:
        raise InputError("the RIGHT picture is missing; one picture is enough only with stereo.side_by_side")
    half = first.shape[1] // 2
    return Frame(0, 0.0, first[:, :half], right=first[:, half : 2 * half], right_exposed_s=0.0)


def _ranger(settings: Settings) -> StereoRanger:
    rig = rig_from_settings(settings)
    if rig is None:
        raise InputError("a stereo pair needs baseline_m or calibration under [stereo] in the --config file")
    return StereoRanger(rig, settings.stereo)


def _cloud_points(path: Path) -> Array:
    points = read_point_cloud(path)
    near = np.abs(points).max(axis=1) <= MAX_OFFSET_M
    if near.mean() < 0.5:
        raise InputError(f"the points in {path} must be metres from the sensor, within {MAX_OFFSET_M} of it")
    return points[near]


def _ned_from(axes: Axes, ned_from_body: Array, ned_from_camera: Array) -> Array:
    return {
        Axes.NED: np.eye(3),
        Axes.ENU: np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]]),
        Axes.FRD: ned_from_body,
        Axes.FLU: ned_from_body * (1, -1, -1),
        Axes.CAMERA: ned_from_camera,
    }[axes]


def _rounded(value: Any) -> Any:
    return None if value is None else (np.round(value, 4) + 0.0).tolist()


def _as_json(found: SiteAssessment, alignment: Alignment | None) -> dict[str, Any]:
    figures = ("pixel", "offset_ned_m", "smallest_hazard_m", "slope_deg", "roughness_m", "clearance_m")
    head = {"version": 1, "verdict": found.verdict.value, "reason": found.reason}
    site = {name: _rounded(getattr(found, name)) for name in (*figures, "slope_sigma_deg", "range_sigma_m")}
    if alignment is None:
        return head | site | {"rig": None}
    angles = ("pitch_deg", "toe_in_deg", "twist_deg", "toe_in_sigma_deg")
    rig = {name: _rounded(getattr(alignment, name)) for name in angles}
    return head | site | {"rig": rig | {"toe_in_measured": alignment.toe_in_measured}}


def _as_text(found: SiteAssessment, alignment: Alignment | None) -> str:
    lines = [f"{found.verdict.value}: {found.reason}"]
    if found.offset_ned_m is not None:
        lines.append("Site: {:.2f} m north, {:.2f} m east, {:.2f} m down".format(*found.offset_ned_m))
        if found.range_sigma_m:
            sigmas = f"{found.range_sigma_m:.2f} m in range, {found.slope_sigma_deg:.1f}° in slope"
            lines.append(f"Uncertainty, one sigma: {sigmas}")
        lines.append(f"Nearest unsafe ground: {found.clearance_m:.2f} m from its centre")
    if found.pixel is not None:
        lines.append("Pixel in the left picture: {:.0f}, {:.0f}".format(*found.pixel))
    if found.smallest_hazard_m is not None:
        lines.append(f"Smallest hazard that could have been seen: {found.smallest_hazard_m:.2f} m")
    if alignment is not None:
        angles = "pitch {:.2f}°, toe-in {:.2f}°, twist {:.2f}°".format(
            *np.round(alignment.angles_deg, 2) + 0.0
        )
        lines.append(f"Rig's drift from its calibration: {angles}")
        if not alignment.toe_in_measured:
            lines.append(
                f"Toe-in is uncertain by {alignment.toe_in_sigma_deg:.2f}°: no rangefinder measured it"
            )
    return "\n".join(lines)
