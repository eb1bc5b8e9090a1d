"""A map of the ground, raised wherever measurements have shown something higher."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from payload.geometry.ground import Ground
from payload.jit import kernel
from payload.records.arrays import Array

NEIGHBOURHOOD_M = 20.0  # measurements this much further away than the nearest one count too
HOLDS_M, FADE_SLOPE = 100.0, 0.05  # a measured rise holds this far, and fades slowly beyond


@kernel
def rises_at(points: Array, norths_m: Array, easts_m: Array) -> Array:
    """At each position, the greatest rise among the nearest points: rows of north, east and rise."""
    rises_m, squares_m2 = np.zeros(len(norths_m)), np.empty(len(points))
    for index in range(len(norths_m)):
        nearest_m2 = np.inf
        for row in range(len(points)):
            squares_m2[row] = (points[row, 0] - norths_m[index]) ** 2 + (points[row, 1] - easts_m[index]) ** 2
            nearest_m2 = min(nearest_m2, squares_m2[row])
        within_m2 = (math.sqrt(nearest_m2) + NEIGHBOURHOOD_M) ** 2
        for row in range(len(points)):
            if squares_m2[row] <= within_m2:
                faded_m = FADE_SLOPE * max(math.sqrt(squares_m2[row]) - HOLDS_M, 0.0)
                rises_m[index] = max(rises_m[index], points[row, 2] - faded_m)
    return rises_m


@dataclass(frozen=True, slots=True, eq=False)
class MeasuredGround:
    """Only the heights are raised, since only clearance is judged by it. It is never below the map."""

    mapped: Ground
    points: Array  # rows of north, east and rise above the map
    least_rise_m: float = 0.0

    def height_amsl_m(self, north_m: Any, east_m: Any) -> Any:
        north, east = (np.array(axis, np.float64, order="C") for axis in np.broadcast_arrays(north_m, east_m))
        rises_m = rises_at(self.points, north.ravel(), east.ravel()).reshape(north.shape)
        return self.mapped.height_amsl_m(north_m, east_m) + np.maximum(rises_m, self.least_rise_m)

    def slope(self, north_m: Any, east_m: Any) -> tuple[Any, Any]:
        return self.mapped.slope(north_m, east_m)

    def intersect(self, origin_ned_m: ArrayLike, rays_ned: ArrayLike) -> Array:
        return self.mapped.intersect(origin_ned_m, rays_ned)


def as_mapped(ground: Ground) -> Ground:
    """Without what was measured in flight."""
    return ground.mapped if isinstance(ground, MeasuredGround) else ground
