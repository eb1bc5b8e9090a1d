"""Where the aircraft may fly: inside a polygon, and outside any keep-out zones."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from payload.geometry.local_frame import LocalFrame
from payload.geometry.rings import as_complex, depth_m
from payload.records.arrays import Array, Vec2

CIRCLE_SIDES = 72


@dataclass(frozen=True, eq=False)
class Fence:
    """Its methods take floats or arrays. A polygon may be concave and may run either way round."""

    corners_ne_m: Array
    zones_ne_m: tuple[Array, ...] = ()  # to keep out of, at every height
    narrower_ne_m: Array | None = None  # a second polygon to stay inside
    zone_room_m: float = 0.0  # how much further a planned path keeps from a zone than from the boundary
    drift_m: complex = 0j  # north + i east. A planned path keeps that room after this drift too

    @classmethod
    def circle(cls, centre_ne_m: Vec2, radius_m: float) -> "Fence":
        angles = np.linspace(0, 2 * np.pi, CIRCLE_SIDES, endpoint=False)
        return cls(np.array(centre_ne_m) + radius_m * np.column_stack([np.cos(angles), np.sin(angles)]))

    @classmethod
    def from_lat_lon(cls, corners_deg: Array, local: LocalFrame) -> "Fence":
        return cls(np.column_stack(local.to_ne(*corners_deg.T)))

    @property
    def boundaries_ne_m(self) -> tuple[Array, ...]:
        return (self.corners_ne_m,) if self.narrower_ne_m is None else (self.corners_ne_m, self.narrower_ne_m)

    @property
    def avoided_ne_m(self) -> list[Array]:
        """What `margin_m` keeps its room from: the zones, and each moved upwind by the drift."""
        return [zone - (each.real, each.imag) for each in {0j, self.drift_m} for zone in self.zones_ne_m]

    def margin_m(self, north_m: Any, east_m: Any) -> Any:
        """What a plan has to spare: positive inside the boundary and beyond every zone's room."""
        margin_m = self.boundary_margin_m(north_m, east_m)
        if not self.zones_ne_m or not np.size(margin_m):
            return margin_m
        for drift_m in {0j, self.drift_m}:
            points_m = np.add(north_m, np.multiply(east_m, 1j)) + drift_m
            for zone in self.zones_within(margin_m + self.zone_room_m, points_m):
                margin_m = np.minimum(
                    margin_m, -depth_m(zone, points_m.real, points_m.imag) - self.zone_room_m
                )
        return margin_m

    def boundary_margin_m(self, north_m: Any, east_m: Any) -> Any:
        """The distance to the boundary, whatever the zones: positive inside, negative outside."""
        margin_m = depth_m(self.corners_ne_m, north_m, east_m)
        if self.narrower_ne_m is None:
            return margin_m
        return np.minimum(margin_m, depth_m(self.narrower_ne_m, north_m, east_m))

    def zone_distance_m(self, north_m: float, east_m: float) -> float:
        """From one point to the nearest zone: negative inside one, and infinite if there is none."""
        return min((-float(depth_m(zone, north_m, east_m)) for zone in self.zones_ne_m), default=np.inf)

    def contains(self, north_m: Any, east_m: Any) -> Any:
        return self.margin_m(north_m, east_m) > 0

    def zones_within(self, reach_m: Any, points_m: Any) -> Iterator[Array]:
        """The zones that may come within reach of any of the points, which are north + i east."""
        for zone, (middle_m, radius_m) in zip(self.zones_ne_m, self._zone_circles, strict=True):
            if np.any(np.abs(points_m - middle_m) - radius_m <= reach_m):
                yield zone

    @cached_property
    def _zone_circles(self) -> list[tuple[complex, float]]:
        middles_m = [complex(*(zone.min(axis=0) + zone.max(axis=0)) / 2) for zone in self.zones_ne_m]
        return [
            (middle_m, float(np.abs(as_complex(zone) - middle_m).max()))
            for zone, middle_m in zip(self.zones_ne_m, middles_m, strict=True)
        ]
