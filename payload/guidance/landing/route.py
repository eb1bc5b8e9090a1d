"""The waypoints of a landing, and why they cannot be flown."""

import math

import numpy as np

from payload.geometry.rotations import body_from_camera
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
        if not (
            situation.local.reaches(*position) and situation.fence.contains(*situation.local.to_ne(*position))
        ):
            return f"{name} is outside the fence"
    for n, (lat_deg, lon_deg, above_home_m) in enumerate(approach.waypoints, 1):
        ground_m = situation.ground.height_amsl_m(*situation.local.to_ne(lat_deg, lon_deg))
        if (
            not guidance.min_clearance_m
            <= vehicle.home_alt_amsl_m + above_home_m - ground_m
            <= guidance.max_height_m
        ):
            return f"waypoint {n} is too low or too high"
    return None


def plan_route(settings: Settings, situation: Situation, vehicle: VehicleState) -> list[Waypoint]:
    approach = settings.approach
    route = [
        Waypoint(lat, lon, vehicle.home_alt_amsl_m + above_m) for lat, lon, above_m in approach.waypoints
    ]
    if approach.site:
        start = route[-1] if route else Waypoint(vehicle.lat_deg, vehicle.lon_deg, vehicle.alt_amsl_m)
        route += level_leg(settings, situation, start, approach.site)
    return route


def level_leg(settings: Settings, situation: Situation, start: Waypoint, end_deg: Vec2) -> list[Waypoint]:
    """No lower than the start, climbing first if need be to clear all the ground on the way."""
    ends_m = [situation.local.to_ne(start.lat_deg, start.lon_deg), situation.local.to_ne(*end_deg)]
    way_m = points_between(*np.array(ends_m))
    grounds_m = np.nan_to_num(situation.ground.height_amsl_m(*way_m.T), nan=-math.inf)
    guidance = settings.guidance
    height_m = max(settings.approach.survey_height_m, guidance.min_clearance_m + CLEARANCE_MARGIN_M)
    alt_amsl_m = max(start.alt_amsl_m, float(grounds_m.max()) + height_m)
    arrival_amsl_m = min(alt_amsl_m, float(grounds_m[-1]) + guidance.max_height_m)
    return [Waypoint(start.lat_deg, start.lon_deg, alt_amsl_m), Waypoint(*end_deg, arrival_amsl_m)]


def is_on_ground(vehicle: VehicleState) -> bool:
    if vehicle.heartbeat is not None and not vehicle.heartbeat.armed:
        return True
    if vehicle.on_ground is not None:
        return vehicle.on_ground
    return abs(vehicle.alt_amsl_m - vehicle.home_alt_amsl_m) < ON_GROUND_BELOW_M
