import math

import numpy as np
import pytest
from scipy.special import expit

from payload.errors import InputError
from payload.estimation.search.detection import DetectionModel
from payload.estimation.search.look import LookModel, coverage
from payload.estimation.search.map import SearchMap, credit
from payload.geometry.area import Alignment, Grid
from payload.geometry.footprint import pixels_per_m2
from payload.geometry.ground import FlatGround
from payload.geometry.rotations import from_rotation_vector
from payload.geometry.terrain import LatLonGrid, Terrain, TerrainGround
from payload.records.frame import Blob
from payload.records.targets import Outcome, Sighting
from tests.estimation.search.fields import (
    LENS,
    LOCAL,
    area_of,
    at,
    degrees,
    settings_for,
    square,
    target,
    view,
)

FLAT = FlatGround(LOCAL.alt_amsl_m)
AREA = area_of(square(300))
ALIGNMENT = Alignment(AREA, LOCAL)
MODEL = DetectionModel(1.0, 0.9, 3.0, 6.0)


def flown(views, **search):
    search_map = SearchMap(settings_for(**search), AREA, LENS)
    for each in views:
        search_map.update(each, FLAT, ALIGNMENT)
    return search_map


def hover(north_m, east_m, start_s=0.0, frames=4, **more):
    return [view(start_s + 0.25 * frame, north_m, east_m, **more) for frame in range(frames)]


def cell_points(grid, look):
    cells = np.stack(np.meshgrid(grid.norths_m, grid.easts_m, indexing="ij"), axis=-1)[look.window]
    return np.dstack([ALIGNMENT.to_local(cells), np.full(cells.shape[:2], -LOCAL.alt_amsl_m)])


def test_the_detection_likelihood_is_the_average_over_pose_errors():
    """Kim's equation 10 by Monte Carlo, with hard edges and the resolution from the footprint module."""
    grid, seen = Grid(AREA, 6.0), view(0, 10, -20, 70, (12, 5, 40), sigma_m=3.0, sigma_deg=2.0)
    look = LookModel(LENS, grid, MODEL).look(seen, FLAT, ALIGNMENT)
    points, rng, in_view = cell_points(grid, look), np.random.default_rng(0), []
    for _ in range(400):
        turn = from_rotation_vector(rng.normal(0, math.radians(2), 3) * (1, 1, 0)) @ seen.pose.ned_from_camera
        sights = points - seen.pose.position_ned_m + rng.normal(0, 3, 3) * (1, 1, 0)
        in_view.append(LENS.contains(LENS.project(sights @ turn)))
    pixels = LENS.project((points - seen.pose.position_ned_m) @ seen.pose.ned_from_camera)
    expected = np.mean(in_view, axis=0) * MODEL.chance(pixels_per_m2(LENS, seen.pose, FLAT, pixels) ** -0.5)
    assert ((expected > 0.1) & (expected < 0.8)).sum() > 40
    assert np.abs(look.chances - expected).max() < 0.13
    assert look.chances.sum() == pytest.approx(expected.sum(), rel=0.04)


def test_the_kernels_match_numpy():
    rng = np.random.default_rng(1)
    north, east = np.indices((12, 14))
    pixels = np.dstack([60.0 * east - 50, 550 - 55.0 * north]) + rng.normal(0, 3, (12, 14, 2))
    in_view, resolution = coverage(pixels, 5.0, 640.0, 480.0, 9.0, 2.0, 0.5)
    steps = [np.gradient(pixels, 5.0, axis=axis)[1:-1, 1:-1] for axis in (0, 1)]
    scale = np.sqrt(np.linalg.det(np.stack(steps, axis=-2)))
    x, y = np.moveaxis(pixels[1:-1, 1:-1] + 0.5, -1, 0)
    edges = (np.array([x, 640 - x, y, 480 - y]) - 0.5 * scale) * math.log(5.289) / np.hypot(9, 2 * scale)
    assert in_view == pytest.approx(expit(edges).prod(axis=0)) and resolution == pytest.approx(1 / scale)

    sides = rng.integers(0, 200, (6, 6, 5), np.uint8)
    chances, expected = rng.uniform(0.1, 1, (3, 4)), sides.copy()
    expected[1:4, 2:6, 3] = np.maximum(sides[1:4, 2:6, 3], np.round(255 * chances))
    combined = credit(sides, chances, 1, 2, np.array([-40.0, 3.0, 16.0]), 0.3)
    ordered = np.sort(expected[1:4, 2:6]) / 255
    assert (sides == expected).all()
    miss = (1 - ordered[..., -1]) * (1 - 0.3 * ordered[..., :-1]).prod(axis=-1)
    assert combined == pytest.approx(255 * (1 - miss), abs=0.501)


def test_a_ridge_hides_the_ground_behind_it():
    post_deg = 1e-4
    grid = LatLonGrid(LOCAL.lat_deg + 50 * post_deg, LOCAL.lon_deg - 50 * post_deg, post_deg, post_deg)
    heights = np.full((101, 101), LOCAL.alt_amsl_m)
    heights[45] += 40  # 55 m north of a camera 60 m up, so its shadow ends at 166 m
    sight = LookModel(LENS, Grid(AREA, 5.0), DetectionModel(4.0, 0.9, 3.0, 6.0))
    looks = [
        sight.look(view(0, 0, 0, 60, (0, 55, 0)), ground, ALIGNMENT)
        for ground in (FLAT, TerrainGround(Terrain(heights, grid), LOCAL))
    ]
    cells = [Grid(AREA, 5.0).cell(ALIGNMENT.to_area(np.array([north_m, 0.0]))) for north_m in (120, 200)]
    assert [looks[0].chance_at(cell) > 0.5 for cell in cells] == [True, True]
    assert looks[1].chance_at(cells[0]) == 0 and looks[1].chance_at(cells[1]) > 0.5


def test_staring_from_one_spot_counts_once_and_another_side_adds_a_little():
    once, often = flown(hover(0, 0, height_m=180)), flown(hover(0, 0, frames=200, height_m=180))
    assert (once.searched == often.searched).all()
    single = MODEL.chance(180 / LENS.focal_px)
    assert at(once.grid, once.searched, 0, 0) / 255 == pytest.approx(single, abs=0.01)
    two_sides = flown(hover(0, 0, height_m=180) + hover(0, 70, 20, height_m=180))
    assert single + 0.02 < at(once.grid, two_sides.searched, 0, 0) / 255 < 1 - (1 - single) ** 2 - 0.1


def test_a_glimpse_too_short_to_confirm_a_target_is_not_a_search():
    assert not flown([*hover(-150, 0, frames=2), *hover(0, 0, 0.5, frames=2)]).searched.any()


@pytest.mark.parametrize("attitude_deg", [(0, 170, 0), (0, 88, 0), (60, 0, 0)])
def test_the_sky_and_the_far_distance_are_not_searched(attitude_deg):
    search_map = flown(hover(0, 0, attitude_deg=attitude_deg))
    assert search_map.searched_share < 0.06 and not at(search_map.grid, search_map.searched, 280, 280)


def test_the_probability_of_detection_is_the_priors_share_that_was_seen():
    last_known = {"last_known_deg": degrees([(100, 50)])[0].tolist(), "last_known_sigma_m": 40}
    search_map = flown(hover(100, 50), **last_known)
    snapshot, half_m = search_map.snapshot(), 80 * np.array([240, 320]) / LENS.focal_px - 0.5
    in_bell = math.prod(math.erf(side_m / 40 / math.sqrt(2)) for side_m in half_m)
    in_frame = 0.9 * in_bell + 0.1 * 4 * half_m.prod() / 600**2
    assert search_map.detection_probability == pytest.approx(0.894 * in_frame, abs=0.01)
    assert search_map.detection_probability == pytest.approx((snapshot.prior * snapshot.detection).sum())
    bayes = snapshot.prior * (1 - snapshot.detection) / (1 - search_map.detection_probability)
    assert snapshot.posterior([]) == pytest.approx(bayes, rel=1e-4)
    with pytest.raises(InputError, match="latitude first"):
        flown([], last_known_deg=(14.9, -35.4))


def test_a_sighting_raises_its_place_until_misses_or_a_verdict_explain_it():
    place = degrees([(20, 10)])[0].tolist()
    blob = Blob("red", 0, 0, 9, 3, 3)
    glimpse = Sighting(0, 0, blob, Outcome.STARTED, *place, 584, ((25, 0), (0, 9)), 1, target_id=100_001)
    search_map = flown([view(0, 0, 0, seen=[glimpse])])
    posterior = search_map.snapshot().posterior([])
    assert at(search_map.grid, posterior, 20, 10) == posterior.max() > 100 * np.median(posterior)
    assert at(search_map.grid, posterior, 30, 10) > 5 * at(search_map.grid, posterior, 20, 20)

    assert not flown([view(0, 0, 0, seen=[glimpse]), *hover(0, 0, 0.25, frames=24)]).clues.open
    search_map.clues.settle(target(1, 22, 10))
    snapshot = search_map.snapshot()
    assert snapshot.posterior([target(1, 22, 10)]).max() > 0.2
    assert snapshot.posterior([target(1, 22, 10, accepted=False)]).max() < 1e-4


def test_a_detection_curve_is_recovered_from_its_hits_and_misses():
    rng = np.random.default_rng(2)
    resolutions = rng.uniform(0.05, 0.6, 4000)
    fitted = DetectionModel.fit(1.0, resolutions, rng.random(4000) < MODEL.chance(resolutions))
    assert (fitted.best, fitted.half_px, fitted.steepness) == pytest.approx((0.9, 3.0, 6.0), rel=0.1)
    assert DetectionModel.from_settings(settings_for(**fitted.as_settings()).search) == fitted
    assert MODEL.chance(MODEL.coarsest_m_per_px(0.25)) == pytest.approx(0.9 * 0.25)
    with pytest.raises(InputError, match="hits and misses"):
        DetectionModel.fit(1.0, resolutions, np.ones(4000))
