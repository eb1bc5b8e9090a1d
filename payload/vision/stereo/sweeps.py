"""One row of each of the two sweeps that gather matching costs.

Semi-global matching (Hirschmüller) passes costs along separate lines, which leaves streaks on plain surfaces.
Here, as in "more global matching" (Facciolo and others), each pixel hears two neighbours, so that one sweep
draws on half of the image. With q the pixel before p in its row, and r one in the row before,

    E(q, d) = min(L(q, d) − min L(q), P2)
    H(d) = ⅞ E(q, d) + ⅛ E(r, d)
    L(p, d) = C(p, d) + min(H(d), H(d ± 1) + P1)

q counts for most because ground changes its disparity from row to row, and hardly along one. r lies three
pixels ahead, to offset q. P2 falls across an edge in the image, where depth is likely to jump, and P1 falls
with texture, which can be trusted to show a slant.

A "slab" holds one row by slot and disparity, with two more lines after the last: 255, and the minimum. Slots
run in the sweep's order: one before the first column, the columns, and STRIDE_PX beyond the last. No lane
waits for another, because at the fold q is taken from the row before.
"""

from typing import Any

from payload.jit import INNER, inner_kernel, kernel
from payload.records.arrays import Array
from payload.vision.stereo.census import REACH_PX
from payload.vision.stereo.lanes import (
    add,
    at_most,
    average,
    choose,
    difference,
    equal,
    excess,
    from_next,
    from_previous,
    load,
    minimum,
    splat,
    store,
)
from payload.vision.stereo.winners import ABOVE, BATCH, BATCHES, BELOW, IN_BATCH, LEAST, NO_SUM

STRIDE_PX = 3
PLAIN_STEP_PENALTY, LEAST_STEP_PENALTY = 28, 6  # P1
PLAIN_JUMP_PENALTY, LEAST_JUMP_PENALTY = 92, 4  # P2. A sum is at most 2 (C + P2), which must fit a byte
BLOCKED = 128  # H below the lowest disparity

_inline_kernel = kernel(forceinline=True, **INNER)


@_inline_kernel
def _eased(contrast: Any, doublings: int, plain: int, least: int) -> Any:
    """A penalty that falls from `plain` to `least`, by 2 ** `doublings` for each grey level."""
    fall = minimum(contrast, splat(255 >> doublings))
    for _ in range(doublings):
        fall = add(fall, fall)
    return add(excess(splat(plain - least), fall), splat(least))


@_inline_kernel
def _penalties(folded: Array, y: int, column: int, way: int) -> tuple[Any, Any, Any]:
    """P1, and P2 for q and for r. `way` is 1 for the downward sweep, which runs to the right, or −1."""
    y, x = y + REACH_PX, column + REACH_PX
    here, q, r = (
        load(folded, (y, x)),
        load(folded, (y, x - way)),
        load(folded, (y - way, x + STRIDE_PX * way)),
    )
    texture = average(
        difference(q, load(folded, (y, x + way))),
        difference(load(folded, (y, x - 2)), load(folded, (y, x + 2))),
    )
    return (
        _eased(texture, 1, PLAIN_STEP_PENALTY, LEAST_STEP_PENALTY),
        _eased(difference(here, q), 2, PLAIN_JUMP_PENALTY, LEAST_JUMP_PENALTY),
        _eased(difference(here, r), 2, PLAIN_JUMP_PENALTY, LEAST_JUMP_PENALTY),
    )


@_inline_kernel
def _heard(q: Any, r: Any, limits: tuple[Any, Any, Any, Any]) -> Any:
    """H, from L(q), L(r), their minima and their P2."""
    least_q, least_r, jump_q, jump_r = limits
    from_q, from_r = minimum(excess(q, least_q), jump_q), minimum(excess(r, least_r), jump_r)
    return average(from_q, average(from_q, average(from_q, from_r)))


@_inline_kernel
def _cross_fold(before: Array, out: Array, way: int) -> None:
    """Fill the slots at both ends. From the zeros that enter at the image's edge, a sweep starts afresh."""
    columns, zero = len(before) - 1 - STRIDE_PX, splat(0)
    for line in range(before.shape[1]):
        last = load(before, (columns, line))
        store(out, (0, line), from_previous(last, zero) if way > 0 else from_next(last, zero))
    for slot in range(1, 1 + STRIDE_PX):
        for line in range(before.shape[1]):
            early = load(before, (slot, line))
            store(
                before,
                (slot + columns, line),
                from_next(early, zero) if way > 0 else from_previous(early, zero),
            )


@inner_kernel
def climb(folded: Array, y: int, costs: Array, costs_below: Array, before: Array, out: Array) -> None:
    """One step of the upward sweep, which takes two rows together. `out` may be `before`."""
    columns, count, _ = costs.shape
    _cross_fold(before, out, -1)
    for q in range(columns):
        column, r = columns - 1 - q, q + 1 + STRIDE_PX
        step, jump_q, jump_r = _penalties(folded, y, column, -1)
        limits = load(out, (q, count + 1)), load(before, (r, count + 1)), jump_q, jump_r
        below, here = splat(BLOCKED), _heard(load(out, (q, 0)), load(before, (r, 0)), limits)
        least = splat(NO_SUM)
        for d in range(count):
            cost = add(load(costs, (column, d)), load(costs_below, (column, d)))
            above = _heard(load(out, (q, d + 1)), load(before, (r, d + 1)), limits)
            total = add(cost, minimum(here, add(minimum(below, above), step)))
            store(out, (q + 1, d), total)
            below, here, least = here, above, minimum(least, total)
        store(out, (q + 1, count), splat(NO_SUM))
        store(out, (q + 1, count + 1), least)


@inner_kernel
def descend(
    folded: Array,
    y: int,
    costs: Array,
    upward: Array,
    slab: Array,
    rivals: Array,
    found: Array,
) -> None:
    """One row of the downward sweep, in place, and the least of the two sweeps' sums, for `winners`."""
    columns, count, _ = costs.shape
    _cross_fold(slab, slab, 1)
    for other in range(len(rivals)):
        store(rivals, (other,), splat(NO_SUM))
    for q in range(columns):  # the slot before a column's has the column's own number
        r, (step, jump_q, jump_r) = q + 1 + STRIDE_PX, _penalties(folded, y, q, 1)
        limits = load(slab, (q, count + 1)), load(slab, (r, count + 1)), jump_q, jump_r
        below, here = splat(BLOCKED), _heard(load(slab, (q, 0)), load(slab, (r, 0)), limits)
        least = best = last = under = over = stands = splat(NO_SUM)
        index = in_batch = batches = splat(0)
        for start in range(0, count, BATCH):
            best_before = best
            for d in range(start, min(start + BATCH, count)):
                above = _heard(load(slab, (q, d + 1)), load(slab, (r, d + 1)), limits)
                passed = minimum(here, add(minimum(below, above), step))
                own = add(passed, load(costs, (q, d)))
                store(slab, (q + 1, d), own)
                below, here, least = here, above, minimum(least, own)
                total, other = add(passed, load(upward, (columns - q, d))), q + count - 1 - d
                store(rivals, (other,), minimum(load(rivals, (other,)), total))
                over, stands = choose(stands, over, total), at_most(best, total)
                under, in_batch = choose(stands, under, last), choose(stands, in_batch, index)
                best, last, index = minimum(best, total), total, add(index, splat(1))
            batches = choose(equal(best, best_before), batches, splat(start // BATCH))
        store(slab, (q + 1, count), splat(NO_SUM))
        store(slab, (q + 1, count + 1), least)
        store(found, (LEAST, q + 1), best)
        store(found, (BELOW, q + 1), under)
        store(found, (ABOVE, q + 1), choose(stands, over, splat(NO_SUM)))
        store(found, (IN_BATCH, q + 1), in_batch)
        store(found, (BATCHES, q + 1), batches)
