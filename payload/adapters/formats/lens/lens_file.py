"""Loads lenses and stereo rigs. A file's content decides its format, not its name."""

import logging
import math
from pathlib import Path

import numpy as np

from payload.adapters.files import read_text
from payload.adapters.formats.lens.cahvor import is_cahvor, read_cahvor
from payload.adapters.formats.lens.layouts import read_cameras
from payload.adapters.formats.lens.record import CalibratedCamera
from payload.adapters.formats.lens.table import LensTable, parse_table
from payload.errors import InputError
from payload.geometry.lens import Lens, StereoRig
from payload.settings import Settings

log = logging.getLogger(__name__)

MAX_LENS_BYTES = 1 << 20
DEFAULT_SIZE = (1280, 960)
SUSPECT_OFF_CENTRE = 0.07  # of the image's width or height
BASELINE_RANGE_M = (0.001, 10.0)
FOCAL_RANGE_PX = (1.0, 1e6)
LARGEST_TERM = 1e6


def load_lens(path: Path) -> Lens:
    """The file's lens, or the left one of a pair."""
    lens = _read(path)[0].lens
    _remark_on(lens, str(path))
    return lens


def load_stereo_rig(path: Path, right_path: Path | None = None) -> StereoRig:
    """From one file that holds both cameras, or from a ROS or CAHVOR file for each."""
    cameras = _read(path) if right_path is None else [_read(path)[0], _read(right_path)[0]]
    if len(cameras) < 2:
        raise InputError(f"{path} holds one camera; name the other's file as stereo.right_calibration")
    left, right = cameras
    if left.pose is None or right.pose is None:
        raise InputError(f"{path} does not say where the second camera is (R and T, or T_cn_cnm1)")
    rig = StereoRig(
        left.lens,
        right.lens,
        right.pose.ned_from_camera.T @ left.pose.ned_from_camera,
        left.pose.ned_from_camera.T @ (right.pose.position_ned_m - left.pose.position_ned_m),
    )
    least_m, most_m = BASELINE_RANGE_M
    if not least_m <= rig.baseline_m <= most_m:
        raise InputError(
            f"{path} puts the cameras {rig.baseline_m:g} apart; that must be {least_m:g} to {most_m:g} m"
        )
    _remark_on(rig.right, f"{right_path or path} (right camera)")
    return rig


def lens_from_settings(settings: Settings) -> Lens:
    """The camera's lens file, else the stereo calibration's left lens, else an ideal lens."""
    camera = settings.camera
    size = (camera.width, camera.height) if camera.width and camera.height else None
    path = camera.calibration or settings.stereo.calibration
    if path is None:
        return Lens.ideal(*(size or DEFAULT_SIZE), math.radians(camera.hfov_deg))
    lens = load_lens(path)
    return lens.fit(*size) if size else lens


def thermal_lens_from_settings(settings: Settings) -> Lens | None:
    """None unless a thermal camera is fitted beside the main one."""
    thermal = settings.thermal
    if not thermal.has_own_camera:
        return None
    if thermal.calibration is None:
        assert thermal.hfov_deg
        return Lens.ideal(thermal.width, thermal.height, math.radians(thermal.hfov_deg))
    lens = load_lens(thermal.calibration)
    return lens if lens.size_known else lens.fit(thermal.width, thermal.height)


def rig_from_settings(settings: Settings, lens: Lens | None = None) -> StereoRig | None:
    """The pair at the size of the camera's lens, which is loaded unless it is passed in."""
    stereo = settings.stereo
    if stereo.baseline_m is not None:
        return StereoRig.rectified(lens or lens_from_settings(settings), stereo.baseline_m)
    if stereo.calibration is None:
        return None
    rig = load_stereo_rig(stereo.calibration, stereo.right_calibration)
    lens = lens or lens_from_settings(settings)
    return rig.fit(lens.width, lens.height) if lens.size_known else rig


def _read(path: Path) -> list[CalibratedCamera]:
    text = read_text(path, "lens file", MAX_LENS_BYTES)
    try:
        with np.errstate(all="ignore"):  # absurd numbers are refused once they are no longer finite
            cameras = [read_cahvor(text)] if is_cahvor(text) else read_cameras(_with_extrinsics(text, path))
        for camera in cameras:
            _refuse_absurd(camera.lens)
    except (InputError, OverflowError) as error:
        raise InputError(f"the lens file {path}: {error}") from error
    return cameras


def _refuse_absurd(lens: Lens) -> None:
    least_px, most_px = FOCAL_RANGE_PX
    for focal_px in (lens.fx, lens.fy):
        if not least_px <= focal_px <= most_px:
            raise InputError(f"a focal length of {focal_px:g} is outside {least_px:g} to {most_px:g} pixels")
    if abs(term := max(lens.cx, lens.cy, lens.skew, *lens.distortion, key=abs)) > LARGEST_TERM:
        raise InputError(f"no lens has a principal point, skew or distortion of {term:g}")


def _with_extrinsics(text: str, path: Path) -> LensTable:
    """OpenCV's stereo sample writes intrinsics.yml, and R and T in extrinsics.yml beside it."""
    table = parse_table(text)
    other = path.with_name(path.name.replace("intrinsics", "extrinsics"))
    if table.has("M2") and not table.has("T") and other != path and other.is_file():
        return table | parse_table(read_text(other, "lens file", MAX_LENS_BYTES))
    return table


def _remark_on(lens: Lens, name: str) -> None:
    if lens.size_known and lens.off_centre > SUSPECT_OFF_CENTRE:
        log.warning(
            "%s: the principal point (%.0f, %.0f) is far from the centre of a %dx%d image; "
            "was it calibrated at another size?",
            *(name, lens.cx, lens.cy, lens.width, lens.height),
        )
    if not lens.reaches_corners:
        log.info("%s: the fitted distortion does not reach the image's corners, which are extrapolated", name)
