"""The gate's check of keep-out zones. Positions are north + i east, in the local frame.

A request is judged by where the aircraft would go if it were the last to arrive. Each request that passes
therefore leaves a safe way to stop or circle, even if the next is refused or the payload dies.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from payload.geometry.fence import Fence
from payload.geometry.rings import depth_m, gap_m
from payload.guidance.plane_motion import LAG_S, LAPSE_S, STEP_S, Circle, PlaneMotion, half_turn_m
from payload.records.arrays import Array, Vec2
from payload.records.requests import Turn
from payload.records.step import VehicleState
from payload.settings.vehicle import VehicleSettings

CLEAR_M = {"plane": 20.0, "copter": 3.0}  # for the error of the position and of these predictions
COPTER_ROOM_M = 5.0
PLANE_ROOM_M = 30.0  # the distance that must stay clear, and more for gusts
SWERVE_RAD = 0.15
WIDEST_SWING_S = 20.0  # of flight, beyond its circle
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
    circles = motion.circles_after(bank_rad, radius_m)
    return _can_circle(fence, motion, circles, (motion.path_to(circle, bank_rad) for circle in circles))


def allows_circle(fence: Fence, plane: VehicleState, limits: VehicleSettings, circle: Circle) -> bool:
    """ArduPlane first holds the bank of its last turn for up to 3 s, which nothing can cancel.

    With the circle astern it may turn either way, so the heading is varied too.
    """
    motion = PlaneMotion.of(plane, limits)
    paths_m = (
        replace(motion, heading_rad=motion.heading_rad + swerve_rad).path_to(circle, motion.bank_rad, held_s)
        for held_s in (0.0, LAPSE_S / 2, LAPSE_S)
        for swerve_rad in (-SWERVE_RAD, SWERVE_RAD)
    )
    return _can_circle(fence, motion, [circle], paths_m)


def allows_leg(fence: Fence, limits: VehicleSettings, start_m: complex, end_m: complex) -> bool:
    """Of a mission. A plane cuts or overshoots each corner by up to a turn's radius."""
    turn_m = half_turn_m(limits, limits.cruise_m_s, 0.0) / 2 if limits.kind == "plane" else 0.0
    return _stays_clear(fence, [np.array([start_m, end_m])], CLEAR_M[limits.kind] + turn_m)


def _can_circle(fence: Fence, motion: PlaneMotion, circles: list[Circle], paths_m: Iterable[Array]) -> bool:
    """The whole disc must be clear, since the plane may cross it on its way onto the circle."""
    clear_m, here_m = CLEAR_M["plane"], np.array([motion.position_m])
    radius_m = max(circles[0].radius_m, motion.downwind_radius_m)
    centres_m = np.array([circle.centre_m for circle in circles])
    reach_m = np.abs(centres_m - here_m).max() + radius_m + WIDEST_SWING_S * motion.fastest_m_s
    if next(fence.zones_within(reach_m, here_m), None) is None:
        return True
    has_room = _stays_clear(fence, [centres_m], radius_m + clear_m)
    return has_room and _stays_clear(fence, list(paths_m), clear_m, here_m)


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


def with_room(
    fence: Fence,
    limits: VehicleSettings,
    airspeed_m_s: float,
    wind_ne_m_s: Vec2 | None,
    loiter_radius_m: float,
) -> Fence:
    """With what a planned path needs from a zone, beyond its margin from the boundary, to pass the gate.

    That margin already holds a plane's loiter circle. A plane needs more upwind of a zone, for its drift.
    """
    if not fence.zones_ne_m:
        return fence
    if limits.kind != "plane":
        return replace(fence, zone_room_m=COPTER_ROOM_M)
    calm_m = half_turn_m(limits, airspeed_m_s, 0.0)
    drift_m = complex(*wind_ne_m_s or (0.0, 0.0)) * (half_turn_m(limits, airspeed_m_s, 1.0) - calm_m)
    return replace(fence, zone_room_m=max(calm_m - loiter_radius_m, 0.0) + PLANE_ROOM_M, drift_m=drift_m)


def escape_m(limits: VehicleSettings, vehicle: VehicleState) -> float:
    """From this far off, the aircraft can avoid a zone in any direction."""
    if limits.kind != "plane":
        path_m = copter_path(vehicle, complex(*vehicle.velocity_ned_m_s[:2]), limits)
        return float(abs(path_m[-1] - path_m[0])) + CLEAR_M["copter"]
    plane = PlaneMotion.of(vehicle, limits)
    turn_m = half_turn_m(limits, plane.airspeed_m_s, abs(plane.wind_m_s))
    return LAPSE_S * abs(plane.velocity_m_s) + turn_m + CLEAR_M["plane"]
