"""Census semi-global matching (Hirschmüller), 32 pixels of a row at a time.

Along a path, L(p, d) = C(p, d) + min(L(q, d), L(q, d ± 1) + P1, min L(q) + P2) − min L(q), where q comes
before p. Three paths meet at a pixel like a Y: from above left, from above right and, counted twice, from
below. Each depends only on the row before, so pixels fill the vector's lanes, no lane waits for another,
and the number of disparities is free. Rows are taken in bands that stay in the processor's cache.

Rows are folded into columns, as `census` describes. A "slab" holds one row by column and disparity. A path's
slab has two more lines after the last disparity: BLOCKED, and the minimum over them all.
"""

from typing import Any

import cv2
import numpy as np

from payload.jit import inner_kernel, kernel
from payload.records.arrays import Array, Image
from payload.vision.stereo import census, winners
from payload.vision.stereo.census import FIRST, OUTSIDE, SECOND
from payload.vision.stereo.lanes import (
    LANES,
    add,
    choose,
    either,
    excess,
    from_next,
    from_previous,
    hamming,
    load,
    minimum,
    splat,
    store,
)
from payload.vision.stereo.winners import LEAST, NO_SUM

OUTSIDE_COST = 6  # of a match beyond the right image's edge: worse than a true one, better than chance
STEP_PENALTY = 6  # P1
JUMP_PENALTY = 20  # P2. A sum is at most 4 × (16 + P2), which must stay under NO_SUM
BLOCKED = 128  # a path's cost beyond the disparities searched
BAND_ROWS = 16
LEAD_ROWS = 3  # a path runs this far before its costs are used


def match(left: Image, right: Image, lowest_px: int, highest_px: int) -> Array:
    """The left view's disparity to about a quarter of a pixel, or UNMATCHED unless unique and mutual."""
    out = np.empty(left.shape, np.float32)
    _match(census.pad(left), census.pad(right), lowest_px, highest_px, out)
    return cv2.medianBlur(out, 3)  # drops lone matches and closes pinholes


@kernel
def _match(left: Image, right: Image, lowest_px: int, highest_px: int, out: Array) -> None:
    (height, width), columns, lines = out.shape, left.shape[1] // LANES, highest_px - lowest_px + 3
    places, padding = census.layout(width, columns)
    left, right = census.fold(left), census.fold(right)
    left_codes = np.empty((columns, 3, LANES), np.uint8)
    right_codes = np.empty((highest_px + columns, 3, LANES), np.uint8)
    # A slab for each row of a band, and one for all the rows that lead to it
    costs = np.empty((BAND_ROWS + 1, columns, lines, LANES), np.uint8)
    upward = np.empty(costs.shape, np.uint8)
    zero = splat(0)
    zeros, a, b = _slab(columns, lines, zero), _slab(columns, lines, zero), _slab(columns, lines, zero)
    sums, rivals = _slab(columns + 2, lines, splat(NO_SUM)), np.empty((highest_px + columns, LANES), np.uint8)
    found = np.empty((winners.FOUND_PARTS, columns, LANES), np.uint8)
    shifts_px = np.empty(columns * LANES, np.float32)
    for start in range(0, height, BAND_ROWS):
        before = zeros
        for y in range(min(start + BAND_ROWS + LEAD_ROWS, height) - 1, start - 1, -1):
            row = min(y - start, BAND_ROWS)
            census.transform_row(left, y, padding, left_codes)
            census.transform_row(right, y, padding, right_codes)
            _climb(left_codes, right_codes, costs[row], before, upward[row])
            before = upward[row]
        for y in range(start, min(start + BAND_ROWS, height)):
            _descend(y, costs[y - start], upward[y - start], a, b, padding, sums, rivals, found)
            winners.join_ends(sums, rivals, padding)
            winners.find(sums, rivals, found)
            winners.interpolate(found, lowest_px, shifts_px)
            for x in range(width):
                out[y, x] = shifts_px[places[x]]


@inner_kernel
def _slab(columns: int, lines: int, value: Any) -> Array:
    slab = np.empty((columns, lines, LANES), np.uint8)
    for column in range(columns):
        for line in range(lines):
            store(slab, (column, line), value)
    return slab


@inner_kernel
def _step(below: Any, here: Any, above: Any, cost: Any) -> Any:
    """L(p, d), from the excess over min L(q) of L(q, d − 1), L(q, d) and L(q, d + 1), and C(p, d)."""
    changed = add(minimum(below, above), splat(STEP_PENALTY))
    return add(minimum(minimum(here, splat(JUMP_PENALTY)), changed), cost)


@inner_kernel
def _climb(left: Array, right: Array, costs: Array, before: Array, out: Array) -> None:
    """One row's matching costs from its two censuses, and the path from below."""
    count = out.shape[1] - 2
    for column in range(len(left)):
        first, second = load(left, (column, FIRST)), load(left, (column, SECOND))
        floor = load(before, (column, count + 1))
        below, here, least = splat(BLOCKED), excess(load(before, (column, 0)), floor), splat(BLOCKED)
        other = column + count
        for d in range(count):
            other -= 1
            cost = add(
                hamming(first, load(right, (other, FIRST))), hamming(second, load(right, (other, SECOND)))
            )
            cost = choose(load(right, (other, OUTSIDE)), splat(OUTSIDE_COST), cost)
            above = excess(load(before, (column, d + 1)), floor)
            total = _step(below, here, above, cost)
            store(costs, (column, d), cost)
            store(out, (column, d), total)
            below, here, least = here, above, minimum(least, total)
        store(out, (column, count), splat(BLOCKED))
        store(out, (column, count + 1), least)


@inner_kernel
def _descend(
    y: int,
    costs: Array,
    upward: Array,
    a: Array,
    b: Array,
    padding: Array,
    sums: Array,
    rivals: Array,
    found: Array,
) -> None:
    """One row of the paths from above left (a) and above right (b), and the sum of all three.

    Each path keeps its place in its slab from row to row, so it is the columns that move round.
    """
    columns, count = len(a), a.shape[1] - 2
    at_a, at_b, last_b = -y % columns, y % columns, (y - 1) % columns
    for line in range(count + 2):  # the paths that cross the fold. From zeros, a path starts afresh
        store(a, (at_a, line), from_previous(load(a, (at_a, line)), splat(0)))
        store(b, (last_b, line), from_next(load(b, (last_b, line)), splat(0)))
    for column in range(len(rivals)):
        store(rivals, (column,), splat(NO_SUM))
    for column in range(columns):
        floor_a = either(
            load(a, (at_a, count + 1)), load(padding, (column,))
        )  # nothing comes from the padding
        floor_b = load(b, (at_b, count + 1))
        here_a, here_b = excess(load(a, (at_a, 0)), floor_a), excess(load(b, (at_b, 0)), floor_b)
        below_a = below_b = least_a = least_b = splat(BLOCKED)
        least, other = splat(NO_SUM), column + count
        for d in range(count):
            cost, above_a = load(costs, (column, d)), excess(load(a, (at_a, d + 1)), floor_a)
            new_a = _step(below_a, here_a, above_a, cost)
            store(a, (at_a, d), new_a)
            below_a, here_a, least_a = here_a, above_a, minimum(least_a, new_a)
            above_b = excess(load(b, (at_b, d + 1)), floor_b)
            new_b = _step(below_b, here_b, above_b, cost)
            store(b, (at_b, d), new_b)
            below_b, here_b, least_b = here_b, above_b, minimum(least_b, new_b)
            up = load(upward, (column, d))
            total = add(add(up, up), add(new_a, new_b))
            store(sums, (column + 1, d + 1), total)
            least, other = minimum(least, total), other - 1
            store(rivals, (other,), minimum(load(rivals, (other,)), total))
        store(a, (at_a, count), splat(BLOCKED))
        store(b, (at_b, count), splat(BLOCKED))
        store(a, (at_a, count + 1), least_a)
        store(b, (at_b, count + 1), least_b)
        store(found, (LEAST, column), least)
        at_a, at_b = at_a + 1 if at_a + 1 < columns else 0, at_b + 1 if at_b + 1 < columns else 0
