"""One thing on the map, as map.js is sent it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from payload.geometry.local_frame import EARTH_RADIUS_M
from payload.records.arrays import Vec2

CIRCLE_POINTS = 64


@dataclass(frozen=True, slots=True)
class Shape:
    kind: str  # the function in map.js that draws it
    points: tuple[Vec2, ...]
    colour: str = ""
    text: str = ""
    heading_deg: int | None = None
    faded: bool = False
    is_draft: bool = False  # the aircraft does not have it
    holes: tuple[tuple[Vec2, ...], ...] = ()


def about(centre_deg: Vec2, offsets_ne_m: Iterable[Vec2]) -> tuple[Vec2, ...]:
    """The centre, then the points at these offsets. The map wants no jump at the date line."""
    lat_deg, lon_deg = centre_deg
    north_deg_per_m = math.degrees(1 / EARTH_RADIUS_M)
    east_deg_per_m = north_deg_per_m / max(math.cos(math.radians(lat_deg)), 0.01)
    return tuple(
        (lat_deg + north_m * north_deg_per_m, lon_deg + east_m * east_deg_per_m)
        for north_m, east_m in [(0.0, 0.0), *offsets_ne_m]
    )


def circle(centre_deg: Vec2, radius_m: float) -> tuple[Vec2, ...]:
    """The centre, then the rim."""
    angles = (math.tau * step / CIRCLE_POINTS for step in range(CIRCLE_POINTS))
    return about(centre_deg, ((radius_m * math.cos(a), radius_m * math.sin(a)) for a in angles))
