"""A map from a file, as the tiles that web maps use."""

import contextlib
import io
import math
import sqlite3
import threading
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from PIL import Image

from payload.errors import InputError
from payload.records.arrays import Vec2

TILE_PX = 256
MAX_ZOOM = 23
WEB_MERCATOR, HALF_WORLD_M = "EPSG:3857", 20_037_508.342789244
PICTURE_TYPES = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"RIFF": "image/webp"}
TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@dataclass(frozen=True, slots=True)
class Extent:
    south_west_deg: Vec2
    north_east_deg: Vec2
    least_zoom: int
    most_zoom: int
    credit: str = ""


class Background(Protocol):
    extent: Extent

    def tile(self, zoom: int, column: int, row: int) -> bytes | None:
        """A picture, or None where there is none. Rows count from the north."""


def picture_type(data: bytes) -> str | None:
    return next((kind for start, kind in PICTURE_TYPES.items() if data.startswith(start)), None)


def png(rgba: Any) -> bytes:
    out = io.BytesIO()
    Image.fromarray(np.asarray(rgba).astype(np.uint8)).save(out, "PNG", compress_level=1)
    return out.getvalue()


def open_background(path: Path) -> Background:
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"SQLite format 3"):
        return MbTiles(path)
    if start.startswith(TIFF_STARTS):
        return GeoTiff(path)
    raise InputError(f"the background {path} is neither MBTiles nor a GeoTIFF")


class MbTiles:
    """Its rows count from the south."""

    def __init__(self, path: Path) -> None:
        self._lock = threading.Lock()
        try:
            uri = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
            self._database = sqlite3.connect(uri, uri=True, check_same_thread=False)
            self.extent = self._survey(path)
        except (sqlite3.Error, TypeError, OverflowError) as error:
            raise InputError(f"the background {path} is not readable as MBTiles: {error}") from error

    def _one(self, query: str, *values: int) -> Any:
        with self._lock:
            return self._database.execute(query, values).fetchone()

    def _survey(self, path: Path) -> Extent:
        """Reads the tiles themselves, since many files' metadata is missing or wrong."""
        first = self._one("SELECT tile_data FROM tiles LIMIT 1")
        if first is None or not picture_type(first[0]):
            raise InputError(
                f"the background {path} holds no PNG, JPEG or WebP tiles; vector tiles are not drawn"
            )
        least, most = (self._one(f"SELECT {end}(zoom_level) FROM tiles")[0] for end in ("MIN", "MAX"))
        if not 0 <= least <= most <= 30:
            raise InputError(f"the background {path} has impossible zoom levels")
        corners = "MIN(tile_column), MIN(tile_row), MAX(tile_column) + 1, MAX(tile_row) + 1"
        west, south, east, north = self._one(f"SELECT {corners} FROM tiles WHERE zoom_level = ?", most)
        credit = None
        with contextlib.suppress(sqlite3.Error):
            credit = self._one("SELECT value FROM metadata WHERE name = 'attribution'")
        ends = _corner_deg(most, west, south), _corner_deg(most, east, north)
        return Extent(*ends, least, most, str(credit[0]) if credit else "")

    def tile(self, zoom: int, column: int, row: int) -> bytes | None:
        query = "SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?"
        with contextlib.suppress(sqlite3.Error):
            found = self._one(query, zoom, column, 2**zoom - 1 - row)
            return found[0] if found and isinstance(found[0], bytes) else None
        return None


def _corner_deg(zoom: int, column: int, row_from_south: int) -> Vec2:
    lat_rad = math.atan(math.sinh(math.pi * (2 * row_from_south / 2**zoom - 1)))
    return math.degrees(lat_rad), 360 * column / 2**zoom - 180


class GeoTiff:
    """Each tile is reprojected when it is asked for, so a file of any size needs little memory."""

    def __init__(self, path: Path) -> None:
        import rasterio
        from rasterio.warp import transform_bounds

        from payload.adapters.formats.terrain.raster import RASTER_ERRORS

        self._lock = threading.Lock()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._file = file = rasterio.open(path.resolve(), driver="GTiff")
            if file.crs is None or file.transform.is_identity:
                raise InputError(f"the background {path} does not say where on the Earth it lies")
            west, south, east, north = transform_bounds(file.crs, "EPSG:4326", *file.bounds)
            left_m, _, right_m, _ = transform_bounds(file.crs, WEB_MERCATOR, *file.bounds)
            self._bands = [1, 2, 3] if file.count >= 3 else [1, 1, 1]
            self._has_alpha = rasterio.enums.ColorInterp.alpha in file.colorinterp
            self._palette, self._range = self._shading()
        except (*RASTER_ERRORS, rasterio.errors.CRSError, OSError) as error:
            raise InputError(f"the background {path} is not readable as a GeoTIFF: {error}") from error
        if not (math.isfinite(west + south + east + north) and right_m > left_m):
            raise InputError(f"the background {path} lies off the map, or across the date line")
        zoom = math.ceil(math.log2(2 * HALF_WORLD_M / TILE_PX * file.width / (right_m - left_m)))
        self.extent = Extent(
            (min(south, north), west), (max(south, north), east), 0, min(max(zoom, 0), MAX_ZOOM)
        )

    def _shading(self) -> tuple[Any, Vec2]:
        """A palette if there is one, and the values that are black and white."""
        file, palette = self._file, None
        if file.colorinterp[0].name == "palette":
            colours = file.colormap(1)
            palette = np.array([colours.get(index, (0, 0, 0))[:3] for index in range(max(colours) + 1)])
        if palette is not None or file.dtypes[0] == "uint8":
            return palette, (0.0, 255.0)
        sample = file.read(self._bands, out_shape=(3, TILE_PX, TILE_PX), masked=True).astype(float)
        values = np.ma.masked_invalid(sample).compressed()
        low, high = np.percentile(values, (1, 99)) if values.size else (0.0, 1.0)
        return None, (low, high if high > low else low + 1)

    def tile(self, zoom: int, column: int, row: int) -> bytes | None:
        from rasterio import Affine
        from rasterio.vrt import WarpedVRT

        from payload.adapters.formats.terrain.raster import RASTER_ERRORS

        side_m = 2 * HALF_WORLD_M / 2**zoom
        left_m, top_m = column * side_m - HALF_WORLD_M, HALF_WORLD_M - row * side_m
        transform = Affine(side_m / TILE_PX, 0, left_m, 0, -side_m / TILE_PX, top_m)
        grid = {"crs": WEB_MERCATOR, "transform": transform, "width": TILE_PX, "height": TILE_PX}
        try:
            with self._lock, WarpedVRT(self._file, add_alpha=not self._has_alpha, **grid) as view:
                values, alpha = view.read(self._bands), view.read(view.count)
        except RASTER_ERRORS:
            return None
        (low, high), pixels = self._range, np.nan_to_num(np.moveaxis(values, 0, -1).astype(float))
        if self._palette is not None:
            pixels = self._palette.take(pixels[..., 0].astype(int), axis=0, mode="clip")
        rgb = np.clip((pixels - low) * 255 / (high - low), 0, 255).round()
        return png(np.dstack([rgb, 255 * (alpha > 0)]))
