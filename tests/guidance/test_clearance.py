"""Guidance over ground that is not where the map says, in closed loop with the simulator."""

from dataclasses import replace

import numpy as np
import pytest

from payload.adapters.assets import load_assets
from payload.geometry.ground import FlatGround
from payload.geometry.measured_ground import MeasuredGround
from payload.guidance.gate import Authority, Gate, Refusal
from payload.guidance.landing.states import LandingState
from payload.records.requests import Move
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.studies.experiments.mismatch import Observer
from tests.estimation.search.fields import area_of, box
from tests.guidance.landing.flights import Run
from tests.guidance.situations import settings_for, situation


def search(kind, seconds, height_m=40, events=(), **tables):
    """Northwards along a strip, with no terrain file. Returns the flight and what really happened."""
    settings = Settings(
        loop={"rate_hz": 5},
        link={"attitude_hz": 10, "position_hz": 5, "range_hz": 5},
        vehicle={"kind": kind},
        guidance={"enabled": True},
        search={"height_m": height_m, "path": "lawnmower"},
    )
    scenario = {
        "duration_s": seconds,
        "aircraft": {"kind": kind, "mode": "guided", "height_m": height_m},
        "camera": {"frames": "blobs", "rate_hz": 5},
        "rangefinder": {"fitted": True},
        "markers": [{"north_m": -500}],
        "events": [{"at_s": 3, "order": "search"}, *events],
    }
    assets = replace(load_assets(settings), search_area=area_of(box(20, -15, 800, 15)))
    observer = Observer()
    return Flight(Scenario(**scenario | tables), settings, assets).run(observer), observer


@pytest.mark.parametrize(("kind", "slope_deg"), [("copter", 8), ("copter", 30), ("plane", 6), ("plane", 15)])
def test_it_keeps_its_clearance_over_ground_that_rises_above_the_map(kind, slope_deg):
    flight, seen = search(kind, 40, scene={"ground": {"slope_deg": slope_deg}})
    assert seen.least_height_m > 20
    assert -flight.truth.position_ned_m[2] > 584 + 60  # it climbed, and did not merely stop
    assert any("higher than at take-off" in text for text in seen.warnings)


def test_a_copter_keeps_half_its_clearance_on_a_mountainside_that_it_climbs_out_of_range_of():
    _, seen = search("copter", 50, scene={"ground": {"slope_deg": 40}})
    assert seen.least_height_m > 10
    assert not any("erratic" in text for text in seen.warnings)


def test_it_climbs_over_trees():
    wood = {"north_m": 200, "radius_m": 120, "height_m": 25}
    flight, seen = search("copter", 30, terrain={"woods": [wood]})
    north_m, east_m, down_m = flight.truth.position_ned_m
    assert north_m > 120 and -down_m - flight.sim.canopy.top_amsl_m(north_m, east_m) > 30
    assert seen.least_height_m > 14


def test_a_lowered_home_does_not_lower_the_search():
    moved = {"at_s": 2, "home_m": (0, 0, -55)}
    _, seen = search("copter", 25, 50, [moved], rangefinder={"fitted": False})
    assert seen.least_height_m > 48
    assert seen.warnings == ["Home is 55 m lower than the take-off ground"]


def test_a_drifting_barometer_does_not_sink_the_search():
    _, seen = search("plane", 60, rangefinder={"fitted": False}, errors={"height_drift_m_s": -0.6})
    assert seen.least_height_m > 25


@pytest.mark.parametrize("kind", ["copter", "plane"])
def test_a_false_short_echo_costs_a_short_climb_and_the_search_goes_on(kind):
    fog = {"fitted": True, "stuck_m": 1.5, "stuck_sigma_m": 0.3}
    flight, seen = search(kind, 35, 50, [{"at_s": 10, "fault": "rangefinder_stuck"}], rangefinder=fog)
    assert flight.pipeline.is_steering and -flight.truth.position_ned_m[2] == pytest.approx(584 + 50, abs=6)
    assert "stuck" in seen.warnings[-1]


def test_a_landing_with_a_stuck_rangefinder_goes_by_stereo():
    events = [{"at_s": 0, "fault": "rangefinder_stuck"}, {"at_s": 2, "order": "land"}]
    run = Run(scenario={"rangefinder": {"stuck_m": 0.7}, "events": events}).until(LandingState.LANDED)
    assert max(height_m for *_, height_m in run.track) < 20
    assert "Rangefinder is stuck at 0.7 m" in run.texts


def test_a_copter_too_near_measured_ground_may_stop_or_climb_but_not_fly_on():
    ground = MeasuredGround(FlatGround(400.0), np.array([[0.0, 0.0, 66.0]]))
    low = replace(situation("copter"), ground=ground)  # 14 m above it

    def check(*velocity):
        return Gate(settings_for("copter")).check(Move(100.0, velocity), low, Authority(in_charge=True))

    assert (check(0.0, 0.0, 0.0), check(0.0, 0.0, -1.0)) == (None, None)
    assert (check(5.0, 0.0, -2.5), check(0.0, 0.0, 0.5)) == (Refusal.TOO_LOW, Refusal.TOO_LOW)
