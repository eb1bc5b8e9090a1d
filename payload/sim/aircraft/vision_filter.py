"""What an autopilot's filter makes of vision positions, tuned as ArduPilot's EKF3 is by default."""

import numpy as np

from payload.geometry.gravity import GRAVITY_M_S2
from payload.records.arrays import Vec2

EKF_STEP_S = 0.012
VELOCITY_WALK_M2_S3 = 0.35**2 * EKF_STEP_S  # EK3_ACC_P_NSE
TILT_WALK_M2_S5 = (0.015 * GRAVITY_M_S2) ** 2 * EKF_STEP_S  # EK3_GYRO_P_NSE
GATE_SIGMAS = 5.0  # EK3_POS_I_GATE
VARIANCES_ON_GPS = (0.2**2, 0.08**2, 0.04**2)


class VisionFilter:
    """The gains for the errors of position, velocity and acceleration. North and east share a covariance."""

    def __init__(self, t_s: float) -> None:
        self._covariance = np.diag(VARIANCES_ON_GPS)
        self._t_s = t_s

    def _predict(self, t_s: float) -> None:
        dt, self._t_s = max(t_s - self._t_s, 0.0), t_s
        move = np.array([[1.0, dt, dt * dt / 2], [0.0, 1.0, dt], [0.0, 0.0, 1.0]])
        walk = np.diag([0.0, VELOCITY_WALK_M2_S3 * dt / 2, TILT_WALK_M2_S5 * dt / 2])
        self._covariance = move @ (self._covariance + walk) @ move.T + walk

    def reset_position(self, t_s: float, sigma_m: float) -> None:
        self._predict(t_s)
        self._covariance[0, :] = self._covariance[:, 0] = 0.0
        self._covariance[0, 0] = sigma_m**2

    def fuse(self, t_s: float, innovation_ne_m: Vec2, sigma_m: float) -> tuple[float, list[float] | None]:
        """The test ratio, and the three gains unless the ratio is above 1."""
        self._predict(t_s)
        variance = self._covariance[0, 0] + sigma_m**2
        ratio = float((innovation_ne_m[0] ** 2 + innovation_ne_m[1] ** 2) / (2 * variance * GATE_SIGMAS**2))
        if ratio > 1:
            return ratio, None
        gains = self._covariance[0] / variance
        self._covariance -= np.outer(gains, gains) * variance
        return ratio, gains.tolist()
