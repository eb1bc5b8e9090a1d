"""A search and a watch by real ArduCopter and PX4, in a gusty 4 m/s wind."""

import math
import time

import pytest

from payload.records.telemetry import Order
from payload.sim.live.threaded_simulator import write_area
from tests.sitl.test_copter import wander_m
from tests.sitl.test_plane import SCENARIO, SETTINGS, share_in_view

pytestmark = pytest.mark.timeout(900)

HEIGHT_M, WATCH_S = 40.0, 45.0
AREA_NE_M = [(20, -40), (20, 40), (120, 40), (120, -40)]
MARKER_NE_M = (90.0, 20.0)


def searching(airfield):
    scenario = SCENARIO | {
        "aircraft": {"kind": "copter"},
        "markers": [{"north_m": MARKER_NE_M[0], "east_m": MARKER_NE_M[1], "colour": "red", "size_m": [1, 1]}],
        "decoys": [{"north_m": 40, "east_m": -15, "colour": "red", "size_m": [12, 8]}],
    }
    search = SETTINGS["search"] | {"height_m": HEIGHT_M, "target_size_m": 1}
    field = airfield(scenario, SETTINGS | {"vehicle": {"kind": "copter"}, "search": search})
    write_area(field.folder / "area.geojson", AREA_NE_M)
    field.boot()
    field.power_payload()
    field.pilot.climb_and_hand_over(HEIGHT_M)
    field.pilot.order(Order.SEARCH)
    return field, field.pilot


def test_it_searches_watches_the_marker_and_stops_at_an_abort(airfield, tell):
    field, pilot = searching(airfield)
    ordered_s = time.monotonic()
    found_s = pilot.until(lambda: pilot.heard(" red "), 180)
    time.sleep(WATCH_S + 1)
    pilot.order(Order.ABORT)
    time.sleep(3)
    hover_m = wander_m(pilot, 5)
    assert pilot.mode == pilot.STEERED_MODE
    assert not pilot.failsafe_s()
    assert field.service.stop() == 0

    targets = [target for _, changed in field.logged("targets") for target in changed if target.confirmed]
    first_m, last_m = (
        math.dist(field.local.to_ne(target.lat_deg, target.lon_deg), MARKER_NE_M)
        for target in (targets[0], targets[-1])
    )
    watched = share_in_view(field, found_s, found_s + WATCH_S, MARKER_NE_M)
    tell(found_after_s=found_s - ordered_s, confirmed_error_m=first_m, last_error_m=last_m)
    tell(in_view=watched, hover_m=hover_m)
    assert {target.id for target in targets} == {targets[0].id}
    assert first_m <= 2
    assert last_m <= 2
    assert watched >= 0.85
    assert hover_m < 2


def test_killed_in_a_search_the_copter_stops(airfield, tell):
    field, pilot = searching(airfield)
    pilot.until(lambda: math.hypot(*pilot.truth[-1].velocity_ned_m_s[:2]) > 4, 60)
    killed = pilot.truth[-1]
    field.service.close()
    time.sleep(20)
    hover_m = wander_m(pilot, 5)
    tell(flew_on_m=math.dist(pilot.truth[-1].position_ned_m, killed.position_ned_m), hover_m=hover_m)
    assert hover_m < 2
    assert pilot.mode == pilot.UNSTEERED_MODE
    assert abs(pilot.height_m - HEIGHT_M) < 5
