"""Slope, roughness, hazards and cost over a grid of heights, with thresholds that follow its noise.

A box of height H and the least width that matters shows as a roughness R = r H ± σ, where r is what the
sensor's blur leaves of it. Two separate questions are asked of each cell:

    is a hazard seen?       R > max(FALSE_ALARM σ, about r × the limit)
    what could hide here?   H = (R + MISS σ) / r, with allowances for a box that has no texture

So noise neither invents hazards nor passes for clear ground: it makes a site provisional.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from payload.records.arrays import Array
from payload.settings.landing import LandingSettings
from payload.vision.landing.grid import SPIKE_SIGMAS, Grid, gather
from payload.vision.landing.relief import SLOPE_WINDOW_CELLS, ground_and_roughness, local_gradient
from payload.vision.landing.surface import ScaleErrors, Surface

FALSE_ALARM_SIGMAS = 4.5
MISS_SIGMAS = 2.0
SCALE_SIGMAS = 2.0  # of the error in range that the rig's alignment leaves
SCALE_STEP_CELLS, LEAST_SCALE = 4, 0.1
THRESHOLD_OF_LIMIT = (0.4, 0.7)  # its least and most, noise aside
MAX_RESPONSE = 0.9  # taking out the slope also takes a little of any hazard
FLANK_OF_THRESHOLD = 0.4  # beside a hazard, ground this high is its blurred edge
FLANK_CELLS = 2
LOCAL_SLOPE_ALLOWANCE_DEG = 2.0  # the footprint's own plane is held to the limit exactly
GAP_SPACINGS, GAP_CELLS = 2.2, 1.5  # a cloud misses a box this wide under once in 100
WEIGHT_CELLS, FULL_WEIGHT = 7, 0.3  # a cell with this share of the mean weight around it shows in full
TALL_HAZARD_ASPECT = 0.5  # width over height
NORMAL_CDF_SLOPE = 1.702  # of the logistic curve that is within 0.01 of the normal distribution
SLOPE_COST, ROUGHNESS_COST, NOISE_COST, NEARNESS_COST = 0.2, 0.15, 0.15, 0.5
AMPLE_CLEARANCE = 2.0  # times what is needed: beyond it, only the ground itself ranks sites
_SIZES = np.geomspace(0.01, 1000, 100)  # of a hazard over the blur, for inverting the response


@dataclass(frozen=True, slots=True, eq=False)
class SiteMaps:
    """All on the cells of `grid`, and NaN where the ground is not measured."""

    grid: Grid
    slope_deg: Array
    roughness_m: Array
    threshold_m: Array  # the roughness that counts as a hazard
    smallest_hazard_m: Array
    hazard: Array  # seen to be too rough or too steep
    distance_m: Array  # to the nearest cell that is a hazard or not measured
    cost: Array  # from 0 for the best site to 1 where the footprint does not fit
    scale_errors: ScaleErrors | None = None

    @property
    def measured(self) -> Array:
        return np.isfinite(self.grid.elevation_m)


def draw_up(surface: Surface, settings: LandingSettings) -> SiteMaps:
    grid, limit_m = gather(surface, settings), settings.max_roughness_m
    per_north, per_east = local_gradient(grid)
    slope_deg = np.degrees(np.arctan(np.hypot(per_north, per_east)))
    slope_deg[np.isnan(grid.elevation_m)] = np.nan
    ground_m, roughness_m = ground_and_roughness(grid, per_north, per_east)
    threshold_m, smallest_m = _thresholds(surface, grid, roughness_m, settings)
    smallest_m = np.maximum(smallest_m, np.float32(surface.least_step_m))
    smallest_m = np.maximum(smallest_m, grid.peak_m - ground_m)  # a post too narrow to survive averaging
    if surface.scale_errors is not None:
        smallest_m *= _allowance_for_rig(grid, surface.scale_errors)

    rough = (roughness_m > threshold_m) | (grid.top_m > ground_m) | (grid.bottom_m < grid.elevation_m)
    flank = roughness_m > np.maximum(FLANK_OF_THRESHOLD * threshold_m, MISS_SIGMAS * grid.sigma_m)
    for _ in range(FLANK_CELLS):
        rough |= flank & cv2.dilate(rough.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool)
    slope_noise_deg = np.degrees(grid.sigma_m / (SLOPE_WINDOW_CELLS / 4 * grid.cell_m))
    steep = (
        slope_deg > settings.max_slope_deg + LOCAL_SLOPE_ALLOWANCE_DEG + FALSE_ALARM_SIGMAS * slope_noise_deg
    )
    hazard = rough | steep
    distance_m = distance_from(hazard | np.isnan(grid.elevation_m), grid.cell_m)

    # A sum, since Rowley's product of slope and roughness scores rough level ground as perfect.
    ground_cost = (
        SLOPE_COST * np.minimum(slope_deg / settings.max_slope_deg, 1)
        + ROUGHNESS_COST * np.minimum(roughness_m / limit_m, 1)
        + NOISE_COST * smallest_m / (smallest_m + limit_m)
    )
    needed_m = clearance_needed_m(grid, settings)
    across = min(round(2**0.5 * needed_m / grid.cell_m), min(hazard.shape)) | 1  # a square in the footprint
    cost = cv2.blur(np.nan_to_num(ground_cost), (across, across))
    cost += NEARNESS_COST * needed_m / np.clip(distance_m, needed_m, AMPLE_CLEARANCE * needed_m)
    cost[distance_m < needed_m] = 1
    return SiteMaps(
        grid, slope_deg, roughness_m, threshold_m, smallest_m, hazard, distance_m, cost, surface.scale_errors
    )


def clearance_needed_m(grid: Grid, settings: LandingSettings) -> float:
    """From a site to the centre of any unsafe cell: the footprint's radius, and the reach of that cell."""
    return max(settings.clear_diameter_m / 2, grid.cell_m) + 0.75 * grid.cell_m


def distance_from(unsafe: Array, cell_m: float) -> Array:
    """All that lies beyond the grid is unsafe too."""
    clear = np.pad(~unsafe, 1).view(np.uint8)
    return cv2.distanceTransform(clear, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)[1:-1, 1:-1] * np.float32(cell_m)


def _thresholds(
    surface: Surface, grid: Grid, roughness_m: Array, settings: LandingSettings
) -> tuple[Array, Array]:
    """The roughness that counts as a hazard, and the smallest hazard that could have been seen."""
    limit_m, width_m = settings.max_roughness_m, settings.min_hazard_width_m
    blur_m = np.sqrt(np.float32((3 * grid.cell_m) ** 2 / 12) + (surface.blur_spacings * grid.spacing_m) ** 2)
    per_width = NORMAL_CDF_SLOPE / 4 / blur_m  # tanh(per_width × w) is the share of the blur that w covers
    response = np.minimum(np.tanh(per_width * width_m) ** 2, MAX_RESPONSE)
    threshold_m = np.maximum(
        FALSE_ALARM_SIGMAS * grid.sigma_m, np.clip(response, *THRESHOLD_OF_LIMIT) * limit_m
    )
    # A box covers several cells, so it cannot hide in the noise of a single one.
    known = np.maximum(cv2.blur(np.isfinite(grid.sigma_m).astype(np.float32), (3, 3)), np.float32(1 / 9))
    sigma_m = np.minimum(cv2.blur(cv2.patchNaNs(grid.sigma_m.copy(), 0), (3, 3)) / known, grid.sigma_m)
    shown_m = (roughness_m / surface.least_share + MISS_SIGMAS * sigma_m) / _visible_share(grid)
    smallest_m = shown_m / response
    # A tall hazard is taken to widen as it grows, or the figure would run away from high up.
    aspect = min(width_m / limit_m, TALL_HAZARD_ASPECT)
    grown_m = width_m / aspect
    large = smallest_m > grown_m
    scale = aspect * per_width[large]
    widened_m = (
        np.interp(scale * shown_m[large], _SIZES * np.minimum(np.tanh(_SIZES) ** 2, MAX_RESPONSE), _SIZES)
        / scale
    )
    smallest_m[large] = np.maximum(widened_m, grown_m)
    if surface.blur_spacings == 0:  # a single LIDAR return shows a hazard's whole height
        noise_m = float(surface.sigma_m[0])
        spike_m = max(SPIKE_SIGMAS * noise_m, surface.spike_of_limit * limit_m) + noise_m
        gap_m = np.maximum(GAP_SPACINGS * grid.spacing_m, GAP_CELLS * grid.cell_m)
        slips_through_m = gap_m * max(limit_m / width_m, 1)
        smallest_m = np.where(
            gap_m <= width_m, np.minimum(smallest_m, spike_m), np.maximum(smallest_m, slips_through_m)
        )
    return threshold_m, smallest_m


def _allowance_for_rig(grid: Grid, scale_errors: ScaleErrors) -> Array:
    """If the ground is further than it was measured to be, a hazard is taller by the square of that ratio."""
    some = np.s_[::SCALE_STEP_CELLS]
    (north_m, east_m), down_m = grid.centres_ne_m(), -grid.elevation_m[some, some]
    known = np.isfinite(down_m)
    down_m = np.where(known, down_m, down_m[known].mean() if known.any() else 1.0)
    points_m = np.stack(np.broadcast_arrays(north_m[some], east_m[some], down_m), axis=-1).reshape(-1, 3)
    sigmas = np.linalg.norm(scale_errors(points_m), axis=1).reshape(down_m.shape)
    allowance = np.fmax(1 - SCALE_SIGMAS * sigmas, LEAST_SCALE) ** -2
    return cv2.resize(allowance.astype(np.float32), grid.elevation_m.shape[::-1])


def _visible_share(grid: Grid) -> Array:
    """From 0 to 1: how much of a box shows where the ground is far fainter than all around it.

    Averages are weighted, so the textured ground outweighs a small blank box.
    """
    information = cv2.patchNaNs(1 / np.square(grid.sigma_m), 0)
    around = cv2.blur(information, (WEIGHT_CELLS, WEIGHT_CELLS))
    return np.minimum(1 / (FULL_WEIGHT * around * np.square(grid.sigma_m)), 1)
