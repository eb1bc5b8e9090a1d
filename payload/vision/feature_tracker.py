"""Tracks points of the ground from one frame to the next, with no knowledge of the camera's motion.

ORB features give a rough homography. The later frame is warped by it, so that Lucas and Kanade's method has
only the parallax left to find, and is not biased by a turn or a change of scale.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from payload.records.arrays import Array, Image

WORKING_PX = 640  # a larger frame is reduced until its longer side fits
ROUGH_PX = 400  # and again, for the homography
LEAST_SIDE_PX = 96
CELLS = (6, 8)  # along the shorter and the longer side; each gives one point
LOCAL_MEAN_PX, CONTRAST_GAIN = 21, 400.0
ROUGH_FEATURES, LEAST_ROUGH_MATCHES, ROUGH_TOLERANCE_PX = 250, 12, 4.0
MOST_AREA_CHANGE = 3.0
WINDOW_PX, PYRAMID_LEVELS = 15, 2
STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 15, 0.01)
ROUND_TRIP_PX = 0.4
SAME_SHARE = 0.6  # of a patch's contrast: one that differs by more has changed, or is mostly noise
NO_MATCHES = np.empty((0, 4))


def reduction(width: int, height: int) -> int:
    """How many of a frame's pixels lie along the side of one that is tracked."""
    return math.ceil(max(width, height) / WORKING_PX)


@dataclass(frozen=True, slots=True, eq=False)
class Prepared:
    """What the tracker keeps of a frame."""

    texture: Image  # brightness over its local mean, so that exposure and vignetting drop out
    reduced_by: int
    rough: Image  # the texture, reduced again
    rough_points: Array  # in the texture's pixels
    descriptors: Array | None


def prepare(image: Image) -> Prepared:
    reduced_by = reduction(image.shape[1], image.shape[0])
    grey = _reduced(image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), reduced_by)
    smooth = cv2.GaussianBlur(grey.astype(np.float32), (3, 3), 0)
    mean = cv2.blur(smooth, (LOCAL_MEAN_PX, LOCAL_MEAN_PX))
    texture = np.clip(128 + CONTRAST_GAIN * (smooth - mean) / (mean + 8), 0, 255).astype(np.uint8)
    by = math.ceil(max(texture.shape) / ROUGH_PX)
    rough = _reduced(texture, by)
    if min(texture.shape) < LEAST_SIDE_PX:
        return Prepared(texture, reduced_by, rough, np.empty((0, 2)), None)
    orb = cv2.ORB.create(ROUGH_FEATURES, nlevels=1, edgeThreshold=16, fastThreshold=12)
    keypoints, descriptors = orb.detectAndCompute(rough, None)
    points = np.array([keypoint.pt for keypoint in keypoints]).reshape(-1, 2)
    return Prepared(texture, reduced_by, rough, _enlarged(points, by), descriptors)


def track(earlier: Prepared, later: Prepared) -> Array:
    """Rows of x and y in the earlier frame, then in the later one, in the frames' own pixels."""
    homography = _rough_homography(earlier, later)
    if homography is None:
        return NO_MATCHES
    size, backwards = earlier.texture.shape[::-1], cv2.WARP_INVERSE_MAP
    warped = cv2.warpPerspective(later.texture, homography, size, flags=cv2.INTER_LINEAR | backwards)
    shared = cv2.warpPerspective(np.ones_like(later.texture), homography, size, flags=backwards)
    margin = np.ones((LOCAL_MEAN_PX + 4,) * 2, np.uint8)
    starts = _corners(earlier, cv2.erode(shared, margin, borderValue=(0,)))
    if not len(starts):
        return NO_MATCHES
    ends, change = _follow(earlier.texture, warped, starts)
    returns, _ = _follow(warped, earlier.texture, ends)
    contrast = cv2.blur(cv2.absdiff(earlier.texture, np.full_like(warped, 128)), (WINDOW_PX, WINDOW_PX))
    columns, rows = starts.astype(int).T
    kept = np.linalg.norm(returns - starts, axis=1) < ROUND_TRIP_PX
    kept &= change < SAME_SHARE * contrast[rows, columns]
    ends = cv2.perspectiveTransform(ends[None].astype(float), homography)[0]
    return _enlarged(np.hstack([starts, ends])[kept], earlier.reduced_by)


def _reduced(grey: Image, by: int) -> Image:
    """By a whole factor, which is several times as quick as any other."""
    height, width = max(grey.shape[0] // by, 1), max(grey.shape[1] // by, 1)
    return cv2.resize(grey[: height * by, : width * by], (width, height), interpolation=cv2.INTER_AREA)


def _enlarged(pixels: Array, by: int) -> Array:
    return (pixels + 0.5) * by - 0.5


def _rough_homography(earlier: Prepared, later: Prepared) -> Array | None:
    """From the earlier texture's pixels to the later one's."""
    if earlier.descriptors is None or later.descriptors is None:
        return None
    if earlier.texture.shape != later.texture.shape:
        return None
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(earlier.descriptors, later.descriptors)
    if len(matches) < LEAST_ROUGH_MATCHES:
        return None
    starts = earlier.rough_points[[match.queryIdx for match in matches]]
    ends = later.rough_points[[match.trainIdx for match in matches]]
    homography, agree = cv2.findHomography(starts, ends, cv2.RANSAC, ROUGH_TOLERANCE_PX, maxIters=500)
    if homography is None or agree.sum() < LEAST_ROUGH_MATCHES:
        return None
    height, width = earlier.texture.shape
    area_change = np.linalg.det(homography) / (homography[2] @ (width / 2, height / 2, 1)) ** 3
    return homography if 1 / MOST_AREA_CHANGE < area_change < MOST_AREA_CHANGE else None


def _corners(frame: Prepared, allowed: Image) -> Array:
    """The best corner in each cell of a grid over the allowed pixels, so that they spread across the view."""
    by = frame.texture.shape[1] // frame.rough.shape[1]
    height, width = frame.rough.shape
    allowed = allowed[: height * by : by, : width * by : by]
    strength = cv2.cornerMinEigenVal(frame.rough, (WINDOW_PX // by - 2) | 1) * allowed
    left, top, width, height = cv2.boundingRect(np.ascontiguousarray(allowed))
    rows, columns = CELLS if height <= width else CELLS[::-1]
    high, wide = height // rows, width // columns
    if min(high, wide) * by < WINDOW_PX / 2:
        return np.empty((0, 2), np.float32)
    tiled = strength[top : top + rows * high, left : left + columns * wide].reshape(rows, high, columns, wide)
    cells = tiled.transpose(0, 2, 1, 3).reshape(rows * columns, -1)
    (row, column), (y, x) = np.divmod(np.arange(len(cells)), columns), np.divmod(cells.argmax(axis=1), wide)
    corners = np.column_stack([left + column * wide + x, top + row * high + y])
    return (by * corners[cells.max(axis=1) > 0]).astype(np.float32)


def _follow(first: Image, second: Image, points: Array) -> tuple[Array, Array]:
    """Where each point went, and its patch's mean change in grey levels, which is infinite if it was lost."""
    found, status, change = cv2.calcOpticalFlowPyrLK(
        first,
        second,
        points,
        points.copy(),
        winSize=(WINDOW_PX, WINDOW_PX),
        maxLevel=PYRAMID_LEVELS,
        criteria=STOP,
    )
    is_found = status.ravel() > 0
    return np.where(is_found[:, None], found, points), np.where(is_found, change.ravel(), np.inf)
