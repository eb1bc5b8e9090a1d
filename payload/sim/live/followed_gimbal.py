"""Another simulator's gimbal, taken to point where that simulator reports."""

import math

from payload.adapters.mavlink.decoder import gimbal_yaw_is_from_north
from payload.adapters.mavlink.dialect import Message
from payload.adapters.mavlink.quaternions import euler_from_quaternion
from payload.estimation.aircraft.camera_mount import GimbalFrame
from payload.geometry.rotations import from_euler
from payload.records.arrays import Array
from payload.records.telemetry import GimbalAttitude, Parameter
from payload.settings.camera import CameraSettings
from payload.sim.aircraft.motion import MotionState


class FollowedGimbal:
    def __init__(self, camera: CameraSettings) -> None:
        self._frame = GimbalFrame(camera.gimbal_angles)
        roll_rad, pitch_rad, yaw_rad = map(math.radians, camera.mount_deg)
        self._report = GimbalAttitude(0.0, 0.0, roll_rad, pitch_rad, yaw_rad, yaw_from_north=False)

    def hear(self, m: Message) -> None:
        if m.get_type() == "GIMBAL_DEVICE_ATTITUDE_STATUS":
            self._report = GimbalAttitude(
                0.0, 0.0, *euler_from_quaternion(m.q), gimbal_yaw_is_from_north(m.flags)
            )
        elif m.get_type() == "PARAM_VALUE":
            self._frame.hear(Parameter(0.0, m.param_id, m.param_value))

    def ned_from_gimbal(self, state: MotionState) -> Array:
        report, ned_from_body = self._report, from_euler(*state.attitude_rad)
        if self._frame.is_from_airframe(report):
            return ned_from_body @ self._frame.airframe_from_gimbal(report, ned_from_body)
        heading_rad = 0.0 if report.yaw_from_north else state.attitude_rad[2]
        return from_euler(report.roll_rad, report.pitch_rad, report.yaw_rad + heading_rad)
