"""Landings by real ArduCopter and PX4, from a take-off beside a field of boxes, in a gusty 4.5 m/s wind."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest

from payload.records.requests import LandingTarget, SiteReport, Steering, VisionPosition
from payload.records.telemetry import Order
from payload.settings.approach import AUTOPILOT_MISS_M
from payload.sim.landing_field import (
    STABLE_ACROSS_M_S,
    STABLE_DOWN_M_S,
    STABLE_TILT_DEG,
    Conditions,
    is_hazardous,
    make_scenario,
    make_settings,
)
from payload.sim.scenario import Home
from tests.sitl.ardupilot import ardupilot_only

pytestmark = pytest.mark.timeout(900)

CONDITIONS = Conditions(least_delay_s=0.0, most_delay_s=0.0, tilt_error_deg=0.0)  # real ones take their place
TAKE_OFF_NE_M = (-35.0, 0.0)
MID_DESCENT_M = 15.0
COASTING_S = 12.0  # longer than an estimator that was left on a silent source takes to fail safe
RESTART_S = 1.0  # as in the systemd unit


def field_of_boxes(airfield, seed, navigation="vision", conditions=CONDITIONS):
    scenario = make_scenario(seed, conditions) | {"duration_s": 900, "events": []}
    scenario["aircraft"] |= {"start_ne_m": TAKE_OFF_NE_M}
    scenario["camera"] |= {"right_every": 3}
    site = [Home().lat_deg, Home().lon_deg]
    settings = make_settings(conditions, {"navigation": navigation, "site": site})
    settings["camera"] |= {"fps": 10}
    return airfield(scenario, settings | {"loop": {"rate_hz": 30}})


def set_off(airfield, seed, navigation="vision", conditions=CONDITIONS):
    """Returns when the payload has chosen a site and begun to descend."""
    field = field_of_boxes(airfield, seed, navigation, conditions)
    field.boot(*field.pilot_class.VISION_FILES * (navigation == "vision"))
    field.power_payload()
    pilot = field.pilot
    pilot.hand_over()
    pilot.arm()
    pilot.order(Order.LAND)
    pilot.until(lambda: pilot.heard("Landing: descending") or pilot.heard("abort"), 180)
    assert not pilot.heard("abort"), pilot.transcript()
    return field, pilot


def touchdown(field):
    """The last true state in the air, once the motors have stopped or the pilot is told to stop them."""
    pilot = field.pilot

    def has_stopped():
        return pilot.heard("abort") or pilot.heard("landing stopped")

    pilot.until(lambda: not pilot.armed or (pilot.heard("disarm it") and pilot.has_gps) or has_stopped(), 240)
    assert not has_stopped(), pilot.transcript()
    ground_down_m = pilot.truth[-1].position_ned_m[2]
    return next(s for s in reversed(pilot.truth) if ground_down_m - s.position_ned_m[2] > 0.03)


def chosen_site_ne_m(field):
    """The ground that the true camera saw in the pixel of the last check."""
    report = field.requests(SiteReport)[-1]
    assert report.verdict == "safe"
    camera = field.camera_at(report.based_on_s)
    ray = camera.ned_from_camera @ field.lens.unproject(report.pixel)
    return (camera.position_ned_m + ray * (-field.local.alt_amsl_m - camera.position_ned_m[2]) / ray[2])[:2]


def judge_landing(field, tell, within_m=0.3):
    pilot, last = field.pilot, touchdown(field)
    pilot.until(lambda: pilot.heard("Landing: landed"), 10)
    assert field.service.stop() == 0
    place_m = pilot.truth[-1].position_ned_m[:2]
    miss_m, across_m_s = math.dist(place_m, chosen_site_ne_m(field)), math.hypot(*last.velocity_ned_m_s[:2])
    descent = since(pilot, pilot.heard("Landing: descending"))
    tilt_deg = max(math.degrees(math.acos(np.cos(s.attitude_rad[:2]).prod())) for s in descent)
    tell(miss_m=miss_m, across_m_s=across_m_s, down_m_s=last.velocity_ned_m_s[2], tilt_deg=tilt_deg)
    tell(longest_stall_s=pilot.longest_stall_s)
    assert miss_m <= within_m
    assert not is_hazardous(field.scene, place_m, field.settings.landing)
    assert across_m_s <= STABLE_ACROSS_M_S
    assert last.velocity_ned_m_s[2] <= STABLE_DOWN_M_S
    assert tilt_deg <= STABLE_TILT_DEG
    assert (pilot.failsafe_s() or math.inf) > last.t_s


def since(pilot, t_s):
    return [state for state in pilot.truth if state.t_s >= t_s]


def wander_m(pilot, seconds):
    """The farthest that it moves in the next seconds."""
    started_s = time.monotonic()
    time.sleep(seconds)
    states = since(pilot, started_s)
    return max(math.dist(state.position_ned_m, states[0].position_ned_m) for state in states)


@pytest.mark.parametrize("seed", range(30, 40))
def test_it_lands_among_boxes_with_gps_turned_off(airfield, tell, seed):
    field, pilot = set_off(airfield, seed)
    pilot.switch_gps(False)
    judge_landing(field, tell)
    assert not pilot.has_gps


@ardupilot_only
@pytest.mark.parametrize(
    ("gust_m_s", "within_m"), [(0, 0.3), (CONDITIONS.gust_m_s, AUTOPILOT_MISS_M)], ids=["steady", "gusty"]
)
def test_it_lands_by_landing_target_with_gps_on(airfield, tell, gust_m_s, within_m):
    field, pilot = set_off(airfield, 10, "landing_target", replace(CONDITIONS, gust_m_s=gust_m_s))
    pilot.until(lambda: pilot.heard("Landing: touching down"), 180)
    pilot.shift_gps("X", 1e-5)  # 1.1 m, which only following the target takes out
    judge_landing(field, tell, within_m)
    assert pilot.heard("PrecLand: Init Complete")
    assert field.requests(LandingTarget)
    assert not field.requests(VisionPosition)


def test_the_pilot_takes_over_in_mid_descent(airfield, tell):
    field, pilot = set_off(airfield, 11)
    pilot.until(lambda: pilot.height_m < MID_DESCENT_M, 120)
    pilot.take_over()
    switched_s = pilot.modes[-1][0]
    in_loiter_m = wander_m(pilot, COASTING_S)
    pilot.hand_over()
    back_in_guided_m = wander_m(pilot, 5)
    assert field.service.stop() == 0
    fed_s = max(request.based_on_s for request in field.requests(VisionPosition)) - switched_s
    steered_s = max(request.based_on_s for request in field.requests(Steering)) - switched_s
    tell(steered_on_s=steered_s, fed_on_s=fed_s, in_loiter_m=in_loiter_m, back_in_guided_m=back_in_guided_m)
    assert steered_s < 0.5
    assert fed_s < 3
    assert in_loiter_m < 3
    assert back_in_guided_m < 2
    assert pilot.heard(f"landing stopped: the mode changed to {pilot.PILOTED_MODE}")
    assert not pilot.failsafe_s()


def test_an_abort_climbs_away_and_returns_on_gps(airfield, autopilot, tell):
    field, pilot = set_off(airfield, 12)
    pilot.until(lambda: pilot.height_m < MID_DESCENT_M, 120)
    ordered = pilot.truth[-1]
    pilot.order(Order.ABORT)
    pilot.until(lambda: pilot.heard("Landing: abort complete"), 120)
    sank_m = max(state.position_ned_m[2] for state in since(pilot, ordered.t_s)) - ordered.position_ned_m[2]
    assert not pilot.failsafe_s()
    field.service.close()
    hover_m = wander_m(pilot, COASTING_S)
    from_home_m = math.dist(pilot.truth[-1].position_ned_m[:2], TAKE_OFF_NE_M)
    tell(sank_m=sank_m, height_m=pilot.height_m, from_home_m=from_home_m, hover_m=hover_m)
    assert sank_m < 2
    assert pilot.height_m > field.settings.guidance.min_clearance_m
    assert from_home_m < 3
    assert hover_m < 4
    assert pilot.mode == pilot.UNSTEERED_MODE
    assert not pilot.failsafe_s() or autopilot == "px4"  # whose failsafe it is to hold


@pytest.mark.parametrize(
    ("gps_on", "words"), [(1, "back on GPS"), (0, "vision is fed again")], ids=["gps", "no-gps"]
)
def test_killed_in_mid_descent_it_restarts_and_the_copter_hovers(airfield, autopilot, tell, gps_on, words):
    field, pilot = set_off(airfield, 13)
    pilot.switch_gps(gps_on)
    pilot.until(lambda: pilot.height_m < MID_DESCENT_M, 120)
    killed = pilot.truth[-1]
    field.service.close()
    time.sleep(RESTART_S)
    field.start_service()
    aided_s = pilot.until(lambda: pilot.heard(words), 30) - killed.t_s
    hover_m = wander_m(pilot, COASTING_S)
    moved_m = math.dist(pilot.truth[-1].position_ned_m, killed.position_ned_m)
    tell(aided_after_s=aided_s, moved_m=moved_m, hover_m=hover_m)
    assert pilot.mode == pilot.STEERED_MODE  # PX4 returns to it by itself when setpoints come again
    assert not pilot.failsafe_s() or autopilot == "px4"  # whose failsafe it is to hold
    assert hover_m < 3
    assert moved_m < 6


def test_killed_for_good_without_gps_the_autopilot_lands_by_itself(airfield, tell):
    field, pilot = set_off(airfield, 14)
    pilot.switch_gps(False)
    pilot.until(lambda: pilot.height_m < MID_DESCENT_M, 120)
    killed = pilot.truth[-1]
    field.service.close()
    pilot.until(lambda: pilot.mode == "LAND", 60)
    failsafe_s = pilot.modes[-1][0] - killed.t_s
    pilot.until(lambda: pilot.height_m < 0.3, 120)
    last = pilot.truth[-1]  # it may then tip over, and stay armed
    drift_m = math.dist(last.position_ned_m[:2], killed.position_ned_m[:2])
    across_m_s, down_m_s = math.hypot(*last.velocity_ned_m_s[:2]), last.velocity_ned_m_s[2]
    tell(failsafe_after_s=failsafe_s, drift_m=drift_m, across_m_s=across_m_s, down_m_s=down_m_s)
    assert down_m_s <= STABLE_DOWN_M_S
