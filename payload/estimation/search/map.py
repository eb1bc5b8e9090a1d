"""A Bayesian grid of where a still target may be."""

from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from payload.errors import InputError
from payload.estimation.aircraft.posed_frame import DetectorSight, PosedFrame
from payload.estimation.search.clues import Clue, Clues
from payload.estimation.search.detection import DetectionModel, passes_size_filter
from payload.estimation.search.look import Look, LookModel, coverage
from payload.geometry.area import TILE, Alignment, Area, Grid
from payload.geometry.ground import Ground
from payload.geometry.lens import Lens
from payload.jit import kernel
from payload.records.arrays import Array
from payload.records.targets import Target
from payload.settings import Settings
from payload.settings.search import SearchSettings

LEVELS = 255  # a chance is kept in a byte
ANGLES = 5  # from overhead, and from north, east, south and west
OVERHEAD_SLOPE = 0.27  # 15 degrees from the vertical
ANYWHERE = 0.1  # the chance that the last known position says nothing
MAX_LAST_KNOWN_SIGMAS = 6.0
PASS_GAP_S = 12.0  # the geolocator does not join sightings that are further apart
MAX_RECENT_LOOKS = 256

RecentLooks = deque[tuple[float, Look | None]]


@dataclass(frozen=True, slots=True)
class _Looks:
    """One detector's."""

    model: LookModel
    recent: RecentLooks = field(default_factory=lambda: deque(maxlen=MAX_RECENT_LOOKS))


@dataclass(frozen=True, slots=True, eq=False)
class MapSnapshot:
    """A copy that another thread may read."""

    grid: Grid
    prior: Array
    searched: Array  # bytes
    clues: Sequence[Clue]

    @property
    def detection(self) -> Array:
        """The chance that a target in each cell would have been found by now."""
        return self.searched / np.float32(LEVELS)

    def posterior(self, targets: Sequence[Target]) -> Array:
        weights = self.prior * (1 - self.detection)
        found = [Clue.of_target(t, self.grid) for t in targets if t.confirmed and t.accepted is not False]
        for clue in (*self.clues, *found):
            clue.add_to(weights, self.grid)
        weights[~self.grid.inside] = 0.0
        return weights / max(float(weights.sum(dtype=float)), 1e-30)


@kernel
def credit(
    by_angle: Array, chances: Array, row: int, column: int, camera_cells: Array, new_angle_worth: float
) -> Array:
    """Keep each cell's best chance from each side, and return what they come to together, in bytes.

    What hides a target in one frame hides it in the next, so a repeated look adds nothing. The best look
    counts in full, and those from other sides in part: miss = (1 - best) Π (1 - worth · other).
    """
    combined = np.zeros(chances.shape, np.uint8)
    for r in range(chances.shape[0]):
        for c in range(chances.shape[1]):
            if chances[r, c] <= 0:
                continue
            north, east = camera_cells[0] - (row + r + 0.5), camera_cells[1] - (column + c + 0.5)
            if north**2 + east**2 < (OVERHEAD_SLOPE * camera_cells[2]) ** 2:
                angle = 0
            elif abs(north) > abs(east):
                angle = 1 if north > 0 else 3
            else:
                angle = 2 if east > 0 else 4
            sides = by_angle[row + r, column + c]
            sides[angle] = max(sides[angle], int(chances[r, c] * LEVELS + 0.5))
            best, miss = 0.0, 1.0
            for side in sides:
                miss *= 1 - new_angle_worth * min(side / LEVELS, best)
                best = max(side / LEVELS, best)
            combined[r, c] = int((1 - miss * (1 - best)) * LEVELS + 0.5)
    return combined


def warm_up_kernels(lens: Lens) -> None:
    coverage(lens.project(np.ones((3, 3, 3))), 1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
    credit(np.zeros((1, 1, ANGLES), np.uint8), np.zeros((1, 1)), 0, 0, np.ones(3), 0.0)


class SearchMap:
    """`searched` only ever rises, and takes in other maps by the maximum, so nothing counts twice."""

    def __init__(self, settings: Settings, area: Area, lens: Lens) -> None:
        self._settings = settings
        self.grid = Grid(area, settings.search.cell_m)
        self.prior = prior_over(self.grid, settings.search)
        self.searched = np.zeros(self.grid.shape, np.uint8)
        self.clues = Clues(self.grid, self.prior)
        self.detection_probability = 0.0  # that a target distributed as the prior says has been found
        self.searched_share = 0.0  # the same for one equally likely to be anywhere in the area
        self._cells = int(self.grid.inside.sum())
        self._looks = {"": _Looks(LookModel(lens, self.grid, DetectionModel.from_settings(settings.search)))}
        self._by_angle = np.zeros((*self.grid.shape, ANGLES), np.uint8)
        self._changed: set[int] = set()

    def set_prior(self, prior: Array) -> None:
        """For a new last known position. What has been searched stays searched."""
        self.prior = self.clues.prior = prior
        self.detection_probability = float(np.vdot(prior, self.searched)) / LEVELS

    def searched_tiles(self) -> list[int]:
        by_tile = self.searched.reshape(self.grid.tile_rows, TILE, self.grid.tile_columns, TILE)
        return np.flatnonzero(by_tile.any(axis=(1, 3))).tolist()

    def snapshot(self) -> MapSnapshot:
        return MapSnapshot(self.grid, self.prior, self.searched.copy(), self.clues.open)

    def update(
        self, view: PosedFrame, ground: Ground, alignment: Alignment, confirmed_ids: Collection[int] = ()
    ) -> None:
        """Detectors share each side's best look, since what hides a target from one may hide it from all."""
        looks = self._looks_of(view.seen_by)
        look = looks.model.look(view, ground, alignment)
        earlier = self._long_enough_ago(looks.recent, view.exposed_s)
        looks.recent.append((view.exposed_s, look))
        if look is None:
            return
        self.clues.hear(view.sightings, look, confirmed_ids)
        if earlier is not None and (view.seen_by or passes_size_filter(self._settings)):
            camera_cells = (look.camera_m - (*self.grid.south_west_m, 0.0)) / self.grid.cell_m
            chances, worth = _in_both(look, earlier), self._settings.search.new_angle_worth
            self.merge(
                look.window, credit(self._by_angle, chances, look.row, look.column, camera_cells, worth)
            )

    def merge(self, window: tuple[slice, slice], levels: Array) -> None:
        held = self.searched[window]
        rises = (np.maximum(levels, held) - held) * self.grid.inside[window]
        rows, columns = np.nonzero(rises)
        if len(rows):
            held += rises
            self.detection_probability += float((self.prior[window] * rises).sum(dtype=float)) / LEVELS
            self.searched_share += int(rises.sum()) / (LEVELS * self._cells)
            tile_rows, tile_columns = (rows + window[0].start) // TILE, (columns + window[1].start) // TILE
            self._changed.update((tile_rows * self.grid.tile_columns + tile_columns).tolist())

    def take_changed_tiles(self) -> list[int]:
        changed, self._changed = sorted(self._changed), set()
        return changed

    def _looks_of(self, sight: DetectorSight | None) -> _Looks:
        if sight and sight.name not in self._looks:
            self._looks[sight.name] = _Looks(LookModel(sight.lens, self.grid, sight.curve))
        return self._looks[sight.name if sight else ""]

    def _long_enough_ago(self, recent: RecentLooks, t_s: float) -> Look | None:
        """The newest look from which a target would have had to be in view to be confirmed by this one."""
        locate = self._settings.locate
        if recent and not 0 <= t_s - recent[-1][0] <= PASS_GAP_S:
            recent.clear()
        frames = min(locate.confirm_sightings - 1, MAX_RECENT_LOOKS)

        def serves(index: int) -> bool:
            return len(recent) - index >= frames and t_s - recent[index][0] >= locate.confirm_s - 1e-6

        while len(recent) > 1 and serves(1):
            recent.popleft()
        return recent[0][1] if recent and (serves(0) or len(recent) == MAX_RECENT_LOOKS) else None


def _in_both(look: Look, earlier: Look) -> Array:
    """The lesser of two looks' chances, over the first one's cells."""
    overlap = [
        (max(ours.start, theirs.start), max(min(ours.stop, theirs.stop), ours.start, theirs.start))
        for ours, theirs in zip(look.window, earlier.window, strict=True)
    ]
    (top, bottom), (left, right) = overlap
    ours, theirs = (
        (slice(top - each.row, bottom - each.row), slice(left - each.column, right - each.column))
        for each in (look, earlier)
    )
    both = np.zeros(look.chances.shape)
    if bottom > top and right > left:
        both[ours] = np.minimum(look.chances[ours], earlier.chances[theirs])
    return both


def prior_over(grid: Grid, search: SearchSettings) -> Array:
    """Uniform, or mostly a Gaussian about the last known position. It sums to 1 over the area."""
    even = grid.inside / grid.inside.sum()
    if search.last_known_deg is None:
        return even.astype(np.float32)
    north_m, east_m = grid.area.frame.to_ne(*search.last_known_deg)
    sigma_m = max(search.last_known_sigma_m, grid.cell_m / 2)
    sigmas = np.hypot(grid.norths_m[:, None] - north_m, grid.easts_m - east_m) / sigma_m
    if (
        not grid.area.frame.reaches(*search.last_known_deg)
        or sigmas[grid.inside].min() > MAX_LAST_KNOWN_SIGMAS
    ):
        raise InputError(
            "the last known position is far outside the search area; give last_known_deg latitude first, "
            "or raise its uncertainty, last_known_sigma_m"
        )
    bell = np.exp(-0.5 * sigmas**2) * grid.inside
    return (ANYWHERE * even + (1 - ANYWHERE) * bell / bell.sum()).astype(np.float32)
