"""A first look at a pair, at a quarter of its size: what disparities to search, and whether rows agree."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from payload.records.arrays import Array, Image
from payload.vision.stereo import sgm, winners
from payload.vision.stereo.rectify import RectifiedCamera, RectifiedPair

SCALE = 4
MAX_SHIFT = 0.6  # of the width: nearer ground leaves the views too little in common
SPECK_PX = 40  # a patch of disparities this small that joins nothing around it is a false match
FARTHEST, NEAREST = 0.8, 1.3  # the search covers these multiples of the ground's disparity
MARGIN_PX = 3
ROW_POINTS = 8  # each way, at which the offset between rows is measured
ROW_WINDOW_PX = 21
MIN_ROW_POINTS = 16
ROW_CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02)
ROW_TOLERANCE_PX = 0.1  # a smaller offset harms less than resampling the image would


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


def without_specks(disparity_px: Array) -> Array:
    sixteenths = (disparity_px * 16).astype(np.int16)
    cv2.filterSpeckles(sixteenths, -16, SPECK_PX, 16)
    return np.where(sixteenths < 0, np.float32(winners.UNMATCHED), disparity_px)


def coarse_match(left: Image, right: Image) -> Array:
    """For images reduced by SCALE: the disparity in full-size pixels, negative where unmatched."""
    return SCALE * without_specks(sgm.match(left, right, 0, int(MAX_SHIFT * left.shape[1])))


def choose_span(
    view: RectifiedCamera, coarse_px: Array, ned_from_camera: Array | None, height_m: float | None
) -> Span:
    """From the height, unless none is given or the pictures contradict it."""
    seen_px = coarse_px[coarse_px >= 0]
    far_px, near_px = np.percentile(seen_px, (1, 99))
    if ned_from_camera is not None and height_m is not None and height_m > 0:
        pinhole = view.pinhole
        rays = pinhole.unproject(pinhole.corners_px)
        descents = (rays / rays[:, 2:]) @ (ned_from_camera @ view.camera_from_view)[2]
        level_px = np.clip(pinhole.fx * view.baseline_m * descents / height_m, 0, pinhole.width)
        span = Span.about(level_px.min(), level_px.max(), pinhole.width)
        if span.lowest_px <= far_px and near_px < span.highest_px:
            return span
    return Span.about(far_px, near_px, view.pinhole.width)


def align_rows(pair: RectifiedPair, coarse_px: Array) -> RectifiedPair:
    """Move the right image up or down onto the left's rows: a rig flexes, and a calibration ages."""
    plane = _row_offset_plane(pair, coarse_px)
    height, width = pair.left.shape
    if (
        plane is None
        or abs(plane @ [[0, width, 0, width], [0, 0, height, height], [1] * 4]).max() < ROW_TOLERANCE_PX
    ):
        return pair
    source = np.array([[1, 0, 0], np.add(plane, [0, 1, 0])], float)

    def moved(image: Image, border: int) -> Image:
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(
            image, source, (width, height), flags=flags, borderMode=border, borderValue=(255,)
        )

    left_unseen, right_unseen = pair.unseen or (np.zeros_like(pair.left),) * 2
    unseen = (left_unseen, moved(right_unseen, cv2.BORDER_CONSTANT))
    return replace(pair, right=moved(pair.right, cv2.BORDER_REPLICATE), unseen=unseen)


def _row_offset_plane(pair: RectifiedPair, coarse_px: Array) -> Array | None:
    """(a, b, c) such that the right image's content at (x, y) lies a x + b y + c too low."""
    rows, columns = np.meshgrid(
        *(np.linspace(0, side, ROW_POINTS + 2, dtype=int)[1:-1] for side in coarse_px.shape)
    )
    shift_px = coarse_px[rows, columns].ravel()
    starts = (SCALE * np.column_stack([columns.ravel(), rows.ravel()]))[shift_px >= 0].astype(np.float32)
    if len(starts) < MIN_ROW_POINTS:
        return None
    guesses = starts - np.outer(shift_px[shift_px >= 0], np.array([1, 0], np.float32))
    ends, status, _ = cv2.calcOpticalFlowPyrLK(
        _detail(pair.left), _detail(pair.right), starts, guesses,
        winSize=(ROW_WINDOW_PX, ROW_WINDOW_PX), maxLevel=0,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW, criteria=ROW_CRITERIA,
    )  # fmt: skip
    found = status.ravel() > 0
    if found.sum() < MIN_ROW_POINTS:
        return None
    places = np.column_stack([ends[:, 0], starts[:, 1], np.ones(len(starts))])[found]
    offsets_px = (ends[:, 1] - starts[:, 1])[found]
    plane = np.array([0.0, 0.0, np.median(offsets_px)])
    for _ in range(3):
        errors_px = np.abs(offsets_px - places @ plane)
        kept = errors_px <= 3 * np.median(errors_px)
        plane = np.linalg.lstsq(places[kept], offsets_px[kept], rcond=None)[0]
    return plane


def _detail(image: Image) -> Image:
    """The image without its exposure: texture about mid-grey, at a standard contrast."""
    mean = cv2.blur(image, (ROW_WINDOW_PX, ROW_WINDOW_PX))
    gain = 16 / max(cv2.norm(image, mean, cv2.NORM_L1) / image.size, 1)
    return cv2.addWeighted(image, gain, mean, -gain, 128)
