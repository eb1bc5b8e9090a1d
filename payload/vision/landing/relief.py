"""The local slope of a grid of heights, and how far each cell departs from the ground around it."""

import cv2
import numpy as np

from payload.jit import kernel
from payload.records.arrays import Array
from payload.vision import quantiles
from payload.vision.landing.grid import Grid

SLOPE_WINDOW_CELLS = 21
GRADIENT_STEP = 0.008  # gradients pass through a median filter as bytes
GRADIENT_SPREAD = 0.15  # a cell further than this from the median, noise aside, is an obstacle's edge
GRADIENT_SIGMAS = 2.5
PATCH_CELLS = 5  # the least ground that others are measured from: anything narrower and lower is a pit
GROUND_REACH_CELLS = 6
GROUND_SIGMAS = 1.0  # the lowest of many noisy patches lies about this far below the ground
UNBOUNDED_M = 1e9  # stands for unmeasured ground, so that no patch includes any
PIT_SIGMAS = 1.5  # and the rim of a noisy cell this far above it


def local_gradient(grid: Grid) -> tuple[Array, Array]:
    """Rise per metre north and east: the mean over the cells that agree with the window's median."""
    scale, window = 0.5 / grid.cell_m, (SLOPE_WINDOW_CELLS, SLOPE_WINDOW_CELLS)
    gradients = [
        cv2.Sobel(
            grid.elevation_m,
            cv2.CV_32F,
            axis,
            1 - axis,
            ksize=1,
            scale=scale,
            borderType=cv2.BORDER_REPLICATE,
        )
        for axis in (0, 1)
    ]
    medians = [_median(gradient) for gradient in gradients]
    spread = GRADIENT_SPREAD + GRADIENT_SIGMAS * grid.sigma_m * np.float32(scale)
    agrees = (np.abs(gradients[0] - medians[0]) < spread) & (np.abs(gradients[1] - medians[1]) < spread)
    prior = np.float32(0.01)  # where no cell agrees, the median stands
    share = cv2.blur(agrees.astype(np.float32), window) + prior
    north, east = (
        (cv2.blur(np.where(agrees, gradient, np.float32(0)), window) + prior * median) / share
        for gradient, median in zip(gradients, medians, strict=True)
    )
    return north, east


def _median(gradient: Array) -> Array:
    """Over the slope's window, from every other cell."""
    steps = np.clip(gradient[::2, ::2] / np.float32(GRADIENT_STEP) + 128.5, 0, 255)
    # Unknown cells take the two extremes in turn, and so leave the median where it was.
    extremes = np.indices(steps.shape).sum(axis=0) % 2 * 255
    median = cv2.medianBlur(
        np.where(np.isfinite(steps), steps, extremes).astype(np.uint8), SLOPE_WINDOW_CELLS // 2 | 1
    )
    return cv2.resize((median.astype(np.float32) - 128) * np.float32(GRADIENT_STEP), gradient.shape[::-1])


def ground_and_roughness(grid: Grid, per_north: Array, per_east: Array) -> tuple[Array, Array]:
    """The lowest patch of ground near each cell, carried along the slope to it, and the cell's roughness.

    Roughness is the cell's height above that ground, or the depth of the pit that it lies in. A plane
    fitted across the edge of a platform would tilt, and show only half of its height.
    """
    patch = np.ones((PATCH_CELLS, PATCH_CELLS), np.uint8)
    # Without the general slope, or the ground just uphill of any obstacle would count as a pit.
    known, (north_m, east_m) = np.isfinite(grid.elevation_m), grid.centres_ne_m()
    rises = [quantiles.median(per[known][::7]) if known.any() else 0.0 for per in (per_north, per_east)]
    plane_m = (rises[0] * north_m).astype(np.float32) + (rises[1] * east_m).astype(np.float32)
    level_m = np.nan_to_num(grid.elevation_m - plane_m, nan=UNBOUNDED_M)
    filled_m = cv2.morphologyEx(level_m, cv2.MORPH_CLOSE, patch) + plane_m
    pit_m = np.where(
        filled_m < UNBOUNDED_M / 2, filled_m - grid.elevation_m - PIT_SIGMAS * grid.sigma_m, np.float32(0)
    )
    patches_m = np.pad(filled_m + GROUND_SIGMAS * grid.sigma_m, GROUND_REACH_CELLS, constant_values=np.nan)
    ground_m = grid.elevation_m + GROUND_SIGMAS * grid.sigma_m
    _lower_to_neighbours(
        patches_m, per_north * np.float32(grid.cell_m), per_east * np.float32(grid.cell_m), ground_m
    )
    return ground_m, np.maximum(grid.elevation_m - ground_m, np.maximum(pit_m, 0))


@kernel
def _lower_to_neighbours(padded_m: Array, per_row_m: Array, per_column_m: Array, lowest_m: Array) -> None:
    """Every other cell within reach will do, as each is already an average of three."""
    reach = GROUND_REACH_CELLS
    for row in range(len(lowest_m)):
        for up in range(-reach, reach + 1, 2):
            for along in range(-reach, reach + 1, 2):
                if up * up + along * along > (reach + 1) ** 2:
                    continue
                others_m = padded_m[row + reach + up, reach + along :]
                for column in range(lowest_m.shape[1]):
                    rise_m = per_row_m[row, column] * np.float32(up) + per_column_m[row, column] * np.float32(
                        along
                    )
                    level_m, least_m = others_m[column] - rise_m, lowest_m[row, column]
                    lowest_m[row, column] = level_m if level_m < least_m else least_m
