"""Plane geometry of a ring: rows of north and east, not closed, concave or not, and either way round."""

from typing import Any

import numpy as np

from payload.records.arrays import Array


def depth_m(ring_ne_m: Array, north_m: Any, east_m: Any) -> Any:
    """The distance to the nearest edge: positive inside, negative outside. It takes floats or arrays."""
    corner_north, corner_east = ring_ne_m.T
    edge_north, edge_east = (np.roll(ring_ne_m, -1, axis=0) - ring_ne_m).T
    north = np.asarray(north_m, float)[..., None] - corner_north
    east = np.asarray(east_m, float)[..., None] - corner_east
    along = (north * edge_north + east * edge_east) / np.maximum(edge_north**2 + edge_east**2, 1e-12)
    along = np.clip(along, 0.0, 1.0)
    distance_m = np.hypot(north - along * edge_north, east - along * edge_east).min(axis=-1)
    # Count the edges that a line due east from the point crosses.
    straddles = (north < 0) != (np.roll(north, -1, axis=-1) < 0)
    crossed = straddles & ((north * edge_east - east * edge_north) * edge_north > 0)
    return np.where(crossed.sum(axis=-1) % 2 == 1, distance_m, -distance_m)[()]


def enclosed_m2(ring_ne_m: Array) -> float:
    north, east = (ring_ne_m - ring_ne_m[0]).T
    return float(abs(north @ np.roll(east, 1) - east @ np.roll(north, 1)) / 2)


def as_complex(ring_ne_m: Array) -> Array:
    return ring_ne_m[:, 0] + 1j * ring_ne_m[:, 1]


def crosses_itself(ring_ne_m: Array) -> bool:
    starts = as_complex(ring_ne_m)
    edges = np.roll(starts, -1) - starts
    return any(
        _cross(start, edge, starts[index + 2 :], edges[index + 2 :]).any()
        for index, (start, edge) in enumerate(zip(starts, edges, strict=True))
    )


def gap_m(ring_ne_m: Array, path_m: Array) -> float:
    """How near a path of straight lines comes to the ring's edges: 0 if it crosses one.

    The path's points are north + i east. It is exact, so no ring is thin enough to slip between them.
    """
    corners = as_complex(ring_ne_m)
    edges = np.roll(corners, -1) - corners
    starts, steps = path_m[:, None], np.diff(path_m, append=path_m[-1])[:, None]
    if _cross(starts, steps, corners, edges).any():
        return 0.0
    return float(min(_beside_m(starts - corners, edges).min(), _beside_m(corners - starts, steps).min()))


def _cross(start: Any, step: Any, others: Array, other_steps: Array) -> Array:
    """Whether each line has the other's ends on its two sides. Lines that only touch do not cross."""
    apart = others - start
    splits_them = (step.conjugate() * apart).imag * (step.conjugate() * (apart + other_steps)).imag
    split_by_them = (other_steps.conjugate() * apart).imag * (other_steps.conjugate() * (apart - step)).imag
    return (splits_them < -1e-9) & (split_by_them < -1e-9)


def _beside_m(offsets: Array, steps: Array) -> Array:
    """The distance of points from lines, given their offsets from the lines' starts."""
    shares = (offsets * steps.conjugate()).real / np.maximum(np.abs(steps) ** 2, 1e-12)
    return np.abs(offsets - np.clip(shares, 0.0, 1.0) * steps)
