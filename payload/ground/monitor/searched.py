"""The searched ground as a picture to lay on the map."""

import io
import math
from collections.abc import Mapping

import numpy as np
from PIL import Image

from payload.adapters.downlink.items import SearchGridItem, TileItem
from payload.geometry.area import TILE
from payload.geometry.local_frame import LocalFrame
from payload.ground.notation import data_url

SHADE_RGB, SHADE_ALPHAS = (0, 150, 70), bytes([0, 35, 70, 115])
PIXELS_A_CELL, MAX_SIDE_PX = 2, 800
MAX_LAT_DEG = 85.0


class SearchedPicture:
    """The grid's north is true only in its middle, so each pixel of the map looks up its own cell."""

    def __init__(self, grid: SearchGridItem) -> None:
        self.grid = grid
        frame, self._shape = LocalFrame(*grid.origin_deg), (TILE * grid.tile_rows, TILE * grid.tile_columns)
        (south_m, west_m), (rows, columns), edge = grid.south_west_m, self._shape, np.linspace(0, 1, 5)
        lats, lons = frame.to_lat_lon(
            *np.meshgrid(south_m + edge * rows * grid.cell_m, west_m + edge * columns * grid.cell_m)
        )
        lats = np.clip(lats, -MAX_LAT_DEG, MAX_LAT_DEG)
        lons = (lons - frame.lon_deg + 180) % 360 - 180 + frame.lon_deg
        self.corners_deg = (float(lats.min()), float(lons.min())), (float(lats.max()), float(lons.max()))
        (south, west), (north, east) = self.corners_deg
        top, bottom = (math.asinh(math.tan(math.radians(lat))) for lat in (north, south))
        pixel_lats = np.degrees(np.arctan(np.sinh(_centres(top, bottom, rows))))
        north_m, east_m = frame.to_ne(*np.meshgrid(pixel_lats, _centres(west, east, columns), indexing="ij"))
        # One cell of border, never searched, takes the pixels that lie outside.
        self._rows = np.clip(np.floor((north_m - south_m) / grid.cell_m), -1, rows).astype(int)
        self._columns = np.clip(np.floor((east_m - west_m) / grid.cell_m), -1, columns).astype(int)
        self._shades = np.zeros((rows + 1, columns + 1), np.uint8)
        self._drawn: dict[int, TileItem] = {}
        self._url = ""

    def url(self, tiles: Mapping[int, TileItem]) -> str:
        changed = {index: tile for index, tile in tiles.items() if self._drawn.get(index) is not tile}
        for index, tile in changed.items():
            row, column = divmod(index, self.grid.tile_columns)
            if row < self.grid.tile_rows:
                self._shades[TILE * row : TILE * (row + 1), TILE * column : TILE * (column + 1)] = tile.shades
        if changed or not self._url:
            self._drawn |= changed
            picture, out = Image.fromarray(self._shades[self._rows, self._columns]), io.BytesIO()
            picture.putpalette(SHADE_RGB * len(SHADE_ALPHAS))
            picture.save(out, "PNG", transparency=SHADE_ALPHAS, compress_level=3)
            self._url = data_url("image/png", out.getvalue())
        return self._url


def _centres(start: float, end: float, cells: int) -> np.ndarray:
    count = min(PIXELS_A_CELL * cells, MAX_SIDE_PX)
    return start + (end - start) * (np.arange(count) + 0.5) / count
