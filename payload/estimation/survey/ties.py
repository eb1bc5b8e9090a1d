"""Finds the ground features that frames share. Each frame is compared with a few neighbours only."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from payload.estimation.survey.lenses import Lenses, corner_radius
from payload.estimation.survey.shots import Shots
from payload.records.arrays import Array
from payload.vision.ground_features import Features, match_features

MIN_DEPRESSION = math.sin(math.radians(12.0))  # ground nearer the horizon is too far off to match
MIN_AXIS_COSINE = math.cos(math.radians(65.0))  # of a fisheye's features, only the middle ones are used
# Distances between frames are in footprints: the geometric mean of a frame's two sides on the ground.
KEY_SPACING, REACH = 0.15, 1.0
NEAREST_CONSIDERED, MAX_OTHER_PASSES = 32, 4
MIN_MATCHES = 12
PLANE_TOLERANCE = 0.02  # of the diagonal: loose enough for hills, yet 1 wrong match in 400 passes
MAX_TURN_RAD, MAX_ZOOM = math.radians(50.0), 1.7  # between what the matches and the logged poses show
SUSPECT_SLIP = 0.25  # of the height: matches further than this from the logged poses may have a rival
FIXED_PX = 1.5
MAX_VIEWS = 12  # the cost of a feature goes with the square of its views
FRAME_CELLS, PAIR_CELLS = 7, 5  # a side of the grids that spread the kept features over a frame


@dataclass(frozen=True, slots=True, eq=False)
class Ties:
    """A row for each view of a feature, sorted by feature."""

    features: Array
    sequences: Array
    pixels: Array

    def __len__(self) -> int:
        return len(self.features)

    def only(self, kept: Array) -> "Ties":
        """Features that are left with one view go too, and the rest are numbered from 0."""
        kept = kept & (np.bincount(self.features, kept)[self.features] >= 2)
        numbers = np.unique(self.features[kept], return_inverse=True)[1]
        return Ties(numbers, self.sequences[kept], self.pixels[kept])


NO_TIES = Ties(np.empty(0, int), np.empty(0, int), np.empty((0, 2)))


class Matcher:
    def __init__(self, shots: Shots, heights_m: Array, features: Callable[[int], Features]) -> None:
        """`heights_m` are roughly above the ground. `features` takes a frame's sequence number."""
        self._shots, self._heights_m, self._features = shots, heights_m, features
        self._lenses = Lenses(shots.lenses)

    def neighbours(self) -> list[tuple[int, int]]:
        """Pairs of rows: each frame with the next, one further on, and the nearest of a few other passes."""
        axes = self._shots.ned_from_camera[:, :, 2]
        ranges_m = self._heights_m / np.maximum(axes[:, 2], 0.5)
        centres_m = self._shots.logged_ned_m[:, :2] + axes[:, :2] * ranges_m[:, None]
        sizes_m = ranges_m * np.minimum(
            np.sqrt(self._lenses.sizes_px.prod(axis=1)) / self._lenses.focals_px, 2.0
        )
        keys = [0]
        for row in range(1, len(axes)):
            if math.dist(centres_m[row], centres_m[keys[-1]]) >= KEY_SPACING * sizes_m[row]:
                keys.append(row)
        pairs = {(row - 1, row) for row in range(1, len(axes))}
        tree = KDTree(centres_m[keys])
        for key, row in enumerate(keys):
            _, found = tree.query(
                centres_m[row], NEAREST_CONSIDERED, distance_upper_bound=REACH * sizes_m[row]
            )
            near = [int(other) for other in found if other < len(keys)]
            chosen = [other for other in (key + 1, key + 2) if other in near]
            chosen += _nearest_of_each_pass(near)[1 : 1 + MAX_OTHER_PASSES]
            pairs |= {(min(row, keys[other]), max(row, keys[other])) for other in chosen if other != key}
        return sorted(pairs)

    def match(self, first: int, second: int) -> tuple[Array, Array]:
        """The pixels in each of two rows' frames of the features that they share. Empty if too few agree."""
        one, other = (self._features(int(self._shots.sequences[row])) for row in (first, second))
        in_one, in_other = match_features(one, other)
        pixels = one.pixels[in_one], other.pixels[in_other]
        (here, from_m), (there, to_m) = self._on_ground(first, pixels[0]), self._on_ground(second, pixels[1])
        usable = np.isfinite(from_m + to_m) & ~self._fixed_in_frame(*pixels, to_m - from_m, first)
        tolerance = PLANE_TOLERANCE * 2 * corner_radius(self._lenses[second])

        def agreeing(among: Array) -> Array:
            kept = np.flatnonzero(among)
            if len(kept) >= MIN_MATCHES:
                _, agree = cv2.findHomography(
                    here[kept], there[kept], cv2.USAC_FAST, tolerance, maxIters=1000
                )
                kept = kept[:0] if agree is None else kept[agree.ravel() > 0]
            return kept if len(kept) >= MIN_MATCHES and _is_plausible(from_m[kept], to_m[kept]) else kept[:0]

        kept, slips_m = agreeing(usable), np.abs(to_m - from_m)
        # Ground that repeats, such as an orchard or a solar farm, also matches a whole period away.
        if len(kept) and (slip_m := np.median(slips_m[kept])) > SUSPECT_SLIP * self._heights_m[first]:
            nearer = agreeing(usable & (slips_m < slip_m / 2))
            kept = nearer if len(nearer) else kept
        return pixels[0][kept], pixels[1][kept]

    def _on_ground(self, row: int, pixels: Array) -> tuple[Array, Array]:
        """Undistorted image coordinates, and north + i east by the logged pose; NaN where unusable."""
        rays = self._lenses[row].unproject(pixels)
        north, east, down = self._shots.ned_from_camera[row] @ rays.T
        down = np.where((down > MIN_DEPRESSION) & (rays[:, 2] > MIN_AXIS_COSINE), down, np.nan)
        reach_m = self._heights_m[row] / down
        return rays[:, :2] / rays[:, 2:], complex(*self._shots.logged_ned_m[row, :2]) + (
            north + 1j * east
        ) * reach_m

    def _fixed_in_frame(self, here: Array, there: Array, slipped_m: Array, row: int) -> Array:
        """A leg, a speck or printed text keeps its pixel while the poses say that the ground has moved."""
        has_moved = np.abs(slipped_m) > 0.03 * self._heights_m[row]
        return has_moved & (
            np.linalg.norm(there - here, axis=1) < FIXED_PX * self._lenses.working_scales[row]
        )

    def ties(self, show_progress: Callable[[float], None] = lambda _: None) -> Ties:
        pairs, matched = self.neighbours(), []
        for done, (first, second) in enumerate(pairs):
            here, there = self.match(first, second)
            if len(here):
                matched.append(_Matched(first, second, here, there))
            show_progress((done + 1) / len(pairs))
        return _linked(matched, self._shots.sequences, self._lenses.sizes_px) if matched else NO_TIES


def _nearest_of_each_pass(nearest_first: Sequence[int]) -> list[int]:
    """A pass is a run of consecutive frames. A circling aircraft's run is cut, so that its loop is closed."""
    chosen: list[int] = []
    near = set(nearest_first)
    for key in nearest_first:
        if not any(abs(key - c) <= 8 and near.issuperset(range(min(key, c), max(key, c))) for c in chosen):
            chosen.append(key)
    return chosen


def _is_plausible(from_m: Array, to_m: Array) -> bool:
    """Whether the two frames put the features on the ground at much the same heading and scale."""
    from_m, to_m = from_m - from_m.mean(), to_m - to_m.mean()
    change = complex(np.vdot(from_m, to_m)) / max(np.vdot(from_m, from_m).real, 1e-12)
    return abs(cmath.phase(change)) < MAX_TURN_RAD and 1 / MAX_ZOOM < abs(change) < MAX_ZOOM


@dataclass(frozen=True, slots=True, eq=False)
class _Matched:
    first: int
    second: int
    here: Array
    there: Array


def _linked(matched: Sequence[_Matched], sequences: Array, sizes_px: Array) -> Ties:
    """Chains matches into features, and keeps the most seen one in each part of each frame and overlap."""
    counts = [len(each.here) for each in matched]
    rows = np.repeat([each.first for each in matched] + [each.second for each in matched], counts * 2)
    pixels = np.vstack([each.here for each in matched] + [each.there for each in matched])
    sixteenths = np.round(16 * (pixels + 1)).astype(np.int64)
    _, first, view = np.unique(
        (rows << 40) + (sixteenths[:, 0] << 20) + sixteenths[:, 1], return_index=True, return_inverse=True
    )
    rows, pixels, (starts, ends) = rows[first], pixels[first], view.reshape(2, -1).astype(np.intc)
    links = coo_array((np.ones(len(starts)), (starts, ends)), shape=(len(rows), len(rows)))
    feature = connected_components(links, directed=False)[1].astype(np.int64)

    views = np.bincount(feature)
    frames = np.bincount(np.unique(feature * len(sequences) + rows) // len(sequences))
    worth = np.where(views == frames, views, 0)  # a chain that meets one frame twice holds a wrong match

    def best_in(groups: Array, of: Array, cells: int) -> Array:
        cell = np.clip((pixels[of] / sizes_px[rows[of]] * cells).astype(int), 0, cells - 1)
        groups = (groups * cells + cell[:, 0]) * cells + cell[:, 1]
        order = np.lexsort((-worth[feature[of]], groups))
        return feature[of][order[np.unique(groups[order], return_index=True)[1]]]

    wanted = np.zeros(len(views), bool)
    wanted[best_in(rows, np.arange(len(rows)), FRAME_CELLS)] = True
    wanted[best_in(np.repeat(np.arange(len(matched)), counts), starts, PAIR_CELLS)] = True
    for pair_starts in np.split(starts, np.cumsum(counts)[:-1]):  # a narrow overlap lies in few cells
        shared = feature[pair_starts]
        if wanted[shared].sum() < MIN_MATCHES:
            wanted[shared[:: len(shared) // MIN_MATCHES]] = True
    kept = np.flatnonzero((wanted & (worth > 0))[feature])
    kept = kept[np.argsort(feature[kept], kind="stable")]
    # A feature with too many views is dealt out in turn, so that each part still spans all the passes.
    feature = feature[kept]
    parts = -(-views[feature] // MAX_VIEWS)
    feature = feature * len(sequences) + (np.arange(len(kept)) - np.searchsorted(feature, feature)) % parts
    order = np.argsort(feature, kind="stable")
    numbers = np.unique(feature[order], return_inverse=True)[1]
    return Ties(numbers, sequences[rows[kept[order]]], pixels[kept[order]].astype(np.float32).astype(float))
