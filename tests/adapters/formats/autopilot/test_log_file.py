import math
import random
import struct
from itertools import pairwise

import numpy as np
import pytest
from pymavlink import mavutil
from pyulog import ULog
from scipy.spatial.transform import Rotation

from payload.adapters.formats.autopilot.log_file import read_autopilot_log
from payload.errors import InputError
from payload.records.telemetry import Attitude, GimbalAttitude, Heartbeat, Home, Position, Range, TimeSync
from tests.adapters.mavlink.peer import attitude, heartbeat, pack

TLOG, BIN, ULG = "flight/cmac2018/flight.tlog", "logs/bin/copter_log171.bin", "logs/ulg/esc_status_log.ulg"
UTC_S = 1_700_000_000.0


def only(log, kind):
    return [record for record in log.telemetry if isinstance(record, kind)]


def read(path, content, **options):
    path.write_bytes(content)
    return read_autopilot_log(path, **options)


def test_every_real_log_loads(data):
    paths = [data / TLOG, *(p for p in (data / "logs").glob("*/*") if p.suffix in (".tlog", ".bin", ".ulg"))]
    assert len(paths) >= 9
    for path in paths:
        log = read_autopilot_log(path)
        assert len(only(log, Attitude)) > 500 and len(only(log, Position)) > 90 and only(log, Heartbeat)
        assert all(a.received_s <= b.received_s for a, b in pairwise(log.telemetry))
        assert log.utc_offset_s > 1.4e9 and not only(log, TimeSync)


def pymavlink_records(path, name):
    log = mavutil.mavlink_connection(str(path))
    records = list(iter(lambda: log.recv_match(type=name), None))
    log.close()
    return records


def test_tlog_agrees_with_pymavlink(data):
    log = read_autopilot_log(data / TLOG)
    ours = [(a.received_s + log.utc_offset_s, a.boot_s, a.roll_rad) for a in only(log, Attitude)]
    theirs = [
        (m._timestamp, m.time_boot_ms / 1e3, m.roll) for m in pymavlink_records(data / TLOG, "ATTITUDE")
    ]
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-4)


def test_bin_agrees_with_pymavlink(data):
    log = read_autopilot_log(data / BIN)
    fixes = [m for m in pymavlink_records(data / BIN, "GPS") if m.Status >= 3]
    ours = [(p.boot_s, p.lat_deg, p.lon_deg, p.alt_above_home_m) for p in only(log, Position)]
    np.testing.assert_allclose(ours, [(m.T / 1e3, m.Lat, m.Lng, m.RelAlt) for m in fixes], rtol=0, atol=1e-7)
    utc_s = 315_964_800 + fixes[500].Week * 604_800 + fixes[500].TimeMS / 1e3 - 17
    assert log.utc_offset_s + fixes[500].T / 1e3 == pytest.approx(utc_s, abs=0.1, rel=0)


def test_ulg_agrees_with_pyulog(data):
    log, reference = read_autopilot_log(data / ULG), ULog(str(data / ULG))
    q = reference.get_dataset("vehicle_attitude").data
    angles = Rotation.from_quat(np.column_stack([q[f"q[{i}]"] for i in (1, 2, 3, 0)])).as_euler("xyz")
    np.testing.assert_allclose(
        [(a.roll_rad, a.pitch_rad, a.yaw_rad) for a in only(log, Attitude)], angles, atol=1e-6
    )
    assert [p.lat_deg for p in only(log, Position)] == list(
        reference.get_dataset("vehicle_global_position").data["lat"]
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [TLOG, BIN, ULG])
def test_a_cut_or_damaged_log_gives_the_rest(data, tmp_path, name):
    rng, path = random.Random(1), tmp_path / name.rpartition("/")[2]
    whole = (data / name).read_bytes()[:200_000]
    clean = only(read(path, whole), Attitude)
    for _ in range(6):
        cut = only(read(path, whole[: rng.randrange(120_000, len(whole))]), Attitude)
        assert cut and [a.roll_rad for a in cut] == [a.roll_rad for a in clean[: len(cut)]]
        damaged, at = bytearray(whole), rng.randrange(100_000, 180_000)
        damaged[at : at + 2000] = rng.choice([rng.randbytes(2000), bytes(2000), b"\xff" * 2000, b""])
        kept = only(read(path, damaged), Attitude)
        assert len(kept) > 0.9 * len(clean) and kept[-1].boot_s == clean[-1].boot_s


@pytest.mark.parametrize("name", ["a.tlog", "a.BIN", "a.ulg"])
@pytest.mark.parametrize(
    "content", [b"", b"\xa3\x95", b"ULog\x01\x12\x35", random.Random(0).randbytes(50_000)], ids=len
)
def test_a_file_with_no_telemetry_is_refused(tmp_path, name, content):
    with pytest.raises(InputError, match=r"empty|no telemetry"):
        read(tmp_path / name, content)


def tlog(stamps_s, boots_s=None, system=7):
    boots_s = np.arange(len(stamps_s)) / 10 if boots_s is None else boots_s
    packets = [pack(heartbeat(), system), *(pack(attitude(round(1000 * t)), system) for t in boots_s)]
    stamps = (struct.pack(">Q", round(t * 1e6)) for t in (stamps_s[0], *stamps_s))
    return b"".join(stamp + packet for stamp, packet in zip(stamps, packets, strict=True))


@pytest.mark.parametrize("before_s", [0.0, UTC_S + 3600, UTC_S - 100, UTC_S + 5])
def test_a_step_of_the_recording_clock_is_taken_out(tmp_path, before_s):
    times_s = np.arange(200) / 10
    stamps_s = times_s + np.where(times_s < 5, before_s, UTC_S)
    stamps_s[120] = 1e12
    log = read(tmp_path / "a.tlog", tlog(stamps_s))
    np.testing.assert_allclose([a.received_s for a in only(log, Attitude)], times_s, atol=0.11)
    assert only(log, Attitude)[-1].received_s + log.utc_offset_s == pytest.approx(
        UTC_S + 19.9, abs=1e-4, rel=0
    )


def test_a_real_gap_stays_and_a_clock_never_set_gives_no_date(tmp_path):
    times_s = np.r_[0:2:0.1, 300:302:0.1]
    log = read(tmp_path / "a.tlog", tlog(times_s, times_s))
    np.testing.assert_allclose([a.received_s for a in only(log, Attitude)], times_s, atol=1e-5)
    assert log.utc_offset_s is None


def test_the_aircraft_in_a_shared_tlog_can_be_chosen(tmp_path):
    both = tlog([UTC_S] * 3, system=1) + tlog([UTC_S] * 5, system=2)
    assert [len(only(read(tmp_path / "a.tlog", both, system_id=n), Attitude)) for n in (None, 1)] == [5, 3]
    with pytest.raises(InputError, match=r"aircraft are \[1, 2\]"):
        read(tmp_path / "a.tlog", both, system_id=3)


CURRENT_FORMATS = {
    "MSG": ("QZ", "TimeUS,Message"),
    "MODE": ("QMBB", "TimeUS,Mode,ModeNum,Rsn"),
    "ARM": ("QBIBB", "TimeUS,ArmState,ArmChecks,Forced,Method"),
    "ORGN": ("QBLLe", "TimeUS,Type,Lat,Lng,Alt"),
    "ATT": ("QffffffB", "TimeUS,DesRoll,Roll,DesPitch,Pitch,DesYaw,Yaw,AEKF"),
    "POS": ("QLLfff", "TimeUS,Lat,Lng,Alt,RelHomeAlt,RelOriginAlt"),
    "GPS": ("QBBIHBcLLeffffB", "TimeUS,I,Status,GMS,GWk,NSats,HDop,Lat,Lng,Alt,Spd,GCrs,VZ,Yaw,U"),
    "XKF1": ("QBccCfffffffccce", "TimeUS,C,Roll,Pitch,Yaw,VN,VE,VD,dPD,PN,PE,PD,GX,GY,GZ,OH"),
    "XKF4": ("QBcccccfffHBIHb", "TimeUS,C,SV,SP,SH,SM,SVT,errRP,OFN,OFE,FS,TS,SS,GPS,PI"),
    "RFND": ("QBfBBb", "TimeUS,Instance,Dist,Stat,Orient,Quality"),
    "MNT": ("QBfffffffff", "TimeUS,I,DRoll,Roll,DPitch,Pitch,DYawB,YawB,DYawE,YawE,Dist"),
}


def dataflash(records):
    numbers = {name: number for number, name in enumerate(CURRENT_FORMATS)}
    as_struct = str.maketrans({"Z": "64s", "M": "B", "L": "i", "e": "i", "c": "h", "C": "H"})
    layouts = {
        name: struct.Struct("<" + codes.translate(as_struct)) for name, (codes, _) in CURRENT_FORMATS.items()
    }
    parts = [
        struct.pack(
            "<BBB4s16s64s", 128, numbers[name], layouts[name].size + 3, *map(str.encode, (name, *texts))
        )
        for name, texts in CURRENT_FORMATS.items()
    ]
    for name, fields in records:
        values = (fields.get(label, 0) for label in CURRENT_FORMATS[name][1].split(","))
        parts.append(bytes([numbers[name]]) + layouts[name].pack(*values))
    return b"".join(b"\xa3\x95" + part for part in parts)


def test_a_current_bin_gives_the_estimators_position_and_primary_core(tmp_path):
    records = [
        ("MSG", {"Message": b"ArduPlane V4.6.2"}),
        ("MODE", {"Mode": 15}),
        ("ARM", {"ArmState": 1}),
        ("ORGN", {"Type": 1, "Lat": 10**8, "Lng": 2 * 10**8, "Alt": 58_400}),
        ("ATT", {"Roll": 10, "Yaw": 270}),
        ("GPS", {"Status": 3, "GWk": 2300, "GMS": 18_000, "Lat": 1, "Lng": 1}),
        ("POS", {"Lat": 10**8 + 5, "Lng": 2 * 10**8, "Alt": 664, "RelHomeAlt": 80}),
        *(("XKF1", {"C": core, "VN": 10 + core}) for core in (0, 1)),
        *(("XKF4", {"C": core, "SS": 831, "PI": 1}) for core in (0, 1)),
        *(
            ("RFND", {"Dist": metres, "Stat": status, "Orient": 25})
            for metres, status in ((12.5, 4), (99, 3))
        ),
        ("MNT", {"Pitch": -90, "YawB": math.nan, "YawE": 90}),
    ]
    log = read(tmp_path / "1.BIN", dataflash((name, {"TimeUS": 5_000_000, **f}) for name, f in records))
    assert only(log, Position) == [Position(5, 5, 10.0000005, 20, 664, 80, (11, 0, 0))]
    assert only(log, Attitude)[0].yaw_rad == pytest.approx(-math.pi / 2)
    assert [(b.mode, b.is_plane, b.armed) for b in only(log, Heartbeat)] == [("GUIDED", True, True)]
    assert only(log, Home) == [Home(5, 10, 20, 584)] and only(log, Range) == [Range(5, 5, 12.5)]
    assert only(log, GimbalAttitude) == [GimbalAttitude(5, 5, 0, -math.pi / 2, math.pi / 2, True)]
    assert log.utc_offset_s == 315_964_800 + 2300 * 604_800 - 5


def test_a_current_ulg_takes_sample_times_and_the_local_velocity(tmp_path):
    times = "uint64_t timestamp;uint64_t timestamp_sample;"
    topics = {
        "vehicle_attitude": (f"{times}float[4] q;uint8_t[4] _padding0;", "QQ4f", (1, 0, 0, 0)),
        "vehicle_global_position": (f"{times}double lat;double lon;float alt;", "QQddf", (47.5, 8.5, 500)),
        "vehicle_local_position": (f"{times}float vx;float vy;float vz;", "QQ3f", (1, 2, 3)),
        "home_position": (f"{times}double lat;double lon;float alt;", "QQddf", (47.5, 8.5, 488)),
    }
    messages = [(b"F", f"{name}:{fields}".encode()) for name, (fields, _, _) in topics.items()]
    for number, (name, (_, layout, values)) in enumerate(topics.items()):
        times_us = (1, 1) if name == "home_position" else (900_020_000, 900_000_000)
        messages.append((b"A", struct.pack("<BH", 0, number) + name.encode()))
        messages.append((b"D", struct.pack(f"<H{layout}", number, *times_us, *values)))
    body = b"".join(struct.pack("<H", len(content)) + kind + content for kind, content in messages)
    log = read(tmp_path / "log", b"ULog\x01\x12\x35\x01" + bytes(8) + body)
    assert only(log, Position) == [Position(900, 900, 47.5, 8.5, 500, 12, (1, 2, 3))]
    assert only(log, Attitude) == [Attitude(900, 900, 0, 0, 0, None)]
    assert log.telemetry[0] == Home(900, 47.5, 8.5, 488) and log.utc_offset_s is None
