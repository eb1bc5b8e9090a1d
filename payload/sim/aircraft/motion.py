"""An aircraft's motion at one moment, and over the last few seconds."""

import math
from bisect import bisect_right
from collections import deque
from operator import itemgetter
from typing import NamedTuple

from payload.geometry.rotations import wrap_angle
from payload.records.arrays import Vec3

TICK_S = 0.02  # the step of the airframes and of the autopilot
HISTORY_S = 10.0


class MotionState(NamedTuple):
    """True or estimated. A named tuple because a frozen dataclass takes four times as long to make."""

    t_s: float
    position_ned_m: Vec3  # from home, with down as minus the altitude above sea level
    velocity_ned_m_s: Vec3
    attitude_rad: Vec3
    rates_rad_s: Vec3  # about the body's axes
    airspeed_m_s: float
    on_ground: bool


class Trajectory:
    """Recent states, added in order of time."""

    def __init__(self, first: MotionState) -> None:
        self._states = deque([first], maxlen=round(HISTORY_S / TICK_S))
        self.add = self._states.append

    @property
    def newest(self) -> MotionState:
        return self._states[-1]

    def at(self, t_s: float) -> MotionState:
        """Interpolated between states. Beyond either end, the aircraft flies straight on."""
        index = bisect_right(self._states, t_s, key=itemgetter(0))
        if not 0 < index < len(self._states):
            end = self._states[-1 if index else 0]
            position = add_scaled(end.position_ned_m, end.velocity_ned_m_s, t_s - end.t_s)
            return end._replace(t_s=t_s, position_ned_m=position)
        a, b = self._states[index - 1], self._states[index]
        share = (t_s - a.t_s) / (b.t_s - a.t_s)
        roll, pitch, _ = _between(a.attitude_rad, b.attitude_rad, share)
        yaw = wrap_angle(a.attitude_rad[2] + share * wrap_angle(b.attitude_rad[2] - a.attitude_rad[2]))
        return MotionState(
            t_s,
            _between(a.position_ned_m, b.position_ned_m, share),
            _between(a.velocity_ned_m_s, b.velocity_ned_m_s, share),
            (roll, pitch, yaw),
            b.rates_rad_s,
            a.airspeed_m_s,
            a.on_ground,
        )


def _between(a: Vec3, b: Vec3, share: float) -> Vec3:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


def add_scaled(a: Vec3, b: Vec3, scale: float = 1.0) -> Vec3:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


def clamp(value: float, limit: float) -> float:
    return limit if value > limit else -limit if value < -limit else value


def shorten(north: float, east: float, limit: float) -> tuple[float, float]:
    """The same direction, no longer than `limit`."""
    length = math.hypot(north, east)
    return (north, east) if length <= limit else (north * limit / length, east * limit / length)


def turned(north: float, east: float, angle_rad: float) -> tuple[float, float]:
    """The vector turned clockwise, seen from above."""
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return cos * north - sin * east, sin * north + cos * east


def body_rates(roll_rad: float, pitch_rad: float, euler_rates_rad_s: Vec3) -> Vec3:
    roll_rate, pitch_rate, yaw_rate = euler_rates_rad_s
    sin, cos, turning = math.sin(roll_rad), math.cos(roll_rad), yaw_rate * math.cos(pitch_rad)
    return (
        roll_rate - yaw_rate * math.sin(pitch_rad),
        cos * pitch_rate + sin * turning,
        cos * turning - sin * pitch_rate,
    )
