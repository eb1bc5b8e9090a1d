"""Removes small patches of disparities that join nothing around them.

The result is that of `cv2.filterSpeckles`, which floods pixel by pixel. Ground is mostly smooth, so joining
whole runs of a row takes a fraction of the time.
"""

import numpy as np

from payload.jit import INNER, inner_kernel, kernel
from payload.records.arrays import Array
from payload.vision.stereo.winners import STEPS_A_PIXEL, UNMATCHED


@kernel
def remove_specks(steps: Array, most_px: int) -> None:
    """A patch's neighbours differ by at most a pixel. Patches of up to `most_px` become UNMATCHED."""
    height, width = steps.shape
    # For each run, where it starts in the flattened image. Unmatched pixels form runs too.
    starts, parent = np.empty(steps.size + 1, np.uint32), np.empty(steps.size, np.uint32)
    runs, flags = np.empty((2, width), np.uint32), np.empty(width, np.uint8)
    count = 0
    for y in range(height):
        first, here, above = count, runs[y % 2], runs[1 - y % 2]
        count = _number_runs(steps[y], y * width, first, flags, here, starts)
        for run in range(first, count):
            parent[run] = run
        if y:
            _join_rows(steps[y], steps[y - 1], here, above, flags, parent)
    starts[count] = steps.size
    areas, flat = np.zeros(count, np.uint32), steps.reshape(-1)
    for run in range(count):
        parent[run] = parent[parent[run]]  # a parent comes earlier, so it is already settled
        areas[parent[run]] += starts[run + 1] - starts[run]
    for run in range(count):
        if areas[parent[run]] <= most_px:
            for at in range(starts[run], starts[run + 1]):
                flat[at] = UNMATCHED


@kernel(inline="always", **INNER)
def _are_joined(one: int, other: int) -> bool:
    return (one != UNMATCHED) & (other != UNMATCHED) & (abs(one - other) <= STEPS_A_PIXEL)


@inner_kernel
def _number_runs(row: Array, offset: int, count: int, is_start: Array, runs: Array, starts: Array) -> int:
    """Give each pixel its run's number, from `count` on. Returns the next number."""
    is_start[0] = 1
    for x in range(len(row) - 1):
        is_start[x + 1] = (row[x] != row[x + 1]) & (not _are_joined(row[x], row[x + 1]))
    number = np.uintp(count)
    for x in range(len(row)):
        starts[number] = offset + x
        number += is_start[x]
        runs[x] = number - np.uintp(1)
    return int(np.intp(number))


@inner_kernel
def _join_rows(row: Array, over: Array, here: Array, above: Array, is_new: Array, parent: Array) -> None:
    """Join the runs that touch. Most pixels only repeat the join of the pixel on their left."""
    is_new[0] = _are_joined(row[0], over[0])
    for x in range(len(row) - 1):
        repeats = _are_joined(row[x], over[x]) & (here[x] == here[x + 1]) & (above[x] == above[x + 1])
        is_new[x + 1] = _are_joined(row[x + 1], over[x + 1]) & (not repeats)
    for x in range(len(row)):
        if is_new[x]:
            ours, theirs = _root(parent, here[x]), _root(parent, above[x])
            parent[max(ours, theirs)] = min(ours, theirs)


@kernel(inline="always", **INNER)
def _root(parent: Array, run: int) -> int:
    while parent[run] != run:
        parent[run] = parent[parent[run]]
        run = parent[run]
    return run
