"""The gimbal in a search and a watch, through MAVLink and the simulator's gimbal managers."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from payload.guidance.gimbal.aim import aim_along, angle_between_rad
from payload.guidance.gimbal.takeover import TakeoverWatch
from payload.pipeline import Assets
from payload.records.requests import PointGimbal, StatusText
from payload.records.telemetry import GimbalLimits, Order, Parameter, RcChannels
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from tests.estimation.search.fields import LENS, area_of, box
from tests.guidance.watch.test_watcher import fly, watching


def gimbal_watch(**aircraft):
    start = {"start_ne_m": (-90, 0), "height_m": 100, "waypoints": [(400, 0, 100)]}
    return watching(start | aircraft, {"gimbal": True})


def searching(autopilot="ardupilot", **camera):
    settings = Settings(
        camera={"width": 640, "height": 480, "gimbal": True} | camera,
        loop={"rate_hz": 10},
        link={"attitude_hz": 10, "position_hz": 5, "timesync_hz": 1},
        vehicle={"kind": "copter"},
        guidance={"enabled": True},
        search={"area": "given below", "height_m": 50, "path": "lawnmower"},
    )
    scenario = Scenario(
        aircraft={"kind": "copter", "autopilot": autopilot, "mode": "loiter", "height_m": 50},
        camera={"frames": "blobs", "rate_hz": 5},
        markers=[{"north_m": -500}],
        events=[
            {"at_s": 1, "gimbal_deg": (-10, 40)},
            {"at_s": 2, "mode": "guided"},
            {"at_s": 3, "order": "search"},
        ],
    )
    return Flight(scenario, settings, Assets(LENS, search_area=area_of(box(20, -20, 400, 20))))


def angles_deg(flight):
    return tuple(np.degrees(flight.sim.vehicle.gimbal.angles_rad[1:]).round())


def of_kind(kind, requests):
    return [request for request in requests if isinstance(request, kind)]


def said(requests):
    return [each.text for each in of_kind(StatusText, requests) if each.text.startswith("Gimbal")]


@given(st.tuples(*[st.floats(-100, 100)] * 2, st.floats(1, 100)), st.floats(-3, 3), st.floats(0, 3))
def test_no_reachable_aim_is_nearer_than_the_chosen_one(sight_m, heading_rad, yaw_reach_rad):
    limits = GimbalLimits(0.0, (-math.pi / 2, 0.0), (-yaw_reach_rad, yaw_reach_rad))
    sight = np.array(sight_m) / np.linalg.norm(sight_m)
    chosen = aim_along(np.array(sight_m), heading_rad, limits, None).direction_ned(heading_rad)
    pitch, yaw = np.meshgrid(
        np.linspace(*limits.pitch_rad, 40), heading_rad + np.linspace(*limits.yaw_rad, 80)
    )
    tried = np.stack([np.cos(pitch) * np.cos(yaw), np.cos(pitch) * np.sin(yaw), -np.sin(pitch)], axis=-1)
    assert angle_between_rad(chosen, sight) <= np.arccos((tried @ sight).clip(-1, 1)).min() + 1e-6


@pytest.mark.parametrize(
    ("limits", "least"),
    [({}, 0.99), ({"gimbal_yaw_deg": (-90, 90)}, 0.95), ({"gimbal_yaw_deg": (0, 0)}, 0.9)],
    ids=["full yaw", "half yaw", "pitch only"],
)
def test_a_plane_keeps_the_target_in_view_within_the_gimbals_limits(limits, least):
    seen, _, requests = fly(gimbal_watch(**limits), 50)
    assert seen[100:].mean() >= least
    assert said(requests) == []


@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
def test_a_search_points_it_down_until_the_operator_takes_it_and_again_at_the_next_order(autopilot):
    flight = searching(autopilot)
    assert not of_kind(PointGimbal, fly(flight, 3)[2])
    assert angles_deg(flight) == (-10, 40)
    assert said(fly(flight, 6)[2]) == []
    assert angles_deg(flight) == (-90, 0)

    flight.sim.vehicle.gimbal.obey_operator(-30, 20)
    assert len(said(fly(flight, 3)[2])) == 1
    assert not of_kind(PointGimbal, fly(flight, 4)[2])
    assert angles_deg(flight) == (-30, 20)
    assert flight.pipeline.is_steering

    flight.sim.order(Order.SEARCH)
    assert said(fly(flight, 5)[2]) == []
    assert angles_deg(flight) == (-90, 0)


def test_the_operator_wins_in_a_watch_although_ardupilot_obeys_whoever_spoke_last():
    flight = gimbal_watch()
    fly(flight, 15)
    requests = []
    for _ in range(3):  # the first command may cross with one of the payload's
        flight.sim.vehicle.gimbal.obey_operator(0, 0)
        requests += fly(flight, 1)[2]
    assert said(requests) == ["Gimbal not pointed: something else moved it"]
    assert not of_kind(PointGimbal, fly(flight, 5)[2])
    assert angles_deg(flight) == (0, 0)


def test_a_sweep_looks_to_both_sides():
    def aims(pointing):
        flight, seen = searching(gimbal_pointing=pointing), set()
        fly(flight, 5)
        for _ in range(12):
            assert said(fly(flight, 1)[2]) == []
            seen.add(angles_deg(flight))
        return seen

    assert aims("fixed") == {(-90, 0)}
    assert aims("sweep") >= {(-90, 0), (-60, -45), (-60, 45)}
    assert aims("off") == {(-10, 40)}


def test_a_gimbal_that_does_not_move_is_reported_and_left_alone(monkeypatch):
    flight = searching()
    fly(flight, 3)
    monkeypatch.setattr(flight.sim.vehicle.gimbal, "tick", lambda _: None)
    assert said(fly(flight, 9)[2]) == ["Gimbal not pointed: it does not follow"]


@pytest.mark.parametrize(
    ("option", "pulse_us", "taken"), [(213, 1600, True), (213, 1510, False), (0, 1900, False)]
)
def test_only_a_real_move_of_one_of_the_gimbals_sticks_is_a_takeover(option, pulse_us, taken):
    watch = TakeoverWatch()
    watch.hear(Parameter(0.0, "RC6_OPTION", option))
    watch.hear(RcChannels(0.0, (1500,) * 8))
    watch.begin(1.0)
    watch.hear(RcChannels(2.0, (1900,) * 5 + (pulse_us, 1500, 1500)))
    assert (watch.cause == "its stick moved") == taken
