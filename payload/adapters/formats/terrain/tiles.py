"""A folder of GeoTIFF or DTED tiles, joined in their own coordinate system so that no seam is left."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from payload.adapters.formats.terrain.grid import Window
from payload.adapters.formats.terrain.raster import Shape, georeference, heights_of, opened, system_of
from payload.errors import InputError
from payload.geometry.terrain import UNPLACED, Terrain
from payload.records.arrays import Array
from payload.settings.terrain import TerrainSettings

MAX_TILES = 2000
OFF_GRID_CELLS = 0.05
DISAGREEMENT_M = 2.0  # the median where two tiles overlap. More means another datum, or not heights at all
ADVICE = "keep one set of tiles in the folder, or join them with gdalwarp"


@dataclass(frozen=True, slots=True)
class _Tile:
    path: Path
    crs: CRS
    transform: Affine
    shape: Shape


def read_tiles(paths: Sequence[Path], settings: TerrainSettings) -> Terrain:
    if len(paths) > MAX_TILES:
        raise InputError(f"it holds more than the limit of {MAX_TILES} tiles")
    tiles = [_describe(path, settings) for path in paths]
    corners = np.array([_corner(tile, tiles[0]) for tile in tiles])
    top, left = corners.min(axis=0).tolist()
    corners -= (top, left)
    rows, columns = (corners + np.array([tile.shape for tile in tiles])).max(axis=0).tolist()

    def read(window: Window) -> Array:
        starts = np.array([axis.start for axis in window])
        heights = np.full([axis.stop - axis.start for axis in window], np.nan, np.float32)
        for tile, corner in zip(tiles, corners - starts, strict=True):
            first, last = np.maximum(corner, 0), np.minimum(corner + tile.shape, heights.shape)
            if (first < last).all():
                own_rows, own_columns = map(slice, (first - corner).tolist(), (last - corner).tolist())
                _add(tile, (own_rows, own_columns), heights[tuple(map(slice, first, last))], settings)
        return heights

    t = tiles[0].transform
    whole = Affine(t.a, 0.0, t.c + left * t.a, 0.0, t.e, t.f + top * t.e)
    return georeference(read, (rows, columns), whole, tiles[0].crs, settings)


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error


def _describe(path: Path, settings: TerrainSettings) -> _Tile:
    with _naming(path), opened(path, _driver(path)) as raster:
        if (crs := system_of(raster, settings)) is None:
            raise InputError(UNPLACED)
        if raster.transform.b or raster.transform.d:
            raise InputError(f"its grid is turned from north; {ADVICE}")
        return _Tile(path, crs, raster.transform, raster.shape)


def _driver(path: Path) -> str:
    return "DTED" if path.suffix.lower().startswith(".dt") else "GTiff"


def _corner(tile: _Tile, first: _Tile) -> tuple[int, int]:
    """The row and column at which a tile begins, on the first tile's grid."""
    ours, theirs, pair = tile.transform, first.transform, f"{first.path.name} and {tile.path.name}"
    if tile.crs != first.crs:
        raise InputError(f"{pair} are in different coordinate systems; {ADVICE}")
    drift = np.abs(np.array([ours.e / theirs.e, ours.a / theirs.a]) - 1) * tile.shape
    if drift.max() > OFF_GRID_CELLS:
        raise InputError(f"{pair} differ in resolution; {ADVICE}")
    east = math.remainder(ours.c - theirs.c, 360) if tile.crs.is_geographic else ours.c - theirs.c
    row, column = (ours.f - theirs.f) / theirs.e, east / theirs.a
    if max(abs(math.remainder(row, 1)), abs(math.remainder(column, 1))) > OFF_GRID_CELLS:
        raise InputError(f"the cells of {pair} do not line up; {ADVICE}")
    return round(row), round(column)


def _add(tile: _Tile, window: Window, joined: Array, settings: TerrainSettings) -> None:
    """Downloads come with masks and hillshades of the same ground, which must never be taken for heights."""
    with _naming(tile.path), opened(tile.path, _driver(tile.path)) as raster:
        heights = heights_of(raster, tile.crs, settings)(window)
        both = ~np.isnan(joined) & ~np.isnan(heights)
        if both.any() and (apart_m := np.median(np.abs(joined[both] - heights[both]))) > DISAGREEMENT_M:
            raise InputError(f"it is {apart_m:.0f} m from another tile where they overlap; {ADVICE}")
    np.fmax(joined, heights, out=joined)
