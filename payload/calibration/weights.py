"""The covariance of all of a flight's sightings together.

Errors that wander are shared by neighbouring frames. A fit that ignored this would take one pass's GPS error
for a crooked mount, and be sure of it.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from payload.calibration.projection import ProjectedMarks
from payload.estimation.targets import pose_errors
from payload.records.arrays import Array
from payload.settings.locate import LocateSettings

GROUND_CORRELATION_M = 200.0
STAMP_SIGMAS_S = (0.002, 0.008, 0.025, 0.06, 0.15, 0.4)
SHAKE_SIGMAS_DEG = (0.03, 0.1, 0.25, 0.6, 1.5, 4.0)
SCATTER_SIGHTINGS = 100  # enough to choose among those


class Weights:
    """Rows are north and east of each sighting in turn."""

    def __init__(self, placed: Sequence[ProjectedMarks], locate: LocateSettings) -> None:
        self._locate = locate
        effect = np.vstack([each.effect for each in placed])
        times_s = np.repeat([each.frame.middle_row_s for each in placed], 2)
        apart_s = np.abs(times_s[:, None] - times_s)

        def moved(states: slice, sigmas: object = 1.0) -> Array:
            scaled = effect[:, states] * sigmas
            return scaled @ scaled.T

        angles_rad = np.radians([locate.roll_sigma_deg, locate.pitch_sigma_deg, locate.yaw_sigma_deg])
        position_m = [locate.position_sigma_m, locate.position_sigma_m, locate.height_sigma_m]
        timing = slice(pose_errors.TIMING, pose_errors.TIMING + 1)
        interpolation_rad = np.repeat([each.interpolation_sigma_rad for each in placed], 2)[:, None]
        self._stamp = moved(pose_errors.STAMP) * (apart_s == 0)
        self._shake = moved(pose_errors.SHAKE, math.radians(1)) * (apart_s == 0)
        self._known = (
            block_diag(*(each.fix.noise_ne_m2 for each in placed))
            + moved(pose_errors.POSITION, position_m) * np.exp(-apart_s / locate.position_correlation_s)
            + moved(pose_errors.ATTITUDE, angles_rad) * np.exp(-apart_s / locate.attitude_correlation_s)
            + moved(timing, locate.timing_sigma_s) * np.exp(-apart_s / locate.timing_correlation_s)
            + moved(pose_errors.SHAKE, interpolation_rad) * (apart_s == 0)
            + _ground_covariance(placed)
        )

    def covariance(self, stamp_sigma_s: float, shake_sigma_deg: float, rows: Array | None = None) -> Array:
        stamp_s = max(stamp_sigma_s, self._locate.stamp_sigma_s)
        shake_deg = max(shake_sigma_deg, self._locate.shake_sigma_deg)
        part = ... if rows is None else np.ix_(rows, rows)
        return self._known[part] + stamp_s**2 * self._stamp[part] + shake_deg**2 * self._shake[part]

    def likeliest_scatter(self, misses_m: Array, unknowns: Array, usual: Array) -> tuple[float, float]:
        """The likeliest timestamp jitter and camera shake, from the `usual` sightings only.

        Outliers would otherwise inflate them and so hide. `unknowns` is how far each unknown may move the
        rows.
        """
        rows = np.flatnonzero(usual.repeat(2))
        rows = rows[max(len(rows) // 2 - SCATTER_SIGHTINGS, 0) :][: 2 * SCATTER_SIGHTINGS]
        uncertainty = unknowns[rows] @ unknowns[rows].T

        def cost(scatter: tuple[float, float]) -> float:
            root = cholesky(self.covariance(*scatter, rows) + uncertainty, lower=True)
            whitened = solve_triangular(root, misses_m[rows], lower=True)
            return whitened @ whitened / 2 + np.log(np.diag(root)).sum()

        return min(itertools.product(STAMP_SIGMAS_S, SHAKE_SIGMAS_DEG), key=cost)


def _ground_covariance(placed: Sequence[ProjectedMarks]) -> Array:
    lifts = np.concatenate([each.lift * each.fix.ground_sigma_m for each in placed])
    first: dict[str, complex] = {}
    positions = np.repeat(
        [first.setdefault(each.marker, complex(*each.fix.point_ned_m[:2])) for each in placed], 2
    )
    return np.outer(lifts, lifts) * np.exp(-np.abs(positions[:, None] - positions) / GROUND_CORRELATION_M)
