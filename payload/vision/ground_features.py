"""Features of the ground that can be recognised from another pass, at any heading and a different height.

They are light and dark spots, described as SIFT describes them. OpenCV's own SIFT detector doubles the image
first, and takes twice as long as all of this for as many matches.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from payload.records.arrays import Array, Image

WORKING_PIXELS = 400_000  # the time goes with the area, and a third of a pixel here is about 0.03 degrees
MAX_FEATURES = 1500
CONTRAST_WINDOW_PX = 41
NOISE_LEVELS = 1.0  # contrast below this is not raised any further
GREY_PER_DEVIATION = 40.0
LEVELS, LEVEL_STEP = 5, 1.35  # each is this much smaller than the last, so heights may differ threefold
SPOT_SIGMAS_PX, AROUND_SIGMA_PX, SPOT_SIZE_PX = (1.1, 1.8), 4.0, 3.4
MIN_SPOT_GREY, MAX_ELONGATION, BORDER_PX = 2.0, 10.0, 6
MAX_DISTANCE_RATIO = 0.85  # of the best match's distance to the second best's


@dataclass(frozen=True, slots=True, eq=False)
class Features:
    pixels: Array  # N x 2, in the whole frame
    descriptors: Image  # N x 128


def working_scale(width: int, height: int) -> float:
    """How many of a frame's pixels lie along one pixel of the image that features are found in."""
    return max(math.sqrt(width * height / WORKING_PIXELS), 1.0)


def shrunk(image: Image, scale: float) -> Image:
    """Averaging every pixel of a large photo takes as long as finding its features, so it is thinned."""
    size = max(round(image.shape[1] / scale), 1), max(round(image.shape[0] / scale), 1)
    if scale > 3:
        image = cv2.resize(image, (3 * size[0], 3 * size[1]), interpolation=cv2.INTER_LINEAR)
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def find_features(small: Image, frame_size: tuple[int, int]) -> Features:
    """Those of a shrunk BGR copy of a frame of this width and height."""
    grey, sift = _even_contrast(cv2.cvtColor(small, cv2.COLOR_BGR2GRAY)), cv2.SIFT.create(0, 1, sigma=1.0)
    shares = LEVEL_STEP ** -np.arange(LEVELS)
    pixels, descriptors = [np.empty((0, 2))], [np.empty((0, 128), np.uint8)]
    for count in MAX_FEATURES * shares / shares.sum():
        if min(grey.shape) <= 4 * BORDER_PX:
            break
        spots, angles_deg = _spots(grey.astype(np.float32), round(count))
        if len(spots):
            keypoints = [
                cv2.KeyPoint(x, y, SPOT_SIZE_PX, angle) for x, y, angle in np.c_[spots, angles_deg].tolist()
            ]
            descriptors.append(sift.compute(grey, keypoints)[1].astype(np.uint8))
            pixels.append((spots + 0.5) * np.divide(frame_size, grey.shape[::-1]) - 0.5)
        grey = shrunk(grey, LEVEL_STEP)
    return Features(np.vstack(pixels), np.vstack(descriptors))


def _spots(grey: Array, most: int) -> tuple[Array, Array]:
    """The strongest peaks of a difference of Gaussians, and towards which side of each it is lighter."""
    inner, outer, around = (
        cv2.GaussianBlur(grey, (0, 0), sigma) for sigma in (*SPOT_SIGMAS_PX, AROUND_SIGMA_PX)
    )
    strength = cv2.absdiff(inner, outer)
    is_peak = (strength >= cv2.dilate(strength, np.ones((5, 5), np.uint8))) & (strength > MIN_SPOT_GREY)
    y, x = np.add(np.nonzero(is_peak[BORDER_PX:-BORDER_PX, BORDER_PX:-BORDER_PX]), BORDER_PX)

    def at(right: int, down: int) -> Array:
        return strength[y + down, x + right].astype(float)

    dx, dy = (at(1, 0) - at(-1, 0)) / 2, (at(0, 1) - at(0, -1)) / 2
    dxx, dyy = at(1, 0) + at(-1, 0) - 2 * at(0, 0), at(0, 1) + at(0, -1) - 2 * at(0, 0)
    dxy = (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4
    curvature = dxx * dyy - dxy**2
    is_round = curvature * (MAX_ELONGATION + 1) ** 2 > MAX_ELONGATION * (dxx + dyy) ** 2  # an edge is not
    best = np.flatnonzero(is_round)[np.argsort(-curvature[is_round], kind="stable")[:most]]
    shifts = np.c_[dxy * dy - dyy * dx, dxy * dx - dxx * dy][best] / curvature[best, None]
    y, x = y[best], x[best]
    angles = np.arctan2(around[y + 2, x] - around[y - 2, x], around[y, x + 2] - around[y, x - 2])
    return np.c_[x, y] + np.clip(shifts, -1, 1), np.degrees(angles) % 360


def _even_contrast(grey: Image) -> Image:
    """Without this a dark frame has no features, and a tree takes all those of the field around it."""
    window = (CONTRAST_WINDOW_PX, CONTRAST_WINDOW_PX)
    levels = grey.astype(np.float32)
    detail = levels - cv2.blur(levels, window)
    deviation = np.sqrt(np.maximum(cv2.blur(detail * detail, window), 0) + NOISE_LEVELS**2)
    return np.clip(128 + GREY_PER_DEVIATION * detail / deviation, 0, 255).astype(np.uint8)


def match_features(one: Features, other: Features) -> tuple[Array, Array]:
    """The indices in each of the features that clearly resemble each other. Some will be wrong."""
    if min(len(one.pixels), len(other.pixels)) < 2:
        return np.empty(0, int), np.empty(0, int)
    likeness = _unit_roots(one.descriptors) @ _unit_roots(other.descriptors).T
    rows, best = np.arange(len(likeness)), likeness.argmax(axis=1)
    nearest = 1 - likeness[rows, best]  # half the squared distance
    likeness[rows, best] = -1
    clear = np.flatnonzero(nearest < MAX_DISTANCE_RATIO**2 * (1 - likeness.max(axis=1)))
    clear = clear[np.argsort(nearest[clear], kind="stable")]
    clear = clear[np.unique(best[clear], return_index=True)[1]]
    return clear, best[clear]


def _unit_roots(descriptors: Image) -> Array:
    """RootSIFT: distances between these are Hellinger's, which suits histograms."""
    counts = descriptors.astype(np.float32)
    return np.sqrt(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))
