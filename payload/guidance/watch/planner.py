"""The jobs for the planner's process. The same problem always gives the same path."""

import numpy as np

from payload.guidance.watch.clearance_map import ClearanceMap
from payload.guidance.watch.motion import ROW_S, PlannedPath, fly
from payload.guidance.watch.problem import CostParameters, Design, WatchProblem
from payload.guidance.watch.sampling import first_guess, state_cost
from payload.records.arrays import Array


def prepare(design: Design) -> None:
    """Load CasADi and build the solver, so that the first path is not late."""
    from payload.guidance.watch.collocation import collocation_for

    collocation_for(design)


def plan(problem: WatchProblem) -> PlannedPath:
    """The first guess or its refinement, whichever costs less when flown through the equations of motion."""
    from payload.guidance.watch.collocation import collocation_for

    design, clearance_map = problem.design, ClearanceMap(problem.surroundings)
    sight = problem.sight(clearance_map.lure_m(problem.start.place_m, problem.target_m, design.room_m))
    guess = _flown(problem, *first_guess(problem, sight, clearance_map))
    refined = _flown(problem, *collocation_for(design).refine(problem, sight, clearance_map, guess))
    return (
        refined
        if _cost(problem, sight, clearance_map, refined) < _cost(problem, sight, clearance_map, guess)
        else guess
    )


def _flown(problem: WatchProblem, airspeeds_m_s: Array, banks_rad: Array) -> PlannedPath:
    """A solve that was cut short may break a limit, so each is imposed again."""
    limits, step_s = problem.design.limits, problem.design.step_s
    airspeeds, banks = [problem.start.airspeed_m_s], [problem.start.bank_rad]
    for airspeed_m_s, bank_rad in zip(airspeeds_m_s, banks_rad, strict=True):
        airspeeds.append(limits.next_airspeed_m_s(airspeeds[-1], airspeed_m_s, step_s))
        banks.append(limits.next_bank_rad(banks[-1], bank_rad, step_s))
    controls = np.array(airspeeds[1:]), np.array(banks[1:])
    return fly(problem.start_s, problem.start, *controls, step_s, problem.wind_m_s, problem.turn_share)


def _cost(
    problem: WatchProblem, sight: CostParameters, clearance_map: ClearanceMap, path: PlannedPath
) -> float:
    if not np.isfinite(path.rows.place_m).all():
        return np.inf
    ahead_s = path.times_s - problem.start_s
    effort = problem.design.effort(*(np.gradient(column, ROW_S) for column in path.rows[2:]))
    return float(
        problem.design.discount(ahead_s)
        @ (state_cost(problem, sight, clearance_map, ahead_s, path.rows) + effort)
    )
