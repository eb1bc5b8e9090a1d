"""Ross's direct collocation, in Hermite-Simpson form. Only the planner's process imports this.

Position and heading x are cubics between nodes h apart, and airspeed and bank are straight lines:

x(middle) = (x0 + x1) / 2 + h (f0 - f1) / 8
x1 - x0 = h (f0 + 4 f(middle) + f1) / 6
"""

import functools
from typing import Any

import casadi
import numpy as np

from payload.guidance.watch.clearance_map import ClearanceMap
from payload.guidance.watch.motion import PlannedPath, turn_rate_rad_s
from payload.guidance.watch.problem import CostParameters, Design, WatchProblem, running_cost
from payload.records.arrays import Array

NORTH, EAST, HEADING, AIRSPEED, BANK = range(5)
TRUST_TURN_RADII = 2.0  # how far a node may move from the guess, about which the clearance is linearised
ROOM_SLACK_M = 1.0
IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-3, "mu_init": 3e-3, "bound_push": 5e-3, "bound_frac": 5e-3}


class Collocation:
    def __init__(self, design: Design) -> None:
        self._design, count = design, design.watch.segments
        radius_m = design.limits.turn_radius_m
        self._units = np.array([radius_m, radius_m, 1.0, design.limits.min_airspeed_m_s / 4, 1.0])
        unknowns, start = casadi.SX.sym("x", 5, count), casadi.SX.sym("start", 5)
        wind, target, target_rate = (casadi.SX.sym(name, 2) for name in ("wind", "target", "target_rate"))
        normals, rest = (
            casadi.SX.sym("normals", 3, 4),
            casadi.SX.sym("sight", len(CostParameters._fields) - 1),
        )
        inwards, turn_share = casadi.SX.sym("inwards", 2, count), casadi.SX.sym("turn_share")
        sight = CostParameters(
            [casadi.vertsplit(edge) for edge in casadi.horzsplit(normals)], *casadi.vertsplit(rest)
        )

        def cost_at(state: Any, ahead_s: float) -> Any:
            to_target = casadi.vertsplit(target + target_rate * ahead_s - state[:2])
            return running_cost(design, sight, to_target, (state[HEADING], state[BANK]), casadi)

        nodes = [start, *(node * self._units for node in casadi.horzsplit(unknowns))]
        step_s, cost, constraints = design.step_s, 0.0, []
        for index in range(count):
            before, after, ahead_s = nodes[index], nodes[index + 1], (index + 1) * step_s
            middle, defect = _segment(before, after, wind, turn_share, step_s)
            rates = (after - before)[AIRSPEED:] / step_s
            viewing = (cost_at(middle, ahead_s - step_s / 2) + cost_at(after, ahead_s)) / 2
            cost += design.discount(ahead_s) * (viewing + design.effort(rates[0], rates[1]))
            constraints += [defect / self._units[:3], rates, casadi.dot(inwards[:, index], after[:2])]
        parameters = casadi.veccat(start, wind, target, target_rate, normals, rest, inwards, turn_share)
        program: Any = {
            "x": casadi.vec(unknowns),
            "p": parameters,
            "f": cost,
            "g": casadi.vertcat(*constraints),
        }
        ipopt = IPOPT | {
            "max_iter": design.watch.iterations
        }  # no time limit, so that a flight repeats exactly
        options: Any = {"print_time": False, "calc_lam_p": False, "show_eval_warnings": False, "ipopt": ipopt}
        self._solver = casadi.nlpsol("watch", "ipopt", program, options)

    def refine(
        self, problem: WatchProblem, sight: CostParameters, clearance_map: ClearanceMap, guess: PlannedPath
    ) -> tuple[Array, Array]:
        """The airspeed and the bank at each node after the start, whether or not IPOPT converged."""
        design, limits, origin_m = self._design, self._design.limits, problem.start.place_m
        nodes = guess.at(problem.start_s + design.step_s * np.arange(design.watch.segments + 1))
        places_m = nodes.place_m - origin_m
        states = np.column_stack([places_m.real, places_m.imag, *nodes[1:]])
        inwards = clearance_map.gradient(nodes.place_m[1:])
        spare_m = np.maximum(clearance_map.at_m(nodes.place_m[1:]) - design.room_m, 0.0) + ROOM_SLACK_M

        trust_m = TRUST_TURN_RADII * limits.turn_radius_m
        least, most = (states[1:] + side * np.array([trust_m, trust_m, np.inf, 0, 0]) for side in (-1, 1))
        least[:, AIRSPEED], most[:, AIRSPEED] = problem.airspeeds_m_s
        least[:, BANK], most[:, BANK] = -limits.bank_rad, limits.bank_rad
        upper = np.tile([0, 0, 0, limits.acceleration_m_s2, limits.roll_rate_rad_s, np.inf], (len(least), 1))
        lower = -upper
        lower[:, -1] = np.where(
            spare_m < 2 * trust_m, (inwards.conj() * places_m[1:]).real - spare_m, -np.inf
        )

        motions = np.array([problem.wind_m_s, problem.target_m - origin_m, problem.target_m_s], complex)
        parameters = [states[0], motions.view(float), np.ravel(sight.normals), sight[1:]]
        solution = self._solver(
            x0=(states[1:] / self._units).ravel(),
            p=np.concatenate([*parameters, inwards.astype(complex).view(float), [problem.turn_share]]),
            lbx=(least / self._units).ravel(),
            ubx=(most / self._units).ravel(),
            lbg=lower.ravel(),
            ubg=upper.ravel(),
        )
        solved = solution["x"].full().reshape(-1, 5) * self._units
        return solved[:, AIRSPEED], solved[:, BANK]


@functools.lru_cache(maxsize=2)
def collocation_for(design: Design) -> Collocation:
    return Collocation(design)


def _segment(before: Any, after: Any, wind: Any, turn_share: Any, step_s: float) -> tuple[Any, Any]:
    """The state at its middle, and by how much it misses the equations of motion."""
    first, last = _rates(before, wind, turn_share), _rates(after, wind, turn_share)
    middle = (before + after) / 2 + casadi.vertcat(step_s / 8 * (first - last), 0, 0)
    mean = (first + 4 * _rates(middle, wind, turn_share) + last) / 6
    return middle, (after - before)[:AIRSPEED] - step_s * mean


def _rates(state: Any, wind: Any, turn_share: Any) -> Any:
    through_air = state[AIRSPEED] * casadi.vertcat(casadi.cos(state[HEADING]), casadi.sin(state[HEADING]))
    turning = turn_share * turn_rate_rad_s(state[AIRSPEED], state[BANK], casadi)
    return casadi.vertcat(through_air + wind, turning)
