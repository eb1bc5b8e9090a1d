"""Landings with the right camera off its calibration."""

import pytest

from payload.guidance.landing.states import LandingState
from tests.guidance.landing.flights import Run

CALM = {"wind_m_s": 1, "gust_m_s": 0.2}
HERE_ONLY = {"heading_deg": 0, "survey_radius_m": 0}


def gives_up(run):
    run.until(lambda: run.autopilot.touchdown or run.mission.state is LandingState.ABORTED)
    return run.autopilot.touchdown is None


@pytest.mark.parametrize("twist_deg", [-0.5, 0.5])
def test_a_twisted_rig_does_not_land_on_a_steep_slope(twist_deg):
    scenario = {
        "scene": {"ground": {"slope_deg": 20, "uphill_deg": 0}},
        "aircraft": {"heading_deg": 0},
        "errors": {"rig_deg": (0, 0, twist_deg)},
    }
    run = Run(HERE_ONLY, scenario=scenario, **CALM)
    assert gives_up(run)
    assert f"twist {twist_deg} deg" in run.texts


@pytest.mark.parametrize("fitted", [True, False], ids=["rangefinder", "none"])
def test_a_flexed_rig_lands_and_its_drift_is_reported_once(fitted):
    scenario = {"errors": {"rig_deg": (0.5, -0.5, 0.4)}, "rangefinder": {"fitted": fitted}}
    run = Run(scenario=scenario, **CALM)
    run.check_landed()
    assert run.texts.count("Stereo drift: pitch 0.5") == 1


def test_a_bent_rig_is_refused():
    run = Run(scenario={"errors": {"rig_deg": (3, 0, 0)}}, **CALM)
    assert gives_up(run)
    assert "check their mounts" in run.texts
