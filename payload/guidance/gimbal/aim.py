"""Where a gimbal can look, and the angles that come nearest to a direction."""

import math
from dataclasses import dataclass

import numpy as np

from payload.geometry.rotations import from_euler, wrap_angle
from payload.records.arrays import Array
from payload.records.telemetry import GimbalLimits

NADIR_CONE = math.tan(math.radians(8.0))  # inside it the yaw is left alone, or it would whirl
STOP_MARGIN_RAD = math.radians(15.0)
FLATTEST_RAD = math.radians(55.0)  # from straight down; further off, a target is small and poorly located
LOOKS_ABEAM_RAD, LOOKS_ASTERN_RAD = math.radians(80.0), math.radians(150.0)


@dataclass(frozen=True, slots=True)
class Aim:
    pitch_rad: float  # from the horizon
    yaw_rad: float  # from the aircraft's heading, unless `from_north`
    from_north: bool = False

    def direction_ned(self, heading_rad: float) -> Array:
        return from_euler(0.0, self.pitch_rad, self.yaw_rad + heading_rad * (not self.from_north))[:, 0]

    def yaw_from_nose_rad(self, heading_rad: float) -> float:
        return wrap_angle(self.yaw_rad - heading_rad * self.from_north)


def angle_between_rad(one: Array, other: Array) -> float:
    return math.acos(min(max(float(one @ other), -1.0), 1.0))


def within_gimbal_limits(pitch_rad: float, yaw_rad: float, limits: GimbalLimits) -> Aim:
    return Aim(_clamped(pitch_rad, limits.pitch_rad), _clamped(yaw_rad, limits.yaw_rad))


def aim_along(sight_ned_m: Array, heading_rad: float, limits: GimbalLimits, last: Aim | None) -> Aim:
    """A yaw that the gimbal can reach is held to north, so that it stays on target in a turn."""
    north, east, down = sight_ned_m.tolist()
    bearing_rad, level_m = wrap_angle(math.atan2(east, north) - heading_rad), math.hypot(north, east)
    wanted_rad = last.yaw_from_nose_rad(heading_rad) if last and level_m < NADIR_CONE * down else bearing_rad
    yaw_rad = _clamped(wanted_rad, limits.yaw_rad)
    pitch_rad = _clamped(-math.atan2(down, level_m * math.cos(bearing_rad - yaw_rad)), limits.pitch_rad)
    if yaw_rad != wanted_rad:
        return Aim(pitch_rad, yaw_rad)
    return Aim(pitch_rad, wrap_angle(yaw_rad + heading_rad), from_north=True)


def is_near_yaw_stop(aim: Aim, heading_rad: float, limits: GimbalLimits) -> bool:
    """There, a gimbal that is held to north may stall, or swing round the other way."""
    yaw_rad, (least_rad, most_rad) = aim.yaw_from_nose_rad(heading_rad), limits.yaw_rad
    return aim.from_north and not least_rad + STOP_MARGIN_RAD < yaw_rad < most_rad - STOP_MARGIN_RAD


def reach_normals(limits: GimbalLimits, half_width_rad: float, half_height_rad: float) -> Array:
    """Four planes that bound what the gimbal can bring into view, given half the camera's field of view.

    They are inward normals (4x3) in level axes at the aircraft's heading.
    """
    (least_pitch_rad, most_pitch_rad), (left_rad, right_rad) = limits.pitch_rad, limits.yaw_rad
    ahead_rad = min(math.pi / 2 + most_pitch_rad + half_height_rad, FLATTEST_RAD)
    behind_rad = min(half_height_rad - math.pi / 2 - least_pitch_rad, FLATTEST_RAD)
    if behind_rad > 0 and min(-left_rad, right_rad) >= LOOKS_ASTERN_RAD:
        behind_rad = FLATTEST_RAD
    ahead_rad = max(ahead_rad, 2 * half_height_rad - behind_rad)  # a gimbal that cannot look down at all
    sides_rad = (FLATTEST_RAD if yaw >= LOOKS_ABEAM_RAD else half_width_rad for yaw in (-left_rad, right_rad))
    outwards, angles_rad = (
        np.array([(1, 0), (-1, 0), (0, -1), (0, 1)]),
        np.array([ahead_rad, behind_rad, *sides_rad]),
    )
    return np.column_stack([-outwards * np.cos(angles_rad)[:, None], np.sin(angles_rad)])


def _clamped(value: float, span: tuple[float, float]) -> float:
    return min(max(value, span[0]), span[1])
