"""Where the aircraft waits when its task has been stopped."""

import numpy as np

from payload.guidance.gate import Authority, Gate, loiter_radius_m
from payload.guidance.task import Situation
from payload.records.requests import GoTo, Move, Request, Severity, StatusText
from payload.settings import Settings

POINTS_HOME = 11
CLEARANCE_MARGIN = 1.5


def hold(settings: Settings, gate: Gate, situation: Situation) -> list[Request]:
    """A copter stops. A plane circles at the first safe point on the way home."""
    vehicle, limits, guidance = situation.vehicle, settings.vehicle, settings.guidance
    if vehicle is None:
        return []
    if limits.kind != "plane":
        stop = Move(vehicle.measured_s, (0.0, 0.0, 0.0))
        return [] if gate.check(stop, situation, Authority(True, may_fly_low=True)) else [stop]
    least_m, radius_m = CLEARANCE_MARGIN * guidance.min_clearance_m, loiter_radius_m(limits)
    for north_m, east_m in np.linspace(vehicle.position_ned_m[:2], situation.home_ne_m, POINTS_HOME):
        lat_deg, lon_deg = map(float, situation.local.to_lat_lon(north_m, east_m))
        ground_m = float(situation.ground.height_amsl_m(north_m, east_m))
        height_m = min(max(vehicle.alt_amsl_m - ground_m, least_m), guidance.max_height_m)
        circle = GoTo(vehicle.measured_s, lat_deg, lon_deg, ground_m + height_m, radius_m=radius_m)
        if gate.check(circle, situation, Authority(in_charge=True)) is None:
            return [circle]
    return [StatusText(situation.now_s, "No safe place to circle: take control", Severity.ERROR)]
