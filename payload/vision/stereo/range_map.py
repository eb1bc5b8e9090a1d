"""What a stereo pair measured, and how well."""

import math
from dataclasses import dataclass

import numpy as np

from payload.geometry.lens import Lens
from payload.records.arrays import Array
from payload.vision.stereo.rectify import RectifiedCamera

SAMPLE_REACH_PX = 4  # `range_at` takes the median over this far each way
BIAS_PX = 0.03  # the part of the error that neighbouring pixels share, which no averaging removes


@dataclass(frozen=True, slots=True)
class Range:
    range_m: float  # along the pixel's ray, from the left camera
    sigma_m: float


@dataclass(frozen=True, slots=True, eq=False)
class RangeMap:
    """The maps are in the pixels of `view`: the left image, rectified and perhaps reduced."""

    lens: Lens  # the left camera's own
    view: RectifiedCamera
    disparity_px: Array  # only a guess, or NaN, where `sigma_px` is infinite
    sigma_px: Array  # infinite where the pixel failed a check
    steady_px: Array  # the disparity smoothed wherever its detail is only noise

    @property
    def measured(self) -> Array:
        return np.isfinite(self.sigma_px)

    @property
    def range_m(self) -> Array:
        """Along each pixel's ray; NaN where it was not measured."""
        return np.where(self.measured, np.linalg.norm(self.points_m(np.eye(3)), axis=0), np.nan)

    def points_m(self, frame_from_camera: Array) -> Array:
        """Offsets from the left camera in the given frame (3 x rows x columns), guesses included."""
        pinhole = self.view.pinhole
        across = ((np.arange(pinhole.width) - pinhole.cx) / pinhole.fx).astype(np.float32)
        down = ((np.arange(pinhole.height) - pinhole.cy) / pinhole.fy).astype(np.float32)
        turn = (frame_from_camera @ self.view.camera_from_view).astype(np.float32)[:, :, None, None]
        points = turn[:, 0] * across + (turn[:, 1] * down[:, None] + turn[:, 2])
        points *= np.float32(pinhole.fx * self.view.baseline_m) / self.disparity_px
        return points

    def range_at(self, x: float, y: float) -> Range | None:
        """At a pixel of the left camera's own image; None unless most pixels there are measured."""
        pinhole = self.view.pinhole
        ray = self.lens.unproject([[x, y]])[0] @ self.view.camera_from_view
        pixel = pinhole.project([ray])[0]
        if not pinhole.contains(pixel, margin_px=SAMPLE_REACH_PX + 1):
            return None
        column, row = (round(float(value)) for value in pixel)
        near = np.s_[
            row - SAMPLE_REACH_PX : row + SAMPLE_REACH_PX + 1,
            column - SAMPLE_REACH_PX : column + SAMPLE_REACH_PX + 1,
        ]
        measured = np.isfinite(self.sigma_px[near])
        if measured.mean() <= 0.5:
            return None
        disparity_px = float(np.median(self.disparity_px[near][measured]))
        sigma_px = math.hypot(float(np.median(self.sigma_px[near][measured])), BIAS_PX)
        range_m = pinhole.fx * self.view.baseline_m / disparity_px / float(ray[2])
        return Range(range_m, range_m * sigma_px / disparity_px)
