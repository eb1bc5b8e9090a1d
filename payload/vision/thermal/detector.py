"""Finds small warm things, such as people at night, in a thermal camera's frame."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from payload.errors import InputError
from payload.records.arrays import Array, Image
from payload.records.detections import HOT
from payload.records.frame import Blob
from payload.vision.thermal import kernels

USUAL_PX = 28  # the longest blob that the ring of the kernels goes round
LEAST_SIDE_PX = 4 * kernels.RING_CELLS + 2
STRIDE = 4  # the frame's statistics come from every fourth cell
LEAST_TEXTURE = 0.25  # in the frame's counts, so that rounding in a flat frame is not contrast
WARM_SHARE = 0.03
PATCH_DEPTH = 0.7  # a patch reaches this share of the way from its peak down to its surround
LEAST_AREA_PX = 3  # fewer is a faulty pixel
SAME_BODY_PX = 10.0
# The score is a logistic regression, fitted to people in night frames of a town. It ignores orientation,
# which would favour people who stand over people who lie.
BIAS, CONTRAST, UNEVENNESS, WARMTH, LENGTH = -6.1, 1.55, -1.35, 1.05, -4.3
LONG_PX = 20.0


@dataclass(frozen=True, slots=True)
class HotSpotDetector:
    """Takes 8-bit or 16-bit frames. Every measure is relative, so gain and offset do not matter.

    `largest_px` is the length of the largest thing sought.
    """

    black_hot: bool = False
    min_score: float = 0.2
    largest_px: float = USUAL_PX
    max_blobs: int = 64

    def warm_up(self) -> None:
        for depth in (np.uint8, np.uint16):
            frame = np.zeros((2 * LEAST_SIDE_PX, 2 * LEAST_SIDE_PX), depth)
            self.detect(frame)

    def detect(self, grey: Image) -> list[Blob]:
        """Best first, with scores from 0 to 1."""
        grey = _checked(grey)
        shrink = max(math.ceil(self.largest_px / USUAL_PX), 1)
        rows, columns = (side // shrink for side in grey.shape)
        if min(rows, columns) < LEAST_SIDE_PX:
            return []
        if shrink > 1:
            whole = grey[: rows * shrink, : columns * shrink]
            grey = cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA)
        sign = -1.0 if self.black_hot else 1.0
        heat = cv2.GaussianBlur(kernels.halve(grey, sign), (3, 3), 0)
        cells, levels, odds = self._candidates(heat)
        found = zip(kernels.patches(grey, sign, cells, levels).tolist(), cells.tolist(), odds, strict=True)
        blobs = [
            _blob(patch, cell, log_odds, grey.shape, shrink)
            for patch, cell, log_odds in found
            if patch[kernels.AREA] >= LEAST_AREA_PX
        ]
        kept: list[Blob] = []
        for blob in sorted(blobs, key=lambda blob: -blob.score):
            is_apart = all(math.hypot(blob.x - k.x, blob.y - k.y) >= SAME_BODY_PX * shrink for k in kept)
            if blob.score >= self.min_score and is_apart:
                kept.append(blob)
        return kept[: self.max_blobs]

    def _candidates(self, heat: Array) -> tuple[Array, Array, list[float]]:
        """The cells of the best peaks, the level that outlines each, and its log odds of being a person."""
        sample = np.ascontiguousarray(heat[::STRIDE, ::STRIDE])
        texture = max(float(np.abs(sample[:, 1:] - sample[:, :-1]).mean()), LEAST_TEXTURE)
        rank = int((1 - WARM_SHARE) * sample.size)
        warm = np.partition(sample, rank, axis=None)[rank]
        peaks = kernels.peaks(heat, texture)
        cells, contrast, unevenness = peaks[:, :2].astype(np.int64), peaks[:, 2], peaks[:, 3]
        values = heat[cells[:, 0], cells[:, 1]]
        # Being warmer than the rest of the frame counts for a peak. Being cooler does not count against
        # it, since a lake or a road at night is often warmer than a clothed person.
        warmth = np.maximum(values - warm, 0.0)
        measures = np.arcsinh(np.array([contrast, unevenness, warmth]) / texture)
        odds = BIAS + np.array([CONTRAST, UNEVENNESS, WARMTH]) @ measures
        best = np.argsort(-odds, kind="stable")[: 2 * self.max_blobs]
        best = best[1 / (1 + np.exp(-odds[best])) >= self.min_score]
        return cells[best], (values - PATCH_DEPTH * contrast)[best], odds[best].tolist()


def _checked(frame: Image) -> Image:
    """Video arrives as three equal channels. A palette's colours do not say what is warmer."""
    if frame.ndim == 3 and frame.shape[2] in (1, 3):
        if np.ptp(frame[:: 4 * STRIDE, :: 4 * STRIDE], axis=2).mean() > 0.03 * np.iinfo(np.uint8).max:
            raise InputError("the thermal frame is in colour; set the camera to white-hot or black-hot")
        frame = frame[..., frame.shape[2] // 2]
    if frame.ndim != 2 or frame.dtype not in (np.uint8, np.uint16):
        raise InputError(f"a thermal frame is 8-bit or 16-bit grey, not {frame.dtype} of shape {frame.shape}")
    return np.require(frame, requirements=("C", "W"))


def _blob(patch: list[float], cell: list[int], log_odds: float, shape: tuple[int, ...], shrink: int) -> Blob:
    x, y, area_px, xx, xy, yy, spills = patch
    mean, spread = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    length_px, width_px = (math.sqrt(12 * max(mean + side * spread, 0.0) + 1) for side in (1, -1))
    if spills:  # it has run into a warm road or wall, so its middle is not the body's
        y, x = (2 * index + 0.5 for index in cell)
    log_odds += LENGTH * max(math.log(length_px / LONG_PX), 0.0)
    return Blob(
        HOT,
        (x + 0.5) * shrink - 0.5,
        (y + 0.5) * shrink - 0.5,
        area_px * shrink**2,
        length_px * shrink,
        width_px * shrink,
        score=1 / (1 + math.exp(-log_odds)),
        at_edge=min(x, y, shape[1] - 1 - x, shape[0] - 1 - y) < width_px / 2,
    )
