"""Who is in command, and what is sent when that changes."""

from dataclasses import replace

import pytest

from payload.guidance.authority.states import InCommand
from payload.guidance.supervisor import Supervisor
from payload.records.requests import Cancel, GoTo, Land, LeaveLandMode, Move, StatusText, TakeOff, Turn
from payload.records.telemetry import (
    Autopilot,
    FenceStatus,
    ForeignTarget,
    LandedState,
    Order,
    Position,
    RequestOutcome,
    SystemStatus,
    TimeSync,
    VtolState,
)
from tests.guidance.authority.rig import STILL, Obedient, Rig, creep, searching
from tests.guidance.situations import settings_for

NEAR, OUTSIDE = (47.0005, 8.0, 470.0), (47.1, 8.0, 470.0)


def turn(now_s):
    return [Turn(now_s, 0.0, 0.3, 15.0, 480.0)]


def steering(kind):
    return searching(kind, task=Obedient(turn if kind == "plane" else creep))


def foreign(point=NEAR, overwritten=False):
    return lambda t: ForeignTarget(t, *point, overwritten)


def fence(breached, count=1):
    return lambda t: FenceStatus(t, breached, count)


def outcome(name, accepted):
    return lambda t: RequestOutcome(t, name, accepted, "" if accepted else "denied")


@pytest.mark.parametrize("kind", ["copter", "plane"])
@pytest.mark.parametrize("mode", ["LOITER", "LAND"])
def test_the_pilot_takes_over_and_nothing_resumes(kind, mode):
    rig = steering(kind).step(mode)
    assert rig.cancels == [False] and not rig.sent()
    assert rig.texts == f"search stopped: the mode changed to {mode}"
    assert not rig.step("GUIDED", seconds=1).passed and rig.state is InCommand.NOBODY
    assert not rig.step(Order.RESUME).accepted and rig.task.orders == [Order.SEARCH]
    assert "no search is under way" in rig.texts


@pytest.mark.parametrize("kind", ["copter", "plane"])
@pytest.mark.parametrize(
    ("report", "cause"),
    [
        (fence(True), "fence breach"),
        (lambda t: SystemStatus(t, fence_breached=True), "fence breach"),
        (lambda t: SystemStatus(t, battery_failed=True), "battery failsafe"),
        (lambda t: SystemStatus(t, rc_lost=True), "radio failsafe"),
        (SystemStatus, "autopilot failsafe"),
    ],
)
def test_a_failsafe_wins_though_the_mode_stays_guided(kind, report, cause):
    rig = steering(kind)
    rig.silent, rig.beat["in_failsafe"] = True, "failsafe" in cause
    rig.step(report, "GUIDED")
    assert rig.texts == f"search stopped: {cause}"
    assert rig.cancels == [kind == "copter"] and not rig.sent()  # a plane may be on its fence's return
    rig.silent = False
    assert not rig.step(report, Order.SEARCH).accepted and cause in rig.texts
    assert not rig.step(Order.ABORT).cancels
    rig.beat["in_failsafe"] = False
    assert not rig.step(SystemStatus, fence(False), seconds=0.5).step(Order.SEARCH).accepted
    assert not rig.step(seconds=1).passed
    assert rig.step(Order.SEARCH).accepted


def test_the_reason_for_a_refusal_is_the_present_one():
    rig = Rig()
    rig.beat["in_failsafe"] = True
    assert "fence breach" in rig.step().step(fence(True), Order.SEARCH).texts
    rig.silent = True
    rig.step(seconds=4).clock.boots += 1
    rig.silent = False
    assert "restarted" in rig.step(Order.SEARCH).texts


def test_a_breach_between_two_reports_counts_but_an_old_one_does_not():
    rig = searching().step(fence(False, 3), seconds=1).step(fence(False, 2)).step(fence(False, 3))
    assert rig.supervisor.is_steering
    assert "fence breach" in rig.step(fence(False, 4)).texts


def test_breaches_are_counted_afresh_after_the_autopilot_restarts():
    rig = Rig().step(fence(False, 3))
    rig.clock.boots += 1
    assert rig.step(fence(False, 0), seconds=2).step(Order.SEARCH).accepted
    assert "fence breach" in rig.step(fence(False, 1)).texts


def test_a_fence_that_is_no_longer_reported_is_forgotten():
    rig = Rig().step(fence(True)).step(seconds=4)
    assert rig.state is InCommand.FAILSAFE
    assert rig.step(seconds=1.5).state is InCommand.NOBODY


def test_another_station_takes_over_until_the_next_order():
    rig = searching().step(foreign())
    assert rig.cancels == [False] and rig.texts == "search stopped: the autopilot got a new target"
    assert not rig.step(seconds=2).passed and rig.state is InCommand.STATION
    assert not rig.step(Order.ABORT).accepted and not rig.cancels
    assert rig.step(Order.SEARCH).sent()


def test_a_fence_return_that_showed_as_a_target_is_named():
    assert steering("plane").step(foreign()).step(fence(True)).texts == "Fence breach"
    assert not Rig().step(fence(True)).texts
    assert searching().step(foreign()).step("RTL").texts == "The mode changed to RTL"
    assert not searching().step(foreign()).step(seconds=3).step("RTL").texts


@pytest.mark.parametrize("takeover", [foreign(), fence(True)])
def test_a_target_that_our_setpoint_overwrote_is_put_back(takeover):
    rig = searching().step(takeover).step(foreign(overwritten=True))
    assert rig.passed == [GoTo(rig.now_s, *NEAR)]
    rig.step(foreign(OUTSIDE, overwritten=True))
    assert not rig.sent() and "send it again" in rig.texts


def test_it_is_not_put_back_over_a_new_task():
    rig = searching().step(foreign()).step(Order.SEARCH).step(foreign(overwritten=True))
    assert not rig.sent(GoTo) and rig.supervisor.is_steering


def test_a_takeover_explains_failed_steering_but_nothing_else():
    rig = searching().step("LOITER").step(outcome("Move", False), outcome("UploadMission", False))
    assert rig.texts == "UploadMission failed: denied"
    rig = searching().step(outcome("Move", False), seconds=0.3)
    assert rig.texts == "Move failed: denied"
    assert not rig.step(outcome("Move", True)).texts and rig.step(outcome("Move", False)).texts


# The link


def sync(round_trip_s):
    return lambda t: TimeSync(t, t - round_trip_s, 0.0)


def test_a_lagging_link_stops_the_task_but_a_stall_does_not():
    rig = (
        searching()
        .step(sync(0.05))
        .step(sync(0.9), seconds=0.8)
        .step(sync(0.05))
        .step(sync(0.9), seconds=0.8)
    )
    assert rig.supervisor.is_steering
    assert "the link lagged" in rig.step(sync(0.9), seconds=0.5).texts and rig.cancels == [True]
    assert not rig.step(sync(0.05), seconds=0.5).step(Order.SEARCH).accepted


def test_a_late_answer_does_not_make_up_for_lost_ones():
    rig = searching().step(sync(0.05)).step(seconds=2.6).step(sync(0.9))
    assert rig.supervisor.is_steering
    assert "the link lagged" in rig.step(sync(0.9), seconds=0.5).texts


def test_a_dead_uplink_stops_the_task():
    rig = searching().step(sync(0.05)).step(seconds=2.9)
    assert rig.supervisor.is_steering
    assert "did not answer" in rig.step(seconds=0.3).texts


def test_an_order_that_ends_a_silence_is_refused():
    rig = Rig()
    rig.silent, rig.now_s = True, rig.now_s + 5
    assert not rig.step(Order.SEARCH).accepted and "silent" in rig.texts


def test_an_autopilot_that_restarts_or_was_never_heard_takes_no_task():
    rig = searching()
    rig.clock.boots += 1
    assert "restarted" in rig.step().texts
    assert rig.step(seconds=6).step(Order.SEARCH).accepted
    rig.supervisor = Supervisor(settings_for("copter"), {Order.SEARCH: Obedient()})
    rig.silent = True
    assert "has not been heard" in rig.step(Order.SEARCH).texts


@pytest.mark.parametrize(
    ("last", "stops"),
    [(creep, False), (lambda t: [GoTo(t, *NEAR)], True), (lambda t: [TakeOff(t, 90.0)], True)],
)
def test_a_target_that_outlasts_an_outage_is_cancelled_after_it(last, stops):
    rig = searching(task=Obedient(last))
    rig.silent = True
    assert "was silent" in rig.step(seconds=3.2).texts
    rig.silent = False
    assert rig.step(seconds=1.2).cancels == [stops] and not rig.sent()


def test_but_not_if_another_station_has_replaced_it():
    rig = searching(task=Obedient(lambda t: [GoTo(t, *NEAR)]))
    rig.silent = True
    rig.step(seconds=3.2).silent = False
    assert not rig.step(foreign()).step(seconds=2).cancels and rig.state is InCommand.STATION


def position(north_m=0.0, boot_offset_s=0.0, speed_m_s=0.0):
    return lambda t: Position(
        t,
        t + boot_offset_s,
        47 + (north_m + speed_m_s * t) / 111_200,
        8.0,
        480.0,
        80.0,
        (speed_m_s, 0.0, 0.0),
    )


@pytest.mark.parametrize("other", [position(60), position(0, 300), position(0, -90)])
def test_two_aircraft_with_one_system_id_stop_the_task(other):
    assert "two aircraft" in searching().step(position(), other, seconds=0.5).texts


@pytest.mark.parametrize("change", [{"autopilot": Autopilot.PX4}, {"is_plane": True}])
def test_so_do_the_heartbeats_of_two(change):
    rig = searching()
    rig.beat |= change
    assert "two aircraft" in rig.step().texts


def test_late_packets_and_a_jump_are_one_aircraft():
    rig, now = searching(), position(speed_m_s=30)
    rig.step(now, seconds=5).step(now, lambda t: replace(now(t - 4), received_s=t), seconds=2)
    assert rig.step(position(500, speed_m_s=30), seconds=3).supervisor.is_steering
    assert "two aircraft" in rig.step(position(500, speed_m_s=30), now, seconds=0.5).texts


# The airframe


@pytest.mark.parametrize(
    ("kind", "beat", "vtol", "words"),
    [
        ("copter", {"is_plane": True}, None, "vehicle.kind is copter, but this is a plane"),
        ("copter", {"is_plane": True, "mav_type": 20}, None, "but this is a VTOL"),
        ("copter", {"is_plane": True}, VtolState.HOVER, "but this is a VTOL"),
        ("plane", {"is_plane": False}, None, "vehicle.kind is plane, but this is a copter"),
        ("plane", {}, VtolState.HOVER, "not in forward flight"),
        ("plane", {}, VtolState.TO_FORWARD, "not in forward flight"),
        ("plane", {"mav_type": 22}, None, "not in forward flight"),
        ("plane", {"mav_type": 22}, VtolState.FORWARD, "Search: accepted"),
    ],
)
def test_a_task_must_fit_the_airframe(kind, beat, vtol, words):
    rig = Rig(kind)
    rig.beat |= beat
    rig.step(lambda t: LandedState(t, False, vtol), seconds=6.5)
    assert words in rig.step(Order.SEARCH).texts


def test_a_vtol_that_begins_to_hover_is_sent_nothing_more():
    rig = steering("plane").step(lambda t: LandedState(t, False, VtolState.TO_HOVER))
    assert not rig.sent() and "not in forward flight" in rig.texts


def test_no_search_starts_during_a_take_off():
    rig = Rig().step(lambda t: LandedState(t, False, None, True))
    assert not rig.step(Order.SEARCH).accepted and rig.step(Order.LAND).accepted


def test_arming_again_resumes_nothing_but_a_task_may_wait_for_the_first_arming():
    rig = Rig()
    rig.beat["armed"] = False
    assert rig.step(Order.LAND).step(seconds=3).supervisor.is_steering
    rig.beat["armed"] = True
    assert rig.step().sent()
    rig.beat["armed"] = False
    assert "the aircraft disarmed" in rig.step().texts and rig.cancels == [False]
    rig.beat["armed"] = True
    assert not rig.step(seconds=1).sent()


def test_a_task_without_a_position_is_stopped():
    rig = searching(task=Obedient(lambda t: [])).step(seconds=4)
    rig.located = False
    assert rig.step(seconds=2.9).supervisor.is_steering
    assert "no position came" in rig.step(seconds=0.3).texts and rig.cancels == [True]


def test_a_task_that_the_gate_keeps_refusing_is_stopped_with_the_reason():
    rig = searching(task=Obedient(lambda t: [Move(t, (9.0, 0.0, 0.0)), StatusText(t, "on course")]))
    assert "its speed is outside the limits" in rig.step(seconds=2.2).texts
    assert [move.velocity_ned_m_s for move in rig.sent()] == [STILL]


def test_a_copter_that_does_not_follow_is_stopped():
    rig = searching(task=Obedient(lambda t: [Move(t, (6.0, 0.0, 0.0))]))
    assert "did not follow" in rig.step(seconds=6.5).texts


# Stopping


def test_a_task_that_finishes_has_its_last_word_and_is_then_cancelled():
    rig = searching()
    rig.task.propose = lambda t: setattr(rig.task, "active", False) or creep(t)
    assert [type(request) for request in rig.step().passed] == [Move, Cancel] and rig.cancels == [True]
    assert not rig.task.releases


def test_a_stop_is_repeated_only_while_the_copter_flies_on():
    rig = searching().step(Order.ABORT)
    for speed_m_s in (8.0, 6.0, 4.0, 2.0):
        rig.vehicle["velocity_ned_m_s"] = (speed_m_s, 0.0, 0.0)
        assert not rig.step(seconds=2).passed
    assert rig.step(seconds=4.2).cancels == [True, True] and not rig.texts
    assert rig.step(seconds=2.2).texts == "The aircraft did not stop: take control" and not rig.cancels
    assert rig.state is InCommand.NOBODY


@pytest.mark.parametrize(("kind", "located"), [("plane", True), ("copter", False)])
def test_a_stop_that_cannot_be_seen_is_not_repeated(kind, located):
    rig = steering(kind).step(Order.ABORT)
    rig.located, rig.vehicle["velocity_ned_m_s"] = located, (15.0, 0.0, 0.0)
    assert not rig.step(seconds=5).passed and rig.state is InCommand.NOBODY


@pytest.mark.parametrize(
    ("on_ground", "located", "text"),
    [
        (True, True, "Take-off stopped: on the ground"),
        (False, True, "Take-off stopped: hovering 80 m above home"),
        (False, False, ""),
    ],
)
def test_a_cancelled_take_off_is_reported_once_it_is_over(on_ground, located, text):
    rig = searching(task=Obedient(lambda t: [TakeOff(t, 90.0)])).step(Order.ABORT)
    rig.located = located
    assert not rig.step(lambda t: LandedState(t, on_ground), seconds=3.5).texts
    assert rig.step(seconds=1).texts == text


# The autopilot's LAND mode


def landing(mode="LAND"):
    rig = Rig(task=Obedient(lambda t: [Land(t)])).step(Order.LAND)
    assert rig.sent(Land)
    rig.task.propose = lambda t: []
    return rig.step(mode)


def test_the_task_stays_in_command_of_the_land_mode_that_it_asked_for():
    rig = landing()
    rig.task.propose = lambda t: [Land(t)]
    assert not rig.step(seconds=4).passed and rig.state is InCommand.IN_LAND
    rig.beat["armed"], rig.silent = False, True
    rig.task.propose = lambda t: setattr(rig.task, "active", False) or []
    assert not rig.step("POSCTL").texts  # PX4 returns to its earlier mode as it disarms


def test_a_pilot_who_leaves_land_is_never_put_back():
    rig = landing()
    rig.task.propose = lambda t: [Land(t)]
    assert not rig.step("GUIDED", seconds=3).sent() and rig.cancels == [False]
    assert rig.texts == "landing stopped: the mode changed to GUIDED"


def test_nor_one_who_leaves_it_before_a_heartbeat_has_shown_it():
    rig = landing("GUIDED").step(outcome("Land", True)).step(seconds=0.4)
    assert rig.supervisor.is_steering
    rig.silent = True
    assert rig.step(fence(False), seconds=1).state is InCommand.LAND_ASKED
    rig.silent = False
    assert not rig.step().supervisor.is_steering


def test_an_answer_to_an_earlier_land_means_nothing():
    rig = searching().step(outcome("Land", True)).step(seconds=1)
    assert rig.supervisor.is_steering
    assert landing("GUIDED").step(outcome("Land", False)).step(seconds=1).supervisor.is_steering


def test_a_task_that_steers_again_leaves_its_land_mode():
    rig = landing()
    rig.task.propose = creep
    assert [type(request) for request in rig.step(seconds=2.2).sent()] == [LeaveLandMode]
    assert rig.step("GUIDED").sent(Move) and rig.state is InCommand.TASK


def test_it_gives_up_if_the_autopilot_stays_in_land():
    rig = landing()
    rig.task.propose = creep
    assert rig.step(seconds=3).texts == "landing stopped: the autopilot stayed in LAND"


@pytest.mark.parametrize(("after_s", "leaves"), [(0.5, True), (1.5, False)])
def test_a_land_that_was_withdrawn_too_late_is_left_but_the_pilots_own_is_not(after_s, leaves):
    rig = landing("GUIDED")
    rig.task.propose = creep
    rig.step(seconds=after_s).step("LAND")
    assert bool(rig.sent(LeaveLandMode)) == rig.supervisor.is_steering == leaves


def test_land_mode_is_not_left_without_a_position():
    rig = landing()
    rig.task.propose, rig.vehicle["position_ok"] = creep, False
    assert not rig.step().sent() and not rig.texts


def test_a_copter_in_land_is_not_blamed_for_leaving_its_last_point():
    rig = Rig(task=Obedient(lambda t: [GoTo(t, *NEAR), Land(t)])).step(Order.LAND)
    rig.task.propose = lambda t: []
    assert rig.step("LAND", seconds=8).supervisor.is_steering


def test_an_order_during_the_touchdown_is_the_tasks_to_answer():
    assert landing().step(Order.LAND).task.orders == [Order.LAND, Order.LAND]


def test_a_copter_is_steered_whatever_it_says_of_vtol():
    assert Rig().step(lambda t: LandedState(t, False, VtolState.HOVER), Order.SEARCH).accepted


@pytest.mark.parametrize(("speed_m_s", "stops"), [(6.0, True), (0.0, False)])
def test_a_copter_that_is_refused_for_its_height_is_stopped_at_once(speed_m_s, stops):
    rig = searching(task=Obedient(lambda t: []))
    rig.task.may_fly_low, rig.task.propose = False, lambda t: [Move(t, (6.0, 0.0, 1.5))]
    rig.vehicle = {"position_ned_m": (0.0, 0.0, -421.0), "velocity_ned_m_s": (speed_m_s, 0.0, 0.0)}
    assert [move.velocity_ned_m_s for move in rig.step().sent()] == [STILL] * stops
    assert [why for _, why in rig.withheld] == ["it goes below the least clearance"]


def test_a_task_that_is_not_in_command_neither_steers_nor_harms_the_one_that_is():
    def fail(now_s):
        raise ValueError

    rig, other, errors = Rig(), Obedient(lambda t: [Move(t, (9.0, 0.0, 0.0)), Cancel(t, True)]), []
    rig.supervisor = Supervisor(
        settings_for("copter"), {Order.SEARCH: rig.task, Order.LAND: other}, errors.append
    )
    assert {move.velocity_ned_m_s[0] for move in rig.step(Order.SEARCH).step(seconds=3).sent()} == {1.0}
    assert not rig.cancels
    other.propose = fail
    assert rig.step(seconds=0.5).supervisor.is_steering and other.releases == ["it met an error"]
    assert rig.texts == "No land until a restart" and len(errors) == 2


def test_a_task_that_fails_again_as_it_is_released_is_retired_once():
    def fail(*_):
        raise ValueError

    rig = searching(on_error=lambda error: None)
    rig.task.propose = fail
    rig.step().task.propose = creep
    rig.step(Order.SEARCH)
    rig.task.propose = rig.task.release = fail
    assert rig.step().texts.count("until a restart") == 1


def test_what_a_task_says_is_no_steering():
    rig = searching()
    rig.task.propose = lambda t: [StatusText(t, "here"), *creep(t)]
    assert [type(request) for request in rig.step().passed] == [StatusText, Move]
    rig = landing()
    rig.task.propose = lambda t: [StatusText(t, "here")]
    assert rig.step().state is InCommand.IN_LAND
