import dataclasses
import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import ardupilotmega as mav
from scipy.spatial.transform import Rotation

from payload.adapters.mavlink.decoder import Decoder
from payload.adapters.mavlink.framing import Framer
from payload.adapters.mavlink.quaternions import euler_from_quaternion, quaternion_from_euler
from payload.records.telemetry import Attitude, Autopilot, Heartbeat, Position
from tests.adapters.mavlink.peer import SYSTEM, attitude, heartbeat, pack, position, random_packet


def feed(decoder, data, received_s):
    return [r for packet in decoder.framer.feed(data) if (r := decoder.decode(packet, received_s))]


@pytest.fixture
def decoder():
    decoder = Decoder()
    feed(decoder, pack(heartbeat()) + pack(attitude()), 0.0)
    return decoder


def one(decoder, message, **source):
    records = feed(decoder, pack(message, **source), 1.0)
    return records[0] if records else None


def gimbal(angles, flags=0, device=0):
    q = quaternion_from_euler(*angles)
    return mav.MAVLink_gimbal_device_attitude_status_message(0, 0, 77, flags, q, 0, 0, 0, 0, 0, 0, device)


@pytest.mark.parametrize("v1", [False, True])
def test_position_is_in_si_units(decoder, v1):
    expected = Position(1.0, 1.0, -35.363261, 149.16523, 664.0, 80.0, (15.0, 0.0, 0.0))
    assert one(decoder, position(), v1=v1) == expected


@pytest.mark.parametrize(
    ("kind", "number", "name", "guided"),
    [
        ("copter", 4, "GUIDED", True),
        ("copter", 15, "AUTOTUNE", False),
        ("copter", 20, "GUIDED_NOGPS", False),
        ("plane", 4, "ACRO", False),
        ("plane", 15, "GUIDED", True),
        ("plane", 99, "MODE_99", False),
        ("px4 copter", 6 << 16, "OFFBOARD", True),
        ("px4 plane", 4 << 16 | 4 << 24, "MISSION", False),
    ],
)
def test_modes(kind, number, name, guided):
    beat = one(Decoder(), heartbeat(kind, number))
    assert (beat.mode, beat.guided, beat.is_plane, beat.armed) == (name, guided, "plane" in kind, True)
    assert beat.autopilot is (Autopilot.PX4 if "px4" in kind else Autopilot.ARDUPILOT)


def test_only_the_chosen_aircraft_is_heard():
    others = [
        pack(mav.MAVLink_heartbeat_message(mav.MAV_TYPE_GCS, 3, 0, 0, 0, 3), 255, 190),
        pack(mav.MAVLink_heartbeat_message(mav.MAV_TYPE_ANTENNA_TRACKER, 3, 0, 0, 0, 3), 2),
        pack(mav.MAVLink_heartbeat_message(mav.MAV_TYPE_GENERIC, 3, 0, 0, 0, 3), SYSTEM, 154),
    ]
    ours = [pack(heartbeat()), pack(attitude(roll=0.5), component=191), pack(attitude(roll=0.25))]
    second = [pack(heartbeat("plane"), 9), pack(attitude(roll=1.0), 9)]
    data = b"".join(others + ours + second)
    for system_id, expected in ((None, (SYSTEM, 0.25)), (9, (9, 1.0))):
        beat, pose = feed(Decoder(system_id), data, 0.0)
        assert (beat.system_id, pose.roll_rad) == expected


def test_absurd_values_are_dropped_and_counted(decoder):
    bad = [attitude(roll=math.nan), attitude(yaw=1e9), position(lat_deg=0, lon_deg=0), position(lat_deg=91)]
    assert [one(decoder, message) for message in bad] == [None] * 4
    assert decoder.dropped == {"Attitude": 2, "Position": 2}


def test_boot_time_runs_on_through_a_wrap_and_restarts_at_a_reboot():
    decoder = Decoder(SYSTEM)
    counters = [2**32 - 20, 5, 2**32 - 10, 25]
    times_s = [one(decoder, attitude(ms)).boot_s - 2**32 / 1000 for ms in counters]
    assert times_s == pytest.approx([-0.02, 0.005, -0.01, 0.025], abs=1e-6)
    assert decoder.boot.reboots == 0
    decoder = Decoder(SYSTEM)
    assert [one(decoder, attitude(ms)).boot_s for ms in (600_000, 3000)] == [600.0, 3.0]
    assert decoder.boot.reboots == 1


def test_both_wind_messages_give_where_the_air_goes(decoder):
    assert one(decoder, mav.MAVLink_wind_message(-90, 5, 0)).velocity_ne_m_s == pytest.approx(
        (0, 5), abs=1e-9
    )
    assert one(decoder, mav.MAVLink_wind_cov_message(0, 0, 5, 0, 0, 0, 0, 0, 0)).velocity_ne_m_s == (0, 5)


@pytest.mark.parametrize(
    ("centimetres", "orientation", "quality", "expected"),
    [(1234, 25, 0, 12.34), (4600, 25, 0, None), (0, 25, 0, None), (1234, 0, 0, None), (1234, 25, 1, None)],
)
def test_only_valid_downward_ranges_pass(decoder, centimetres, orientation, quality, expected):
    message = mav.MAVLink_distance_sensor_message(
        1000, 20, 4000, centimetres, 0, 0, orientation, 0, signal_quality=quality
    )
    assert getattr(one(decoder, message), "range_m", None) == expected


@pytest.mark.parametrize(("flags", "from_north"), [(0, False), (16, True), (16 | 32, False), (64, True)])
def test_gimbal_yaw_frame(decoder, flags, from_north):
    record = one(decoder, gimbal((0.1, -1.2, 2.0), flags))
    assert (record.roll_rad, record.pitch_rad, record.yaw_rad) == pytest.approx((0.1, -1.2, 2.0), abs=1e-5)
    assert record.yaw_from_north is from_north


def test_one_gimbal_is_followed_and_timed_on_the_autopilots_clock(decoder):
    assert one(decoder, gimbal((0, 0, 0)), system=9, component=154) is None
    assert one(decoder, gimbal((0, 0, 0)), component=154).boot_s == 2.0
    assert one(decoder, gimbal((0, 0, 0)), component=171) is None
    assert one(decoder, gimbal((0, 0, 0), device=1)).boot_s == 0.077
    assert one(decoder, gimbal((0, 0, 0)), component=154) is None
    assert one(decoder, mav.MAVLink_mount_status_message(0, 0, -9000, 0, 0)) is None


@given(st.tuples(st.floats(-3, 3), st.floats(-math.pi / 2, math.pi / 2), st.floats(-3, 3)))
def test_quaternions_agree_with_scipy(angles):
    expected = Rotation.from_euler("xyz", angles)
    w, x, y, z = quaternion_from_euler(*angles)
    assert (Rotation.from_quat([x, y, z, w]) * expected.inv()).magnitude() < 1e-7
    assert (
        Rotation.from_euler("xyz", euler_from_quaternion((w, x, y, z))) * expected.inv()
    ).magnitude() < 1e-6


@given(st.lists(st.binary(max_size=30), min_size=12, max_size=12), st.integers(1, 60))
def test_damage_costs_only_the_damaged_packet(noises, chunk):
    packets = [pack(attitude(1000 + n), v1=n % 2 == 0) for n in range(12)]
    data = b"".join(noise + packet[:11] + packet for noise, packet in zip(noises, packets, strict=True))
    data += bytes(300)
    decoder = Decoder(SYSTEM)
    records = [r for at in range(0, len(data), chunk) for r in feed(decoder, data[at : at + chunk], 0.0)]
    assert [record.boot_s for record in records] == [(1000 + n) / 1000 for n in range(12)]


def test_fields_are_pymavlinks_for_every_message():
    rng = random.Random(1)
    for message_id in mav.mavlink_map:
        raw = random_packet(rng, message_id)
        ours, theirs = Framer().feed(raw)[0].unpack(), mav.MAVLink(None).decode(bytearray(raw))
        for name, value in zip(theirs.ordered_fieldnames, ours, strict=True):
            if not isinstance(value, bytes):
                assert np.array_equal(value, getattr(theirs, name), equal_nan=True)


def test_random_content_never_yields_a_number_that_is_not_finite(decoder):
    rng, ids = random.Random(2), sorted(decoder.message_ids)
    records = [r for _ in range(5000) for r in feed(decoder, random_packet(rng, rng.choice(ids)), 1.0)]
    assert {Attitude, Heartbeat} <= {type(record) for record in records}
    for record in records:
        values = [v for v in dataclasses.astuple(record) if isinstance(v, float | tuple)]
        assert np.isfinite(np.hstack(values)).all()


def raw_gps(**changes):
    fields = {"time_usec": 1_900_000, "fix_type": 3, "lat": 474_000_000, "lon": 85_000_000, "alt": 372_000}
    fields |= {"eph": 80, "epv": 120, "vel": 1500, "cog": 9000, "satellites_visible": 14}
    return mav.MAVLink_gps_raw_int_message(**fields | {"h_acc": 1200, "v_acc": 2500, "vel_acc": 90} | changes)


def test_the_receivers_own_solution_and_stated_accuracy(decoder):
    gps = one(decoder, raw_gps())
    assert (gps.lat_deg, gps.lon_deg, gps.alt_amsl_m, gps.boot_s) == (47.4, 8.5, 372.0, 1.9)
    assert gps.velocity_ne_m_s == pytest.approx((0, 15))
    assert (gps.horizontal_sigma_m, gps.vertical_sigma_m, gps.speed_sigma_m_s) == (1.2, 2.5, 0.09)


@pytest.mark.parametrize(
    ("changes", "unknown"),
    [
        ({"h_acc": 0}, "horizontal_sigma_m"),
        ({"v_acc": 2**32 - 1}, "vertical_sigma_m"),
        ({"vel": 65535}, "velocity_ne_m_s"),
        ({"cog": 65535}, "velocity_ne_m_s"),
        ({"time_usec": 1_750_000_000_000_000}, "boot_s"),
        ({"lat": 0, "lon": 0}, "lat_deg"),
        ({"lat": 2**31 - 1}, "lat_deg"),
        ({"fix_type": 1}, "lat_deg"),
    ],
)
def test_what_the_receiver_does_not_know_is_none(decoder, changes, unknown):
    assert getattr(one(decoder, raw_gps(**changes)), unknown) is None


def test_each_autopilot_has_its_own_glitch_flag(decoder):
    def glitches(flags):
        ardupilot = mav.MAVLink_ekf_status_report_message(flags, 0, 0, 0, 0, 0)
        px4 = mav.MAVLink_estimator_status_message(0, flags, *[0] * 8)
        return one(decoder, ardupilot).gps_glitch, one(decoder, px4).gps_glitch

    assert (glitches(1 << 15), glitches(1 << 10)) == ((True, False), (False, True))
