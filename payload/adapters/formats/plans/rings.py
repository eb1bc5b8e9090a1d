"""Makes checked rings of latitude and longitude from corners, circles and closed lines."""

import math
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from payload.errors import InputError
from payload.geometry.area import Area, Polygon
from payload.geometry.fence import CIRCLE_SIDES, Fence
from payload.geometry.local_frame import LocalFrame
from payload.geometry.rings import as_complex, crosses_itself, enclosed_m2
from payload.records.arrays import Array, Vec2

MAX_CORNERS = 5000
MAX_RINGS = 200
MAX_SPAN_M = 200_000.0
LEAST_AREA_M2 = 1.0
CLOSED_GAP = 0.05  # between the ends of a line that counts as closed, as a share of its length
DRAWN_CORNERS = 100  # a line with more was probably recorded by GPS, and is thinned
THINNED_CORNERS, THINNING_M = 500, 1.0
STRAY_LOOP = 0.03  # of a line's area: a loop this small is GPS wander, or an overlap of the ends


def positions(points: Any, longitude_first: bool) -> Array:
    rows = np.array([(float(point[0]), float(point[1])) for point in points]).reshape(-1, 2)
    rows = rows[:, ::-1] if longitude_first else rows
    for lat_deg, lon_deg in rows[~(np.abs(rows) <= (90, 360)).all(axis=1)]:
        order = "longitude" if longitude_first else "latitude"
        raise InputError(
            f"latitude {lat_deg:g}, longitude {lon_deg:g} is not on Earth; this format puts {order} first"
        )
    return rows


def ring(points: Any, longitude_first: bool = False) -> Array:
    corners = positions(points, longitude_first)
    corners = corners[(corners != np.roll(corners, -1, axis=0)).any(axis=1)]
    if len(corners) < 3:
        raise InputError("a polygon has fewer than three corners")
    return corners


def circle(centre_deg: Vec2, radius_m: float, keep_out: bool) -> Array:
    """The polygon lies inside a fence's circle and outside a zone's, so that it never allows more."""
    lat_deg, lon_deg = centre_deg
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360 and 0 < radius_m <= MAX_SPAN_M):
        raise InputError("a circle has an impossible centre or radius")
    radius_m /= math.cos(math.pi / CIRCLE_SIDES) if keep_out else 1
    corners_ne_m = Fence.circle((0.0, 0.0), radius_m).corners_ne_m
    return np.column_stack(LocalFrame(lat_deg, lon_deg).to_lat_lon(*corners_ne_m.T))


def gap_share(line_deg: Array) -> float:
    """The distance between a line's ends over its length. A line that could enclose nothing gives 1."""
    if len(line_deg) < 3:
        return 1.0
    line_m = np.column_stack(LocalFrame(*line_deg[0]).to_ne(*line_deg.T))
    length_m = np.linalg.norm(np.diff(line_m, axis=0), axis=1).sum()
    return float(np.linalg.norm(line_m[-1]) / length_m) if length_m else 1.0


def enclosed_by(line_deg: Array) -> Polygon:
    """The ground inside a line that was drawn or walked round it."""
    corners_deg = ring(line_deg)
    area = Area((Polygon(corners_deg),))
    _check_span(area)
    corners_m = area.ring_ne_m(corners_deg)
    if len(corners_m) > DRAWN_CORNERS:
        corners_m = _thinned(corners_m)
    elif _crossing(corners_m) is None:
        return Polygon(corners_deg)
    lost_m2 = 0.0
    while crossing := _crossing(corners_m):
        first, second, point_m = crossing
        loop = np.vstack([point_m, corners_m[first + 1 : second + 1]])
        rest = np.vstack([corners_m[: first + 1], point_m, corners_m[second + 1 :]])
        stray, corners_m = sorted((loop, rest), key=enclosed_m2)
        lost_m2 += enclosed_m2(stray)
    if lost_m2 > STRAY_LOOP * enclosed_m2(corners_m):
        raise InputError("the line crosses itself, so it does not go once round an area")
    return Polygon(ring(np.column_stack(area.frame.to_lat_lon(*corners_m.T))))


def _thinned(corners_m: Array) -> Array:
    tolerance_m = THINNING_M
    while len(kept := cv2.approxPolyDP(corners_m.astype(np.float32), tolerance_m, True)) > THINNED_CORNERS:
        tolerance_m *= 1.5
    return kept.reshape(-1, 2).astype(float)


def check(polygons: Sequence[Polygon]) -> None:
    check_size(polygons)
    area = Area(tuple(polygons))
    _check_span(area)
    for polygon in polygons:
        for corners_m in map(area.ring_ne_m, (polygon.outline_deg, *polygon.holes_deg)):
            if crosses_itself(corners_m):
                raise InputError("a polygon's edges cross; put its corners in order")
            if enclosed_m2(corners_m) < LEAST_AREA_M2:
                raise InputError("a polygon encloses no ground")


def check_size(polygons: Sequence[Polygon]) -> None:
    sizes = [len(each) for polygon in polygons for each in (polygon.outline_deg, *polygon.holes_deg)]
    if not sizes:
        raise InputError("it holds no polygon")
    if len(sizes) > MAX_RINGS or sum(sizes) > MAX_CORNERS:
        raise InputError(f"it has more than the limit of {MAX_RINGS} rings or {MAX_CORNERS} corners")


def _check_span(area: Area) -> None:
    if area.span_m > MAX_SPAN_M:
        raise InputError(f"it is more than the limit of {MAX_SPAN_M / 1000:g} km across")


def _crossing(corners_m: Array) -> tuple[int, int, Array] | None:
    """The first two edges that cross, and where they do."""
    starts = as_complex(corners_m)
    edges = np.roll(starts, -1) - starts
    for index, (start, edge) in enumerate(zip(starts, edges, strict=True)):
        to_others, others = starts[index + 2 :] - start, edges[index + 2 :]
        splits_them = (edge.conjugate() * to_others).imag * (edge.conjugate() * (to_others + others)).imag
        before, after = (others.conjugate() * to_others).imag, (others.conjugate() * (to_others - edge)).imag
        for other in np.flatnonzero((splits_them < -1e-3) & (before * after < -1e-3)):
            point = start + edge * before[other] / (before[other] - after[other])
            return index, index + 2 + int(other), np.array([point.real, point.imag])
    return None
