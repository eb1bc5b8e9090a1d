"""What the map shows, as named shapes, so that the page is sent only those that changed."""

import math
from collections.abc import Iterator, Sequence

from payload.adapters.downlink.items import FindItem, FootprintItem, PathItem, SearchGridItem, SiteOfferItem
from payload.adapters.downlink.tasking_items import LandingCircleItem
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.ground.monitor.fleet_view import ListedFind
from payload.ground.monitor.map_shape import Shape, about, circle
from payload.ground.monitor.searched import SearchedPicture
from payload.ground.monitor.wording import LOST_S
from payload.records.arrays import Vec2

AIRCRAFT_COLOURS = ("#0b3fbf", "#a1128f", "#8a4b00", "#00707a", "#4b2aa8", "#333333")
SWATCHES = {"red": "#e01010", "orange": "#ff8000", "yellow": "#ffdd00", "green": "#12a012", "cyan": "#00c8d8"}
SWATCHES |= {"blue": "#1450f0", "purple": "#8a2be2", "pink": "#ff69b4", "white": "#fff", "black": "#000"}
OTHER_SWATCH = "#999999"
ELLIPSE_POINTS = 32
MAX_FINDS_DRAWN = 500


def aircraft_colour(aircraft: MonitoredAircraft) -> str:
    return AIRCRAFT_COLOURS[aircraft.index % len(AIRCRAFT_COLOURS)]


def swatch(colour: str) -> str:
    return SWATCHES.get(colour.lower(), OTHER_SWATCH)


def ellipse_points(find: FindItem) -> tuple[Vec2, ...]:
    """The centre, then the rim."""
    return about(find.place_deg, find.ellipse.rim_ne_m(ELLIPSE_POINTS))


class ShapeBuilder:
    """Keeps what is slow to draw from one refresh to the next."""

    def __init__(self) -> None:
        self._searched: dict[int, dict[tuple[int, int, SearchGridItem], SearchedPicture]] = {}
        self._ellipses: dict[str, tuple[FindItem, tuple[Vec2, ...]]] = {}

    def aircraft(self, aircraft: MonitoredAircraft, now_s: float) -> Iterator[tuple[str, Shape]]:
        number, colour = aircraft.system_id, aircraft_colour(aircraft)
        for index, points in aircraft.track.stretches.items():
            yield f"track-{number}-{index}", Shape("track", tuple(points), colour)
        if position := aircraft.position:
            heading = None if aircraft.yaw_rad is None else round(math.degrees(aircraft.yaw_rad))
            is_old = now_s - position.received_s > LOST_S
            label = f"{aircraft.name}: last heard" if is_old else aircraft.name
            place = ((position.lat_deg, position.lon_deg),)
            yield f"aircraft-{number}", Shape("aircraft", place, colour, label, heading, is_old)
        if aircraft.home_deg:
            yield f"home-{number}", Shape("home", (aircraft.home_deg,), colour, "Home")
        yield from self._searched_ground(aircraft)
        if (receiver := aircraft.receiver) is None:
            return
        seen = receiver.one(FootprintItem)
        if seen and seen.points_deg and receiver.age_s(seen.made_s, now_s) < LOST_S:
            yield f"footprint-{number}", Shape("footprint", seen.points_deg, colour)
        if offer := receiver.one(SiteOfferItem):
            yield f"site-{number}", Shape("site", (offer.place_deg,), colour, f"Site {offer.number}")
        if clear := receiver.one(LandingCircleItem):
            fill, verdict = ("#12a012", "safe") if clear.is_safe else ("#ffdd00", "provisional")
            rim = circle(clear.centre_deg, clear.diameter_m / 2)
            yield (
                f"clear-{number}",
                Shape("clear", rim, fill, f"{clear.diameter_m:.1f} m circle, {verdict}"),
            )
        for index, path in receiver.all(PathItem).items():
            if path.points_deg:
                yield f"path-{number}-{index}", Shape("path", path.points_deg, colour)

    def _searched_ground(self, aircraft: MonitoredAircraft) -> Iterator[tuple[str, Shape]]:
        """Earlier areas are told apart, since they may have been searched for another colour."""
        number, current = aircraft.system_id, aircraft.update_searched()
        known, self._searched[number] = self._searched.get(number, {}), {}
        for area in aircraft.searched.values():
            key = area.run, area.map_id, area.grid
            picture = self._searched[number][key] = known.get(key) or SearchedPicture(area.grid)
            kind, url = "searched" if area is current else "earlier", picture.url(area.tiles)
            yield f"{kind}-{number}-{area.run}-{area.map_id}", Shape(kind, picture.corners_deg, text=url)
        if current and aircraft.task is None:  # an older payload sends only its map's outline
            for index, ring in enumerate(filter(None, current.grid.rings_deg)):
                yield f"area-{number}-{index}", Shape("area", ring)

    def finds(self, finds: Sequence[ListedFind]) -> Iterator[tuple[str, Shape]]:
        known, self._ellipses = self._ellipses, {}
        for listed in finds[:MAX_FINDS_DRAWN]:
            key, find = listed.key, listed.found.find
            drawn = known[key] if key in known and known[key][0] is find else (find, ellipse_points(find))
            self._ellipses[key] = drawn
            is_rejected = find.accepted is False
            title = f"{listed.title} rejected" if is_rejected else listed.title
            yield key, Shape("find", drawn[1], swatch(find.colour), title, faded=is_rejected)
