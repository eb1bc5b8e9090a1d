"""The gate's check of keep-out zones. Positions are north + i east, in the local frame.

A request is judged by where the aircraft would go if it were the last to arrive. Each request that passes
therefore leaves a safe way to stop or circle, even if the next is refused or the payload dies.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from payload.geometry.fence import Fence
from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.rings import depth_m, gap_m
from payload.geometry.rotations import wrap_angle
from payload.records.arrays import Array, Vec2
from payload.records.requests import Turn
from payload.records.step import VehicleState
from payload.settings.vehicle import VehicleSettings

CLEAR_M = {"plane": 10.0, "copter": 3.0}  # for the error of the position and of these predictions
COPTER_ROOM_M = 5.0
PLANE_ROOM_M = 15.0  # at least
LAPSE_S = 3.0  # how long ArduPilot follows a velocity, or holds a bank, that is not renewed
LAG_S = 0.5  # of the link and the autopilot
STEP_S = 0.5
ASTERN_RAD = 0.9 * math.pi
BANK_PER_HEADING_ERROR = 1.5  # as the link turns a heading into a bank
LOITER_POINT_AGES_S = (-1.0, 1.0)  # it is put a second ahead, and is renewed every two
STEEPEST_RAD = math.radians(75)  # of a reported bank, beyond which no level turn is flown
ROUNDING_M = 1e-3


def allows_velocity(fence: Fence, copter: VehicleState, limits: VehicleSettings, wanted_m_s: complex) -> bool:
    if not fence.zones_ne_m:
        return True
    path_m, stop_m = copter_path(copter, wanted_m_s, limits), copter_path(copter, 0j, limits)
    return _stays_clear(fence, [path_m], CLEAR_M["copter"], stop_m)


def allows_point(fence: Fence, copter: VehicleState, limits: VehicleSettings, point_m: complex) -> bool:
    """Its way lies between the straight line and one that begins where it could stop."""
    stop_m = copter_path(copter, 0j, limits)
    paths_m = [np.array([stop_m[0], point_m]), np.append(stop_m, point_m)]
    return _stays_clear(fence, paths_m, CLEAR_M["copter"], stop_m)


@lru_cache(maxsize=1)  # a task asks before it proposes, and the gate then asks the same
def allows_turn(
    fence: Fence, plane: VehicleState, limits: VehicleSettings, turn: Turn, radius_m: float
) -> bool:
    """Left to itself, the plane goes on to circle the point that the link keeps just ahead of it."""
    motion = PlaneMotion.of(plane, limits)
    motion = replace(motion, airspeed_m_s=max(motion.airspeed_m_s, turn.airspeed_m_s))
    bank_rad = motion.bank_for(turn)
    return all(
        _can_circle(fence, motion, bank_rad, centre_m, radius_m) for centre_m in motion.loiter_points_m()
    )


def allows_circle(
    fence: Fence, plane: VehicleState, limits: VehicleSettings, centre_m: complex, radius_m: float
) -> bool:
    """ArduPlane first holds the bank of its last turn, which nothing can cancel."""
    motion = PlaneMotion.of(plane, limits)
    return _can_circle(fence, motion, motion.bank_rad, centre_m, radius_m)


def allows_leg(fence: Fence, limits: VehicleSettings, start_m: complex, end_m: complex) -> bool:
    """Of a mission. A plane cuts or overshoots each corner by up to a turn's radius."""
    turn_m = half_turn_m(limits, limits.cruise_m_s, 0.0) / 2 if limits.kind == "plane" else 0.0
    return _stays_clear(fence, [np.array([start_m, end_m])], CLEAR_M[limits.kind] + turn_m)


def _can_circle(
    fence: Fence, motion: "PlaneMotion", bank_rad: float, centre_m: complex, radius_m: float
) -> bool:
    """The whole disc must be clear, since the plane may cross it on its way onto the circle."""
    clear_m, here_m = CLEAR_M["plane"], np.array([motion.position_m])
    reach_m = clear_m + max(abs(centre_m - motion.position_m) + radius_m, motion.reach_m)
    if next(fence.zones_within(reach_m, here_m), None) is None:
        return True
    return _stays_clear(fence, [np.array([centre_m])], radius_m + clear_m) and _stays_clear(
        fence, list(motion.paths_to(centre_m, bank_rad)), clear_m, here_m
    )


def _stays_clear(
    fence: Fence, paths_m: list[Array], clear_m: float, unavoidable_m: Array | None = None
) -> bool:
    """An aircraft that cannot help being nearer, along the path `unavoidable_m`, may come no nearer still."""
    reach_m = clear_m + max(np.abs(np.diff(path_m)).max(initial=0.0) for path_m in paths_m) / 2
    for zone in fence.zones_within(reach_m, np.concatenate(paths_m)):
        nearest_m = min(_nearest_m(zone, path_m) for path_m in paths_m)
        if nearest_m < clear_m and (
            unavoidable_m is None or nearest_m < _nearest_m(zone, unavoidable_m) - ROUNDING_M
        ):
            return False
    return True


def _nearest_m(zone: Array, path_m: Array) -> float:
    """Negative for a path that enters the zone. One that only passes through a part of it is judged worst."""
    deepest_m = float(depth_m(zone, path_m.real, path_m.imag).max())
    return -deepest_m if deepest_m > 0 else gap_m(zone, path_m) or -1e9


def copter_path(vehicle: VehicleState, wanted_m_s: complex, limits: VehicleSettings) -> Array:
    """It changes to a velocity, keeps that until it lapses, and brakes."""
    velocity_m_s = complex(*vehicle.velocity_ned_m_s[:2])
    points_m = [complex(*vehicle.position_ned_m[:2])]
    points_m.append(points_m[0] + LAG_S * velocity_m_s)
    for _ in range(round(LAPSE_S / STEP_S)):
        before_m_s, change_m_s = velocity_m_s, wanted_m_s - velocity_m_s
        velocity_m_s += change_m_s * min(limits.max_acceleration_m_s2 * STEP_S / (abs(change_m_s) or 1), 1.0)
        points_m.append(points_m[-1] + STEP_S * (before_m_s + velocity_m_s) / 2)
    braking_m = velocity_m_s * abs(velocity_m_s) / (2 * limits.max_acceleration_m_s2)
    return np.array([*points_m, points_m[-1] + braking_m])


class _Step(NamedTuple):
    position_m: complex
    heading_rad: float
    bank_rad: float
    velocity_m_s: complex

    def off_course_rad(self, point_m: complex) -> float:
        return cmath.phase((point_m - self.position_m) * self.velocity_m_s.conjugate())


@dataclass(frozen=True, slots=True)
class PlaneMotion:
    """A plane's turns are circles in the air, which the wind carries over the ground."""

    limits: VehicleSettings
    position_m: complex
    heading_rad: float
    bank_rad: float
    airspeed_m_s: float
    wind_m_s: complex

    @classmethod
    def of(cls, vehicle: VehicleState, limits: VehicleSettings) -> "PlaneMotion":
        """The wind is what its track shows, so a late or missing estimate cannot hide a drift."""
        (bank_rad, _, heading_rad), velocity_m_s = (
            vehicle.attitude_rad,
            complex(*vehicle.velocity_ned_m_s[:2]),
        )
        by_wind_m_s = abs(velocity_m_s - complex(*vehicle.wind_ne_m_s)) if vehicle.wind_ne_m_s else None
        airspeed_m_s = max(vehicle.airspeed_m_s or by_wind_m_s or limits.cruise_m_s, limits.min_airspeed_m_s)
        wind_m_s = velocity_m_s - cmath.rect(airspeed_m_s, heading_rad)
        bank_rad = min(max(bank_rad, -STEEPEST_RAD), STEEPEST_RAD)
        return cls(
            limits, complex(*vehicle.position_ned_m[:2]), heading_rad, bank_rad, airspeed_m_s, wind_m_s
        )

    @property
    def velocity_m_s(self) -> complex:
        return cmath.rect(self.airspeed_m_s, self.heading_rad) + self.wind_m_s

    def loiter_points_m(self) -> list[complex]:
        """The ends of the line on which a turn leaves the autopilot's loiter point."""
        return [self.position_m + ahead_s * self.velocity_m_s for ahead_s in LOITER_POINT_AGES_S]

    def bank_for(self, turn: Turn) -> float:
        wanted_rad = BANK_PER_HEADING_ERROR * wrap_angle(turn.heading_rad - self.heading_rad)
        return min(max(wanted_rad, -turn.bank_rad), turn.bank_rad)

    @property
    def reach_m(self) -> float:
        """No turn of `paths_to` takes it further than this."""
        limits, wind_m_s = self.limits, abs(self.wind_m_s)
        straight_s = LAG_S + LAPSE_S + 2 * limits.max_bank_deg / limits.max_roll_rate_deg_s
        return straight_s * (self.airspeed_m_s + wind_m_s) + half_turn_m(
            limits, self.airspeed_m_s, 2 * wind_m_s
        )

    def paths_to(self, centre_m: complex, held_bank_rad: float) -> Iterator[Array]:
        """It holds a bank until that lapses, and then turns to fly at the centre.

        The autopilot turns the shorter way, but either way may be that if the centre is nearly astern.
        """
        held = [_Step(self.position_m, self.heading_rad, self.bank_rad, self.velocity_m_s)]
        for _ in range(round((LAG_S + LAPSE_S) / STEP_S)):
            held.append(self._after(held[-1], held_bank_rad if len(held) > 1 else self.bank_rad))
        off_rad, full_rad = held[-1].off_course_rad(centre_m), math.radians(self.limits.max_bank_deg)
        for side in (1, -1) if abs(off_rad) > ASTERN_RAD else (math.copysign(1, off_rad),):
            steps = list(held)
            # A whole circle is flown if the centre lies inside its turn.
            while abs(steps[-1].heading_rad - held[-1].heading_rad) < math.tau:
                if -math.pi / 4 < side * steps[-1].off_course_rad(centre_m) < 0.1:
                    break
                steps.append(self._after(steps[-1], side * full_rad))
            yield np.array([*(step.position_m for step in steps), centre_m])

    def _after(self, step: _Step, wanted_bank_rad: float) -> _Step:
        position_m, heading_rad, bank_rad, _ = step
        most_rad = math.radians(self.limits.max_roll_rate_deg_s) * STEP_S
        roll_rad = min(max(wanted_bank_rad - bank_rad, -most_rad), most_rad)
        turn_rad = GRAVITY_M_S2 * math.tan(bank_rad + roll_rad / 2) / self.airspeed_m_s * STEP_S
        velocity_m_s = cmath.rect(self.airspeed_m_s, heading_rad + turn_rad / 2) + self.wind_m_s
        return _Step(
            position_m + STEP_S * velocity_m_s, heading_rad + turn_rad, bank_rad + roll_rad, velocity_m_s
        )


def half_turn_m(limits: VehicleSettings, airspeed_m_s: float, wind_m_s: float) -> float:
    """How far to one side a plane goes in turning back, with the wind blowing it that way."""
    radius_m = airspeed_m_s**2 / (GRAVITY_M_S2 * math.tan(math.radians(limits.max_bank_deg)))
    return 2 * radius_m + wind_m_s * (math.pi * radius_m / airspeed_m_s + 2 * LAG_S)


def zone_room_m(
    limits: VehicleSettings, airspeed_m_s: float, wind_ne_m_s: Vec2 | None, loiter_radius_m: float
) -> float:
    """What a planned path needs from a zone beyond its margin from the fence, if the gate is to pass it.

    That margin already holds a plane's loiter circle.
    """
    if limits.kind != "plane":
        return COPTER_ROOM_M
    wind_m_s = math.ceil(math.hypot(*wind_ne_m_s or (0.0, 0.0)))  # rounded, so that gusts change no plan
    return max(half_turn_m(limits, airspeed_m_s, wind_m_s) - loiter_radius_m + CLEAR_M["plane"], PLANE_ROOM_M)


def escape_m(limits: VehicleSettings, vehicle: VehicleState) -> float:
    """From this far off, the aircraft can avoid a zone in any direction."""
    if limits.kind != "plane":
        path_m = copter_path(vehicle, complex(*vehicle.velocity_ned_m_s[:2]), limits)
        return float(abs(path_m[-1] - path_m[0])) + CLEAR_M["copter"]
    plane = PlaneMotion.of(vehicle, limits)
    turn_m = half_turn_m(limits, plane.airspeed_m_s, abs(plane.wind_m_s))
    return LAPSE_S * abs(plane.velocity_m_s) + turn_m + CLEAR_M["plane"]
