"""Heights on a grid of latitude and longitude, and the ground that they form in a local frame."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from payload.errors import InputError
from payload.geometry import terrain_kernels as kernels
from payload.geometry.ground import MAX_RANGE_M
from payload.geometry.local_frame import WGS84_ECCENTRICITY_2, LocalFrame
from payload.records.arrays import Array, Vec2

SLOPE_STEP_M = 0.25
STRAIGHT_LEG_M = 500.0  # over which a ray's track bends under a centimetre against the grid
UNPLACED = (
    'the terrain states no projection, so it has no place on Earth; set terrain.crs, such as "EPSG:32610"'
)


@dataclass(frozen=True, slots=True)
class LatLonGrid:
    """Where the first post stands, and the steps to the next row south and the next column east."""

    north_deg: float
    west_deg: float
    lat_step_deg: float
    lon_step_deg: float

    def row_column(self, lat_deg: Any, lon_deg: Any, columns: int) -> tuple[Any, Any]:
        """Fractional indices. A longitude is taken on whichever turn of the Earth is nearest the grid."""
        half_deg = (columns - 1) * self.lon_step_deg / 2
        east_deg = (lon_deg - self.west_deg - half_deg + 180) % 360 - 180 + half_deg
        return (self.north_deg - lat_deg) / self.lat_step_deg, east_deg / self.lon_step_deg

    def circles_earth(self, columns: int) -> bool:
        return columns + 0.01 > 360 / self.lon_step_deg


@dataclass(frozen=True, eq=False)
class Terrain:
    """Between posts the surface is bilinear. A cell with a void at any corner is unknown."""

    heights_amsl_m: Array  # north row first; NaN for a void
    grid: LatLonGrid | None  # None when the file gave no projection

    @cached_property
    def range_amsl_m(self) -> Vec2:
        heights = self.heights_amsl_m
        return float(np.fmin.reduce(heights, axis=None)), float(np.fmax.reduce(heights, axis=None))


class TerrainGround:
    """Terrain as a `Ground`. Making one is cheap: the heights are shared, not resampled."""

    def __init__(self, terrain: Terrain, local: LocalFrame) -> None:
        if terrain.grid is None:
            raise InputError(UNPLACED)
        self._heights = np.require(terrain.heights_amsl_m, np.float32, ["C", "W"])
        self._site = _site(terrain, terrain.grid, local)

    def height_amsl_m(self, north_m: Any, east_m: Any) -> Any:
        if isinstance(north_m, float | int) and isinstance(east_m, float | int):
            return kernels.height_at(self._heights, self._site, float(north_m), float(east_m))
        north, east = (np.array(axis, np.float64, order="C") for axis in np.broadcast_arrays(north_m, east_m))
        heights = np.empty(north.shape)
        kernels.heights_at(self._heights, self._site, north.ravel(), east.ravel(), heights.ravel())
        return heights[()]

    def slope(self, north_m: Any, east_m: Any) -> tuple[Any, Any]:
        height, step = self.height_amsl_m, SLOPE_STEP_M
        return (
            (height(north_m + step, east_m) - height(north_m - step, east_m)) / (2 * step),
            (height(north_m, east_m + step) - height(north_m, east_m - step)) / (2 * step),
        )

    def intersect(self, origin_ned_m: ArrayLike, rays_ned: ArrayLike) -> Array:
        """See `Ground`. A ray may cross a void if it comes out above the rims on both sides."""
        origin, rays = np.array(origin_ned_m, np.float64), np.array(rays_ned, np.float64, order="C")
        hits = np.empty(rays.shape)
        kernels.intersect(self._heights, self._site, origin, rays.reshape(-1, 3), hits.reshape(-1, 3))
        return hits


def _site(terrain: Terrain, grid: LatLonGrid, local: LocalFrame) -> Array:
    sin, cos = math.sin(math.radians(local.lat_deg)), math.cos(math.radians(local.lat_deg))
    normal_m = local.normal_radius_m
    radius_m = normal_m + local.alt_amsl_m
    squash = 1 - WGS84_ECCENTRICITY_2 * normal_m / radius_m
    columns = terrain.heights_amsl_m.shape[1]
    site = np.empty(kernels.SITE_SIZE)
    site[[kernels.SIN_LAT, kernels.COS_LAT, kernels.RADIUS_M, kernels.SQUASH]] = sin, cos, radius_m, squash
    site[[kernels.EQUATOR_ROW, kernels.ORIGIN_COLUMN]] = grid.row_column(0.0, local.lon_deg, columns)
    site[[kernels.ROWS_A_RAD, kernels.COLUMNS_A_RAD]] = 1 / np.radians([grid.lat_step_deg, grid.lon_step_deg])
    site[kernels.COLUMNS_A_TURN] = round(360 / grid.lon_step_deg) if grid.circles_earth(columns) else 0
    site[[kernels.LOWEST_M, kernels.HIGHEST_M]] = terrain.range_amsl_m
    site[kernels.LEG_M] = STRAIGHT_LEG_M * math.sqrt(max(cos, 1e-3))  # parallels curve more near a pole
    site[kernels.MAX_RANGE_M] = MAX_RANGE_M
    return site
