"""The first guess: a beam search over bank and airspeed, one node at a time.

The cost is flat wherever the target is out of view, so a gradient cannot find which way to turn.
"""

import math
from typing import Any

import numpy as np

from payload.guidance.watch.clearance_map import ClearanceMap
from payload.guidance.watch.motion import PlaneState, turn_rate_rad_s
from payload.guidance.watch.problem import CostParameters, WatchProblem, running_cost
from payload.records.arrays import Array

BANK_SHARES = (-1.0, -0.5, 0.0, 0.5, 1.0)
CELL_TURN_RADII = 1.6
HEADING_CELLS = 10
LACK_M = 5.0  # falling this far short of the clearance costs as much as being out of view


def state_cost(
    problem: WatchProblem,
    sight: CostParameters,
    clearance_map: ClearanceMap,
    ahead_s: Any,
    states: PlaneState,
) -> Array:
    """The cost of a second at this state, leaving out the control effort."""
    to_target_m = problem.target_at_m(ahead_s) - states.place_m
    parts = (to_target_m.real, to_target_m.imag, states.heading_rad, states.bank_rad)
    north, east, heading, bank = (part.astype(np.float32) for part in parts)  # several times as fast
    cost = running_cost(problem.design, sight, (north, east), (heading, bank))
    return cost + np.maximum(problem.design.room_m - clearance_map.at_m(states.place_m), 0.0) / LACK_M


def first_guess(problem: WatchProblem, sight: CostParameters, room: ClearanceMap) -> tuple[Array, Array]:
    """The airspeed and the bank at each node after the start."""
    design, limits, step_s = problem.design, problem.design.limits, problem.design.step_s
    banks_rad = limits.bank_rad * np.array(BANK_SHARES)
    speeds_m_s = np.unique(problem.airspeeds_m_s)
    choices = np.stack(np.meshgrid(speeds_m_s, banks_rad)).reshape(2, -1)
    beam, costs, history = PlaneState(*(np.array([part]) for part in problem.start)), np.zeros(1), []
    for node in range(1, design.watch.segments + 1):
        ahead_s = node * step_s
        parents, wanted = np.arange(len(costs)).repeat(choices.shape[1]), np.tile(choices, len(costs))
        if (
            problem.previous is not None
        ):  # the beam's first path follows the last plan, so only a better path replaces it
            planned = problem.previous.at(problem.start_s + ahead_s)
            kept_on = np.clip(planned.airspeed_m_s, *problem.airspeeds_m_s), planned.bank_rad
            parents, wanted = np.append(0, parents), np.column_stack([kept_on, wanted])
        before = PlaneState(*(column[parents] for column in beam))
        middle, after = _advance(problem, before, *wanted)
        cost = design.effort(*((new - old) / step_s for new, old in zip(after[2:], before[2:], strict=True)))
        cost += state_cost(problem, sight, room, ahead_s - step_s / 2, middle) / 2
        cost += state_cost(problem, sight, room, ahead_s, after) / 2
        costs = costs[parents] + design.discount(ahead_s) * cost
        kept = np.append(0, _best_of_each_cell(problem, after, costs)[: design.watch.search_width])
        beam, costs = PlaneState(*(column[kept] for column in after)), costs[kept]
        history.append((parents[kept], beam))
    index, controls = int(costs.argmin()), []
    for parents, beam in reversed(history):
        controls.append((beam.airspeed_m_s[index], beam.bank_rad[index]))
        index = parents[index]
    airspeeds_m_s, banks_rad = np.array(controls[::-1]).T
    return airspeeds_m_s, banks_rad


def _advance(
    problem: WatchProblem, before: PlaneState, airspeeds_m_s: Array, banks_rad: Array
) -> tuple[PlaneState, PlaneState]:
    """Half a segment on, and a whole one."""
    limits, step_s = problem.design.limits, problem.design.step_s
    speeding = limits.next_airspeed_m_s(before.airspeed_m_s, airspeeds_m_s, step_s) - before.airspeed_m_s
    rolling = limits.next_bank_rad(before.bank_rad, banks_rad, step_s) - before.bank_rad

    def half(state: PlaneState) -> PlaneState:
        speed_m_s, bank_rad = state.airspeed_m_s + speeding / 4, state.bank_rad + rolling / 4
        turn_rad = turn_rate_rad_s(speed_m_s, bank_rad.astype(np.float32)) * (problem.turn_share * step_s / 2)
        course_rad = (state.heading_rad + turn_rad / 2).astype(np.float32)
        moved_m = (speed_m_s * (np.cos(course_rad) + 1j * np.sin(course_rad)) + problem.wind_m_s) * (
            step_s / 2
        )
        return PlaneState(
            state.place_m + moved_m,
            state.heading_rad + turn_rad,
            speed_m_s + speeding / 4,
            bank_rad + rolling / 4,
        )

    middle = half(before)
    return middle, half(middle)


def _best_of_each_cell(problem: WatchProblem, states: PlaneState, costs: Array) -> Array:
    """Cheapest first. Without the cells, near copies of one path would crowd out those that pay off later."""
    order = np.argsort(costs)
    cells = (states.place_m - problem.start.place_m) / (CELL_TURN_RADII * problem.design.limits.turn_radius_m)
    heading = np.floor(states.heading_rad * (HEADING_CELLS / math.tau)).astype(np.int64) % HEADING_CELLS
    side = np.rint(states.bank_rad / problem.design.limits.bank_rad * 0.9).astype(np.int64)
    position = np.rint(cells.real).astype(np.int64) * 4096 + np.rint(cells.imag).astype(np.int64)
    keys = (position * HEADING_CELLS + heading) * 3 + side
    return order[np.sort(np.unique(keys[order], return_index=True)[1])]
