"""From a folded row's summed costs to its disparities.

`sums` is indexed by column and disparity, with one more of each all round. `rivals` holds the least sum that
each right pixel has with any left one, from the column furthest to the left that the search reaches.
"""

import numpy as np

from payload.jit import inner_kernel
from payload.records.arrays import Array
from payload.vision.stereo.lanes import (
    LANES,
    add,
    at_most,
    choose,
    equal,
    from_next,
    from_previous,
    load,
    minimum,
    splat,
    store,
    subtract,
)

NO_SUM = 255
UNMATCHED = -1.0
BATCH = 128  # disparities searched at a time, so that counts fit a byte
# What is found for each pixel: the least sum and those beside it, its disparity in two parts, and a mask.
FOUND_PARTS = 6
LEAST, BELOW, ABOVE, IN_BATCH, BATCHES, KEPT = range(FOUND_PARTS)


@inner_kernel
def join_ends(sums: Array, rivals: Array, padding: Array) -> None:
    """Carry both across the fold. A rival becomes one more than its sum, and 0 outside the image."""
    columns = len(sums) - 2
    for line in range(sums.shape[1]):
        store(sums, (0, line), from_previous(load(sums, (columns, line)), splat(NO_SUM)))
        store(sums, (columns + 1, line), from_next(load(sums, (1, line)), splat(NO_SUM)))
    first = len(rivals) - columns
    for column in range(first):
        same_pixels = from_next(load(rivals, (column,)), splat(NO_SUM))
        store(rivals, (column + columns,), minimum(load(rivals, (column + columns,)), same_pixels))
    for column in range(columns):
        rival = add(load(rivals, (first + column,)), splat(1))
        store(rivals, (first + column,), choose(load(padding, (column + 1,)), splat(0), rival))
    for column in range(first - 1, -1, -1):
        store(rivals, (column,), from_previous(load(rivals, (column + columns,)), splat(0)))


@inner_kernel
def find(sums: Array, rivals: Array, found: Array) -> None:
    """Keep each winner that has no equal further than a pixel away, seen from the left or from the right."""
    count = sums.shape[1] - 2
    for column in range(found.shape[1]):
        least = load(found, (LEAST, column))
        below = above = in_batch = batches = ties = to_left = to_right = rival = splat(0)
        last, here = splat(NO_SUM), load(sums, (column + 1, 1))
        for start in range(0, count, BATCH):
            index = new_ties = splat(0)
            for d in range(start, min(start + BATCH, count)):
                wins, coming = equal(here, least), load(sums, (column + 1, d + 2))
                below, above = choose(wins, last, below), choose(wins, coming, above)
                # The neighbours' sums with the same right pixel
                to_left = choose(wins, load(sums, (column, d)), to_left)
                to_right = choose(wins, load(sums, (column + 2, d + 2)), to_right)
                rival = choose(wins, load(rivals, (column + count - 1 - d,)), rival)
                in_batch, new_ties = choose(wins, index, in_batch), subtract(new_ties, wins)
                last, here, index = here, coming, add(index, splat(1))
            batches = choose(equal(new_ties, splat(0)), batches, splat(start // BATCH))
            ties = minimum(add(ties, new_ties), splat(3))
        unique = at_most(add(ties, equal(below, least)), splat(1))
        mutual = at_most(add(minimum(least, minimum(to_left, to_right)), splat(1)), rival)
        store(found, (BELOW, column), below)
        store(found, (ABOVE, column), above)
        store(found, (IN_BATCH, column), in_batch)
        store(found, (BATCHES, column), batches)
        store(found, (KEPT, column), minimum(unique, mutual))


@inner_kernel
def interpolate(found: Array, lowest_px: int, out: Array) -> None:
    """The tip of the V through each winner's three sums, still folded."""
    f = np.float32
    for column in range(found.shape[1]):
        for lane in range(LANES):
            least = f(found[LEAST, column, lane])
            below, above = f(found[BELOW, column, lane]), f(found[ABOVE, column, lane])
            worse = max(below, above)
            fraction = f(0.5) * (below - above) / max(worse - least, f(1))
            whole = f(found[IN_BATCH, column, lane]) + f(BATCH) * f(found[BATCHES, column, lane])
            shift = f(lowest_px) + whole + (fraction if worse < f(NO_SUM) else f(0))
            out[np.uintp(column * LANES + lane)] = shift if found[KEPT, column, lane] else f(UNMATCHED)
