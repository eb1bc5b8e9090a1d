"""The finds and the searched ground of every aircraft, as a file for a ground team's map."""

import time

from payload.ground.handover.find import Find
from payload.ground.handover.map_files import MapContents, map_file
from payload.ground.handover.searched import searched_from_tiles
from payload.ground.monitor.fleet_view import FleetView, ListedFind
from payload.ground.monitor.relay import Relay
from payload.ground.monitor.wording import utc_s

FORMATS = {".gpx": "GPX", ".kml": "KML", ".geojson": "GeoJSON"}


def handed_over(listed: ListedFind, now_s: float) -> Find:
    return Find.from_item(listed.title, listed.found.find, max(utc_s(listed.found.seen_s, now_s), 0.0))


def download(relay: Relay, suffix: str, rejected: bool) -> tuple[str, bytes]:
    """The file's name and its content. The station is not held while it is written."""
    with relay.station() as station:
        view = FleetView.of(station, time.monotonic())
        for aircraft in view.fleet.values():
            aircraft.update_searched()
        areas = [area for aircraft in view.fleet.values() for area in aircraft.searched.values()]
    searched = [patch for area in areas for patch in searched_from_tiles(area.grid, area.tiles)]
    finds = [handed_over(each, view.now_s) for each in view.finds]
    contents = MapContents(time.strftime("Finds at %Y-%m-%d %H:%M"), finds, searched)
    return time.strftime(f"finds-%Y%m%d-%H%M%S{suffix}"), map_file(contents, suffix, rejected)
