"""Shapes from the files of ground stations: .plan, fences in WPL, and Mission Planner's .poly and .fen."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from payload.adapters.formats.plans import rings
from payload.adapters.formats.plans.mission_file import FENCE_COMMANDS, wpl_rows
from payload.adapters.formats.plans.shapes import Place, Role, Shape, make_places, make_shape
from payload.adapters.mavlink.dialect import mav
from payload.coordinates import read_position
from payload.errors import InputError
from payload.geometry.area import Polygon
from payload.records.arrays import Vec2

UNNAMED = {Role.AREA: "Survey", Role.FENCE: "Fence", Role.KEEP_OUT: "Keep-out zone"}
WPL_CORNERS = {
    mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION: Role.FENCE,
    mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION: Role.KEEP_OUT,
}
WPL_CIRCLES = {
    mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION: Role.FENCE,
    mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION: Role.KEEP_OUT,
}
WPL_PLACES = {mav.MAV_CMD_NAV_FENCE_RETURN_POINT: "Return point", mav.MAV_CMD_NAV_RALLY_POINT: "Rally point"}
_WITH_HEIGHT = re.compile(r"(-?\d+\.\d+[\s,;]+-?\d+\.\d+)[\s,;]+-?[\d.]+")
_HEADING = re.compile(r"lat[a-z_]*\W+lo?ng?[a-z_]*(\W+[a-z_]+)?", re.I)

log = logging.getLogger(__name__)


def from_plan(plan: Any) -> Iterator[Shape | Place]:
    """The plan's keys are in lower case."""
    for item in plan.get("mission", {}).get("items", []):
        if str(item.get("complexitemtype")).lower() == "survey":
            yield replace(_polygon(item["polygon"], Role.AREA), is_survey=True)
    fence = plan.get("geofence", {})
    for shape in (*fence.get("polygons", []), *fence.get("circles", [])):
        if (included := shape.get("inclusion", True)) not in (True, False):
            raise InputError(f"a fence's inclusion is {included!r:.20}, which is neither true nor false")
        role = Role.FENCE if included else Role.KEEP_OUT
        if "circle" in shape:
            lat_deg, lon_deg, *_ = map(float, shape["circle"]["center"])
            yield _circle((lat_deg, lon_deg), float(shape["circle"]["radius"]), role)
        else:
            yield _polygon(shape["polygon"], role)
    if fence.get("polygon"):  # the first version of the format
        yield _polygon(fence["polygon"], Role.FENCE)
    yield from make_places("Rally point", plan.get("rallypoints", {}).get("points", []), False)


def from_wpl(text: str) -> Iterator[Shape | Place]:
    """Every corner of a polygon gives the number of its corners, which is how polygons are told apart."""
    rows, at = list(wpl_rows(text)), 0
    if not any(item.command in (*WPL_CORNERS, *WPL_CIRCLES, *WPL_PLACES) for _, _, item in rows):
        raise InputError("it is a mission with no fence in it")
    while at < len(rows):
        line, _, item = rows[at]
        first, _, _, _, lat_deg, lon_deg, _ = item.parameters
        if item.command in WPL_CORNERS:
            count = int(first) if 3 <= first <= len(rows) else 0
            corners = [corner for _, _, corner in rows[at : at + count]]
            if (
                not count
                or sum((c.command, c.parameters[0]) == (item.command, count) for c in corners) < count
            ):
                raise InputError(f"line {line} begins a polygon of {first:g} corners, which do not follow")
            yield _polygon([corner.parameters[4:6] for corner in corners], WPL_CORNERS[item.command])
            at += count - 1
        elif item.command in WPL_CIRCLES:
            yield _circle((lat_deg, lon_deg), first, WPL_CIRCLES[item.command])
        elif item.command in WPL_PLACES:
            yield from make_places(WPL_PLACES[item.command], [(lat_deg, lon_deg)], False)
        elif item.command in FENCE_COMMANDS:
            raise InputError(
                f"line {line} has a kind of fence that is not known here, command {item.command}"
            )
        at += 1


def from_corner_list(text: str, file_name: str) -> Iterator[Shape | Place]:
    """A position on each line. Mission Planner ends both kinds with the first corner again.

    A .fen begins with its return point, which is not a corner.
    """
    points = _listed_positions(text, file_name)
    is_closed_fence = len(points) > 4 and points[0] != points[1] == points[-1]
    if not is_closed_fence and points[0] != points[-1]:
        log.warning("%s does not end with its first corner; check that it is not cut short", file_name)
    if is_closed_fence or (points[0] != points[-1] and file_name.lower().endswith(".fen")):
        yield Place("Return point", points[0])
        yield _polygon(points[1:], Role.FENCE)
    else:
        yield make_shape("", lambda: [Polygon(rings.ring(points))], unnamed="Polygon")


def _listed_positions(text: str, file_name: str) -> list[Vec2]:
    if re.search(r"^END\s*$", text, re.M):
        raise InputError("it is an Osmosis polygon file, not Mission Planner's; export it as GeoJSON")
    points: list[Vec2] = []
    is_list = file_name.lower().endswith((".poly", ".fen", ".csv"))
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.partition("#")[0].strip().strip(",; \t")
        if re.fullmatch(r'("[^"]*"[,;\t]?)+', line):  # as some spreadsheets quote every cell
            line = line.replace('"', "")
        if not line or (not points and _HEADING.fullmatch(line)):
            continue
        try:
            points.append(read_position(match[1] if (match := _WITH_HEIGHT.fullmatch(line)) else line))
        except InputError as error:
            if points or is_list:
                raise InputError(f"line {number}: {error}") from error
            break
        if len(points) > rings.MAX_CORNERS + 2:
            raise InputError(f"it has more than the limit of {rings.MAX_CORNERS} corners")
    if not points:
        raise InputError("it is not GeoJSON, KML, KMZ, GPX, a .plan, a WPL fence or a list of corners")
    return points


def _polygon(corners: Any, role: Role) -> Shape:
    return make_shape("", lambda: [Polygon(rings.ring(corners))], unnamed=UNNAMED[role], role=role)


def _circle(centre_deg: Vec2, radius_m: float, role: Role) -> Shape:
    corners = partial(rings.circle, centre_deg, radius_m, keep_out=role is Role.KEEP_OUT)
    return make_shape("", lambda: [Polygon(corners())], unnamed=UNNAMED[role], role=role)
