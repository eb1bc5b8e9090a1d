"""A levelled gimbal behind the autopilot's gimbal manager."""

import math
from bisect import bisect_right
from collections import deque
from operator import itemgetter

from payload.adapters.mavlink.dialect import Message, mav
from payload.geometry.rotations import from_euler, wrap_angle
from payload.records.arrays import Array, Vec3
from payload.sim.aircraft.motion import HISTORY_S, TICK_S, MotionState, clamp
from payload.sim.scenario import Aircraft

SLEW_RAD_S = math.radians(120.0)
NOBODY, OPERATOR = (0, 0), (255, mav.MAV_COMP_ID_MISSIONPLANNER)


class SimGimbal:
    """PX4 obeys only the holder of primary control. ArduPilot records the holder, and obeys anyone."""

    def __init__(self, aircraft: Aircraft, start_deg: Vec3) -> None:
        self._is_px4 = aircraft.autopilot == "px4"
        self._pitch_limits_rad = tuple(map(math.radians, aircraft.gimbal_pitch_deg))
        self._yaw_limits_rad = tuple(map(math.radians, aircraft.gimbal_yaw_deg))
        roll_rad, pitch_rad, yaw_rad = map(math.radians, start_deg)
        self.angles_rad: Vec3 = (roll_rad, pitch_rad, yaw_rad)  # from the horizon and the nose
        self._target: tuple[float, float, bool] | None = None  # pitch, yaw, and whether that is from north
        self._holder = NOBODY
        self._history = deque([(-math.inf, self.angles_rad)], maxlen=round(HISTORY_S / TICK_S))

    def configure(self, system: float, component: float, sender: tuple[int, int]) -> None:
        if system == -3:
            self._holder = NOBODY if self._holder == sender else self._holder
        elif system == -2:
            self._holder = sender
        elif system >= 0 and component >= 0:
            self._holder = int(system), int(component)

    def point(self, pitch_deg: float, yaw_deg: float, from_north: bool, sender: tuple[int, int]) -> bool:
        if not math.isfinite(pitch_deg + yaw_deg) or (self._is_px4 and sender != self._holder):
            return False
        self._target = math.radians(pitch_deg), math.radians(yaw_deg), from_north
        return True

    def obey_operator(self, pitch_deg: float, yaw_deg: float) -> None:
        """With ArduPilot, a ground station need not ask for control first."""
        self._holder = OPERATOR if self._is_px4 else self._holder
        self.point(pitch_deg, yaw_deg, False, OPERATOR)

    def tick(self, estimate: MotionState) -> None:
        if self._target is None:
            return
        (pitch_rad, yaw_rad, from_north), (_, *now_rad) = self._target, self.angles_rad
        wanted_rad = pitch_rad, wrap_angle(yaw_rad - estimate.attitude_rad[2] * from_north)
        spans_rad = self._pitch_limits_rad, self._yaw_limits_rad
        pitch_rad, yaw_rad = (
            now + clamp(min(max(wanted, least), most) - now, SLEW_RAD_S * TICK_S)
            for now, wanted, (least, most) in zip(now_rad, wanted_rad, spans_rad, strict=True)
        )
        self.angles_rad = (0.0, pitch_rad, yaw_rad)
        self._history.append((estimate.t_s, self.angles_rad))

    def ned_from_gimbal(self, state: MotionState) -> Array:
        index = bisect_right(self._history, state.t_s + TICK_S / 2, key=itemgetter(0))
        roll_rad, pitch_rad, yaw_rad = self._history[max(index - 1, 0)][1]
        return from_euler(roll_rad, pitch_rad, yaw_rad + state.attitude_rad[2])

    def information(self, boot_ms: int) -> Message:
        has_yaw = self._yaw_limits_rad[0] < self._yaw_limits_rad[1]
        axes = (
            mav.GIMBAL_MANAGER_CAP_FLAGS_HAS_PITCH_AXIS | mav.GIMBAL_MANAGER_CAP_FLAGS_HAS_YAW_AXIS * has_yaw
        )
        limits_rad = (0.0, 0.0, *self._pitch_limits_rad, *self._yaw_limits_rad)
        return mav.MAVLink_gimbal_manager_information_message(boot_ms, axes, 1, *limits_rad)

    def status(self, boot_ms: int) -> Message:
        return mav.MAVLink_gimbal_manager_status_message(boot_ms, 0, 1, *self._holder, *NOBODY)
