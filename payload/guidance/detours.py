"""The way round whatever blocks a straight line. Positions are north + i east, in the local frame."""

import heapq
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from payload.geometry.fence import Fence
from payload.geometry.rings import as_complex
from payload.records.arrays import Array

MAX_VIAS = 48
COPTER_KEEP_M, COPTER_VIA_M = 3.0, 12.0
COPTER_STEP_M = 4.0  # less than twice a zone's room, so that no zone can lie unnoticed between two points


def vias_of(fence: Fence, off_m: float) -> Array:
    """Points that stand this far clear of each corner that juts into the space to fly in."""
    rings = [(ring, 1, off_m) for ring in fence.boundaries_ne_m]
    rings += [(ring, -1, off_m + fence.zone_room_m) for ring in fence.avoided_ne_m]
    return np.array([via for ring in rings for via in _off_corners(*ring)], complex)


def _off_corners(ring_ne_m: Array, side: int, off_m: float) -> Iterator[complex]:
    """`side` is 1 to fly inside the ring, and -1 outside it. A round shape needs only a few."""
    corners = as_complex(ring_ne_m)
    leaving = np.exp(1j * np.angle(np.roll(corners, -1) - corners))
    arriving = np.roll(leaving, 1)
    free = 1j * side * np.sign((corners.conj() * np.roll(corners, -1)).imag.sum())
    juts = (leaving / arriving).imag * free.imag < -1e-3
    directions = np.column_stack([arriving, np.exp(1j * np.angle(arriving + leaving)), leaving])
    last = complex(np.inf)
    for via in (corners[:, None] + off_m * free * directions)[juts].ravel().tolist():
        if side > 0 or abs(via - last) > off_m / 2:
            yield (last := via)


def shortest_way(
    start_m: complex, goal_m: complex, vias_m: Array, is_clear: Callable[[complex, complex], bool]
) -> list[complex] | None:
    """From the start to the goal, both included, by A* over the visibility graph."""
    vias = sorted(vias_m.tolist(), key=lambda via: abs(via - start_m) + abs(via - goal_m))
    positions, reached = [goal_m, *vias[:MAX_VIAS]], set()
    heap = [(abs(goal_m - start_m), 0.0, 0, [start_m])]
    order = itertools.count(1)
    while heap:
        _, flown_m, _, way = heapq.heappop(heap)
        here = way[-1]
        if here in reached or not is_clear(way[-2:][0], here):
            continue
        if here == goal_m:
            return way
        reached.add(here)
        for position in positions:
            if position not in reached:
                length_m = flown_m + abs(position - here)
                heapq.heappush(
                    heap, (length_m + abs(goal_m - position), length_m, next(order), [*way, position])
                )
    return None


def line_margins_m(fence: Fence, start_m: complex, end_m: complex) -> Array:
    points_m = np.linspace(start_m, end_m, int(min(abs(end_m - start_m) / COPTER_STEP_M, 5000)) + 2)
    return fence.margin_m(points_m.real, points_m.imag)


def is_clear_for_copter(fence: Fence, start_m: complex, end_m: complex) -> bool:
    """A line may begin or end near the fence or a zone, but comes no nearer in between."""
    margins_m = line_margins_m(fence, start_m, end_m)
    least_m = min(COPTER_KEEP_M, margins_m[0], max(margins_m[-1], 0.0))
    return bool(margins_m.min() >= least_m - 0.1)


def copter_way(fence: Fence, start_m: complex, goal_m: complex) -> list[complex] | None:
    """The corners to fly round, without the start and the goal. None if there is no way."""
    if is_clear_for_copter(fence, start_m, goal_m):
        return []
    vias_m = vias_of(fence, COPTER_VIA_M)
    vias_m = vias_m[fence.margin_m(vias_m.real, vias_m.imag) > COPTER_KEEP_M]
    way = shortest_way(start_m, goal_m, vias_m, lambda one, other: is_clear_for_copter(fence, one, other))
    return None if way is None else way[1:-1]
