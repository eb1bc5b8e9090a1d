import numpy as np
import pytest
import rasterio

from payload.adapters.formats.terrain.terrain_file import load_terrain
from payload.errors import InputError
from payload.settings.terrain import TerrainSettings

HEIGHTS = np.random.default_rng(0).uniform(100, 200, (40, 60)).astype("f4")
DEGREES, UTM = ("EPSG:4326", 9.97, 45.02, 0.001), ("EPSG:32632", 578_000, 4_984_000, 30)
DATE_LINE = ("EPSG:4326", 179.97, -16.8, 0.001)


def write(path, grid, top=0, left=0, rows=40, columns=60, heights=HEIGHTS):
    crs, west, north, step = grid
    west += left * step - (360 if crs == "EPSG:4326" and west + left * step > 179.9999 else 0)
    part = heights[top : top + rows, left : left + columns]
    transform = rasterio.Affine(step, 0, west, 0, -step, north - top * step)
    path.parent.mkdir(exist_ok=True)
    with rasterio.open(path, "w", "GTiff", *part.shape[::-1], 1, crs, transform, "float32") as file:
        file.write(part, 1)
    return path


@pytest.mark.parametrize("overlap", [0, 3])
@pytest.mark.parametrize(
    ("grid", "bounds"),
    [(DEGREES, None), (UTM, None), (DATE_LINE, None), (DEGREES, (44.99, 9.99, 45.005, 10.02))],
)
def test_tiles_give_the_same_terrain_as_one_file(tmp_path, grid, bounds, overlap):
    for name, top, left in (("c.tif", 0, 0), ("a.TIF", 20, 30), ("b.tiff", 0, 30), ("d.tif", 20, 0)):
        write(tmp_path / "tiles" / name, grid, top, left, 20 + overlap, 30 + overlap)
    (tmp_path / "tiles/._a.tif").write_text("left by macOS")
    settings = TerrainSettings(bounds_deg=bounds)
    joined, whole = (load_terrain(p, settings) for p in (tmp_path / "tiles", write(tmp_path / "a.tif", grid)))
    np.testing.assert_allclose(joined.heights_amsl_m, whole.heights_amsl_m, atol=1e-3)
    assert (joined.grid.north_deg, joined.grid.west_deg % 360) == pytest.approx(
        (whole.grid.north_deg, whole.grid.west_deg % 360)
    )


def test_a_missing_tile_is_a_void(tmp_path):
    write(tmp_path / "a.tif", DEGREES, 0, 0, 20, 30)
    write(tmp_path / "b.tif", DEGREES, 20, 30)
    heights = load_terrain(tmp_path).heights_amsl_m
    assert np.isnan(heights[:20, 30:]).all() and (heights[20:, 30:] == HEIGHTS[20:, 30:]).all()


@pytest.mark.parametrize(
    ("grid", "heights", "cause"),
    [
        (UTM, HEIGHTS, "different coordinate systems"),
        ((*DEGREES[:3], 0.002), HEIGHTS, "differ in resolution"),
        (("EPSG:4326", 9.9705, 45.02, 0.001), HEIGHTS, "do not line up"),
        (DEGREES, 0 * HEIGHTS, r"b.tif: it is 1\d\d m from another tile"),
    ],
)
def test_tiles_that_do_not_belong_together_are_refused_by_name(tmp_path, grid, heights, cause):
    write(tmp_path / "a.tif", DEGREES)
    write(tmp_path / "b.tif", grid, heights=heights)
    with pytest.raises(InputError, match=cause):
        load_terrain(tmp_path)
