import math
from collections import Counter

import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st

from payload.sim.aircraft.air import Air
from payload.sim.aircraft.globe import Globe
from payload.sim.aircraft.modes import Mode
from payload.sim.aircraft.noise import GaussMarkov, stream
from payload.sim.scenario import Home, Wind
from tests.sim.aircraft.bench import HOME, Bench, lat_lon_e7, mav

NORTHWARD = {"waypoints": [(5000, 0, 80)]}


def reported_ned(message):
    return pymap3d.geodetic2ned(
        message.lat / 1e7, message.lon / 1e7, HOME.alt_amsl_m, HOME.lat_deg, HOME.lon_deg, HOME.alt_amsl_m
    )


def test_streams_are_slow_until_asked_and_a_plane_denies_more_than_40_hz():
    bench = Bench("plane")
    bench.fly(10)
    counts = Counter(message.get_type() for message in bench.heard())
    assert (counts["HEARTBEAT"], counts["ATTITUDE"], counts["HOME_POSITION"]) == (10, 40, 0)
    assert bench.stream(mav.MAVLINK_MSG_ID_ATTITUDE, 50) == mav.MAV_RESULT_DENIED
    assert bench.stream(mav.MAVLINK_MSG_ID_ATTITUDE, 30) == mav.MAV_RESULT_ACCEPTED
    assert bench.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAVLINK_MSG_ID_VFR_HUD, -1) == 0
    bench.fly(10)
    counts = Counter(message.get_type() for message in bench.heard())
    assert (counts["ATTITUDE"], counts["VFR_HUD"]) == (pytest.approx(300, abs=1), 0)


def test_the_link_delays_and_loses_packets_but_keeps_their_order():
    bench = Bench(link={"latency_s": 0.05, "jitter_s": 0.01, "loss": 0.2, "boot_s": 0, "clock_drift_ppm": 0})
    bench.fly(100)
    attitudes = bench.heard("ATTITUDE")
    delays = [message.at - message.time_boot_ms / 1e3 for message in attitudes]
    assert len(attitudes) == pytest.approx(320, abs=25)
    assert 0.05 <= min(delays) < 0.053 < np.mean(delays) < 0.08
    assert np.all(np.diff([message.time_boot_ms for message in attitudes]) > 0)


def test_timesync_shows_the_boot_clocks_offset_drift_and_restart():
    bench = Bench(link={"boot_s": 500, "clock_drift_ppm": 1000, "latency_s": 0, "jitter_s": 0})
    bench.stream(mav.MAVLINK_MSG_ID_ATTITUDE, 20)
    bench.fly(10.9)
    bench.mav.timesync_send(0, 77)
    answer = bench.answer("TIMESYNC")
    assert (answer.ts1, answer.tc1 / 1e9) == (77, pytest.approx(511.011, abs=1e-5))
    bench.vehicle.reboot()
    bench.fly(2.9)
    assert not bench.heard()
    bench.fly(2)
    stamps = [message.time_boot_ms for message in bench.heard("ATTITUDE")]
    assert (stamps[0], len(stamps)) == (pytest.approx(3000, abs=30), 8)


def test_messages_for_another_system_are_ignored():
    bench = Bench(aircraft={"system_id": 2})
    bench.mav.command_long_send(1, 1, mav.MAV_CMD_NAV_LAND, *[0] * 8)
    bench.fly(1)
    assert not bench.heard("COMMAND_ACK")


def test_a_late_position_and_a_height_bias_show_in_telemetry():
    errors = {"position_delay_s": 0.43, "height_bias_m": 2}
    bench = Bench("plane", NORTHWARD, errors=errors, link={"boot_s": 0, "clock_drift_ppm": 0})
    bench.fly(40)
    position = bench.heard("GLOBAL_POSITION_INT")[-1]
    truth = bench.vehicle.trajectory.at(position.time_boot_ms / 1e3).position_ned_m
    assert truth[0] - reported_ned(position)[0] == pytest.approx(0.43 * 16, abs=0.03)
    assert (position.relative_alt / 1e3, bench.place[2]) == pytest.approx((80, 82), abs=0.02)


def test_each_wandering_error_has_the_deviation_asked_for():
    errors = {
        "along_track_sigma_m": 4,
        "cross_track_sigma_m": 1,
        "height_sigma_m": 2,
        "roll_sigma_deg": 0.3,
        "pitch_sigma_deg": 0.6,
        "yaw_sigma_deg": 1.5,
    }
    misses = []
    for seed in range(300):
        bench = Bench("plane", {"heading_deg": 90}, errors=errors, seed=seed)
        truth, estimate = bench.truth, bench.autopilot.estimate
        attitude = np.degrees(np.subtract(estimate.attitude_rad, truth.attitude_rad))
        misses.append([*np.subtract(estimate.position_ned_m, truth.position_ned_m), *attitude])
    assert np.std(misses, axis=0) == pytest.approx([1, 4, 2, 0.3, 0.6, 1.5], rel=0.15)


def test_gauss_markov_has_its_correlation_time():
    process = GaussMarkov(2.0, 0.2, 0.02, stream(1, "test"))
    values = np.array([process.step() for _ in range(40_000)])
    assert values.std() == pytest.approx(2, rel=0.05)
    assert np.corrcoef(values[:-10], values[10:])[0, 1] == pytest.approx(1 / math.e, abs=0.05)


def test_wind_is_as_set_from_ten_metres_up_and_weaker_below():
    air = Air(Wind(velocity_ne_m_s=(3, -4), gust_sigma_m_s=1, gust_correlation_s=0.1), 0)
    high, low = (np.array([air.step(height) for _ in range(5000)]) for height in (50, 1))
    assert high.mean(axis=0) == pytest.approx([3, -4, 0], abs=0.15)
    assert high.std(axis=0) == pytest.approx([1, 1, 0.5], rel=0.1)
    assert low.mean(axis=0)[1] == pytest.approx(-4 * 0.1 ** (1 / 7), abs=0.15)


@given(st.floats(-80, 80), st.floats(-180, 180), st.floats(-5000, 5000), st.floats(-5000, 5000))
def test_the_quick_latitude_and_longitude_are_right_to_a_centimetre(lat, lon, north, east):
    globe = Globe(Home(lat_deg=lat, lon_deg=lon))
    globe.lat_lon_deg(north, east)
    place = globe.lat_lon_deg(north + 60, east - 70)
    assert -180 <= place[1] <= 180
    ned = pymap3d.geodetic2ned(*place, HOME.alt_amsl_m, lat, lon, HOME.alt_amsl_m)
    assert ned[:2] == pytest.approx((north + 60, east - 70), abs=0.01)


def send_item(bench, seq, north):
    frame, command = mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, mav.MAV_CMD_NAV_WAYPOINT
    bench.mav.mission_item_int_send(1, 1, seq, frame, command, 0, 1, 0, 0, 0, 0, *lat_lon_e7(north, 0), 80)


def stored_norths(bench):
    bench.mav.mission_request_list_send(1, 1)
    norths = []
    for seq in range(bench.answer("MISSION_COUNT").count):
        bench.mav.mission_request_int_send(1, 1, seq)
        norths.append(round((bench.answer("MISSION_ITEM_INT").x / 1e7 - HOME.lat_deg) * 110_960))
    return norths


@pytest.mark.parametrize(
    ("autopilot", "request_kind", "after_broken", "after_whole"),
    [
        ("ardupilot", "MISSION_REQUEST", [0, 20, 200], [0, 20, 30]),
        ("px4", "MISSION_REQUEST_INT", [100, 200, 300], [10, 20, 30]),
    ],
)
def test_mission_uploads_whole_and_broken(autopilot, request_kind, after_broken, after_whole):
    waypoints = [(north, 0, 80) for north in (100, 200, 300)]
    bench = Bench(aircraft={"autopilot": autopilot, "mode": "loiter", "waypoints": waypoints})

    def upload(items):
        bench.mav.mission_count_send(1, 1, 3)
        for seq in range(items):
            assert bench.answer(request_kind).seq == seq
            send_item(bench, seq, 10 * (seq + 1))

    upload(2)
    bench.fly(9)
    heard = bench.heard()
    assert [m.seq for m in heard if m.get_type() == request_kind] == [2] * 8
    assert [m.type for m in heard if m.get_type() == "MISSION_ACK"] == [mav.MAV_MISSION_OPERATION_CANCELLED]
    assert stored_norths(bench) == after_broken
    upload(3)
    assert bench.answer("MISSION_ACK").type == mav.MAV_MISSION_ACCEPTED
    assert stored_norths(bench) == after_whole
    bench.autopilot.set_mode(Mode.AUTO)
    bench.fly(20)
    assert bench.place == pytest.approx([30, 0, 80], abs=0.2)


ODD = st.sampled_from([0.0, 1.0, -1.0, 2.0, 30.0, 1e30, -1e30, 1e-30, math.nan, math.inf])
COMMANDS = [16, 20, 21, 22, 176, 178, 192, 224, 400, 511, 512, 42007, 43000, 43001, 43002]


@given(
    st.sampled_from(["plane", "copter"]),
    st.sampled_from(["ardupilot", "px4"]),
    st.lists(ODD, min_size=11, max_size=11),
    st.sampled_from([0, 3576, 3527, 3520, 2503]),
    st.sampled_from([0, 1, 6, 8, 12]),
)
def test_odd_numbers_from_a_payload_never_break_it(kind, autopilot, odd, mask, frame):
    bench = Bench(kind, {"autopilot": autopilot, "mode": "guided"})
    bench.autopilot.estimator.vision_selected = True
    bench.mav.set_position_target_local_ned_send(0, 1, 1, frame, mask, *odd)
    bench.mav.set_position_target_global_int_send(0, 1, 1, frame, mask, *lat_lon_e7(9, 9), *odd[:9])
    bench.mav.set_attitude_target_send(0, 1, 1, 0, odd[:4], *odd[4:8])
    bench.mav.vision_position_estimate_send(1, *odd[:6], odd + odd[1:], 0)
    bench.mav.landing_target_send(0, 0, frame, *odd[:8], odd[:4], 0, mask % 2)
    bench.write(b"\xfd\x01noise")
    bench.fly(0.4)
    for command in COMMANDS:
        bench.mav.command_long_send(1, 1, command, 0, *odd[:7])
        bench.fly(0.04, step=0.04)
    assert np.isfinite([*bench.truth.position_ned_m, *bench.truth.attitude_rad]).all()


@pytest.mark.parametrize("stated", [0.0, 0.5])
def test_the_receiver_gives_its_own_solution_and_the_accuracy_that_the_scenario_makes_it_state(stated):
    errors = {"position_sigma_m": 0.4, "height_bias_m": 9.0, "stated_accuracy": stated, "heading_deg": 20}
    bench = Bench("plane", NORTHWARD, errors=errors)
    bench.fly(2.1)
    newest = {message.get_type(): message for message in bench.heard()}
    gps = newest["GPS_RAW_INT"]
    assert gps.h_acc == 400 * stated
    assert gps.alt / 1e3 == pytest.approx(-bench.truth.position_ned_m[2], abs=1)
    assert gps.vel / 100 == pytest.approx(16, abs=0.5)
    assert (math.degrees(newest["ATTITUDE"].yaw) - gps.cog / 100) % 360 == pytest.approx(20, abs=2)


def test_the_estimator_rejects_a_glitch_for_a_while_and_then_jumps_to_it():
    bench = Bench("plane", NORTHWARD, errors={"glitch_ne_m": (0, 30), "glitch_rejected_s": 3})
    bench.autopilot.estimator.gps.glitching = True
    for seconds, east_m, is_rejected in ((2.1, 0, True), (2.0, 30, False)):
        bench.fly(seconds)
        newest = {message.get_type(): message for message in bench.heard()}
        assert reported_ned(newest["GPS_RAW_INT"])[1] - bench.place[1] == pytest.approx(30, abs=1)
        assert reported_ned(newest["GLOBAL_POSITION_INT"])[1] - bench.place[1] == pytest.approx(east_m, abs=1)
        assert (newest["EKF_STATUS_REPORT"].pos_horiz_variance > 1) == is_rejected
