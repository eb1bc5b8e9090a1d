import math

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from payload.errors import InputError
from payload.geometry.ground import MAX_RANGE_M, FlatGround
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import LatLonGrid, Terrain, TerrainGround

STEP_M = 30.0
HERE = LocalFrame(-35.0, 149.0, 100.0)
PLACES = [
    HERE,
    LocalFrame(0, 0),
    LocalFrame(-16.8, 179.999),
    LocalFrame(64, -179.99, 2000),
    LocalFrame(85, 20),
]


def terrain_about(local, heights, step_m=STEP_M):
    """Posts about `step_m` apart with the middle one on the origin, in longitudes from 0 to 360."""
    lat_step = step_m / 111_000
    lon_step = lat_step / math.cos(math.radians(local.lat_deg))
    rows, columns = heights.shape
    north, west = local.lat_deg + rows // 2 * lat_step, (local.lon_deg - columns // 2 * lon_step) % 360
    return Terrain(heights.astype(np.float32), LatLonGrid(north, west, lat_step, lon_step))


def twin_height(terrain, local, north, east):
    lat, lon = local.to_lat_lon(north, east)
    grid = terrain.grid
    where = [(grid.north_deg - lat) / grid.lat_step_deg, (lon - grid.west_deg) % 360 / grid.lon_step_deg]
    return map_coordinates(terrain.heights_amsl_m.astype(float), where, order=1, cval=np.nan)


def twin_first_hit(terrain, local, origin, ray):
    points = origin + np.outer(np.arange(0, 1500, 0.1), ray / np.linalg.norm(ray))
    under = -points[:, 2] <= twin_height(terrain, local, points[:, 0], points[:, 1])
    return points[np.argmax(under)] if under.any() else np.full(3, np.nan)


def level_with(change):
    heights = np.full((41, 41), 100.0)
    for where, height in change:
        heights[where] = height
    return TerrainGround(terrain_about(HERE, heights), HERE)


@pytest.mark.parametrize("local", PLACES)
def test_heights_match_scipy_tens_of_kilometres_out(local):
    rng = np.random.default_rng(0)
    terrain = terrain_about(local, rng.uniform(0, 300, (301, 301)), step_m=300)
    north, east = rng.uniform(-50_000, 50_000, (2, 500))
    ground, expected = TerrainGround(terrain, local), twin_height(terrain, local, north, east)
    assert 0 < np.isnan(expected).sum() < 250
    np.testing.assert_allclose(ground.height_amsl_m(north, east), expected, atol=0.01)
    assert ground.height_amsl_m(0, 0) == pytest.approx(terrain.heights_amsl_m[150, 150], abs=1e-3)


@pytest.mark.parametrize("local", PLACES)
def test_first_hit_matches_a_fine_march_over_rough_ground(local):
    rng = np.random.default_rng(1)
    heights = rng.uniform(0, 60, (61, 61))
    heights[29:32, 29:32] = 0
    terrain = terrain_about(local, heights)
    rays = np.vstack(
        [rng.uniform((-1, -1, -0.2), (1, 1, 0.5), (20, 3)), [(0, 0, 2), (1, 0, 0), (0, -1, 0.1)]]
    )
    for origin in np.array([(0, 0, -40.0), (35, -12, -90.0)]):
        expected = [twin_first_hit(terrain, local, origin, ray) for ray in rays]
        np.testing.assert_allclose(TerrainGround(terrain, local).intersect(origin, rays), expected, atol=0.15)


def test_long_rays_far_from_the_origin_end_on_the_surface():
    local, rng = PLACES[3], np.random.default_rng(2)
    terrain = terrain_about(local, rng.uniform(0, 300, (501, 501)), step_m=300)
    rays = rng.uniform((-1, -1, 0.1), (1, 1, 0.2), (200, 3))
    hits = TerrainGround(terrain, local).intersect((40_000, -30_000, -1500), rays)
    assert np.isfinite(hits).all()
    np.testing.assert_allclose(-hits[:, 2], twin_height(terrain, local, hits[:, 0], hits[:, 1]), atol=0.03)


def test_a_ridge_one_post_wide_hides_the_ground_behind_it():
    ground = level_with([(np.s_[15, :], 160.0)])  # 150 m north
    blocked, over, up = ground.intersect((0, 0, -200), [(300, 0, 81), (300, 0, 79), (300, 0, -1)])
    assert blocked[0] == pytest.approx(150, abs=1)
    assert over[0] == pytest.approx(300 * 100 / 79, abs=0.01)
    assert np.isnan(up).all()


def test_a_ray_above_the_horizon_meets_a_mountain():
    hit = level_with([(np.s_[:10, :], 500.0)]).intersect((0, 0, -150), (1, 0, -0.2))
    assert 300 < hit[0] < 331


def test_a_void_gives_no_hit_but_can_be_overflown():
    ground = level_with([(np.s_[15, :], np.nan), (np.s_[40, 0], 400.0)])
    inside, beyond = ground.intersect((0, 0, -200), [(150, 0, 100), (300, 0, 100)])
    assert np.isnan(inside).all()
    assert np.isnan(ground.height_amsl_m(150.0, 0.0))
    np.testing.assert_allclose(beyond, (300, 0, -100), atol=1e-6)


def test_a_ray_that_leaves_a_void_below_its_near_rim_is_not_trusted():
    ground = level_with([(np.s_[15, :], np.nan), (np.s_[16, :], 150.0), (np.s_[40, 0], 400.0)])
    assert np.isnan(ground.intersect((0, 0, -200), (300, 0, 100))).all()


def test_rays_may_enter_the_grid_but_find_nothing_after_leaving_it():
    ground = level_with([(np.s_[0, 0], 400.0), (np.s_[40, 40], 0.0)])
    entering, short, past = ground.intersect((-1000, 0, -200), [(900, 0, 100), (300, 0, 100), (2000, 0, 100)])
    np.testing.assert_allclose(entering, (-100, 0, -100), atol=1e-6)
    assert np.isnan([short, past]).all()


@pytest.mark.parametrize("lon_deg", [0.0, -0.2, 179.9, -179.9])
def test_a_grid_round_the_whole_earth_has_no_seam(lon_deg):
    heights = np.tile(np.cos(np.radians(np.arange(360))) * 1000, (3, 1))
    ground = TerrainGround(Terrain(heights, LatLonGrid(1, 0, 1, 1)), LocalFrame(0, lon_deg))
    hits = ground.intersect((0, 0, -2000), [(0, 1, 0.5), (0, -1, 0.5)])
    np.testing.assert_allclose(-hits[:, 2], 1000 * math.cos(math.radians(lon_deg)), atol=0.1)


def test_slope_of_a_plane():
    rows, columns = np.mgrid[:41, :41]
    ground = TerrainGround(terrain_about(HERE, 500 - 3.0 * rows + 6.0 * columns), HERE)
    np.testing.assert_allclose(ground.slope(10.0, 20.0), (0.1, 0.2), rtol=0.01)


def test_terrain_without_a_projection_cannot_be_flown_over():
    with pytest.raises(InputError, match=r"terrain\.crs"):
        TerrainGround(Terrain(np.zeros((2, 2)), None), HERE)


@pytest.fixture(params=["flat", "terrain"])
def level(request):
    if request.param == "flat":
        return FlatGround(100.0)
    return TerrainGround(terrain_about(HERE, np.full((201, 201), 100.0), step_m=300), HERE)


def test_level_ground_matches_the_closed_form(level):
    hits = level.intersect((5, 6, -180), [(0, 0, 1), (3, -4, 2)])
    np.testing.assert_allclose(hits, [(5, 6, -100), (125, -154, -100)], atol=1e-6)
    assert level.intersect((0, 0, -180), np.empty((0, 3))).shape == (0, 3)
    np.testing.assert_allclose(level.height_amsl_m(np.zeros((2, 3)), 1.0), np.full((2, 3), 100))
    np.testing.assert_allclose(level.slope(np.zeros(2), np.zeros(2)), np.zeros((2, 2)), atol=1e-9)


def test_level_ground_ends_at_the_range_limit(level):
    near, far = level.intersect((0, 0, -200), [(0.99 * MAX_RANGE_M, 0, 100), (1.01 * MAX_RANGE_M, 0, 100)])
    assert near[0] == pytest.approx(0.99 * MAX_RANGE_M)
    assert np.isnan(far).all()


def test_hopeless_rays_and_origins_meet_nothing(level):
    assert np.isnan(level.intersect((0, 0, -180), [(1, 0, 0), (0, 0, -1), (0, 0, 0), (math.nan, 0, 1)])).all()
    for origin in [(0, 0, -99.95), (0, 0, -50), (0, 0, math.nan)]:
        assert np.isnan(level.intersect(origin, [(0, 0, 1), (0, 0, -1), (1, 0, 0)])).all()
    assert np.isnan(level.height_amsl_m(math.nan, 0.0))
