import subprocess
import sys
import zipfile

import numpy as np
import pytest
import rasterio
from rasterio import warp
from rasterio.crs import CRS
from rasterio.transform import Affine

from payload.adapters.formats.terrain.terrain_file import load_terrain, terrain_from_settings
from payload.errors import InputError
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import TerrainGround
from payload.settings import Settings
from payload.settings.terrain import TerrainSettings

ROWS, COLUMNS = np.mgrid[:61, :61]
RAMP = (100 + 2 * ROWS + 3 * COLUMNS).astype(np.int16)
DEGREES = Affine(0.001, 0, 10.0, 0, -0.001, 50.0)
ASCII = "ncols 3\nnrows 3\nxllcorner 10\nyllcorner 50\ncellsize 0.01\nNODATA_value 0\n1.5 2 3\n4 5 6\n7 8 0\n"


def height_at(terrain, lat_deg, lon_deg):
    return TerrainGround(terrain, LocalFrame(lat_deg, lon_deg)).height_amsl_m(0.0, 0.0)


def write_tiff(path, transform=DEGREES, crs="EPSG:4326", heights=RAMP, tags=None, **attributes):
    profile = {"height": 61, "width": 61, "count": 1, "dtype": heights.dtype}
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=transform, **profile) as raster:
        raster.update_tags(**(tags or {}))
        for name, value in attributes.items():
            setattr(raster, name, value)
        raster.write(heights, 1)
    return path


def place_of(transform, crs, row, column):
    x, y = rasterio.transform.xy(transform, row, column)
    (lon,), (lat,) = warp.transform(crs, "EPSG:4326", [float(x)], [float(y)])
    return lat, lon


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", DEGREES),
        ("EPSG:4326+5773", DEGREES),
        ("EPSG:4326", Affine(0.001, 0, 250.0, 0, -0.001, 40.0)),  # longitudes from 0 to 360
        ("EPSG:4326", Affine(0.001, 0, 10.0, 0, 0.001, 50.0)),  # south row first
        ("EPSG:4301", Affine(0.001, 0, 139.0, 0, -0.001, 36.0)),  # Tokyo's datum, 450 m from WGS 84
        ("EPSG:32755", Affine(10, 0, 696_000, 0, -10, 6_085_000)),
        ("EPSG:32755", Affine(8, 6, 696_000, 6, -8, 6_085_000)),
        ("EPSG:32760", Affine(100, 0, 816_000, 0, -100, 8_140_000)),  # across the date line
        ("EPSG:3031", Affine(30, 0, 300_000, 0, -30, -1_200_000)),
    ],
)
def test_a_geotiffs_heights_lie_where_its_projection_puts_them(tmp_path, crs, transform):
    terrain = load_terrain(write_tiff(tmp_path / "dem.TIF", transform, crs))
    for row, column in [(3, 4), (30, 30), (55, 57)]:
        place = place_of(transform, crs, row, column)
        assert height_at(terrain, *place) == pytest.approx(RAMP[row, column], abs=0.02)


def test_pixel_is_point_scale_offset_and_voids(tmp_path):
    path = write_tiff(
        tmp_path / "a.tif", tags={"AREA_OR_POINT": "Point"}, scales=[0.1], offsets=[500], nodata=RAMP[50, 50]
    )
    terrain = load_terrain(path)
    assert height_at(terrain, 49.9895, 10.0205) == pytest.approx(500 + 0.1 * RAMP[10, 20], abs=1e-3)
    assert np.isnan(height_at(terrain, 49.9495, 10.0505))


def test_an_undeclared_mark_for_no_data_is_a_void(tmp_path):
    heights = np.where(ROWS < 5, np.finfo(np.float32).min, RAMP).astype(np.float32)
    assert load_terrain(write_tiff(tmp_path / "a.tif", heights=heights)).range_amsl_m == (110, 400)


def test_heights_in_feet(tmp_path):
    transform = Affine(30, 0, 6_000_000, 0, -30, 2_100_000)
    unstated = write_tiff(tmp_path / "a.tif", transform, "EPSG:2227")
    with pytest.raises(InputError, match=r"terrain\.height_unit"):
        load_terrain(unstated)
    for terrain in [
        load_terrain(unstated, TerrainSettings(height_unit="ft")),
        load_terrain(write_tiff(tmp_path / "b.tif", transform, "EPSG:2227", units=["ft"])),
        load_terrain(write_tiff(tmp_path / "c.tif", transform, "EPSG:2227+6360")),
    ]:
        assert height_at(terrain, *place_of(transform, "EPSG:2227", 30, 30)) == pytest.approx(76.2, abs=0.01)


@pytest.mark.parametrize(
    ("crs", "transform"), [("EPSG:4326", DEGREES), ("EPSG:32755", Affine(10, 0, 300_000, 0, -10, 6_300_000))]
)
def test_a_huge_file_is_refused_whole_but_read_by_window(tmp_path, crs, transform):
    profile = {
        "width": 40_000,
        "height": 40_000,
        "count": 1,
        "dtype": "int16",
        "tiled": True,
        "sparse_ok": True,
    }
    with rasterio.open(tmp_path / "a.tif", "w", crs=crs, transform=transform, **profile) as raster:
        raster.write(RAMP, 1, window=((20_000, 20_061), (30_000, 30_061)))
    with pytest.raises(InputError, match=r"40000x40000.*bounds_deg"):
        load_terrain(tmp_path / "a.tif")
    lat, lon = place_of(transform, crs, 20_030, 30_030)
    settings = TerrainSettings(bounds_deg=(lat - 0.01, lon - 0.01, lat + 0.01, lon + 0.01))
    assert height_at(load_terrain(tmp_path / "a.tif", settings), lat, lon) == pytest.approx(250, abs=0.02)
    with pytest.raises(InputError, match="nothing within"):
        load_terrain(tmp_path / "a.tif", TerrainSettings(bounds_deg=(lat + 40, lon, lat + 41, lon + 1)))


def test_srtm_tiles_join_across_the_date_line(tmp_path):
    (tmp_path / "s17e179.HGT").write_bytes(RAMP.astype(">i2").tobytes())
    with zipfile.ZipFile(tmp_path / "S17W180.SRTMGL3.hgt.zip", "w") as archive:
        archive.writestr("tiles/S17W180.hgt", (RAMP + 180).astype(">i2").tobytes())
        archive.writestr("__MACOSX/._S17W180.hgt", "litter")
    for settings in [None, TerrainSettings(bounds_deg=(-16.6, 179.8, -16.4, -179.8))]:
        terrain = load_terrain(tmp_path, settings)
        heights = [height_at(terrain, -16.5, lon) for lon in (179.9, 180, -179.9)]
        assert heights == pytest.approx([322, 340, 358], abs=1e-3)
    assert terrain.heights_amsl_m.size < 600


@pytest.mark.parametrize(
    "content",
    [
        ASCII.encode(),
        ASCII.upper().replace("\n", "\r\n").encode("utf-8-sig"),
        ASCII.replace(".", ",").replace(" ", "\t").encode("utf-16"),
        ASCII.replace("llcorner 10", "llcenter 10.005").replace("llcorner 50", "llcenter 50.005").encode(),
    ],
)
def test_an_ascii_grid_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "dem.txt").write_bytes(content)
    terrain = load_terrain(tmp_path / "dem.txt")
    assert height_at(terrain, 50.02, 10.01) == pytest.approx((1.5 + 2 + 4 + 5) / 4)
    assert np.isnan(height_at(terrain, 50.01, 10.02))


def test_a_grid_in_metres_needs_its_projection_from_the_settings_or_a_prj_file(tmp_path):
    path, transform = tmp_path / "dem.asc", Affine(10, 0, 696_000, 0, -10, 6_085_610)
    header = "ncols 61\nnrows 61\nxllcorner 696000\nyllcorner 6085000\ncellsize 10"
    np.savetxt(path, RAMP, "%d", header=header, comments="")
    assert load_terrain(path).grid is None
    with pytest.raises(InputError, match=r"terrain\.crs"):
        terrain_from_settings(Settings(terrain={"file": path}))
    for crs, cause in [("UTM", "not a known coordinate system"), ("EPSG:4326", "coordinates are not")]:
        with pytest.raises(InputError, match=cause):
            load_terrain(path, TerrainSettings(crs=crs))
    by_setting = terrain_from_settings(Settings(terrain={"file": path, "crs": "epsg:32755"}))
    path.with_suffix(".prj").write_text(CRS.from_epsg(32755).to_wkt(version="WKT1_ESRI"))
    for terrain in by_setting, load_terrain(path):
        assert height_at(terrain, *place_of(transform, "EPSG:32755", 30, 30)) == pytest.approx(250, abs=0.02)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.asc", ASCII[:-4], "cut short"),
        ("a.asc", ASCII.replace("5 6", "5 six"), "not a number"),
        ("a.asc", ASCII.replace("cellsize 0.01\n", ""), "cellsize is missing"),
        ("a.asc", ASCII.replace("ncols 3", "ncols 1e12"), "limits"),
        ("a.tif", "", "not GeoTIFF"),
        ("a.tif", "II*\0 and no more", "damaged"),
        ("a.dt1", "UHL1", "damaged"),
        ("a.zip", "PK", "damaged"),
        ("tile.hgt", "12345678", "its name"),
        ("N10E010.hgt", "1234567", "no whole tile"),
        ("N10E010.hgt", "zzzzzzzz", "only voids"),
    ],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        load_terrain(tmp_path / name)


def test_a_geotiff_cut_short_is_refused(tmp_path):
    path = write_tiff(tmp_path / "a.tif")
    path.write_bytes(path.read_bytes()[:4000])
    with pytest.raises(InputError, match="cut short"):
        load_terrain(path)


def test_gdal_is_not_loaded_for_files_that_do_not_need_it(tmp_path):
    (tmp_path / "a.asc").write_text(ASCII)
    (tmp_path / "N10E010.hgt").write_bytes(RAMP.astype(">i2").tobytes())
    script = (
        "import sys, pathlib; from payload.adapters.formats.terrain.terrain_file import load_terrain;"
        "files = pathlib.Path(sys.argv[1]).iterdir();"
        "print(len([load_terrain(path) for path in files]), 'rasterio' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True) == "2 False\n"


@pytest.mark.parametrize(
    ("name", "lowest", "highest", "voids"),
    [
        ("S36E149.hgt.zip", 9, 1600, 0),
        ("n00_e006_3arc_v2.dt1", -7, 1979, 4072),
        ("Rome-30m-DEM.tif", -6, 238, 0),
        ("colorado_srtmgl3.asc", 2186, 3345, 0),
        ("pre_runout_DEM.asc", 189, 582, 122),
    ],
)
def test_every_real_file_loads_and_agrees_with_gdal(data, name, lowest, highest, voids):
    path = data / "terrain" / name
    terrain = load_terrain(path)
    assert terrain.range_amsl_m == pytest.approx((lowest, highest), abs=0.5)
    assert np.isnan(terrain.heights_amsl_m).sum() == voids
    assert (terrain.grid is None) == name.startswith("pre_runout")
    if terrain.grid:
        with rasterio.open(f"zip://{path}!S36E149.hgt" if name.endswith("zip") else path) as raster:
            row, column = raster.height * 4 // 5, raster.width * 3 // 5
            lon, lat = raster.xy(row, column)
            assert height_at(terrain, lat, lon) == pytest.approx(raster.read(1)[row, column], abs=1e-3)
