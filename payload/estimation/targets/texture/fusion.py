"""Fuses the ground features of each pair of frames into the geolocator's filter.

The filter keeps a copy of the earlier frame's errors, so a pair measures both frames' together. The features
themselves are never states: the cost of a pair does not grow with the flight.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from payload.estimation.aircraft.ground_surface import GroundSurface, SeenGround
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.targets import pose_errors
from payload.estimation.targets.gaussian import Gaussian
from payload.estimation.targets.joint_filter import JointFilter
from payload.estimation.targets.pose_errors import CorrectedPose, PoseErrors
from payload.estimation.targets.texture import pair_fit, states
from payload.estimation.targets.texture.map_match import MapMatch
from payload.estimation.targets.texture.pair_fit import PairFit, fit_pair
from payload.estimation.targets.texture.pair_rays import LEAST_FEATURES, PlacedPair, place_pair
from payload.estimation.targets.texture.surface_drift import SurfaceDrift, assume_still
from payload.geometry.lens import Lens
from payload.records.arrays import Array
from payload.records.features import FeatureFit, FeatureOutcome
from payload.records.targets import Skip
from payload.records.telemetry import GroundFeatures

MOST_SCATTER_PX, LEAST_INLIER_SHARE = 1.0, 0.7
GATE_CHI2 = 35.0
# Errors of each pair that have no state: the position's rounding and jitter, and vibration within a frame.
SHIFT_SIGMA_M, TURN_SIGMA_RAD = 0.03, math.radians(0.01)
# How the surface departs from the map: at first, at a cliff or the edge of a wood, and along the way.
UNKNOWN_RISE_SHARE, UNKNOWN_SLOPE = 0.4, 0.3  # the share is of the camera's height
RISE_PER_M, SLOPE_PER_HEIGHT, ROUGH_RISE_SHARE = 0.03, 0.3, 0.5
# The least manoeuvres that are trusted to show a delay. Smaller ones may be the autopilot's own noise.
LEAST_ACCELERATION_M_S2, LEAST_RATE_CHANGE_RAD_S = 1.0, math.radians(2.0)
KNOWN_HEIGHT_SHARE = 0.05  # a height that is less certain than this is not passed on
OFF_NADIR_SLOPE = 0.1  # of the ground between the aircraft and the centre of its view

# The states whose priors are weighed against wider ones.
WEIGHED = (pose_errors.HEADING, *range(states.DRIFT.start, states.DRIFT.stop))

_STATES = np.arange(states.STOP)
_PAIR_NOISE = np.zeros(pair_fit.COUNT)
_PAIR_NOISE[pair_fit.LATER_SHIFT], _PAIR_NOISE[pair_fit.LATER_TURN] = SHIFT_SIGMA_M**2, TURN_SIGMA_RAD**2


@dataclass(frozen=True, slots=True, eq=False)
class TrackedFrame:
    features: GroundFeatures
    lens: Lens
    poses: PoseHistory
    middle_row_s: float  # as stamped
    readout_s: float
    heading_resets: int

    @property
    def sequence(self) -> int:
        return self.features.sequence

    def follows(self, earlier: "TrackedFrame") -> bool:
        is_paired = self.features.earlier_sequence == earlier.sequence and self.lens == earlier.lens
        return is_paired and self.heading_resets == earlier.heading_resets


@dataclass(frozen=True, slots=True, eq=False)
class _Measurement:
    """Of the filter's first states."""

    jacobian: Array
    innovation: Array
    noise: Array

    def spread(self, state: Gaussian) -> Array:
        return state.mapped(self.jacobian, _STATES).covariance + self.noise

    def chi2(self, spread: Array) -> float:
        return float(self.innovation @ np.linalg.solve(spread, self.innovation))


class FeatureFusion:
    def __init__(self, joint: JointFilter, errors: PoseErrors, lens_sigma_rad: float) -> None:
        self._joint, self._errors, self._lens_sigma_rad = joint, errors, lens_sigma_rad
        self._earlier: TrackedFrame | None = None
        self._centre_ne_m: Array | None = None  # where the plane's rise applies
        self._drift, self._map = SurfaceDrift(), MapMatch()

    def observe(self, frame: TrackedFrame, surface: GroundSurface) -> FeatureFit | None:
        """The filter's errors must be this frame's. None if it cannot be compared with an earlier one."""
        earlier, self._earlier, fit = self._earlier, frame, None
        if earlier is None:
            self._add_states()
        elif frame.follows(earlier):
            fit = self._observe_pair(earlier, frame, surface)
        state = self._joint.state
        state.mean[states.EARLIER] = state.mean[states.CHANGING]
        state.covariance[states.EARLIER] = state.covariance[states.CHANGING]
        state.covariance[:, states.EARLIER] = state.covariance[:, states.CHANGING]
        return fit

    def _add_states(self) -> None:
        """Not before they are needed, so that a flight without features does not pay for them."""
        self._joint.add_shared_states(states.STOP - states.FIRST)
        self._joint.state.propagate(states.LENS, np.zeros((3, 3)), self._lens_sigma_rad**2 * np.eye(3))
        assume_still(self._joint.state)

    def _observe_pair(
        self, earlier: TrackedFrame, later: TrackedFrame, surface: GroundSurface
    ) -> FeatureFit | None:
        state, pixels = self._joint.state, np.array(later.features.pixels)
        if len(pixels) < LEAST_FEATURES:
            return FeatureFit(later.sequence, FeatureOutcome.UNTRACKED, len(pixels))
        now, before = state.mean[pose_errors.ALL].copy(), state.mean[pose_errors.ALL].copy()
        before[states.CHANGING] = state.mean[states.EARLIER]
        first, second = self._pose(earlier, before), self._pose(later, now)
        if first is None or second is None:
            return None
        poses, rise_m = (first, second), float(state.mean[states.RISE])
        placed = place_pair(pixels, later.lens, poses, later.readout_s, surface, rise_m)
        if placed is None:  # the camera looks too far ahead or is too low, which is no fault of the ground's
            self._forget_plane()
            return None
        self._move_plane(placed)
        elapsed_s = later.middle_row_s - earlier.middle_row_s
        fit, measurement = self._measure(placed, poses, elapsed_s)
        if not (fit.scatter_px < MOST_SCATTER_PX and fit.inlier_share > LEAST_INLIER_SHARE):
            return FeatureFit(later.sequence, FeatureOutcome.MOVING, len(pixels), fit.scatter_px)
        # A rough surface does not rise as its plane's slope says, from one view to the next.
        state.covariance[states.RISE, states.RISE] += (ROUGH_RISE_SHARE * fit.relief_m) ** 2
        chi2 = self._test(measurement, placed.pair.depth_m)
        if self._drift.is_drifting or not chi2 < GATE_CHI2:
            return FeatureFit(later.sequence, FeatureOutcome.DISAGREES, len(pixels), fit.scatter_px, chi2)
        held = _unrevealed_delays(poses, elapsed_s)
        with _holding(state, held):
            state.update(_STATES, measurement.jacobian, measurement.innovation, measurement.noise)
        with _holding(state, held):
            self._map.tie(state, placed, fit.relief_m, poses, surface)
        self._errors.weighed_by_features = WEIGHED
        surface.seen = self._seen_ground(later, placed, fit, second)
        return FeatureFit(later.sequence, FeatureOutcome.USED, len(pixels), fit.scatter_px, chi2)

    def _pose(self, frame: TrackedFrame, errors: Array) -> CorrectedPose | None:
        """Both frames are looked up afresh, since the delays may have been learned between them."""
        position_delay_s, camera_delay_s = self._errors.delays_s(errors)
        body = frame.poses.at(frame.middle_row_s - camera_delay_s, position_delay_s)
        return None if isinstance(body, Skip) else self._errors.correct(body, errors, errors)

    def _forget_plane(self) -> None:
        self._joint.state.propagate(states.PLANE, np.zeros((3, 3)), np.zeros((3, 3)))
        self._centre_ne_m = None

    def _move_plane(self, placed: PlacedPair) -> None:
        """Carry the plane to the centre of this view."""
        depth_m, transition = placed.pair.depth_m, np.zeros((3, 3))
        sigmas = np.array([UNKNOWN_RISE_SHARE * depth_m, UNKNOWN_SLOPE, UNKNOWN_SLOPE])
        moved_m = math.inf if self._centre_ne_m is None else math.dist(placed.centre_ne_m, self._centre_ne_m)
        if moved_m < depth_m:
            transition = np.eye(3)
            transition[0, 1:] = placed.centre_ne_m - self._centre_ne_m
            sigmas = moved_m * np.array([RISE_PER_M, SLOPE_PER_HEIGHT / depth_m, SLOPE_PER_HEIGHT / depth_m])
        else:
            self._map.interrupt()
        self._joint.state.propagate(states.PLANE, transition, np.diag(sigmas**2))
        self._centre_ne_m = placed.centre_ne_m

    def _measure(
        self, placed: PlacedPair, poses: tuple[CorrectedPose, CorrectedPose], elapsed_s: float
    ) -> tuple[PairFit, _Measurement]:
        state, matrix = self._joint.state, np.zeros((pair_fit.COUNT, states.STOP))
        earlier, later = matrix[pair_fit.EARLIER_POSE], matrix[pair_fit.LATER_POSE]
        earlier[:, pose_errors.ALL], later[:, pose_errors.ALL] = (pose.sensitivity for pose in poses)
        earlier[:, states.EARLIER], earlier[:, states.CHANGING] = poses[0].sensitivity[:, states.CHANGING], 0
        later[:2, states.DRIFT] = -elapsed_s * np.eye(2)
        matrix[pair_fit.LENS, states.LENS], matrix[pair_fit.PLANE, states.PLANE] = np.eye(3), np.eye(3)

        prior = state.mapped(matrix, _STATES)
        prior.mean[: pair_fit.LATER_POSE.stop] = 0.0  # the poses are already corrected
        prior.mean[pair_fit.LATER_SHIFT][:2] = -elapsed_s * state.mean[states.DRIFT]
        prior.covariance += np.diag(_PAIR_NOISE)
        prior.covariance[pair_fit.RISE, pair_fit.RISE] += (UNKNOWN_RISE_SHARE * placed.pair.depth_m) ** 2
        fit = fit_pair(placed.pair, prior)
        noise = np.eye(pair_fit.COUNT) + (fit.matrix * _PAIR_NOISE) @ fit.matrix.T
        return fit, _Measurement(fit.matrix @ matrix, fit.values - fit.matrix @ prior.mean, noise)

    def _test(self, measurement: _Measurement, depth_m: float) -> float:
        """Learn what the innovation says of the frames' scatter and the surface. Returns its chi-squared."""
        state = self._joint.state
        spread = measurement.spread(state)
        if not self._drift.is_drifting:
            effect = measurement.jacobian[:, pose_errors.ALL]
            self._errors.learn_scatter(effect, measurement.innovation, spread)
        chi2 = measurement.chi2(spread)
        step = UNKNOWN_RISE_SHARE * depth_m * measurement.jacobian[:, states.RISE]
        stepped = spread + np.outer(step, step)
        if chi2 - measurement.chi2(stepped) > GATE_CHI2 / 3:  # a cliff, or the edge of a wood
            state.covariance[states.RISE, states.RISE] += (UNKNOWN_RISE_SHARE * depth_m) ** 2
            spread, chi2 = stepped, measurement.chi2(stepped)
        per_drift = measurement.jacobian[:, states.DRIFT]
        weighted = np.linalg.solve(spread, per_drift)
        trust = math.sqrt(GATE_CHI2 / max(chi2, GATE_CHI2))  # one wild pair is not a drift
        self._drift.hear(state, trust * measurement.innovation @ weighted, per_drift.T @ weighted)
        return chi2

    def _seen_ground(
        self, frame: TrackedFrame, placed: PlacedPair, fit: PairFit, pose: CorrectedPose
    ) -> SeenGround | None:
        state, gap = self._joint.state, np.zeros((1, states.STOP))
        gap[0, [pose_errors.HEIGHT, pose_errors.ALTITUDE, states.RISE]] = 1.0, 1.0, -1.0
        sigma_m = math.sqrt(max(state.mapped(gap, _STATES).covariance.item(), 0.0))
        if sigma_m > KNOWN_HEIGHT_SHARE * placed.pair.depth_m:
            return None
        leaning_m = float(np.std(placed.pair.from_centre_ne_m @ state.mean[states.SLOPE]))
        off_nadir_m = math.dist(placed.centre_ne_m, pose.camera.position_ned_m[:2])
        return SeenGround(
            seen_s=frame.middle_row_s,
            rise_m=float(state.mean[states.RISE]),
            relief_m=math.hypot(fit.relief_m, leaning_m),
            altitude_error_m=self._errors.altitude_error_m(state.mean),
            sigma_m=math.hypot(sigma_m, fit.relief_m, OFF_NADIR_SLOPE * off_nadir_m),
            cover_m=self._map.cover_m,
        )


def _unrevealed_delays(poses: tuple[CorrectedPose, CorrectedPose], elapsed_s: float) -> Array:
    """A delay shows only where the motion changes between the two frames."""
    change = poses[1].motion - poses[0].motion
    if math.hypot(*change[:3]) > LEAST_ACCELERATION_M_S2 * abs(elapsed_s):
        return np.array([], np.int64)
    if math.hypot(*change[3:]) > LEAST_RATE_CHANGE_RAD_S:
        return np.array([pose_errors.POSITION_DELAY])
    return np.array([pose_errors.POSITION_DELAY, pose_errors.CAMERA_DELAY])


@contextlib.contextmanager
def _holding(state: Gaussian, held: Array) -> Iterator[None]:
    """Let the updates allow for these states but leave them as they were, as in Schmidt's filter."""
    before = state.marginal(held)
    yield
    state.mean[held], state.covariance[np.ix_(held, held)] = before.mean, before.covariance
