"""Where a copter should be, and which way it should face, to have a target in the middle of its picture."""

import cmath
import math
from dataclasses import dataclass

from payload.records.arrays import Array
from payload.settings.vehicle import VehicleSettings

LEAST_DEPRESSION_RAD = math.radians(15.0)  # a level camera would otherwise stand infinitely far off
OVERHEAD_RAD = math.radians(10.0)  # a camera this near straight down has no direction to face
CLOSING_PER_S = 0.5
BRAKING_SHARE = 0.6


@dataclass(frozen=True, slots=True)
class Standoff:
    place_m: complex
    yaw_rad: float


def reach(axis: Array) -> complex:
    """Where a camera's axis meets the ground, for each metre of height: ahead + i right."""
    aside = complex(axis[0], axis[1])
    depression_rad = max(math.atan2(axis[2], abs(aside)), LEAST_DEPRESSION_RAD)
    return cmath.rect(1 / math.tan(depression_rad), cmath.phase(aside))


def station(
    here_m: complex, yaw_rad: float, target_m: complex, height_m: float, axis: Array, leaning_axis: Array
) -> Standoff:
    """The nearest stand-off point. The camera's axis is given both as mounted and as the copter leans."""
    if abs(reach(axis)) > math.tan(OVERHEAD_RAD) and abs(target_m - here_m) > height_m * abs(reach(axis)) / 4:
        yaw_rad = cmath.phase((target_m - here_m) / reach(leaning_axis))
    return Standoff(target_m - height_m * reach(leaning_axis) * cmath.rect(1.0, yaw_rad), yaw_rad)


def velocity_m_s(miss_m: complex, target_m_s: complex, limits: VehicleSettings) -> complex:
    """Keep pace with the target, and approach the stand-off point no faster than the copter can stop."""
    stoppable_m_s = math.sqrt(2 * BRAKING_SHARE * limits.max_acceleration_m_s2 * abs(miss_m))
    return capped(target_m_s + capped(CLOSING_PER_S * miss_m, stoppable_m_s), limits.max_speed_m_s)


def capped(vector: complex, most: float) -> complex:
    return vector if abs(vector) <= most else vector * (most / abs(vector))
