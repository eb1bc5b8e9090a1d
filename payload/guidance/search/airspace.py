"""Where a search may fly, and the way to a leg. Positions are north + i east, in the local frame."""

import cmath
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from payload.geometry.fence import Fence
from payload.geometry.ground import Ground
from payload.geometry.measured_ground import as_mapped
from payload.geometry.rotations import wrap_angle
from payload.guidance.detours import shortest_way, vias_of
from payload.guidance.search import dubins
from payload.guidance.search.dubins import Pose
from payload.guidance.search.sweep import Sweep
from payload.records.arrays import Array, Vec2

STEP_M = 5.0
LEAD_IN_S = 1.5  # for a plane's wings to come level
ON_LINE_M, ON_LINE_RAD = 10.0, 0.3
LEAST_VIA_M = 15.0
GRADIENT_SHARE = 0.7  # of the climb and descent rates, as the wind may be behind
HEIGHT_MARGIN = 0.05  # of the band between the height limits
CHUNK = 512  # points checked against the fence at once


@dataclass(frozen=True, slots=True)
class Leg:
    """A straight line to fly level."""

    start_m: complex
    length_m: float
    course_rad: float

    @property
    def end_m(self) -> complex:
        return self.start_m + cmath.rect(self.length_m, self.course_rad)


@dataclass(frozen=True, slots=True, eq=False)
class Route:
    """Points at most STEP_M apart: the way to a leg, and then the leg. Its heights follow the map."""

    places_m: Array
    along_m: Array
    grounds_amsl_m: Array
    alts_amsl_m: Array
    leg: Leg


@dataclass(frozen=True, slots=True, eq=False)
class Airspace:
    fence: Fence
    ground: Ground
    sweep: Sweep

    @property
    def lead_in_m(self) -> float:
        return LEAD_IN_S * self.sweep.speed_m_s if self.sweep.turn_radius_m else 0.0

    def spare_m(self, places_m: Any) -> Array:
        """Each point's distance from the fence and the keep-out zones, beyond the required margin.

        Unknown ground has none to spare.
        """
        positions = np.ravel(places_m)
        chunks = np.array_split(positions, len(positions) // CHUNK + 1)
        margins_m = np.concatenate([self.fence.margin_m(chunk.real, chunk.imag) for chunk in chunks])
        known = np.isfinite(as_mapped(self.ground).height_amsl_m(positions.real, positions.imag))
        return np.where(known, margins_m - self.sweep.keep_m, -np.inf).reshape(np.shape(places_m))

    def allows(self, places_m: Array, course_rad: float) -> Array:
        """Where a leg on this course may begin, run or end: a plane needs room to turn to one side."""
        radius_m, allowed = self.sweep.turn_radius_m, self.spare_m(places_m) >= 0
        if radius_m:
            ahead = cmath.rect(1.0, course_rad)
            for place_m in (places_m, places_m - self.lead_in_m * ahead):
                right_m, left_m = (self.spare_m(place_m + side * radius_m * ahead) for side in (1j, -1j))
                allowed &= np.maximum(right_m, left_m) >= radius_m
        return allowed

    def transits_m(self, start: Pose, legs: Pose) -> Array:
        """The length of the way to the start of each leg, were there no fence."""
        entries = Pose(legs.place_m - self.lead_in_m * np.exp(1j * legs.course_rad), legs.course_rad)
        turning_m = dubins.shortest_m(start, entries, self.sweep.turn_radius_m) + self.lead_in_m
        return np.where(_is_ahead(start, legs), np.abs(legs.place_m - start.place_m), turning_m)

    def route(self, start: Pose, leg: Leg) -> Route | None:
        """None if there is no way from here. An aircraft too near the fence may leave, but go no nearer."""
        least_m = min(float(self.spare_m(start.place_m)), 0.0) - 1.0
        level = dubins.line(leg.start_m, leg.end_m, STEP_M)
        if self.spare_m(level).min() < -1.0 or math.isinf(least_m):
            return None
        entry = Pose(leg.start_m - cmath.rect(self.lead_in_m, leg.course_rad), leg.course_rad)
        if _is_ahead(start, Pose(leg.start_m, leg.course_rad)):
            entry = start
        way = self._join([start, entry], least_m)
        if way is None and (vias := self._around(start.place_m, entry.place_m, least_m)):
            way = self._join([start, *vias, entry], least_m)
        if way is None:
            return None
        positions = np.concatenate([way, dubins.line(entry.place_m, leg.start_m, STEP_M)[1:], level[1:]])
        along_m = np.concatenate([[0.0], np.cumsum(np.abs(np.diff(positions)))])
        grounds_m = as_mapped(self.ground).height_amsl_m(positions.real, positions.imag)
        if self.spare_m(positions).min() < least_m:
            return None
        return Route(positions, along_m, grounds_m, self._profile(along_m, grounds_m), leg)

    def _profile(self, along_m: Array, grounds_m: Array) -> Array:
        """Follow the ground, but begin each climb early enough and descend no faster than allowed."""
        sweep = self.sweep
        rise_m, fall_m = (
            GRADIENT_SHARE * v / sweep.speed_m_s * along_m for v in (sweep.climb_m_s, sweep.descent_m_s)
        )
        alts_m = np.maximum.accumulate((grounds_m + sweep.height_m - rise_m)[::-1])[::-1] + rise_m
        return within_limits(np.maximum.accumulate(alts_m + fall_m) - fall_m, grounds_m, sweep.heights_m)

    def _join(self, poses: list[Pose], least_m: float) -> Array | None:
        parts = [np.array([poses[0].place_m])]
        for start, goal in itertools.pairwise(poses):
            if start is not goal:
                ways = dubins.ways(start, goal, self.sweep.turn_radius_m, STEP_M)
                way = next((way for way in ways if self.spare_m(way).min() >= least_m), None)
                if way is None:
                    return None
                parts.append(way[1:])
        return np.concatenate(parts)

    def _around(self, start_m: complex, goal_m: complex, least_m: float) -> list[Pose]:
        """The corners to fly around."""

        def is_clear(one_m: complex, other_m: complex) -> bool:
            return bool(self.spare_m(dubins.line(one_m, other_m, 2 * STEP_M)).min() >= least_m)

        vias_m = vias_of(self.fence, max(1.5 * self.sweep.keep_m + self.sweep.turn_radius_m / 2, LEAST_VIA_M))
        way = shortest_way(start_m, goal_m, vias_m[self.spare_m(vias_m) > 0], is_clear) or []
        threes = zip(way, way[1:], way[2:], strict=False)
        return [Pose(b, cmath.phase((b - a) / abs(b - a) + (c - b) / abs(c - b))) for a, b, c in threes]


def within_limits(alt_amsl_m: Any, ground_amsl_m: Any, heights_m: Vec2) -> Any:
    """The nearest altitude that is well between the least and the most height."""
    least_m, most_m = heights_m
    margin_m = HEIGHT_MARGIN * (most_m - least_m)
    return np.clip(alt_amsl_m, ground_amsl_m + least_m + margin_m, ground_amsl_m + most_m - margin_m)


def _is_ahead(start: Pose, legs: Pose) -> Any:
    """Whether the aircraft is already on a leg's line, before its start."""
    offset_m = (legs.place_m - start.place_m) * np.exp(-1j * legs.course_rad)
    is_aligned = abs(wrap_angle(legs.course_rad - start.course_rad)) < ON_LINE_RAD
    return (
        is_aligned & (offset_m.real > 0) & (np.abs(offset_m.imag) < np.minimum(ON_LINE_M, offset_m.real / 2))
    )
