"""The whole-pixel search that brings a feature within reach of the sub-pixel steps."""

from dataclasses import dataclass

import cv2
import numpy as np

from payload.records.arrays import Array, Image
from payload.vision.tracking.kernels import normalise, sample, slide, standardise
from payload.vision.tracking.keyframe import Keyframe, crop

SIZE = 15  # of the template, in the pixels of the pyramid level that is searched; a multiple of three
MIN_PEAK = 0.6
RIVAL_MARGIN = 0.04  # peaks closer than this in score cannot be told apart, as on rows of crops
MAX_RIVALS = 16
PEAK_RADIUS = 3


def correlate(window: Image, template: Array) -> Array:
    """The normalised correlation of a square template at each offset in the window; 0 where either is flat.

    The template is standardised in place.
    """
    size, (height, width) = len(template), window.shape
    scores = np.zeros((height - size + 1, width - size + 1), np.float32)
    if standardise(template.ravel()):
        products = np.zeros((height - size) * width + scores.shape[1], np.float32)
        slide(window.astype(np.float32).ravel(), template, width, products)
        sums, squares = cv2.integral2(window)
        normalise(products, sums, squares, size, scores)
    return scores


@dataclass(frozen=True, slots=True, eq=False)
class SearchArea:
    """Part of a frame, halved `level` times."""

    pixels: Image
    origin_px: Array
    level: int

    @classmethod
    def around(cls, grey: Image, centre_px: Array, reach_px: float, level: int) -> "SearchArea":
        pixels, origin_px = crop(grey, centre_px, reach_px + (SIZE // 2 << level))
        for _ in range(level if pixels.size else 0):
            pixels = cv2.pyrDown(pixels)
        return cls(pixels, origin_px, level)

    def peaks(self, key: Keyframe, offset_px: Array, key_from_image: Array) -> list[Array]:
        """Where the ground at an offset from the key's point matches best, and about as well."""
        if min(self.pixels.shape) < SIZE:
            return []
        step, template = 1 << self.level, np.empty((SIZE, SIZE), np.float32)
        x, y = (key.point_px + offset_px).tolist()
        sample(key.levels[self.level], x / step, y / step, key_from_image, template)
        scores = correlate(self.pixels, template)

        peaks: list[Array] = []
        least = MIN_PEAK
        while len(peaks) < MAX_RIVALS:
            _, score, _, (i, j) = cv2.minMaxLoc(scores)
            if score < least:
                break
            least = max(least, score - RIVAL_MARGIN)
            peaks.append(self.origin_px + np.array((step * (i + SIZE // 2), step * (j + SIZE // 2))))
            cv2.circle(scores, (i, j), PEAK_RADIUS, (0.0,), -1)
        return peaks
