"""`payload footprint`: the ground in one picture."""

import json
import logging
import math
from typing import Annotated, Any

import numpy as np
import typer

from payload.adapters.formats.lens.lens_file import lens_from_settings
from payload.adapters.formats.terrain.terrain_file import load_terrain, terrain_from_settings
from payload.adapters.settings_file import load_settings
from payload.cli.options import Config, Json
from payload.cli.places import frame_at, ground_about, ned_from_body_at
from payload.errors import InputError
from payload.geometry.footprint import Footprint, footprint
from payload.geometry.ground import MAX_RANGE_M, FlatGround, Ground
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera
from payload.records.arrays import Array
from payload.settings import Settings

log = logging.getLogger(__name__)

CORNERS = ("top left", "top right", "bottom right", "bottom left")


def command(
    height: Annotated[float, typer.Option(help="Metres above the ground beneath the aircraft.")],
    config: Config = None,
    attitude: Annotated[str, typer.Option(metavar="ROLL,PITCH,YAW", help="Degrees.")] = "0,0,0",
    position: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON", help="Where over terrain.file; without it the ground is flat."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show the ground that one picture covers, and its pixel density."""
    if not 0 < height < MAX_RANGE_M:
        raise InputError(f"--height must be above 0 and below {MAX_RANGE_M:g} m, not {height:g}")
    ned_from_body = ned_from_body_at(attitude)
    settings = load_settings(config)
    lens = lens_from_settings(settings)
    if not lens.size_known:
        log.warning(
            "the lens file states no image size; taking %dx%d until camera.width and height are set",
            *(lens.width, lens.height),
        )
    ground = _flat(settings) if position is None else _terrain(settings, position)
    aircraft_ned_m = np.array([0.0, 0.0, -ground.height_amsl_m(0.0, 0.0) - height])
    pose = CameraPose(
        aircraft_ned_m + ned_from_body @ settings.camera.lever_arm_m,
        ned_from_body @ body_from_camera(settings.camera.mount_deg),
    )
    seen = footprint(lens, pose, ground)
    print(json.dumps(_as_json(seen), allow_nan=False) if as_json else _as_text(seen))


def _flat(settings: Settings) -> Ground:
    if settings.terrain.file:
        load_terrain(settings.terrain.file, settings.terrain)  # so that a bad file is found at the desk
        log.info("the ground is taken as flat; give --position=LAT,LON to use the terrain")
    return FlatGround(0.0)


def _terrain(settings: Settings, position: str) -> Ground:
    local = frame_at("--position", position)
    terrain = terrain_from_settings(settings)
    if terrain is None:
        raise InputError("--position needs terrain.file in the settings")
    return ground_about(local, terrain)


def _north_east(point_ned_m: Array) -> list[float] | None:
    return [round(float(x), 4) + 0.0 for x in point_ned_m[:2]] if np.isfinite(point_ned_m).all() else None


def _as_json(seen: Footprint) -> dict[str, Any]:
    density = seen.centre_pixels_per_m2
    return {
        "version": 1,
        "corners_ne_m": [_north_east(corner) for corner in seen.corners_ned_m],
        "centre_ne_m": _north_east(seen.centre_ned_m),
        "centre_pixels_per_m2": density if math.isfinite(density) else None,
        "area_m2": seen.area_m2,
        "cut_short": seen.cut_short,
        "outline_ne_m": [_north_east(point) for point in seen.outline_ned_m],
    }


def _as_text(seen: Footprint) -> str:
    lines = [f"{'':14}{'north m':>10}{'east m':>10}"]
    for name, point in zip((*CORNERS, "centre"), (*seen.corners_ned_m, seen.centre_ned_m), strict=True):
        position = _north_east(point)
        lines.append(
            f"{name:14}" + (f"{position[0]:10.1f}{position[1]:10.1f}" if position else f"{'no ground':>20}")
        )
    if (density := seen.centre_pixels_per_m2) > 0:
        lines.append(
            f"At the centre: {density:.4g} pixels a square metre, {100 / density**0.5:.1f} cm a pixel"
        )
    lines.append(f"Area: {seen.area_m2:,.0f} square metres")
    if seen.cut_short:
        lines.append(
            f"The horizon is in view, or ground that is unknown or beyond {MAX_RANGE_M / 1000:g} km."
        )
    return "\n".join(lines)
