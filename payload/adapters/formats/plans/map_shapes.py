"""Shapes from the files of mapping programs and GPS units: GeoJSON, KML and GPX."""

import json
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from payload.adapters.formats.plans import rings
from payload.adapters.formats.plans.shapes import MALFORMED, Place, Shape, make_places, make_shape
from payload.errors import InputError
from payload.geometry.area import Polygon
from payload.records.arrays import Array

WGS84_NAMES = ("CRS84", "4326", "4979")
NAME_KEYS = ("title", "name", "label")
TRACK_GAP = 0.5  # GPX has no polygons, so a track is taken as one unless its ends are very far apart

log = logging.getLogger(__name__)


def from_geojson(document: Any) -> Iterator[Shape | Place]:
    """The document's keys are in lower case."""
    if (crs := document.get("crs")) and not any(name in json.dumps(crs) for name in WGS84_NAMES):
        raise InputError("its coordinates are not WGS 84 longitude and latitude; export it as EPSG:4326")
    for feature in document["features"] if _type(document) == "featurecollection" else [document]:
        if _type(feature) == "featurecollection":
            yield from from_geojson(feature)
            continue
        name = _geojson_name((feature or {}).get("properties") or {})
        parts = list(_geojson_parts(feature))
        polygons, lines, points = (
            [part for kind, part in parts if kind == wanted] for wanted in ("polygon", "linestring", "point")
        )
        yield from make_places(name, points, longitude_first=True)
        if polygons:
            yield make_shape(name, partial(map, _geojson_polygon, polygons))
        else:
            yield from _line_shape(name, lines, partial(rings.positions, longitude_first=True))


def _type(item: Any) -> str:
    return str((item or {}).get("type")).strip().lower()


def _geojson_name(properties: Any) -> Any:
    """CalTopo names an assignment by its letter and number, and may leave its title empty."""
    if not isinstance(properties, dict):
        return ""
    assignment = " ".join(str(properties.get(key) or "") for key in ("letter", "number"))
    return next(filter(None, map(properties.get, NAME_KEYS)), assignment)


def _geojson_parts(item: Any) -> Iterator[tuple[str, Any]]:
    kind = _type(item)
    if kind == "feature":
        yield from _geojson_parts(item.get("geometry"))
    elif kind == "geometrycollection":
        for part in item["geometries"]:
            yield from _geojson_parts(part)
    elif kind in ("multipolygon", "multilinestring", "multipoint"):
        yield from ((kind.removeprefix("multi"), part) for part in item["coordinates"])
    elif kind in ("polygon", "linestring", "point"):
        yield kind, item["coordinates"]
    elif item:
        raise InputError(f"it has an object of type {item.get('type')!r:.40}, which GeoJSON does not define")


def _geojson_polygon(coordinates: Any) -> Polygon:
    outline, *holes = (rings.ring(ring, longitude_first=True) for ring in coordinates)
    return Polygon(outline, tuple(holes))


def from_xml(text: str) -> Iterator[Shape | Place]:
    if re.search(r"<!ENTITY", text, re.I):
        raise InputError("it defines XML entities, which KML and GPX have no use for")
    root = fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text, flags=re.S))  # it is decoded already
    return _gpx(root) if _tag(root) == "gpx" else _kml(root)


def _kml(element: Element) -> Iterator[Shape | Place]:
    if _tag(element) not in ("placemark", "polygon"):
        for child in element:
            yield from _kml(child)
        return
    name = _name(element)
    for point in _within(element, "point"):
        yield from make_places(name, _kml_points(point), longitude_first=True)
    if polygons := _within(element, "polygon"):
        yield make_shape(name, partial(map, _kml_polygon, polygons))
    else:
        lines = _within(element, "linestring", "linearring", "track")
        yield from _line_shape(name, lines, lambda line: rings.positions(_kml_points(line), True))


def _kml_polygon(polygon: Element) -> Polygon:
    (outline,), holes = (
        [
            rings.ring(_kml_points(ring), longitude_first=True)
            for side in _within(polygon, boundary)
            for ring in _within(side, "coordinates")
        ]
        for boundary in ("outerboundaryis", "innerboundaryis")
    )
    return Polygon(outline, tuple(holes))


def _kml_points(geometry: Element) -> Iterator[list[str]]:
    for coordinates in _within(geometry, "coordinates"):
        for point in re.sub(r"\s*,\s*", ",", coordinates.text or "").split():
            if point.count(",") not in (1, 2):
                raise InputError("a corner is not written as longitude,latitude or longitude,latitude,height")
            yield point.split(",")
    yield from ((point.text or "").split() for point in _within(geometry, "coord"))  # of a recorded track


def _gpx(root: Element) -> Iterator[Shape | Place]:
    for element in root:
        if _tag(element) == "wpt":
            yield from make_places(_name(element), [_gpx_point(element)], longitude_first=False)
        elif _tag(element) in ("trk", "rte"):
            yield from _line_shape(_name(element), _within(element, "trkseg", "rte"), _gpx_line, TRACK_GAP)


def _gpx_line(segment: Element) -> Array:
    return rings.positions(map(_gpx_point, _within(segment, "trkpt", "rtept")), longitude_first=False)


def _gpx_point(point: Element) -> tuple[str, str]:
    attributes = {key.lower(): value.replace(",", ".") for key, value in point.items()}
    return attributes.get("lat", ""), attributes.get("lon", "")


def _line_shape(
    name: Any, pieces: Sequence[Any], read: Callable[[Any], Array], most_gap: float = rings.CLOSED_GAP
) -> Iterator[Shape]:
    """Pieces that each close are areas of their own. Otherwise they are one line, recorded with pauses."""
    try:
        lines = [line for line in map(read, pieces) if len(line)]
    except MALFORMED as error:
        fault = str(error) if isinstance(error, InputError) else f"a line is malformed ({error})"
        yield Shape("Line", (), is_line=True, fault=fault)
        return
    if not lines:
        return
    if any(rings.gap_share(line) > rings.CLOSED_GAP for line in lines):
        lines = [np.concatenate(lines)]

    def polygons() -> Iterator[Polygon]:
        if (gap := rings.gap_share(lines[0])) > most_gap:
            raise InputError("the line does not end where it began, so it encloses no area")
        if gap > rings.CLOSED_GAP:
            log.warning("the track %.80r does not end where it began; a straight edge closes it", name)
        return map(rings.enclosed_by, lines)

    yield make_shape(name, polygons, unnamed="Line", is_line=True)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _within(element: Element, *tags: str) -> list[Element]:
    return [child for child in element.iter() if _tag(child) in tags]


def _name(element: Element) -> str:
    return next((child.text or "" for child in element if _tag(child) == "name"), "")
