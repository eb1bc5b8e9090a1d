"""Parallel lanes over an aircraft's share of the area, cut into bins, and what is left to search in each."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from payload.estimation.search.map import LEVELS, MapSnapshot
from payload.geometry.area import Alignment, Grid
from payload.guidance.search.airspace import STEP_M, Airspace, Leg
from payload.records.arrays import Array
from payload.settings.search import SearchSettings

BINS_A_SPACING = 4
SEARCHED_ENOUGH = 0.85  # of the chance that one pass gives
SLIVER = 0.15  # a bin with less of its ground left is not worth a pass
# Ground that this many passes do not show is taken to be hidden.
MOST_PASSES = {"lawnmower": 1, "probable": 2}
MOST_PASSES_FOR_A_CLUE = 3


@dataclass(frozen=True, slots=True)
class Stretch:
    """Bins of one lane, in the order flown."""

    lane: int
    first: int
    last: int
    backwards: bool

    @property
    def bins(self) -> tuple[int, slice]:
        return self.lane, slice(min(self.first, self.last), max(self.first, self.last) + 1)


class Lanes:
    """Arrays are indexed by lane and bin, and before that by `backwards` where the direction matters."""

    def __init__(
        self,
        search: SearchSettings,
        snapshot: MapSnapshot,
        alignment: Alignment,
        airspace: Airspace,
        place: tuple[int, int],
    ) -> None:
        """`place` is this aircraft's rank among those that search, and how many they are."""
        self.airspace, self.place, self.path = airspace, place, search.path
        grid, sweep = snapshot.grid, airspace.sweep
        self._grid, self._turn = grid, cmath.rect(1.0, lane_heading_rad(grid, search))
        rows, columns = np.nonzero(grid.inside)
        cells = (grid.norths_m[rows] + 1j * grid.easts_m[columns]) / self._turn
        weights = snapshot.prior[rows, columns] if search.path == "probable" else np.ones(len(rows))
        ours = share_of(cells.imag, weights, *place)
        cells, self._cells = cells[ours], (rows[ours], columns[ours])

        half_cell = grid.cell_m / 2 * (1 + 1j)
        self._corner = complex(cells.real.min(), cells.imag.min()) - half_cell
        size = complex(cells.real.max(), cells.imag.max()) + half_cell - self._corner
        bins = math.ceil(size.real / max(sweep.spacing_m / BINS_A_SPACING, grid.cell_m))
        self.shape = math.ceil(size.imag / sweep.spacing_m), bins
        self.spacing_m, self.bin_m = size.imag / self.shape[0], size.real / bins
        self._bins = np.ravel_multi_index(self._bin_of(cells), self.shape)
        self._sizes = self._sum(None)

        lanes, along = np.indices(self.shape) + 0.5
        centres = (self._corner + self.bin_m * along + 1j * self.spacing_m * lanes) * self._turn
        ends = np.append(centres, centres[0, 0] + self._turn)
        local = alignment.to_local(np.column_stack([ends.real, ends.imag])) @ np.array([1, 1j])
        course_rad = cmath.phase(local[-1] - local[0])
        self.courses_rad = (course_rad, course_rad + math.pi)
        offsets_m = [complex(*sweep.offset_m) * cmath.rect(1.0, course) for course in self.courses_rad]
        self.places_m = np.array([local[:-1].reshape(self.shape) - offset_m for offset_m in offsets_m])
        self.flyable = np.array(list(map(airspace.allows, self.places_m, self.courses_rad)))
        if airspace.fence.zones_ne_m:
            self._close_at_zones()
        self.passes = np.zeros(self.shape, int)

    @property
    def reachable_share(self) -> float:
        return float(self._sizes[self.flyable.any(axis=0)].sum() / self._sizes.sum())

    def _close_at_zones(self) -> None:
        """A narrow zone, or the tip of one, can lie between the middles of two bins."""
        pairs = self.flyable[..., :-1] & self.flyable[..., 1:]
        starts_m, ends_m = self.places_m[..., :-1][pairs], self.places_m[..., 1:][pairs]
        between_m = np.linspace(starts_m, ends_m, math.ceil(self.bin_m / STEP_M) + 1)[1:-1]
        self.flyable[..., :-1][pairs] = (self.airspace.spare_m(between_m) >= 0).all(axis=0)

    def leg(self, stretch: Stretch) -> Leg:
        side = int(stretch.backwards)
        start_m = complex(self.places_m[side, stretch.lane, stretch.first])
        return Leg(start_m, abs(stretch.last - stretch.first) * self.bin_m, self.courses_rad[side])

    def gains(self, snapshot: MapSnapshot) -> Array:
        """How much a pass over each bin would add to the probability of detection. 0 if it is not wanted."""
        chance = self.airspace.sweep.chance
        found = snapshot.searched[self._cells] / LEVELS
        left = found < SEARCHED_ENOUGH * chance
        gains = self._sum(left * (chance - found) * snapshot.prior[self._cells])
        gains *= (self._sum(left) > SLIVER * self._sizes) & (self.passes < MOST_PASSES[self.path])
        for clue in snapshot.clues if self.path == "probable" else ():
            lane, along = self._bin_of(complex(*clue.place_ne_m) / self._turn)
            if 0 <= lane < self.shape[0] and 0 <= along < self.shape[1]:
                gains[lane, along] += (
                    chance * clue.weight * (self.passes[lane, along] < MOST_PASSES_FOR_A_CLUE)
                )
        return gains * self.flyable.any(axis=0)

    def _bin_of(self, turned_m: Array | complex) -> tuple[Array, Array]:
        offset = np.asarray(turned_m) - self._corner
        return (offset.imag // self.spacing_m).astype(int), (offset.real // self.bin_m).astype(int)

    def _sum(self, by_cell: Array | None) -> Array:
        return np.bincount(self._bins, by_cell, math.prod(self.shape)).reshape(self.shape)


def lane_heading_rad(grid: Grid, search: SearchSettings) -> float:
    """By default the whole degree across which the area is narrowest, so that there are fewest turns."""
    if search.lane_heading_deg is not None:
        return math.radians(search.lane_heading_deg)
    corners = grid.area.ring_ne_m(grid.area.corners_deg) @ np.array([1, 1j])
    widths_m = [np.ptp((corners * cmath.rect(1.0, -math.radians(degrees))).imag) for degrees in range(180)]
    return math.radians(int(np.round(widths_m).argmin()))


def share_of(across_m: Array, weights: Array, rank: int, count: int) -> Array:
    """Which cells fall in the rank-th of `count` strips of equal weight. No cell is left out."""
    if count == 1:
        return np.ones(len(across_m), bool)
    order = np.argsort(across_m, kind="stable")
    total = np.cumsum(weights[order], dtype=float)
    first, last = np.searchsorted(total, total[-1] * np.array([rank, rank + 1]) / count)
    ours = np.zeros(len(order), bool)
    ours[order[first : last + 1]] = True
    return ours
