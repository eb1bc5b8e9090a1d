"""The errors of a camera's pose, as the first states of the geolocator's filter.

Each state is a correction: truth less what was reported. Some are constant, some wander as first-order
Gauss-Markov processes, and some are new in every frame but shared by all its sightings.
"""

import math
from dataclasses import dataclass

import numpy as np

from payload.estimation.aircraft.pose_history import BodyPose
from payload.estimation.aircraft.position_monitor import PositionQuality
from payload.estimation.targets.adaptive_sigma import AdaptiveSigma
from payload.estimation.targets.gaussian import Gaussian, Normal
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera, from_euler, from_rotation_vector
from payload.records.arrays import Array
from payload.records.targets import Biases
from payload.settings import Settings
from payload.settings.locate import LocateSettings

MOUNT, POSITION_DELAY, CAMERA_DELAY, HEIGHT = slice(0, 3), 3, 4, 5
POSITION, TIMING, ATTITUDE = slice(6, 9), 9, slice(10, 13)
STAMP, SHAKE = slice(13, 14), slice(14, 17)
HEADING = 17
COUNT = 18
ALL = slice(0, COUNT)
HORIZONTAL, ALTITUDE = slice(POSITION.start, POSITION.start + 2), POSITION.start + 2

# Constants still creep: a barometer drifts, a mount flexes, a log's clock is refitted.
CREEP_S = 1_000_000.0
HEIGHT_CREEP_S = 36_000.0

# The scatter from frame to frame starts high, at the attitude error that Kim measured in flight, because
# a filter that underrates its noise mistakes it for delays and mount angles, and never unlearns them.
FIRST_STAMP_SIGMA_S, STAMP_SIGMA_RANGE_S = 0.08, (0.002, 2.0)
FIRST_SHAKE_SIGMA_DEG, SHAKE_SIGMA_RANGE_DEG = 2.5, (0.05, 15.0)
FIRST_SHAKE_TILTS = 5.0  # a better attitude sensor starts lower, at this many times its declared error

SOUND_HEADING_SIGMA_RAD = math.radians(0.3)  # of a sound compass, beyond what the mount's yaw stands in for
STEEP_NOSE = 0.87  # the sine of a pitch beyond which roll and yaw are nearly one axis
# Each change of the stated accuracy makes the modelled error less persistent, so small ones are ignored.
ACCURACY_RISE, ACCURACY_FALL = 1.15, 0.7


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
        self._locate, self._jumped_m = locate, 0j
        self.attitude_scale = 1.0
        self.weighed_by_features: tuple[int, ...] = ()  # states whose rival priors ground features weigh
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
            (HEADING, SOUND_HEADING_SIGMA_RAD, math.inf),
        ):
            self._sigma[states], self._correlation_s[states] = sigma, correlation_s
        self.set_attitude_sigmas_rad = self._sigma[ATTITUDE].copy()

    def prior(self) -> Gaussian:
        return Gaussian(np.zeros(COUNT), np.diag(self._sigma**2))

    @property
    def sigma(self) -> Array:
        """Of each error, before any sighting."""
        return self._sigma

    @property
    def correlation_s(self) -> Array:
        return self._correlation_s

    @property
    def scatter(self) -> tuple[float, float]:
        """The learned errors of each frame: its stamp's in seconds, and its attitude's in degrees."""
        return self._stamp_s.sigma, self._shake_deg.sigma

    def advance(self, state: Gaussian, elapsed_s: float, pose: BodyPose) -> None:
        """Age the errors up to the next frame."""
        before = self._sigma[POSITION].copy()
        self._follow_accuracy(pose.quality, is_first=math.isinf(elapsed_s))
        self._sigma[STAMP] = self._stamp_s.sigma
        self._sigma[SHAKE] = math.hypot(math.radians(self._shake_deg.sigma), pose.interpolation_sigma_rad)
        kept = np.exp(-min(max(elapsed_s, 1e-6), 1e12) / self._correlation_s)
        noise = self._sigma**2 * (1 - kept**2)
        if (before != self._sigma[POSITION]).any():
            # A worse fix adds a new error to the old one, and a better fix keeps little of the old one.
            kept[POSITION] *= np.minimum(self._sigma[POSITION] / np.maximum(before, 1e-9), 1.0) ** 2
            noise[POSITION] = self._sigma[POSITION] ** 2 - (kept[POSITION] * before) ** 2
        jump_m, self._jumped_m = pose.quality.jumped_m - self._jumped_m, pose.quality.jumped_m
        if jump_m and pose.quality.glitch_m:  # the aircraft did not jump, so the error did
            state.mean[HORIZONTAL] -= jump_m.real, jump_m.imag
        state.propagate(ALL, np.diag(kept), np.diag(noise))

    def _follow_accuracy(self, quality: PositionQuality, is_first: bool) -> None:
        set_m, stated_m = self._locate.position_sigma_m, quality.horizontal_sigma_m
        if stated_m is not None:
            is_default = set_m == LocateSettings.model_fields["position_sigma_m"].default
            set_m = stated_m if is_default else max(set_m, stated_m)
        # The altitude is mostly the barometer's, which a good GPS fix does not improve.
        height_m = max(self._locate.height_sigma_m, quality.vertical_sigma_m or 0.0)
        for states, sigma_m in ((HORIZONTAL, math.hypot(set_m, quality.glitch_m)), (ALTITUDE, height_m)):
            now_m = np.max(self._sigma[states])
            if is_first or not ACCURACY_FALL * now_m <= sigma_m <= ACCURACY_RISE * now_m:
                self._sigma[states] = sigma_m

    def rescale_attitude(self, state: Gaussian, scale: float) -> None:
        """Take the attitude to wander by `scale` times what is set.

        A larger error was there all along, so it is added to every estimate that depends on the attitude.
        """
        sigmas = scale * self.set_attitude_sigmas_rad
        added = sigmas**2 - self._sigma[ATTITUDE] ** 2
        if self.weighed_by_features:
            # Features have measured most of the wander, however large it is. They also tie it to constants
            # that must not be widened, since their evidence is read from how far they are below their priors.
            added *= np.diag(state.covariance)[ATTITUDE] / np.maximum(self._sigma[ATTITUDE] ** 2, 1e-18)
        if (axes := np.flatnonzero(added > 0)).size:
            state.widen(ATTITUDE.start + axes, added[axes], self.weighed_by_features)
        self.attitude_scale, self._sigma[ATTITUDE] = scale, sigmas

    def widen_prior(self, state: Gaussian, index: int, sigma: float) -> None:
        """Let a constant error be larger than the settings said, in the sightings so far too."""
        state.change_prior(index, Normal(0.0, float(self._sigma[index])), Normal(0.0, sigma))
        self._sigma[index] = sigma

    def learn_scatter(self, effect: Array, innovation_ne_m: Array, covariance: Array) -> None:
        """`effect` (2 x COUNT) is what each error does to the sighting."""
        weighted = np.linalg.solve(covariance, effect)
        for scatter, states in ((self._stamp_s, STAMP), (self._shake_deg, SHAKE)):
            expected = (effect[:, states] * weighted[:, states]).sum()
            if expected > 1e-3:  # a hovering aircraft shows nothing of the stamp's error
                scatter.observe(np.square(innovation_ne_m @ weighted[:, states]).sum() / expected)

    def relax_scatter(self) -> None:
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

    def altitude_error_m(self, errors: Array) -> float:
        """The true altitude less the reported one."""
        return self._set_height_m + float(errors[HEIGHT] + errors[ALTITUDE])

    def correct(self, pose: BodyPose, errors: Array, looked_up: Array) -> CorrectedPose:
        """Correct a pose that was looked up with the delays in `looked_up`."""
        velocity = pose.velocity_ned_m_s
        true_from_reported = from_euler(0.0, 0.0, errors[HEADING])  # it may be too large for a small turn
        ned_from_body = true_from_reported @ pose.ned_from_body
        ned_from_camera = true_from_reported @ pose.camera.ned_from_camera
        motion = np.concatenate([velocity, true_from_reported @ pose.camera_rates_ned_rad_s])

        sensitivity = np.zeros((6, COUNT))
        shift, turn = sensitivity[:3], sensitivity[3:]
        sensitivity[:, CAMERA_DELAY] = sensitivity[:, STAMP.start] = -motion
        shift[:, POSITION_DELAY] = shift[:, TIMING] = velocity
        shift[:, POSITION] = np.eye(3)
        shift[2, HEIGHT] = shift[2, ALTITUDE] = -1.0
        turn[:, MOUNT] = ned_from_camera @ self._camera_from_mount
        turn[:, ATTITUDE] = _euler_axes(ned_from_body)
        turn[2, HEADING] = 1.0
        turn[:, SHAKE] = np.eye(3)

        remaining = errors.copy()
        remaining[[POSITION_DELAY, CAMERA_DELAY]] -= looked_up[[POSITION_DELAY, CAMERA_DELAY]]
        remaining[HEIGHT] += self._set_height_m
        remaining[HEADING] = 0.0
        camera = CameraPose(
            pose.camera.position_ned_m + shift @ remaining,
            from_rotation_vector(turn @ remaining) @ ned_from_camera,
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
            heading_rad=mean[HEADING],
            heading_sigma_rad=sigma[HEADING],
            attitude_noise_scale=self.attitude_scale,
        )


def _euler_axes(ned_from_body: Array) -> Array:
    """The axes of roll, pitch and yaw, as columns. A nose that points up or down gets level ones."""
    (north, right_north, _), (east, right_east, _), (down, _, _) = ned_from_body.tolist()
    if abs(down) > STEEP_NOSE:
        north, east, down = right_east, -right_north, 0.0
    level = math.hypot(north, east)
    return np.array([[north, -east / level, 0.0], [east, north / level, 0.0], [down, 0.0, 1.0]])
