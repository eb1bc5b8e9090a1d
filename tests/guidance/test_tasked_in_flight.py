"""Tasks that change in flight, and keep-out zones, through the pipeline, MAVLink and the simulator."""

import json
from dataclasses import replace

import numpy as np
import pytest

from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.flight_log.searched_maps import searched_maps
from payload.guidance.landing.states import LandingState
from payload.records.requests import StatusText
from payload.records.tasking import Tasking
from payload.records.telemetry import Order
from payload.runtime.replay.from_log import open_log
from payload.runtime.replay.player import play
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.studies.experiments import keep_out
from payload.studies.study import Trial
from payload.studies.support.task_shapes import position, rectangle, shape
from tests.geometry.test_rings import depth_by_opencv
from tests.guidance.landing.flights import Run
from tests.guidance.watch.test_watcher import fly, watching

WEST = Tasking("west", (shape(rectangle(-60j, 50, 80)),))
EAST = Tasking("east", (shape(rectangle(70j, 50, 80)),), colours=("blue",), max_height_m=45.0)


def nearest_m(zone_m, track_m):
    return -max(depth_by_opencv(zone_m, complex(point_m)) for point_m in track_m)


def test_a_search_follows_each_new_task_keeps_its_finds_and_maps_and_replays_the_same(tmp_path):
    settings = Settings(
        camera={"width": 640, "height": 480, "fps": 5},
        loop={"rate_hz": 5},
        link={"attitude_hz": 10, "position_hz": 5, "timesync_hz": 1},
        vehicle={"kind": "copter"},
        guidance={"enabled": True, "max_height_m": 60},
    )
    markers = [(0, -50, "red"), (5, -65, "blue"), (0, 60, "blue"), (5, 80, "red")]
    scenario = Scenario(
        duration_s=200,
        aircraft={"kind": "copter", "mode": "guided", "height_m": 50},
        camera={"frames": "blobs", "rate_hz": 5},
        rangefinder={"fitted": False},
        markers=[{"north_m": north, "east_m": east, "colour": colour} for north, east, colour in markers],
    )
    flight, texts = Flight(scenario, settings), []
    pipeline = flight.pipeline

    def wait(seconds, until=lambda: False):
        end_s = flight.now_s + seconds
        while flight.now_s < end_s and not until():
            yield

    def operator():
        yield from wait(3)
        assert dict(pipeline.order_refusals())[Order.SEARCH] == "search.area is not set"
        flight.offer(WEST)
        yield from wait(3)
        assert not pipeline.is_steering and Order.SEARCH not in dict(pipeline.order_refusals())
        flight.sim.order(Order.SEARCH)
        yield from wait(60, flight.finds)
        flight.sim.order(Order.ACCEPT_TARGET, pipeline.targets()[0].id)
        yield from wait(1)
        west = pipeline.search
        flight.offer(EAST)
        yield from wait(60, lambda: len(flight.finds()) == 3)
        assert pipeline.is_steering and -flight.truth.position_ned_m[2] - 584 < 45
        flight.sim.order(Order.PAUSE)
        yield from wait(12)
        searched, paused_at = west.map.searched.copy(), flight.truth.position_ned_m
        flight.offer(replace(WEST, last_known_deg=position(-40j), last_known_sigma_m=20.0))
        yield from wait(4)
        assert np.allclose(flight.truth.position_ned_m, paused_at, atol=2)
        assert searched.any() and (pipeline.search.map.searched == searched).all()
        flight.offer(Tasking())
        yield from wait(4)
        assert "Search ended: search.area is not set" in texts and not pipeline.is_steering
        flight.offer(EAST)
        yield from wait(1)

    steps = operator()

    def hook(flight, result):
        texts.extend(request.text for request in result.requests if isinstance(request, StatusText))
        return next(steps, True)

    path = flight.run_recorded(tmp_path / "flown", "flight", hook)
    assert not flight.over
    finds = [(t.colour, t.accepted) for t in sorted(pipeline.targets(), key=lambda t: t.id) if t.confirmed]
    assert finds == [("red", True), ("blue", None), ("blue", None), ("red", None)]  # each only while sought
    assert len(searched_maps(FlightLog(path), None, 5.0)) == 2
    replayed = play(open_log(path, None, tmp_path), tmp_path / "again", lambda _: None)
    assert replayed.search_summary == pipeline.search.summary
    flown, again = (
        json.loads((tmp_path / name / "targets.geojson").read_text()) for name in ("flown", "again")
    )
    assert flown == again


@pytest.mark.parametrize(("kind", "killed", "least_m"), [("copter", False, 3), ("plane", True, 10)])
def test_a_search_goes_round_the_zones_in_its_area(kind, killed, least_m):
    measured = keep_out.run(Trial(1001, {"kind": kind, "killed": killed}))
    assert measured["nearest_m"] > least_m
    assert measured["killed"] if killed else measured["complete"] and measured["probability"] > 0.8


def test_a_watching_copter_goes_round_a_zone_to_its_target():
    aircraft = {"kind": "copter", "start_ne_m": (-42, 0), "height_m": 110, "mode": "loiter"}
    flight, wall_m = watching(aircraft), rectangle(-20, 2, 50)
    flight.sim.order(Order.PAUSE)
    fly(flight, 4)
    flight.offer(Tasking(keep_out=(shape(wall_m),)))
    fly(flight, 1)
    flight.sim.order(Order.RESUME)
    seen, track_m, _ = fly(flight, 28)
    assert (
        nearest_m(wall_m, track_m) > 3
        and seen[-1]
        and track_m[-1].real > -8
        and np.abs(track_m.imag).max() > 28
    )


def test_a_watching_plane_is_refused_a_zone_that_it_is_about_to_enter_and_keeps_out_of_another():
    flight = watching({"start_ne_m": (-90, 0), "height_m": 100, "waypoints": [(400, 0, 100)]})
    flight.offer(Tasking(keep_out=(shape(rectangle(100, 20, 20)),)))
    texts = [request.text for request in fly(flight, 1)[2] if isinstance(request, StatusText)]
    assert any(text.startswith("Task refused: the aircraft is in a new keep-out zone") for text in texts)
    zone_m = rectangle(-260j, 400, 40)
    flight.offer(Tasking(keep_out=(shape(zone_m),)))
    seen, track_m, _ = fly(flight, 25)
    assert flight.task_store.saved.number == 1 and flight.pipeline.is_steering
    assert nearest_m(zone_m, track_m) > 100 and seen.any()


def test_a_landing_goes_round_a_zone_to_the_tasks_site_and_back_to_its_rally_point():
    run, wall_m = Run(scenario={"events": []}), rectangle(15, 1, 16)
    run.wait(2).flight.offer(
        Tasking(keep_out=(shape(wall_m),), site_deg=position(40), rally_deg=position(-5))
    )
    run.wait(1).sim.order(Order.LAND)
    run.until(LandingState.GLIDE)
    circle = run.mission.status.circle
    assert circle.diameter_m == pytest.approx(2.4)
    assert run.flight.local.to_ne(circle.lat_deg, circle.lon_deg) == pytest.approx((40, 0), abs=3)
    run.flight.offer(Tasking())
    assert "Task refused: a landing is under way" in run.wait(1).texts
    run.sim.order(Order.ABORT)
    run.check_rallied((-5, 0))
    assert run.mission.status.circle is None and not run.withheld
    assert nearest_m(wall_m, [complex(north_m, east_m) for _, north_m, east_m, _ in run.track]) > 5
