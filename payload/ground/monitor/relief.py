"""A terrain file as shaded relief with contours, for a map that has nothing better."""

import math

import numpy as np
from scipy import ndimage

from payload.errors import InputError
from payload.geometry.terrain import Terrain
from payload.ground.monitor.background import HALF_WORLD_M, TILE_PX, Extent, png
from payload.records.arrays import Array

CONTOUR_M, INDEX_CONTOUR_M = 10, 50
CLOSEST_CONTOURS_PX = 8.0  # closer ones fade out, or steep ground would be solid brown
MOST_ZOOM = 19
LEVEL_RGB, CONTOUR_RGB = np.array([232, 230, 220]), np.array([150, 110, 70])
TO_LIGHT_NEU = (0.5, -0.5, math.sqrt(0.5))  # from the north-west, 45° up, as on printed maps
EXAGGERATION = 2.0


class Relief:
    def __init__(self, terrain: Terrain) -> None:
        if (grid := terrain.grid) is None:
            raise InputError("the terrain file does not say where on the Earth it lies")
        self._grid, self._heights_m = grid, terrain.heights_amsl_m
        rows, columns = self._heights_m.shape
        self.extent = Extent(
            (grid.north_deg - (rows - 1) * grid.lat_step_deg, grid.west_deg),
            (grid.north_deg, grid.west_deg + (columns - 1) * grid.lon_step_deg),
            0,
            MOST_ZOOM,
            f"contours {CONTOUR_M} m",
        )

    def tile(self, zoom: int, column: int, row: int) -> bytes | None:
        steps = (np.arange(-1, TILE_PX + 1) + 0.5) / TILE_PX  # a border, so that slopes match across tiles
        lats_rad = np.arctan(np.sinh(math.pi * (1 - 2 * (row + steps) / 2**zoom)))
        heights_m = self._heights_at(np.degrees(lats_rad), 360 * (column + steps) / 2**zoom - 180)
        south_m, east_m = (rise[1:-1, 1:-1] for rise in np.gradient(heights_m))  # per pixel
        is_known = np.isfinite(south_m + east_m + heights_m[1:-1, 1:-1])
        if not is_known.any():
            return None
        pixel_m = 2 * HALF_WORLD_M / 2**zoom / TILE_PX * np.cos(lats_rad[1:-1, None])
        rgb = LEVEL_RGB * _brightness(-south_m / pixel_m, east_m / pixel_m)[..., None]
        for interval_m, strength in ((CONTOUR_M, 0.4), (INDEX_CONTOUR_M, 0.7)):
            ink = strength * _contours(heights_m[1:-1, 1:-1], np.hypot(south_m, east_m), interval_m)
            rgb += (CONTOUR_RGB - rgb) * ink[..., None]
        return png(np.dstack([np.nan_to_num(rgb).clip(0, 255).round(), 255 * is_known]))

    def _heights_at(self, lats_deg: Array, lons_deg: Array) -> Array:
        """By a smoothing spline, because bilinear heights would show every cell as a facet."""
        last_row, last_column = np.subtract(self._heights_m.shape, 1)
        rows, columns = np.meshgrid(
            *self._grid.row_column(lats_deg, lons_deg, last_column + 1), indexing="ij"
        )
        heights_m = ndimage.map_coordinates(
            self._heights_m, [rows, columns], np.float64, order=3, mode="nearest", prefilter=False
        )
        is_inside = (rows >= 0) & (rows <= last_row) & (columns >= 0) & (columns <= last_column)
        return np.where(is_inside, heights_m, np.nan)


def _brightness(north_slope: Array, east_slope: Array) -> Array:
    """1 on level ground. Shadows stay light enough for the lines drawn over them."""
    north, east, up = TO_LIGHT_NEU
    rise = EXAGGERATION * (north * north_slope + east * east_slope)
    lit = (up - rise) / np.sqrt(1 + EXAGGERATION**2 * (north_slope**2 + east_slope**2))
    return 0.65 + 0.35 * lit.clip(0) / up


def _contours(heights_m: Array, rise_m_per_px: Array, interval_m: float) -> Array:
    """From 0 to 1: how much of each pixel a contour covers. Level ground has none, whatever its height."""
    off_m = np.abs((heights_m + interval_m / 2) % interval_m - interval_m / 2)
    rise_m = np.maximum(rise_m_per_px, 1e-9)
    room = (2 * interval_m / rise_m / CLOSEST_CONTOURS_PX - 1).clip(0, 1)
    return (1 - off_m / rise_m).clip(0, 1) * room * (rise_m_per_px > 1e-4)
