"""What the log says about each camera's pose, as rows of the adjustment.

The errors are those of the geolocator: constants, a wander of position and attitude, and scatter that is new
in every frame. The sizes of the wander and the scatter are learned. The wander is never taken as less than
its setting, save the position's: what the flight does not show of that is taken as a lasting bias instead.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.spatial.transform import Rotation

from payload.estimation.survey.least_squares import LearnedSigma, block_rows, outlier_weights
from payload.estimation.survey.shots import Shots
from payload.estimation.targets import pose_errors
from payload.geometry.rotations import body_from_camera, from_euler, from_rotation_vector
from payload.records.arrays import Array
from payload.settings import Settings

MOUNT, POSITION_DELAY, CAMERA_DELAY, HEADING = slice(0, 3), 3, 4, 5
CONSTANTS = 6
AXES = (slice(0, 2), slice(2, 3), slice(3, 5), slice(5, 6))  # level position, height, tilt and yaw
FIRST_TIME_SCATTER_S, LEAST_TIME_SCATTER_S = 0.03, 0.002
FIRST_POSITION_SCATTER, LEAST_POSITION_SCATTER = 0.3, 0.05  # shares of the wander
LEAST_POSITION_SIGMA_M, LEAST_SHAKE_RAD = 0.02, math.radians(0.05)
LEAST_GPS_WANDER_M = 0.4  # unless the receiver states less
POSE_LIMIT_SIGMAS = 4.0  # over six axes, 1 sound pose in 70 is further off


@dataclass(frozen=True, slots=True, eq=False)
class PoseRows:
    """Six rows for each frame's pose, then six for each step of the wander, all of unit variance."""

    matrix: csr_array  # its columns are the poses, the wander and the constants
    residuals: Array
    scatter_loadings: list[Array]  # for each kind of scatter, N x 6 x its axes, in the rows' units


class PosePriors:
    def __init__(self, shots: Shots, settings: Settings) -> None:
        self._shots, locate = shots, settings.locate
        self._camera_from_mount = body_from_camera(settings.camera.mount_deg).T
        self._position_sigmas_m = np.maximum(shots.position_sigmas_m, LEAST_POSITION_SIGMA_M)
        self._attitude_axes = shots.attitude_axes * np.radians(
            [locate.roll_sigma_deg, locate.pitch_sigma_deg, locate.yaw_sigma_deg]
        )
        self._correlations_s = np.repeat([locate.position_correlation_s, locate.attitude_correlation_s], 3)
        delay_sigma_s = math.hypot(locate.position_delay_sigma_s, locate.timing_sigma_s)
        speed_m_s = float(np.median(np.linalg.norm(shots.position_at(0.0)[1], axis=1)))
        if not shots.states_motion.any():  # a photo's position may trail it by as much as its stated error
            delay_sigma_s = max(delay_sigma_s, np.median(self._position_sigmas_m[:, 0]) / max(speed_m_s, 1.0))
        self.constant_sigmas = np.array(
            [
                *[math.radians(locate.mount_sigma_deg)] * 3,
                delay_sigma_s,
                locate.camera_delay_sigma_s,
                pose_errors.SOUND_HEADING_SIGMA_RAD,
            ]
        )
        tilt_deg = pose_errors.FIRST_SHAKE_TILTS * max(locate.roll_sigma_deg, locate.pitch_sigma_deg)
        shake_rad = math.radians(min(pose_errors.FIRST_SHAKE_SIGMA_DEG, tilt_deg))
        least_shake_rad = max(math.radians(locate.shake_sigma_deg), LEAST_SHAKE_RAD)
        self._scatter = [
            *(LearnedSigma(FIRST_POSITION_SCATTER, LEAST_POSITION_SCATTER) for _ in AXES[:2]),
            *(LearnedSigma(shake_rad, least_shake_rad) for _ in AXES[2:]),
            LearnedSigma(FIRST_TIME_SCATTER_S, max(locate.stamp_sigma_s, LEAST_TIME_SCATTER_S)),
            LearnedSigma(FIRST_TIME_SCATTER_S, max(locate.timing_sigma_s, LEAST_TIME_SCATTER_S)),
        ]
        least = min(LEAST_GPS_WANDER_M / np.median(self._position_sigmas_m[:, 0]), 1.0)
        self._wander = [LearnedSigma(1.0, least), *(LearnedSigma(1.0, 1.0) for _ in AXES[1:])]

    @property
    def lasting_bias_m(self) -> float:
        """What to add to each horizontal axis of a find's error, since no flight shows its own GPS bias.

        The model's wander averages away over a long flight. A real receiver's error lasts far longer, so
        whatever the model takes from the receiver's stated error is put back. A receiver that is seen to
        wander more than it states is taken to have a bias to match.
        """
        looks = 1 + np.ptp(self._shots.times_s) / (2 * self._correlations_s[0])
        shown = self._wander[0].value ** 2
        return float(np.median(self._position_sigmas_m[:, 0]) * math.sqrt(max(shown, 1.0) - shown / looks))

    def expected(self, constants: Array, wander: Array, spread_s: float) -> tuple[Array, Array, Array]:
        """The positions, attitudes and motions that the log implies, given these errors."""
        positions, velocities = self._shots.position_at(constants[POSITION_DELAY] - constants[CAMERA_DELAY])
        attitudes, rates = self._shots.attitude_at(-constants[CAMERA_DELAY], spread_s)
        heading = from_euler(0.0, 0.0, constants[HEADING])
        wandered = Rotation.from_rotvec(np.einsum("nij,nj->ni", self._attitude_axes, wander[:, 3:]))
        mount = from_rotation_vector(self._camera_from_mount @ constants[MOUNT])
        return (
            positions + self._position_sigmas_m * wander[:, :3],
            heading @ wandered.as_matrix() @ attitudes @ mount,
            np.hstack([velocities, rates @ heading.T]),
        )

    def rows(
        self, positions: Array, attitudes: Array, constants: Array, wander: Array, spread_s: float
    ) -> PoseRows:
        count = len(positions)
        logged_positions, logged_attitudes, motions = self.expected(constants, wander, spread_s)
        turns = Rotation.from_matrix(attitudes @ logged_attitudes.transpose(0, 2, 1)).as_rotvec()
        misses = np.hstack([positions - logged_positions, turns])

        effect = np.zeros((count, 6, 12 + CONSTANTS))
        by_wander, by_constants = effect[:, :, 6:12], effect[:, :, 12:]
        effect[:, :, :6] = np.eye(6)
        by_wander[:, :3, :3] = -self._position_sigmas_m[:, None] * np.eye(3)
        by_wander[:, 3:, 3:] = -from_euler(0.0, 0.0, constants[HEADING]) @ self._attitude_axes
        by_constants[:, 3:, MOUNT] = -logged_attitudes @ self._camera_from_mount
        by_constants[:, :3, POSITION_DELAY] = -motions[:, :3]
        by_constants[:, :, CAMERA_DELAY] = motions
        by_constants[:, 5, HEADING] = -1.0

        loadings = self._scatter_loadings(motions)
        covariances = np.sum([each @ each.transpose(0, 2, 1) for each in loadings], axis=0)
        covariances[:, 3:, 3:] += self._shots.interpolation_sigmas_rad[:, None, None] ** 2 * np.eye(3)
        whiten = np.linalg.inv(np.linalg.cholesky(covariances))
        sigmas = np.linalg.norm(whiten @ misses[:, :, None], axis=1, keepdims=True)
        whiten *= outlier_weights(sigmas, POSE_LIMIT_SIGMAS)

        own, width = np.arange(6 * count).reshape(count, 6), 12 * count + CONSTANTS
        columns = np.hstack([own, 6 * count + own, np.tile(np.arange(12 * count, width), (count, 1))])
        steps = self._wander_steps(width)
        return PoseRows(
            csr_array(vstack([block_rows(whiten @ effect, columns, width), steps])),
            np.r_[(whiten @ misses[:, :, None]).ravel(), steps[:, 6 * count : 12 * count] @ wander.ravel()],
            [whiten @ each for each in loadings],
        )

    def _scatter_loadings(self, motions: Array) -> list[Array]:
        """What each kind of scatter does to a pose: those of AXES, a late frame and a late position."""
        units = np.hstack([self._position_sigmas_m, np.ones((len(motions), 3))])[:, None] * np.eye(6)
        shapes = [units[:, :, axes] for axes in AXES]
        shapes += [motions[:, :, None], (motions * (1, 1, 1, 0, 0, 0))[:, :, None]]
        return [shape * sigma.value for shape, sigma in zip(shapes, self._scatter, strict=True)]

    def _wander_steps(self, width: int) -> csr_array:
        """A first-order Gauss-Markov process. When the receiver's accuracy changes, so does its error."""
        count = len(self._shots)
        kept = np.exp(
            -np.maximum(np.diff(self._shots.times_s, prepend=-np.inf), 1e-3)[:, None] / self._correlations_s
        )
        change = self._position_sigmas_m[1:] / self._position_sigmas_m[:-1]
        kept[1:, :3] *= np.minimum(change, 1 / change)
        scales = np.repeat([sigma.value for sigma in self._wander], [axes.stop - axes.start for axes in AXES])
        weights = 1 / (scales * np.sqrt(1 - kept**2))
        own = np.arange(6 * count, 12 * count)
        values = np.stack([-kept * weights, weights], axis=-1).reshape(-1, 1, 2)
        return block_rows(values, np.c_[own - 6, own], width)

    def learn(self, rows: PoseRows, draws: Array, tied: Array) -> None:
        """`draws` are of the error in the rows' unknowns. Only tied frames show their pose's error."""
        left = np.c_[rows.residuals, rows.matrix @ draws].reshape(2, len(tied), 6, -1)[:, tied]

        def learn(sigma: LearnedSigma, shown: Array, at_most: float) -> None:
            squares = np.square(shown).sum(axis=(0, 1))
            sigma.learn(squares[0], at_most - squares[1:].mean())

        for sigma, loadings in zip(self._scatter, rows.scatter_loadings, strict=True):
            learn(sigma, loadings[tied].transpose(0, 2, 1) @ left[0], np.square(loadings[tied]).sum())
        for sigma, axes in zip(self._wander, AXES, strict=True):
            learn(sigma, left[1][:, axes], left[1][:, axes, 0].size)
