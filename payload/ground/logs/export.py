"""A flight log in the formats that maps, GPS units, spreadsheets and ground stations open."""

import csv
import io
import math
import struct
import tempfile
from collections.abc import Sequence
from pathlib import Path

from payload.adapters.files import write_atomically
from payload.adapters.flight_log import layout
from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.flight_log.searched_maps import searched_maps
from payload.adapters.formats.plans.area_file import load_area
from payload.adapters.formats.results.geojson import iso_time
from payload.adapters.formats.results.spreadsheet import inert
from payload.errors import InputError
from payload.geometry.ellipse import Ellipse
from payload.ground.handover.find import Find
from payload.ground.handover.map_files import (
    EXPORT_VERSION,
    MEDIA_TYPES,
    MapContents,
    TrackPoint,
    finds_in,
    map_file,
)
from payload.ground.handover.searched import SearchedPatch, searched_from_levels
from payload.records.targets import FindStatus, Target

SUFFIXES = (*MEDIA_TYPES, ".csv", ".tlog")
TRACK_INTERVAL_S = 1.0
CSV_COLUMNS = """id colour confirmed accepted lat_deg lon_deg alt_amsl_m radius_95_m velocity_north_m_s
    velocity_east_m_s size_m sightings last_seen_utc export_version name status"""


def export(
    flight: FlightLog, path: Path, tentative: bool, rejected: bool = False, searched: bool = False
) -> str:
    """Write the format that the path's suffix names, and say what it holds."""
    suffix = path.suffix.lower()
    if suffix == ".tlog":
        return _write_tlog(flight, path)
    targets = [target for target in _final_targets(flight) if target.confirmed or tentative]
    contents = MapContents(
        flight.path.stem,
        [Find.from_target(target, flight.utc_offset_s) for target in targets],
        _searched(flight) if searched and suffix in MEDIA_TYPES else (),
        _track(flight) if suffix in (".gpx", ".kml") else (),
    )
    is_table = suffix == ".csv"
    write_atomically(path, _csv(targets, flight) if is_table else map_file(contents, suffix, rejected))
    return _holding(contents, finds_in(contents, suffix, rejected))


def _holding(contents: MapContents, written: Sequence[Find]) -> str:
    words = f"{len(written)} target{'' if len(written) == 1 else 's'}"
    if left_out := len(contents.finds) - len(written):
        words += f" (and left out {left_out} rejected; see --rejected)"
    elif marked := sum(find.status is FindStatus.REJECTED for find in written):
        words += f" ({marked} marked as rejected)"
    return words + (" and the searched ground" if contents.searched else "")


def _final_targets(flight: FlightLog) -> list[Target]:
    targets: dict[int, Target] = {}
    for _, result in flight.read("/targets"):
        for target in result.targets:
            for alias in target.aliases:
                targets.pop(alias, None)
            targets[target.id] = target
    return sorted(targets.values(), key=lambda target: target.rank)


def _track(flight: FlightLog) -> list[TrackPoint]:
    points, last_s, offset_s = [], -math.inf, flight.utc_offset_s
    for topic, time_s, data in flight.scanner.messages(["/vehicle"]):
        result = flight.decode(topic, data) if time_s - last_s >= TRACK_INTERVAL_S else None
        if result and (state := result.vehicle):
            utc_s = None if offset_s is None else state.measured_s + offset_s
            points.append(TrackPoint((state.lat_deg, state.lon_deg), state.alt_amsl_m, utc_s))
            last_s = time_s
    return points


def _searched(flight: FlightLog) -> list[SearchedPatch]:
    with tempfile.TemporaryDirectory(prefix="payload-") as scratch:
        search = flight.settings(Path(scratch)).search
        area = load_area(search.area, search.area_shapes) if search.area else None
    if not (maps := searched_maps(flight, area, search.cell_m)):
        raise InputError(f"{flight.path} holds no searched ground, since it had no search area or saw none")
    return [patch for each in maps for patch in searched_from_levels(each.grid, each.tiles)]


def _csv(targets: Sequence[Target], flight: FlightLog) -> str:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(CSV_COLUMNS.split())
    for target in targets:
        radius_m = Ellipse.holding_95(target.covariance_ne_m2).major_m
        measures = (target.alt_amsl_m, radius_m, *target.velocity_ne_m_s, target.size_m)
        flags = (target.status.counts_as_confirmed, target.accepted)
        table.writerow(
            (
                target.id,
                inert(target.colour),
                *({True: "yes", False: "no", None: ""}[flag] for flag in flags),
                *(f"{degrees:.7f}" for degrees in (target.lat_deg, target.lon_deg)),
                *(f"{measure:.2f}" for measure in measures),
                *(target.sightings, iso_time(target.last_seen_s, flight.utc_offset_s), EXPORT_VERSION),
                *(target.name, target.status.value),
            )
        )
    return text.getvalue()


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
