import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from payload.estimation.survey.cameras import Cameras
from payload.estimation.survey.flight import adjust
from payload.estimation.survey.least_squares import NormalEquations
from payload.estimation.survey.lenses import OPTICS, Lenses, LensPrior
from payload.estimation.survey.relocation import relocate
from payload.estimation.survey.ties import NO_TIES, Matcher, Ties
from payload.geometry.lens import Lens
from payload.geometry.rotations import from_euler
from payload.records.frame import Blob
from payload.records.targets import Outcome, Sighting, Target
from payload.studies.experiments.adjustment import STANDARD
from payload.studies.support.known_survey import HEIGHT_M, Errors, KnownSurvey, lat_lon
from payload.vision.ground_features import Features

CHI2_999 = 13.8


def flown(seed=1, **errors):
    known = KnownSurvey(replace(STANDARD, **errors), seed)
    shots, surface = known.logged()
    return known, adjust(shots, known.ties(), surface, known.settings)


def miss(known, flight, point):
    """In metres, and squared in standard deviations."""
    location = flight.locate(known.sightings(point))
    error_m = location.point_ned_m[:2] - flight.local.to_ne(*lat_lon(point))
    return math.hypot(*error_m), error_m @ np.linalg.solve(location.covariance_ne_m2, error_m)


@pytest.fixture(scope="module")
def lanes():
    return flown(
        lanes=2, wander=0.1, focal_share=0.04, k1=-0.1, hills_m=6.0, tree_share=0.2, wrong_share=0.15
    )


def test_two_lanes_give_back_the_mount_delays_and_distortion_despite_trees_and_wrong_matches(lanes):
    known, flight = lanes
    assert np.degrees(flight.biases.mount_rad) == pytest.approx(STANDARD.mount_deg, abs=0.6)
    assert flight.biases.position_delay_s == pytest.approx(0.3, abs=0.03)
    assert flight.biases.camera_delay_s == pytest.approx(0.1, abs=0.03)
    assert flight.solution.cameras.optics[0, 1] == pytest.approx(-0.1, abs=0.03)
    assert max(miss(known, flight, point)[0] for point in known.on_ground(5, 10.0)) < 1.0


def test_the_gps_bias_stays_in_the_ellipse(lanes):
    known, flight = lanes
    covariance = flight.locate(known.sightings(known.on_ground(1, 0.0)[0])).covariance_ne_m2
    assert np.linalg.eigvalsh(covariance).min() >= 0.75**2


def test_a_receiver_that_wanders_more_than_it_states_widens_the_ellipse():
    _, flight = flown(lanes=2, wander=3.0)
    assert flight.solution.lasting_bias_m > 0.8  # the whole of its stated error


def test_pixels_go_to_the_ground_and_back(lanes):
    _, flight = lanes
    pixels = np.array([[5.0, 5.0], [360, 270], [700, 500]])
    projected = flight.project(7, pixels)
    assert flight.pixels_of(7, projected.points_ned_m) == pytest.approx(pixels, abs=0.1)
    assert np.isnan(flight.pixels_of(7, projected.points_ned_m + np.array([500, 0, 0]))).all()
    assert projected.metres_per_px == pytest.approx(80 / 620, rel=0.3)
    relative, whole = (
        np.trace(each[1]) for each in (projected.covariance_ne_m2, projected.whole_covariance_ne_m2)
    )
    assert relative < whole / 4


def test_one_photos_ellipse_is_the_same_by_either_route(lanes):
    """A longer lens and lower ground move a corner's point opposite ways, so their errors must cancel."""
    _, flight = lanes
    projected = flight.project(7, [[30.0, 30.0]]).whole_covariance_ne_m2[0]
    located = flight.locate([(7, Blob("red", 30.0, 30.0, 1, 1, 1))]).covariance_ne_m2
    assert np.trace(projected) == pytest.approx(np.trace(located), rel=0.15)


def test_a_level_survey_from_a_gimbal_does_not_trade_its_lens_for_height():
    known = KnownSurvey(Errors(lanes=4, sway=0.0, shake_deg=0.0, gps_scatter_m=0.8, wander=0.3), 1)
    shots, surface = known.logged()
    flight = adjust(shots, known.ties(), surface, known.settings)
    point = known.on_ground(1, 0.0)[0]
    assert flight.locate(known.sightings(point)).point_ned_m[2] == pytest.approx(point[2], abs=1.0)
    assert miss(known, flight, point)[0] < 1.0
    assert flight.biases.height_sigma_m > 1.0  # which it still does not claim to know


def test_one_pass_does_not_claim_to_tell_roll_from_a_cross_slope_unless_it_is_mapped():
    for is_mapped, least_deg, most_deg in ((False, 1.0, 2.0), (True, 0.0, 0.7)):
        known, flight = flown(cross_slope=0.2, is_mapped=is_mapped)
        assert least_deg < math.degrees(flight.biases.mount_sigma_rad[0]) < most_deg
        assert flight.biases.position_delay_sigma_s > 0.08
        assert miss(known, flight, known.on_ground(1, 10.0)[0])[1] < CHI2_999


def test_a_reversed_heading_and_a_wrong_height_are_found():
    known, flight = flown(lanes=2, heading_deg=170.0, height_m=30.0, wander=0.1)
    assert math.degrees(flight.biases.heading_rad) == pytest.approx(170, abs=3)
    assert miss(known, flight, known.on_ground(1, 10.0)[0])[0] < 1.0


def test_matches_that_fit_no_ground_leave_the_logged_poses():
    known = KnownSurvey(STANDARD, 2)
    (shots, surface), ties = known.logged(), known.ties()
    moving = Ties(
        ties.features, ties.sequences, ties.pixels + np.random.default_rng(0).normal(0, 15, ties.pixels.shape)
    )
    flight, logged = (adjust(shots, each, surface, known.settings) for each in (moving, NO_TIES))
    assert not flight.tied
    assert np.array_equal(flight.camera(3).ned_from_camera, logged.camera(3).ned_from_camera)
    assert miss(known, flight, known.on_ground(1, 10.0)[0])[1] < CHI2_999


def test_frames_over_water_keep_their_logged_pose_and_the_rest_are_adjusted():
    known = KnownSurvey(STANDARD, 3)
    (shots, surface), ties = known.logged(), known.ties()
    flight = adjust(shots, ties.only(ties.sequences < 9), surface, known.settings)
    assert flight.tied == set(range(9))
    over_land, over_water = (np.trace(flight.project(n, [[360, 270]]).covariance_ne_m2[0]) for n in (4, 13))
    assert over_water > 10 * over_land


def test_ground_that_repeats_is_not_matched_a_period_away():
    known, random = KnownSurvey(Errors(lanes=2), 1), np.random.default_rng(0)
    (shots, _), period_m = known.logged(), 80.0  # the wrong overlap of two lanes is then the wider one
    tile = random.uniform((-50, 0, -400), (290, period_m, -400), (3000, 3))
    views = known.views(np.vstack([tile + np.array([0, period_m * n, 0]) for n in (-1, 0, 1)]))
    looks = (255 * random.random((len(tile), 128)) ** 4).astype(np.uint8)

    def features(sequence):
        seen = views.sequences == sequence
        return Features(views.pixels[seen], looks[views.features[seen] % len(tile)])

    matcher = Matcher(shots, np.full(len(shots), HEIGHT_M), features)
    point_at = dict(zip(map(tuple, views.pixels), views.features, strict=True))
    for first in range(3, 12):
        here, there = ([point_at[tuple(p)] for p in pixels] for pixels in matcher.match(first, 30 - first))
        assert len(here) > 50 and here == there


def test_targets_are_moved_merged_or_left_as_their_sightings_show(lanes):
    known, flight = lanes
    still, unseen = np.array([120.0, 20.0, 0.0]), (0.0, 0.0)
    still[2] = -known.ground_amsl_m(120.0, 20.0)
    first = [view for view in known.sightings(still) if view[0] < 15]
    second = [view for view in known.sightings(still) if view[0] >= 15]
    walker = [
        v for n in range(15) for v in known.sightings(still + np.array([0, 2.0 * n - 30, 0])) if v[0] == n
    ]
    targets, sightings = [], []
    for number, (views, moving) in enumerate(
        ((first, True), (second, False), (walker, True), (first[:1], False), (walker, False)), 1
    ):
        times_s = [flight.exposed_s(sequence) for sequence, _ in views]
        covariance = ((9.0, 0.0), (0.0, 9.0))
        targets.append(
            Target(number, "red", True, 20, *unseen, 0, (1, 1), covariance, times_s[0], times_s[-1], moving)
        )
        sightings += [
            Sighting(n, flight.exposed_s(n), blob, Outcome.FUSED, target_id=number) for n, blob in views
        ]
    moved = relocate(flight, targets, sightings)
    both, *others = moved.targets
    assert (both.id, both.aliases, both.moving, both.sightings) == (1, (2,), False, 40)
    assert (
        math.dist(flight.local.to_ne(both.lat_deg, both.lon_deg), flight.local.to_ne(*lat_lon(still))) < 0.6
    )
    assert others == targets[2:] and moved.unmoved == targets[3:]


def test_the_cameras_derivatives_match_differences():
    random, rows = np.random.default_rng(0), np.zeros(6, int)
    lenses = Lenses([LensPrior(Lens.ideal(640, 480, 1.2), (), False)])
    pose = np.zeros((1, 3)), from_euler(0.2, -0.1, 1.0)[None]
    cameras = Cameras(
        lenses, *pose, np.full((1, 6), 0.1), np.array([0.01]), random.normal(0, 0.02, (1, OPTICS))
    )
    pixels = random.uniform(0, 480, (6, 2))
    origins, rays = cameras.rays(rows, pixels)
    points = origins + 50 * rays
    imaged = cameras.image(rows, points, pixels)
    assert imaged.coordinates == pytest.approx(lenses.coordinates(rows, pixels), abs=1e-4)
    assert np.array_equal(cameras.coordinates(rows, points, pixels), imaged.coordinates)
    for column, step in enumerate(1e-6 * np.eye(6 + OPTICS)):
        moved = cameras.moved(step[None, :6], step[None, 6:]).image(rows, points, pixels)
        expected = np.concatenate([imaged.by_pose, imaged.by_optics], axis=2)[:, :, column]
        assert (moved.coordinates - imaged.coordinates) / 1e-6 == pytest.approx(expected, rel=0.02, abs=1e-3)


def test_a_step_with_held_unknowns_is_the_solution_without_their_columns():
    random = np.random.default_rng(0)
    design, residuals, free = random.normal(size=(20, 6)), random.normal(size=20), [0, 2, 3, 5]
    step = NormalEquations(csr_array(design.T @ design)).step(design.T @ residuals, held=[1, 4])
    assert step[free] == pytest.approx(np.linalg.lstsq(design[:, free], -residuals, rcond=None)[0])
    assert step[[1, 4]] == pytest.approx(0)


def test_the_draws_have_the_inverse_of_the_information_as_their_covariance():
    random = np.random.default_rng(0)
    design = random.normal(size=(30, 12)) * (random.random((30, 12)) < 0.2) * np.logspace(-2, 2, 12)
    information = design.T @ design + np.diag(np.logspace(-4, 4, 12))
    draws = NormalEquations(csr_array(information)).draws(20_000, random)
    assert np.cov(np.linalg.cholesky(information).T @ draws) == pytest.approx(np.eye(12), abs=0.04)
