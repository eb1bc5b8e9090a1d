"""A Gaussian that can grow, shrink and take linear measurements."""

import math
from collections.abc import Sequence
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


@dataclass(frozen=True, slots=True)
class Normal:
    mean: float
    sigma: float

    def log_density(self, value: float) -> float:
        return -0.5 * ((value - self.mean) / self.sigma) ** 2 - math.log(self.sigma * math.sqrt(math.tau))


@dataclass(slots=True, eq=False)
class Gaussian:
    mean: Array
    covariance: Array

    def marginal(self, states: Array) -> "Gaussian":
        return Gaussian(self.mean[states], self.covariance.take(states, 0).take(states, 1))

    def normal(self, state: int) -> Normal:
        return Normal(float(self.mean[state]), math.sqrt(max(self.covariance[state, state], 0.0)))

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

    def change_prior(self, state: int, old: "Normal", new: "Normal") -> float:
        """Make this the distribution that the measurements would have given with another prior for one state.

        The state must be a constant. Returns the log of how much likelier the measurements are with the new
        prior. The posterior is the prior times the likelihood, so dividing by one prior and multiplying by
        the other is a measurement whose precision may be negative.
        """
        mean, variance = float(self.mean[state]), float(self.covariance[state, state])
        precision = max(1 / variance - old.sigma**-2, 0.0) + new.sigma**-2
        new_mean = (mean / variance - old.mean / old.sigma**2 + new.mean / new.sigma**2) / precision
        gain = self.covariance[state] / variance
        self.mean += gain * (new_mean - mean)
        self.covariance += np.outer(gain, gain) * (1 / precision - variance)
        before, after = Normal(mean, math.sqrt(variance)), Normal(new_mean, precision**-0.5)
        return sum(
            sign * each.log_density(mean) for sign, each in ((1, before), (-1, after), (1, new), (-1, old))
        )

    def widen(self, states: Array, variances: Array, spared: Sequence[int] = ()) -> None:
        """Add error to some states, and to all others but the `spared` as far as they depend on those."""
        gains = np.linalg.solve(self.marginal(states).covariance, self.covariance[states])
        gains *= np.sqrt(variances)[:, None]
        gains[:, list(spared)] = 0.0
        self.covariance += gains.T @ gains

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
