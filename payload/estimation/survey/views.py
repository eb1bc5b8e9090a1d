"""The views of the ground's features, as rows of the adjustment."""

import math

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from payload.estimation.survey.cameras import Cameras, Imaged
from payload.estimation.survey.least_squares import block_rows, outlier_weights
from payload.estimation.survey.lenses import OPTICS, Lenses
from payload.estimation.survey.relief import Relief
from payload.estimation.survey.ties import Ties
from payload.records.arrays import Array

VIEW_LIMIT_SIGMAS, HEIGHT_LIMIT_SIGMAS = 3.0, 2.0
MIN_VIEWS, MIN_RIGHT_SHARE = 10, 0.5  # for a frame to count as tied
CELLS = 3  # along each side of a frame
BEHIND_PX = 1e4  # the miss of a point that lies behind its camera
RAYLEIGH_MEDIAN = math.sqrt(2 * math.log(2))


class Views:
    """Misses are in pixels of the image that features are found in, which are alike for every camera."""

    def __init__(self, ties: Ties, sequences: Array, lenses: Lenses) -> None:
        self.ties, self._sequences, self._lenses = ties, sequences, lenses
        order = np.argsort(sequences)
        self.rows = order[np.searchsorted(sequences[order], ties.sequences)]
        self.seen = lenses.coordinates(self.rows, ties.pixels)
        self.px_per_unit = (lenses.focals_px / lenses.working_scales)[self.rows]
        self.tied = np.bincount(self.rows, minlength=len(sequences)) >= MIN_VIEWS

    def __len__(self) -> int:
        return len(self.ties)

    def imaged(self, cameras: Cameras, points_ned_m: Array) -> Imaged:
        return cameras.image(self.rows, points_ned_m[self.ties.features], self.ties.pixels)

    def misses_px(self, cameras: Cameras, points_ned_m: Array) -> Array:
        """As x + i y."""
        imaged = cameras.coordinates(self.rows, points_ned_m[self.ties.features], self.ties.pixels)
        misses = (imaged - self.seen) @ (1, 1j)
        return np.nan_to_num(misses * self.px_per_unit, nan=BEHIND_PX)

    def dependence(self, misses_px: Array) -> float:
        """The factor by which errors that neighbouring views share raise the deviation of their mean.

        An imperfect lens model or a shaking rolling shutter bends a whole part of a frame at once.
        """
        sizes = np.abs(misses_px)
        misses_px = misses_px * outlier_weights(sizes, 3 * float(np.median(sizes)) + 1e-9)
        cells = np.clip(self.ties.pixels / self._lenses.sizes_px[self.rows] * CELLS, 0, CELLS - 1).astype(int)
        cells = self.rows * CELLS**2 + cells @ (CELLS, 1)
        together = sum(np.square(np.bincount(cells, part)).sum() for part in (misses_px.real, misses_px.imag))
        return math.sqrt(together / max(np.square(np.abs(misses_px)).sum(), 1e-18))

    def misfit_px(self, misses_px: Array) -> float:
        """The error of a typical view, per axis, allowing for what the fit has absorbed."""
        unfitted = 1 - 3 * (self.ties.features[-1] + 1 + self.tied.sum()) / (2 * len(self))
        return float(np.median(np.abs(misses_px))) / RAYLEIGH_MEDIAN / math.sqrt(max(unfitted, 0.2))

    def only_right(self, right: Array) -> tuple["Views", Array]:
        """Without the wrong views, nor any in a frame with few right ones. Also gives the features kept."""
        features = self.ties.features
        right = right & (np.bincount(features, right)[features] >= 2)
        needed = np.maximum(MIN_RIGHT_SHARE * np.bincount(self.rows), MIN_VIEWS)
        right &= (np.bincount(self.rows, right) >= needed)[self.rows]
        kept = np.flatnonzero(np.bincount(features, right) >= 2)
        return Views(self.ties.only(right), self._sequences, self._lenses), kept

    def sums(self, rows: Array) -> Array:
        """Over the views of each feature."""
        return np.column_stack([np.bincount(self.ties.features, column) for column in rows.T]).astype(float)


class FeatureRows:
    """Two rows for each view, and one for each feature's height above the relief.

    The poses are the first columns. The optics begin at `first_optics`, and the relief follows them.
    """

    def __init__(
        self,
        views: Views,
        cameras: Cameras,
        relief: Relief,
        points_ned_m: Array,
        *,
        sigma_px: float,
        dependence: float,
        roughness_m: float,
        first_optics: int,
    ) -> None:
        features, count, first_relief = (
            views.ties.features,
            len(points_ned_m),
            first_optics + cameras.optics.size,
        )
        imaged = views.imaged(cameras, points_ned_m)
        misses, weights = imaged.coordinates - views.seen, views.px_per_unit / sigma_px
        weights *= outlier_weights(np.linalg.norm(misses, axis=1) * weights, VIEW_LIMIT_SIGMAS) / dependence
        by_point = np.nan_to_num(weights[:, None, None] * imaged.by_point)  # NaN is behind a camera
        by_rest = np.nan_to_num(
            weights[:, None, None] * np.concatenate([imaged.by_pose, imaged.by_optics], axis=2)
        )
        optics = first_optics + OPTICS * cameras.lenses.numbers[views.rows, None] + np.arange(OPTICS)
        columns = np.hstack([6 * views.rows[:, None] + np.arange(6), optics])

        # The map's slope is left out on purpose. It would let a shift of the map move the flight.
        above_m = relief.above_m(points_ned_m)
        self._lifts = outlier_weights(np.abs(above_m) / roughness_m, HEIGHT_LIMIT_SIGMAS) / roughness_m
        by_relief = relief.weights(points_ned_m[:, :2])[0].multiply(-self._lifts[:, None])
        heights = csr_array(hstack([csr_array((count, first_relief)), by_relief]))
        self._matrix = csr_array(vstack([block_rows(by_rest, columns, heights.shape[1]), heights]))
        self._residuals = np.r_[np.nan_to_num(weights[:, None] * misses).ravel(), self._lifts * above_m]

        own = views.sums((by_point.transpose(0, 2, 1) @ by_point).reshape(-1, 9)).reshape(-1, 3, 3)
        own[:, 2, 2] += self._lifts**2
        own += (1e-8 + 1e-12 * np.trace(own, axis1=1, axis2=2))[:, None, None] * np.eye(3)
        # Each root R has R R' as the inverse of `own`.
        self._roots = np.linalg.inv(np.linalg.cholesky(own)).transpose(0, 2, 1)
        triples = np.arange(3 * count).reshape(-1, 3)
        by_points = [
            block_rows(by_point @ self._roots[features], triples[features], 3 * count),
            block_rows(-self._lifts[:, None, None] * self._roots[:, 2:], triples, 3 * count),
        ]
        self._by_points = csr_array(vstack(by_points).T)

    def eliminated(self) -> tuple[csr_array, Array]:
        """The information and the gradient that are left for the other unknowns."""
        coupling = self._by_points @ self._matrix
        transposed, coupled = csr_array(self._matrix.T), csr_array(coupling.T)
        return (
            transposed @ self._matrix - coupled @ coupling,
            transposed @ self._residuals - coupled @ (self._by_points @ self._residuals),
        )

    def points_step(self, step: Array) -> Array:
        pulls = self._by_points @ (self._residuals + self._matrix @ step)
        return -(self._roots @ pulls.reshape(-1, 3, 1))[:, :, 0]

    def roughness_evidence(self, above_m: Array) -> tuple[float, float]:
        """The sum of squares and the redundancy of the features' heights."""
        unshown = self._lifts**2 * np.square(self._roots[:, 2]).sum(axis=1)
        return float(np.square(self._lifts * above_m).sum()), float((1 - unshown).sum())
