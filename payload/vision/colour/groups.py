"""Groups runs into patches: connected components that bridge small gaps."""

import numpy as np

from payload.jit import inner_kernel, kernel
from payload.records.arrays import Array
from payload.vision.colour.runs import LABEL, ROW, START, STOP

MIN_FRAGMENT_PX = 3
MIN_BRIDGED_FRAGMENTS = 256
PX_PER_BRIDGED_FRAGMENT = 1000  # denser fragments are speckle, which bridging would make one sheet


def group_runs(runs: Array, frame_px: int, gap_px: int, min_pixels: int, most: int) -> tuple[Array, Array]:
    """The runs of the `most` largest patches, patch by patch, and the indices that bound each patch."""
    roots = _join(runs, 0)
    # Specks go before gaps are bridged, or chains of them would attach to a marker.
    solid, fragments = _without_specks(runs, roots, min(MIN_FRAGMENT_PX, min_pixels))
    if fragments <= max(MIN_BRIDGED_FRAGMENTS, frame_px // PX_PER_BRIDGED_FRAGMENT):
        runs, roots = solid, _join(solid, gap_px)
    return _gather(runs, roots, min_pixels, most)


@kernel
def _join(runs: Array, gap_px: int) -> Array:
    """For each run, the first run of its patch. Gaps of up to `gap_px` are bridged, as dilation would."""
    parent = np.empty(len(runs), np.int32)
    behind = np.zeros(gap_px + 2, np.int32)  # for each row in reach, the first run not wholly to the left
    for run in range(len(runs)):
        parent[run] = run
        for rows_up in range(gap_px + 2):
            y, other = runs[run, ROW] - rows_up, behind[rows_up]
            while other < run and (
                runs[other, ROW] < y
                or (runs[other, ROW] == y and runs[other, STOP] + gap_px < runs[run, START])
            ):
                other += 1
            behind[rows_up] = other
            while other < run and runs[other, ROW] == y and runs[other, START] <= runs[run, STOP] + gap_px:
                if runs[other, LABEL] == runs[run, LABEL]:
                    ours, theirs = _root(parent, run), _root(parent, other)
                    parent[max(ours, theirs)] = min(ours, theirs)
                other += 1
    for run in range(len(runs)):
        parent[run] = parent[parent[run]]  # a parent comes earlier, so it is already settled
    return parent


@kernel(inline="always")
def _root(parent: Array, run: int) -> int:
    while parent[run] != run:
        parent[run] = parent[parent[run]]
        run = parent[run]
    return run


@inner_kernel
def _areas(runs: Array, roots: Array) -> Array:
    areas = np.zeros(len(runs), np.int32)
    for run in range(len(runs)):
        areas[roots[run]] += runs[run, STOP] - runs[run, START]
    return areas


@kernel
def _without_specks(runs: Array, roots: Array, min_pixels: int) -> tuple[Array, int]:
    areas, kept = _areas(runs, roots), np.zeros((len(runs), 4), np.int32)
    count = fragments = 0
    for run in range(len(runs)):
        if areas[roots[run]] >= min_pixels:
            for column in range(4):
                kept[count, column] = runs[run, column]
            count += 1
            fragments += roots[run] == run
    return kept[:count], fragments


@kernel
def _gather(runs: Array, roots: Array, min_pixels: int, most: int) -> tuple[Array, Array]:
    """A counting sort by patch, of the largest patches only."""
    areas = _areas(runs, roots)
    least, spare = _cut_off(areas, min_pixels, most)
    places = np.zeros(len(runs), np.int32)  # at a root: first its count of runs, then where the next one goes
    for root in roots:
        places[root] += 1
    starts = np.zeros(most + 1, np.int32)
    patches = 0
    for root in range(len(runs)):
        if areas[root] > least or (areas[root] == least and spare > 0):
            spare -= areas[root] == least
            starts[patches + 1] = starts[patches] + places[root]
            places[root] = starts[patches]
            patches += 1
        else:
            places[root] = -1
    gathered = np.zeros((starts[patches], 4), np.int32)
    for run in range(len(runs)):
        if places[roots[run]] >= 0:
            for column in range(4):
                gathered[places[roots[run]], column] = runs[run, column]
            places[roots[run]] += 1
    return gathered, starts[: patches + 1]


@inner_kernel
def _cut_off(areas: Array, min_pixels: int, most: int) -> tuple[int, int]:
    """The least area among the `most` largest, and how many of just that area there is room for."""
    low, high, spare = min_pixels, 1 << 31, most
    while low < high:
        middle, larger = min((low + high) // 2, 2 * low), 0
        for run in range(len(areas)):  # by index, so that it is vectorised
            larger += areas[run] > middle
        if larger >= most:
            low = middle + 1
        else:
            high, spare = middle, most - larger
    return low, spare
