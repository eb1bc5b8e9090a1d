"""Finds, searched ground and the track as GPX, KML and GeoJSON, for CalTopo, Google Earth and GPS units."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from payload.adapters.formats.results.geojson import MARKER_COLOURS, collection_text, feature, iso_time
from payload.geometry.local_frame import LocalFrame
from payload.ground.handover.find import Find
from payload.ground.handover.searched import SearchedPatch
from payload.records.arrays import Vec2
from payload.records.targets import FindStatus

EXPORT_VERSION = 1
ELLIPSE_POINTS = 36
SEARCHED_COLOUR, SEARCHED_OPACITY = "#009646", 0.15  # the levels overlap, so better ground is darker
TRACK_COLOUR = "#1F5FA8"
KML = "http://www.opengis.net/kml/2.2"
GPX = "http://www.topografix.com/GPX/1/1"
MEDIA_TYPES = {
    ".geojson": "application/geo+json",
    ".kml": "application/vnd.google-earth.kml+xml",
    ".gpx": "application/gpx+xml",
}
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True, slots=True)
class TrackPoint:
    position_deg: Vec2
    alt_amsl_m: float
    utc_s: float | None = None


@dataclass(frozen=True, slots=True)
class MapContents:
    title: str
    finds: Sequence[Find]
    searched: Sequence[SearchedPatch] = ()
    track: Sequence[TrackPoint] = ()  # in GPX and KML only


def finds_in(contents: MapContents, suffix: str, rejected: bool) -> list[Find]:
    """A team may walk to any waypoint that it has, so rejected finds are in GPX and KML only if asked."""
    keep_all = rejected or suffix not in (".gpx", ".kml")
    return [find for find in contents.finds if keep_all or find.status is not FindStatus.REJECTED]


def map_file(contents: MapContents, suffix: str, rejected: bool = False) -> bytes:
    write = {".geojson": _geojson, ".kml": _kml, ".gpx": _gpx}[suffix]
    return write(replace(contents, finds=finds_in(contents, suffix, rejected))).encode()


def _named_patches(contents: MapContents) -> Iterator[tuple[str, float, list[Vec2]]]:
    """Each with its chance of detection and its closed ring."""
    counts: Counter[float] = Counter()
    for patch in contents.searched:
        level = patch.least_detection
        counts[level] += 1
        ring = [(lat_deg, lon_deg) for lat_deg, lon_deg in patch.outline_deg.round(7).tolist()]
        yield f"Searched, POD {level:.0%} or more ({counts[level]})", level, [*ring, ring[0]]


def _geojson(contents: MapContents) -> str:
    features = [feature("Point", find.position_deg[::-1], find.properties) for find in contents.finds]
    style = {"stroke": SEARCHED_COLOUR, "stroke-width": 1, "fill": SEARCHED_COLOUR}
    for name, level, ring in _named_patches(contents):
        properties = {"class": "Shape", "title": name, "name": name, "least_detection": level}
        properties |= {**style, "fill-opacity": SEARCHED_OPACITY}
        features.append(feature("Polygon", [[corner[::-1] for corner in ring]], properties))
    return collection_text(features)


def _kml(contents: MapContents) -> str:
    root = Element("kml", xmlns=KML)
    document = _add(root, "Document")
    _add(document, "name", contents.title)
    for name, colour in {**{s.value: c for s, c in MARKER_COLOURS.items()}, "track": TRACK_COLOUR}.items():
        _kml_style(document, name, colour)
    fill = _add(_kml_style(document, "searched", SEARCHED_COLOUR), "PolyStyle")
    _add(fill, "color", _kml_colour(SEARCHED_COLOUR, SEARCHED_OPACITY))
    _add(_add(_add(document, "ExtendedData"), "Data", name="export_version"), "value", str(EXPORT_VERSION))

    def placemark(name: str, style: str, geometry: str, description: str = "") -> Element:
        mark = _add(document, "Placemark")
        _add(mark, "name", name)
        if description:
            _add(mark, "description", description)
        _add(mark, "styleUrl", f"#{style}")
        return _add(mark, geometry)

    for find in contents.finds:
        point = placemark(find.title, find.status.value, "Point", _with_time(find))
        _kml_coordinates(point, [find.position_deg])
    for find in contents.finds:
        _kml_coordinates(placemark(f"{find.title}, 95% ellipse", find.status.value, "LineString"), _rim(find))
    for name, _, ring in _named_patches(contents):
        boundary = _add(placemark(name, "searched", "Polygon"), "outerBoundaryIs")
        _kml_coordinates(_add(boundary, "LinearRing"), ring)
    if len(contents.track) > 1:
        line = placemark("Track", "track", "LineString")
        _add(line, "altitudeMode", "absolute")
        points = (
            f"{p.position_deg[1]:.7f},{p.position_deg[0]:.7f},{p.alt_amsl_m:.1f}" for p in contents.track
        )
        _add(line, "coordinates", " ".join(points))
    return _document(root)


def _with_time(find: Find) -> str:
    return find.summary + (f", last at {utc}" if (utc := iso_time(0.0, find.seen_utc_s)) else "")


def _kml_style(document: Element, name: str, colour: str) -> Element:
    style = _add(document, "Style", id=name)
    for part in ("IconStyle", "LineStyle"):
        _add(_add(style, part), "color", _kml_colour(colour, 1.0))
    return style


def _kml_colour(colour: str, opacity: float) -> str:
    """Opacity, blue, green, red."""
    return bytes([round(255 * opacity), *bytes.fromhex(colour[1:])[::-1]]).hex()


def _kml_coordinates(geometry: Element, positions_deg: Iterable[Vec2]) -> None:
    _add(geometry, "coordinates", " ".join(f"{lon:.7f},{lat:.7f}" for lat, lon in positions_deg))


def _rim(find: Find) -> list[Vec2]:
    rim_m, local = find.ellipse.rim_ne_m(ELLIPSE_POINTS), LocalFrame(*find.position_deg)
    return [local.to_lat_lon(*point_m) for point_m in (*rim_m, rim_m[0])]


def _gpx(contents: MapContents) -> str:
    root = Element("gpx", xmlns=GPX, version="1.1", creator=f"payload, export version {EXPORT_VERSION}")
    for find in contents.finds:
        waypoint = _gpx_fix(root, "wpt", TrackPoint(find.position_deg, find.alt_amsl_m, find.seen_utc_s))
        _add(waypoint, "name", find.title)
        _add(waypoint, "desc", find.summary)
    if contents.track:
        segment = _gpx_track(root, "Track")
        for point in contents.track:
            _gpx_fix(segment, "trkpt", point)
    for name, _, ring in _named_patches(contents):
        segment = _gpx_track(root, name)
        for corner in ring:
            _gpx_point(segment, "trkpt", corner)
    return _document(root)


def _gpx_track(root: Element, name: str) -> Element:
    track = _add(root, "trk")
    _add(track, "name", name)
    return _add(track, "trkseg")


def _gpx_point(parent: Element, tag: str, position_deg: Vec2) -> Element:
    return _add(parent, tag, lat=f"{position_deg[0]:.7f}", lon=f"{position_deg[1]:.7f}")


def _gpx_fix(parent: Element, tag: str, point: TrackPoint) -> Element:
    element = _gpx_point(parent, tag, point.position_deg)
    _add(element, "ele", f"{point.alt_amsl_m:.1f}")
    if utc := iso_time(0.0, point.utc_s):
        _add(element, "time", utc)
    return element


def _add(parent: Element, tag: str, text: str | None = None, /, **attributes: str) -> Element:
    element = SubElement(parent, tag, attributes)
    element.text = text and _NOT_IN_XML.sub("\ufffd", text)
    return element


def _document(root: Element) -> str:
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'
