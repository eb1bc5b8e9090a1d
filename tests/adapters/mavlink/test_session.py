import dataclasses
import hashlib
import itertools
import math
import random
from collections import Counter

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.adapters.mavlink.session import Session
from payload.adapters.mavlink.signing import Signer, load_key
from payload.errors import InputError
from payload.records.requests import (
    CommandAnswer,
    GoTo,
    PeerBroadcast,
    Severity,
    StatusText,
    TargetReport,
    UploadMission,
    Waypoint,
)
from payload.records.targets import Target
from payload.records.telemetry import OperatorCommand, Order, PeerPacket, TimeSync
from payload.settings import Settings
from tests.adapters.mavlink.peer import (
    KINDS,
    SYSTEM,
    Bench,
    accept_all,
    ack,
    attitude,
    commands,
    heartbeat,
    named,
    order,
    pack,
    random_packet,
)

GROUND = {"system": 255, "component": 190}
KEY = bytes(range(32))
NOW_TICKS = 100 * 100_000


def intervals(messages):
    asked = commands(messages, mav.MAV_CMD_SET_MESSAGE_INTERVAL)
    return [(mav.mavlink_map[int(m.param1)].msgname, round(1e6 / m.param2, 1)) for m in asked]


def target(number=1, north_m=0.0, colour="blue"):
    lat_deg = -35.1234567 + north_m / 111_195
    return Target(number, colour, True, 5, lat_deg, -149.7654321, 584, (0, 0), ((1, 0), (0, 0.25)), 0, 0)


def test_it_speaks_as_the_aircrafts_onboard_computer():
    sent = Bench().run(5)
    assert {(m.get_srcSystem(), m.get_srcComponent(), m.get_msgbuf()[0]) for m in sent} == {
        (SYSTEM, 191, 0xFD)
    }
    assert len(named(sent, "HEARTBEAT")) in (5, 6)
    assert all((b.get_seq() - a.get_seq()) % 256 == 1 for a, b in itertools.pairwise(sent))


def test_it_listens_for_the_system_id_first_unless_it_must_speak_first():
    listening = Session(Settings())
    assert [len(listening.poll(now_s)) for now_s in (0.0, 1.0, 2.5)] == [0, 0, 1]
    assert Session(Settings(link={"url": "udpout:127.0.0.1:14550"})).poll(0.0)


@pytest.mark.parametrize(
    ("kind", "own"),
    [("plane", {"WIND", "EKF_STATUS_REPORT"}), ("px4 copter", {"WIND_COV", "ESTIMATOR_STATUS"})],
)
def test_default_streams_fit_half_of_a_115200_baud_port(kind, own):
    bench = Bench(kind, accept_all, camera={"gimbal": True}, guidance={"enabled": True, "rc_channel": 7})
    bench.run(2)
    rates = dict(intervals(bench.sent))
    assert (
        own | {"ATTITUDE", "DISTANCE_SENSOR", "GIMBAL_DEVICE_ATTITUDE_STATUS", "HOME_POSITION"}
        <= rates.keys()
    )
    sizes = {kind.msgname: kind.unpacker.size + 12 for kind in mav.mavlink_map.values()}
    assert sum(sizes[name] * hz for name, hz in rates.items()) < 11_520 / 2


def test_rates_are_measured_and_only_shortfalls_asked_for_again():
    bench = Bench(respond=accept_all, link={"attitude_hz": 50})  # the bench sends 20 Hz whatever it is told
    bench.run(3)
    again = dict(intervals(bench.run(10)))
    assert "ATTITUDE" in again and "GLOBAL_POSITION_INT" not in again
    assert bench.session.health.rates_hz["ATTITUDE"] == pytest.approx(20, abs=0.5)
    assert bench.session.health.problems == ("ATTITUDE arrives at under 70% of the 50 Hz asked for",)


def test_a_denied_rate_is_lowered():
    def plane(message):
        too_fast = commands([message], mav.MAV_CMD_SET_MESSAGE_INTERVAL) and message.param2 < 25_000
        return [ack(message.command, mav.MAV_RESULT_DENIED)] if too_fast else accept_all(message)

    bench = Bench("plane", plane, link={"attitude_hz": 50})
    bench.run(12)
    assert [hz for name, hz in intervals(bench.sent) if name == "ATTITUDE"] == [50, 25]
    assert bench.session.health.problems == ()


def test_streams_are_asked_for_again_after_a_reboot_or_an_outage():
    bench = Bench(respond=accept_all, link={"attitude_hz": 20})
    bench.run(2)
    bench.boot_s = 1.0
    assert "ATTITUDE" in dict(intervals(bench.run(1)))
    bench.silent = True
    bench.run(4)
    assert bench.session.health.problems == ("no heartbeat from the autopilot",)
    bench.silent = False
    assert "ATTITUDE" in dict(intervals(bench.run(1)))
    assert bench.session.health.connected and bench.session.health.counts["reboots"] == 1


def test_a_wrong_system_id_is_named():
    assert "the aircraft heard is 7" in Bench(link={"system_id": 3}).session.health.problems[0]


def test_timesync_pairs_only_our_own_questions():
    bench = Bench()
    (question,) = named(bench.sent, "TIMESYNC")
    bench.now_s += 0.02
    answer = mav.MAVLink_timesync_message(50_010_000_000, question.ts1)
    assert bench.hear(mav.MAVLink_timesync_message(50_010_000_000, question.ts1 + 1)) == []
    assert bench.hear(answer, system=9) == []
    assert bench.hear(answer) == [TimeSync(bench.now_s, question.at_s, 50.01)]
    assert bench.hear(answer) == []


def test_timesync_answers_the_autopilot_with_our_clock():
    bench = Bench("px4 copter")
    bench.hear(mav.MAVLink_timesync_message(0, 1234))
    (answer,) = [m for m in named(bench.run(0.05), "TIMESYNC") if m.tc1]
    assert (answer.ts1, answer.tc1) == (1234, round(bench.now_s * 1e9))


def test_timesync_and_telemetry_share_one_clock_after_the_counter_has_wrapped():
    bench = Bench()
    (question,) = named(bench.sent, "TIMESYNC")
    (record,) = bench.hear(mav.MAVLink_timesync_message((2**32 + 50_060) * 10**6, question.ts1))
    assert record.boot_s == pytest.approx(50.06)


def test_a_target_is_told_in_full_and_again_only_when_it_moves():
    bench = Bench()
    sent = bench.run(12, lambda now_s: TargetReport(now_s, target(north_m=0.0 if now_s < 101 else 0.4)))
    assert [m.text for m in named(sent, "STATUSTEXT")] == ["T1 blue -35.1234567 -149.7654321 +-2.4m"]
    statuses = named(sent, "CAMERA_TRACKING_GEO_STATUS")
    assert (statuses[0].lat, statuses[0].lon, statuses[0].h_acc) == (-351234567, -1497654321, 1.0)
    assert statuses[-1].lat == -351234531 and len(statuses) <= 13
    bench.submit(TargetReport(0, target(north_m=3, colour="a colour with a very long name, é")))
    (text,) = named(bench.run(1), "STATUSTEXT")
    assert text.text.startswith("T1 a colour") and text.text.endswith(" -35.1234297 -149.7654321 +-2.4m")
    assert not named(bench.sent, "ADSB_VEHICLE")


def test_tentative_and_rejected_targets_are_not_told():
    bench = Bench()
    for number, change in enumerate(({"confirmed": False}, {"accepted": False})):
        bench.submit(
            TargetReport(0, target(number)), TargetReport(0, dataclasses.replace(target(number), **change))
        )
    assert not named(bench.run(1), "STATUSTEXT")


def test_many_targets_share_the_budget_fairly():
    bench, sent = Bench(link={"report_bytes_per_s": 300}), []
    for _ in range(60):
        bench.submit(*(TargetReport(0, target(n, north_m=100 * n)) for n in range(30)))
        sent += bench.run(0.5)
    texts, statuses = named(sent, "STATUSTEXT"), named(sent, "CAMERA_TRACKING_GEO_STATUS")
    assert sum(len(m.get_msgbuf()) for m in texts + statuses) <= 300 * 30.5
    assert len(texts) == 30 and texts[-1].at_s <= statuses[0].at_s
    turns = [sum(m.lat == lat for m in statuses) for lat in {m.lat for m in statuses}]
    assert len(turns) == 30 and max(turns) - min(turns) <= 1


def test_a_find_made_during_an_outage_is_told_afterwards():
    bench = Bench()
    bench.silent = True
    bench.run(4)
    bench.submit(TargetReport(0, target()))
    assert not named(bench.run(2), "STATUSTEXT")
    bench.silent = False
    assert named(bench.run(0.2), "STATUSTEXT")


def test_texts_are_chunked_limited_and_not_repeated():
    bench = Bench()
    bench.submit(StatusText(0, "é" * 100), StatusText(0, "é" * 100))
    chunks = named(bench.run(0.1), "STATUSTEXT")
    assert [(m.chunk_seq, m.text) for m in chunks] == [(0, "e" * 50), (1, "e" * 50), (2, "")]
    assert len({m.id for m in chunks}) == 1 and chunks[0].id
    bench.submit(*(StatusText(0, f"note {n}") for n in range(100)), StatusText(0, "bad", Severity.ERROR))
    flood = named(bench.run(5), "STATUSTEXT")
    assert flood[0].text == "bad" and len(flood) <= 6 + 2 * 5
    assert bench.session.health.counts["texts dropped"] == 69


def results(messages):
    return [(m.result, m.target_system, m.target_component) for m in named(messages, "COMMAND_ACK")]


def test_a_retransmitted_order_is_answered_again_but_obeyed_once():
    bench = Bench()
    (command,) = bench.hear(order(3, 12), **GROUND)
    assert command == OperatorCommand(bench.now_s, Order.WATCH, 12, (255, 190))
    assert bench.hear(order(3, 12), **GROUND) == []
    bench.submit(CommandAnswer(0, command, True))
    assert results(bench.run(3)) == [(mav.MAV_RESULT_ACCEPTED, 255, 190)]
    assert bench.hear(order(3, 12, confirmation=2), **GROUND) == []
    assert results(bench.run(3)) == [(mav.MAV_RESULT_ACCEPTED, 255, 190)]
    assert bench.hear(order(3, 12), **GROUND)


def test_quick_different_orders_and_a_retry_after_refusal_are_all_obeyed():
    bench = Bench()
    for number in (4, 5, 4, 1, 1):
        (command,) = bench.hear(order(number, math.nan), **GROUND)
        bench.submit(CommandAnswer(0, command, number != 1))
    as_int = mav.MAVLink_command_int_message(SYSTEM, 191, 0, mav.MAV_CMD_USER_1, 0, 0, 6, 0, 0, 0, 0, 0, 0)
    assert bench.hear(as_int, **GROUND)[0].order is Order.ABORT


def test_bad_orders_are_denied_and_those_for_others_ignored():
    bench = Bench()
    for message in (order(0), order(1.5), order(math.nan), order(3, -1), order(3, math.inf)):
        assert bench.hear(message, **GROUND) == []
    assert bench.hear(order(1, system=9), **GROUND) == bench.hear(order(1, component=1), **GROUND) == []
    assert results(bench.run(0.1)) == [(mav.MAV_RESULT_DENIED, 255, 190)] * 5


def test_with_a_key_only_fresh_signed_orders_are_obeyed():
    bench = Bench(signer=Signer(KEY))
    assert bench.hear(order(1), **GROUND) == []
    assert bench.hear(order(1), key=bytes(32), ticks=2**47, **GROUND) == []
    assert bench.hear(order(1), key=KEY, ticks=NOW_TICKS - 61 * 100_000, **GROUND) == []
    assert bench.hear(order(1), key=KEY, ticks=NOW_TICKS, **GROUND)
    bench.run(10)
    assert bench.hear(order(1), key=KEY, ticks=NOW_TICKS, **GROUND) == []
    assert bench.session.health.counts["orders without a valid signature"] == 4


def test_our_signatures_pass_pymavlinks_check_after_a_boot_in_1970():
    signer = Signer(KEY)
    signer.set_utc(0.0, 0.0)
    session, today = Session(Settings(), signer), 11 * 365 * 86_400 * 100_000
    session.receive(pack(heartbeat()) + pack(heartbeat(), key=KEY, ticks=today), 5.0)
    checker = mav.MAVLink(None)
    checker.signing.secret_key, checker.signing.timestamp = KEY, today
    assert [m.get_signed() for m in checker.parse_buffer(b"".join(session.poll(5.0)))] == [True] * 3
    assert session.receive(pack(attitude()), 5.1) == []


def test_key_files(tmp_path):
    path = tmp_path / "key"
    path.write_bytes(b"\xef\xbb\xbf" + KEY.hex().upper().encode() + b"\r\n")
    assert load_key(path) == KEY
    path.write_text("correct horse\n")
    assert load_key(path) == hashlib.sha256(b"correct horse").digest()
    path.write_text("s3cr3t")
    with pytest.raises(InputError, match="at least 8") as refusal:
        load_key(path)
    assert "s3cr3t" not in str(refusal.value)


def test_peer_bytes_cross_unchanged_and_within_budget():
    ours, theirs = Bench(), Bench()
    data = b"\xfd\0x" + bytes(20)
    ours.submit(PeerBroadcast(0, data), PeerBroadcast(0, bytes(129)))
    (tunnel,) = named(ours.run(0.1), "TUNNEL")
    assert theirs.hear(tunnel, system=9, component=191) == [PeerPacket(theirs.now_s, 9, data)]
    assert theirs.hear(tunnel, component=191) == []
    assert Bench(signer=Signer(KEY)).hear(tunnel, system=9, component=191) == []
    flood = named(ours.run(10, lambda now_s: PeerBroadcast(now_s, b"x" * 128)), "TUNNEL")
    assert 9000 < sum(len(m.get_msgbuf()) for m in flood) <= 10_500


def test_numbers_that_cannot_be_sent_are_counted():
    bench = Bench()
    bench.submit(
        TargetReport(0, dataclasses.replace(target(), lat_deg=math.nan)), GoTo(bench.now_s, 95, 0, 0)
    )
    assert not named(bench.run(0.5), "STATUSTEXT")
    assert bench.session.health.counts["requests with absurd numbers"] == 2
    assert bench.outcomes == [("GoTo", False)]


@pytest.mark.parametrize("kind", KINDS)
def test_absurd_packets_leave_the_session_working(kind):
    rng, bench = random.Random(3), Bench(kind, guidance={"enabled": True})
    ids = [0, 2, 22, 24, 30, 32, 33, 40, 44, 47, 51, 65, 73, 74, 75, 76, 77, 111, 132, 168, 193, 285, 385]
    for _ in range(100):
        bench.submit(GoTo(bench.now_s, 1, 2, 3), UploadMission(0, (Waypoint(1, 2, 3),)))
        for _ in range(30):
            source = rng.choice([(SYSTEM, 1), (SYSTEM, 1), (SYSTEM, 154), (9, 191)])
            bench.session.receive(
                random_packet(rng, rng.choice(ids), *source) + rng.randbytes(3), bench.now_s
            )
        bench.session.poll(bench.now_s)
        bench.run(0.05)
    bench.run(1)
    assert bench.session.health.connected and bench.hear(attitude())


def test_it_asks_ardupilot_for_what_changes_the_meaning_of_an_attitude():
    def vtol(message):
        if message.get_type() == "PARAM_REQUEST_READ" and message.param_id == "MNT1_TYPE":
            return [mav.MAVLink_param_value_message(b"MNT1_TYPE", 1, 2, 1, 0)]
        return [*accept_all(message), mav.MAVLink_extended_sys_state_message(mav.MAV_VTOL_STATE_FW, 2)]

    def asked(kind):
        bench = Bench(kind, vtol, camera={"gimbal": True})
        bench.run(20)
        return Counter(m.param_id for m in bench.sent if m.get_type() == "PARAM_REQUEST_READ")

    assert asked("plane") == {"MNT1_TYPE": 1, "Q_TAILSIT_ENABLE": 5, "Q_TRIM_PITCH": 5}
    assert not asked("px4 plane")
