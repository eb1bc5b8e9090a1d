"""Verdicts on pairs from the tests' own ray caster, judged by the boxes that were put there."""

import math

import numpy as np
import pytest

from payload.settings.landing import LandingSettings
from payload.vision.landing import SiteState, Verdict, assess_cloud, assess_site, check_site, grid, surface
from payload.vision.stereo import StereoRanger
from tests.vision.stereo_scenes import RIG, World, echo, lattice, looking, texture

LIMITS = LandingSettings()
DOWN = looking(0, (4, -3, 25))
FIELD = lattice(1.3, 0.5, 0.4, clearing=(1.0, 1.5, 1.8))


def assess(world, height_m=12, turn=DOWN, limits=LIMITS, **camera):
    return assess_site(StereoRanger(RIG).measure(world.frame(height_m, turn, **camera)), turn, limits)


@pytest.fixture(scope="module")
def field_map():
    return StereoRanger(RIG).measure(World(FIELD).frame(12, DOWN))


def test_the_clearing_is_found_and_its_pixel_shows_it(field_map):
    found = assess_site(field_map, DOWN, LIMITS)
    assert found.verdict is Verdict.SAFE
    assert World(FIELD).tallest_m(*found.offset_ned_m[:2]) == 0
    assert found.offset_ned_m[2] == pytest.approx(12, abs=0.02)
    assert 0 < found.smallest_hazard_m < LIMITS.max_roughness_m
    seen = World().cast(RIG.left, np.array([0, 0, -12]), DOWN)[round(found.pixel[1]), round(found.pixel[0])]
    assert math.dist(seen[:2], found.offset_ned_m[:2]) < 0.03


def test_the_surface_is_the_range_maps_points_steadied_sideways(field_map):
    north, east, down = field_map.points_m(DOWN)
    steadying, found = field_map.disparity_px / field_map.steady_px, surface.from_range_map(field_map, DOWN)
    expected = np.reshape([north * steadying, east * steadying, down], (3, -1))
    assert np.allclose(found.points_ned_m, expected, atol=1e-4, equal_nan=True)
    sigma_m = down * field_map.sigma_px / field_map.disparity_px
    assert np.allclose(found.sigma_m, sigma_m.ravel(), rtol=1e-4, equal_nan=True)


def test_stereo_needs_no_kernel_that_the_warm_up_on_a_cloud_leaves_out(field_map):
    assess_cloud(np.random.default_rng(0).normal((0, 0, 10), (1, 1, 0), (2000, 3)), 0.01, LIMITS)
    surface.warm_up()
    assess_site(field_map, DOWN, LIMITS)
    assert len(grid._add_points.signatures) == len(grid._average.signatures) == 1
    assert len(surface._points.signatures) == 1


def test_a_given_site_is_clear_hazardous_or_not_measured(field_map):
    found = assess_site(field_map, DOWN, LIMITS)
    assert found.check(*found.offset_ned_m[:2]).verdict is Verdict.SAFE
    assert found.check(-1.5, -2).state is SiteState.HAZARDOUS
    for north_m in (40, 1e300, math.nan):
        assert found.check(north_m, 0).state is SiteState.NOT_MEASURED


def test_one_site_alone_is_judged_as_in_the_whole_map(field_map):
    whole = assess_site(field_map, DOWN, LIMITS)
    for site in (whole.offset_ned_m[:2], (-1.5, -2), (40, 0)):
        alone, expected = check_site(field_map, DOWN, LIMITS, site), whole.check(*site)
        assert (alone.state, alone.verdict) == (expected.state, expected.verdict)


def test_a_preferred_point_is_kept_only_while_it_is_clear(field_map):
    north_m, east_m, _ = assess_site(field_map, DOWN, LIMITS).offset_ned_m
    nearby = (north_m + 0.123, east_m)
    assert assess_site(field_map, DOWN, LIMITS, nearby).offset_ned_m[:2] == nearby
    moved = assess_site(field_map, DOWN, LIMITS, (-3.0, east_m))
    assert moved.verdict is Verdict.SAFE
    assert World(FIELD).tallest_m(*moved.offset_ned_m[:2]) == 0
    assert assess_site(field_map, DOWN, LIMITS, nearby, avoid_ne_m=[nearby]).verdict is Verdict.NONE


def test_on_open_ground_the_site_stays_near_a_preferred_point():
    range_map = StereoRanger(RIG).measure(World([(-2, 3, 0.5, 0.5)]).frame(12, DOWN))
    found = assess_site(range_map, DOWN, LIMITS, preferred_ne_m=(-2, 3))
    assert 1.75 < math.dist(found.offset_ned_m[:2], (-2, 3)) < 4


def test_the_limits_are_the_settings(field_map):
    assert assess_site(field_map, DOWN, LandingSettings(clear_diameter_m=6)).verdict is Verdict.NONE
    stones = StereoRanger(RIG).measure(World(lattice(2.0, 0.5, 0.2)).frame(12, DOWN), echo_m=echo(11.8, DOWN))
    assert assess_site(stones, DOWN, LandingSettings(max_roughness_m=0.4)).verdict is Verdict.SAFE


def test_tilted_cameras_with_unequal_exposure_and_coarse_texture():
    world = World(lattice(1.3, 0.5, 0.3, 13, (6, 1, 2)), pattern=texture(1, 2.0))
    found = assess(world, turn=looking(30, (-5, 2, 10)), gain=0.7, gamma=1.2)
    assert found.verdict is Verdict.SAFE
    assert world.tallest_m(*found.offset_ned_m[:2]) == 0


@pytest.mark.parametrize(
    ("width_m", "box_m", "grey", "height_m"),
    [
        (0.3, 0.155, None, 12),
        (0.3, 0.155, None, 17),
        (0.3, 0.16, 120, 12),
        (0.08, 1.0, None, 12),
        (0.15, 0.3, None, 15),
    ],
    ids=["just over", "just over, higher", "just over and blank", "posts", "narrow"],
)
def test_small_boxes_never_get_safe(width_m, box_m, grey, height_m):
    world = World(lattice(2.0, width_m, box_m, 12), box_grey=grey)
    assert assess(world, height_m).verdict is not Verdict.SAFE


def test_stones_well_under_the_limit_are_allowed():
    assert assess(World(lattice(2.0, 0.4, 0.06))).verdict is Verdict.SAFE


def test_from_high_up_a_site_is_provisional_and_says_what_it_could_miss():
    found = assess(World(lattice(2.0, 0.3, 0.16, 20), texel_m=0.05), 30)
    assert found.verdict is Verdict.PROVISIONAL
    assert 0.16 < found.smallest_hazard_m < 1


@pytest.mark.parametrize(
    ("slope_deg", "verdict"), [(13.5, Verdict.SAFE), (15.2, Verdict.NONE), (25, Verdict.NONE)]
)
def test_slope_is_measured_against_gravity(slope_deg, verdict):
    found = assess(World(slope_deg=slope_deg), turn=looking(0, (10, -12, 120)))
    assert found.verdict is verdict
    assert "slopes by" in found.reason
    assert np.nanmedian(found.maps.slope_deg) == pytest.approx(slope_deg, abs=0.5)


@pytest.mark.parametrize("radius_m", [0.3, 2.0])
def test_blank_ground_is_not_measured(radius_m):
    world = World(lattice(1.3, 0.5, 0.4, clearing=(0.1, 0.1, 1.8)), blank=(0.1, 0.1, radius_m))
    found = assess(world)
    assert found.verdict is Verdict.NONE
    assert found.check(0.1, 0.1).state is SiteState.NOT_MEASURED


def test_the_ground_behind_an_obstacle_is_not_measured():
    found = assess(World([(5, 0, 4, 3)]), turn=looking(30))
    behind = found.check(8.9, 0.5)
    assert behind.verdict is Verdict.NONE
    assert behind.measured_share < 0.5


def test_too_low_to_see_the_whole_footprint_is_no_hazard():
    check = assess(World(texel_m=0.01), 3).check(0, 0)
    assert check.state is SiteState.NOT_MEASURED
    assert 0.4 < check.measured_share < 1
    assert check.down_m == pytest.approx(3, abs=0.02)


def test_a_camera_that_looks_up_finds_nothing(field_map):
    assert assess_site(field_map, looking(180), LIMITS).verdict is Verdict.NONE
