"""The searched ground as polygons.

They have no holes. GPX cannot hold one, and a program that dropped one would show a gap as searched.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from payload.adapters.downlink.items import SHADE_FLOORS, SearchGridItem, TileItem
from payload.geometry.area import TILE, Grid
from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array, Vec2

MAX_PATCHES, MAX_CORNERS = 100, 10_000  # at each level; more would swamp a map's list, or a GPS unit


@dataclass(frozen=True, slots=True, eq=False)
class SearchedPatch:
    least_detection: float  # the chance that a target anywhere in it would have been detected
    outline_deg: Array  # rows of latitude and longitude, anticlockwise and not closed


def searched_from_tiles(grid: SearchGridItem, tiles: Mapping[int, TileItem]) -> list[SearchedPatch]:
    """From what the monitor has received."""
    shades = _joined({index: tile.shades for index, tile in tiles.items()}, grid.tile_rows, grid.tile_columns)
    return _patches(shades, LocalFrame(*grid.origin_deg), grid.south_west_m, grid.cell_m)


def searched_from_levels(grid: Grid, tiles: Mapping[int, bytes]) -> list[SearchedPatch]:
    """From the tiles in a log."""
    whole = {
        index: TileItem.from_levels(cells).shades for index, cells in tiles.items() if len(cells) == TILE**2
    }
    shades = _joined(whole, grid.tile_rows, grid.tile_columns) * grid.inside
    return _patches(shades, grid.area.frame, tuple(grid.south_west_m), grid.cell_m)


def _joined(tiles: Mapping[int, Array], rows: int, columns: int) -> Array:
    shades = np.zeros((rows, TILE, columns, TILE), np.uint8)
    for index, tile in tiles.items():
        if 0 <= index < rows * columns:
            shades[index // columns, :, index % columns] = tile
    return shades.reshape(rows * TILE, columns * TILE)


def _patches(shades: Array, frame: LocalFrame, south_west_m: Vec2, cell_m: float) -> list[SearchedPatch]:
    """The ground at or above each level, lowest first."""
    patches = []
    for shade, floor in enumerate(SHADE_FLOORS, start=1):
        if not (shades == shade).any():
            continue
        cells, side_m = shades >= shade, cell_m
        while (outlines := _within_limits(cells)) is None:
            cells, side_m = _halved(cells), 2 * side_m
        for outline in outlines:
            east_m, north_m = (outline * side_m + south_west_m[::-1]).T
            turn = 1 if east_m @ np.roll(north_m, -1) > north_m @ np.roll(east_m, -1) else -1
            patches.append(SearchedPatch(floor, np.column_stack(frame.to_lat_lon(north_m, east_m))[::turn]))
    return patches


def _halved(cells: Array) -> Array:
    """A larger cell counts as searched only if all of it was."""
    even = np.pad(cells, [(0, side % 2) for side in cells.shape])
    return even[::2, ::2] & even[::2, 1::2] & even[1::2, ::2] & even[1::2, 1::2]


def _within_limits(cells: Array) -> list[Array] | None:
    outlines, corners = [], 0
    for outline in _outlines(cells, 0):
        outlines.append(outline)
        if len(outlines) > MAX_PATCHES or (corners := corners + len(outline)) > MAX_CORNERS:
            return None
    return outlines


def _outlines(cells: Array, first_row: int) -> Iterator[Array]:
    """As columns and rows. Ground that has holes is cut in two along a row that touches the middle one."""
    from rasterio.features import shapes

    polygons = [shape["coordinates"] for shape, _ in shapes(cells.astype(np.uint8), cells)]
    if holes := sorted(int(hole[0][1]) for polygon in polygons for hole in polygon[1:]):
        cut = holes[len(holes) // 2]
        yield from _outlines(cells[:cut], first_row)
        yield from _outlines(cells[cut:], first_row + cut)
    else:
        yield from (np.add(outline[:-1], (0, first_row)) for (outline,) in polygons)
