"""The lawnmower as waypoints, for an autopilot to fly by itself."""

import numpy as np

from payload.errors import InputError
from payload.estimation.search.map import MapSnapshot
from payload.geometry.local_frame import LocalFrame
from payload.guidance.search.airspace import Route
from payload.guidance.search.dubins import Pose
from payload.guidance.search.lanes import Lanes
from payload.guidance.search.paths import plan
from payload.records.arrays import Array
from payload.records.requests import Waypoint

MAX_WAYPOINTS = 2000
HEIGHT_TOLERANCE_M = 2.0
TURN_TOLERANCE = 0.15  # of the turn's radius, which leaves a waypoint every 45 to 60 degrees
LEAST_TOLERANCE_M = 1.0


def lawnmower_waypoints(
    lanes: Lanes, snapshot: MapSnapshot, start: Pose, local: LocalFrame
) -> list[Waypoint]:
    """Over all that is left to search and that there is a way to. It marks the lanes as flown."""
    gains, sweep = lanes.gains(snapshot), lanes.airspace.sweep
    tolerance_m = max(TURN_TOLERANCE * sweep.turn_radius_m, LEAST_TOLERANCE_M)
    waypoints: list[Waypoint] = []
    while (step := plan(lanes, gains, start)).stretch:
        gains[step.stretch.bins] = 0.0
        lanes.passes[step.stretch.bins] += 1
        if route := step.route:
            kept = corners_of(route, tolerance_m)
            lats_deg, lons_deg = local.to_lat_lon(route.places_m[kept].real, route.places_m[kept].imag)
            waypoints += map(Waypoint, lats_deg.tolist(), lons_deg.tolist(), route.alts_amsl_m[kept].tolist())
            start = Pose(route.leg.end_m, route.leg.course_rad)
        if len(waypoints) > MAX_WAYPOINTS:
            raise InputError(f"the lawnmower needs more than the limit of {MAX_WAYPOINTS} waypoints")
    if not waypoints:
        raise InputError("no ground that is left to search can be reached inside the fence")
    return waypoints


def corners_of(route: Route, tolerance_m: float) -> Array:
    """Douglas and Peucker's choice of points, after the first. The leg's own ends are always among them."""
    positions, last = route.places_m, len(route.places_m) - 1
    points = np.column_stack(
        [positions.real, positions.imag, route.alts_amsl_m * tolerance_m / HEIGHT_TOLERANCE_M]
    )
    leg_start = min(int(np.searchsorted(route.along_m, route.along_m[-1] - route.leg.length_m - 1e-6)), last)
    kept, spans = {leg_start, last}, [(0, leg_start), (leg_start, last)]
    while spans:
        first, final = spans.pop()
        offsets, chord = points[first : final + 1] - points[first], points[final] - points[first]
        shares = np.clip(offsets @ chord / max(chord @ chord, 1e-9), 0, 1)
        misses_m = np.linalg.norm(offsets - shares[:, None] * chord, axis=1)
        if misses_m.max() > tolerance_m:
            kept.add(worst := first + int(misses_m.argmax()))
            spans += [(first, worst), (worst, final)]
    return np.array(sorted(kept))
