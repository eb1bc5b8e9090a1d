"""Real ArduPilot takes the aircraft back: by its fence, its battery failsafe and another ground station."""

import math
import time

import pytest

from payload.adapters.flight_log.reader import FlightLog
from payload.records.requests import Steering, TakeOff
from payload.records.telemetry import Order, RequestOutcome
from payload.sim.live.threaded_simulator import write_area
from payload.sim.scenario import Home
from tests.sitl.ardupilot import ardupilot_only

pytestmark = [pytest.mark.timeout(900), ardupilot_only]

FENCE_M = 350.0
CAMERA = {"width": 320, "height": 240, "fps": 5}


def search_field(airfield, kind, area_ne_m, height_m):
    scenario = {"duration_s": 900, "aircraft": {"kind": kind}, "camera": {"rate_hz": 5, "delivery_s": [0, 0]}}
    search = {"area": "area.geojson", "height_m": height_m, "target_size_m": 3, "path": "lawnmower"}
    settings = {"camera": CAMERA, "vehicle": {"kind": kind}, "guidance": {"enabled": True}, "search": search}
    field = airfield(scenario, settings)
    write_area(field.folder / "area.geojson", area_ne_m)
    field.boot()
    return field, field.pilot


def from_home_m(state):
    return math.hypot(*state.position_ned_m[:2])


def speed_m_s(pilot):
    return math.hypot(*pilot.truth[-1].velocity_ned_m_s)


def searching_copter(airfield, **parameters):
    field, pilot = search_field(airfield, "copter", [(60, -60), (60, 60), (600, 60), (600, -60)], 40)
    for name, value in parameters.items():
        pilot.set_parameter(name, value)
    field.power_payload()
    pilot.climb_and_hand_over(40)
    pilot.order(Order.SEARCH)
    pilot.until(lambda: speed_m_s(pilot) > 5, 60)
    return field, pilot


def steered_after_s(field, t_s):
    assert field.service.stop() == 0
    return max(request.based_on_s for request in field.requests(Steering)) - t_s


def test_a_planes_fence_return_in_guided_wins(airfield, tell):
    field, pilot = search_field(airfield, "plane", [(500, -150), (500, 150), (800, 150), (800, -150)], 100)
    pilot.set_parameter("TKOFF_ALT", 100)
    pilot.set_mode("TAKEOFF")
    pilot.arm()
    pilot.until(lambda: pilot.height_m > 90, 120)
    pilot.set_mode("GUIDED")
    pilot.loiter_at(0, 0, 100, 60)
    pilot.until(lambda: from_home_m(pilot.truth[-1]) < 90, 120)
    fence = {"TYPE": 2, "RADIUS": FENCE_M, "ACTION": 6, "RET_ALT": 100, "ENABLE": 1}
    for name, value in fence.items():
        pilot.set_parameter(f"FENCE_{name}", value)
    field.power_payload()
    pilot.order(Order.SEARCH)
    breach_s = pilot.until(lambda: pilot.heard("fence breached"), 120)
    pilot.until(lambda: from_home_m(pilot.truth[-1]) < 120, 90)
    farthest_m = max(from_home_m(state) for state in pilot.truth if state.t_s > breach_s)
    late_s = steered_after_s(field, breach_s)
    tell(steered_on_s=late_s, farthest_m=farthest_m)
    assert pilot.mode == "GUIDED"
    assert pilot.heard("search stopped") and (
        pilot.heard("stopped: fence breach") or pilot.heard("Fence breach")
    )
    assert late_s < 1.5
    assert farthest_m < FENCE_M + 150  # 3 s of the last bank, and a turn


@pytest.mark.parametrize(("action", "mode"), [(2, "RTL"), (0, "GUIDED")], ids=["return", "warn-only"])
def test_a_battery_failsafe_ends_a_search(airfield, tell, action, mode):
    field, pilot = searching_copter(airfield, BATT_FS_LOW_ACT=action, BATT_LOW_TIMER=1)
    pilot.set_parameter("BATT_LOW_VOLT", 20)
    failsafe_s = pilot.until(lambda: pilot.heard("Battery 1 is low"), 30)
    time.sleep(10)
    assert pilot.mode == mode
    pilot.set_mode("GUIDED")
    time.sleep(8)
    late_s = steered_after_s(field, failsafe_s)
    tell(steered_on_s=late_s, speed_m_s=speed_m_s(pilot))
    assert pilot.heard("search stopped") and pilot.heard("failsafe", failsafe_s - 1)
    assert late_s < 0.5
    assert speed_m_s(pilot) < 1


def test_a_ground_stations_fly_here_wins(airfield, tell):
    """Ten times, at any moment between two of the payload's setpoints."""
    field, pilot = searching_copter(airfield)
    delays_s = []
    for attempt in range(10):
        time.sleep(1.5 + 0.023 * attempt)
        point_ne_m, sent_s = (20.0 + 5 * attempt, -30.0), time.monotonic()
        pilot.loiter_at(*point_ne_m, 40, 0)
        time.sleep(2)
        stopped_s = pilot.heard("got a new target", sent_s)
        delays_s += [stopped_s - sent_s] if stopped_s else []
        if attempt < 9:
            pilot.order(Order.SEARCH)
    pilot.until(lambda: math.dist(pilot.truth[-1].position_ned_m[:2], point_ne_m) < 2, 60)
    tell(noticed=len(delays_s), worst_delay_s=max(delays_s), steered_on_s=steered_after_s(field, sent_s))
    assert len(delays_s) >= 9  # one in forty is overwritten before the autopilot can report it
    assert pilot.mode == "GUIDED"


def test_an_abort_during_spool_up_keeps_it_on_the_ground(airfield, tell):
    scenario = {"duration_s": 900, "aircraft": {"kind": "copter", "start_ne_m": [-35, 0]}}
    settings = {
        "camera": CAMERA,
        "stereo": {"baseline_m": 1.0},
        "vehicle": {"kind": "copter"},
        "guidance": {"enabled": True},
        "approach": {"site": [Home().lat_deg, Home().lon_deg]},
    }
    field = airfield(scenario | {"camera": {"rate_hz": 5, "delivery_s": [0, 0]}}, settings)
    field.boot("arducopter-vision")
    field.power_payload()
    pilot = field.pilot
    pilot.hand_over()
    pilot.order(Order.LAND)
    pilot.arm()
    ground_m, armed_s = pilot.height_m, time.monotonic()
    pilot.until(lambda: pilot.heard("Landing: taking off"), 10)
    time.sleep(0.7)
    pilot.order(Order.ABORT)
    aborted_s = time.monotonic() - armed_s
    time.sleep(15)
    assert field.service.stop() == 0
    top_m = (
        max(-state.position_ned_m[2] for state in pilot.truth if state.t_s > armed_s) - field.local.alt_amsl_m
    )
    tell(aborted_after_s=aborted_s, rose_m=top_m - ground_m)
    steps = FlightLog(next((field.folder / "logs").glob("*.mcap"))).read("/step")
    outcomes = [each for _, step in steps for each in step.telemetry if isinstance(each, RequestOutcome)]
    assert any(each.request == TakeOff.__name__ and each.accepted for each in outcomes)
    assert top_m - ground_m < 0.2
    assert pilot.heard("Take-off stopped: on the ground")
