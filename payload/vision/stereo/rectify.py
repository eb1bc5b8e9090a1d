"""Turns any calibrated pair into two parallel pinhole views whose rows correspond."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from payload.errors import InputError
from payload.geometry.lens import Lens, LensModel, StereoRig
from payload.records.arrays import Array, Image

MAX_HALF_ANGLE_RAD = math.radians(50)  # a pinhole view stretches a fisheye's edges beyond use
MAX_ENLARGEMENT = 1.25  # of each side, over the camera's own image
MIN_BASELINE_ANGLE_RAD = math.radians(45)  # from the direction of view
MAP_ROWS = 64  # worked out at a time, which bounds the memory


@dataclass(frozen=True, slots=True, eq=False)
class RectifiedCamera:
    """The pinhole camera that both rectified images share. The second is `baseline_m` along its x axis."""

    pinhole: Lens
    camera_from_view: Array  # into the left camera's axes
    baseline_m: float

    def halved(self) -> "RectifiedCamera":
        """After cv2.pyrDown, which keeps the even pixels."""
        p = self.pinhole
        half = Lens((p.width + 1) // 2, (p.height + 1) // 2, p.fx / 2, p.fy / 2, p.cx / 2, p.cy / 2)
        return replace(self, pinhole=half)


@dataclass(frozen=True, slots=True, eq=False)
class RectifiedPair:
    """Rectified grey images."""

    view: RectifiedCamera
    left: Image
    right: Image
    unseen: tuple[Image, Image] | None = None  # non-zero where the left or right camera has no picture

    def halved(self) -> "RectifiedPair":
        unseen = self.unseen and (cv2.pyrDown(self.unseen[0]), cv2.pyrDown(self.unseen[1]))
        return RectifiedPair(self.view.halved(), cv2.pyrDown(self.left), cv2.pyrDown(self.right), unseen)


class Rectifier:
    def __init__(self, rig: StereoRig) -> None:
        self.rig = rig
        self._maps: list[tuple[Array, Array]] = []
        if _is_rectified(rig):
            self._view = RectifiedCamera(rig.left, np.eye(3), rig.baseline_m)
            return
        left_from_view = _common_axes(rig)
        self._view = RectifiedCamera(
            _covering_pinhole(rig.left, left_from_view), left_from_view, rig.baseline_m
        )
        left, left_unseen = _source_pixels(self._view.pinhole, rig.left, left_from_view)
        right, right_unseen = _source_pixels(
            self._view.pinhole, rig.right, rig.right_from_left @ left_from_view
        )
        self._maps, self._unseen = [left, right], (left_unseen, right_unseen)

    def rectify(self, left: Image, right: Image) -> RectifiedPair:
        if not self._maps:
            return RectifiedPair(self._view, left, right)
        left, right = (
            cv2.remap(image, *where, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
            for image, where in zip((left, right), self._maps, strict=True)
        )
        return RectifiedPair(self._view, left, right, self._unseen)


def _is_rectified(rig: StereoRig) -> bool:
    lens = rig.left
    plain = lens.model is LensModel.PINHOLE and not any(lens.distortion) and lens.skew == 0
    parallel = np.allclose(rig.right_from_left, np.eye(3), atol=1e-9)
    beside = np.allclose(rig.right_in_left_m, (rig.baseline_m, 0, 0), atol=1e-9)
    return plain and parallel and beside and lens == rig.right


def _common_axes(rig: StereoRig) -> Array:
    """x along the baseline, and z as close as that allows to the two cameras' mean direction of view."""
    x = rig.right_in_left_m / rig.baseline_m
    forward = np.array([0.0, 0.0, 1.0]) + rig.right_from_left[2]
    y = np.cross(forward, x) / 2
    if not np.linalg.norm(y) > math.sin(MIN_BASELINE_ANGLE_RAD):
        raise InputError(
            "the stereo cameras must sit side by side and look the same way; check the calibration"
        )
    y /= np.linalg.norm(y)
    return np.column_stack([x, y, np.cross(x, y)])


def _covering_pinhole(lens: Lens, camera_from_view: Array) -> Lens:
    """A pinhole with the lens's own scale at the centre, just large enough for what the lens sees."""
    grid = np.meshgrid(np.linspace(0, lens.width - 1, 17), np.linspace(0, lens.height - 1, 17))
    rays = lens.unproject(np.stack(grid, axis=-1).reshape(-1, 2)) @ camera_from_view
    rays = rays[rays[:, 2] > 0]
    reach_px = min(
        lens.focal_px * math.tan(MAX_HALF_ANGLE_RAD), MAX_ENLARGEMENT * max(lens.width, lens.height) / 2
    )
    pixels = np.clip(lens.focal_px * rays[:, :2] / rays[:, 2:], -reach_px, reach_px)
    low, high = np.floor(pixels.min(axis=0)), np.ceil(pixels.max(axis=0))
    width, height = (int(side) + 1 for side in high - low)
    return Lens(width, height, lens.focal_px, lens.focal_px, -float(low[0]), -float(low[1]))


def _source_pixels(pinhole: Lens, lens: Lens, camera_from_view: Array) -> tuple[tuple[Array, Array], Image]:
    """Where each rectified pixel lies in the camera's image, and 255 where that is outside it."""
    source = np.empty((pinhole.height, pinhole.width, 2), np.float32)
    across = (np.arange(pinhole.width) - pinhole.cx) / pinhole.fx
    for top in range(0, pinhole.height, MAP_ROWS):
        down = (np.arange(top, min(top + MAP_ROWS, pinhole.height)) - pinhole.cy) / pinhole.fy
        rays = np.stack(np.broadcast_arrays(across, down[:, None], 1.0), axis=-1)
        source[top : top + MAP_ROWS] = lens.project(rays @ camera_from_view.T)
    unseen = ~lens.contains(source, margin_px=0.5)
    source = np.clip(np.nan_to_num(source, nan=-1), -1, max(lens.width, lens.height))
    return (source[..., 0].copy(), source[..., 1].copy()), unseen.astype(np.uint8) * np.uint8(255)
