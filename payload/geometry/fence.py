"""A polygon that the aircraft must stay inside."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array, Vec2

CIRCLE_SIDES = 72


@dataclass(frozen=True, slots=True, eq=False)
class Fence:
    """Its methods take floats or arrays. The polygon may be concave and may run either way round."""

    corners_ne_m: Array

    @classmethod
    def circle(cls, centre_ne_m: Vec2, radius_m: float) -> "Fence":
        angles = np.linspace(0, 2 * np.pi, CIRCLE_SIDES, endpoint=False)
        return cls(np.array(centre_ne_m) + radius_m * np.column_stack([np.cos(angles), np.sin(angles)]))

    @classmethod
    def from_lat_lon(cls, corners_deg: Array, local: LocalFrame) -> "Fence":
        return cls(np.column_stack(local.to_ne(*corners_deg.T)))

    def margin_m(self, north_m: Any, east_m: Any) -> Any:
        """The distance to the nearest edge: positive inside, negative outside."""
        corner_north, corner_east = self.corners_ne_m.T
        edge_north, edge_east = (np.roll(self.corners_ne_m, -1, axis=0) - self.corners_ne_m).T
        north = np.asarray(north_m, float)[..., None] - corner_north
        east = np.asarray(east_m, float)[..., None] - corner_east
        along = (north * edge_north + east * edge_east) / np.maximum(edge_north**2 + edge_east**2, 1e-12)
        along = np.clip(along, 0.0, 1.0)
        distance_m = np.hypot(north - along * edge_north, east - along * edge_east).min(axis=-1)
        # Count the edges that a line due east from the point crosses.
        straddles = (north < 0) != (np.roll(north, -1, axis=-1) < 0)
        crossed = straddles & ((north * edge_east - east * edge_north) * edge_north > 0)
        return np.where(crossed.sum(axis=-1) % 2 == 1, distance_m, -distance_m)[()]

    def contains(self, north_m: Any, east_m: Any) -> Any:
        return self.margin_m(north_m, east_m) > 0
