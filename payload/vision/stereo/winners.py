"""From a folded row's least sums to its disparities.

`found` is indexed by part and column, with one more column at each end. `rivals` holds the least sum that
each right pixel has with any left one, from the column furthest to the left that the search reaches.
"""

import numpy as np

from payload.jit import inner_kernel
from payload.records.arrays import Array
from payload.vision.stereo.lanes import (
    LANES,
    add,
    choose,
    from_next,
    from_previous,
    load,
    minimum,
    splat,
    store,
)

NO_SUM = 255
STEPS_A_PIXEL = 4
UNMATCHED = -STEPS_A_PIXEL
BATCH = 256  # disparities searched at a time, so that their number fits a byte
# For each pixel: the least sum and those beside it, its disparity in two parts, and the least sum nearby.
PARTS = 6
LEAST, BELOW, ABOVE, IN_BATCH, BATCHES, LEAST_NEARBY = range(PARTS)


@inner_kernel
def join_ends(found: Array, rivals: Array, padding: Array) -> None:
    """Carry both across the fold. A rival becomes one more than its sum, and 0 outside the image."""
    columns = found.shape[1] - 2
    store(found, (LEAST, 0), from_previous(load(found, (LEAST, columns)), splat(NO_SUM)))
    store(found, (LEAST, columns + 1), from_next(load(found, (LEAST, 1)), splat(NO_SUM)))
    for column in range(1, columns + 1):
        beside = minimum(load(found, (LEAST, column - 1)), load(found, (LEAST, column + 1)))
        store(found, (LEAST_NEARBY, column), minimum(load(found, (LEAST, column)), beside))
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
def unfold(found: Array, rivals: Array, lowest_px: int, places: Array, scratch: Array, out: Array) -> None:
    """The tip of the V through each winner's three sums, unless its right pixel has a better match elsewhere.

    On a slant, two neighbours share one right pixel, so it is enough that either of them is its best.
    """
    f, i32 = np.float32, np.int32
    flat, rival_at = found.reshape(PARTS, -1), rivals.reshape(-1)
    least, below, above = flat[LEAST, LANES:], flat[BELOW, LANES:], flat[ABOVE, LANES:]
    in_batch, batches, nearby = flat[IN_BATCH, LANES:], flat[BATCHES, LANES:], flat[LEAST_NEARBY, LANES:]
    steps, matches, first = scratch[0], scratch[1], i32(len(rival_at) - scratch.shape[1])
    for at in range(len(steps)):
        worse = max(f(below[at]), f(above[at]))
        fraction = f(0.5) * (f(below[at]) - f(above[at])) / max(worse - f(least[at]), f(1))
        whole = i32(i32(lowest_px) + i32(in_batch[at]) + i32(BATCH) * i32(batches[at]))
        steps[at] = i32(f(STEPS_A_PIXEL) * (f(whole) + (fraction if worse < f(NO_SUM) else f(0))) + f(0.5))
        matches[at] = i32(first + i32(at) - i32(LANES) * whole)
    for x in range(len(out)):
        at = places[x]
        out[x] = steps[at] if nearby[at] < rival_at[np.uint32(matches[at])] else UNMATCHED
