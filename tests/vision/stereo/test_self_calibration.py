"""A rig that is off its calibration, seen through the tests' own ray caster."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from payload.geometry.lens import Lens, StereoRig
from payload.geometry.rotations import from_rotation_vector
from payload.records.frame import Frame
from payload.settings.camera import CameraSettings
from payload.settings.landing import LandingSettings
from payload.settings.stereo import StereoSettings
from payload.studies.support.stereo_pairs import middlebury_pairs
from payload.vision.landing import Verdict, assess_site
from payload.vision.stereo import RangeRefusal, StereoRanger, echo_in_camera_m, rows
from tests.vision.stereo_scenes import RIG, World, echo, flexed, lattice, looking, texture

DOWN, TILTED = looking(0, (3, -4, 70)), looking(30)
LIMITS = LandingSettings()


def shifted(toe_in_deg):
    """The right lens has slid sideways. That reads as toe-in, and leaves no trace in the pair."""
    return replace(RIG, right=replace(RIG.right, cx=RIG.right.cx + RIG.right.fx * math.radians(toe_in_deg)))


def error_and_sigma(range_map, height_m, turn):
    """Of the range to level ground at the image's centre, as shares of it."""
    found = range_map.range_at(*RIG.left.centre_px)
    return found.range_m * turn[2, 2] / height_m - 1, found.sigma_m / found.range_m


@pytest.fixture(scope="module")
def shifted_at_30_m():
    return World(texel_m=0.05).frame(30, DOWN, shifted(0.45))


@pytest.fixture(scope="module")
def straight_at_12_m():
    return World().frame(12, DOWN)


@pytest.mark.parametrize("angles_deg", [(0.5, 0.5, 0.5), (-0.5, -0.5, 0.1), (0, 0, -0.5), (-1.8, 0.9, 1.8)])
def test_the_pair_gives_the_rotation(angles_deg):
    range_map = StereoRanger(RIG).measure(World(texel_m=0.05).frame(30, DOWN, flexed(*angles_deg)))
    assert range_map.alignment.angles_deg == pytest.approx(angles_deg, abs=0.02)
    assert range_map.measured.mean() > 0.85
    assert abs(error_and_sigma(range_map, 30, DOWN)[0]) < 0.01
    assert not range_map.alignment.toe_in_measured


@given(st.tuples(*[st.floats(-0.03, 0.03)] * 3), st.integers(0, 99))
def test_rows_are_fitted_despite_a_quarter_of_false_matches(rotation_rad, seed):
    rng, lens = np.random.default_rng(seed), RIG.left
    left_px = rng.uniform((100, 0), (640, 480), (200, 2))
    points_m = lens.unproject(left_px) * rng.uniform(8, 30, (200, 1))
    right_px = lens.project((points_m - (1, 0, 0)) @ from_rotation_vector(rotation_rad).T)
    right_px += rng.normal(0, 0.05, (200, 2)) + rng.uniform(-8, 8, (200, 2)) * (np.arange(200) < 50)[:, None]
    fit = rows.fit_rows(left_px, right_px, lens, np.zeros(4))
    assert (np.abs(fit.state - (*rotation_rad, 0)) < 4 * np.sqrt(np.diag(fit.covariance))).all()
    assert fit.state[:3] == pytest.approx(rotation_rad, abs=1e-3)


def test_a_real_pair_is_realigned(data):
    cones = next(sample for sample in middlebury_pairs(data) if sample.name == "cones")
    rig = StereoRig.rectified(Lens.ideal(450, 375, 0.8), 0.2)
    turn = cv2.getRotationMatrix2D(rig.left.centre_px, -0.5, 1)
    turn[1, 2] += 3
    shares = []
    for right in (cones.right, cv2.warpAffine(cones.right, turn, (450, 375), flags=cv2.INTER_LANCZOS4)):
        ranger = StereoRanger(rig, StereoSettings(pyramid_level=0))
        found = ranger.measure(Frame(0, 0.0, cones.left, right=right, right_exposed_s=0.0))
        shares.append(
            np.mean((found.measured & (np.abs(found.disparity_px - cones.truth_px) < 2))[cones.scored])
        )
    assert found.alignment.twist_deg == pytest.approx(0.5, abs=0.05)
    assert found.alignment.pitch_deg == pytest.approx(-math.degrees(3 / rig.left.fy), abs=0.03)
    assert shares[1] > 0.95 * shares[0] > 0.6


def test_toe_in_that_nothing_measures_shows_in_the_uncertainty(shifted_at_30_m):
    found = StereoRanger(RIG).measure(shifted_at_30_m).range_at(*RIG.left.centre_px)
    assert 5 < found.range_m - 30 / DOWN[2, 2] < 3 * found.sigma_m
    assert found.noise_m < 0.3


def test_a_rangefinder_measures_it_and_the_next_pair_inherits_that(shifted_at_30_m):
    ranger = StereoRanger(RIG)
    for echo_m in (echo(30, DOWN), None):
        range_map = ranger.measure(shifted_at_30_m, echo_m=echo_m)
        assert abs(error_and_sigma(range_map, 30, DOWN)[0]) < 0.01
        assert range_map.alignment.toe_in_measured


def test_a_descent_measures_it(shifted_at_30_m):
    ranger = StereoRanger(RIG)
    ranger.measure(shifted_at_30_m, DOWN, position_ned_m=np.array([0, 0, -30.0]))
    lower = replace(World(texel_m=0.05).frame(18, DOWN, shifted(0.45)), exposed_s=10.0, right_exposed_s=10.0)
    range_map = ranger.measure(lower, DOWN, position_ned_m=np.array([0.5, 0, -18.2]))  # a little off
    assert range_map.alignment.toe_in_measured
    error, sigma = error_and_sigma(range_map, 18, DOWN)
    assert abs(error) < min(2 * sigma, 0.05)  # it was 16%


def test_a_hover_measures_nothing(straight_at_12_m):
    ranger = StereoRanger(RIG)
    for down_m in (-12, -12.4, -13.1):  # the barometer wanders
        range_map = ranger.measure(straight_at_12_m, DOWN, position_ned_m=np.array([0, 0, down_m]))
    assert not range_map.alignment.toe_in_measured


@pytest.mark.parametrize("turn", [DOWN, TILTED], ids=["in view", "out of view"])
def test_an_echo_from_the_top_of_a_box_is_not_taken_for_toe_in(turn):
    frame = World(lattice(1.6, 0.6, 0.8, 12.8)).frame(12, turn, flexed(0.3, -0.4, 0.2))
    range_map = StereoRanger(RIG).measure(frame, echo_m=np.array([0, 0, 11.2]) @ turn)
    assert np.nanpercentile(range_map.points_m(turn)[2][range_map.measured], 70) == pytest.approx(
        12, rel=0.01
    )


@pytest.mark.parametrize("scale", [0.92, 1.08])
def test_a_rangefinder_that_is_a_little_wrong_widens_the_uncertainty(straight_at_12_m, scale):
    ranger = StereoRanger(RIG)
    for _ in range(3):
        error, sigma = error_and_sigma(
            ranger.measure(straight_at_12_m, echo_m=scale * echo(12, DOWN)), 12, DOWN
        )
        assert abs(error) < 3.2 * sigma


@pytest.mark.parametrize("scale", [0.03, 0.5, 2])
def test_a_rangefinder_or_baseline_that_is_far_wrong_withholds_the_range(straight_at_12_m, scale):
    ranger = StereoRanger(RIG)
    assert ranger.measure(straight_at_12_m, echo_m=scale * echo(12, DOWN)) is RangeRefusal.CONTRADICTED
    assert abs(error_and_sigma(ranger.measure(straight_at_12_m), 12, DOWN)[0]) < 0.005


def test_a_rangefinder_on_a_leg_does_not_stop_the_checks_of_a_descent():
    ranger = StereoRanger(RIG)
    for height_m in (12, 6, 4, 3):
        frame = World(texel_m=height_m / 600).frame(height_m, DOWN)
        range_map = ranger.measure(frame, echo_m=echo(height_m - 0.3, DOWN))
        assert abs(error_and_sigma(range_map, height_m, DOWN)[0]) * height_m < 0.3


def test_the_aircrafts_motion_outvotes_a_stuck_rangefinder(straight_at_12_m):
    ranger, stuck = StereoRanger(RIG), echo(5, DOWN)
    high = World().frame(24, DOWN)
    assert ranger.measure(high, DOWN, None, stuck, np.array([0, 0, -24.0])) is RangeRefusal.CONTRADICTED
    range_map = ranger.measure(straight_at_12_m, DOWN, None, stuck, np.array([0, 0, -12.0]))
    assert abs(error_and_sigma(range_map, 12, DOWN)[0]) < 0.005


def test_a_knock_is_followed_and_a_bent_rig_is_refused_until_it_is_straight(straight_at_12_m):
    ranger = StereoRanger(RIG)
    ranger.measure(straight_at_12_m, echo_m=echo(12, DOWN))
    knocked = ranger.measure(World().frame(12, DOWN, flexed(1.2, -1, 0.8)))
    assert knocked.alignment.angles_deg == pytest.approx((1.2, -1, 0.8), abs=0.03)
    for angles_deg in ((-3, 0, 0), (0, 2.5, 0), (0, 0, 3)):
        assert ranger.measure(World().frame(12, DOWN, flexed(*angles_deg))) is RangeRefusal.MISALIGNED
    assert abs(error_and_sigma(ranger.measure(straight_at_12_m), 12, DOWN)[0]) < 0.01


@pytest.mark.parametrize("twist_deg", [-0.5, 0.5])
def test_twist_does_not_flatten_a_steep_slope(twist_deg):
    frame = World(slope_deg=20).frame(13, looking(), flexed(0, 0, twist_deg))
    found = assess_site(StereoRanger(RIG).measure(frame), looking(), LIMITS)
    assert found.verdict is Verdict.NONE
    assert np.nanmedian(found.maps.slope_deg) == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_blank_ground_beside_a_textured_strip_invents_no_drift(seed):
    rig = RIG.fit(160, 120)
    frame = World(texel_m=0.08, blank=(0, -29, 30)).frame(12, looking(), rig, seed=seed)
    alignment = StereoRanger(rig).measure(frame).alignment
    assert alignment.angles_deg == pytest.approx((0, 0, 0), abs=0.05)


def test_furrows_that_hide_the_twist_give_no_safe_site():
    furrows = np.tile(texture()[0], (1024, 1))  # down the image, so that no row differs from the next
    frame = World(slope_deg=18, pattern=furrows).frame(12, looking(), flexed(0, 0, 0.5))
    found = assess_site(StereoRanger(RIG).measure(frame), looking(), LIMITS)
    assert found.verdict is not Verdict.SAFE


def test_unmeasured_toe_in_makes_a_slope_near_the_limit_provisional():
    frame, verdicts = World(slope_deg=12.5).frame(12, TILTED), []
    for echo_m in (None, echo(12, TILTED)):
        verdicts.append(
            assess_site(
                StereoRanger(RIG).measure(frame, echo_m=echo_m), TILTED, LandingSettings(max_slope_deg=14)
            )
        )
    assert [found.verdict for found in verdicts] == [Verdict.PROVISIONAL, Verdict.SAFE]
    assert "toe-in is not measured" in verdicts[0].reason


@pytest.mark.parametrize("toe_in_deg", [-0.45, 0.45])
def test_the_slopes_uncertainty_covers_what_hidden_toe_in_does(toe_in_deg):
    found = assess_site(
        StereoRanger(RIG).measure(World().frame(14, TILTED, shifted(toe_in_deg))), TILTED, LIMITS
    )
    assert 2 * found.slope_sigma_deg < found.slope_deg < 3 * found.slope_sigma_deg


def test_the_echo_allows_for_the_mount_and_the_lever_arm():
    camera = CameraSettings(mount_deg=(0, -90, 0), lever_arm_m=(0.3, -0.5, 0.1))
    assert echo_in_camera_m(10, camera) == pytest.approx((0.5, 0.3, 9.9))


@pytest.mark.parametrize("turn", [DOWN, TILTED], ids=["in view", "out of view"])
@pytest.mark.parametrize("width_m", [0.1, 0.16])
def test_an_echo_from_a_thin_post_is_not_taken_for_toe_in(turn, width_m):
    frame = World(lattice(2.0, width_m, 1.2, 12.0)).frame(13, turn, flexed(0.3, -0.4, 0.2))
    range_map = StereoRanger(RIG).measure(frame, echo_m=echo(11.8, turn))
    assert np.nanmedian(range_map.points_m(turn)[2][range_map.measured]) == pytest.approx(13, rel=0.01)


def test_a_short_echo_from_bare_ground_between_boxes_still_measures_toe_in():
    frame = World(lattice(2.0, 0.6, 0.8, clearing=(0, 0, 1.5))).frame(12, looking(), shifted(0.3))
    range_map = StereoRanger(RIG).measure(frame, echo_m=echo(12, looking()))
    assert abs(error_and_sigma(range_map, 12, looking())[0]) < 0.02
