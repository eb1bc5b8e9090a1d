"""`payload sim --follow`, fed the bytes that ArduPilot's SITL and PX4's SIH send."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav
from scipy.spatial.transform import Rotation

from payload.adapters.assets import load_assets
from payload.settings import Settings
from payload.sim.live.reported_truth import TruthClock, read_truth
from payload.sim.live.roles import SensorsOnly
from payload.sim.scenario import Home, Scenario

HOME, HEIGHT_M = Home(), 20.0
ATTITUDE_RAD, VELOCITY_M_S, RATES_RAD_S = (0.3, -0.1, 2.0), (3.0, -2.0, 0.5), (0.1, 0.2, -0.3)
LAT_LON = round(HOME.lat_deg * 1e7) + 900, round(HOME.lon_deg * 1e7)  # 10 m north


def quaternion(angles_rad):
    return np.roll(Rotation.from_euler("xyz", angles_rad).as_quat(), 1).tolist()


def ardupilot_truth(attitude_rad=ATTITUDE_RAD):
    return mav.MAVLink_sim_state_message(
        *(*quaternion(attitude_rad), *attitude_rad, 0, 0, 0, *RATES_RAD_S),
        *(*LAT_LON, HOME.alt_amsl_m + HEIGHT_M, 0, 0, *VELOCITY_M_S, *LAT_LON),
    )


def px4_truth(rotation=None):
    return mav.MAVLink_hil_state_quaternion_message(
        *(0, rotation or quaternion(ATTITUDE_RAD), *RATES_RAD_S),
        *(*LAT_LON, round((HOME.alt_amsl_m + HEIGHT_M) * 1e3), *(round(v * 100) for v in VELOCITY_M_S)),
        *[0] * 5,
    )


def follow(messages, gimbal=False):
    """The newest shot, and what the follower said, after a second of these messages."""
    settings = Settings(camera={"width": 160, "height": 120, "gimbal": gimbal})
    scenario = Scenario(camera={"frames": "blobs"}, rangefinder={"fitted": True, "sigma_m": 0})
    follower = SensorsOnly(scenario, settings, load_assets(settings), lambda _: None)
    autopilot, said, shot = mav.MAVLink(None, 1, 1), [], None
    for t_s in np.arange(0.025, 1.2, 0.025):
        for data in follower.exchange(t_s, [message.pack(autopilot) for message in messages]):
            said += autopilot.parse_buffer(data)
        shot = follower.newest_shot(t_s) or shot
    return follower, shot, said


@pytest.mark.parametrize(
    ("autopilot", "truth"),
    [(mav.MAV_AUTOPILOT_ARDUPILOTMEGA, ardupilot_truth()), (mav.MAV_AUTOPILOT_PX4, px4_truth())],
    ids=["ardupilot", "px4"],
)
def test_either_autopilots_truth_is_asked_for_and_followed(autopilot, truth):
    _, _, said = follow([mav.MAVLink_heartbeat_message(mav.MAV_TYPE_QUADROTOR, autopilot, 0, 0, 0, 3)])
    assert {m.param1 for m in said if m.get_type() == "COMMAND_LONG"} == {truth.get_msgId()}
    _, shot, said = follow([truth])
    assert shot.state.position_ned_m == pytest.approx((10, 0, -HOME.alt_amsl_m - HEIGHT_M), abs=0.03)
    assert shot.state.attitude_rad == pytest.approx(ATTITUDE_RAD, abs=1e-5)
    assert shot.state.velocity_ned_m_s == pytest.approx(VELOCITY_M_S, abs=1e-4)
    slant_m = HEIGHT_M / math.cos(ATTITUDE_RAD[0]) / math.cos(ATTITUDE_RAD[1])
    ranges_m = [m.current_distance / 100 for m in said if m.get_type() == "DISTANCE_SENSOR"]
    assert ranges_m[-1] == pytest.approx(slant_m, abs=0.02)


def test_stamped_states_keep_their_times_through_a_stall():
    clock, stamps_s = TruthClock(), np.arange(100, 101, 0.025)
    arrivals_s = np.where((stamps_s > 100.4) & (stamps_s < 100.7), 100.7, stamps_s) - 97
    truths = [replace(read_truth(px4_truth()), stamp_s=stamp_s) for stamp_s in stamps_s]
    assert list(map(clock.time_s, truths, arrivals_s)) == pytest.approx(stamps_s - 97)
    assert clock.time_s(read_truth(px4_truth()), 9.0) == 9.0  # PX4's releases leave the stamp at 0


def test_nothing_is_drawn_from_an_attitude_that_is_no_rotation():
    assert follow([px4_truth([0.0] * 4)])[1] is None


@pytest.mark.parametrize(("mount_type", "pitch_rad"), [(1, -0.8), (6, -1.0)], ids=["servo", "mavlink"])
def test_a_gimbals_angles_are_read_as_its_type_says(mount_type, pitch_rad):
    """The nose is 0.2 rad up. A servo gimbal reports from the airframe, and others from the horizon."""
    kind = mav.MAVLink_param_value_message(b"MNT1_TYPE", mount_type, mav.MAV_PARAM_TYPE_INT8, 1, 0)
    angles = mav.MAVLink_gimbal_device_attitude_status_message(
        0, 0, 0, mav.GIMBAL_DEVICE_FLAGS_YAW_IN_VEHICLE_FRAME, quaternion((0, -1.0, 0)), 0, 0, 0, 0
    )
    follower, shot, _ = follow([kind, angles, ardupilot_truth((0, 0.2, 0))], gimbal=True)
    view = follower.camera.pose_at(shot.state.t_s).ned_from_camera[:, 2]
    assert view == pytest.approx((math.cos(pitch_rad), 0, -math.sin(pitch_rad)), abs=1e-3)
