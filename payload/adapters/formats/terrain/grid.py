"""What the terrain readers share: the size limit, the window that is kept, and heights in metres."""

import math

import numpy as np

from payload.errors import InputError
from payload.geometry.terrain import LatLonGrid
from payload.records.arrays import Array

Bounds = tuple[float, float, float, float]  # south, west, north, east in degrees
Window = tuple[slice, slice]

MAX_POSTS = 25_000_000  # 100 MB
METRES_IN = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937}
LAND_HEIGHTS_M = (-500.0, 9000.0)  # anything else is a mark for no data, whether declared or not
MAX_GUESSED_STEP_DEG = 0.05
OUTSIDE = "it has nothing within terrain.bounds_deg"


def check_size(rows: int, columns: int, limit: int = MAX_POSTS) -> None:
    if min(rows, columns) < 2:
        raise InputError(f"a grid of {columns}x{rows} heights is too small: 2x2 is the least")
    if rows * columns > limit:
        raise InputError(
            f"{columns}x{rows} heights are more than the limit of {limit / 1e6:g} million; "
            "choose a part with terrain.bounds_deg = [south, west, north, east]"
        )


def clipped(first: float, last: float, count: int) -> slice:
    """The indices that enclose two fractional ones."""
    if last < 0 or first > count - 1:
        raise InputError(OUTSIDE)
    return slice(max(0, math.floor(first) - 1), min(count, math.ceil(last) + 2))


def window_of(grid: LatLonGrid, shape: tuple[int, ...], bounds: Bounds | None) -> tuple[LatLonGrid, Window]:
    """The rows and columns to keep, and the grid that they form."""
    rows, columns = slice(0, shape[0]), slice(0, shape[1])
    if bounds:
        south, west, north, east = bounds
        half_deg = (east - west) % 360 / 2
        top, middle = grid.row_column(north, west + half_deg, shape[1])
        first, last = middle - half_deg / grid.lon_step_deg, middle + half_deg / grid.lon_step_deg
        rows = clipped(top, top + (north - south) / grid.lat_step_deg, shape[0])
        if not (grid.circles_earth(shape[1]) and (first < 0 or last > shape[1] - 1)):
            columns = clipped(first, last, shape[1])
    check_size(rows.stop - rows.start, columns.stop - columns.start)
    north_deg = grid.north_deg - rows.start * grid.lat_step_deg
    west_deg = grid.west_deg + columns.start * grid.lon_step_deg
    return LatLonGrid(north_deg, west_deg, grid.lat_step_deg, grid.lon_step_deg), (rows, columns)


def looks_like_degrees(grid: LatLonGrid, shape: tuple[int, ...]) -> bool:
    """For a file that does not say. No grid in metres has steps so small and lies so near its origin."""
    south_deg = grid.north_deg - (shape[0] - 1) * grid.lat_step_deg
    east_deg = grid.west_deg + (shape[1] - 1) * grid.lon_step_deg
    on_earth = south_deg >= -90.1 and grid.north_deg <= 90.1 and grid.west_deg >= -181 and east_deg <= 361
    return on_earth and max(grid.lat_step_deg, grid.lon_step_deg) <= MAX_GUESSED_STEP_DEG


def to_metres(heights: Array, unit: str | None) -> Array:
    """Converts float32 heights in place, and makes voids of those that no land has."""
    heights *= METRES_IN[unit or "m"]
    heights[(heights < LAND_HEIGHTS_M[0]) | (heights > LAND_HEIGHTS_M[1])] = np.nan
    return heights
