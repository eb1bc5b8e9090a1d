"""Tailsitters and servo gimbals, from the MAVLink that ArduPilot sends for them."""

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav
from scipy.spatial.transform import Rotation

from payload.adapters.mavlink.decoder import Decoder
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.geometry.rotations import FRD_FROM_CAMERA
from payload.pipeline import Assets, Pipeline
from payload.records.frame import Frame
from payload.records.targets import Skip
from payload.settings import Settings
from payload.settings.camera import CameraSettings
from tests.adapters.mavlink.peer import pack
from tests.estimation.targets.passes import FOCAL_PX, HEIGHT, LENS, WIDTH, blob

FIXED_WING, QUADROTOR, DUOROTOR_TAILSITTER, QUAD_VTOL = 1, 2, 19, 20
TO_FORWARD, TO_HOVER, HOVER, FORWARD = 1, 2, 3, 4
AUTO, QLOITER, EARTH_FRAME_FLAGS = 10, 19, 4 | 8 | 32


def turn(roll_deg, pitch_deg, yaw_deg):
    return Rotation.from_euler("xyz", (roll_deg, pitch_deg, yaw_deg), degrees=True)


DOWN, NOSE_UP = turn(0, -90, 0), turn(0, 90, 0)


class Link:
    def __init__(self, kind, mode=AUTO, **parameters):
        self.decoder, self.records = Decoder(), []
        self.send(0.0, mav.MAVLink_heartbeat_message(kind, 3, 129, mode, 4, 3))
        for name, value in parameters.items():
            self.send(0.0, mav.MAVLink_param_value_message(name.encode(), value, 9, 1, 0))

    def send(self, t_s, message):
        [packet] = self.decoder.framer.feed(pack(message))
        self.records += filter(None, [self.decoder.decode(packet, t_s)])

    def pose(self, t_s, attitude, vtol=None, rates=(0, 0, 0), speed_m_s=0):
        ms = round(1000 * t_s)
        if vtol:
            self.send(t_s, mav.MAVLink_extended_sys_state_message(vtol, 2))
        place = (474_000_000, 85_000_000, 430_000, 30_000)
        self.send(t_s, mav.MAVLink_global_position_int_message(ms, *place, 100 * speed_m_s, 0, 0, 0))
        self.send(t_s, mav.MAVLink_attitude_message(ms, *attitude.as_euler("xyz"), *rates))

    def gimbal(self, t_s, rotation):
        x, y, z, w = rotation.as_quat()
        fields = (round(1000 * t_s), EARTH_FRAME_FLAGS, [w, x, y, z], 0, 0, 0, 0)
        self.send(t_s, mav.MAVLink_gimbal_device_attitude_status_message(0, 0, *fields))

    def at(self, t_s, **camera):
        poses = PoseHistory(CameraSettings(**camera))
        for record in self.records:
            poses.add(record)
        return poses.at(t_s)


def off_deg(pose, expected):
    return np.degrees(
        (Rotation.from_matrix(pose.camera.ned_from_camera @ FRD_FROM_CAMERA.T) * expected.inv()).magnitude()
    )


def test_a_hovering_tailsitter_finds_a_marker_where_its_belly_camera_looks():
    link, pipeline = Link(DUOROTOR_TAILSITTER), Pipeline(Settings(), Assets(LENS))
    for index, t_s in enumerate(np.arange(0.1, 4, 0.1)):
        view = turn(*np.sin(t_s * np.array([1.9, 1.3, 0.7])))
        link.pose(t_s, view, HOVER)
        forward, right, down = (view * NOSE_UP * DOWN).inv().apply((90, 10, 30))
        pixel = np.array([right, down]) / forward * FOCAL_PX + ((WIDTH - 1) / 2, (HEIGHT - 1) / 2)
        pipeline.step(t_s, Frame(index, t_s, None, blobs=(blob(*pixel, 12),)), link.records)
        link.records = []
    [target] = pipeline.targets()
    assert target.confirmed
    assert pipeline.local.to_ne(target.lat_deg, target.lon_deg) == pytest.approx((90, 10), abs=1)


@pytest.mark.parametrize(
    ("kind", "parameters", "vtol", "nose_up_deg"),
    [
        (DUOROTOR_TAILSITTER, {}, HOVER, 90),
        (DUOROTOR_TAILSITTER, {}, TO_FORWARD, 90),
        (DUOROTOR_TAILSITTER, {}, TO_HOVER, 0),
        (DUOROTOR_TAILSITTER, {}, FORWARD, 0),
        (FIXED_WING, {"Q_TAILSIT_ENABLE": 1, "Q_TRIM_PITCH": 4}, HOVER, 94),
        (FIXED_WING, {}, HOVER, 0),
        (QUAD_VTOL, {"Q_TAILSIT_ENABLE": 0}, HOVER, 0),
    ],
)
def test_the_view_is_turned_only_where_ardupilot_turns_it(kind, parameters, vtol, nose_up_deg):
    link, view, airframe = Link(kind, **parameters), turn(5, -8, 70), turn(0, nose_up_deg, 0)
    for t_s in (1.0, 1.1):
        link.pose(t_s, view, vtol, rates=(0.1, 0, 0))  # ArduPilot's rates are always the airframe's
    pose = link.at(1.0, lever_arm_m=(1, 0, 0))
    assert off_deg(pose, view * airframe * DOWN) < 0.01
    assert pose.camera.position_ned_m - pose.position_ned_m == pytest.approx(
        (view * airframe).apply((1, 0, 0)), abs=1e-5
    )
    assert pose.camera_rates_ned_rad_s == pytest.approx((view * airframe).apply((0.1, 0, 0)), abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "mode", "vtol", "speed_m_s", "is_known"),
    [
        (QUAD_VTOL, AUTO, HOVER, 0, False),
        (DUOROTOR_TAILSITTER, QLOITER, None, 15, False),
        (DUOROTOR_TAILSITTER, AUTO, None, 2, False),
        (DUOROTOR_TAILSITTER, AUTO, None, 15, True),
    ],
)
def test_a_view_that_may_be_turned_is_skipped(kind, mode, vtol, speed_m_s, is_known):
    link = Link(kind, mode)
    for t_s in (1.0, 1.1):
        link.pose(t_s, turn(0, 0, 0), vtol, speed_m_s=speed_m_s)
    assert (link.at(1.05) is not Skip.UNKNOWN_VIEW) == is_known


def test_frames_are_skipped_from_the_change_of_view_until_the_next_state():
    link = Link(DUOROTOR_TAILSITTER)
    link.pose(1.0, turn(0, 80, 0), TO_HOVER)
    for t_s, vtol in ((1.1, None), (1.2, None), (1.3, HOVER), (1.4, None)):
        link.pose(t_s, turn(0, -10, 0), vtol)
    assert [link.at(t_s) for t_s in (1.05, 1.15, 1.25)] == [Skip.UNKNOWN_VIEW] * 3
    assert off_deg(link.at(1.35), turn(0, 80, 0) * DOWN) < 0.01


@pytest.mark.parametrize(("roll_deg", "pitch_deg"), [(0, -15), (0, 15), (12, 0), (-12, 9), (20, -9)])
def test_a_servo_gimbal_that_levels_the_camera_looks_down(roll_deg, pitch_deg):
    link = Link(QUADROTOR, MNT1_TYPE=1)
    for t_s in (1.0, 1.1):
        link.pose(t_s, turn(roll_deg, pitch_deg, 50))
        link.gimbal(t_s, turn(-roll_deg, -90 - pitch_deg, 0))  # as AP_Mount_Servo::update_angle_outputs
    assert off_deg(link.at(1.05, gimbal=True), turn(0, 0, 50) * DOWN) < 0.1


@pytest.mark.parametrize(
    ("parameters", "setting", "follows_airframe"),
    [
        ({"MNT1_TYPE": 1}, "auto", True),
        ({"MNT1_TYPE": 6}, "auto", False),
        ({}, "auto", False),
        ({}, "servo", True),
        ({}, "body", True),
        ({"MNT1_TYPE": 1}, "horizon", False),
    ],
)
def test_the_setting_or_the_parameter_says_what_the_angles_are_from(parameters, setting, follows_airframe):
    link, aircraft, servos = Link(QUADROTOR, **parameters), turn(7, -15, 50), turn(0, -60, 30)
    for t_s in (1.0, 1.1):
        link.pose(t_s, aircraft)
        link.gimbal(t_s, servos)
    expected = (aircraft if follows_airframe else turn(0, 0, 50)) * servos
    assert off_deg(link.at(1.05, gimbal=True, gimbal_angles=setting), expected) < 0.01


@pytest.mark.parametrize("is_servo", [True, False])
def test_without_the_parameter_a_servo_gimbal_shows_by_mirroring_the_lean(is_servo):
    link = Link(QUADROTOR)
    for t_s in np.arange(1, 8, 0.1):
        roll_deg, pitch_deg = 5 * np.sin(2 * t_s), -15 + 5 * np.sin(1.3 * t_s)
        link.pose(t_s, turn(roll_deg, pitch_deg, 0))
        link.gimbal(t_s, turn(-roll_deg, -90 - pitch_deg, 0) if is_servo else DOWN)
    assert off_deg(link.at(7.5, gimbal=True), DOWN) < 0.1
