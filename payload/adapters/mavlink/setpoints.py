"""The steering messages themselves. None of them can change the flight mode."""

import math

from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import degrees_e7
from payload.adapters.mavlink.quaternions import quaternion_from_euler
from payload.geometry.local_frame import LocalFrame
from payload.geometry.rotations import wrap_angle
from payload.records.arrays import Vec3
from payload.records.requests import GoTo, Turn, Waypoint
from payload.records.telemetry import Position

POSITION_ONLY, VELOCITY_ONLY = 3576, 3527
# ArduPlane reads this mask its own way: a clear bit 0 with all others set forces the roll and nothing else.
ROLL_ONLY = 0b11111110
KEEP_SPEED, KEEP_MODE = -1, 0
UNUSED = (0.0, 0.0, 0.0)
BANK_PER_HEADING_ERROR = 1.5


def _with_yaw(mask: int, yaw_rad: float | None) -> tuple[int, float]:
    if yaw_rad is None:
        return mask, 0.0
    return mask & ~mav.POSITION_TARGET_TYPEMASK_YAW_IGNORE, wrap_angle(yaw_rad)


def position_target(address: tuple[int, int], place: Waypoint | GoTo, yaw_rad: float | None) -> Message:
    mask, yaw = _with_yaw(POSITION_ONLY, yaw_rad)
    where = (degrees_e7(place.lat_deg), degrees_e7(place.lon_deg), place.alt_amsl_m)
    return mav.MAVLink_set_position_target_global_int_message(
        0, *address, mav.MAV_FRAME_GLOBAL_INT, mask, *where, *UNUSED, *UNUSED, yaw, 0.0
    )


def velocity_target(address: tuple[int, int], velocity_ned_m_s: Vec3, yaw_rad: float | None) -> Message:
    mask, yaw = _with_yaw(VELOCITY_ONLY, yaw_rad)
    return mav.MAVLink_set_position_target_local_ned_message(
        0, *address, mav.MAV_FRAME_LOCAL_NED, mask, *UNUSED, *velocity_ned_m_s, *UNUSED, yaw, 0.0
    )


def roll_target(address: tuple[int, int], roll_rad: float) -> Message:
    return mav.MAVLink_set_attitude_target_message(
        0, *address, ROLL_ONLY, quaternion_from_euler(roll_rad, 0, 0), *UNUSED, 0.0
    )


def reposition(
    address: tuple[int, int], place: Waypoint | GoTo, radius_m: float | None, clockwise: bool
) -> Message:
    parameters = (KEEP_SPEED, KEEP_MODE, radius_m or 0.0, 0 if clockwise else 1)
    where = (degrees_e7(place.lat_deg), degrees_e7(place.lon_deg), place.alt_amsl_m)
    return mav.MAVLink_command_int_message(
        *address, mav.MAV_FRAME_GLOBAL, mav.MAV_CMD_DO_REPOSITION, 0, 0, *parameters, *where
    )


def point_from(position: Position, north_m: float, east_m: float, alt_amsl_m: float) -> Waypoint:
    lat_deg, lon_deg = LocalFrame(position.lat_deg, position.lon_deg).to_lat_lon(north_m, east_m)
    return Waypoint(float(lat_deg), float(lon_deg), alt_amsl_m)


def point_towards(position: Position, goal: Waypoint | GoTo, reach_m: float, alt_amsl_m: float) -> Waypoint:
    north_m, east_m = LocalFrame(position.lat_deg, position.lon_deg).to_ne(goal.lat_deg, goal.lon_deg)
    distance_m = math.hypot(north_m, east_m)
    if distance_m <= reach_m:
        return Waypoint(goal.lat_deg, goal.lon_deg, alt_amsl_m)
    return point_from(position, north_m * reach_m / distance_m, east_m * reach_m / distance_m, alt_amsl_m)


def bank_for(turn: Turn, yaw_rad: float) -> float:
    limit_rad = abs(turn.bank_rad)
    return clamp(BANK_PER_HEADING_ERROR * wrap_angle(turn.heading_rad - yaw_rad), -limit_rad, limit_rad)


def clamp(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
