"""How low a lens sees the whole site, and what the operator is told of it."""

import math

import numpy as np
import pytest

from payload.geometry.lens import Lens
from payload.guidance.landing import coverage
from payload.guidance.landing.states import LandingState
from payload.runtime.preflight.features import check_settings
from payload.settings import Settings
from payload.settings.approach import ApproachSettings
from tests.guidance.landing.flights import Run


def lens_of(hfov_deg):
    return Lens.ideal(640, 480, math.radians(hfov_deg))


@pytest.mark.parametrize("hfov_deg", [45, 60, 90, 120])
def test_in_still_air_the_short_side_of_the_picture_sets_the_height(hfov_deg):
    height_m = coverage.lowest_whole_view_m(Settings(), lens_of(hfov_deg), np.zeros(2), 0.0)
    assert height_m == pytest.approx(1.5 / (0.75 * math.tan(math.radians(hfov_deg / 2))) + 0.05, abs=0.06)


def test_a_lean_into_the_wind_costs_little_of_the_view():
    lean_ne = np.array([math.tan(math.radians(11)), 0.0])
    assert coverage.lowest_whole_view_m(Settings(), lens_of(60), lean_ne, 0.0) < 4


@pytest.mark.parametrize(("navigation", "overhead_m"), [("vision", 1.5), ("landing_target", 3.0)])
def test_the_glide_slope_ends_straight_above_the_site(navigation, overhead_m):
    approach, slope_ne = ApproachSettings(navigation=navigation), np.array([0.2, -0.1])
    assert coverage.glide_offset_m(approach, slope_ne, overhead_m) == pytest.approx((0, 0, -overhead_m))
    assert coverage.glide_offset_m(approach, slope_ne, overhead_m + 0.5)[:2] @ slope_ne < 0


@pytest.mark.parametrize(("hfov_deg", "warns"), [(60, True), (90, False)])
def test_a_narrow_lens_is_warned_of_on_the_ground_and_before_the_descent(hfov_deg, warns):
    run = Run(settings={"landing": {"clear_diameter_m": 3.0}}, hfov_deg=hfov_deg).until(LandingState.LOOK)
    assert ("keep people away" in run.texts) == warns
    results = check_settings(run.flight.settings, run.flight.assets, None)
    assert any("can miss a person" in str(result) for result in results) == warns
