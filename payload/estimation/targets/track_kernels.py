"""Boils the joint filter down to the eight numbers on which one track's sighting depends, and tests it."""

import numpy as np

from payload.estimation.targets.gaussian_kernels import project
from payload.estimation.targets.ground_projection import point_jacobian
from payload.jit import inner_kernel, kernel
from payload.records.arrays import Array

TRACK_STATES = 5
SURPRISE_CHI2 = 9.2  # 99% for two degrees of freedom; past it a sighting's weight falls


@inner_kernel
def _reduction(sensitivity: Array, elapsed_s: float) -> Array:
    """From the pose errors and a track to the camera's shift (3) and turn (3), and the track's place (2).

    A track that lies lower is to its sighting as a camera that flies higher.
    """
    errors = sensitivity.shape[1]
    matrix = np.zeros((8, errors + TRACK_STATES))
    for row in range(6):
        for column in range(errors):
            matrix[row, column] = sensitivity[row, column]
    matrix[2, errors + 2] = -1.0
    matrix[6, errors] = matrix[7, errors + 1] = 1.0
    matrix[6, errors + 3] = matrix[7, errors + 4] = elapsed_s
    return matrix


@kernel
def reduce_tracks(
    mean: Array, covariance: Array, firsts: Array, elapsed_s: Array, sensitivity: Array
) -> tuple[Array, Array]:
    """The mean and covariance of those eight for each track, whose states begin at `firsts`."""
    errors = sensitivity.shape[1]
    means, covariances = np.empty((len(firsts), 8)), np.empty((len(firsts), 8, 8))
    states = np.arange(errors + TRACK_STATES)
    for track in range(len(firsts)):
        for own in range(TRACK_STATES):
            states[errors + own] = firsts[track] + own
        reduced, spread, _ = project(mean, covariance, states, _reduction(sensitivity, elapsed_s[track]))
        for row in range(8):
            means[track, row] = reduced[row]
            for column in range(8):
                covariances[track, row, column] = spread[row, column]
    return means, covariances


@inner_kernel
def _measurement(jacobian: Array) -> Array:
    """From the eight to a fix, which lies at its target less what the pose's error has moved it."""
    matrix = np.zeros((2, 8))
    for axis in range(2):
        matrix[axis, 6 + axis] = 1.0
        for column in range(6):
            matrix[axis, column] = -jacobian[axis, column]
    return matrix


@kernel
def pair_up(
    points_ned_m: Array, jacobians: Array, noises: Array, means: Array, covariances: Array
) -> tuple[Array, Array]:
    """Each fix's residual and its covariance against each reduced track. `jacobians` are the fixes' own."""
    residuals = np.empty((len(points_ned_m), len(means), 2))
    spreads = np.empty((len(points_ned_m), len(means), 2, 2))
    for fix in range(len(points_ned_m)):
        matrix = _measurement(jacobians[fix])
        for track in range(len(means)):
            for axis in range(2):
                residual = points_ned_m[fix, axis] - matrix[axis, 2] * points_ned_m[fix, 2]
                with_north, with_east = noises[fix, axis, 0], noises[fix, axis, 1]
                for row in range(8):
                    cross = 0.0
                    for column in range(8):
                        cross += covariances[track, row, column] * matrix[axis, column]
                    residual -= matrix[axis, row] * means[track, row]
                    with_north, with_east = (
                        with_north + matrix[0, row] * cross,
                        with_east + matrix[1, row] * cross,
                    )
                residuals[fix, track, axis] = residual
                spreads[fix, track, axis, 0], spreads[fix, track, axis, 1] = with_north, with_east
    return residuals, spreads


@kernel
def linearise(
    mean: Array,
    covariance: Array,
    states: Array,
    pose: tuple[Array, Array, Array],
    fix: tuple[Array, Array, Array],
) -> tuple[Array, Array, Array]:
    """A sighting as a linear measurement of `states`, the errors' and its track's: Jacobian, residual, noise.

    `pose` is the camera's position, its sensitivity, and the six that the applied errors have moved it by.
    `fix` is the point, its Jacobian and its noise.
    """
    (camera_ned_m, sensitivity, applied), (point_ned_m, jacobian, noise) = pose, fix
    reducing, matrix = _reduction(sensitivity, 0.0), _measurement(jacobian)
    eight, eights_covariance, _ = project(mean, covariance, states, reducing)
    for row in range(6):
        eight[row] -= applied[row]
    residual, spread, cross = project(eight, eights_covariance, np.arange(0, 8), matrix)
    for axis in range(2):
        residual[axis] = point_ned_m[axis] - matrix[axis, 2] * point_ned_m[2] - residual[axis]
    nn, ne, ee = spread[0, 0] + noise[0, 0], spread[0, 1] + noise[0, 1], spread[1, 1] + noise[1, 1]
    north = (ee * residual[0] - ne * residual[1]) / (nn * ee - ne * ne)  # the residual over its covariance
    east = (nn * residual[1] - ne * residual[0]) / (nn * ee - ne * ne)

    # A Jacobian taken on the measured ray shares that ray's noise, which biases the height.
    # The ray from the updated camera to the updated target does not.
    for row in range(8):
        eight[row] += north * cross[0, row] + east * cross[1, row]
    offset = np.empty(3)
    for axis in range(3):
        offset[axis] = (eight[6 + axis] if axis < 2 else 0.0) - eight[axis] - camera_ned_m[axis]
    if offset[2] > 0.5 * (point_ned_m[2] - camera_ned_m[2]):
        matrix = _measurement(point_jacobian(offset, np.zeros(2)))

    excess = max((north * residual[0] + east * residual[1]) / SURPRISE_CHI2 - 1, 0.0)
    whole = np.zeros((2, len(states)))
    for axis in range(2):
        for other in range(2):
            spread[axis, other] = noise[axis, other] + excess * (spread[axis, other] + noise[axis, other])
        for row in range(8):
            for column in range(len(states)):
                whole[axis, column] += matrix[axis, row] * reducing[row, column]
    return whole, residual, spread
