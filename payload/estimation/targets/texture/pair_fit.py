"""Reduces the features of two frames to one linear measurement of the two poses, the lens and the surface.

A feature lies on its ray from the earlier camera, at the map's height, plus a plane, plus a height of its
own. In the later frame, its miss across the epipolar line depends on the poses alone, whatever the ground's
shape. Its miss along that line measures its height. Only the plane through those heights is kept, since a fit
to the rest would bend the poses to flatten hills and trees.

The plane's rise scales the whole scene about the camera, so that a pair says nothing of scale.
"""

import math
from dataclasses import dataclass

import numpy as np

from payload.estimation.targets.gaussian import Gaussian
from payload.geometry.rotations import from_rotation_vector
from payload.records.arrays import Array

# What is measured: each camera's shift and small turn, and the states of the same names.
EARLIER_POSE, LATER_POSE, LENS, PLANE = slice(0, 6), slice(6, 12), slice(12, 15), slice(15, 18)
EARLIER_DOWN, LATER_SHIFT, LATER_TURN = 2, slice(6, 9), slice(9, 12)
RISE, SLOPE, COUNT = PLANE.start, slice(PLANE.start + 1, PLANE.stop), PLANE.stop

ITERATIONS = 3
FIRST_RELIEF_SHARE = 0.1  # of the camera's height
LEAST_SCATTER_PX = 0.03
# Neighbouring features share their errors, and a hill lifts many together, so they do not average out fully.
SCATTER_INFLATION, RELIEF_INFLATION = 2.0, 2.5
# Scatter beyond the tracker's own is the lens's, vibration's or a current's, and does not average out at all.
TRACKING_PX, EXCESS_INFLATION = 0.08, 7.0
OUTLIER_SIGMAS = 2.5  # where a feature's weight has halved
INLIER_WEIGHT = 0.2
MEDIAN_SIGMAS, FOUR_FIFTHS_SIGMAS = 0.674, 1.282  # a normal error is smaller than these so often
LEAST_SCALE = 0.05
DOWN, LENS_POWERS = np.array([0.0, 0.0, 1.0]), np.array([0.0, 2.0, 6.0])


@dataclass(frozen=True, slots=True, eq=False)
class Rays:
    """One camera's view of the features, in the world's axes. The first two have a row for each feature."""

    origins_ned_m: Array  # they differ with a rolling shutter
    directions: Array
    axis: Array  # the camera's own

    def __getitem__(self, kept: Array) -> "Rays":
        return Rays(self.origins_ned_m[kept], self.directions[kept], self.axis)


@dataclass(frozen=True, slots=True, eq=False)
class Pair:
    earlier: Rays
    later: Rays
    rise_m: float  # the expected height of the surface above the map
    depths_m: Array  # of each feature below the earlier camera, on the map raised by that much
    depth_m: float  # their mean
    from_centre_ne_m: Array  # each feature's position, less their mean
    pixel_rad: float
    corner_rad: float  # from the camera's axis to a corner of its frame


@dataclass(frozen=True, slots=True, eq=False)
class PairFit:
    """`matrix` times the measured quantities is `values`, with independent errors of unit variance."""

    matrix: Array
    values: Array
    scatter_px: float  # across the epipolar lines
    inlier_share: float
    relief_m: float  # the scatter of the features' heights about the plane, beyond what noise explains


@dataclass(frozen=True, slots=True, eq=False)
class Misses:
    """Predicted less measured directions in the later frame: first all across, then all along."""

    angles_rad: Array
    jacobian: Array
    rad_per_m: Array  # how each miss along its line changes with the feature's height


def fit_pair(pair: Pair, prior: Gaussian) -> PairFit:
    """Gauss-Newton with Cauchy weights. The prior only fixes what the features leave open."""
    count = len(pair.depths_m)
    estimate, own_m, weights = prior.mean, np.zeros(count), np.ones(2 * count)
    scatter_rad, spread_m = pair.pixel_rad, FIRST_RELIEF_SHARE * pair.depth_m
    for _ in range(ITERATIONS):
        misses = linearise(pair, estimate, own_m)
        # The misses if the quantities had their prior mean and every feature lay on the plane.
        at_prior = misses.angles_rad + misses.jacobian @ (prior.mean - estimate)
        at_prior[count:] -= misses.rad_per_m * own_m
        for _ in range(2):  # new weights cost far less than a new Jacobian
            matrix, values = _weighted(misses, at_prior, weights, SCATTER_INFLATION * scatter_rad, spread_m)
            gain = np.eye(COUNT) + matrix.T @ matrix @ prior.covariance
            step = prior.covariance @ np.linalg.solve(gain, matrix.T @ values)
            across, along = (at_prior + misses.jacobian @ step).reshape(2, count)
            sensitivity2 = misses.rad_per_m**2 + (scatter_rad / pair.depth_m) ** 2  # finite at the epipole
            own_m = -along * misses.rad_per_m / sensitivity2
            scatter_rad = max(_size_at(across, 0.5) / MEDIAN_SIGMAS, LEAST_SCATTER_PX * pair.pixel_rad)
            noise_m = scatter_rad / math.sqrt(sensitivity2.mean())
            spread_m = max(_size_at(own_m, 0.8) / FOUR_FIFTHS_SIGMAS, noise_m)
            on_line = _cauchy(across / scatter_rad)
            weights = np.concatenate([on_line, on_line * _cauchy(own_m / spread_m)])
        estimate, own_m = prior.mean + step, np.clip(own_m, -pair.depth_m, pair.depth_m / 2)
    excess_rad = max(scatter_rad - TRACKING_PX * pair.pixel_rad, 0.0)
    sigma_rad = math.hypot(SCATTER_INFLATION * scatter_rad, EXCESS_INFLATION * excess_rad)
    matrix, values = _weighted(misses, at_prior, weights, sigma_rad, spread_m)
    packed = np.asarray(np.linalg.qr(np.column_stack([matrix, values + matrix @ prior.mean]), mode="r"))[
        :COUNT
    ]
    return PairFit(
        matrix=packed[:, :COUNT],
        values=packed[:, COUNT],
        scatter_px=scatter_rad / pair.pixel_rad,
        inlier_share=float(np.mean(on_line > INLIER_WEIGHT)),
        relief_m=math.sqrt(spread_m**2 - noise_m**2),
    )


def _weighted(
    misses: Misses, at_prior: Array, weights: Array, sigma_rad: float, spread_m: float
) -> tuple[Array, Array]:
    """Equations of unit variance for a step from the prior: one for each feature, and three for the plane."""
    count = len(misses.rad_per_m)
    whitening = np.sqrt(weights)
    whitening[:count] /= sigma_rad
    whitening[count:] /= np.hypot(sigma_rad, RELIEF_INFLATION * spread_m * misses.rad_per_m)
    rows = np.column_stack([misses.jacobian, -at_prior]) * whitening[:, None]
    onto_plane = np.linalg.qr(rows[count:, PLANE])[0].T
    rows = np.vstack([rows[:count], onto_plane @ rows[count:]])
    return rows[:, :COUNT], rows[:, COUNT]


def linearise(pair: Pair, estimate: Array, own_heights_m: Array) -> Misses:
    """The Jacobian is taken on the predicted rays. On the measured ones it would share their noise, and the
    lens would seem to shrink with every pair.
    """
    earlier = _moved(pair.earlier, estimate[EARLIER_POSE], estimate[LENS], pair.corner_rad)
    later = _moved(pair.later, estimate[LATER_POSE], estimate[LENS], pair.corner_rad)
    first = earlier.directions
    scale = max(1 - (estimate[EARLIER_DOWN] + estimate[RISE] - pair.rise_m) / pair.depth_m, LEAST_SCALE)
    depths_m = pair.depths_m - pair.from_centre_ne_m @ estimate[SLOPE] - own_heights_m
    depths_m = np.maximum(depths_m, LEAST_SCALE * pair.depth_m)[:, None]
    per_depth = first / np.maximum(first[:, 2:], 0.05)
    offsets_m = per_depth * (scale * depths_m)
    predicted = earlier.origins_ned_m + offsets_m - later.origins_ned_m
    ranges_m = _lengths(predicted)
    predicted /= ranges_m
    across = _cross(first, predicted)
    across /= _lengths(across) + 1e-12
    axes = np.stack([across, _cross(predicted, across)])

    per_point = axes / ranges_m  # for a move of the feature
    per_height = -(per_point * per_depth).sum(axis=2, keepdims=True)
    per_rise = per_height * (depths_m / pair.depth_m)
    per_swing = per_point + per_height * DOWN  # the feature slides along the earlier ray as that swings
    per_lens = (per_swing * _lengths(offsets_m))[..., None] * _per_lens(first, earlier.axis, pair.corner_rad)
    per_lens -= axes[..., None] * _per_lens(predicted, later.axis, pair.corner_rad)
    columns = (
        per_point + per_rise * DOWN,
        _cross(offsets_m, per_swing),
        -per_point,
        _cross(axes, predicted),
        per_lens.sum(axis=2),
        per_rise,
        scale * per_height * pair.from_centre_ne_m,
    )
    jacobian = np.concatenate(columns, axis=2).reshape(-1, COUNT)
    return Misses(-(axes * later.directions).sum(axis=2).ravel(), jacobian, scale * per_height[1, :, 0])


def _moved(rays: Rays, pose: Array, lens: Array, corner_rad: float) -> Rays:
    turn = from_rotation_vector(pose[3:])
    directions = (rays.directions + _per_lens(rays.directions, rays.axis, corner_rad) @ lens) @ turn.T
    return Rays(rays.origins_ned_m + pose[:3], directions / _lengths(directions), turn @ rays.axis)


def _per_lens(directions: Array, axis: Array, corner_rad: float) -> Array:
    """N x 3 x 3: how each direction changes with the lens's errors, of the first, third and seventh order."""
    cosine = (directions @ axis)[:, None]
    outwards = cosine * directions - axis
    sine = _lengths(outwards) + 1e-12
    share = np.arctan2(sine, cosine) / corner_rad
    return (outwards * (share / sine))[:, :, None] * (share**LENS_POWERS)[:, None]


def _cross(a: Array, b: Array) -> Array:
    """NumPy's own takes three times as long on arrays this small."""
    forward, back = (1, 2, 0), (2, 0, 1)
    return a.take(forward, -1) * b.take(back, -1) - a.take(back, -1) * b.take(forward, -1)


def _lengths(vectors: Array) -> Array:
    return np.sqrt((vectors * vectors).sum(axis=1, keepdims=True))


def _size_at(values: Array, share: float) -> float:
    """The magnitude that this share of the values stay below."""
    return float(np.sort(np.abs(values))[int(share * len(values))])


def _cauchy(sigmas: Array) -> Array:
    return 1 / (1 + (sigmas / OUTLIER_SIGMAS) ** 2)
