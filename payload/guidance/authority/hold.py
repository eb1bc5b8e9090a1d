"""Where the aircraft waits when its task has been stopped."""

import numpy as np

from payload.guidance.gate import Authority, Gate, loiter_radius_m
from payload.guidance.task import Situation
from payload.records.requests import GoTo, Move, Request, Severity, StatusText
from payload.settings import Settings

POINTS_HOME = 11
RING = np.exp(2j * np.pi * np.arange(12) / 12)
CLEARANCE_MARGIN = 1.5


def hold(settings: Settings, gate: Gate, situation: Situation) -> list[Request]:
    """A copter stops. A plane circles at the first safe point on the way home.

    A plane may not outclimb a slope, so points over ground that it already clears come first.
    """
    vehicle, limits, guidance = situation.vehicle, settings.vehicle, settings.guidance
    if vehicle is None:
        return []
    if limits.kind != "plane":
        stop = Move(vehicle.measured_s, (0.0, 0.0, 0.0))
        return [] if gate.check(stop, situation, Authority(True, may_fly_low=True)) else [stop]
    least_m, radius_m = CLEARANCE_MARGIN * guidance.min_clearance_m, loiter_radius_m(limits)
    points_m = np.linspace(complex(*vehicle.position_ned_m[:2]), complex(*situation.home_ne_m), POINTS_HOME)
    rings_m = points_m[:, None] + radius_m * RING
    highest_m = situation.ground.height_amsl_m(rings_m.real, rings_m.imag).max(axis=1)
    must_climb = highest_m > vehicle.alt_amsl_m - guidance.min_clearance_m
    for point_m in points_m[np.argsort(must_climb, kind="stable")].tolist():
        north_m, east_m = point_m.real, point_m.imag
        lat_deg, lon_deg = map(float, situation.local.to_lat_lon(north_m, east_m))
        ground_m = float(situation.ground.height_amsl_m(north_m, east_m))
        height_m = min(max(vehicle.alt_amsl_m - ground_m, least_m), guidance.max_height_m)
        circle = GoTo(vehicle.measured_s, lat_deg, lon_deg, ground_m + height_m, radius_m=radius_m)
        if gate.check(circle, situation, Authority(in_charge=True)) is None:
            return [circle]
    return [StatusText(situation.now_s, "No safe place to circle: take control", Severity.ERROR)]
