"""Which stretch of which lane to fly next: in order, or where the target most probably is."""

import math
from dataclasses import dataclass

import numpy as np

from payload.guidance.search.airspace import Route
from payload.guidance.search.dubins import Pose
from payload.guidance.search.lanes import Lanes, Stretch
from payload.records.arrays import Array

LEG_OVERHEAD_S = 6.0  # besides the way there: a copter stops and starts, and a plane settles
# A leg is extended over ground with this share of its average gain, since coming back costs a turn.
EAGERNESS = 0.4
RATE_ROUNDS = 8
CLOSED = -1e6  # the gain of a bin that may not be flown, which no other gains make up for
GAP_WORTH_A_TURN_S = 15.0
MAX_TRIES = 12


@dataclass(frozen=True, slots=True, eq=False)
class SearchPlan:
    """With no route, either nothing is left or no way to it was found from here."""

    stretch: Stretch | None = None
    route: Route | None = None
    is_finished: bool = False


def plan(lanes: Lanes, gains: Array, start: Pose) -> SearchPlan:
    """The best stretch that can be reached."""
    choose, gains = most_probable if lanes.path == "probable" else next_in_order, gains.copy()
    if not gains.any():
        return SearchPlan(is_finished=True)
    airspace = lanes.airspace
    sides = zip(lanes.places_m, lanes.courses_rad, strict=True)
    transits_m = np.array([airspace.transits_m(start, Pose(*side)) for side in sides])
    first = None
    for _ in range(MAX_TRIES):
        stretch = choose(lanes, gains, transits_m)
        first = first or stretch
        if route := airspace.route(start, lanes.leg(stretch)):
            return SearchPlan(stretch, route)
        gains[stretch.bins] = 0.0
        if not gains.any():
            break
    return SearchPlan(first)


def most_probable(lanes: Lanes, gains: Array, transits_m: Array) -> Stretch:
    """The stretch with the most probability for each metre flown, the way there included.

    Dinkelbach's method: the best of gain - rate · length gives a better rate, until it no longer does.
    """
    overhead_m = LEG_OVERHEAD_S * lanes.airspace.sweep.speed_m_s
    open_gains = _as_flown(np.where(lanes.flyable, gains / gains.max(), CLOSED))
    costs_m, rate = _as_flown(transits_m) + overhead_m, 0.0
    for _ in range(RATE_ROUNDS):
        side, lane, first, last = _best_run(open_gains - rate * lanes.bin_m, rate * costs_m)
        length_m = costs_m[side, lane, first] + (last + 1 - first) * lanes.bin_m
        rate = open_gains[side, lane, first : last + 1].sum() / length_m
    worth = np.cumsum(open_gains[side, lane, last + 1 :] - EAGERNESS * rate * lanes.bin_m)
    last += int(np.argmax(np.append(0.0, worth)))
    return _stretch(lanes, side, lane, first, last)


def next_in_order(lanes: Lanes, gains: Array, transits_m: Array) -> Stretch:
    """The nearest end of the first few lanes that are left. A plane skips lanes too close to turn into."""
    sweep, wanted = lanes.airspace.sweep, (gains > 0) & lanes.flyable
    left = np.flatnonzero(wanted.any(axis=(0, 2)))
    flown = np.flatnonzero(lanes.passes.any(axis=1))
    if len(flown):
        from_far_side = flown.mean() > left.mean()
    else:
        from_far_side = transits_m[:, left[-1]].min() < transits_m[:, left[0]].min()
    choices = math.ceil(2 * sweep.turn_radius_m / lanes.spacing_m) + 1 if len(flown) else 1
    longest_gap = (GAP_WORTH_A_TURN_S * sweep.speed_m_s + math.tau * sweep.turn_radius_m) / lanes.bin_m
    wanted, flyable = _as_flown(wanted), _as_flown(lanes.flyable)
    stretches = [
        (skipped * lanes.spacing_m, _stretch(lanes, side, lane, *run))
        for skipped, lane in enumerate((left[::-1] if from_far_side else left)[:choices])
        for side in (0, 1)
        for run in _runs(wanted[side, lane], flyable[side, lane], longest_gap)
    ]
    costs_m = [back_m + transits_m[int(s.backwards), s.lane, s.first] for back_m, s in stretches]
    return stretches[int(np.argmin(costs_m))][1]


def _as_flown(by_side: Array) -> Array:
    """With the bins of the backward side reversed, so that both read in the order flown."""
    return np.array([by_side[0], by_side[1, :, ::-1]])


def _stretch(lanes: Lanes, side: int, lane: int, first: int, last: int) -> Stretch:
    if side:
        first, last = lanes.shape[1] - 1 - first, lanes.shape[1] - 1 - last
    return Stretch(int(lane), int(first), int(last), bool(side))


def _best_run(worths: Array, entry_costs: Array) -> tuple[int, int, int, int]:
    """The side, lane, first bin and last of the run whose worth most exceeds the cost of its first."""
    totals = np.cumsum(worths, axis=2)
    starts = worths - totals - entry_costs
    best = totals + np.maximum.accumulate(starts, axis=2)
    side, lane, last = map(int, np.unravel_index(best.argmax(), best.shape))
    return side, lane, int(starts[side, lane, : last + 1].argmax()), last


def _runs(wanted: Array, flyable: Array, longest_gap: float) -> list[tuple[int, int]]:
    """Short gaps are flown through, unless the fence closes them."""
    bins = np.flatnonzero(wanted)
    breaks = (np.diff(bins) > longest_gap) | (np.diff(np.cumsum(~flyable)[bins]) > 0)
    return [(run[0], run[-1]) for run in np.split(bins, np.flatnonzero(breaks) + 1) if len(run)]
