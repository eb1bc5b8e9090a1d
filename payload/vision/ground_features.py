"""Features of the ground that can be recognised from another pass, at any heading and a different height."""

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
SIFT_OFFSET_PX = 0.25  # OpenCV's doubling of the image shifts every keypoint by this much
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
    """SIFT features of a shrunk BGR copy of a frame of this width and height."""
    grey = _even_contrast(cv2.cvtColor(small, cv2.COLOR_BGR2GRAY))
    keypoints, descriptors = cv2.SIFT.create(MAX_FEATURES).detectAndCompute(grey, None)
    if not keypoints:
        return Features(np.empty((0, 2)), np.empty((0, 128), np.uint8))
    scale = np.divide(frame_size, grey.shape[::-1])
    pixels = (np.array([keypoint.pt for keypoint in keypoints]) - SIFT_OFFSET_PX + 0.5) * scale - 0.5
    return Features(pixels, descriptors.astype(np.uint8))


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
    # SIFT repeats a keypoint for each of its orientations.
    clear = clear[np.unique(one.pixels[clear] @ (1, 1j), return_index=True)[1]]
    return clear, best[clear]


def _unit_roots(descriptors: Image) -> Array:
    """RootSIFT: distances between these are Hellinger's, which suits histograms."""
    counts = descriptors.astype(np.float32)
    return np.sqrt(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))
