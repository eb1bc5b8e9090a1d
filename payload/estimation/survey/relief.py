"""The ground as the adjustment sees it: the map, plus an offset, plus a coarse and a fine grid of rises.

The grids keep the ground's error correlated. Were each feature tied to the map on its own, their great
number would prove the ground level, and a cross slope would be taken for a roll of the camera.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.records.arrays import Array

SPACINGS = (4.0, 0.5)  # of the coarse and the fine grid, in flying heights
MIN_DEPRESSION = np.sin(np.radians(3.0))
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
_AROUND = np.array([[north, east] for north in range(-1, 3) for east in range(-1, 3)])


@dataclass(frozen=True, slots=True, eq=False)
class Relief:
    """`values_m` holds the offset, then the nodes. Only the nodes near the flight exist."""

    surface: GroundSurface
    spacings_m: Array
    keys: Array  # of the nodes, sorted
    values_m: Array

    @classmethod
    def around(cls, surface: GroundSurface, height_m: float, points_ne_m: Array) -> "Relief":
        spacings_m = height_m * np.array(SPACINGS)
        keys = []
        for level, spacing_m in enumerate(spacings_m):
            cells = np.unique(np.floor(points_ne_m / spacing_m).astype(np.int64), axis=0)
            keys.append(np.unique(_keys(level, cells[:, None] + _AROUND)))
        return cls(surface, spacings_m, np.concatenate(keys), np.zeros(1 + sum(map(len, keys))))

    @property
    def levels(self) -> Array:
        """Which grid each node belongs to."""
        return self.keys >> 60

    def moved(self, change_m: Array) -> "Relief":
        return replace(self, values_m=self.values_m + change_m)

    def weights(self, points_ne_m: Array) -> tuple[csr_array, Array]:
        """What each value adds to each point's height, and by grid the squared weights of absent nodes."""
        count = len(points_ne_m)
        columns, weights, absent = [np.zeros((count, 1), int)], [np.ones((count, 1))], []
        for level, spacing_m in enumerate(self.spacings_m):
            cells, within = np.divmod(np.nan_to_num(points_ne_m) / spacing_m, 1.0)
            shares = np.where(_CORNERS, within[:, None], 1 - within[:, None]).prod(axis=2)
            keys = _keys(level, cells.astype(np.int64)[:, None] + _CORNERS)
            nodes = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
            exists = self.keys[nodes] == keys
            columns.append(1 + nodes)
            weights.append(shares * exists)
            absent.append(np.square(shares * ~exists).sum(axis=1))
        data = np.hstack(weights)
        starts = data.shape[1] * np.arange(count + 1)
        matrix = csr_array(
            (data.ravel(), np.hstack(columns).ravel(), starts), shape=(count, len(self.values_m))
        )
        return matrix, np.column_stack(absent)

    def height_amsl_m(self, points_ne_m: Array) -> Array:
        return mapped_amsl_m(self.surface, points_ne_m) + self.weights(points_ne_m)[0] @ self.values_m

    def above_m(self, points_ned_m: Array) -> Array:
        return -points_ned_m[:, 2] - self.height_amsl_m(points_ned_m[:, :2])

    def slopes(self, points_ne_m: Array) -> Array:
        """The rise per metre north and east."""
        steps_m = self.spacings_m[-1] / 8 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
        heights_m = self.height_amsl_m((points_ne_m[:, None] + steps_m).reshape(-1, 2)).reshape(-1, 4)
        return (heights_m[:, :2] - heights_m[:, 2:]) / (2 * steps_m[0, 0])

    def meet(self, origins_ned_m: Array, rays_ned: Array) -> Array:
        """Where unit rays first meet the ground; NaN for those that are too near the horizon."""
        downs = np.where(rays_ned[:, 2] > MIN_DEPRESSION, rays_ned[:, 2], np.nan)
        ranges_m, going = np.zeros(len(downs)), np.flatnonzero(np.isfinite(downs))
        # Each step is the longest that cannot pass through ground that rises at 1 in 2.
        closing = downs + 0.5 * np.hypot(rays_ned[:, 0], rays_ned[:, 1])
        for _ in range(100):
            points = origins_ned_m[going] + rays_ned[going] * ranges_m[going, None]
            above_m = self.above_m(points)
            ranges_m[going] += above_m / closing[going]
            if not len(going := going[np.abs(above_m) > 0.005]):
                break
        return origins_ned_m + rays_ned * np.where(ranges_m > 0, ranges_m, np.nan)[:, None]


def mapped_amsl_m(surface: GroundSurface, points_ne_m: Array) -> Array:
    """The take-off ground stands in for a void."""
    north_m, east_m = np.ascontiguousarray(np.nan_to_num(points_ne_m).T)
    return np.nan_to_num(surface.mapped.height_amsl_m(north_m, east_m), nan=surface.take_off_alt_amsl_m)


def _keys(level: int, cells: Array) -> Array:
    cells = np.clip(cells + (1 << 29), 0, (1 << 30) - 1)
    return (level << 60) + (cells[..., 0] << 30) + cells[..., 1]
