"""Search areas and fences from GeoJSON, KML and QGroundControl plans."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from payload.adapters.files import read_text
from payload.errors import InputError
from payload.geometry.area import MAX_SPAN_M, Area, Polygon
from payload.geometry.fence import Fence
from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array

MAX_CORNERS = 5000
MAX_RINGS = 200
MAX_FENCE_CORNERS = 500  # every request is checked against each edge
MAX_FENCE_SPAN_M = 200_000.0
LEAST_AREA_M2 = 1.0
WGS84_NAMES = ("CRS84", "4326", "4979")


def load_area(path: Path) -> Area:
    """The content tells the format. A plan gives its surveys' outlines, or else its fence."""
    return _load(path, "search area", MAX_SPAN_M, surveys=True)


def load_fence(path: Path) -> Array:
    """One ring, as rows of latitude and longitude. A plan gives its fence."""
    first, *others = _load(path, "fence", MAX_FENCE_SPAN_M, surveys=False).polygons
    if others or first.holes_deg:
        raise InputError(
            f"the fence {path} must be one polygon with no holes; cut a notch for a place to avoid"
        )
    if len(first.outline_deg) > MAX_FENCE_CORNERS:
        raise InputError(f"the fence {path} has more than the limit of {MAX_FENCE_CORNERS} corners")
    return first.outline_deg


def _load(path: Path, what: str, max_span_m: float, surveys: bool) -> Area:
    text = read_text(path, what).strip()
    try:
        area = Area(tuple(_parse(text, surveys)))
        _check(area, max_span_m)
    except (InputError, json.JSONDecodeError, ElementTree.ParseError) as error:
        raise InputError(f"cannot use the {what} {path}: {error}") from error
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"cannot use the {what} {path}: a polygon in it is malformed ({error})") from error
    return area


def _parse(text: str, surveys: bool) -> Iterator[Polygon]:
    if text.startswith("<"):
        return _kml(text)
    if text.startswith("PK"):
        raise InputError("it is zipped, as a KMZ is; save it as KML")
    if not text.startswith("{"):
        raise InputError("it is not GeoJSON, KML or a QGroundControl plan")
    document = json.loads(text, object_hook=lambda table: {key.lower(): table[key] for key in table})
    if "mission" in document or "geofence" in document or "filetype" in document:
        return _plan(document, surveys)
    if (crs := document.get("crs")) and not any(name in json.dumps(crs) for name in WGS84_NAMES):
        raise InputError("its coordinates are not WGS 84 longitude and latitude; export it as EPSG:4326")
    return _geojson(document)


def _check(area: Area, max_span_m: float) -> None:
    rings = [ring for polygon in area.polygons for ring in (polygon.outline_deg, *polygon.holes_deg)]
    if not rings:
        raise InputError("it holds no polygon")
    if len(rings) > MAX_RINGS or sum(map(len, rings)) > MAX_CORNERS:
        raise InputError(f"it has more than the limit of {MAX_RINGS} rings or {MAX_CORNERS} corners")
    if area.span_m > max_span_m:
        raise InputError(f"it is more than the limit of {max_span_m / 1000:g} km across")
    for ring in map(area.ring_ne_m, rings):
        if _crosses_itself(ring):
            raise InputError("a polygon's edges cross; put its corners in order")
        north, east = (ring - ring[0]).T
        if abs(north @ np.roll(east, 1) - east @ np.roll(north, 1)) / 2 < LEAST_AREA_M2:
            raise InputError("a polygon encloses no ground")


def _crosses_itself(ring: Array) -> bool:
    starts = ring[:, 0] + 1j * ring[:, 1]
    edges = np.roll(starts, -1) - starts
    for index, (start, edge) in enumerate(zip(starts, edges, strict=True)):
        to_others, others = starts[index + 2 :] - start, edges[index + 2 :]
        splits_them = (edge.conjugate() * to_others).imag * (edge.conjugate() * (to_others + others)).imag
        split_by_them = (others.conjugate() * to_others).imag * (others.conjugate() * (to_others - edge)).imag
        if ((splits_them < -1e-3) & (split_by_them < -1e-3)).any():
            return True
    return False


def _ring(points: Any, longitude_first: bool) -> Array:
    ring = np.array([(float(point[0]), float(point[1])) for point in points]).reshape(-1, 2)
    ring = ring[:, ::-1] if longitude_first else ring
    for lat_deg, lon_deg in ring.tolist():
        if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360):
            order = "longitude" if longitude_first else "latitude"
            raise InputError(
                f"latitude {lat_deg:g}, longitude {lon_deg:g} is not on Earth; this format puts {order} first"
            )
    ring = ring[(ring != np.roll(ring, -1, axis=0)).any(axis=1)]
    if len(ring) < 3:
        raise InputError("a polygon has fewer than three corners")
    return ring


def _geojson(item: Any) -> Iterator[Polygon]:
    kind = str((item or {}).get("type")).strip().lower()
    if kind in ("featurecollection", "geometrycollection"):
        for part in item["features" if kind == "featurecollection" else "geometries"]:
            yield from _geojson(part)
    elif kind == "feature":
        yield from _geojson(item.get("geometry"))
    elif kind in ("polygon", "multipolygon"):
        for rings in [item["coordinates"]] if kind == "polygon" else item["coordinates"]:
            outline, *holes = (_ring(ring, longitude_first=True) for ring in rings)
            yield Polygon(outline, tuple(holes))


def _kml(text: str) -> Iterator[Polygon]:
    if re.search(r"<!ENTITY", text, re.I):
        raise InputError("it defines XML entities, which KML has no use for")
    root = ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text, flags=re.S))  # it is decoded already
    for polygon in _named(root, "polygon"):
        (outline,), holes = (
            [_kml_ring(ring) for side in _named(polygon, name) for ring in _named(side, "coordinates")]
            for name in ("outerboundaryis", "innerboundaryis")
        )
        yield Polygon(outline, tuple(holes))


def _named(element: ElementTree.Element, name: str) -> list[ElementTree.Element]:
    return [child for child in element.iter() if child.tag.rpartition("}")[2].lower() == name]


def _kml_ring(coordinates: ElementTree.Element) -> Array:
    points = [point.split(",") for point in re.sub(r"\s*,\s*", ",", coordinates.text or "").split()]
    if any(len(point) not in (2, 3) for point in points):
        raise InputError("a corner is not written as longitude,latitude or longitude,latitude,height")
    return _ring(points, longitude_first=True)


def _plan(plan: Any, surveys: bool) -> Iterator[Polygon]:
    items = plan.get("mission", {}).get("items", []) if surveys else []
    outlines = [
        _ring(item["polygon"], longitude_first=False)
        for item in items
        if str(item.get("complexitemtype")).lower() == "survey"
    ]
    fence = plan.get("geofence", {})
    shapes = [*fence.get("polygons", []), *fence.get("circles", [])]
    rings = [(_fence_ring(shape), shape.get("inclusion", True)) for shape in shapes]
    if fence.get("polygon"):  # the first version of the format
        rings.append((_ring(fence["polygon"], longitude_first=False), True))
    holes = tuple(ring for ring, included in rings if not included)
    for outline in outlines or [ring for ring, included in rings if included]:
        yield Polygon(outline, holes)


def _fence_ring(shape: Any) -> Array:
    if "circle" not in shape:
        return _ring(shape["polygon"], longitude_first=False)
    (lat_deg, lon_deg, *_), radius_m = map(float, shape["circle"]["center"]), float(shape["circle"]["radius"])
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360 and 0 < radius_m <= MAX_FENCE_SPAN_M):
        raise InputError("a circle has an impossible centre or radius")
    corners_ne_m = Fence.circle((0.0, 0.0), radius_m).corners_ne_m
    return np.column_stack(LocalFrame(lat_deg, lon_deg).to_lat_lon(*corners_ne_m.T))
