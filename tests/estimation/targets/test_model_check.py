"""The geolocator when the sensors are not as its settings say."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from payload.estimation.targets import heading_error
from payload.estimation.targets.gaussian import Gaussian, Normal
from payload.records.requests import StatusText
from payload.records.telemetry import GpsStatus
from tests.estimation.targets.passes import Survey

INSIDE = 5.99
USUAL = {"gps_m": 0.8, "attitude_deg": (0.5, 0.5, 1.5), "rocking_deg": 2, "position_delay_s": 0.2}
CALIBRATED = {"mount_sigma_deg": 0.2, "position_delay_sigma_s": 0.01, "camera_delay_sigma_s": 0.01}


@dataclass
class Faulty(Survey):
    heading_error_deg: object = None  # these two are functions of time
    glitch_east_m: object = None

    def _telemetry(self, t_s, number, since_s, gps_m, attitude_rad):
        gps_m = gps_m + np.array([0, self.glitch_east_m(t_s) if self.glitch_east_m else 0, 0])
        error_rad = math.radians(self.heading_error_deg(t_s)) if self.heading_error_deg else 0.0
        attitude, *rest = super()._telemetry(t_s, number, since_s, gps_m, attitude_rad)
        rates = None if self.rocking_deg else (0.0, 0.0, 1e-4)
        return [*reversed(rest), replace(attitude, yaw_rad=attitude.yaw_rad + error_rad, rates_rad_s=rates)]

    @property
    def warnings(self):
        requests = (request for result in self.results for request in result.requests)
        return " | ".join(request.text for request in requests if isinstance(request, StatusText))

    @property
    def biases(self):
        return [result.biases for result in self.results if result.biases][-1]

    def one_still_target(self):
        [target] = self.fly()
        assert not target.moving
        assert self.chi2(target) < INSIDE
        return target


def radius_m(target):
    return math.sqrt(np.trace(target.covariance_ne_m2))


@given(st.integers(0, 1000), st.floats(-3, 3), st.floats(0.1, 10))
def test_changing_a_prior_gives_what_filtering_with_it_would_have(seed, mean, sigma):
    rng = np.random.default_rng(seed)
    jacobian, measured = rng.normal(size=(2, 3)), rng.normal(size=2)

    def filtered(prior):
        start, covariance = np.array([prior.mean, 0, 0]), np.diag([prior.sigma**2, 1, 4])
        spread = jacobian @ covariance @ jacobian.T + np.eye(2)
        gain = covariance @ jacobian.T @ np.linalg.inv(spread)
        after = Gaussian(start + gain @ (measured - jacobian @ start), covariance - gain @ spread @ gain.T)
        return after, multivariate_normal(jacobian @ start, spread).logpdf(measured)

    old, new = Normal(0.5, 0.3), Normal(mean, sigma)
    (changed, old_evidence), (expected, new_evidence) = filtered(old), filtered(new)
    assert changed.change_prior(0, old, new) == pytest.approx(new_evidence - old_evidence, abs=1e-6)
    assert changed.mean == pytest.approx(expected.mean, abs=1e-6)
    assert changed.covariance == pytest.approx(expected.covariance, abs=1e-6)


@pytest.mark.parametrize("error_deg", [-12, 20, 40])
def test_a_compass_error_is_learned_and_named_and_gives_one_still_target(error_deg):
    survey = Faulty(markers=[(0, 0)], heading_error_deg=lambda _: error_deg, **USUAL)
    assert np.hypot(*survey.error_ne_m(survey.one_still_target())) < 3
    assert math.degrees(survey.biases.heading_rad) == pytest.approx(-error_deg, abs=4)
    assert survey.warnings.startswith("Compass")


@pytest.mark.parametrize(("error_deg", "east_m_s"), [(20, 0), (0, 5)])
def test_one_pass_cannot_tell_a_compass_error_from_a_crossing_target_and_admits_it(error_deg, east_m_s):
    survey = Faulty([(0, 0, 0, east_m_s)], (0,), heading_error_deg=lambda _: error_deg, **USUAL)
    [target] = survey.fly()
    assert survey.chi2(target) < INSIDE
    assert survey.warnings == ""


def test_a_second_pass_shows_that_the_crossing_target_moves():
    survey = Faulty([(0, 0, 0, 4)], **USUAL)
    [target] = survey.fly()
    assert target.velocity_ne_m_s == pytest.approx((0, 4), abs=0.7)
    assert survey.warnings == ""


def test_a_heading_that_the_autopilot_resets_is_learned_afresh():
    survey = Faulty(headings_deg=(0, 120, 240, 0), heading_error_deg=lambda t_s: 25 * (t_s < 57))
    survey.one_still_target()
    assert abs(math.degrees(survey.biases.heading_rad)) < 1
    assert "heading reset" in survey.warnings


@pytest.mark.parametrize("scale", [1, 3])
def test_the_attitudes_noise_is_learned(scale):
    noise = {"gps_m": 0.8, "attitude_deg": scale * np.array([0.5, 0.5, 1.5])}
    surveys = [Faulty(seed=seed, half_pass_s=2.5, **noise) for seed in range(6)]
    chi2 = [survey.chi2(target) for survey in surveys for target in survey.fly() if not target.moving]
    assert len(chi2) == 6
    assert np.mean(chi2) < 3.9  # the 97.5th percentile of the mean of six
    assert np.mean([survey.biases.attitude_noise_scale for survey in surveys]) == pytest.approx(
        scale, rel=0.3
    )
    assert [survey.warnings.startswith("Attitude") for survey in surveys] == [scale > 1] * 6


def test_a_shake_that_averages_out_is_not_taken_for_wander():
    class Shaken(Faulty):
        def _telemetry(self, t_s, number, since_s, gps_m, _):
            shake_rad = np.random.default_rng(round(10 * t_s) + 100).normal(0, math.radians(0.5), 3)
            return super()._telemetry(t_s, number, since_s, gps_m, shake_rad)

    survey = Shaken()
    survey.one_still_target()
    assert survey.biases.attitude_noise_scale < 1.3


def test_the_ellipse_follows_the_stated_accuracy_but_never_undercuts_a_set_one():
    def radius(stated_m, **locate):
        stating = {"more_telemetry": lambda t_s: [GpsStatus(t_s, 3, 12, stated_m)]}
        return radius_m(Faulty(settings={"locate": CALIBRATED | locate}, rate_hz=4, **stating).fly()[0])

    assert radius(0.4) < 0.8 * radius(None)
    assert radius(4.0) == pytest.approx(radius(None, position_sigma_m=4.0), rel=0.02)
    assert radius(0.4, position_sigma_m=4.0) == pytest.approx(radius(4.0), rel=0.02)


@pytest.mark.parametrize(
    "glitch_east_m",
    [
        lambda t_s: 20 * (0 < t_s < 32),
        lambda t_s: 30 * (t_s > 30),
        lambda t_s: np.interp(t_s, (27, 30), (0, 15)),
    ],
    ids=["there and back", "for good", "building up"],
)
def test_a_gps_glitch_neither_moves_nor_doubles_a_target(glitch_east_m):
    survey = Faulty(glitch_east_m=glitch_east_m, **USUAL)
    survey.one_still_target()
    assert survey.warnings.startswith("GPS position moved")


def test_a_position_that_never_jumps_back_puts_the_earlier_finds_in_question():
    survey = Faulty([(0, 0)], (0,), speed_m_s=0.1, half_pass_s=70, rate_hz=2)
    survey.glitch_east_m = lambda t_s: 20 * (t_s < -60)
    survey.one_still_target()


@pytest.mark.parametrize(
    ("fault", "locate", "cause"),
    [
        ({"mount_error_deg": (5, 0, 0)}, CALIBRATED, "mount"),
        ({"position_delay_s": 0.6}, CALIBRATED, "timing"),
        ({"mount_error_deg": (10, 0, 0)}, {}, "mount"),
        ({"position_delay_s": 1.4}, {}, "timing"),
        ({"position_delay_s": 1.4, "headings_deg": (0, 60)}, {}, "timing"),
    ],
)
def test_passes_that_disagree_give_one_target_with_a_wider_ellipse_and_a_warning(fault, locate, cause):
    survey = Faulty(settings={"locate": locate}, **USUAL | {"position_delay_s": 0.0} | fault)
    survey.one_still_target()
    assert cause in survey.warnings.lower()


def test_two_markers_that_each_show_in_only_one_pass_stay_two():
    class NextLane(Faulty):
        def _pose(self, number, since_s):
            position, *rest = super()._pose(number, since_s)
            return position + np.array([0, 110 * number - 55, 0]), *rest

    survey = NextLane([(0, -15), (0, 15)], (0, 180))
    assert len(survey.fly()) == 2
    assert survey.warnings == ""


def test_a_wrong_ground_height_that_looks_like_motion_is_inside_the_ellipse():
    survey = Faulty(headings_deg=(0,), ground_m=-30, settings={"locate": CALIBRATED})
    [target] = survey.fly()
    assert survey.chi2(target) < INSIDE


@pytest.mark.parametrize("crossing_m_s", [(5, 5), (5, -5)])
def test_finds_that_drift_in_step_are_put_down_to_the_compass_even_if_the_filter_may_not(
    crossing_m_s, monkeypatch
):
    monkeypatch.setattr(heading_error, "SUSPECT_ABOVE", 2.0)
    monkeypatch.setattr(heading_error, "CERTAIN_ABOVE", 2.0)
    survey = Faulty([(-20, 0, 0, crossing_m_s[0]), (20, 0, 0, crossing_m_s[1])], (0,), **USUAL)
    assert [target.moving for target in survey.fly()] == [True, True]
    assert ("Compass may be" in survey.warnings) == (crossing_m_s[0] == crossing_m_s[1])


def test_still_finds_correct_a_height_that_is_far_outside_its_set_uncertainty():
    survey = Faulty([(-20, 20), (20, -20)], (0, 120), height_error_m=16, **USUAL)
    targets = survey.fly()
    assert [target.moving for target in targets] == [False, False]
    assert survey.biases.height_m == pytest.approx(-16, abs=2.5)
    assert "check ground height" in survey.warnings
