import base64
import contextlib
import io
import math
import sqlite3

import numpy as np
import pymap3d
import pytest
import rasterio
from PIL import Image
from rasterio.warp import transform

from payload.adapters.downlink.items import SearchGridItem, TileItem
from payload.coordinates import Notation, write_position
from payload.errors import InputError
from payload.ground.monitor.background import open_background
from payload.ground.monitor.searched import SearchedPicture
from payload.ground.monitor.shapes import ellipse_points
from tests.adapters.downlink.test_format import FIND

LAT, LON = FIND.place_deg


def tile_position(lat, lon, zoom):
    (x,), (y,) = transform("EPSG:4326", "EPSG:3857", [lon], [lat])
    world_m = math.tau * 6_378_137
    return (0.5 + x / world_m) * 2**zoom, (0.5 - y / world_m) * 2**zoom


def colour_at(background, lat, lon, zoom):
    x, y = tile_position(lat, lon, zoom)
    picture = Image.open(io.BytesIO(background.tile(zoom, int(x), int(y)))).convert("RGBA")
    return picture.getpixel((int(x % 1 * 256), int(y % 1 * 256)))


def write_geotiff(path, kind="uint8"):
    """600 m square in UTM about the place, bright in its north-east quarter."""
    (x,), (y,) = transform("EPSG:4326", "EPSG:32755", [LON], [LAT])
    bands, dtype = {"palette": (1, "uint8"), "uint16": (1, "uint16"), "uint8": (3, "uint8")}[kind]
    values = np.zeros((bands, 200, 200), dtype)
    values[:, :100, 100:] = {"palette": 1, "uint16": 4000, "uint8": 255}[kind]
    place = {"crs": "EPSG:32755", "transform": rasterio.Affine(3, 0, x - 300, 0, -3, y + 300)}
    with rasterio.open(path, "w", "GTiff", 200, 200, bands, dtype=dtype, **place) as file:
        file.write(values)
        if kind == "palette":
            file.write_colormap(1, {0: (0, 0, 0), 1: (255, 255, 255)})
    return path


def write_mbtiles(path, data=None):
    out, (x, y) = io.BytesIO(), tile_position(LAT, LON, 15)
    Image.new("RGB", (256, 256), (214, 200, 160)).save(out, "PNG")
    with contextlib.closing(sqlite3.connect(path)) as file, file:
        file.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        file.execute(
            "INSERT INTO tiles VALUES (15, ?, ?, ?)", (int(x), 2**15 - 1 - int(y), data or out.getvalue())
        )
    return path


@pytest.mark.parametrize(
    ("place", "notation", "written"),
    [
        ((-35.3632614, 149.16523), Notation.DEGREES, "-35.363261, 149.165230"),
        ((-35.5, -9.25), Notation.MINUTES, "35°30.0000'S 009°15.0000'W"),
        ((0.99999999, 0.0), Notation.MINUTES, "01°00.0000'N 000°00.0000'E"),
        ((0.0, 3.0), Notation.MGRS, "31N EA 00000 00000"),  # a zone's own origin
        ((90.0, 0.0), Notation.MGRS, "Z AH 00000 00000"),
    ],
)
def test_places_are_written_in_each_notation(place, notation, written):
    assert write_position(place, notation) == written


def test_mgrs_agrees_with_proj():
    (east,), (north,) = transform("EPSG:4326", "EPSG:32755", [LON], [LAT])
    zone, _, *digits = write_position((LAT, LON), Notation.MGRS).split()
    assert zone == "55H" and list(map(int, digits)) == pytest.approx([east % 1e5, north % 1e5], abs=1)


def test_an_ellipse_lies_along_its_bearing():
    rim = np.array([pymap3d.geodetic2ned(*point, 0, LAT, LON, 0)[:2] for point in ellipse_points(FIND)[1:]])
    along, across = (rim @ (math.cos(angle), math.sin(angle)) for angle in np.radians([30, 120]))
    assert np.hypot(along / 4, across / 2) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("origin", [(LAT, LON), (69.0, 179.99)])
def test_searched_ground_lies_where_it_was_searched_at_the_corner_of_a_large_grid(origin):
    picture = SearchedPicture(SearchGridItem(origin, (-10_000, -15_000), 100, 20, 30, ()))
    levels = np.zeros((10, 10), np.uint8)
    levels[5:8, 2:5] = 255
    url = picture.url({19 * 30 + 29: TileItem.from_levels(levels.tobytes())})
    alpha = np.array(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))).convert("RGBA"))[..., 3]
    (south, west), (north, east) = picture.corners_deg
    down, right = (np.argwhere(alpha).mean(axis=0) + 0.5) / alpha.shape
    top, bottom = (tile_position(lat, 0, 0)[1] for lat in (north, south))
    lat = math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * (top + down * (bottom - top))))))
    shown_m = pymap3d.geodetic2ned(lat, west + right * (east - west), 0, *origin, 0)[:2]
    assert shown_m == pytest.approx((9650, 14_350), abs=25)


@pytest.mark.parametrize("kind", ["uint8", "uint16", "palette"])
def test_a_geotiff_is_put_in_its_place(tmp_path, kind):
    background = open_background(write_geotiff(tmp_path / "MAP.TIF", kind))
    assert colour_at(background, LAT + 2e-4, LON + 2e-4, 17) == (255, 255, 255, 255)
    assert colour_at(background, LAT - 2e-4, LON + 2e-4, 17) == (0, 0, 0, 255)
    assert colour_at(background, LAT + 2e-4, LON - 2e-4, 17) == (0, 0, 0, 255)
    assert colour_at(background, LAT + 0.01, LON, 14)[3] == 0


def test_mbtiles_rows_count_from_the_south(tmp_path):
    background = open_background(write_mbtiles(tmp_path / "a map?#.mbtiles"))
    assert colour_at(background, LAT, LON, 15) == (214, 200, 160, 255) and background.tile(15, 0, 0) is None
    assert np.less(background.extent.south_west_deg, (LAT, LON)).all()
    assert np.greater(background.extent.north_east_deg, (LAT, LON)).all()


def test_files_that_are_no_map_are_refused(tmp_path):
    Image.new("RGB", (8, 8)).save(tmp_path / "plain.tif")
    (tmp_path / "text").write_text("hello")
    (tmp_path / "cut.tif").write_bytes(write_geotiff(tmp_path / "whole.tif").read_bytes()[:30])
    (tmp_path / "cut.mbtiles").write_bytes(
        write_mbtiles(tmp_path / "vector", b"\x1f\x8b..").read_bytes()[:200]
    )
    causes = {"plain.tif": "where on", "text": "neither", "vector": "vector tiles", "cut.tif": "not readable"}
    for name, cause in (causes | {"cut.mbtiles": "not readable"}).items():
        with pytest.raises(InputError, match=cause):
            open_background(tmp_path / name)
