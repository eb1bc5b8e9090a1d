"""The link's part in authority: copies of orders, cancelling, and what the autopilot reports."""

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.records.requests import (
    ABOUT_ORDER,
    ABOUT_TASK,
    Cancel,
    CommandAnswer,
    GoTo,
    Land,
    LeaveLandMode,
    Move,
    PositionSource,
    SelectPositionSource,
    StatusText,
    TakeOff,
    Turn,
)
from payload.records.telemetry import Battery, FenceStatus, ForeignTarget, Heartbeat, Order, SystemStatus
from tests.adapters.mavlink.peer import SYSTEM, Bench, accept_all, ack, commands, heartbeat, named, order
from tests.adapters.mavlink.test_requests import LOCAL, steering

GUIDANCE = {"guidance": {"enabled": True}}


def numbered(message, sequence, system=255, component=190):
    protocol = mav.MAVLink(None, system, component)
    protocol.seq = sequence
    return bytes(message.pack(protocol))


def obeyed(bench, message, sequence):
    commands = bench.session.receive(numbered(message, sequence), bench.now_s)
    bench.submit(*(CommandAnswer(0, command, True) for command in commands))
    return [command.order for command in commands]


def stamped(number, stamp_s, confirmation=0):
    message = order(number, confirmation=confirmation)
    message.param3 = stamp_s
    return message


def station_heartbeat():
    return mav.MAVLink_heartbeat_message(mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID, 0, 0, 0, 3)


def test_a_stamped_order_is_obeyed_once_however_late_its_copies_come():
    bench = Bench()
    assert obeyed(bench, stamped(1, 50.0), 1) + obeyed(bench, stamped(6, 51.0), 2) == [
        Order.SEARCH,
        Order.ABORT,
    ]
    bench.run(20)
    assert obeyed(bench, stamped(1, 50.0, 3), 3) + obeyed(bench, stamped(6, 51.0), 4) == []
    assert obeyed(bench, stamped(1, 70.0), 5) == [Order.SEARCH]


@pytest.mark.parametrize(("confirmation", "sequence"), [(0, 7), (2, 9)])
@pytest.mark.parametrize("later_s", [0.1, 20])
def test_a_copy_of_an_unstamped_search_does_not_undo_an_abort(confirmation, sequence, later_s):
    bench = Bench()
    obeyed(bench, order(1), 7), obeyed(bench, order(6), 8)
    bench.run(later_s)
    assert obeyed(bench, order(1, confirmation=confirmation), sequence) == []
    assert named(bench.run(0.1), "COMMAND_ACK")[-1].result == mav.MAV_RESULT_FAILED
    assert obeyed(bench, order(1), 10) == [Order.SEARCH]


def test_nor_does_one_that_its_senders_later_packets_overtook_but_an_abort_always_counts():
    bench = Bench()
    obeyed(bench, station_heartbeat(), 40)
    assert obeyed(bench, order(1), 30) + obeyed(bench, order(6), 31) == [Order.ABORT]


def test_a_second_program_with_the_same_address_is_obeyed():
    bench = Bench()
    obeyed(bench, station_heartbeat(), 40), obeyed(bench, station_heartbeat(), 4)
    assert obeyed(bench, order(5), 5) == []  # so far it looks like a burst of old packets
    bench.run(2.5)
    assert obeyed(bench, order(1), 6) + obeyed(bench, order(3), 41) + obeyed(bench, order(2), 0) == [
        Order.SEARCH,
        Order.WATCH,
        Order.LAND,
    ]


def test_stamps_can_be_required_of_all_but_a_stop():
    bench = Bench(link={"stamped_orders_only": True})
    heard = obeyed(bench, order(1), 1) + obeyed(bench, order(6), 2) + obeyed(bench, stamped(1, 50.0), 3)
    assert heard == [Order.ABORT, Order.SEARCH]


def test_a_late_copy_of_a_heartbeat_is_no_change_of_mode():
    bench = Bench()
    packets = [numbered(heartbeat(mode=mode), 10 + n, SYSTEM, 1) for n, mode in enumerate((5, 4, 4))]
    records = bench.session.receive(b"".join([*packets, packets[0]]), bench.now_s)
    assert [record.mode for record in records if isinstance(record, Heartbeat)] == [
        "LOITER",
        "GUIDED",
        "GUIDED",
    ]


@pytest.mark.parametrize("kind", ["copter", "px4 copter"])
@pytest.mark.parametrize(
    "make", [lambda t: TakeOff(t, 100.0), lambda t: GoTo(t, -35.36, 149.17, 650.0), Land]
)
def test_a_stop_replaces_whatever_was_being_repeated(kind, make):
    bench = Bench(kind)
    bench.run(0.2, make)
    bench.submit(Cancel(bench.now_s, stop=True))
    sent = steering(bench.run(3))
    assert len(sent) >= 4 and {(m.get_type(), m.vx, m.vy, m.vz) for m in sent} == {(LOCAL, 0, 0, 0)}


def test_a_cancel_without_a_stop_sends_nothing_more_not_even_the_switch_to_vision():
    bench = Bench()
    bench.submit(TakeOff(bench.now_s, 20.0), SelectPositionSource(bench.now_s, PositionSource.VISION))
    bench.run(0.1)
    bench.submit(Cancel(bench.now_s))
    assert steering(bench.run(3)) == [] and bench.outcomes == [("SelectPositionSource", False)]


def test_a_change_of_mode_waits_for_a_heartbeat():
    bench = Bench()
    bench.silent = True
    assert not steering(bench.run(0.5, Land))
    bench.silent = False
    assert commands(bench.run(0.05, Land), mav.MAV_CMD_NAV_LAND)


@pytest.mark.parametrize(("kind", "land", "guided"), [("copter", 9, 4), ("px4 copter", 6 << 24 | 4 << 16, 6)])
def test_only_land_is_ever_left(kind, land, guided):
    bench = Bench(kind)
    assert not commands(bench.run(0.2, LeaveLandMode), mav.MAV_CMD_DO_SET_MODE)
    bench.mode = land
    assert [m.param2 for m in commands(bench.run(0.2, LeaveLandMode), mav.MAV_CMD_DO_SET_MODE)] == [guided]
    bench.mode = 5
    assert not commands(bench.run(2), mav.MAV_CMD_DO_SET_MODE)


def test_firmware_without_guided_change_speed_gets_do_change_speed():
    def small_firmware(m):
        lacks = getattr(m, "command", 0) == mav.MAV_CMD_GUIDED_CHANGE_SPEED
        return [ack(m.command, mav.MAV_RESULT_UNSUPPORTED)] if lacks else accept_all(m)

    bench = Bench("plane", small_firmware)
    sent = bench.run(6, lambda t: Turn(t, 1.0, 0.5, 16.0, 650.0))
    assert len(commands(sent, mav.MAV_CMD_GUIDED_CHANGE_SPEED)) == 1
    assert [(m.param1, m.param2) for m in commands(sent, mav.MAV_CMD_DO_CHANGE_SPEED)] == [(0, 16)] * 2
    assert all(accepted for _, accepted in bench.outcomes)


def test_a_px4_vtol_that_hovers_at_speed_is_told_to_stop():
    bench = Bench("px4 plane", **GUIDANCE)
    bench.hear(mav.MAVLink_extended_sys_state_message(mav.MAV_VTOL_STATE_MC, mav.MAV_LANDED_STATE_IN_AIR))
    assert {(m.get_type(), m.vx) for m in steering(bench.run(1))} == {(LOCAL, 0)}


def test_a_burst_of_old_reports_does_not_end_a_hover_but_a_later_report_does():
    bench = Bench("px4 plane", **GUIDANCE)

    def sent_after(*states):
        for state in states:
            bench.hear(mav.MAVLink_extended_sys_state_message(state, mav.MAV_LANDED_STATE_IN_AIR))
        return {m.get_type() for m in steering(bench.run(0.5))}

    assert sent_after(mav.MAV_VTOL_STATE_MC, mav.MAV_VTOL_STATE_FW, mav.MAV_VTOL_STATE_FW) == {LOCAL}
    assert sent_after(mav.MAV_VTOL_STATE_MC) == sent_after(mav.MAV_VTOL_STATE_FW) == {LOCAL}
    assert sent_after(mav.MAV_VTOL_STATE_FW) == {"SET_POSITION_TARGET_GLOBAL_INT"}


@pytest.mark.parametrize(
    ("vtol_state", "repeats"), [(mav.MAV_VTOL_STATE_FW, True), (mav.MAV_VTOL_STATE_MC, False)]
)
def test_a_stop_keeps_a_planes_circle_unless_it_hovers(vtol_state, repeats):
    bench = Bench("plane")
    bench.run(0.1, lambda t: GoTo(t, -35.36, 149.17, 650.0))
    bench.hear(mav.MAVLink_extended_sys_state_message(vtol_state, mav.MAV_LANDED_STATE_IN_AIR))
    bench.submit(Cancel(bench.now_s, stop=True))
    assert bool(steering(bench.run(2))) == repeats


def target(bench, lat_deg, alt_m=650.0):
    where = (round(lat_deg * 1e7), 1491700000, alt_m)
    report = mav.MAVLink_position_target_global_int_message(
        round(bench.boot_s * 1e3), 0, 0xFDF8, *where, *[0] * 8
    )
    return bench.hear(report)


def test_our_own_target_is_not_foreign_but_a_change_of_its_height_is():
    bench = Bench("plane", accept_all, **GUIDANCE)
    bench.run(1)
    assert target(bench, -35.30) == []
    bench.run(0.2, lambda t: GoTo(t, -35.36, 149.17, 650.0))
    assert target(bench, -35.30) + target(bench, -35.36) == []
    bench.run(10)
    assert target(bench, -35.36) == []
    assert target(bench, -35.36, 700.0) == [ForeignTarget(bench.now_s, -35.36, 149.17, 700.0)]


def test_a_foreign_target_stops_our_setpoints_at_once_and_an_overwrite_is_reported():
    bench = Bench(**GUIDANCE)
    asks = commands(bench.run(3, lambda t: Move(t, (1.0, 0.0, 0.0))), mav.MAV_CMD_SET_MESSAGE_INTERVAL)
    assert 10_000 in [m.param2 for m in asks if m.param1 == mav.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT]
    assert target(bench, -35.36)
    bench.submit(Move(bench.now_s, (1.0, 0.0, 0.0)), Cancel(bench.now_s, stop=True))
    assert steering(bench.run(1)) == []
    assert [r.overwritten for r in bench.records if isinstance(r, ForeignTarget)] == [False, True]


def test_a_target_is_not_restored_if_the_mode_may_have_changed_unseen():
    bench = Bench(**GUIDANCE)
    bench.run(3, lambda t: Move(t, (1.0, 0.0, 0.0)))
    assert target(bench, -35.36)
    bench.silent = True
    bench.run(0.5)
    bench.silent = False
    bench.run(1)
    assert [r.overwritten for r in bench.records if isinstance(r, ForeignTarget)] == [False]


def test_a_copters_target_is_not_restored_after_a_failsafe():
    bench, beat = Bench(**GUIDANCE), heartbeat()
    bench.run(3, lambda t: Move(t, (1.0, 0.0, 0.0)))
    assert target(bench, -35.36)
    beat.system_status = mav.MAV_STATE_CRITICAL
    bench.hear(beat)
    bench.run(1)
    assert [r.overwritten for r in bench.records if isinstance(r, ForeignTarget)] == [False]


def test_a_planes_first_report_is_foreign_once_our_own_target_has_had_time_to_arrive():
    bench = Bench("plane", accept_all, **GUIDANCE)
    bench.run(1, lambda t: GoTo(t, -35.36, 149.17, 650.0))
    assert target(bench, -35.30)


def test_the_fence_the_battery_and_the_failsafes_are_read():
    bench, bits = Bench(), mav.MAV_SYS_STATUS_SENSOR_RC_RECEIVER | mav.MAV_SYS_STATUS_GEOFENCE
    failed = mav.MAVLink_sys_status_message(bits, bits, 0, 0, 12000, -1, 41, *[0] * 6)
    absent = mav.MAVLink_sys_status_message(0, bits, 0, 0, 12000, -1, -1, *[0] * 6)
    battery = mav.MAVLink_battery_status_message(0, 0, 0, 0, [0] * 10, 0, 0, 0, 37)
    records = [
        r
        for m in (failed, absent, battery, mav.MAVLink_fence_status_message(1, 2, 3, 0))
        for r in bench.hear(m)
    ]
    now_s = bench.now_s
    assert records == [
        SystemStatus(now_s, 41.0, False, True, True),
        SystemStatus(now_s),
        Battery(now_s, 37.0),
        FenceStatus(now_s, True, 2),
    ]


def test_a_text_that_is_no_longer_true_is_not_sent_and_one_that_waited_says_so():
    bench = Bench()
    for text in ("Pause: accepted", "Resume: accepted", "Pause: accepted"):
        bench.submit(StatusText(0, text, subject=ABOUT_ORDER))
        assert [m.text for m in named(bench.run(0.6), "STATUSTEXT")] == [text]
    bench.silent = True
    bench.run(4)
    bench.submit(*(StatusText(0, text, subject=ABOUT_TASK) for text in ("descending", "stopped")))
    bench.run(8)
    bench.silent = False
    assert [m.text for m in named(bench.run(1), "STATUSTEXT")] == ["stopped (8 s ago)"]
