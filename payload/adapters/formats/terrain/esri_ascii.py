"""ESRI ASCII grids. One in degrees with no .prj file is read without GDAL."""

import math
import re
from pathlib import Path

import numpy as np

from payload.adapters.files import read_text
from payload.adapters.formats.terrain.grid import MAX_POSTS, looks_like_degrees, to_metres, window_of
from payload.errors import InputError
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.records.arrays import Array
from payload.settings.terrain import TerrainSettings

MAX_ASCII_BYTES = 64 << 20
CHUNK_CHARACTERS = 1 << 20
_HEADER_LINE = re.compile(r"\s*(?!nan\b|inf\b)([a-z_]+)[^\S\n]+(\S+)[^\S\n]*\n", re.IGNORECASE)


def read_ascii_grid(path: Path, settings: TerrainSettings) -> Terrain:
    text = read_text(path, "terrain file", MAX_ASCII_BYTES).replace(",", ".")  # ArcGIS follows the locale
    header, start = {}, 0
    while line := _HEADER_LINE.match(text, start):
        header[line[1].lower()], start = line[2], line.end()
    rows, columns = int(_number(header, "nrows")), int(_number(header, "ncols"))
    if min(rows, columns) < 2 or rows * columns > MAX_POSTS:
        raise InputError(f"a grid of {columns}x{rows} is outside the limits of 2x2 and {MAX_POSTS} heights")
    grid = _grid(header, rows)
    heights = _heights(text, start, rows * columns).reshape(rows, columns)
    if header.get("nodata_value", "nan").lower() not in ("nan", "-nan"):
        heights[heights == np.float32(_number(header, "nodata_value"))] = np.nan

    crs = settings.crs or _projection_beside(path)
    if crs:
        from payload.adapters.formats.terrain.raster import place_grid

        return place_grid(heights, grid, crs, settings)
    if not looks_like_degrees(grid, heights.shape):
        return Terrain(to_metres(heights, settings.height_unit), None)
    grid, window = window_of(grid, heights.shape, settings.bounds_deg)
    return Terrain(to_metres(np.ascontiguousarray(heights[window]), settings.height_unit), grid)


def _number(header: dict[str, str], name: str) -> float:
    if name not in header:
        raise InputError(f"{name} is missing from the header, so it is not an ESRI ASCII grid")
    try:
        if math.isfinite(number := float(header[name])):
            return number
    except ValueError:
        pass
    raise InputError(f"{name} must be a finite number, not {header[name][:30]!r}")


def _grid(header: dict[str, str], rows: int) -> LatLonGrid:
    """In the file's own units, which need not be degrees."""
    dx, dy = (_number(header, name if name in header else "cellsize") for name in ("dx", "dy"))
    if min(dx, dy) <= 0:
        raise InputError("cellsize must be positive")
    x = _number(header, "xllcenter") if "xllcenter" in header else _number(header, "xllcorner") + dx / 2
    y = _number(header, "yllcenter") if "yllcenter" in header else _number(header, "yllcorner") + dy / 2
    return LatLonGrid(y + (rows - 1) * dy, x, dy, dx)


def _heights(text: str, start: int, count: int) -> Array:
    """By chunks, since a list of every word would take fifteen times the memory of the heights."""
    parts = [np.empty(0, np.float32)]
    while start < len(text):
        end = text.find("\n", start + CHUNK_CHARACTERS) + 1 or len(text)
        try:
            parts.append(np.array(text[start:end].replace("\x1a", "").split(), np.float32))
        except ValueError as error:
            raise InputError(f"a height is not a number: {str(error)[:80]}") from error
        start = end
    heights = np.concatenate(parts)
    if len(heights) != count:
        cut = "it is cut short: " if len(heights) < count else ""
        raise InputError(f"{cut}the header promises {count} heights, and there are {len(heights)}")
    return heights


def _projection_beside(path: Path) -> str | None:
    found = [other for other in (path.with_suffix(".prj"), path.with_suffix(".PRJ")) if other.is_file()]
    return read_text(found[0], "projection file").strip() if found else None
