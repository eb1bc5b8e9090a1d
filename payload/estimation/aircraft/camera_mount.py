"""What the reported angles mean for the camera, where an autopilot does not report them as MAVLink says.

- ArduPilot turns a tailsitter's attitude by 90° while it hovers, so that it reads level.
- ArduPilot's servo gimbals (MNT1_TYPE 1) report their servos' angles, flagged as from the horizon.
"""

import math

from payload.geometry.rotations import from_euler, to_euler, wrap_angle
from payload.records.arrays import Array, Vec2
from payload.records.telemetry import (
    Attitude,
    Autopilot,
    GimbalAttitude,
    Heartbeat,
    LandedState,
    Parameter,
    VtolState,
)

TAILSITTER_TYPES = (19, 23)  # of MAV_TYPE
QUAD_VTOL_TYPE = 20  # a tailsitter by today's definition, but long used for any quadplane
TURNED_IN = (VtolState.HOVER, VtolState.TO_FORWARD)  # as ArduPlane's Tailsitter_Transition::show_vtol_view
SURELY_FORWARD_M_S = 10.0
SERVO_MOUNT = 1
LEAST_LEAN_CHANGE_RAD, ENOUGH_LEAN_CHANGE_RAD2, KEPT = math.radians(0.5), 0.005, 0.99
MOST_UNEXPLAINED = 0.25  # share of the changes in lean that a servo gimbal's angles may fail to mirror
MAX_SERVO_ROLL_ERROR_RAD = math.radians(3.0)
AT_NADIR_RAD = 1e-3


class TailsitterView:
    """Follows whether the reported attitude is the airframe's own, or ArduPilot's view of it for hovering."""

    def __init__(self) -> None:
        self._heartbeat: Heartbeat | None = None
        self._vtol: VtolState | None = None
        self._is_outdated = False
        self._enabled: bool | None = None
        self._trim_rad = 0.0

    def hear(self, record: Heartbeat | LandedState | Parameter) -> None:
        if isinstance(record, Heartbeat):
            self._heartbeat = record
        elif isinstance(record, LandedState):
            self._vtol, self._is_outdated = record.vtol, False
        elif record.name == "Q_TAILSIT_ENABLE":
            self._enabled = record.value > 0
        elif record.name == "Q_TRIM_PITCH":
            self._trim_rad = math.radians(record.value)

    def hear_step(self) -> None:
        """The attitude has just stepped, as it does when the view changes. The next state says to which."""
        self._is_outdated = True

    def turn_rad(self, speed_m_s: float) -> float | None:
        """How far the airframe's nose is above the reported one. None if that is not known."""
        beat = self._heartbeat
        if beat is None or beat.autopilot is not Autopilot.ARDUPILOT or self._enabled is False:
            return 0.0
        is_tailsitter = self._enabled or beat.mav_type in TAILSITTER_TYPES
        if not (is_tailsitter or beat.mav_type == QUAD_VTOL_TYPE):
            return 0.0
        if self._vtol is None:  # a ground station's log may have no state; the names of hover modes start so
            return None if beat.mode.startswith("Q") or speed_m_s < SURELY_FORWARD_M_S else 0.0
        if self._is_outdated:
            return None
        if self._vtol not in TURNED_IN:
            return 0.0
        return math.pi / 2 + self._trim_rad if is_tailsitter else None


class GimbalFrame:
    """Decides whether a gimbal's angles are from the horizon or from the airframe.

    The setting decides, or else MNT1_TYPE. A log may lack that, and then the angles themselves tell: a
    servo gimbal's mirror every change in the aircraft's lean.
    """

    def __init__(self, setting: str) -> None:
        self._setting = setting
        self._is_servo: bool | None = None
        self._last: tuple[Vec2, Array] | None = None
        self._leaned_rad2 = self._unexplained_rad2 = 0.0

    def hear(self, record: Parameter) -> None:
        if record.name == "MNT1_TYPE":
            self._is_servo = record.value == SERVO_MOUNT

    def compare(self, gimbal: GimbalAttitude, attitude: Attitude | None) -> None:
        if attitude is None or self._is_servo is not None or self._setting != "auto" or gimbal.yaw_from_north:
            return
        lean = attitude.roll_rad, attitude.pitch_rad
        view = _servo_rotation(gimbal, attitude.roll_rad, attitude.pitch_rad)[:, 0]
        if self._last is not None:
            last_lean, last_view = self._last
            if math.dist(lean, last_lean) < LEAST_LEAN_CHANGE_RAD:
                return
            moved = from_euler(*lean, 0.0) @ view - from_euler(*last_lean, 0.0) @ last_view
            leaned = (from_euler(*lean, 0.0) - from_euler(*last_lean, 0.0)) @ view
            self._leaned_rad2 = KEPT * self._leaned_rad2 + leaned @ leaned
            self._unexplained_rad2 = KEPT * self._unexplained_rad2 + moved @ moved
        self._last = lean, view

    def is_from_airframe(self, gimbal: GimbalAttitude) -> bool:
        if self._setting != "auto":
            return self._setting != "horizon"
        mirrors = self._leaned_rad2 > max(ENOUGH_LEAN_CHANGE_RAD2, self._unexplained_rad2 / MOST_UNEXPLAINED)
        return not gimbal.yaw_from_north and (mirrors if self._is_servo is None else self._is_servo)

    def airframe_from_gimbal(self, gimbal: GimbalAttitude, ned_from_airframe: Array) -> Array:
        if self._setting == "body":
            return from_euler(gimbal.roll_rad, gimbal.pitch_rad, gimbal.yaw_rad)
        return _servo_rotation(gimbal, *to_euler(ned_from_airframe)[:2])


def _servo_rotation(gimbal: GimbalAttitude, roll_rad: float, pitch_rad: float) -> Array:
    """The camera on its servos, given the aircraft's roll and pitch.

    ArduPilot packs the three servo angles as yaw, pitch and roll in that order, which for a camera that
    looks down would make the roll servo spin the picture. A gimbal that levels has roll outside pitch.
    """
    roll, pitch, yaw = gimbal.roll_rad, gimbal.pitch_rad, gimbal.yaw_rad
    readings = [(roll, pitch, yaw), (wrap_angle(roll + math.pi), -math.pi - pitch, wrap_angle(yaw + math.pi))]
    if abs(pitch + math.pi / 2) < AT_NADIR_RAD:  # only the sum of roll and yaw is left in the report
        readings = [(wrap_angle(roll + yaw), pitch, 0.0)]
    for servo_roll, servo_pitch, servo_yaw in readings:
        levelling = -(roll_rad * math.cos(servo_yaw) + pitch_rad * math.sin(servo_yaw))
        if abs(servo_roll - levelling / 2) <= abs(levelling) / 2 + MAX_SERVO_ROLL_ERROR_RAD:
            return from_euler(servo_roll, 0.0, servo_yaw) @ from_euler(0.0, servo_pitch, 0.0)
    return from_euler(roll, pitch, yaw)
