"""Learns how much the attitude wanders, from how the sightings of one target wander.

Innovations of one frame cannot tell a wander, which stays in a target's position, from a shake, which
averages out. So a few seconds of sightings are scored together, by their exact Gaussian likelihood, at each
point of a grid of wander and shake. Only the part across the aircraft's motion is used, since no error of
timing reaches that.
"""

import math
from dataclasses import dataclass

import numpy as np

from payload.estimation.targets.ground_projection import LEVEL, GroundFix, point_jacobian
from payload.estimation.targets.pose_errors import ATTITUDE, HEADING, SHAKE, STAMP, CorrectedPose, PoseErrors
from payload.records.arrays import Array

# Of the set wander. Seconds of sightings cannot show that an error which changes slowly is absent, so the
# scale cannot fall far.
SCALES = np.geomspace(2**-0.5, 2**2.5, 7)
PRIOR = np.exp(-0.5 * (np.log(SCALES) / 0.7) ** 2)
PRIOR /= PRIOR.sum()
LEAST_LEARNED = 0.2  # nats from the prior; until then the settings stand
MARGIN = 1.15  # interpolating between attitude samples smooths the wander, which then reads too low
SHAKES_RAD = np.radians(np.geomspace(0.02, 3.0, 7))
SAMPLE_EVERY_S, MAX_GAP_S = 0.09, 3.0
LEAST_SAMPLES, SCORE_EVERY, MOST_SAMPLES = 4, 4, 28
MEMORY_SAMPLES = 200
UNKNOWN_M, UNKNOWN_HEIGHT_M, UNKNOWN_SPEED_M_S, UNKNOWN_HEADING_RAD = 50.0, 10.0, 3.0, 0.1
MAX_HEADING_CHANGE_RAD = 0.1  # of the correction; beyond it, sightings are no longer linear in it


@dataclass(frozen=True, slots=True, eq=False)
class _Sample:
    t_s: float
    point_ned_m: Array
    across: Array  # the direction that is used
    effect: Array  # of each pose error on the point, in that direction
    lift: float  # the same for a metre of height
    applied: Array


class AttitudeNoise:
    def __init__(self, errors: PoseErrors) -> None:
        self._errors = errors
        self._closed = np.zeros((len(SCALES), len(SHAKES_RAD)))  # log likelihood of the earlier windows
        self._open = np.zeros_like(self._closed)
        self._samples: list[_Sample] = []
        self._scored = 0
        self._probabilities = PRIOR
        self.scale = 1.0  # the root mean square over what the sightings leave possible

    def probability_above(self, scale: float) -> float:
        return float(self._probabilities[scale < SCALES].sum())

    def close_window(self) -> None:
        """The sightings that follow are of another target, or of another pass."""
        self._score()
        self._closed = self._closed * math.exp(-self._scored / MEMORY_SAMPLES) + self._open
        self._open, self._samples, self._scored = np.zeros_like(self._open), [], 0

    def observe(self, t_s: float, fix: GroundFix, pose: CorrectedPose) -> None:
        if self._samples:
            first, last = self._samples[0], self._samples[-1]
            if t_s - last.t_s < SAMPLE_EVERY_S:
                return
            is_turned = abs(pose.applied[HEADING] - first.applied[HEADING]) > MAX_HEADING_CHANGE_RAD
            if is_turned or t_s - last.t_s > MAX_GAP_S or len(self._samples) >= MOST_SAMPLES:
                self.close_window()
        # A Jacobian taken on the measured ray holds that ray's noise, and would explain it away as height.
        point_ned_m = self._samples[0].point_ned_m if self._samples else fix.point_ned_m
        offset_ned_m = point_ned_m - pose.camera.position_ned_m
        if offset_ned_m[2] <= 0:
            return
        jacobian = point_jacobian(offset_ned_m, LEVEL)[:2]
        effect = jacobian @ pose.sensitivity
        course_rad = math.atan2(effect[1, STAMP.start], effect[0, STAMP.start])
        across = np.array([-math.sin(course_rad), math.cos(course_rad)])
        lift = float(across @ jacobian[:, 2])
        self._samples.append(_Sample(t_s, fix.point_ned_m, across, across @ effect, lift, pose.applied))
        if len(self._samples) % SCORE_EVERY == 0:
            self._score()

    def _score(self) -> None:
        if len(self._samples) >= max(LEAST_SAMPLES, self._scored + 1):
            self._open, self._scored = _log_likelihoods(self._samples, self._errors), len(self._samples)
            both = self._closed + self._open
            self._probabilities = _normalised(np.logaddexp.reduce(both, axis=1) + np.log(PRIOR))
            if self._probabilities @ (np.log(self._probabilities + 1e-300) - np.log(PRIOR)) > LEAST_LEARNED:
                self.scale = MARGIN * math.sqrt(self._probabilities @ SCALES**2)


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _log_likelihoods(samples: list[_Sample], errors: PoseErrors) -> Array:
    """By scale and shake. The target's position, height and velocity are unknown, and integrated out."""
    times_s = np.array([sample.t_s for sample in samples]) - samples[0].t_s
    offsets_m = np.array([sample.point_ned_m for sample in samples]) - samples[0].point_ned_m
    across, effects = np.array([s.across for s in samples]), np.array([s.effect for s in samples])
    lifts = np.array([sample.lift for sample in samples])
    # The filter changed its corrections from frame to frame. Give every sighting the last ones.
    changes = samples[-1].applied - np.array([sample.applied for sample in samples])
    changes[:, SHAKE] -= samples[-1].applied[SHAKE]
    measured_m = (across * offsets_m[:, :2]).sum(axis=1) + lifts * offsets_m[:, 2]
    measured_m += (effects * changes).sum(axis=1)

    sigmas = errors.sigma.copy()
    sigmas[ATTITUDE], sigmas[SHAKE], sigmas[HEADING] = (
        errors.set_attitude_sigmas_rad,
        1.0,
        UNKNOWN_HEADING_RAD,
    )
    scaled = (effects * sigmas).T
    apart_s = np.abs(times_s[:, None] - times_s)
    by_state = scaled[:, :, None] * scaled[:, None] * np.exp(-apart_s / errors.correlation_s[:, None, None])
    wander, shake = by_state[ATTITUDE].sum(axis=0), by_state[SHAKE].sum(axis=0)
    by_state[ATTITUDE] = by_state[SHAKE] = 0.0
    target = np.column_stack(
        [UNKNOWN_M * across, UNKNOWN_SPEED_M_S * across * times_s[:, None], UNKNOWN_HEIGHT_M * lifts]
    )
    known = by_state.sum(axis=0) + target @ target.T + 1e-5 * np.eye(len(samples))

    # With the measurements as a last row, one Cholesky factor gives the determinant and the distance.
    count = len(samples)
    bordered = np.empty((len(SCALES), len(SHAKES_RAD), count + 1, count + 1))
    bordered[..., :count, :count] = (
        known + SCALES[:, None, None, None] ** 2 * wander + SHAKES_RAD[:, None, None] ** 2 * shake
    )
    bordered[..., count, :count] = bordered[..., :count, count] = measured_m
    bordered[..., count, count] = 1e30
    factors = np.linalg.cholesky(bordered)
    log_determinants = np.log(np.diagonal(factors, axis1=2, axis2=3)[..., :count]).sum(axis=2)
    return -0.5 * (factors[..., count, :count] ** 2).sum(axis=2) - log_determinants
