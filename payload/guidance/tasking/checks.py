"""Why a task cannot be taken. Each check raises InputError, in words for the operator."""

import math

import numpy as np

from payload.errors import InputError
from payload.estimation.search.search import is_near
from payload.geometry.area import MAX_SPAN_M
from payload.geometry.fence import Fence
from payload.geometry.local_frame import LocalFrame
from payload.geometry.rings import crosses_itself, depth_m, enclosed_m2
from payload.guidance.gate import points_between
from payload.guidance.keep_out import COPTER_ROOM_M, escape_m
from payload.guidance.tasking.overlay import Bounds, area_of
from payload.records.arrays import Array, Vec2
from payload.records.step import VehicleState
from payload.records.tasking import MAX_CORNERS, MAX_NAME_LETTERS, MAX_RINGS, Ring, Shape, Tasking
from payload.settings import Settings
from payload.settings.detect import MAX_COLOURS

LEAST_AREA_M2 = 1.0
MAX_FENCE_SPAN_M = 200_000.0
ON_THE_LINE_M = 1.0  # a fence that is traced over the settings' own may stray this far outside it
LEAST_HEIGHT_BAND_M = 5.0


def check_offered(tasking: Tasking, settings: Settings, bounds: Bounds, home_deg: Vec2 | None) -> None:
    """Against the aircraft's own settings and bounds. Without a home, positions cannot be judged yet."""
    check_alone(tasking)
    _check_limits(tasking, settings)
    if home_deg is not None:
        _check_at_home(tasking, settings, bounds, home_deg)


def check_alone(tasking: Tasking) -> None:
    """What would be wrong on any aircraft."""
    rings = tasking.rings
    if len(rings) > MAX_RINGS:
        raise InputError(f"it has {len(rings)} outlines, and the limit is {MAX_RINGS}")
    if (corners := sum(map(len, rings))) > MAX_CORNERS:
        raise InputError(f"it has {corners} corners, and the limit is {MAX_CORNERS}")
    _check_names(tasking)
    for what, shape in _shapes(tasking):
        for ring in (shape.outline_deg, *shape.holes_deg):
            _check_ring(what, ring)
    if any(zone.holes_deg for zone in tasking.keep_out):
        raise InputError("a keep-out zone cannot have a hole")
    if tasking.areas and area_of(tasking.areas).span_m > MAX_SPAN_M:
        raise InputError(f"the area is more than the limit of {MAX_SPAN_M / 1000:g} km across")
    for what, position in (*_points(tasking), ("the last known position", tasking.last_known_deg)):
        if position is not None:
            _check_position(what, position)
    for what, value, least, most, unit in (
        ("the last known position's uncertainty", tasking.last_known_sigma_m, 1, 50_000, " m"),
        ("the target's size", tasking.target_size_m, 0.01, 100, " m"),
        ("the least clearance", tasking.min_clearance_m, 0, 1000, " m"),
        ("the greatest height", tasking.max_height_m, 1, 5000, " m"),
        ("the greatest speed", tasking.max_speed_m_s, 0.5, 40, " m/s"),
        ("the battery reserve", tasking.battery_reserve_percent, 0, 90, "%"),
    ):
        if value is not None and not least <= value <= most:
            raise InputError(f"{what} must be from {least} to {most}{unit}, not {value:g}")


def _check_limits(tasking: Tasking, settings: Settings) -> None:
    """A limit that would widen the settings' is refused, so that the operator does not count on it."""
    guidance, vehicle = settings.guidance, settings.vehicle
    if tasking.max_speed_m_s is not None and vehicle.kind == "plane":
        raise InputError("a task can limit only a copter's speed")
    for what, value, own, widens, unit in (
        ("least clearance", tasking.min_clearance_m, guidance.min_clearance_m, -1, " m"),
        ("greatest height", tasking.max_height_m, guidance.max_height_m, 1, " m"),
        ("greatest speed", tasking.max_speed_m_s, vehicle.max_speed_m_s, 1, " m/s"),
        ("battery reserve", tasking.battery_reserve_percent, guidance.battery_reserve_percent, -1, "%"),
    ):
        if value is not None and widens * (value - own) > 0:
            raise InputError(f"the aircraft's {what} is {own:g}{unit}, and a task can only narrow its limits")
    least_m = tasking.min_clearance_m or guidance.min_clearance_m
    most_m = tasking.max_height_m or guidance.max_height_m
    if (tasking.min_clearance_m or tasking.max_height_m) and most_m - least_m < LEAST_HEIGHT_BAND_M:
        raise InputError(f"there is no room to fly between {least_m:g} and {most_m:g} m above the ground")


def _check_at_home(tasking: Tasking, settings: Settings, bounds: Bounds, home_deg: Vec2) -> None:
    local = LocalFrame(*home_deg)
    for what, shape in _shapes(tasking):
        if not is_near(area_of([shape]), local):
            raise InputError(f"{what} is not near the aircraft; are latitude and longitude swapped?")
    fence = bounds.under(tasking).fence(local, (0.0, 0.0))
    own = Fence(fence.corners_ne_m)
    if fence.narrower_ne_m is not None:
        # The circle about home is drawn as a polygon, whose sides lie inside it by up to this much.
        slack_m = ON_THE_LINE_M + (0.001 * bounds.radius_m if bounds.fence_deg is None else 0.0)
        if own.margin_m(*_along(fence.narrower_ne_m).T).min() < -slack_m:
            raise InputError("its fence goes outside the aircraft's own, and a task can only narrow that")
    for what, position in _points(tasking):
        if position is None:
            continue
        if not local.reaches(*position) or fence.boundary_margin_m(*local.to_ne(*position)) <= 0:
            raise InputError(f"{what} is outside the fence")
        if fence.zone_distance_m(*local.to_ne(*position)) < COPTER_ROOM_M:
            raise InputError(f"{what} is in a keep-out zone, or within {COPTER_ROOM_M:g} m of one")
    for area in tasking.areas if settings.guidance.enabled else ():
        ring = Fence.from_lat_lon(np.array(area.outline_deg), local).corners_ne_m
        holds_fence = (depth_m(ring, *fence.boundaries_ne_m[-1].T) > 0).any()
        if not holds_fence and fence.boundary_margin_m(*_along(ring).T).max() <= 0:
            raise InputError(f"{_called('the area', area)} is wholly outside the fence")


def check_in_flight(old: Fence, new: Fence, vehicle: VehicleState, settings: Settings) -> None:
    """For an aircraft that is flying in the guided mode, where no pilot is steering it.

    A zone that it could no longer avoid is refused, because the gate would then have no request to pass.
    """
    here_m, needed_m = vehicle.position_ned_m[:2], escape_m(settings.vehicle, vehicle)
    added = Fence(
        new.corners_ne_m,
        tuple(zone for zone in new.zones_ne_m if not any(_is_same(zone, other) for other in old.zones_ne_m)),
    )
    if added.zone_distance_m(*here_m) < needed_m:
        raise InputError(
            f"the aircraft is in a new keep-out zone, or within {math.ceil(needed_m)} m of one; "
            "move it away first, or let the pilot take over"
        )
    if new.boundary_margin_m(*here_m) < 0 <= old.boundary_margin_m(*here_m):
        raise InputError("the aircraft is outside the new fence; bring it inside first")


def _is_same(ring_ne_m: Array, other_ne_m: Array) -> bool:
    return ring_ne_m.shape == other_ne_m.shape and bool(np.abs(ring_ne_m - other_ne_m).max() < 0.05)


def _called(kind: str, shape: Shape) -> str:
    return f'{kind} "{shape.name}"' if shape.name else kind


def _shapes(tasking: Tasking) -> list[tuple[str, Shape]]:
    shapes = [(_called("the area", shape), shape) for shape in tasking.areas]
    shapes += [(_called("the keep-out zone", shape), shape) for shape in tasking.keep_out]
    return [*shapes, ("the fence", Shape("", tasking.fence_deg))] if tasking.fence_deg else shapes


def _points(tasking: Tasking) -> list[tuple[str, Vec2 | None]]:
    return [("the landing site", tasking.site_deg), ("the rally point", tasking.rally_deg)]


def _check_names(tasking: Tasking) -> None:
    colours = [name.strip().lower() for name in tasking.colour_names]
    if len(colours) > MAX_COLOURS:
        raise InputError(f"it has {len(colours)} colours, and the limit is {MAX_COLOURS}")
    if "" in colours or len(set(colours)) < len(colours):
        raise InputError("each colour needs a name of its own")
    shapes = (*tasking.areas, *tasking.keep_out)
    for name in (tasking.name, *tasking.colour_names, *(shape.name for shape in shapes)):
        if len(name) > MAX_NAME_LETTERS:
            raise InputError(f"a name has {len(name)} letters, and the limit is {MAX_NAME_LETTERS}")
        if not name.isprintable():
            raise InputError("a name holds a line break or another control character")


def _check_position(what: str, position: Vec2) -> None:
    if not (abs(position[0]) <= 90 and abs(position[1]) <= 180):
        raise InputError(f"{what} is not on the Earth; latitude comes first")


def _check_ring(what: str, ring: Ring) -> None:
    if len(ring) < 3:
        raise InputError(f"{what} has fewer than three corners")
    for corner in ring:
        _check_position(f"a corner of {what}", corner)
    area = area_of([Shape("", ring)])
    if area.span_m > MAX_FENCE_SPAN_M:
        raise InputError(f"{what} is more than {MAX_FENCE_SPAN_M / 1000:g} km across")
    ring_ne_m = area.ring_ne_m(area.corners_deg)
    if crosses_itself(ring_ne_m):
        raise InputError(f"the edges of {what} cross; put its corners in order")
    if enclosed_m2(ring_ne_m) < LEAST_AREA_M2:
        raise InputError(f"{what} encloses no ground")


def _along(ring_ne_m: Array) -> Array:
    """Points all round a ring, its corners among them."""
    points = np.vstack(list(map(points_between, ring_ne_m, np.roll(ring_ne_m, -1, axis=0))))
    return np.vstack([ring_ne_m, points[:: len(points) // 2000 + 1]])
