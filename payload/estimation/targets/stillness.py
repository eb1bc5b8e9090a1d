"""Tells still targets from moving ones.

The filter gives every track a velocity. "Still" is the same model with that velocity zero, so the odds
between the two are the velocity's density at zero after the sightings over that before them (the
Savage-Dickey ratio), and a still target's estimate is the filter's given a zero velocity.
"""

import itertools
import math

import numpy as np

from payload.estimation.targets.gaussian import Gaussian, plane_fit
from payload.estimation.targets.joint_filter import MOVING_PRIOR, JointFilter, Track

SURELY_MOVING = 0.002  # a probability of being still below which the velocity may change
MOST_COMPARED = 8


def still_tracks(joint: JointFilter) -> list[Track]:
    return [track for track in joint.tracks if track.still and track.established]


def best_estimate(joint: JointFilter) -> Gaussian:
    return joint.state.given_zero(joint.velocity_states(still_tracks(joint)))


def still_log_odds(estimate: Gaussian, first: int, speed_sigma_m_s: float) -> float:
    """Against moving, for the velocity whose two states start at `first`."""
    velocity = slice(first, first + 2)
    (nn, ne), (_, ee) = estimate.covariance[velocity, velocity]
    log_density = float(plane_fit(*estimate.mean[velocity], nn, ne, ee)[1])
    return log_density + math.log(math.tau * speed_sigma_m_s**2) + math.log(1 / MOVING_PRIOR - 1)


def judge_motion(joint: JointFilter, track: Track) -> None:
    """Weigh one track. Still ones near it show what motion a wrong height or heading lends to them all."""
    nearby = (
        other for other in reversed(joint.tracks) if other.established and other.still and other is not track
    )
    others = list(itertools.islice(nearby, MOST_COMPARED))[::-1]
    velocities = joint.state.marginal(joint.velocity_states([track, *others]))
    given = velocities.given_zero(np.arange(2, len(velocities.mean)))
    log_odds = still_log_odds(given, 0, joint.speed_sigma_m_s)
    track.still_probability = 1 / (1 + math.exp(min(-log_odds, 50.0)))
    track.manoeuvres |= track.established and track.still_probability < SURELY_MOVING
