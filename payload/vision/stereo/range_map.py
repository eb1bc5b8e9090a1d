"""What a stereo pair measured, and how well."""

import math
from dataclasses import dataclass, replace

import numpy as np

from payload.geometry.lens import Lens
from payload.records.arrays import Array
from payload.vision.stereo.alignment import Alignment, sideways_motion
from payload.vision.stereo.rectify import RectifiedCamera

MIN_DISPARITY_PX = 0.5
SAMPLE_REACH_PX = 4  # `range_at` takes the median over this far each way
BIAS_PX = 0.03  # the part of the error that neighbouring pixels share, which no averaging removes


@dataclass(frozen=True, slots=True)
class Range:
    range_m: float  # along the pixel's ray, from the left camera
    sigma_m: float  # the whole error, the rig's alignment included
    noise_m: float = 0.0  # the part that comes from matching


@dataclass(frozen=True, slots=True, eq=False)
class RangeMap:
    """The maps are in the pixels of `view`: the left image, rectified and perhaps reduced."""

    lens: Lens  # the left camera's own
    view: RectifiedCamera
    disparity_px: Array  # only a guess, or NaN, where `sigma_px` is infinite
    sigma_px: Array  # infinite where the pixel failed a check
    steady_px: Array  # the disparity smoothed wherever its detail is only noise
    alignment: Alignment | None = None  # its error is shared by all pixels, and is not in `sigma_px`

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
        noise_m = range_m * sigma_px / disparity_px
        point_m = range_m * ray @ self.view.camera_from_view.T
        shared_m = range_m * float(np.linalg.norm(self.scale_errors(point_m[None])))
        return Range(range_m, math.hypot(noise_m, shared_m), noise_m)

    def scale_errors(self, points_m: Array) -> Array:
        """The alignment's independent one-sigma errors in range, as shares of the range.

        A row for each point, given in the left camera's axes, and a column for each error.
        """
        if self.alignment is None:
            return np.zeros((len(points_m), 1))
        across, down, depth = (points_m @ self.view.camera_from_view).T
        parallax = self.view.baseline_m / depth
        return self.alignment.parallax_errors(across / depth - parallax, down / depth) / parallax[:, None]

    def corrected(self, change: Array, alignment: Alignment) -> "RangeMap":
        """With a further small change to the alignment's state, which needs no new match."""
        if not change.any():
            return replace(self, alignment=alignment)
        pinhole, sample_px = self.view.pinhole, self.steady_px[::16, ::16]
        typical_px = float(np.median(sample_px[np.isfinite(sample_px)])) if (sample_px > 0).any() else 0.0
        x = (np.arange(pinhole.width) - pinhole.cx - typical_px) / pinhole.fx
        y = ((np.arange(pinhole.height) - pinhole.cy) / pinhole.fy).astype(np.float32)
        # The motion is linear in y, so two rows give it everywhere.
        middle, below = (
            (pinhole.fx * sideways_motion(x, np.full_like(x, row)) @ change).astype(np.float32)
            for row in (0, 1)
        )
        added_px = middle + y[:, None] * (below - middle)
        disparity_px, steady_px = self.disparity_px + added_px, self.steady_px + added_px
        too_far = np.minimum(disparity_px, steady_px) < MIN_DISPARITY_PX
        disparity_px[too_far] = steady_px[too_far] = np.nan
        sigma_px = np.where(too_far, np.float32(np.inf), self.sigma_px)
        return RangeMap(self.lens, self.view, disparity_px, sigma_px, steady_px, alignment)
