"""The errors of a camera's pose, as the first states of the geolocator's filter.

Each state is a correction: truth less what was reported. Some are constant, some wander as first-order
Gauss-Markov processes, and some are new in every frame but shared by all its sightings.
"""

import math
from dataclasses import dataclass

import numpy as np

from payload.estimation.aircraft.pose_history import BodyPose
from payload.estimation.targets.adaptive_sigma import AdaptiveSigma
from payload.estimation.targets.gaussian import Gaussian
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera, from_rotation_vector
from payload.records.arrays import Array
from payload.records.targets import Biases
from payload.settings import Settings

MOUNT, POSITION_DELAY, CAMERA_DELAY, HEIGHT = slice(0, 3), 3, 4, 5
POSITION, TIMING, ATTITUDE = slice(6, 9), 9, slice(10, 13)
STAMP, SHAKE = slice(13, 14), slice(14, 17)
COUNT = 17
ALL = slice(0, COUNT)
ALTITUDE = POSITION.start + 2

# Constants still creep: a barometer drifts, a mount flexes, a log's clock is refitted.
CREEP_S = 1_000_000.0
HEIGHT_CREEP_S = 36_000.0

# The scatter from frame to frame starts high, at the attitude error that Kim measured in flight, because
# a filter that underrates its noise mistakes it for delays and mount angles, and never unlearns them.
FIRST_STAMP_SIGMA_S, STAMP_SIGMA_RANGE_S = 0.08, (0.002, 2.0)
FIRST_SHAKE_SIGMA_DEG, SHAKE_SIGMA_RANGE_DEG = 2.5, (0.05, 15.0)
FIRST_SHAKE_TILTS = 5.0  # a better attitude sensor starts lower, at this many times its declared error


@dataclass(frozen=True, slots=True, eq=False)
class CorrectedPose:
    """A camera pose with the estimated errors taken out.

    `sensitivity` (6 x COUNT) turns a change from the `applied` errors into a shift and a small turn of the
    camera, both in the world frame. `motion` is the same six per second.
    """

    camera: CameraPose
    applied: Array
    sensitivity: Array
    motion: Array


class PoseErrors:
    def __init__(self, settings: Settings) -> None:
        locate = settings.locate
        self._set_delays_s = (locate.position_delay_s, locate.camera_delay_s)
        self._set_height_m = locate.height_bias_m
        self._camera_from_mount = body_from_camera(settings.camera.mount_deg).T
        self._stamp_s = AdaptiveSigma(FIRST_STAMP_SIGMA_S, STAMP_SIGMA_RANGE_S, locate.stamp_sigma_s)
        tilt_sigma_deg = max(locate.roll_sigma_deg, locate.pitch_sigma_deg)
        first_shake_deg = min(FIRST_SHAKE_SIGMA_DEG, FIRST_SHAKE_TILTS * tilt_sigma_deg)
        self._shake_deg = AdaptiveSigma(first_shake_deg, SHAKE_SIGMA_RANGE_DEG, locate.shake_sigma_deg)
        self._sigma, self._correlation_s = np.zeros(COUNT), np.full(COUNT, 1e-9)
        angles_deg = [locate.roll_sigma_deg, locate.pitch_sigma_deg, locate.yaw_sigma_deg]
        position_m = [locate.position_sigma_m, locate.position_sigma_m, locate.height_sigma_m]
        for states, sigma, correlation_s in (
            (MOUNT, math.radians(locate.mount_sigma_deg), CREEP_S),
            (POSITION_DELAY, locate.position_delay_sigma_s, CREEP_S),
            (CAMERA_DELAY, locate.camera_delay_sigma_s, CREEP_S),
            (HEIGHT, locate.height_bias_sigma_m, HEIGHT_CREEP_S),
            (POSITION, position_m, locate.position_correlation_s),
            (TIMING, locate.timing_sigma_s, locate.timing_correlation_s),
            (ATTITUDE, np.radians(angles_deg), locate.attitude_correlation_s),
        ):
            self._sigma[states], self._correlation_s[states] = sigma, correlation_s

    def prior(self) -> Gaussian:
        return Gaussian(np.zeros(COUNT), np.diag(self._sigma**2))

    def advance(self, state: Gaussian, elapsed_s: float, interpolation_sigma_rad: float) -> None:
        """Age the errors up to the next frame."""
        self._sigma[STAMP] = self._stamp_s.sigma
        self._sigma[SHAKE] = math.hypot(math.radians(self._shake_deg.sigma), interpolation_sigma_rad)
        kept = np.exp(-max(elapsed_s, 1e-6) / self._correlation_s)
        state.propagate(ALL, np.diag(kept), np.diag(self._sigma**2 * (1 - kept**2)))

    def learn_scatter(self, effect: Array, innovation_ne_m: Array, covariance: Array) -> None:
        """`effect` (2 x COUNT) is what each error does to the sighting."""
        weighted = np.linalg.solve(covariance, effect)
        for scatter, states in ((self._stamp_s, STAMP), (self._shake_deg, SHAKE)):
            expected = (effect[:, states] * weighted[:, states]).sum()
            if expected > 1e-3:  # a hovering aircraft shows nothing of the stamp's error
                scatter.observe(np.square(innovation_ne_m @ weighted[:, states]).sum() / expected)

    def doubt_scatter(self) -> None:
        """Sightings that fit no target may mean that the scatter has outgrown the gates."""
        self._stamp_s.relax()
        self._shake_deg.relax()

    def time_sigma_s(self, state: Gaussian) -> float:
        """How well the moment of an exposure is known."""
        return math.sqrt(state.covariance[CAMERA_DELAY, CAMERA_DELAY] + self._stamp_s.sigma**2)

    def delays_s(self, errors: Array) -> tuple[float, float]:
        """The position's and the camera's."""
        position_s, camera_s = self._set_delays_s
        return position_s + float(errors[POSITION_DELAY]), camera_s + float(errors[CAMERA_DELAY])

    def correct(self, pose: BodyPose, errors: Array, looked_up: Array) -> CorrectedPose:
        """Correct a pose that was looked up with the delays in `looked_up`."""
        velocity = pose.velocity_ned_m_s
        heading = math.atan2(pose.ned_from_body[1, 0], pose.ned_from_body[0, 0])
        motion = np.concatenate([velocity, pose.camera_rates_ned_rad_s])

        sensitivity = np.zeros((6, COUNT))
        shift, turn = sensitivity[:3], sensitivity[3:]
        sensitivity[:, CAMERA_DELAY] = sensitivity[:, STAMP.start] = -motion
        shift[:, POSITION_DELAY] = shift[:, TIMING] = velocity
        shift[:, POSITION] = np.eye(3)
        shift[2, HEIGHT] = shift[2, ALTITUDE] = -1.0
        turn[:, MOUNT] = pose.camera.ned_from_camera @ self._camera_from_mount
        turn[:, ATTITUDE.start] = pose.ned_from_body[:, 0]  # the axes of Euler's roll, pitch and yaw
        turn[:2, ATTITUDE.start + 1] = -math.sin(heading), math.cos(heading)
        turn[2, ATTITUDE.start + 2] = 1.0
        turn[:, SHAKE] = np.eye(3)

        remaining = errors.copy()
        remaining[[POSITION_DELAY, CAMERA_DELAY]] -= looked_up[[POSITION_DELAY, CAMERA_DELAY]]
        remaining[HEIGHT] += self._set_height_m
        camera = CameraPose(
            pose.camera.position_ned_m + shift @ remaining,
            from_rotation_vector(turn @ remaining) @ pose.camera.ned_from_camera,
        )
        return CorrectedPose(camera, errors.copy(), sensitivity, motion)

    def biases(self, state: Gaussian) -> Biases:
        mean = state.mean[ALL].tolist()
        sigma = np.sqrt(np.maximum(np.diag(state.covariance)[ALL], 0.0)).tolist()
        position_delay_s, camera_delay_s = self.delays_s(state.mean)
        return Biases(
            mount_rad=tuple(mean[MOUNT]),
            mount_sigma_rad=tuple(sigma[MOUNT]),
            position_delay_s=position_delay_s,
            position_delay_sigma_s=sigma[POSITION_DELAY],
            camera_delay_s=camera_delay_s,
            camera_delay_sigma_s=sigma[CAMERA_DELAY],
            height_m=self._set_height_m + mean[HEIGHT],
            height_sigma_m=sigma[HEIGHT],
        )
