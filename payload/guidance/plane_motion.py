"""Where a plane goes after its last request. Positions are north + i east, in the local frame.

Its turns are circles in the air, which the wind carries over the ground. It joins its loiter circle by
ArduPlane's L1 guidance with the default tuning, which is slow, and can swing far outside that circle.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.rotations import wrap_angle
from payload.records.arrays import Array
from payload.records.requests import Turn
from payload.records.step import VehicleState
from payload.settings.vehicle import VehicleSettings

LAPSE_S = 3.0  # how long ArduPilot follows a velocity, or holds a bank, that is not renewed
LAG_S = 0.5  # of the link and the autopilot
STEP_S = 0.5
ROLL_SHARE = 0.7  # of a small change of bank that is made in one step
JOINING_S = 45.0  # by then it is on its circle, or flying straight at it
ON_CIRCLE_M, ON_CIRCLE_RAD = 10.0, 0.2
L1_RAD_S, L1_DAMPING = math.tau / 17.0, 0.75  # from NAVL1_PERIOD and NAVL1_DAMPING
BANK_PER_HEADING_ERROR = 1.5  # as the link turns a heading into a bank
DEFINITE_BANK_RAD = math.radians(10)  # the link makes the loiter circle run the way of a steeper turn
LOITER_POINT_AHEAD_S = (-1.0, 1.0)  # the link puts it a second ahead, and renews it every two
STEEPEST_RAD = math.radians(75)  # of a reported bank; no level turn is flown beyond it


@dataclass(frozen=True, slots=True)
class Circle:
    centre_m: complex
    radius_m: float
    clockwise: bool

    def is_joined(self, position_m: complex, velocity_m_s: complex, bank_rad: float) -> bool:
        """Whether a plane is banked round it the right way, no further out than its edge."""
        side, outward_m = 1 if self.clockwise else -1, position_m - self.centre_m
        inward_rad = side * cmath.phase(velocity_m_s * outward_m.conjugate()) - math.pi / 2
        is_near = abs(outward_m) < self.radius_m + ON_CIRCLE_M
        return is_near and side * bank_rad > 0 and -ON_CIRCLE_RAD / 2 < inward_rad < ON_CIRCLE_RAD


@dataclass(frozen=True, slots=True)
class PlaneMotion:
    limits: VehicleSettings
    position_m: complex
    heading_rad: float
    bank_rad: float
    airspeed_m_s: float
    wind_m_s: complex

    @classmethod
    def of(cls, vehicle: VehicleState, limits: VehicleSettings) -> "PlaneMotion":
        """The wind is what its track shows, so a late or missing estimate cannot hide a drift."""
        bank_rad, _, heading_rad = vehicle.attitude_rad
        position_m, velocity_m_s = (
            complex(*vehicle.position_ned_m[:2]),
            complex(*vehicle.velocity_ned_m_s[:2]),
        )
        by_wind_m_s = abs(velocity_m_s - complex(*vehicle.wind_ne_m_s)) if vehicle.wind_ne_m_s else None
        airspeed_m_s = max(vehicle.airspeed_m_s or by_wind_m_s or limits.cruise_m_s, limits.min_airspeed_m_s)
        wind_m_s = velocity_m_s - cmath.rect(airspeed_m_s, heading_rad)
        return cls(limits, position_m, heading_rad, _within(bank_rad, STEEPEST_RAD), airspeed_m_s, wind_m_s)

    @property
    def velocity_m_s(self) -> complex:
        return cmath.rect(self.airspeed_m_s, self.heading_rad) + self.wind_m_s

    @property
    def fastest_m_s(self) -> float:
        return self.airspeed_m_s + abs(self.wind_m_s)

    @property
    def downwind_radius_m(self) -> float:
        """The tightest circle over the ground that it can hold in this wind."""
        return least_radius_m(self.limits, self.fastest_m_s)

    def bank_for(self, turn: Turn) -> float:
        return _within(
            BANK_PER_HEADING_ERROR * wrap_angle(turn.heading_rad - self.heading_rad), turn.bank_rad
        )

    def circles_after(self, bank_rad: float, radius_m: float) -> list[Circle]:
        """Those that the autopilot may have been left with, by a turn at this bank."""
        ways = (bank_rad > 0,) if abs(bank_rad) > DEFINITE_BANK_RAD else (True, False)
        centres_m = (self.position_m + ahead_s * self.velocity_m_s for ahead_s in LOITER_POINT_AHEAD_S)
        return [Circle(centre_m, radius_m, clockwise) for centre_m in centres_m for clockwise in ways]

    def path_to(self, circle: Circle, held_bank_rad: float, held_s: float = LAPSE_S) -> Array:
        """It holds a bank until that lapses, and then makes for the circle. The path ends at the centre."""
        position_m, heading_rad, bank_rad = self.position_m, self.heading_rad, self.bank_rad
        airspeed_m_s, wind_m_s, path_m = self.airspeed_m_s, self.wind_m_s, [self.position_m]
        full_rad, most_roll_rad = map(
            math.radians, (self.limits.max_bank_deg, self.limits.max_roll_rate_deg_s * STEP_S)
        )
        for step in range(round((LAG_S + held_s + JOINING_S) / STEP_S)):
            wanted_rad = held_bank_rad if step * STEP_S >= LAG_S else bank_rad
            if step * STEP_S >= LAG_S + held_s:
                velocity_m_s = cmath.rect(airspeed_m_s, heading_rad) + wind_m_s
                if circle.is_joined(position_m, velocity_m_s, bank_rad):
                    break
                wanted_rad = _within(
                    math.atan(_l1_m_s2(circle, position_m, velocity_m_s) / GRAVITY_M_S2), full_rad
                )
            roll_rad = _within(ROLL_SHARE * (wanted_rad - bank_rad), most_roll_rad)
            turn_rad = GRAVITY_M_S2 * math.tan(bank_rad + roll_rad / 2) / airspeed_m_s * STEP_S
            position_m += STEP_S * (cmath.rect(airspeed_m_s, heading_rad + turn_rad / 2) + wind_m_s)
            heading_rad, bank_rad = heading_rad + turn_rad, bank_rad + roll_rad
            path_m.append(position_m)
        return np.array([*path_m, circle.centre_m])


def least_radius_m(limits: VehicleSettings, speed_m_s: float) -> float:
    return speed_m_s**2 / (GRAVITY_M_S2 * math.tan(math.radians(limits.max_bank_deg)))


def half_turn_m(limits: VehicleSettings, airspeed_m_s: float, wind_m_s: float) -> float:
    """How far to one side a plane goes in turning back, with the wind blowing it that way."""
    radius_m = least_radius_m(limits, airspeed_m_s)
    return 2 * radius_m + wind_m_s * (math.pi * radius_m / airspeed_m_s + 2 * LAG_S)


def _l1_m_s2(circle: Circle, position_m: complex, velocity_m_s: complex) -> float:
    """To the right. On the circle it is a damped spring on the radius; from outside it pursues the centre."""
    side, outward_m = 1 if circle.clockwise else -1, position_m - circle.centre_m
    distance_m = abs(outward_m)
    polar_m_s = velocity_m_s * cmath.rect(1.0, -cmath.phase(outward_m))  # outward + i clockwise
    spring = L1_RAD_S**2 * (distance_m - circle.radius_m) + 2 * L1_DAMPING * L1_RAD_S * polar_m_s.real
    if polar_m_s.real > 0 > side * polar_m_s.imag:
        spring = max(spring, 0.0)
    circling = spring + polar_m_s.imag**2 / max(distance_m, circle.radius_m / 2)
    off_course_rad = _within(-cmath.phase(-polar_m_s), math.pi / 2)
    pursuing = side * 2 * L1_DAMPING * L1_RAD_S * abs(velocity_m_s) * math.sin(off_course_rad)
    return side * (min(circling, pursuing) if distance_m > circle.radius_m else circling)


def _within(value: float, most: float) -> float:
    return most if value > most else -most if value < -most else value
