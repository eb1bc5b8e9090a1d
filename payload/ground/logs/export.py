"""A flight log in the formats that maps, GPS units, spreadsheets and ground stations open."""

import csv
import io
import math
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from payload.adapters.files import write_atomically
from payload.adapters.flight_log import layout
from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.formats.results.geojson import iso_time, write_targets
from payload.adapters.formats.results.spreadsheet import inert
from payload.errors import InputError
from payload.geometry.ellipse import Ellipse
from payload.geometry.local_frame import LocalFrame
from payload.records.step import VehicleState
from payload.records.targets import Target

EXPORT_VERSION = 1
TRACK_INTERVAL_S = 1.0
ELLIPSE_POINTS = 36
CSV_COLUMNS = """id colour confirmed accepted lat_deg lon_deg alt_amsl_m radius_95_m velocity_north_m_s
    velocity_east_m_s size_m sightings last_seen_utc export_version"""
KML = "http://www.opengis.net/kml/2.2"
GPX = "http://www.topografix.com/GPX/1/1"
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def export(flight: FlightLog, path: Path, tentative: bool) -> str:
    """Write the format that the path's suffix names, and say what it holds."""
    suffix = path.suffix.lower()
    if suffix == ".tlog":
        return _write_tlog(flight, path)
    targets = [target for target in _final_targets(flight) if target.confirmed or tentative]
    if suffix == ".geojson":
        write_targets(path, targets, flight.utc_offset_s)
    else:
        write_atomically(path, _TEXT_FORMATS[suffix](_Flown(flight, targets)))
    return f"{len(targets)} target{'' if len(targets) == 1 else 's'}"


def _final_targets(flight: FlightLog) -> list[Target]:
    targets: dict[int, Target] = {}
    for _, result in flight.read("/targets"):
        for target in result.targets:
            for alias in target.aliases:
                targets.pop(alias, None)
            targets[target.id] = target
    return sorted(targets.values(), key=lambda target: target.rank)


@dataclass(frozen=True, slots=True)
class _Flown:
    log: FlightLog
    targets: list[Target]

    def track(self) -> list[VehicleState]:
        states, last_s = [], -math.inf
        for topic, time_s, data in self.log.scanner.messages(["/vehicle"]):
            if (
                time_s - last_s >= TRACK_INTERVAL_S
                and (result := self.log.decode(topic, data))
                and result.vehicle
            ):
                states.append(result.vehicle)
                last_s = time_s
        return states

    def utc(self, time_s: float) -> str | None:
        return iso_time(time_s, self.log.utc_offset_s)


def _csv(flown: _Flown) -> str:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(CSV_COLUMNS.split())
    for target in flown.targets:
        measures = (target.alt_amsl_m, _radius_m(target), *target.velocity_ne_m_s, target.size_m)
        table.writerow(
            (
                target.id,
                inert(target.colour),
                *({True: "yes", False: "no", None: ""}[flag] for flag in (target.confirmed, target.accepted)),
                *(f"{degrees:.7f}" for degrees in (target.lat_deg, target.lon_deg)),
                *(f"{measure:.2f}" for measure in measures),
                *(target.sightings, flown.utc(target.last_seen_s), EXPORT_VERSION),
            )
        )
    return text.getvalue()


def _kml(flown: _Flown) -> str:
    root = Element("kml", xmlns=KML)
    document = _add(root, "Document")
    _add(document, "name", flown.log.path.stem)
    _add(_add(_add(document, "ExtendedData"), "Data", name="export_version"), "value", str(EXPORT_VERSION))
    for target in flown.targets:
        mark = _add(document, "Placemark")
        _add(mark, "name", _name(target))
        # Viewers show this as HTML, so it must hold no outside text.
        _add(mark, "description", _description(target))
        shapes = _add(mark, "MultiGeometry")
        _add(_add(shapes, "Point"), "coordinates", f"{target.lon_deg:.7f},{target.lat_deg:.7f}")
        outline = " ".join(f"{lon:.7f},{lat:.7f}" for lat, lon in _outline(target))
        _add(_add(shapes, "LineString"), "coordinates", outline)
    if len(track := flown.track()) > 1:
        mark = _add(document, "Placemark")
        _add(mark, "name", "Track")
        line = _add(mark, "LineString")
        _add(line, "altitudeMode", "absolute")
        _add(
            line,
            "coordinates",
            " ".join(f"{s.lon_deg:.7f},{s.lat_deg:.7f},{s.alt_amsl_m:.1f}" for s in track),
        )
    return _document(root)


def _gpx(flown: _Flown) -> str:
    root = Element("gpx", xmlns=GPX, version="1.1", creator=f"payload, export version {EXPORT_VERSION}")

    def point(parent: Element, tag: str, place: Target | VehicleState, time_s: float) -> Element:
        element = _add(parent, tag, lat=f"{place.lat_deg:.7f}", lon=f"{place.lon_deg:.7f}")
        _add(element, "ele", f"{place.alt_amsl_m:.1f}")
        if utc := flown.utc(time_s):
            _add(element, "time", utc)
        return element

    for target in flown.targets:
        waypoint = point(root, "wpt", target, target.last_seen_s)
        _add(waypoint, "name", _name(target))
        _add(waypoint, "desc", _description(target))
    segment = _add(_add(root, "trk"), "trkseg")
    for state in flown.track():
        point(segment, "trkpt", state, state.measured_s)
    return _document(root)


def _write_tlog(flight: FlightLog, path: Path) -> str:
    """Each packet behind its time in big-endian microseconds, as ground stations record them."""
    data, count, offset_s = bytearray(), 0, flight.utc_offset_s or 0.0
    for _, logged in flight.read(layout.MAVLINK):
        for packet in sorted(logged.packets, key=lambda packet: packet.time_s):
            data += struct.pack(">Q", max(round((packet.time_s + offset_s) * 1e6), 0)) + packet.data
            count += 1
    if not count:
        raise InputError(f"{flight.path} holds no MAVLink packets: a replay's log has only decoded telemetry")
    write_atomically(path, bytes(data))
    return f"{count} packets"


def _add(parent: Element, tag: str, text: str | None = None, **attributes: str) -> Element:
    element = SubElement(parent, tag, attributes)
    element.text = text and _NOT_IN_XML.sub("\ufffd", text)
    return element


def _document(root: Element) -> str:
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _name(target: Target) -> str:
    return f"{target.id} {target.colour}"


def _description(target: Target) -> str:
    verdict = {True: "Accepted", False: "Rejected", None: "Confirmed" if target.confirmed else "Tentative"}
    return f"{verdict[target.accepted]}, 95% within {_radius_m(target):.1f} m, seen {target.sightings} times"


def _radius_m(target: Target) -> float:
    return Ellipse.holding_95(target.covariance_ne_m2).major_m


def _outline(target: Target) -> list[tuple[float, float]]:
    rim_m = Ellipse.holding_95(target.covariance_ne_m2).rim_ne_m(ELLIPSE_POINTS)
    local = LocalFrame(target.lat_deg, target.lon_deg)
    return [local.to_lat_lon(*place_m) for place_m in (*rim_m, rim_m[0])]


_TEXT_FORMATS: dict[str, Callable[[_Flown], str]] = {".csv": _csv, ".kml": _kml, ".gpx": _gpx}
SUFFIXES = (".geojson", *_TEXT_FORMATS, ".tlog")
