"""The waypoints of a landing, and why they cannot be flown."""

import math

import numpy as np

from payload.geometry.rotations import body_from_camera
from payload.guidance.detours import copter_way
from payload.guidance.gate import points_between
from payload.guidance.task import Situation
from payload.records.arrays import Vec2
from payload.records.requests import Waypoint
from payload.records.step import VehicleState
from payload.settings import Settings

CLEARANCE_MARGIN_M = 3.0
MAX_CAMERA_TILT_DEG = 45.0
ON_GROUND_BELOW_M = 1.0


def unfit(settings: Settings) -> str | None:
    """Why this aircraft cannot land by its cameras at all."""
    if settings.camera.gimbal:
        return "it needs a fixed camera"
    if body_from_camera(settings.camera.mount_deg)[2, 2] < math.cos(math.radians(MAX_CAMERA_TILT_DEG)) - 1e-9:
        return f"the camera must look within {MAX_CAMERA_TILT_DEG:g} deg of straight down"
    if settings.approach.survey_height_m > settings.guidance.max_height_m:
        return "survey_height_m is above max_height_m"
    return None


def out_of_bounds(settings: Settings, situation: Situation, vehicle: VehicleState) -> str | None:
    """Found at the order, rather than by the gate in the middle of the flight."""
    approach, guidance = settings.approach, settings.guidance
    positions = {f"waypoint {n}": waypoint[:2] for n, waypoint in enumerate(approach.waypoints, 1)}
    positions |= {
        name: position
        for name, position in (("the site", approach.site), ("the rally point", approach.rally))
        if position
    }
    for name, position in positions.items():
        position_ne_m = situation.local.to_ne(*position)
        if not (situation.local.reaches(*position) and situation.fence.boundary_margin_m(*position_ne_m) > 0):
            return f"{name} is outside the fence"
        if not situation.fence.contains(*position_ne_m):
            return f"{name} is in a keep-out zone, or too near one"
    for n, (lat_deg, lon_deg, above_home_m) in enumerate(approach.waypoints, 1):
        ground_m = situation.ground.height_amsl_m(*situation.local.to_ne(lat_deg, lon_deg))
        if (
            not guidance.min_clearance_m
            <= vehicle.home_alt_amsl_m + above_home_m - ground_m
            <= guidance.max_height_m
        ):
            return f"waypoint {n} is too low or too high"
    return None


def plan_route(settings: Settings, situation: Situation, vehicle: VehicleState) -> list[Waypoint] | None:
    """None if keep-out zones leave no way."""
    approach = settings.approach
    route = [Waypoint(vehicle.lat_deg, vehicle.lon_deg, vehicle.alt_amsl_m)]
    for lat_deg, lon_deg, above_home_m in approach.waypoints:
        if (leg := level_leg(settings, situation, route[-1], (lat_deg, lon_deg))) is None:
            return None
        is_detour = len(leg) > 2
        route += [
            *(leg if is_detour else ()),
            Waypoint(lat_deg, lon_deg, vehicle.home_alt_amsl_m + above_home_m),
        ]
    if approach.site:
        if (leg := level_leg(settings, situation, route[-1], approach.site)) is None:
            return None
        route += leg
    return route[1:]


def level_leg(
    settings: Settings, situation: Situation, start: Waypoint, end_deg: Vec2
) -> list[Waypoint] | None:
    """No lower than the start, climbing first if need be to clear all the ground on the way.

    It goes round keep-out zones, and is None if they leave no way.
    """
    local, fence = situation.local, situation.fence
    start_m, end_m = complex(*local.to_ne(start.lat_deg, start.lon_deg)), complex(*local.to_ne(*end_deg))
    if (vias_m := copter_way(fence, start_m, end_m) if fence.zones_ne_m else []) is None:
        return None
    corners_m = np.array([(point.real, point.imag) for point in (start_m, *vias_m, end_m)])
    way_m = np.vstack(list(map(points_between, corners_m, corners_m[1:])))
    grounds_m = np.nan_to_num(situation.ground.height_amsl_m(*way_m.T), nan=-math.inf)
    guidance = settings.guidance
    height_m = max(settings.approach.survey_height_m, guidance.min_clearance_m + CLEARANCE_MARGIN_M)
    alt_amsl_m = max(start.alt_amsl_m, float(grounds_m.max()) + height_m)
    ceilings_m = (
        np.nan_to_num(situation.ground.height_amsl_m(*corners_m[1:].T), nan=-math.inf) + guidance.max_height_m
    )
    ends_deg = [*(map(float, local.to_lat_lon(via.real, via.imag)) for via in vias_m), end_deg]
    return [
        Waypoint(start.lat_deg, start.lon_deg, alt_amsl_m),
        *(
            Waypoint(lat, lon, min(alt_amsl_m, top_m))
            for (lat, lon), top_m in zip(ends_deg, ceilings_m.tolist(), strict=True)
        ),
    ]


def is_on_ground(vehicle: VehicleState) -> bool:
    if vehicle.heartbeat is not None and not vehicle.heartbeat.armed:
        return True
    if vehicle.on_ground is not None:
        return vehicle.on_ground
    return abs(vehicle.alt_amsl_m - vehicle.home_alt_amsl_m) < ON_GROUND_BELOW_M
