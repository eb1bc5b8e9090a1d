"""A piece of the Earth, and a grid of square cells over it."""

import math
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from payload.errors import InputError
from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array

MAX_SPAN_M = 50_000.0
MAX_CELLS = 2_000_000
TILE = 10  # cells along a tile's side. A tile of bytes fits one packet to another aircraft


@dataclass(frozen=True, slots=True, eq=False)
class Polygon:
    """Each ring is rows of latitude and longitude, and is not closed."""

    outline_deg: Array
    holes_deg: tuple[Array, ...] = ()


@dataclass(frozen=True, eq=False)
class Area:
    """The union of its polygons."""

    polygons: tuple[Polygon, ...]

    @cached_property
    def corners_deg(self) -> Array:
        return np.concatenate([polygon.outline_deg for polygon in self.polygons])

    @cached_property
    def frame(self) -> LocalFrame:
        """A local frame about the middle, which is rounded so that every computer lays the same grid."""
        lat, lon = np.radians(self.corners_deg).T
        directions = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        x, y, z = directions.min(axis=1) + directions.max(axis=1)
        lat_deg, lon_deg = math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))
        return LocalFrame(round(lat_deg, 4), round(lon_deg, 4))

    def ring_ne_m(self, ring_deg: Array) -> Array:
        return np.column_stack(self.frame.to_ne(*ring_deg.T))

    @property
    def span_m(self) -> float:
        """From north to south or from east to west, whichever is more."""
        if not all(self.frame.reaches(*corner) for corner in self.corners_deg.tolist()):
            return math.inf
        return float(np.ptp(self.ring_ne_m(self.corners_deg), axis=0).max())


class Grid:
    """Whole tiles over an area, in the area's own frame. Rows run north and columns east."""

    def __init__(self, area: Area, cell_m: float) -> None:
        self.area, self.cell_m = area, cell_m
        corners, tile_m = area.ring_ne_m(area.corners_deg), TILE * cell_m
        self.south_west_m = np.floor(corners.min(axis=0) / tile_m) * tile_m
        tiles = np.maximum(np.ceil((corners.max(axis=0) - self.south_west_m) / tile_m), 1)
        self.tile_rows, self.tile_columns = int(tiles[0]), int(tiles[1])
        self.shape = (TILE * self.tile_rows, TILE * self.tile_columns)
        if (cells := math.prod(self.shape)) > MAX_CELLS:
            enough_m = math.ceil(1.05 * cell_m * math.sqrt(cells / MAX_CELLS))
            raise InputError(
                f"the search area needs {cells:,} cells of {cell_m:g} m, and the limit is {MAX_CELLS:,}; "
                f"set search.cell_m to {enough_m} or more"
            )
        self.norths_m = self.south_west_m[0] + cell_m * (np.arange(self.shape[0]) + 0.5)
        self.easts_m = self.south_west_m[1] + cell_m * (np.arange(self.shape[1]) + 0.5)
        self.inside = np.zeros(self.shape, bool)
        for polygon in area.polygons:
            self._add(polygon)
        if not self.inside.any():
            raise InputError(f"the search area holds no cell of {cell_m:g} m; lower search.cell_m")

    @cached_property
    def fingerprint(self) -> int:
        """The same for the same corners and cell size, in whichever format and order they came."""
        rings = [ring for p in self.area.polygons for ring in (p.outline_deg, *p.holes_deg)]
        corners = np.unique(np.round(np.concatenate(rings) * 1e6).astype("<i8"), axis=0)
        return zlib.crc32(corners.tobytes() + f"{self.cell_m:g}".encode())

    @property
    def tiles(self) -> int:
        return self.tile_rows * self.tile_columns

    def tile(self, index: int) -> tuple[slice, slice]:
        row, column = divmod(index, self.tile_columns)
        return slice(TILE * row, TILE * (row + 1)), slice(TILE * column, TILE * (column + 1))

    def cell(self, place_ne_m: Array) -> tuple[int, int] | None:
        row, column = np.floor((place_ne_m - self.south_west_m) / self.cell_m).tolist()
        return (int(row), int(column)) if 0 <= row < self.shape[0] and 0 <= column < self.shape[1] else None

    def _add(self, polygon: Polygon) -> None:
        within = self._within(polygon.outline_deg)
        for hole in polygon.holes_deg:
            within &= ~self._within(hole)
        self.inside |= within

    def _within(self, ring_deg: Array) -> Array:
        """The cells whose centre has an odd number of the ring's edges to its west."""
        ring = self.area.ring_ne_m(ring_deg)
        crossings = np.zeros((self.shape[0], self.shape[1] + 1), np.uint8)
        for (north, east), (to_north, to_east) in zip(ring, np.roll(ring, -1, axis=0), strict=True):
            rows = np.arange(*np.searchsorted(self.norths_m, sorted((north, to_north))))
            if len(rows):
                easts = east + (self.norths_m[rows] - north) * (to_east - east) / (to_north - north)
                crossings[rows, np.searchsorted(self.easts_m, easts)] ^= 1
        return np.bitwise_xor.accumulate(crossings, axis=1)[:, :-1].astype(bool)


class Alignment:
    """Converts between an area's frame and another nearby. Points are rows of north and east."""

    def __init__(self, area: Area, local: LocalFrame) -> None:
        step_m = 1000.0
        positions = area.frame.to_lat_lon(np.array([0.0, step_m, 0.0]), np.array([0.0, 0.0, step_m]))
        origin, *ends = np.column_stack(local.to_ne(*positions))
        self._origin_m, self._axes = origin, (np.array(ends) - origin) / step_m
        self._inverse = np.linalg.pinv(self._axes)

    def to_local(self, area_ne_m: Array) -> Array:
        return area_ne_m @ self._axes + self._origin_m

    def to_area(self, local_ne_m: Array) -> Array:
        return (local_ne_m - self._origin_m) @ self._inverse
