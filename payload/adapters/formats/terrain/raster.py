"""GeoTIFF and DTED, and any grid that is not in WGS 84 degrees, through rasterio. Costly to import."""

import contextlib
import math
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio import warp
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError, RasterioIOError
from rasterio.transform import Affine
from rasterio.vrt import WarpedVRT

from payload.adapters.formats.terrain.grid import (
    Bounds,
    Window,
    check_size,
    clipped,
    looks_like_degrees,
    to_metres,
    window_of,
)
from payload.errors import InputError
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.records.arrays import Array
from payload.settings.terrain import TerrainSettings

WGS84 = "EPSG:4326"
CACHE_BYTES = 16 << 20
SAME_POSITION_DEG = 1e-6
OVERSAMPLING = 2.0  # when a projected grid is resampled, so that ridges lose little height
MAX_RESAMPLED_POSTS = 9_000_000  # resampling holds about four copies
TOLERANCE_CELLS = 0.002
RASTER_ERRORS = (RasterioError, RasterioIOError, CPLE_BaseError)  # unrelated in rasterio 1.3
Shape = tuple[int, int]


def read_raster(path: Path, driver: str, settings: TerrainSettings) -> Terrain:
    with opened(path, driver) as raster:
        crs = system_of(raster, settings)
        read = heights_of(raster, crs, settings)
        if crs is None:
            check_size(*raster.shape)
            return Terrain(read((slice(0, raster.height), slice(0, raster.width))), None)
        return georeference(read, raster.shape, raster.transform, crs, settings)


@contextlib.contextmanager
def opened(path: Path, driver: str) -> Iterator[Any]:
    """The driver is named so that GDAL cannot be led to other files or hosts by what this one holds."""
    try:
        with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES), warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.open(path.absolute(), driver=driver) as raster:
                yield raster
    except RASTER_ERRORS as error:
        raise InputError(f"it is damaged or cut short: {error.__cause__ or error}") from error


def place_grid(heights: Array, grid: LatLonGrid, crs_text: str, settings: TerrainSettings) -> Terrain:
    """Resample heights to latitude and longitude, where `grid` is in another coordinate system's units."""
    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES):
        crs = _parse_crs(crs_text)
        unit = settings.height_unit or _height_unit(None, crs)
        shape = (len(heights), heights.shape[1])
        return georeference(
            lambda part: to_metres(heights[part].copy(), unit), shape, _affine(grid), crs, settings
        )


def system_of(raster: Any, settings: TerrainSettings) -> CRS | None:
    """Its coordinate system, if that is known."""
    if raster.count >= 3 and raster.dtypes[0] == "uint8":
        raise InputError("it is a colour picture, not a grid of heights")
    if raster.transform.is_identity or raster.transform.is_degenerate:
        raise InputError("it does not say where on Earth it lies")
    crs = _parse_crs(settings.crs) if settings.crs else raster.crs
    if not (crs and (crs.is_geographic or crs.is_projected)):
        grid = _north_up(raster.transform)
        crs = CRS.from_string(WGS84) if grid and looks_like_degrees(grid, raster.shape) else None
    return crs


def heights_of(raster: Any, crs: CRS | None, settings: TerrainSettings) -> Callable[[Window], Array]:
    """A function that reads a part of it, in metres."""
    unit = settings.height_unit or _height_unit(raster.units[0], crs)

    def read(window: Window) -> Array:
        part = tuple((axis.start, axis.stop) for axis in window)
        heights = raster.read(1, window=part, out_dtype=np.float32)
        heights[raster.read_masks(1, window=part) == 0] = np.nan
        heights *= raster.scales[0]
        heights += raster.offsets[0]
        return to_metres(heights, unit)

    return read


def _parse_crs(text: str) -> CRS:
    """Only a code, WKT or a PROJ string: GDAL's general parser would also follow a file name or a URL."""
    try:
        if code := re.fullmatch(r"(?:EPSG:)?\s*(\d+)", text.strip(), re.IGNORECASE):
            crs = CRS.from_epsg(int(code[1]))
        else:
            crs = CRS.from_proj4(text) if text.startswith("+") else CRS.from_wkt(text)
        if crs.is_geographic or crs.is_projected:
            return crs
    except (CRSError, OverflowError):
        pass
    raise InputError(f'{text[:40]!r} is not a known coordinate system; set terrain.crs, such as "EPSG:32610"')


def _height_unit(stated: str | None, crs: CRS | None) -> str:
    vertical = re.search(r'VERT_?CS\[.*?UNIT\["([^"]+)"', crs.to_wkt()) if crs else None
    name = (stated or (vertical[1] if vertical else "")).lower()
    if re.search("foot|feet|ft", name):
        return "us-ft" if "us" in name else "ft"
    if name and not re.fullmatch("m|met(er|re)s?", name):
        raise InputError(f"its heights are in {name!r}; set terrain.height_unit if that is metres or feet")
    if not name and crs and crs.is_projected and crs.linear_units_factor[1] != 1:
        raise InputError(
            f"its map is in {crs.linear_units} and it does not say what its heights are in; "
            'set terrain.height_unit to "m", "ft" or "us-ft"'
        )
    return "m"


def _affine(grid: LatLonGrid) -> Affine:
    """GDAL counts from the first cell's corner, and the grid from its centre."""
    dx, dy = grid.lon_step_deg, grid.lat_step_deg
    return Affine(dx, 0.0, grid.west_deg - dx / 2, 0.0, -dy, grid.north_deg + dy / 2)


def _north_up(t: Affine) -> LatLonGrid | None:
    if t.b or t.d or t.a <= 0 or t.e >= 0:
        return None
    return LatLonGrid(t.f + t.e / 2, t.c + t.a / 2, -t.e, t.a)


def georeference(
    read: Callable[[Window], Array], shape: Shape, transform: Affine, crs: CRS, settings: TerrainSettings
) -> Terrain:
    try:
        grid = _north_up(transform)
        if grid and _is_wgs84(crs, grid):
            grid, window = window_of(grid, shape, settings.bounds_deg)
            return Terrain(read(window), grid)
        rows, columns = _projected_window(shape, transform, crs, settings.bounds_deg)
        west, north = _apply(transform, columns.start, rows.start)
        moved = Affine(transform.a, transform.b, west, transform.d, transform.e, north)
        return _resample(read((rows, columns)), moved, crs)
    except CPLE_BaseError as error:
        raise InputError(f"it cannot be placed by its coordinate system: {error}") from error


def _is_wgs84(crs: CRS, grid: LatLonGrid) -> bool:
    """Whether it is WGS 84, or so near to it (as NAD83 and ETRS89 are) that resampling would do harm."""
    if not crs.is_geographic:
        return False
    if abs(grid.north_deg) > 90 + grid.lat_step_deg or abs(grid.west_deg) > 361:
        raise InputError("its coordinate system is in degrees, but its coordinates are not")
    lat_deg = min(grid.north_deg, 90.0)
    (lon,), (lat,) = warp.transform(crs, WGS84, [grid.west_deg], [lat_deg])
    return math.hypot(math.remainder(lon - grid.west_deg, 360), lat - lat_deg) < SAME_POSITION_DEG


def _apply(t: Affine, x: Any, y: Any) -> tuple[Any, Any]:
    return t.a * x + t.b * y + t.c, t.d * x + t.e * y + t.f


def _lattice(left: float, right: float, top: float, bottom: float) -> list[Array]:
    """Points all over a rectangle, whose edges are curves in another projection."""
    return [axis.ravel() for axis in np.meshgrid(np.linspace(left, right, 21), np.linspace(top, bottom, 21))]


def _convert(source: CRS | str, target: CRS | str, x: Array, y: Array) -> Array:
    points = np.array(warp.transform(source, target, x, y))
    if not np.isfinite(points).all():
        raise InputError("its coordinates, or terrain.bounds_deg, lie outside its coordinate system")
    return points


def _projected_window(shape: Shape, transform: Affine, crs: CRS, bounds: Bounds | None) -> Window:
    rows, columns = slice(0, shape[0]), slice(0, shape[1])
    if bounds:
        south, west, north, east = bounds
        lattice = _lattice(west, west + (east - west) % 360, north, south)
        x, y = _apply(~transform, *_convert(WGS84, crs, *lattice))
        rows, columns = clipped(y.min(), y.max(), shape[0]), clipped(x.min(), x.max(), shape[1])
    check_size(rows.stop - rows.start, columns.stop - columns.start, MAX_RESAMPLED_POSTS)
    return rows, columns


def _resample(heights: Array, transform: Affine, crs: CRS) -> Terrain:
    lon, lat = _convert(crs, WGS84, *_apply(transform, *_lattice(0, heights.shape[1], 0, len(heights))))
    middle_deg = lon[len(lon) // 2]
    lon = middle_deg + (lon - middle_deg + 180) % 360 - 180  # unbroken across the date line
    if np.ptp(lon) > 180:
        raise InputError("a projected grid may not span more than 180 degrees of longitude, or hold a pole")
    posts = min(heights.size * OVERSAMPLING**2, MAX_RESAMPLED_POSTS)
    aspect = np.ptp(lon) * math.cos(math.radians(lat.mean())) / np.ptp(lat)
    rows, columns = max(2, int(math.sqrt(posts / aspect))), max(2, int(math.sqrt(posts * aspect)))
    lat_step, lon_step = np.ptp(lat) / rows, np.ptp(lon) / columns
    grid = LatLonGrid(lat.max() - lat_step / 2, lon.min() + lon_step / 2, lat_step, lon_step)
    source = {"width": heights.shape[1], "height": len(heights), "crs": crs, "transform": transform}
    target = {"width": columns, "height": rows, "crs": WGS84, "transform": _affine(grid)}
    # Unlike warp.reproject, this takes a tolerance. Without the scales, GDAL blurs a turned grid.
    method = {"resampling": warp.Resampling.bilinear, "tolerance": TOLERANCE_CELLS, "XSCALE": 1, "YSCALE": 1}
    with rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", count=1, dtype="float32", nodata=np.nan, **source) as raster:
            raster.write(heights, 1)
        with memory.open() as raster, WarpedVRT(raster, **target, **method) as warped:
            return Terrain(warped.read(1), grid)
