"""Decides whether the heading is wrong, and gives the filter the prior that goes with the answer.

A wrong heading makes a still target seem to cross the aircraft's track, at the ground speed times the
error. One pass cannot tell that from a target that does cross it, but a second pass, a second target or the
aircraft's own motion can. A prior wide enough for a bad compass would blunt the filter on every good one, so
each explanation has its own prior, and they are weighed by how well they fit.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from payload.estimation.aircraft.compass_check import HeadingEvidence
from payload.estimation.targets.gaussian import Gaussian, Normal
from payload.estimation.targets.joint_filter import MOVING_PRIOR, JointFilter, Track
from payload.estimation.targets.pose_errors import HEADING, SOUND_HEADING_SIGMA_RAD
from payload.estimation.targets.stillness import MOST_COMPARED, still_log_odds, stretch_towards

SOUND = Normal(0.0, SOUND_HEADING_SIGMA_RAD)
COMPASS_PRIOR, CAMERA_PRIOR, REVERSED_PRIOR = 0.1, 0.005, 0.005
WRONG = Normal(0.0, math.radians(25.0))
# Calling a still target moving sends searchers after it, so the heading is blamed on less than even odds.
SUSPECT_ABOVE, CLEARED_BELOW, CERTAIN_ABOVE = 0.25, 0.1, 0.98
LEAST_CURVED_RAD = math.radians(6.0)
_OWN_STATES = np.array([0, 1, 3, 4])  # of a track: its position and velocity


class Cause(Enum):
    NONE = auto()
    COMPASS = auto()
    CAMERA = auto()  # turned on its mount, which the aircraft's motion does not show


@dataclass(frozen=True, slots=True, eq=False)
class _Explanation:
    cause: Cause
    prior: Normal
    log_weight: float
    estimate: Gaussian  # of the heading, then of each track's position and velocity


class HeadingError:
    def __init__(self, joint: JointFilter) -> None:
        self._joint = joint
        self._prior = SOUND
        self.cause = Cause.NONE
        self.is_certain = False
        self.correction_rad = 0.0

    def forget(self) -> None:
        """The autopilot has reset its heading. Earlier targets keep the uncertainty that it gave them."""
        states = slice(HEADING, HEADING + 1)
        self._joint.state.propagate(states, np.zeros((1, 1)), np.full((1, 1), SOUND.sigma**2))
        self._prior, self.cause, self.is_certain, self.correction_rad = SOUND, Cause.NONE, False, 0.0
        for track in self._joint.tracks:
            track.heading_rad = 0.0

    def review(self, evidence: HeadingEvidence, speed_m_s: float) -> bool:
        """Weigh the explanations and adopt one. Returns whether the tracks' motion must be judged again."""
        joint = self._joint
        tracks = [track for track in joint.tracks if track.established][-MOST_COMPARED:]
        states = np.concatenate([[HEADING], *(joint.states(track)[_OWN_STATES] for track in tracks)])
        marginal = joint.state.marginal(states.astype(np.int64))
        sound, *others = (self._explain(marginal, *each) for each in _priors(evidence))
        wrong = max(others, key=lambda explanation: explanation.log_weight)
        wrong_probability = 1 / (1 + math.exp(min(sound.log_weight - wrong.log_weight, 50.0)))

        was_sound = self.cause is Cause.NONE
        is_wrong = wrong_probability > (SUSPECT_ABOVE if was_sound else CLEARED_BELOW)
        chosen, other = (wrong, sound) if is_wrong else (sound, wrong)
        self.cause, self.is_certain = chosen.cause, wrong_probability > CERTAIN_ABOVE
        self.correction_rad = float(chosen.estimate.mean[0])
        # The filter is linear about its own mean, and would share a large error out between the heading and
        # the targets' velocities. Centring its prior on the adopted correction keeps that mean there.
        prior = Normal(self.correction_rad, chosen.prior.sigma) if is_wrong else SOUND
        if prior != self._prior:
            joint.state.change_prior(HEADING, self._prior, prior)
        self._prior = prior
        _note_ambiguity(tracks, chosen, other, 1 - wrong_probability if is_wrong else wrong_probability)
        has_turned = self._allow_for_curvature(speed_m_s)
        return has_turned or is_wrong == was_sound

    def _allow_for_curvature(self, speed_m_s: float) -> bool:
        """Widen the tracks that were measured with a very different correction. Returns whether any was.

        The filter moves a sighting along a tangent, where a turn moves it along a circle.
        """
        state, has_turned = self._joint.state, False
        for track in self._joint.tracks:
            turn_rad = state.mean[HEADING] - track.heading_rad
            if track.first_fix and abs(turn_rad) > LEAST_CURVED_RAD:
                reach_m = math.sqrt(track.first_fix.frame_area_m2) / 2
                sag = 1 - math.cos(turn_rad)
                self._joint.loosen(track, sag * reach_m, sag * speed_m_s)
                track.heading_rad, has_turned = float(state.mean[HEADING]), True
        return has_turned

    def _explain(self, marginal: Gaussian, cause: Cause, prior: Normal, log_weight: float) -> _Explanation:
        """Each track in turn is taken for still or moving, given those before it."""
        estimate = Gaussian(marginal.mean.copy(), marginal.covariance.copy())
        log_weight += estimate.change_prior(0, self._prior, prior)
        for first in range(len(estimate.mean) - 2, 0, -len(_OWN_STATES)):
            log_odds = still_log_odds(estimate, first, self._joint.speed_sigma_m_s)
            log_weight += math.log(MOVING_PRIOR) + float(np.logaddexp(0.0, log_odds))
            if log_odds > 0:
                estimate = estimate.given_zero(np.array([first, first + 1]))
        return _Explanation(cause, prior, log_weight, estimate)


def _priors(evidence: HeadingEvidence) -> list[tuple[Cause, Normal, float]]:
    """Each explanation's prior and log probability, given what the aircraft's motion says of the compass."""
    sound, compass, compass_prior = math.log(1 - COMPASS_PRIOR), math.log(COMPASS_PRIOR), WRONG
    camera = math.log(CAMERA_PRIOR)
    if math.isfinite(evidence.sigma_rad):
        measured = Normal(evidence.correction_rad, evidence.sigma_rad)
        sound, camera = sound + measured.log_density(0.0), camera + measured.log_density(0.0)
        compass += Normal(0.0, math.hypot(WRONG.sigma, measured.sigma)).log_density(measured.mean)
        share = WRONG.sigma**2 / (WRONG.sigma**2 + measured.sigma**2)
        compass_prior = Normal(share * measured.mean, math.sqrt(share) * measured.sigma)
        if (any_way := math.log(REVERSED_PRIOR / math.tau)) > compass:  # a compass fitted the wrong way round
            compass, compass_prior = any_way, measured
    return [
        (Cause.NONE, SOUND, sound),
        (Cause.COMPASS, compass_prior, compass),
        (Cause.CAMERA, WRONG, camera),
    ]


def _note_ambiguity(tracks: list[Track], chosen: _Explanation, other: _Explanation, chance: float) -> None:
    """Stretch each ellipse towards where its target would be by the explanation that was not adopted."""
    shifts_m = (other.estimate.mean - chosen.estimate.mean)[1:].reshape(-1, len(_OWN_STATES))[:, :2]
    for track, shift_m in zip(tracks, shifts_m, strict=True):
        track.ambiguity_ne_m2 = stretch_towards(shift_m, chance)
