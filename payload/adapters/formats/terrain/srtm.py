"""SRTM tiles: .hgt files, bare or zipped, one or a folder of them."""

import math
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath

import numpy as np

from payload.adapters.formats.terrain.grid import to_metres, window_of
from payload.errors import InputError
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.settings.terrain import TerrainSettings

MAX_TILE_BYTES = 2 * 3601 * 3601
MAX_TILES = 256
SUFFIXES = (".hgt", ".zip")


@dataclass(frozen=True, slots=True)
class _Tile:
    south_deg: int
    west_deg: int
    shape: tuple[int, int]
    read: Callable[[], bytes]


def read_srtm(path: Path, settings: TerrainSettings) -> Terrain:
    files = sorted(filter(_is_tile, path.iterdir())) if path.is_dir() else [path]
    if len(files) > MAX_TILES:
        raise InputError(f"it holds more than the limit of {MAX_TILES} tiles")
    try:
        with ExitStack() as archives:
            return _mosaic([tile for file in files for tile in _tiles_in(file, archives)], settings)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"the archive is damaged, cut short or locked: {error}") from error


def _is_tile(path: PurePath) -> bool:
    return path.suffix.lower() in SUFFIXES and not path.name.startswith(".")


def _tiles_in(file: Path, archives: ExitStack) -> Iterator[_Tile]:
    if file.suffix.lower() != ".zip":
        yield _tile(file.name, file.stat().st_size, file.read_bytes)
        return
    archive = archives.enter_context(zipfile.ZipFile(file))
    for member in archive.infolist():
        name = PurePath(member.filename)
        if _is_tile(name) and name.suffix.lower() == ".hgt":
            yield _tile(f"{name.name} in {file.name}", member.file_size, partial(archive.read, member))


def _tile(name: str, size: int, read: Callable[[], bytes]) -> _Tile:
    corner = re.search(r"([NS])([0-8]\d|90)_?([EW])(0\d\d|1[0-7]\d|180)", name.upper())
    if corner is None:
        raise InputError(f"only its name says where a tile lies, as in S36E149.hgt, and {name} does not")
    side = math.isqrt(size // 2)
    shape = (3601, 1801) if size == 2 * 3601 * 1801 else (side, side)  # halved beyond 50 degrees
    if size > MAX_TILE_BYTES or side < 2 or 2 * shape[0] * shape[1] != size:
        raise InputError(f"{name} has {size} bytes, which is no whole tile such as 1201x1201 or 3601x3601")
    south, west = int(corner[2]), int(corner[4])
    return _Tile(-south if corner[1] == "S" else south, -west if corner[3] == "W" else west, shape, read)


def _mosaic(tiles: list[_Tile], settings: TerrainSettings) -> Terrain:
    """Neighbours share their edge row or column."""
    if not tiles:
        raise InputError("there is no .hgt tile in it, and no GeoTIFF or DTED tile")
    if len({tile.shape for tile in tiles}) > 1:
        raise InputError("its tiles differ in resolution")
    down, across = (side - 1 for side in tiles[0].shape)
    north = max(tile.south_deg for tile in tiles) + 1
    wests = {tile.west_deg for tile in tiles}
    west = min(wests, key=lambda start: max((other - start) % 360 for other in wests))  # over the date line
    positions = [
        ((north - 1 - tile.south_deg) * down, (tile.west_deg - west) % 360 * across) for tile in tiles
    ]
    shape = (max(top for top, _ in positions) + down + 1, max(left for _, left in positions) + across + 1)
    grid, (rows, columns) = window_of(
        LatLonGrid(north, west, 1 / down, 1 / across), shape, settings.bounds_deg
    )

    heights = np.full((rows.stop - rows.start, columns.stop - columns.start), np.nan, np.float32)
    for tile, (top, left) in zip(tiles, positions, strict=True):
        top, left = top - rows.start, left - columns.start
        part = heights[max(top, 0) : max(top + down + 1, 0), max(left, 0) : max(left + across + 1, 0)]
        if part.size:
            posts = np.frombuffer(tile.read(), ">i2").reshape(tile.shape)[max(-top, 0) :, max(-left, 0) :]
            part[:] = posts[: part.shape[0], : part.shape[1]]
    return Terrain(to_metres(heights, settings.height_unit), grid)
