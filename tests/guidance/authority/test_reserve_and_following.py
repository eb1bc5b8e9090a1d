"""The battery's reserve, and an aircraft that does not do as it is told."""

import math

import pytest

from payload.guidance.authority.following import FollowCheck
from payload.records.requests import GoTo, Move, TakeOff, Turn
from payload.records.telemetry import Battery, LandedState, Order, SystemStatus
from tests.guidance.authority.rig import Obedient, Rig, searching
from tests.guidance.situations import settings_for, situation


def level_when_stopped(endurance_s, north_m=0.0, wind_m_s=0.0, start=60.0, report=SystemStatus):
    rig = searching(task=Obedient(lambda t: []))
    rig.vehicle = {"position_ned_m": (north_m, 0.0, -430.0), "wind_ne_m_s": (wind_m_s, 0.0)}
    began_s = rig.now_s
    while rig.supervisor.is_steering:
        rig.now_s += 1.9
        percent = start - 100 * (rig.now_s - began_s) / endurance_s
        rig.step(lambda t, percent=percent: report(t, float(math.ceil(percent))))
    assert "return now" in rig.texts
    return percent


@pytest.mark.parametrize(
    ("endurance_s", "north_m", "wind_m_s"),
    [(600, 0, 0), (600, 400, 0), (600, 400, 4), (2400, 400, 0), (600, 400, -4)],
)
@pytest.mark.parametrize("report", [SystemStatus, Battery])
def test_a_search_ends_with_the_way_home_and_the_reserve_left_and_not_much_more(
    endurance_s, north_m, wind_m_s, report
):
    home_s = north_m / (8 - max(wind_m_s, 0)) + 30 / 1.5 + 30
    needed = 20 + 100 * home_s / endurance_s
    assert (
        needed < level_when_stopped(endurance_s, north_m, wind_m_s, 80, report) < 20 + 1.4 * (needed - 20) + 3
    )


def test_a_low_battery_refuses_a_search_but_not_a_landing():
    rig = Rig().step(lambda t: SystemStatus(t, 22.0))
    assert "Search refused: battery 22%" in rig.step(Order.SEARCH).texts
    assert rig.step(Order.LAND).step(seconds=1).supervisor.is_steering


def test_time_on_the_ground_does_not_pass_for_a_slow_drain():
    rig = Rig()
    for _ in range(60):
        rig.now_s += 2.5
        rig.step(lambda t: LandedState(t, True), lambda t: SystemStatus(t, 28.0))
    assert not rig.step(lambda t: LandedState(t, False), Order.SEARCH).accepted


def test_a_gauge_that_falls_silent_is_taken_to_drain_on():
    rig = Rig(task=Obedient(lambda t: [])).step(lambda t: SystemStatus(t, 33.0), Order.SEARCH)
    assert rig.texts == "Search: accepted"
    assert "return now" in rig.step(SystemStatus, seconds=12).texts


def test_the_operator_is_told_when_there_is_no_gauge():
    assert "No battery level" in Rig().step(SystemStatus, Order.SEARCH).texts
    assert "No battery level" not in Rig().step(Order.LAND).texts


def astray_after_s(kind, ask, fly, seconds=40):
    check = FollowCheck(settings_for(kind).vehicle)
    for step in range(seconds * 2):
        t_s = step / 2
        check.note(ask(t_s))
        if check.is_astray(situation(kind, t_s, **fly(t_s))):
            return t_s
    return None


def moving(north, east=0.0, down=0.0):
    return {"velocity_ned_m_s": (north, east, down)}


def north(t_s):
    return Move(t_s, (8.0, 0.0, 0.0))


def far_point(t_s):
    return GoTo(t_s, 47.004, 8.0, 480.0)


def turn_right(t_s):
    return Turn(t_s, 1.5, 0.6, 15.0, 480.0)


@pytest.mark.parametrize(
    ("kind", "ask", "fly", "within_s"),
    [
        ("copter", north, lambda t: moving(0), 7),
        ("copter", north, lambda t: moving(0, 8), 7),
        ("copter", lambda t: Move(t, (0.0, 0.0, 0.0)), lambda t: moving(3), 7),
        ("copter", lambda t: Move(t, (0.0, 0.0, -2.0)), lambda t: moving(0, 0, 0.5), 7),
        ("copter", far_point, lambda t: moving(0), 7),
        ("plane", turn_right, lambda t: moving(15), 7),
        ("plane", turn_right, lambda t: {"attitude_rad": (-0.4, 0.0, -0.26 * t)}, 30),  # it circles by itself
        ("plane", lambda t: Turn(t, 0.0, 0.6, 15.0, 510.0), lambda t: moving(15), 7),
        ("plane", far_point, lambda t: moving(-15), 21),
    ],
)
def test_an_aircraft_that_does_not_follow_is_noticed(kind, ask, fly, within_s):
    assert 5 < astray_after_s(kind, ask, fly) <= within_s


@pytest.mark.parametrize(
    ("kind", "ask", "fly"),
    [
        ("copter", north, lambda t: moving(min(-8 + 0.5 * t, 8))),  # a sluggish reversal
        ("copter", north, lambda t: moving(4)),  # a lower limit of its own
        ("copter", north, lambda t: moving(8, 3 * (t % 6 < 1.5))),  # gusts
        ("copter", north, lambda t: {"on_ground": True}),
        ("copter", lambda t: north(0.0), lambda t: moving(0)),  # the velocity has lapsed
        ("copter", lambda t: TakeOff(t, 30.0), lambda t: moving(0)),
        ("copter", far_point, lambda t: moving(min(-8 + 0.5 * t, 3))),
        ("plane", turn_right, lambda t: {"attitude_rad": (0.3, 0.0, 0.0)}),
        ("plane", far_point, lambda t: moving(-15 if t < 15 else 15)),
        ("plane", lambda t: GoTo(t, 47.001, 8.0, 480.0), lambda t: moving(-15)),  # on its circle
    ],
)
def test_one_that_is_only_slow_is_not(kind, ask, fly):
    assert astray_after_s(kind, ask, fly) is None
