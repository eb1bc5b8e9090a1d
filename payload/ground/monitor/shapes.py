"""What the map shows, as named shapes, so that the page is sent only those that changed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from payload.adapters.downlink.items import (
    FindItem,
    FootprintItem,
    PathItem,
    SearchGridItem,
    SiteOfferItem,
    TileItem,
)
from payload.geometry.local_frame import EARTH_RADIUS_M
from payload.ground.monitor.aircraft import Found, MonitoredAircraft
from payload.ground.monitor.searched import SearchedPicture
from payload.ground.monitor.wording import LOST_S, find_title
from payload.records.arrays import Vec2

AIRCRAFT_COLOURS = ("#0b3fbf", "#a1128f", "#8a4b00", "#00707a", "#4b2aa8", "#333333")
SWATCHES = {"red": "#e01010", "orange": "#ff8000", "yellow": "#ffdd00", "green": "#12a012", "cyan": "#00c8d8"}
SWATCHES |= {"blue": "#1450f0", "purple": "#8a2be2", "pink": "#ff69b4", "white": "#fff", "black": "#000"}
OTHER_SWATCH = "#999999"
ELLIPSE_POINTS = 32
MAX_FINDS_DRAWN = 500


@dataclass(frozen=True, slots=True)
class Shape:
    kind: str  # the function in map.js that draws it
    points: tuple[Vec2, ...]
    colour: str = ""
    text: str = ""
    heading_deg: int | None = None
    faded: bool = False


def aircraft_colour(aircraft: MonitoredAircraft) -> str:
    return AIRCRAFT_COLOURS[aircraft.index % len(AIRCRAFT_COLOURS)]


def swatch(colour: str) -> str:
    return SWATCHES.get(colour.lower(), OTHER_SWATCH)


def find_key(system_id: int, found: Found) -> str:
    return f"find-{system_id}-{found.run}-{found.id}"


def ellipse_points(find: FindItem) -> tuple[Vec2, ...]:
    """The centre, then the rim."""
    lat_deg, lon_deg = find.place_deg
    north_deg_per_m = math.degrees(1 / EARTH_RADIUS_M)  # the map wants no jump at the date line
    east_deg_per_m = north_deg_per_m / max(math.cos(math.radians(lat_deg)), 0.01)
    return tuple(
        (lat_deg + north_m * north_deg_per_m, lon_deg + east_m * east_deg_per_m)
        for north_m, east_m in [(0.0, 0.0), *find.ellipse.rim_ne_m(ELLIPSE_POINTS)]
    )


class ShapeBuilder:
    """Keeps what is slow to draw from one refresh to the next."""

    def __init__(self) -> None:
        self._searched: dict[int, SearchedPicture] = {}
        self._ellipses: dict[str, tuple[FindItem, tuple[Vec2, ...]]] = {}

    def aircraft(self, aircraft: MonitoredAircraft, now_s: float) -> Iterator[tuple[str, Shape]]:
        number, colour = aircraft.system_id, aircraft_colour(aircraft)
        for index, points in aircraft.track.stretches.items():
            yield f"track-{number}-{index}", Shape("track", tuple(points), colour)
        if position := aircraft.position:
            heading = None if aircraft.yaw_rad is None else round(math.degrees(aircraft.yaw_rad))
            is_old = now_s - position.received_s > LOST_S
            label = f"{aircraft.name}: last known" if is_old else aircraft.name
            place = ((position.lat_deg, position.lon_deg),)
            yield f"aircraft-{number}", Shape("aircraft", place, colour, label, heading, is_old)
        if (receiver := aircraft.receiver) is None:
            return
        seen = receiver.one(FootprintItem)
        if seen and seen.points_deg and receiver.age_s(seen.made_s, now_s) < LOST_S:
            yield f"footprint-{number}", Shape("footprint", seen.points_deg, colour)
        if offer := receiver.one(SiteOfferItem):
            yield f"site-{number}", Shape("site", (offer.place_deg,), colour, f"Site {offer.number}")
        for index, path in receiver.all(PathItem).items():
            if path.points_deg:
                yield f"path-{number}-{index}", Shape("path", path.points_deg, colour)
        if grid := receiver.one(SearchGridItem):
            if number not in self._searched or self._searched[number].grid != grid:
                self._searched[number] = SearchedPicture(grid)
            picture = self._searched[number]
            url = picture.url(receiver.all(TileItem))
            yield f"searched-{number}", Shape("searched", picture.corners_deg, text=url)
            for index, ring in enumerate(filter(None, grid.rings_deg)):
                yield f"area-{number}-{index}", Shape("area", ring)

    def finds(
        self, finds: Sequence[tuple[MonitoredAircraft, Found]], several: bool
    ) -> Iterator[tuple[str, Shape]]:
        known, self._ellipses = self._ellipses, {}
        for aircraft, found in finds[:MAX_FINDS_DRAWN]:
            key, find = find_key(aircraft.system_id, found), found.find
            drawn = known[key] if key in known and known[key][0] is find else (find, ellipse_points(find))
            self._ellipses[key] = drawn
            title = find_title(aircraft, found, several)
            yield key, Shape("find", drawn[1], swatch(find.colour), title, faded=find.accepted is False)
