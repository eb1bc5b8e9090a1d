"""What is known of the ground before any feature is matched, as rows of the adjustment."""

import numpy as np
from scipy.sparse import csr_array, diags, hstack, vstack

from payload.estimation.aircraft.ground_surface import MAX_SIGMA_M, NEAR_SIGMA_M, TERRAIN_SIGMA_M
from payload.estimation.survey.least_squares import LearnedSigma, block_rows, outlier_weights
from payload.estimation.survey.relief import Relief
from payload.estimation.survey.shots import Shots
from payload.records.arrays import Array
from payload.records.step import HeightSource

UNMAPPED_SLOPE = 0.07  # a coarse node's deviation over its spacing, without a terrain file
FINE_SLOPE = 0.025  # the same for a fine node, at least
RANGE_SIGMA_SHARE = 0.02  # of the height: a rangefinder sees one spot, and the grid is smooth
RANGE_LIMIT_SIGMAS = 2.0


class GroundPriors:
    def __init__(self, relief: Relief, shots: Shots) -> None:
        self._measured_heights_m = shots.measured_heights_m
        beneath_m = relief.surface.mapped.height_amsl_m(*np.ascontiguousarray(shots.logged_ned_m[:, :2].T))
        self._is_mapped = relief.surface.source is HeightSource.TERRAIN and bool(np.isfinite(beneath_m).all())
        coarse_m, fine_m = relief.spacings_m * (UNMAPPED_SLOPE, FINE_SLOPE)
        coarse_m = (
            TERRAIN_SIGMA_M if self._is_mapped else min(max(coarse_m, TERRAIN_SIGMA_M), 2 * MAX_SIGMA_M)
        )
        self._sigmas = [LearnedSigma(coarse_m, coarse_m), LearnedSigma(fine_m, fine_m)]

    @property
    def node_sigmas_m(self) -> Array:
        """Of the coarse and the fine grid. Where small hills or trees are unmapped, large ones may be too."""
        coarse_m, fine_m = (sigma.value for sigma in self._sigmas)
        return np.array([max(coarse_m, 2 * fine_m), fine_m])

    def rows(self, relief: Relief, positions_ned_m: Array, others: int) -> tuple[csr_array, Array]:
        """A matrix and residuals. `others` columns, the poses first, precede the relief's."""
        count = len(relief.values_m)
        known = csr_array(diags(1 / self.node_sigmas_m[relief.levels], 1, shape=(count - 1, count)))
        if not self._is_mapped:  # the altitude is counted from the take-off point, so the map is right there
            at_take_off = relief.weights(np.array([relief.surface.take_off_ne_m]))[0]
            known = vstack([known, at_take_off @ diags(np.r_[0.0, np.full(count - 1, 1 / NEAR_SIGMA_M)])])
        rows = np.flatnonzero(np.isfinite(self._measured_heights_m))
        beneath, heights_m = positions_ned_m[rows], self._measured_heights_m[rows]
        misses_m = relief.height_amsl_m(beneath[:, :2]) + heights_m + beneath[:, 2]
        weights = 1 / np.hypot(NEAR_SIGMA_M, RANGE_SIGMA_SHARE * heights_m)
        weights *= outlier_weights(np.abs(misses_m) * weights, RANGE_LIMIT_SIGMAS)
        by_pose = block_rows(weights[:, None, None], 6 * rows[:, None] + 2, others)
        ranged = hstack([by_pose, relief.weights(beneath[:, :2])[0].multiply(weights[:, None])])
        matrix = vstack([hstack([csr_array((known.shape[0], others)), known]), ranged])
        return csr_array(matrix), np.r_[known @ relief.values_m, weights * misses_m]

    def learn(self, relief: Relief, draws: Array) -> None:
        """`draws` are of the error in the relief's values."""
        for level, (sigma, sigma_m) in enumerate(zip(self._sigmas, self.node_sigmas_m, strict=True)):
            nodes = 1 + np.flatnonzero(relief.levels == level)
            shown = 1 - np.square(draws[nodes] / sigma_m).mean(axis=1)
            seen = shown > 0.5
            sigma.learn(np.square(relief.values_m[nodes][seen] / sigma.value).sum(), shown[seen].sum())
