"""Kim's position likelihood: where sightings that are not yet a target say one may be."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from payload.estimation.search.look import Look
from payload.geometry.area import Grid
from payload.records.arrays import Array
from payload.records.camera import tap_number
from payload.records.targets import Outcome, Sighting, Target

MAX_CLUES = 32
LEAST_FALSE_A_FRAME = 0.01
CLUTTER_FRAMES = 100
NEW_LOOK_S = 1.0  # misses closer together than this count once
FADED = 0.05  # of the chance in one frame's ground: less is not worth keeping
SAME_POSITION_CHI2 = 13.8
CONFIRMED_WEIGHT = 100.0  # against 1 for the whole area before the search


@dataclass(frozen=True, slots=True, eq=False)
class Clue:
    """A Gaussian term of the posterior, in the area's frame."""

    place_ne_m: Array
    covariance_m2: Array
    weight: float  # on the scale of the prior, which sums to 1
    least_weight: float = 0.0
    judged_s: float = 0.0

    @classmethod
    def of_target(cls, target: Target, grid: Grid) -> "Clue":
        position = np.array(grid.area.frame.to_ne(target.lat_deg, target.lon_deg), float)
        return cls(position, np.array(target.covariance_ne_m2), CONFIRMED_WEIGHT)

    def explains(self, other: "Clue") -> bool:
        gap = other.place_ne_m - self.place_ne_m
        spread = self.covariance_m2 + other.covariance_m2 + 1e-6 * np.eye(2)
        return bool(gap @ np.linalg.solve(spread, gap) < SAME_POSITION_CHI2)

    def add_to(self, weights: Array, grid: Grid) -> None:
        covariance = self.covariance_m2 + np.eye(2) * grid.cell_m**2 / 12
        reach_m = 4 * np.sqrt(np.diag(covariance))
        north, east = grid.norths_m - self.place_ne_m[0], grid.easts_m - self.place_ne_m[1]
        rows, columns = np.abs(north) < reach_m[0], np.abs(east) < reach_m[1]
        north, east = north[rows, None], east[columns]
        (nn, ne), (_, ee) = np.linalg.inv(covariance)
        bell = np.exp(-0.5 * (nn * north**2 + 2 * ne * north * east + ee * east**2))
        if bell.any():
            weights[np.ix_(rows, columns)] += self.weight * bell / bell.sum()


class Clues:
    """A sighting multiplies the prior by 1 + p N(x) A / f: it is real, or one of f false ones in a frame of
    ground A. The second term is kept here, once a track, since a track's sightings share their errors.
    """

    def __init__(self, grid: Grid, prior: Array) -> None:
        self._grid, self.prior = grid, prior
        self._by_track: dict[int, Clue] = {}
        self._started_a_frame = 0.0

    @property
    def open(self) -> list[Clue]:
        return list(self._by_track.values())

    def hear(self, sightings: Sequence[Sighting], look: Look, confirmed_ids: Collection[int]) -> None:
        # A clue draws the search towards it, and a tap must never change where the aircraft flies.
        sightings = [sighting for sighting in sightings if not tap_number(sighting.blob.colour)]
        started = sum(sighting.outcome is Outcome.STARTED for sighting in sightings)
        false_a_frame = max(self._started_a_frame, LEAST_FALSE_A_FRAME)
        self._started_a_frame += (started - self._started_a_frame) / CLUTTER_FRAMES
        fresh = [s for s in sightings if s.target_id is not None and s.target_id not in confirmed_ids]
        for sighting in fresh[:MAX_CLUES]:
            self._add(sighting, look, false_a_frame)
        for track, clue in list(self._by_track.items()):
            if look.exposed_s - clue.judged_s >= NEW_LOOK_S:
                self._miss(track, clue, look)
        while len(self._by_track) > MAX_CLUES:
            del self._by_track[min(self._by_track, key=lambda track: self._by_track[track].weight)]

    def settle(self, target: Target) -> None:
        """Drop the clues that a confirmed target accounts for."""
        if self._by_track:
            found = Clue.of_target(target, self._grid)
            self._by_track = {
                track: clue
                for track, clue in self._by_track.items()
                if track not in target.aliases and not found.explains(clue)
            }

    def _add(self, sighting: Sighting, look: Look, false_a_frame: float) -> None:
        assert sighting.target_id is not None
        known = self._by_track.get(sighting.target_id)
        if known and look.exposed_s - known.judged_s < NEW_LOOK_S / 2:
            return
        position = np.array(self._grid.area.frame.to_ne(sighting.lat_deg, sighting.lon_deg), float)
        cell = self._grid.cell(position)
        if cell is not None and (in_frame := float(self.prior[cell]) * float(look.chances.sum())) > 0:
            covariance = np.array(sighting.covariance_ne_m2)
            self._by_track[sighting.target_id] = Clue(
                position, covariance, in_frame / false_a_frame, FADED * in_frame, look.exposed_s
            )

    def _miss(self, track: int, clue: Clue, look: Look) -> None:
        """A target that was seen once is not under cover, so each later miss counts against it."""
        cell = self._grid.cell(clue.place_ne_m)
        chance = look.chance_at(cell) if cell else 0.0
        if not math.isclose(chance, 0.0):
            self._by_track[track] = replace(clue, weight=clue.weight * (1 - chance), judged_s=look.exposed_s)
            if self._by_track[track].weight < clue.least_weight:
                del self._by_track[track]
