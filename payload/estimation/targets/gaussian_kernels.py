"""The Kalman filter's algebra on a few states of a large Gaussian, where NumPy's overhead would dominate."""

import numpy as np

from payload.jit import kernel
from payload.records.arrays import Array

LEAST_VARIANCE = 1e-12


@kernel
def project(mean: Array, covariance: Array, states: Array, matrix: Array) -> tuple[Array, Array, Array]:
    """For y = M x[states]: its mean, its covariance, and its covariance with all of x."""
    rows, size = matrix.shape[0], len(mean)
    y, cross, y_covariance = np.zeros(rows), np.zeros((rows, size)), np.zeros((rows, rows))
    for row in range(rows):
        for column in range(len(states)):
            weight, state = matrix[row, column], states[column]
            if weight != 0.0:
                y[row] += weight * mean[state]
                for other in range(size):
                    cross[row, other] += weight * covariance[state, other]
    for row in range(rows):
        for other in range(row + 1):
            for column in range(len(states)):
                y_covariance[row, other] += cross[row, states[column]] * matrix[other, column]
            y_covariance[other, row] = y_covariance[row, other]
    return y, y_covariance, cross


@kernel
def propagate(mean: Array, covariance: Array, first: int, transition: Array, noise: Array) -> None:
    """x = F x + w for the states from `first` on, in place."""
    count = len(transition)
    moved, own, cross = project(mean, covariance, np.arange(first, first + count), transition)
    for row in range(count):
        mean[first + row] = moved[row]
        for other in range(len(mean)):
            covariance[first + row, other] = covariance[other, first + row] = cross[row, other]
    for row in range(count):
        for other in range(count):
            covariance[first + row, first + other] = own[row, other] + noise[row, other]


@kernel
def condition(
    mean: Array, covariance: Array, cross: Array, spread: Array, innovation: Array, first: int, stop: int
) -> None:
    """Take in measurements one at a time, changing only the states from `first` to `stop`.

    `spread` is the innovation's covariance and `cross` its covariance with the states; all three are used up.
    Each step subtracts an outer product, so the covariance stays exactly symmetric.
    """
    size = len(mean)
    for step in range(len(innovation)):
        scale = 1.0 / np.sqrt(max(spread[step, step], LEAST_VARIANCE))
        gain = cross[step]
        for state in range(size):
            gain[state] *= scale
        for state in range(size):
            inside = first <= state < stop
            row, weight = covariance[state], gain[state]
            if inside:
                mean[state] += weight * scale * innovation[step]
            for other in range(np.uint64(0 if inside else first), np.uint64(size if inside else stop)):
                row[other] -= weight * gain[other]
        for later in range(step + 1, len(innovation)):
            share = spread[later, step] * scale
            innovation[later] -= share * scale * innovation[step]
            for state in range(size):
                cross[later, state] -= share * gain[state]
            for other in range(step + 1, later + 1):
                spread[later, other] -= share * scale * spread[other, step]
