"""Tests the geolocator's error model against the sightings, adapts it, and names what does not fit."""

import math
from collections.abc import Sequence

import numpy as np

from payload.estimation.aircraft.compass_check import HeadingEvidence
from payload.estimation.aircraft.pose_history import BodyPose
from payload.estimation.alerts import Alert
from payload.estimation.targets import pose_errors
from payload.estimation.targets.attitude_noise import AttitudeNoise
from payload.estimation.targets.gaussian import Normal
from payload.estimation.targets.ground_projection import GroundFix
from payload.estimation.targets.heading_error import Cause, HeadingError
from payload.estimation.targets.joint_filter import JointFilter, Track
from payload.estimation.targets.pose_errors import CorrectedPose, PoseErrors
from payload.estimation.targets.sideways_drift import shared_drift_rad
from payload.estimation.targets.stillness import LEAST_PARALLAX_M_S, given_stillness

REVIEW_EVERY_S = 0.25
RESCALE_BEYOND = 0.1  # as the log of the ratio
WARN_SCALE, SURELY_ABOVE_SCALE, SURELY = 1.9, 1.2, 0.99
WARN_HEADING_RAD = math.radians(6.0)
WARN_SHAKE_DEG, WARN_STAMP_S, WARN_MISFIT_M = 5.0, 0.5, 1.0
RESET_WARNING_S = 2.0
# A constant error is tested once the sightings have explained this share of its variance.
LEAST_EXPLAINED, CONSTANT_TEST_SIGMAS, WIDENING = 0.05, 3.3, 3.0
LONG_DELAY_SIGMA_S = 1.0
FEATURES_SETTLE_S = 1.0  # as a turn begins, ground features may briefly overshoot a delay
TILTS = (pose_errors.MOUNT.start, pose_errors.MOUNT.start + 1)
DELAYS = (pose_errors.POSITION_DELAY, pose_errors.CAMERA_DELAY)


class ModelCheck:
    def __init__(self, joint: JointFilter, errors: PoseErrors) -> None:
        self._joint, self._errors = joint, errors
        self.heading, self._noise = HeadingError(joint), AttitudeNoise(errors)
        self._followed: Track | None = None  # the track whose sightings show the attitude's noise
        self._evidence, self._weighed_evidence = HeadingEvidence(), HeadingEvidence()
        self._heading_resets: int | None = None
        self._corrected_m, self._is_glitching = 0j, False
        self._now_s = self._reviewed_s = self._reset_s = -math.inf
        self._has_news, self._moving, self._speed_m_s = False, 0, 0.0
        self._widened: set[int] = set()
        self._failing_since_s: dict[int, float] = {}
        self._drift_rad: float | None = None
        self.height_bias_m = 0.0  # given that the still targets are still
        self.revisions = 0  # rises when the estimates change without a sighting

    def begin_frame(self, t_s: float, pose: BodyPose) -> None:
        self._now_s, self._evidence, self._is_glitching = t_s, pose.heading, bool(pose.quality.glitch_m)
        self._speed_m_s = math.hypot(*pose.velocity_ned_m_s[:2])
        if self._heading_resets not in (None, pose.heading_resets):
            self.heading.forget()
            self._noise.close_window()
            self._reset_s = t_s
        self._heading_resets = pose.heading_resets
        if shift_m := pose.quality.corrected_m - self._corrected_m:
            # The position never jumped back, so it may be the earlier ones that were wrong.
            self._corrected_m = pose.quality.corrected_m
            self._joint.widen_tracks(np.array([shift_m.real, shift_m.imag]))
            self.revisions += 1

    def hear_features(self) -> None:
        """Ground features have changed the errors' estimates, so those are due to be tested."""
        self._has_news = True

    def observe(self, fused: Sequence[tuple[Track, GroundFix]], pose: CorrectedPose) -> None:
        """Take the sightings of established tracks in this frame."""
        self._has_news |= bool(fused)
        steady = {track: fix for track, fix in fused if not (track.manoeuvres or self._is_glitching)}
        followed = self._followed
        if steady and followed not in steady and not (followed and self._now_s - followed.last_seen_s < 0.5):
            self._noise.close_window()
            followed = self._followed = max(steady, key=lambda track: track.first_seen_s)
        if followed in steady:
            self._noise.observe(self._now_s, steady[followed], pose)
        if abs(math.log(self._noise.scale / self._errors.attitude_scale)) > RESCALE_BEYOND:
            self._errors.rescale_attitude(self._joint.state, self._noise.scale)

    def review(self) -> bool:
        """Returns whether the tracks' motion must be judged again."""
        moving = sum(track.established and not track.still for track in self._joint.tracks)
        has_begun_to_move, self._moving = moving > self._moving, moving
        has_news = self._has_news or self._evidence != self._weighed_evidence
        if not (has_begun_to_move or (has_news and self._now_s - self._reviewed_s >= REVIEW_EVERY_S)):
            return False
        self._reviewed_s, self._weighed_evidence, self._has_news = self._now_s, self._evidence, False
        self._test_constants()
        self.revisions += 1
        self._drift_rad = shared_drift_rad(self._joint, self._evidence)
        return self.heading.review(self._evidence, self._speed_m_s)

    def _test_constants(self) -> None:
        for index in (*TILTS, *DELAYS):
            self._test_constant(index, self._joint.state.normal(index))
        # In one pass a target's velocity absorbs a wrong height, which shows only once that is held at zero.
        height = given_stillness(self._joint, pose_errors.HEIGHT)
        self.height_bias_m = height.mean
        if self._speed_m_s >= LEAST_PARALLAX_M_S:
            self._test_constant(pose_errors.HEIGHT, height)

    def _test_constant(self, index: int, estimate: Normal) -> None:
        """An estimate's own variance is that of its prior less that of its error."""
        sigma = float(self._errors.sigma[index])
        explained = sigma**2 - estimate.sigma**2
        is_tested = sigma > 0 and explained > LEAST_EXPLAINED * sigma**2 and index not in self._widened
        if not (is_tested and abs(estimate.mean) > CONSTANT_TEST_SIGMAS * math.sqrt(explained)):
            self._failing_since_s.pop(index, None)
            return
        failing_s = self._now_s - self._failing_since_s.setdefault(index, self._now_s)
        if failing_s >= FEATURES_SETTLE_S or not self._errors.weighed_by_features:
            self._widen(index, WIDENING * sigma)

    def widen_delays(self) -> None:
        """Two passes have shown a delay that is far from its setting."""
        for index in DELAYS:
            if 0 < self._errors.sigma[index] < LONG_DELAY_SIGMA_S:
                self._widen(index, LONG_DELAY_SIGMA_S)

    def _widen(self, index: int, sigma: float) -> None:
        self._errors.widen_prior(self._joint.state, index, sigma)
        self._widened.add(index)

    @property
    def alerts(self) -> dict[str, Alert]:
        texts = {}
        if self.heading.is_certain and abs(self.heading.correction_rad) > WARN_HEADING_RAD:
            off_deg = abs(math.degrees(self.heading.correction_rad))
            cause = "Compass" if self.heading.cause is Cause.COMPASS else "Compass or camera"
            texts["heading"] = f"{cause}: heading is {off_deg:.0f} deg off"
        elif self._drift_rad is not None:
            off_deg = abs(math.degrees(self._drift_rad))
            texts["heading"] = f"Compass may be {off_deg:.0f} deg off: finds seem to drift"
        if self._now_s - self._reset_s < RESET_WARNING_S:
            texts["reset"] = "Compass: heading reset; earlier finds may be off"
        if self._noise.scale > WARN_SCALE and self._noise.probability_above(SURELY_ABOVE_SCALE) > SURELY:
            texts["noise"] = f"Attitude or GPS noise is {self._noise.scale:.0f}x what is expected"
        stamp_s, shake_deg = self._errors.scatter
        if shake_deg > WARN_SHAKE_DEG:
            texts["shake"] = f"Camera mount: the view shakes by {shake_deg:.0f} deg"
        if stamp_s > WARN_STAMP_S:
            texts["stamp"] = f"Timing: frame times scatter by {stamp_s:.1f} s"
        if self._widened.intersection(TILTS):
            texts["mount"] = "Camera mount is tilted from its setting: calibrate"
        if self._widened.intersection(DELAYS):
            texts["delay"] = "Timing: camera and position are out of step"
        if (misfit_m := math.sqrt(self._joint.misfit_m2)) > WARN_MISFIT_M:
            texts["misfit"] = f"GPS, mount or timing: two passes differ by {2 * misfit_m:.0f} m"
        return {key: Alert(text) for key, text in texts.items()}
