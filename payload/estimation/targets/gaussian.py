"""A Gaussian that can grow, shrink and take linear measurements."""

import math
from dataclasses import dataclass

import numpy as np

from payload.estimation.targets.gaussian_kernels import condition, project, propagate
from payload.records.arrays import Array


def log_density(residual: Array, covariance: Array) -> float:
    distance2 = residual @ np.linalg.solve(covariance, residual)
    return float(-0.5 * (distance2 + np.linalg.slogdet(covariance)[1] + len(residual) * math.log(math.tau)))


def plane_fit(north: Array, east: Array, nn: Array, ne: Array, ee: Array) -> tuple[Array, Array]:
    """The chi-squared and log density of many two-dimensional residuals, from their covariances' entries."""
    determinant = nn * ee - ne * ne
    chi2 = (ee * north**2 - 2 * ne * north * east + nn * east**2) / determinant
    return chi2, -0.5 * (chi2 + np.log(determinant)) - math.log(math.tau)


@dataclass(slots=True, eq=False)
class Gaussian:
    mean: Array
    covariance: Array

    def marginal(self, states: Array) -> "Gaussian":
        return Gaussian(self.mean[states], self.covariance.take(states, 0).take(states, 1))

    def mapped(self, matrix: Array, states: Array | None = None) -> "Gaussian":
        """The distribution of `matrix` times the states, by default all of them."""
        mean, covariance, _ = self._project(np.arange(len(self.mean)) if states is None else states, matrix)
        return Gaussian(mean, covariance)

    def _project(self, states: Array, matrix: Array) -> tuple[Array, Array, Array]:
        return project(self.mean, self.covariance, states, np.ascontiguousarray(matrix))

    def given_zero(self, states: Array) -> "Gaussian":
        """The distribution if these states are known to be zero."""
        known, cross = Gaussian(self.mean.copy(), self.covariance.copy()), self.covariance.take(states, 0)
        condition(
            known.mean, known.covariance, cross, cross.take(states, 1), -self.mean[states], 0, len(self.mean)
        )
        return known

    def append(self, mean: Array, states: Array, jacobian: Array, noise: Array) -> None:
        """Add states whose error is `jacobian` times the error of `states`, plus independent noise."""
        size = len(self.mean)
        _, own, cross = self._project(states, jacobian)
        grown = np.empty((size + len(mean),) * 2)
        grown[:size, :size], grown[size:, size:] = self.covariance, own + (noise + noise.T) / 2
        grown[size:, :size], grown[:size, size:] = cross, cross.T
        self.mean, self.covariance = np.concatenate([self.mean, mean]), grown

    def propagate(self, block: slice, transition: Array, noise: Array) -> None:
        """x = F x + w for a block of states."""
        propagate(self.mean, self.covariance, block.start, transition, noise)

    def update(
        self, states: Array, jacobian: Array, innovation: Array, noise: Array, only: slice | None = None
    ) -> None:
        """The Kalman update, K = P H' (H P H' + R)^-1.

        With `only`, the other states are considered but left alone, as in Schmidt's filter.
        """
        _, spread, cross = self._project(states, jacobian)
        first, stop = (0, len(self.mean)) if only is None else (only.start, only.stop)
        condition(self.mean, self.covariance, cross, spread + noise, innovation.copy(), first, stop)
