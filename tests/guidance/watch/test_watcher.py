"""The watcher in the real pipeline, flying the simulator through MAVLink."""

import subprocess
import sys
from concurrent.futures import Future

import numpy as np
import pytest

from payload.guidance.watch import planner
from payload.records.requests import GoTo, StatusText, Steering, Turn
from payload.runtime.workers import PlannerProcess
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.studies.experiments.watch import is_in_view
from tests.guidance.watch.judging import as_table
from tests.guidance.watch.test_planner import QUICK, problem

ORDER_S = 6


def watching(aircraft, camera=None, guidance=None, marker=None):
    settings = Settings(
        camera={"width": 640, "height": 480, "fps": 5} | (camera or {}),
        detect={"colours": ["red"]},
        vehicle={"kind": aircraft.get("kind", "plane")},
        loop={"rate_hz": 10},
        link={"attitude_hz": 10, "position_hz": 5, "timesync_hz": 1},
        guidance={"enabled": True} | (guidance or {}),
        watch=QUICK,
    )
    scenario = Scenario(
        duration_s=1000,
        aircraft=aircraft,
        wind={"velocity_ne_m_s": (0, 4)},
        camera={"frames": "blobs", "rate_hz": 5},
        rangefinder={"fitted": False},
        markers=[{"north_m": 0, "east_m": 0, "colour": "red"} | (marker or {})],
        events=[{"at_s": ORDER_S - 1, "mode": "guided"}, {"at_s": ORDER_S, "order": "watch"}],
    )
    flight = Flight(scenario, settings)
    flight.run(lambda flight, _: flight.now_s > ORDER_S)
    return flight


def plane(**options):
    return watching({"start_ne_m": (-90, 0), "height_m": 100, "waypoints": [(400, 0, 100)]}, **options)


def fly(flight, seconds):
    """Whether the marker was in view at each step, where the aircraft was, and all that was asked."""
    seen, places, requests = [], [], []
    for _ in range(10 * seconds):
        result = flight.step()
        assert not result.withheld
        seen.append(is_in_view(flight))
        places.append(complex(*flight.truth.position_ned_m[:2]))
        requests += result.requests
    return np.array(seen), np.array(places), requests


def kinds(requests):
    return [type(request) for request in requests if isinstance(request, Steering)]


def test_a_plane_keeps_the_marker_in_view_and_room_to_circle_inside_the_fence():
    flight = plane(guidance={"fence_radius_m": 190})
    seen, places, requests = fly(flight, 45)
    assert seen.mean() > 0.5 and np.abs(places).max() < 190 - 73
    assert set(kinds(requests)[10:]) == {Turn}
    (status,) = flight.step().tasks
    assert status.state == "watching" and status.path_lat_lon_deg and dict(status.figures)["seen share"] > 0.4


@pytest.mark.parametrize("share", [0.67, 1.0])
def test_it_plans_for_the_turns_that_the_plane_really_makes(share, monkeypatch):
    """SITL's plane, with ArduPlane's default rudder control, turns at two thirds of the coordinated rate."""
    aircraft = {"start_ne_m": (-90, 0), "height_m": 100, "waypoints": [(400, 0, 100)], "turn_share": share}
    flight, paths, plan = watching(aircraft), [], planner.plan
    monkeypatch.setattr(planner, "plan", lambda posed: paths.append(plan(posed)) or paths[-1])
    fly(flight, 25)
    _, headings_rad, airspeeds_m_s, banks_rad = paths[-1].rows
    coordinated_rad_s = 9.81 * np.tan(banks_rad) / airspeeds_m_s
    planned_share = np.polyfit(coordinated_rad_s, np.gradient(headings_rad, 0.1), 1)[0]
    assert planned_share == pytest.approx(share, abs=0.06)


@pytest.mark.parametrize("fault", ["fails", "hangs"])
def test_without_new_paths_it_flies_the_last_then_circles_and_later_recovers(fault, monkeypatch):
    flight, jobs = plane(), []
    fly(flight, 2)

    def submit(*_):
        jobs.append(Future())
        if fault == "fails":
            jobs[-1].set_exception(RuntimeError("the planner died"))
        return jobs[-1]

    with monkeypatch.context() as patch:
        patch.setattr(flight.planner_worker, "submit", submit)
        assert set(kinds(fly(flight, 10)[2])) == {Turn}
        requests = fly(flight, 11)[2]
    assert set(kinds(requests)[-50:]) == {GoTo}
    assert sum(isinstance(r, StatusText) and "no safe path" in r.text for r in requests) == 1
    if fault == "hangs":
        (job,) = jobs
        job.set_result(planner.plan(problem()))  # far too late to be flown
    assert kinds(fly(flight, 2)[2])[-1] is Turn


@pytest.mark.parametrize(
    ("camera", "start_m", "stand_off_m"),
    [
        ({}, 0, 0),
        ({"mount_deg": (0, -45, 0)}, -30, 30),
        ({"mount_deg": (0, -45, 90), "gimbal": True}, -30j, 30),
    ],
)
def test_a_copter_follows_a_moving_marker_from_its_stand_off_point(camera, start_m, stand_off_m):
    start = {"start_ne_m": (start_m.real, start_m.imag), "heading_deg": 0}
    aircraft = {"kind": "copter", "height_m": 30, "mode": "loiter", **start}
    flight = watching(aircraft, camera, marker={"north_m": -4, "velocity_ne_m_s": (1.5, 0)})
    seen, places, _ = fly(flight, 25)
    assert seen[50:].all()
    marker_m = complex(*flight.markers[0].position_ne_m(flight.now_s))
    assert abs(places[-1] - marker_m) == pytest.approx(stand_off_m, abs=10)


def test_a_copter_does_not_follow_a_marker_over_the_fence():
    aircraft = {"kind": "copter", "height_m": 30, "mode": "loiter"}
    flight = watching(
        aircraft, guidance={"fence_radius_m": 25}, marker={"north_m": -4, "velocity_ne_m_s": (2, 0)}
    )
    assert 15 < np.abs(fly(flight, 25)[1]).max() < 25


def test_the_planner_process_gives_the_same_path():
    with PlannerProcess() as worker:
        assert np.array_equal(
            as_table(worker.submit(planner.plan, problem()).result()), as_table(planner.plan(problem()))
        )


def test_the_loop_does_not_import_casadi():
    check = "import sys, payload.guidance.watch.watcher; sys.exit('casadi' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
