"""Notices when the whole surface in view drifts, as a river does.

A current across the track looks like a wrong heading, and one along it like a wrong height. It shows where
it begins, and when the aircraft turns. Until then it is mistaken, so what it taught must be taken back.
"""

import math

import numpy as np

from payload.estimation.targets.gaussian import Gaussian, Normal
from payload.estimation.targets.texture.states import DRIFT
from payload.records.arrays import Array

STILL, FLOWING = Normal(0.0, 0.01), Normal(0.0, 1.5)  # metres a second, on each axis
KEPT = 0.85  # of the evidence, from one pair of frames to the next
DRIFTS_ABOVE_CHI2, STILL_BELOW_CHI2 = 22.0, 10.0
ALWAYS_DRIFTED_LOG_ODDS, LEAST_DRIFT_M_S = 7.0, 0.25


class SurfaceDrift:
    def __init__(self) -> None:
        self._score, self._score_covariance = np.zeros(2), np.zeros((2, 2))
        self.is_drifting = False

    def hear(self, state: Gaussian, score: Array, information: Array) -> None:
        """Take the slope and curvature of one pair's log likelihood in the surface's velocity."""
        self._score = KEPT * self._score + score
        self._score_covariance = KEPT**2 * self._score_covariance + information
        chi2 = self._score @ np.linalg.solve(self._score_covariance + 1e-9 * np.eye(2), self._score)
        if self.is_drifting:
            self.is_drifting = bool(chi2 > STILL_BELOW_CHI2)
        elif chi2 > DRIFTS_ABOVE_CHI2 or _has_always_drifted(state):
            self.is_drifting = True
            _let_flow(state, DRIFT.start)
            assume_still(state)


def assume_still(state: Gaussian) -> None:
    """Of the surface from now on, whatever was found of the one before."""
    state.propagate(DRIFT, np.zeros((2, 2)), STILL.sigma**2 * np.eye(2))


def _let_flow(state: Gaussian, first: int) -> float:
    """Correct the estimates for a surface that may have drifted all along. Returns the log odds of that."""
    return sum(state.change_prior(first + axis, STILL, FLOWING) for axis in (0, 1))


def _has_always_drifted(state: Gaussian) -> bool:
    drift = state.marginal(np.arange(DRIFT.start, DRIFT.stop))
    return _let_flow(drift, 0) > ALWAYS_DRIFTED_LOG_ODDS and math.hypot(*drift.mean) > LEAST_DRIFT_M_S
