"""Banks a PX4 plane in OFFBOARD by where its position setpoint is put.

PX4 steers for the point, in proportion to the error of its heading through the air, and does not circle it.
It keeps its own hold of height, airspeed and bank limit, all of which an attitude setpoint would take away.
"""

import cmath
import math

from payload.adapters.mavlink import setpoints
from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.local_frame import LocalFrame
from payload.geometry.rotations import wrap_angle
from payload.records.requests import GoTo, Waypoint
from payload.records.telemetry import Position

NPFG_PERIOD_S, NPFG_DAMPING = 10.0, 0.7  # PX4's defaults
HEADING_GAIN_PER_S = 4 * math.pi * NPFG_DAMPING / NPFG_PERIOD_S
POINT_AHEAD_M = 400.0  # near a point at another height, PX4 would spiral to that height
SETPOINT_AGE_S = 0.1  # on average while it is in force, the link included; the plane turns on meanwhile
MOST_HEADING_ERROR_RAD = 1.2
CLOSING_S = 4.0  # over which to close a miss of the circle
COURSE_GAIN_PER_S = 0.8
LEAST_SPEED_M_S = 3.0  # below it the course is meaningless, as when a VTOL hovers


def point_for_bank(
    position: Position, wind_m_s: complex, bank_rad: float, alt_amsl_m: float, now_s: float
) -> Waypoint:
    """`wind_m_s` is PX4's own estimate, north + east j, since that is what it steers by."""
    air_m_s = complex(*position.velocity_ned_m_s[:2]) - wind_m_s
    rate_rad_s = GRAVITY_M_S2 * math.tan(bank_rad) / max(abs(air_m_s), LEAST_SPEED_M_S)
    error_rad = math.asin(setpoints.clamp(rate_rad_s / HEADING_GAIN_PER_S, -1.0, 1.0))
    error_rad += rate_rad_s * (now_s - position.received_s + SETPOINT_AGE_S)
    error_rad = setpoints.clamp(error_rad, -MOST_HEADING_ERROR_RAD, MOST_HEADING_ERROR_RAD)
    ahead_m = cmath.rect(POINT_AHEAD_M, cmath.phase(air_m_s * cmath.rect(1.0, error_rad) + wind_m_s))
    return setpoints.point_from(position, ahead_m.real, ahead_m.imag, alt_amsl_m)


def bank_to_circle(position: Position, centre: Waypoint | GoTo, radius_m: float, clockwise: bool) -> float:
    """Towards the centre from afar, bending onto the circle."""
    north_m, east_m = LocalFrame(position.lat_deg, position.lon_deg).to_ne(centre.lat_deg, centre.lon_deg)
    outward_m, ground_m_s = -complex(north_m, east_m), complex(*position.velocity_ned_m_s[:2])
    speed_m_s, side = abs(ground_m_s), 1 if clockwise else -1
    inward_rad = math.atan2(abs(outward_m) - radius_m, speed_m_s * CLOSING_S)
    course_rad = cmath.phase(outward_m) + side * (math.pi / 2 + inward_rad)
    rate_rad_s = COURSE_GAIN_PER_S * wrap_angle(course_rad - cmath.phase(ground_m_s))
    rate_rad_s += side * speed_m_s * math.cos(inward_rad) / max(abs(outward_m), radius_m)
    return math.atan(rate_rad_s * speed_m_s / GRAVITY_M_S2)


def has_course(position: Position) -> bool:
    return math.hypot(*position.velocity_ned_m_s[:2]) >= LEAST_SPEED_M_S
