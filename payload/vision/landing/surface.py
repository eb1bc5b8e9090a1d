"""Measured points, with what is known of their errors, from either kind of sensor."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from payload.jit import kernel
from payload.records.arrays import Array
from payload.vision.quantiles import median
from payload.vision.stereo.range_map import RangeMap
from payload.vision.stereo.subpixel import WINDOW_PX

MIN_DESCENT = math.sin(math.radians(15))  # flatter rays see too little of the ground between obstacles
MAX_RANGE_OVER_MEDIAN = 2.2
STEREO_CELL_PX = 3.0
STEREO_CELL_SIGMAS = 1.0  # of the sideways scatter, some of which remains
STEREO_BLUR_PX = math.sqrt(WINDOW_PX**2 / 12 + 1)  # standard deviation of the window, softening and optics
STEREO_RIPPLE_PX = 0.015  # the slow error that is left after averaging: interpolation and calibration
STEREO_LEAST_SHARE = 0.6  # a plain box is known by its edges, and some of those are at its foot
STEREO_LEAST_STEP_PX = 0.38  # of disparity: a small plain box can hide a smaller step entirely
STEREO_SPIKE_OF_LIMIT = 1.0
CLOUD_SPIKE_OF_LIMIT = 0.8  # single returns are all that a sparse cloud has to go on
FILLED_SHARE = 0.75  # of a cloud's points must have points in all eight cells around theirs
CELL_SLACK = 1.1  # a cell that only just spans a regular scan's spacing would leave whole rows empty
MAX_PINHOLE_SHARE = 0.02  # any more, and chance alone would join them into holes
MIN_CLOUD_NOISE_M = 0.001
SAMPLE_POINTS = 5000

# For N x 3 points north, east and down: independent one-sigma errors as shares of the range, a column each.
ScaleErrors = Callable[[Array], Array]


@dataclass(frozen=True, slots=True, eq=False)
class Surface:
    points_ned_m: Array  # 3 x N float32, from the sensor; NaN for none
    sigma_m: Array  # of each point's height; infinite marks ground that was looked at but not measured
    extent_ne_m: Array  # the south-west and north-east corners worth mapping
    cell_m: float  # the smallest cell that the points fill
    spike_of_limit: float  # a single point this far from the ground is a hazard, noise aside
    shared_by: float = 1.0  # how many neighbouring points have the same error
    blur_spacings: float = 0.0  # each point averages the ground over this deviation, in point spacings
    least_share: float = 1.0  # of a small box's height that shows, blur aside
    ripple_m: float = 0.0  # error that averaging does not reduce
    least_step_m: float = 0.0  # no lower hazard is ever ruled out, however small the noise
    scale_errors: ScaleErrors | None = None  # what all points share, through the rig's alignment


def from_range_map(range_map: RangeMap, ned_from_camera: Array) -> Surface | None:
    """None when no measured point lies below the camera."""
    view, pinhole = range_map.view, range_map.view.pinhole
    ray_from_pixel = np.array(
        [
            [1 / pinhole.fx, 0, -pinhole.cx / pinhole.fx],
            [0, 1 / pinhole.fy, -pinhole.cy / pinhole.fy],
            [0, 0, 1],
        ]
    )
    ned_from_pixel = pinhole.fx * view.baseline_m * ned_from_camera @ view.camera_from_view @ ray_from_pixel
    maps_px = (
        np.ascontiguousarray(one, np.float32)
        for one in (range_map.disparity_px, range_map.steady_px, range_map.sigma_px)
    )
    points, sigma_m = _points(ned_from_pixel.astype(np.float32), *maps_px)
    disparity_px = range_map.disparity_px.ravel()
    sample = np.s_[:: max(len(sigma_m) // SAMPLE_POINTS, 1) | 1]
    some, ranges_m = points[:, sample], np.linalg.norm(points[:, sample], axis=0)
    useful = np.isfinite(sigma_m[sample]) & (some[2] > MIN_DESCENT * ranges_m)
    if not useful.any():
        return None
    useful &= ranges_m <= MAX_RANGE_OVER_MEDIAN * median(ranges_m[useful])
    pixel_m = range_map.view.baseline_m / disparity_px[sample][useful]
    spacing_m = median(pixel_m * np.sqrt(ranges_m[useful] / some[2, useful]))
    sideways_m = sigma_m[sample][useful] * np.hypot(*some[:2, useful]) / some[2, useful]
    cell_m = max(STEREO_CELL_PX * spacing_m, STEREO_CELL_SIGMAS * median(sideways_m))
    height_per_px_m = median(some[2, useful] / disparity_px[sample][useful])
    level = some[:2, useful]
    extent = np.array([level.min(axis=1) - 2 * cell_m, level.max(axis=1) + 2 * cell_m], float)
    return Surface(
        points,
        sigma_m,
        extent,
        cell_m,
        STEREO_SPIKE_OF_LIMIT,
        float(WINDOW_PX**2),  # as a cloud's is, or the warm-up would compile another kernel than this needs
        STEREO_BLUR_PX,
        STEREO_LEAST_SHARE,
        STEREO_RIPPLE_PX * height_per_px_m,
        STEREO_LEAST_STEP_PX * height_per_px_m,
        lambda points_ned_m: range_map.scale_errors(points_ned_m @ ned_from_camera),
    )


@kernel
def _points(
    ned_from_pixel: Array, disparity_px: Array, steady_px: Array, sigma_px: Array
) -> tuple[Array, Array]:
    """3 x N points and the deviation of their heights. The matrix gives the point at a disparity of one."""
    f, (height, width) = np.float32, disparity_px.shape
    points, sigma_m = np.empty((3, height, width), np.float32), np.empty((height, width), np.float32)
    for y in range(height):
        for axis in range(3):
            # Noise along a ray would also scatter the points sideways, and leave gaps that look like holes.
            shifts_px, row = disparity_px[y] if axis == 2 else steady_px[y], points[axis, y]
            per_column, first = (
                ned_from_pixel[axis, 0],
                ned_from_pixel[axis, 1] * f(y) + ned_from_pixel[axis, 2],
            )
            for x in range(width):
                row[x] = (first + per_column * f(np.int32(x))) / shifts_px[x]
        for x in range(width):
            sigma_m[y, x] = abs(points[2, y, x]) * sigma_px[y, x] / disparity_px[y, x]
    return points.reshape(3, -1), sigma_m.reshape(-1)


def warm_up() -> None:
    """Compile or load the one kernel that judging a cloud does not need."""
    _points(np.eye(3, dtype=np.float32), *np.ones((3, 1, 1), np.float32))


def from_cloud(points_ned_m: Array, noise_m: float) -> Surface | None:
    """None when the points cover no area."""
    points = np.asarray(points_ned_m, np.float32)
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 3:
        return None
    # A stray far return must not stretch the map.
    low, high = np.percentile(points[:, :2], (1, 99), axis=0)
    room = (high - low) / 4
    extent = np.array(
        [
            np.maximum(low - room, points[:, :2].min(axis=0)),
            np.minimum(high + room, points[:, :2].max(axis=0)),
        ],
        float,
    )
    if not (extent[1] > extent[0]).all():
        return None
    sigma_m = np.full(len(points), max(noise_m, MIN_CLOUD_NOISE_M), np.float32)
    return Surface(
        np.ascontiguousarray(points.T),
        sigma_m,
        extent,
        _filled_cell_m(points[:, :2], extent),
        CLOUD_SPIKE_OF_LIMIT,
    )


def _filled_cell_m(points_ne_m: Array, extent_ne_m: Array) -> float:
    """The smallest cell that leaves few gaps. Scan lines need a larger one than their density suggests."""
    size_m = extent_ne_m[1] - extent_ne_m[0]
    inside = points_ne_m[((points_ne_m >= extent_ne_m[0]) & (points_ne_m <= extent_ne_m[1])).all(axis=1)]
    inside = (inside - extent_ne_m[0]).astype(np.float32)

    cell_m = max(math.sqrt(size_m.prod() / len(points_ne_m)) / 2, size_m.max() / 2000)
    while cell_m < size_m.min() / 4:
        at = tuple((inside / np.float32(cell_m)).astype(np.int32).T)
        cells = np.zeros((size_m / cell_m).astype(int) + 2, np.uint8)
        cells[at] = 1
        filled = cv2.boxFilter(cells, -1, (3, 3), normalize=False)
        pinholes = np.count_nonzero((cells == 0) & (filled >= 7)) / np.count_nonzero(cells)
        if np.mean(filled[at] == 9) >= FILLED_SHARE and pinholes <= MAX_PINHOLE_SHARE:
            return CELL_SLACK * cell_m
        cell_m *= 1.1
    return cell_m
