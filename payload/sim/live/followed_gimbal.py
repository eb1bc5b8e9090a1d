"""Another simulator's gimbal, taken to point where that simulator reports."""

import math

from payload.adapters.mavlink.decoder import gimbal_yaw_is_from_north
from payload.adapters.mavlink.dialect import Message
from payload.adapters.mavlink.quaternions import euler_from_quaternion
from payload.estimation.aircraft.camera_mount import GimbalFrame
from payload.estimation.aircraft.series import Series
from payload.geometry.rotations import from_euler, from_rotation_vector, to_rotation_vector
from payload.records.arrays import Array
from payload.records.telemetry import GimbalAttitude, Parameter
from payload.settings.camera import CameraSettings
from payload.sim.aircraft.motion import MotionState


class FollowedGimbal:
    def __init__(self, camera: CameraSettings) -> None:
        self._frame = GimbalFrame(camera.gimbal_angles)
        roll_rad, pitch_rad, yaw_rad = map(math.radians, camera.mount_deg)
        self._reports = Series[GimbalAttitude](max_gap_s=math.inf, max_reach_s=math.inf)
        self._reports.add(0.0, GimbalAttitude(0.0, 0.0, roll_rad, pitch_rad, yaw_rad, yaw_from_north=False))

    def hear(self, m: Message, t_s: float) -> None:
        if m.get_type() == "GIMBAL_DEVICE_ATTITUDE_STATUS":
            angles_rad, from_north = euler_from_quaternion(m.q), gimbal_yaw_is_from_north(m.flags)
            if all(map(math.isfinite, angles_rad)):
                self._reports.add(t_s, GimbalAttitude(t_s, t_s, *angles_rad, from_north))
        elif m.get_type() == "PARAM_VALUE":
            self._frame.hear(Parameter(0.0, m.param_id, m.param_value))

    def ned_from_gimbal(self, state: MotionState) -> Array:
        """At that state's moment, since a servo's later angle cancels a later lean."""
        around = self._reports.around(state.t_s)
        assert around is not None
        before, after = (self._as_reported(report, state) for report in (around.before, around.after))
        return from_rotation_vector(around.fraction * to_rotation_vector(after @ before.T)) @ before

    def _as_reported(self, report: GimbalAttitude, state: MotionState) -> Array:
        ned_from_body = from_euler(*state.attitude_rad)
        if self._frame.is_from_airframe(report):
            return ned_from_body @ self._frame.airframe_from_gimbal(report, ned_from_body)
        heading_rad = 0.0 if report.yaw_from_north else state.attitude_rad[2]
        return from_euler(report.roll_rad, report.pitch_rad, report.yaw_rad + heading_rad)
