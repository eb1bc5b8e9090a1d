"""Requests as they reach each autopilot. The numbers are from their source code and the recorded flights."""

import math
import struct

import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import ardupilotmega as mav
from scipy.spatial.transform import Rotation

from payload.records.requests import (
    GoTo,
    Land,
    LandingTarget,
    Move,
    PositionSource,
    SelectPositionSource,
    TakeOff,
    Turn,
    VisionPosition,
)
from tests.adapters.mavlink.peer import (
    KINDS,
    LAT_DEG,
    LON_DEG,
    Bench,
    accept_all,
    ack,
    commands,
    heartbeat,
    named,
)

GLOBAL, LOCAL = "SET_POSITION_TARGET_GLOBAL_INT", "SET_POSITION_TARGET_LOCAL_NED"
ASKING = (mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAV_CMD_REQUEST_MESSAGE)
REQUESTS = {
    "go to": lambda t: GoTo(t, -35.36, 149.17, 650.0, 5.0),
    "move": lambda t: Move(t, (1.0, -2.0, 0.5)),
    "turn": lambda t: Turn(t, 1.0, 0.5, 16.0, 650.0),
    "take off": lambda t: TakeOff(t, 12.0),
    "land": Land,
}
OBEYED = [
    (kind, name)
    for kind in KINDS
    for name in (("go to", "turn") if "plane" in kind else ("go to", "move", "take off", "land"))
]


def steering(messages):
    return [
        m
        for m in messages
        if m.get_type().startswith("SET_") or (m.get_type().startswith("COMMAND") and m.command not in ASKING)
    ]


def offset_ned_m(message):
    return pymap3d.geodetic2ned(
        message.lat_int / 1e7, message.lon_int / 1e7, message.alt, LAT_DEG, LON_DEG, 664
    )


@pytest.mark.parametrize(("kind", "name"), OBEYED)
def test_nothing_steers_once_the_pilot_leaves_the_mode_and_nothing_resumes(kind, name):
    bench = Bench(kind)  # acknowledges nothing, so retries are waiting
    assert steering(bench.run(0.5, REQUESTS[name]))
    bench.hear(heartbeat(kind, KINDS[kind][3]))
    assert steering(bench.run(3)) == []  # back in the guided mode before the very next poll
    bench.mode = KINDS[kind][3]
    assert steering(bench.run(1, REQUESTS[name])) == []
    assert "not in GUIDED" in bench.last_detail


@pytest.mark.parametrize(("kind", "name"), OBEYED)
def test_no_steering_on_old_measurements_or_without_a_heartbeat(kind, name):
    bench = Bench(kind)
    assert steering(bench.run(0.5, lambda t: REQUESTS[name](t - 2.1))) == []
    bench.silent = True
    bench.run(3.1, REQUESTS[name])
    assert steering(bench.run(2, REQUESTS[name])) == []


@given(st.sampled_from(list(KINDS)), st.lists(st.sampled_from([*REQUESTS, "leave", "enter"]), max_size=12))
def test_no_sequence_steers_outside_the_mode_or_changes_it_except_by_landing(kind, events):
    bench = Bench(kind)
    for event in events:
        if event in REQUESTS:
            bench.submit(REQUESTS[event](bench.now_s))
        else:
            bench.mode = KINDS[kind][3] if event == "leave" else None
        sent = steering(bench.run(0.25))
        assert not (sent and bench.mode)
    allowed = {192, 178, 43000, 21} | (set() if "px4" in kind else {22})
    assert {m.command for m in steering(bench.sent) if hasattr(m, "command")} <= allowed
    assert all(m.param2 == 0 for m in commands(bench.sent, mav.MAV_CMD_DO_REPOSITION))


def test_requests_for_the_other_kind_of_aircraft_are_refused():
    for kind, name in (("plane", "move"), ("plane", "land"), ("px4 plane", "take off"), ("copter", "turn")):
        bench = Bench(kind)
        assert steering(bench.run(0.1, REQUESTS[name])) == []
        assert "cannot do this" in bench.last_detail


def test_copter_go_to_sets_the_speed_after_the_position():
    bench = Bench(respond=accept_all)
    bench.submit(GoTo(bench.now_s, -35.36, 149.17, 650.0, 5.0, yaw_rad=math.radians(270)))
    place, speed = steering(bench.run(0.05))
    assert (place.lat_int, place.lon_int, place.alt, place.coordinate_frame) == (
        -353600000,
        1491700000,
        650,
        5,
    )
    assert (place.type_mask, place.yaw) == (3576 - 1024, pytest.approx(-math.pi / 2))
    assert (speed.command, speed.param2) == (mav.MAV_CMD_DO_CHANGE_SPEED, 5)
    assert len(named(bench.run(5), GLOBAL)) == 2  # repeated in case of loss, then left to the autopilot


def test_copter_velocity_stops_when_requests_do():
    bench = Bench()
    first = named(bench.run(0.5, REQUESTS["move"]), LOCAL)[0]
    assert (first.type_mask, first.coordinate_frame, first.vx, first.vy, first.vz) == (3527, 1, 1, -2, 0.5)
    bench.run(1.05)
    assert steering(bench.run(3)) == []


def test_an_accepted_take_off_is_not_repeated():
    bench = Bench(respond=accept_all)
    (command,) = steering(bench.run(6, REQUESTS["take off"]))
    assert (command.get_type(), command.command, command.param7) == ("COMMAND_LONG", 22, 12)
    assert bench.outcomes == [("TakeOff", True)]


def test_landing_counts_as_accepted_when_the_mode_shows_it():
    bench = Bench()
    assert commands(bench.run(0.05, Land), mav.MAV_CMD_NAV_LAND)
    bench.mode = 9
    bench.run(1)
    assert bench.outcomes == [("Land", True)]


def test_plane_go_to_is_one_reposition_however_often_it_is_asked_for():
    bench = Bench("plane", accept_all)
    (m,) = steering(bench.run(3, lambda t: GoTo(t, -35.36, 149.17, 650.0, radius_m=80, clockwise=False)))
    assert (m.get_type(), m.command, m.frame, m.x, m.y, m.z) == (
        "COMMAND_INT",
        192,
        0,
        -353600000,
        1491700000,
        650,
    )
    assert (m.param1, m.param2, m.param3, m.param4) == (-1, 0, 80, 1)


def test_commands_are_retried_until_answered_or_given_up():
    bench = Bench("plane")
    bench.submit(GoTo(bench.now_s, -35.36, 149.17, 650.0))
    bench.run(0.1)
    bench.hear(ack(192, to=(255, 190)))
    assert len(steering(bench.run(5))) in (3, 4)
    assert bench.outcomes == [("GoTo", False)] and "no answer" in bench.last_detail
    bench.submit(GoTo(bench.now_s, -35.36, 149.17, 650.0))
    assert len(steering(bench.run(0.6))) == 2
    bench.hear(ack(192, mav.MAV_RESULT_DENIED))
    assert steering(bench.run(2)) == [] and bench.last_detail == "do reposition: denied"


def test_a_retry_carries_the_newer_request():
    bench = Bench("plane")
    bench.submit(GoTo(bench.now_s, -35.36, 149.17, 650.0))
    bench.run(0.1)
    bench.submit(GoTo(bench.now_s, -35.36, 149.17, 700.0))
    assert {m.z for m in steering(bench.run(3))} == {700}


@pytest.mark.parametrize(("heading_rad", "roll_rad"), [(1.0, 0.5), (math.tau - 2, -0.5), (0.1, 0.15)])
def test_a_plane_turns_by_a_roll_that_lapses_with_a_loiter_point_beside_it(heading_rad, roll_rad):
    bench = Bench("plane", accept_all)
    sent = bench.run(3, lambda t: Turn(t, heading_rad, 0.5, 16.0, 650.0))
    rolls = named(sent, "SET_ATTITUDE_TARGET")
    assert len(rolls) >= 30 and {m.type_mask ^ 0xFF for m in rolls} == {1}
    assert Rotation.from_quat(np.roll(rolls[0].q, -1)).as_euler("xyz") == pytest.approx(
        [roll_rad, 0, 0], abs=1e-6
    )
    loiter = commands(sent, mav.MAV_CMD_DO_REPOSITION)[-1]
    north_m, east_m, _ = pymap3d.geodetic2ned(loiter.x / 1e7, loiter.y / 1e7, 0, LAT_DEG, LON_DEG, 0)
    assert (north_m, east_m, loiter.z) == pytest.approx((15, 0, 650), abs=0.05)
    assert [(m.param1, m.param2) for m in commands(sent, mav.MAV_CMD_GUIDED_CHANGE_SPEED)] == [(0, 16)]
    assert not commands(sent, mav.MAV_CMD_GUIDED_CHANGE_HEADING) + commands(sent, 43001)


def test_px4_is_offered_setpoints_that_hold_still_only_if_guidance_is_enabled():
    assert steering(Bench("px4 copter").run(1)) == []
    bench = Bench("px4 copter", guidance={"enabled": True})
    bench.run(0.5, REQUESTS["move"])
    bench.mode = KINDS["px4 copter"][3]
    sent = steering(bench.run(2, REQUESTS["move"]))
    assert len(sent) >= 18 and {(m.get_type(), m.vx, m.vy, m.vz) for m in sent} == {(LOCAL, 0, 0, 0)}


def test_px4_stops_when_velocities_cease_but_stays_in_offboard():
    bench = Bench("px4 copter")
    bench.submit(REQUESTS["move"](bench.now_s))
    assert {m.vx for m in steering(bench.run(0.9))} == {1}
    bench.run(0.2)
    later = steering(bench.run(2))
    assert len(later) >= 18 and {m.vx for m in later} == {0}


def test_px4_copter_is_led_at_the_speed_limits():
    bench = Bench("px4 copter")
    bench.submit(GoTo(bench.now_s, LAT_DEG + 0.01, LON_DEG, 600.0, 5.0))
    assert offset_ned_m(steering(bench.run(3))[-1]) == pytest.approx((5, 0, 1.5), abs=0.02)
    bench.submit(TakeOff(bench.now_s, 81.0))
    assert offset_ned_m(steering(bench.run(3))[-1]) == pytest.approx((0, 0, -1), abs=0.02)


def test_px4_plane_with_no_course_is_sent_to_the_point_itself():
    """A hovering VTOL would chase a point that is kept ahead of it."""
    bench = Bench("px4 plane", guidance={"enabled": True})
    bench.silent = True
    bench.hear(mav.MAVLink_global_position_int_message(0, -353632610, 1491652300, 664_000, 0, 50, 0, 0, 0))
    assert offset_ned_m(steering(bench.run(0.5))[-1]) == pytest.approx((0, 0, 0), abs=0.02)


def test_px4_plane_is_left_to_the_failsafe_when_its_position_is_unknown():
    bench = Bench("px4 plane", guidance={"enabled": True})
    bench.submit(REQUESTS["go to"](bench.now_s))
    bench.silent = True
    assert steering(bench.run(1.1)) and not steering(bench.run(1))


def vision(now_s):
    return VisionPosition(now_s - 0.1, (1, 2, -3), (0.1, 0.2, 0.3), (0, 0, math.pi / 2), 257)


@pytest.mark.parametrize("kind", ["copter", "px4 copter"])
def test_vision_position(kind):
    bench = Bench(kind)
    (m,) = named(bench.run(0.05, vision), "VISION_POSITION_ESTIMATE")
    assert (m.x, m.y, m.z, m.reset_counter, m.usec) == (1, 2, -3, 1, round((bench.now_s - 0.1) * 1e6))
    assert [m.covariance[i] for i in (0, 6, 11, 1)] == pytest.approx([0.01, 0.04, 0.09, 0])
    assert 28 <= len(named(bench.run(2, vision), "VISION_POSITION_ESTIMATE")) <= 32
    assert not named(bench.run(1, lambda t: vision(t - 1)), "VISION_POSITION_ESTIMATE")


@pytest.mark.parametrize(("kind", "expected"), [("copter", (12, 3, 4, 12)), ("px4 copter", (1, 7, 8, 9))])
def test_landing_target(kind, expected):
    (m,) = named(Bench(kind).run(0.05, lambda t: LandingTarget(t, (3, 4, 12), (7, 8, 9))), "LANDING_TARGET")
    assert (m.frame, m.x, m.y, m.z) == expected
    assert (m.distance, m.position_valid) == (13, 1)


def test_the_return_to_gps_outlives_the_mode_and_is_not_answered_by_the_switch_before_it():
    bench = Bench(link={"vision_source_set": 3})
    bench.submit(SelectPositionSource(0, PositionSource.VISION))
    assert {m.param1 for m in commands(bench.run(1.9), 42007)} == {3}
    bench.mode = 5
    bench.submit(SelectPositionSource(0, PositionSource.GPS))
    bench.hear(ack(42007))
    assert [m.param1 for m in commands(bench.run(0.6), 42007)] == [1, 1] and bench.outcomes == []
    bench.hear(ack(42007))
    assert bench.outcomes == [("SelectPositionSource", True)]


def test_px4_gains_the_new_source_before_it_loses_the_old():
    def echo(m):
        is_set = m.get_type() == "PARAM_SET"
        return (
            [mav.MAVLink_param_value_message(m.param_id.encode(), m.param_value, 6, 1, 0)] if is_set else []
        )

    bench = Bench("px4 copter", echo, link={"px4_gps_ctrl": 7})
    for source in (PositionSource.VISION, PositionSource.GPS):
        bench.submit(SelectPositionSource(0, source))
        bench.run(0.5)
    changes = [
        (m.param_id, *struct.unpack("<i", struct.pack("<f", m.param_value)))
        for m in named(bench.sent, "PARAM_SET")
    ]
    assert changes == [("EKF2_EV_CTRL", 1), ("EKF2_GPS_CTRL", 0), ("EKF2_GPS_CTRL", 7), ("EKF2_EV_CTRL", 0)]
    assert bench.outcomes == [("SelectPositionSource", True)] * 2


@pytest.mark.parametrize(
    ("log", "kind", "make", "fields"),
    [
        ("copter-guided", "copter", REQUESTS["move"], ("coordinate_frame", "type_mask")),
        (
            "copter-precland",
            "copter",
            lambda t: LandingTarget(t, (3, 4, 12), (0, 0, 0)),
            ("frame", "position_valid"),
        ),
        (
            "plane-reposition",
            "plane",
            lambda t: GoTo(t, 1, 2, 3, radius_m=80),
            ("command", "param1", "param3", "param4"),
        ),
    ],
)
def test_messages_match_those_that_ardupilot_obeyed(data, log, kind, make, fields):
    from pymavlink import mavutil

    ours = Bench(kind).run(0.05, make)[-1]
    recording = mavutil.mavlink_connection(str(data / "logs" / "sitl" / f"{log}.tlog"))
    theirs = recording.recv_match(type=ours.get_type())
    recording.close()
    assert [getattr(ours, field) for field in fields] == [getattr(theirs, field) for field in fields]
