"""Kim's locator for still targets: the cell that makes all of a target's sightings most likely."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array
from payload.records.targets import Sighting, Target

CELL_M = 0.2
STRIDES = (25, 5, 1)  # the grid is searched coarsely, then finely about the best cell
MAX_MOVES = 8
FALSE_PER_M2 = 0.05 / 10_000  # one sighting in twenty may be false, anywhere in a frame's hectare
MAX_SIGHTINGS = 64
MAX_TRACKS = 2048
_WINDOW = np.stack(np.meshgrid(np.arange(-5, 6), np.arange(-5, 6)), axis=-1).reshape(-1, 2)


@dataclass(slots=True)
class _Trail:
    """A track's sightings, thinned evenly: latitude, longitude and the four terms of the covariance."""

    rows: list[tuple[float, ...]] = field(default_factory=list)
    heard: int = 0
    stride: int = 1

    def add(self, row: tuple[float, ...]) -> None:
        if self.heard % self.stride == 0:
            self.rows.append(row)
        self.heard += 1
        if len(self.rows) > MAX_SIGHTINGS:
            self.rows, self.stride = self.rows[::2], 2 * self.stride


class LikelihoodGrid:
    """The geolocator still decides which sightings are of one target, and whether it moves."""

    def __init__(self) -> None:
        self._trails: dict[int, _Trail] = {}

    def hear(self, sightings: Iterable[Sighting]) -> None:
        for seen in sightings:
            if seen.target_id is None or seen.lat_deg is None or seen.lon_deg is None:
                continue
            assert seen.covariance_ne_m2 is not None
            trail = self._trails.setdefault(seen.target_id, _Trail())
            trail.add((seen.lat_deg, seen.lon_deg, *seen.covariance_ne_m2[0], *seen.covariance_ne_m2[1]))
        if len(self._trails) > MAX_TRACKS:  # tracks with few sightings are dropped first, oldest first
            for track in sorted(self._trails, key=lambda track: self._trails[track].heard)[: MAX_TRACKS // 4]:
                del self._trails[track]

    def locate(self, target: Target) -> Target:
        trails = [self._trails[track] for track in (target.id, *target.aliases) if track in self._trails]
        if target.moving or not trails:
            return target
        rows = np.array([row for trail in trails for row in trail.rows])
        frame = LocalFrame(rows[0, 0], rows[0, 1], target.alt_amsl_m)
        positions = np.column_stack(frame.to_ne(rows[:, 0], rows[:, 1]))
        position, covariance = most_likely(positions, rows[:, 2:].reshape(-1, 2, 2))
        lat_deg, lon_deg = map(float, frame.to_lat_lon(*position))
        (north, both), (_, east) = covariance.tolist()
        return replace(
            target, lat_deg=lat_deg, lon_deg=lon_deg, covariance_ne_m2=((north, both), (both, east))
        )


def most_likely(places_m: Array, covariances_m2: Array) -> tuple[Array, Array]:
    """The cell that maximises Π (N(x; place, covariance) + false) (Kim's 4 and 20), and its covariance.

    The product's own width would treat shared errors as independent. The covariance is instead that of an
    average sighting, which holds however the errors are correlated.
    """
    information = np.linalg.inv(covariances_m2 + np.eye(2) * CELL_M**2 / 12)
    peaks = np.sqrt(np.linalg.det(information)) / math.tau

    def densities(cells: Array) -> Array:
        north, east = (CELL_M * cells[:, axis, None] - places_m[:, axis] for axis in (0, 1))
        chi2 = information[:, 0, 0] * north**2 + information[:, 1, 1] * east**2
        return peaks * np.exp(-0.5 * chi2 - information[:, 0, 1] * north * east)

    def best_of(cells: Array) -> Array:
        return cells[np.log(densities(cells) + FALSE_PER_M2).sum(axis=1).argmax()]

    best = best_of(np.round(places_m[:: math.ceil(len(places_m) / MAX_SIGHTINGS)] / CELL_M))
    for stride in STRIDES:
        for _ in range(MAX_MOVES):
            before, best = best, best_of(best + stride * _WINDOW)
            if np.abs(best - before).max() < stride * _WINDOW.max():
                break
    real = 1e-9 + 1 - FALSE_PER_M2 / (densities(best[None])[0] + FALSE_PER_M2)
    return CELL_M * best, np.linalg.inv(np.average(information, axis=0, weights=real))
