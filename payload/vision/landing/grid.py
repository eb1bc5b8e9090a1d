"""Gathers points into a level grid of heights. Rows run north and columns east."""

from dataclasses import dataclass

import cv2
import numpy as np

from payload.jit import kernel
from payload.records.arrays import Array
from payload.settings.landing import LandingSettings
from payload.vision.landing.surface import Surface

MAX_CELLS_A_SIDE = 1000
CELLS_PER_HAZARD = 5  # heights are averaged over three cells each way, so a hazard fills that window
SPIKE_SIGMAS = 5.5  # a single point must stand this far out to be believed
PEAK_SIGMAS = 1.5
MAX_FAILED_SHARE = 1 / 3  # of a cell's points: with more, the cell is not measured
DENSITY_CELLS = (7, 7)
GAP_NEIGHBOURS = 7  # an empty cell with this many measured neighbours is a gap in the sampling, not a hole
# The sums of weights and of weighted heights, the counts of measured and failed points, top, bottom and peak.
EMPTY_CELL = np.array([0, 0, 0, 0, -np.inf, np.inf, -np.inf], np.float32)


@dataclass(frozen=True, slots=True, eq=False)
class Grid:
    corner_ne_m: Array  # the centre of cell (0, 0), from the sensor
    cell_m: float
    elevation_m: Array  # above the sensor, averaged over three by three cells; NaN where not measured
    sigma_m: Array
    spacing_m: Array  # between the points there
    top_m: Array  # the highest point, less the height at which a single point counts as a hazard
    bottom_m: Array  # the lowest point, plus the same
    peak_m: Array  # the highest point, less a little of its noise: enough to withhold `safe`

    def centres_ne_m(self) -> tuple[Array, Array]:
        """North of each row as a column vector, and east of each column."""
        rows, columns = self.elevation_m.shape
        north, east = self.corner_ne_m
        return north + self.cell_m * np.arange(rows)[:, None], east + self.cell_m * np.arange(columns)


def cell_size_m(surface: Surface, settings: LandingSettings) -> float:
    side_m = float(np.ptp(surface.extent_ne_m, axis=0).max())
    return max(surface.cell_m, settings.min_hazard_width_m / CELLS_PER_HAZARD, side_m / MAX_CELLS_A_SIDE)


def gather(surface: Surface, settings: LandingSettings) -> Grid:
    size_m, cell_m = surface.extent_ne_m[1] - surface.extent_ne_m[0], cell_size_m(surface, settings)
    cells = np.tile(EMPTY_CELL, (*(size_m / cell_m).astype(int) + 1, 1))
    south_m, west_m = surface.extent_ne_m[0]
    least_spike_m = surface.spike_of_limit * settings.max_roughness_m
    _add_points(surface.points_ned_m, surface.sigma_m, south_m, west_m, cell_m, least_spike_m, cells)
    weight, weighted, count, failed, top, bottom, peak = cv2.split(cells)

    filled = (count > 0) & (failed <= MAX_FAILED_SHARE * (count + failed))
    neighbours = cv2.boxFilter(
        filled.astype(np.float32), -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT
    )
    measured = filled | ((count + failed == 0) & (neighbours >= GAP_NEIGHBOURS))
    averages = np.full((2, *measured.shape), np.nan, np.float32)
    _average(weight, weighted, count, measured, 2 * settings.max_roughness_m, surface.shared_by, averages)
    elevation_m, variance_m2 = averages
    looked_at = count + failed
    points_per_cell = cv2.blur(looked_at, DENSITY_CELLS) / np.maximum(
        cv2.blur(np.sign(looked_at), DENSITY_CELLS), 1e-3
    )
    spacing_m = np.float32(cell_m) / np.sqrt(np.maximum(points_per_cell, 1))
    sigma_m = np.sqrt(variance_m2 + np.float32(surface.ripple_m**2))
    corner_ne_m = surface.extent_ne_m[0] + cell_m / 2
    return Grid(corner_ne_m, cell_m, elevation_m, sigma_m, spacing_m, top, bottom, peak)


@kernel
def _add_points(
    points: Array,
    sigma_m: Array,
    south_m: float,
    west_m: float,
    cell_m: float,
    least_spike_m: float,
    cells: Array,
) -> None:
    f, (rows, columns, _) = np.float32, cells.shape
    per_m, sums, at = 1 / cell_m, cells.reshape(-1, len(EMPTY_CELL)), np.empty(len(sigma_m), np.int32)
    for i in range(len(sigma_m)):  # apart from the sums, so that it is vectorised
        north, east = (points[0, i] - south_m) * per_m, (points[1, i] - west_m) * per_m
        is_inside = (north >= 0) & (north < rows) & (east >= 0) & (east < columns)
        at[i] = np.int32(north) * np.int32(columns) + np.int32(east) if is_inside else -1
    for i in range(len(sigma_m)):
        if at[i] < 0:
            continue
        cell, up_m, sigma = np.uintp(at[i]), -points[2, i], sigma_m[i]
        if not 0 < sigma < np.inf:
            sums[cell, 3] += f(1)
            continue
        spike, weight = max(f(SPIKE_SIGMAS) * sigma, f(least_spike_m)), f(1) / (sigma * sigma)
        sums[cell, 0] += weight
        sums[cell, 1] += up_m * weight
        sums[cell, 2] += f(1)
        sums[cell, 4] = max(sums[cell, 4], up_m - spike)
        sums[cell, 5] = min(sums[cell, 5], up_m + spike)
        sums[cell, 6] = max(sums[cell, 6], up_m - f(PEAK_SIGMAS) * sigma)


@kernel
def _average(
    weight: Array,
    weighted: Array,
    count: Array,
    measured: Array,
    cliff_m: float,
    shared_by: float,
    out: Array,
) -> None:
    """Mean height and its variance, over the neighbours on this side of any cliff.

    Averaging across one would spread every tall obstacle over the clear ground beside it.
    """
    rows, columns = measured.shape
    for row in range(rows):
        for column in range(columns):
            if not measured[row, column]:
                continue
            here_m = weighted[row, column] / weight[row, column]
            reach_m = cliff_m + SPIKE_SIGMAS * np.sqrt(shared_by / weight[row, column])
            total, total_m, points = 0.0, 0.0, 0.0
            for r in range(max(row - 1, 0), min(row + 2, rows)):
                for c in range(max(column - 1, 0), min(column + 2, columns)):
                    if (
                        measured[r, c]
                        and not abs(weighted[r, c] - here_m * weight[r, c]) > reach_m * weight[r, c]
                    ):
                        total, total_m = total + weight[r, c], total_m + weighted[r, c]
                        points += count[r, c]
            out[0, row, column] = total_m / total
            out[1, row, column] = min(shared_by, points) / total
