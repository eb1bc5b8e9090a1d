"""A first look at a pair, at a quarter of its size: what disparities to search."""

import math
from dataclasses import dataclass

import numpy as np

from payload.records.arrays import Array, Image
from payload.vision.quantiles import quantile
from payload.vision.stereo import sgm, winners
from payload.vision.stereo.rectify import RectifiedCamera
from payload.vision.stereo.specks import remove_specks

SCALE = 4
MAX_SHIFT = 0.6  # of the width: nearer ground leaves the views too little in common
SPECK_PX = 40  # a patch of disparities this small that joins nothing around it is a false match
FARTHEST, NEAREST = 0.8, 1.3  # the search covers these multiples of the ground's disparity
MARGIN_PX = 3


@dataclass(frozen=True, slots=True)
class Span:
    lowest_px: int
    highest_px: int

    @classmethod
    def about(cls, far_px: float, near_px: float, width: int) -> "Span":
        """Room for obstacles above that ground and hollows below it."""
        highest = min(math.ceil(NEAREST * near_px) + MARGIN_PX, int(MAX_SHIFT * width))
        return cls(max(min(math.floor(FARTHEST * far_px) - MARGIN_PX, highest - 1), 0), highest)

    def halved(self) -> "Span":
        return Span(self.lowest_px // 2, self.highest_px // 2 + 1)


def match_without_specks(left: Image, right: Image, span: Span) -> Array:
    """The disparity in pixels, negative where unmatched."""
    steps = sgm.match(left, right, span.lowest_px, span.highest_px)
    remove_specks(steps, SPECK_PX)
    return steps * np.float32(1 / winners.STEPS_A_PIXEL)


def coarse_match(left: Image, right: Image) -> Array:
    """For images reduced by SCALE: the disparity in full-size pixels, negative where unmatched."""
    return SCALE * match_without_specks(left, right, Span(0, int(MAX_SHIFT * left.shape[1])))


def choose_span(
    view: RectifiedCamera, coarse_px: Array, ned_from_camera: Array | None, height_m: float | None
) -> Span:
    """From the height, unless none is given or the pictures contradict it."""
    seen_px = coarse_px[coarse_px >= 0]
    far_px, near_px = quantile(seen_px, 0.01), quantile(seen_px, 0.99)
    if ned_from_camera is not None and height_m is not None and height_m > 0:
        pinhole = view.pinhole
        rays = pinhole.unproject(pinhole.corners_px)
        descents = (rays / rays[:, 2:]) @ (ned_from_camera @ view.camera_from_view)[2]
        level_px = np.clip(pinhole.fx * view.baseline_m * descents / height_m, 0, pinhole.width)
        span = Span.about(level_px.min(), level_px.max(), pinhole.width)
        if span.lowest_px <= far_px and near_px < span.highest_px:
            return span
    return Span.about(far_px, near_px, view.pinhole.width)
