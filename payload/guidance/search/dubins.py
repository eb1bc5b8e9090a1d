"""The shortest paths between two positions and courses, for an aircraft with a least turn radius.

Positions are complex numbers, north + i east, so a course is an argument and a right turn is positive.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from payload.records.arrays import Array

ROUNDING_RAD = 1e-6  # a turn this short of a whole circle is none


@dataclass(frozen=True, slots=True)
class Pose:
    place_m: Any  # one, or an array of them
    course_rad: Any


def shortest_m(start: Pose, goals: Pose, radius_m: float) -> Array:
    if not radius_m:
        return np.abs(goals.place_m - start.place_m)
    return np.nanmin([sum(lengths) for _, lengths in _words(start, goals, radius_m)], axis=0)


def ways(start: Pose, goal: Pose, radius_m: float, step_m: float) -> Iterator[Array]:
    """Points along each of Dubins' paths, the shortest first."""
    if not radius_m:
        yield line(start.place_m, goal.place_m, step_m)
        return
    words = [word for word in _words(start, goal, radius_m) if np.isfinite(sum(word[1]))]
    for turns, lengths in sorted(words, key=lambda word: sum(word[1])):
        points, course_rad = [np.array([start.place_m])], start.course_rad
        for turn, length_m in zip(turns, lengths, strict=True):
            along_m = np.linspace(0, length_m, math.ceil(length_m / step_m) + 1)[1:]
            bend = 1j * turn / radius_m
            moved = (np.exp(bend * along_m) - 1) / bend if turn else along_m
            if len(along_m):
                points.append(points[-1][-1] + np.exp(1j * course_rad) * moved)
            course_rad += turn * length_m / radius_m
        yield np.concatenate(points)


def line(start_m: complex, end_m: complex, step_m: float) -> Array:
    return np.linspace(start_m, end_m, math.ceil(abs(end_m - start_m) / step_m) + 1)


def _words(start: Pose, goal: Pose, radius_m: float) -> Iterator[tuple[tuple[int, ...], tuple[Any, ...]]]:
    """Three turns (1 right, -1 left, 0 straight) and their lengths, which are NaN for no such path."""

    def arc_m(turn: int, from_rad: Any, to_rad: Any) -> Any:
        return radius_m * np.maximum((turn * (to_rad - from_rad) + ROUNDING_RAD) % math.tau - ROUNDING_RAD, 0)

    for first in (1, -1):
        for last in (1, -1):
            gap = _centre(goal, last, radius_m) - _centre(start, first, radius_m)
            apart_m, bearing_rad, crossing_m = np.abs(gap), np.angle(gap), (first - last) * radius_m
            straight_m = np.sqrt(np.where(apart_m >= abs(crossing_m), apart_m**2 - crossing_m**2, np.nan))
            course_rad = bearing_rad + np.arctan2(crossing_m, straight_m)
            ends_m = arc_m(first, start.course_rad, course_rad), arc_m(last, course_rad, goal.course_rad)
            yield (first, 0, last), (ends_m[0], straight_m, ends_m[1])
            if first == last:
                spread_rad = np.arccos(np.where(apart_m <= 4 * radius_m, apart_m / (4 * radius_m), np.nan))
                swing_rad = first * (spread_rad + math.pi / 2)
                enters_rad, leaves_rad = bearing_rad + swing_rad, bearing_rad - swing_rad
                ends_m = arc_m(first, start.course_rad, enters_rad), arc_m(last, leaves_rad, goal.course_rad)
                yield (first, -first, last), (ends_m[0], arc_m(-first, enters_rad, leaves_rad), ends_m[1])


def _centre(pose: Pose, turn: int, radius_m: float) -> Any:
    return pose.place_m + 1j * turn * radius_m * np.exp(1j * pose.course_rad)
