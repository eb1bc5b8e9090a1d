"""Keep-out zones and tasks from the field, in the gate and the supervisor."""

import cmath
import math
import random
from dataclasses import replace

import numpy as np
import pytest

from payload.adapters.mavlink import setpoints
from payload.geometry.fence import Fence
from payload.guidance import keep_out
from payload.guidance.detours import copter_way
from payload.guidance.gate import Authority, Gate, Refusal, loiter_radius_m
from payload.guidance.plane_motion import DEFINITE_BANK_RAD, PlaneMotion
from payload.records.requests import GoTo, Move, Turn, UploadMission, Waypoint
from payload.records.telemetry import OperatorCommand, Order, SystemStatus
from payload.sim.aircraft.airframes import Plane
from payload.sim.aircraft.motion import TICK_S, MotionState
from payload.sim.aircraft.plane_control import PlaneControl
from payload.sim.scenario import Aircraft
from payload.studies.support.task_shapes import rectangle, star
from tests.geometry.test_rings import depth_by_opencv, rows
from tests.guidance.authority.rig import STILL, Obedient, Rig, searching
from tests.guidance.situations import LOCAL, settings_for, situation
from tests.guidance.test_gate import place

WIDE = Fence.circle((0.0, 0.0), 2000.0).corners_ne_m
BANK_RAD = math.radians(35)


def fenced(*zones_m, room_m=5.0):
    return Fence(WIDE, tuple(map(rows, zones_m)), zone_room_m=room_m)


def wire(north_m=0.0, east_m=None):
    """A power line 10 cm wide, across the way north or along it."""
    return rectangle(north_m, 0.1, 800) if east_m is None else rectangle(1j * east_m, 800, 0.1)


def check(kind, request, zone_m, **vehicle):
    at = replace(situation(kind, **vehicle), fence=fenced(zone_m))
    return Gate(settings_for(kind)).check(request, at, Authority(in_charge=True))


def flying(wind_m_s=0j, roll_rad=0.0):
    """North at 16 m/s through the air."""
    velocity = (16 + wind_m_s.real, wind_m_s.imag, 0.0)
    return {"velocity_ned_m_s": velocity, "airspeed_m_s": 16.0, "attitude_rad": (roll_rad, 0.0, 0.0)}


def test_a_copter_is_not_sent_across_a_wire_although_both_ends_are_clear():
    there = GoTo(100.0, *place(97, 0), 480.0)
    assert check("copter", there, wire(53.7)) is Refusal.KEEP_OUT
    assert check("copter", there, wire(101)) is None
    assert check("copter", there, wire(99)) is Refusal.KEEP_OUT  # it would end within 3 m


def test_a_velocity_needs_room_to_lapse_and_then_to_brake():
    fast, at_speed = Move(100.0, (8.0, 0.0, 0.0)), {"velocity_ned_m_s": (8.0, 0.0, 0.0)}
    reach_m = 8 * 3.5 + 8**2 / (2 * 1.5) + 3
    assert check("copter", fast, wire(reach_m + 0.5), **at_speed) is None
    assert check("copter", fast, wire(reach_m - 0.5), **at_speed) is Refusal.KEEP_OUT


def test_a_copter_that_cannot_stop_short_may_still_stop():
    at_speed = {"velocity_ned_m_s": (8.0, 0.0, 0.0)}
    assert check("copter", Move(100.0, STILL), rectangle(120, 200, 200), **at_speed) is None
    assert (
        check("copter", Move(100.0, (6.0, 0.0, 0.0)), rectangle(120, 200, 200), **at_speed)
        is Refusal.KEEP_OUT
    )


def test_a_copter_beside_a_zone_may_climb_or_leave_but_not_come_nearer():
    assert check("copter", Move(100.0, (0.0, 0.0, -1.0)), wire(2)) is None
    assert check("copter", Move(100.0, (-1.0, 0.0, 0.0)), wire(2)) is None
    assert check("copter", Move(100.0, (0.2, 0.0, 0.0)), wire(2)) is Refusal.KEEP_OUT


def test_a_point_behind_a_fast_copter_is_reached_by_way_of_where_it_stops():
    behind, zone_m = GoTo(100.0, *place(0, 60), 480.0), rectangle(14 + 26j, 6, 6)
    assert check("copter", behind, zone_m) is None
    assert check("copter", behind, zone_m, velocity_ned_m_s=(8.0, 0.0, 0.0)) is Refusal.KEEP_OUT


def test_a_plane_needs_more_room_from_a_zone_that_the_wind_blows_it_towards():
    level, zone_m = Turn(100.0, 0.0, BANK_RAD, 16.0, 480.0), wire(east_m=140)
    assert check("plane", level, zone_m, **flying()) is None
    assert check("plane", level, zone_m, **flying(-7j)) is None
    assert check("plane", level, zone_m, **flying(7j)) is Refusal.KEEP_OUT


def test_a_plane_may_turn_away_from_a_zone_that_it_may_not_fly_on_towards():
    zone_m, downwind = wire(125), flying(7 + 0j)
    assert check("plane", Turn(100.0, 0.0, BANK_RAD, 16.0, 480.0), zone_m, **downwind) is Refusal.KEEP_OUT
    assert (
        check("plane", Turn(100.0, 1.5, BANK_RAD, 16.0, 480.0), wire(135), **flying(7 + 0j, BANK_RAD)) is None
    )
    assert check("plane", Turn(100.0, 0.0, BANK_RAD, 16.0, 480.0), wire(135), **downwind) is Refusal.KEEP_OUT


def test_a_planes_circle_must_be_clear_inside_too_and_so_must_its_turn_to_get_there():
    circle = GoTo(100.0, *place(0, -300), 480.0, radius_m=80.0)
    assert check("plane", circle, rectangle(200j, 4, 4), **flying()) is None
    assert check("plane", circle, rectangle(-330j - 20, 4, 4), **flying()) is Refusal.KEEP_OUT
    assert check("plane", circle, rectangle(95 - 30j, 4, 4), **flying()) is Refusal.KEEP_OUT


def test_no_path_is_predicted_when_no_zone_is_near(monkeypatch):
    monkeypatch.setattr(keep_out, "copter_path", None)
    monkeypatch.setattr(PlaneMotion, "path_to", None)
    open_sky = replace(situation("copter"), fence=Fence(WIDE))
    move = Move(100.0, (1.0, 0.0, 0.0))
    assert Gate(settings_for("copter")).check(move, open_sky, Authority(in_charge=True)) is None
    assert check("plane", Turn(100.0, 0.0, BANK_RAD, 16.0, 480.0), rectangle(1500, 9, 9), **flying()) is None


def test_a_plan_leaves_a_copter_5_m_and_a_plane_a_half_turn_and_its_drift():
    def planned(kind, fence):
        return keep_out.with_room(fence, settings_for(kind).vehicle, 16.0, (0.0, 5.0), 50.0)

    copter, plane = (planned(kind, fenced(wire(), room_m=0.0)) for kind in ("copter", "plane"))
    radius_m = 16**2 / (9.81 * math.tan(BANK_RAD))
    assert (copter.zone_room_m, copter.drift_m) == (5.0, 0j)
    assert plane.zone_room_m >= 2 * radius_m - 50 + 29.9
    assert plane.drift_m.real == 0 and plane.drift_m.imag > 5 * math.pi * radius_m / 16
    assert planned("plane", Fence(WIDE)).drift_m == 0j


def test_a_copter_escapes_a_zone_in_its_stopping_distance():
    vehicle = situation("copter", velocity_ned_m_s=(8.0, 0.0, 0.0)).vehicle
    stopping_m = 8 * 3.5 + 8**2 / (2 * 1.5)
    assert keep_out.escape_m(settings_for("copter").vehicle, vehicle) == pytest.approx(
        stopping_m + 3, abs=0.5
    )


@pytest.mark.parametrize(("kind", "beside_m"), [("copter", 4), ("plane", 60)])
def test_a_mission_is_refused_for_a_leg_across_a_zone(kind, beside_m):
    mission = UploadMission(100.0, (Waypoint(*place(0, 0), 480.0), Waypoint(*place(300, 0), 480.0)))
    assert check(kind, mission, wire(153)) is Refusal.KEEP_OUT
    assert check(kind, mission, wire(east_m=0.7 * beside_m)) is Refusal.KEEP_OUT
    assert check(kind, mission, wire(east_m=beside_m)) is None


def test_a_tasks_fence_and_the_settings_fence_both_hold():
    at = situation("copter")
    at = replace(at, fence=Fence(at.fence.corners_ne_m, narrower_ne_m=rows(rectangle(0j, 100, 4000))))
    gate, verdicts = Gate(settings_for("copter")), []
    for position in ((40, 0), (60, 0), (0, 520)):
        verdicts.append(gate.check(GoTo(100.0, *place(*position), 480.0), at, Authority(in_charge=True)))
    assert verdicts == [None, Refusal.FENCE, Refusal.FENCE]


def test_the_gate_predicts_the_bank_that_the_link_asks_for():
    motion = PlaneMotion.of(situation("plane", **flying()).vehicle, settings_for("plane").vehicle)
    for heading_rad in (-2.0, -0.2, 0.4, 3.0):
        turn = Turn(0.0, heading_rad, BANK_RAD, 16.0, 0.0)
        assert motion.bank_for(turn) == pytest.approx(setpoints.bank_for(turn, 0.0))


@pytest.mark.parametrize("seed", range(12))
def test_a_copters_detour_stays_clear_of_every_zone(seed):
    rng = random.Random(seed)
    zones_m = [star(0j, 80, 9, rng, notch=0.8), rectangle(rng.uniform(-60, 60), 300, 1, rng.uniform(0, 3))]
    start_m = cmath.rect(250, rng.uniform(0, math.tau))
    corners_m = np.array([start_m, *copter_way(fenced(*zones_m), start_m, -start_m), -start_m])
    flown_m = np.linspace(corners_m[:-1], corners_m[1:], 300).ravel()
    assert max(depth_by_opencv(zone_m, point_m) for zone_m in zones_m for point_m in flown_m) < -7
    assert np.abs(np.diff(corners_m)).sum() < 750


def test_there_is_no_detour_into_a_ring_of_zones():
    walls_m = [rectangle(cmath.rect(50, k * math.pi / 2), 2, 110, k * math.pi / 2) for k in range(4)]
    assert copter_way(fenced(*walls_m), 200 + 0j, 0j) is None


def with_zone(rig, zone_m):
    rig._blank = replace(rig._blank, fence=fenced(zone_m))
    return rig


def test_a_copter_is_stopped_at_once_when_its_steering_would_enter_a_zone():
    rig = searching()
    rig.vehicle = {"velocity_ned_m_s": (1.0, 0.0, 0.0)}
    with_zone(rig, wire(6)).step()
    assert [move.velocity_ned_m_s for move in rig.sent()] == [STILL]
    assert "could lead into a keep-out zone" in rig.step(seconds=3).texts


def test_no_task_starts_inside_a_zone():
    rig = with_zone(Rig(), rectangle(0j, 20, 20)).step(Order.LAND)
    assert not rig.accepted and "the aircraft is in a keep-out zone" in rig.texts
    rig.located = False
    assert "keep-out" not in rig.step(Order.LAND).texts


def test_an_order_from_before_a_new_task_is_refused():
    rig = Rig().step(seconds=2)
    given_boot_s = rig.now_s - 40 - 0.5
    rig.supervisor.retask(settings_for("copter"), rig.now_s, is_task_lost=False)
    assert not rig.step(lambda t_s: OperatorCommand(t_s, Order.LAND, given_boot_s=given_boot_s)).accepted
    assert rig.step(Order.LAND).accepted


def test_nothing_starts_while_the_saved_task_is_lost():
    rig = Rig()
    rig.supervisor.retask(settings_for("copter"), rig.now_s, is_task_lost=True)
    assert not rig.step(Order.SEARCH).accepted and "send a task first" in rig.texts
    rig.supervisor.retask(settings_for("copter"), rig.now_s, is_task_lost=False)
    assert rig.step(Order.SEARCH).accepted


def test_the_gate_and_the_battery_take_a_tasks_limits_at_once():
    rig = searching(task=Obedient(lambda now_s: [Move(now_s, (6.0, 0.0, 0.0))]))
    slow = settings_for("copter")
    slow = slow.model_copy(update={"vehicle": slow.vehicle.model_copy(update={"max_speed_m_s": 5.0})})
    rig.supervisor.retask(slow, rig.now_s, is_task_lost=False)
    assert [reason for _, reason in rig.step().withheld] == [Refusal.SPEED.value]
    rig.supervisor.retask(settings_for("copter", battery_reserve_percent=70), rig.now_s, is_task_lost=False)
    assert "the reserve is 70%" in rig.step(lambda t_s: SystemStatus(t_s, 72.0)).texts


class Willing(Obedient):
    def refusal(self, order, situation):
        return "it will not" if order in self.refuses else None


@pytest.mark.parametrize("order", [Order.SEARCH, Order.RESUME, Order.PAUSE, Order.ABORT])
@pytest.mark.parametrize("history", [(), ("LOITER",), (Order.SEARCH,), (Order.SEARCH, "RTL"), (Order.PAUSE,)])
@pytest.mark.parametrize("enabled", [True, False])
def test_the_orders_said_to_be_refused_are_those_that_are_and_for_that_reason(order, history, enabled):
    rig = Rig(task=Willing(), enabled=enabled)
    rig.task.refuses = (Order.RESUME,)
    for event in history:
        rig.step(event)
    refusals = dict(rig.supervisor.refusals())
    assert rig.step(order).accepted == (order not in refusals)
    assert rig.accepted or f"refused: {refusals[order]}" in rig.texts
    assert Order.ACCEPT_TARGET not in refusals


def abandoned_track_m(rng, request, vehicle, wind_m_s):
    """The simulator's plane and ArduPlane's controller, given this last request and then nothing."""
    aircraft, wind = Aircraft(kind="plane", speed_m_s=16.0), (wind_m_s.real, wind_m_s.imag, 0.0)
    plane = Plane(aircraft, MotionState(0.0, (0, 0, -480), STILL, STILL, STILL, 0, False), wind)
    control, bank_rad, track_m = PlaneControl(aircraft, plane.state), vehicle["attitude_rad"][0], []
    while plane.state.t_s < 2:
        control.force(plane.state.t_s, bank_rad, None)
        plane.step(plane.state.t_s + TICK_S, control.step(plane.state), wind, math.inf)
    state = plane.state
    here_m, velocity_m_s = complex(*state.position_ned_m[:2]), complex(*state.velocity_ned_m_s[:2])
    vehicle |= {"velocity_ned_m_s": state.velocity_ned_m_s, "attitude_rad": state.attitude_rad}
    if isinstance(request, Turn):
        centre_m = here_m + rng.uniform(-1, 1) * velocity_m_s
        bank_rad = setpoints.bank_for(request, state.attitude_rad[2])
        clockwise = bank_rad > 0 if abs(bank_rad) > DEFINITE_BANK_RAD else rng.random() < 0.5
        control.force(state.t_s, bank_rad, None)
    else:
        centre_m = here_m + complex(*LOCAL.to_ne(request.lat_deg, request.lon_deg))
        clockwise = request.clockwise
        control.force(state.t_s - rng.uniform(0, 3), bank_rad, None)  # part of the last turn is left
    control.go_to((centre_m.real, centre_m.imag, -480), clockwise)
    control.radius_m = loiter_radius_m(settings_for("plane").vehicle)
    while plane.state.t_s < 60:
        plane.step(plane.state.t_s + TICK_S, control.step(plane.state), wind, math.inf)
        track_m.append(complex(*plane.state.position_ned_m[:2]) - here_m)
    return np.array(track_m)


@pytest.mark.parametrize("seed", [124, 126, 231, *range(1000, 1028)])
def test_a_plane_left_with_a_request_never_reaches_a_zone_that_the_gate_allowed_it(seed):
    """The zone is put where the plane really went furthest in each direction, so the gate must refuse."""
    rng = random.Random(seed)
    wind_m_s, point_m = (cmath.rect(rng.uniform(0, most), rng.uniform(0, math.tau)) for most in (9, 150))
    request = Turn(100.0, rng.uniform(-1.5, 1.5), BANK_RAD, 16.0, 480.0)
    if seed % 3 == 0:
        request = GoTo(100.0, *place(point_m.real, point_m.imag), 480.0)
    vehicle = flying(roll_rad=rng.uniform(-BANK_RAD, BANK_RAD))
    track_m = abandoned_track_m(rng, request, vehicle, wind_m_s)
    for bearing_rad in np.linspace(0, math.tau, 12, endpoint=False):
        furthest_m = (track_m * cmath.rect(1.0, -bearing_rad)).real.max()
        zone_m = rectangle(cmath.rect(furthest_m + 25, bearing_rad), 50, 2000, bearing_rad)
        is_behind = furthest_m <= 0  # it only ever flew away from this one
        assert is_behind or check("plane", request, zone_m, **vehicle) is Refusal.KEEP_OUT
