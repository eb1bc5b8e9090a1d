"""The size and the correlation time of an error that wanders, from noisy samples at uneven times."""

from dataclasses import dataclass

import numpy as np

from payload.records.arrays import Array

CORRELATIONS_S = np.geomspace(0.1, 1000.0, 33)
SIGMA_RATIOS = np.geomspace(0.05, 20.0, 151)  # to the samples' own deviation


@dataclass(frozen=True, slots=True)
class Wander:
    """Each uncertainty is the standard deviation of the value's logarithm, so 0.1 is about 10%."""

    sigma: float
    sigma_doubt: float
    correlation_s: float
    correlation_doubt: float


def fit_wander(times_s: Array, samples: Array, noise_variances: Array) -> Wander:
    """Each column of `samples` is one Gauss-Markov process, plus noise and an unknown constant of its own.

    A Kalman filter gives the likelihood at every node of a grid. A flight that is short against the
    correlation time cannot tell wander from the constant, and that shows as a large uncertainty.
    """
    sigmas = max(float(samples.std(axis=0).mean()), 1e-9) * SIGMA_RATIOS[:, None]
    columns = zip(samples.T, noise_variances.T, strict=True)
    cost = sum(_cost(times_s, column, noises, sigmas**2) for column, noises in columns)
    weights = np.exp((np.min(cost) - cost) / 2)
    return Wander(*_typical(sigmas, weights), *_typical(CORRELATIONS_S, weights))


def _cost(times_s: Array, samples: Array, noises: Array, stationary: Array) -> Array:
    """Minus twice the log likelihood. A column of ones is filtered too, to integrate the constant out."""
    shape = (len(stationary), len(CORRELATIONS_S))
    variance, states = np.broadcast_to(stationary, shape), np.zeros((2, *shape))
    cost, products = np.zeros(shape), np.zeros((2, 2, *shape))
    for gap_s, sample, noise in zip(np.diff(times_s, prepend=times_s[0]), samples, noises, strict=True):
        kept = np.exp(-abs(gap_s) / CORRELATIONS_S)
        states, variance = kept * states, stationary + kept**2 * (variance - stationary)
        surprises, spread = (
            np.array([sample, 1.0])[:, None, None] - states,
            variance + noise + 1e-6 * stationary,
        )
        cost += np.log(spread)
        products += surprises[:, None] * surprises / spread
        states, variance = states + variance / spread * surprises, variance * (1 - variance / spread)
    return cost + products[0, 0] - products[0, 1] ** 2 / products[1, 1] + np.log(products[1, 1])


def _typical(values: Array, weights: Array) -> tuple[float, float]:
    logs = np.broadcast_to(np.log(values), weights.shape)
    mean = np.average(logs, weights=weights)
    return float(np.exp(mean)), float(np.sqrt(np.average((logs - mean) ** 2, weights=weights)))
