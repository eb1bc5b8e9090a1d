"""Tells still targets from moving ones.

The filter gives every track a velocity. "Still" is the same model with that velocity zero, so the odds
between the two are the velocity's density at zero after the sightings over that before them (the
Savage-Dickey ratio), and a still target's estimate is the filter's given a zero velocity.
"""

import itertools
import math

import numpy as np

from payload.estimation.targets.gaussian import Gaussian, Normal, plane_fit
from payload.estimation.targets.joint_filter import MOVING_PRIOR, POSITION_NE, VELOCITY, JointFilter, Track
from payload.records.arrays import Array

SURELY_MOVING = 0.002  # a probability of being still below which the velocity may change
MOST_COMPARED = 8
LEAST_PARALLAX_M_S = 3.0  # from a slower aircraft, a wrong height or heading does not look like motion
WRONG_GROUND_PRIOR, WRONG_GROUND_SIGMA_M = 0.05, 30.0  # an unmapped hill, a canopy or a wrong terrain file
AMBIGUITY_WEIGHT = 2.5  # stretches an ellipse over an explanation whose chance is one in ten


def still_tracks(joint: JointFilter) -> list[Track]:
    return [track for track in joint.tracks if track.still and track.established]


def aircraft_velocity(track: Track) -> Array:
    """North and east, over the track's latest pass. Zero if that was only a glimpse."""
    if len(track.seen_from) < 2:
        return np.zeros(2)
    first, last = track.seen_from[0], track.seen_from[-1]
    return (last.camera.position_ned_m - first.camera.position_ned_m)[:2] / (last.t_s - first.t_s)


def drift_share(target_m_s: complex, aircraft_m_s: complex) -> complex | None:
    """A target's velocity over the aircraft's, each as north + i east. None if the aircraft is too slow.

    The real part is the drift along the aircraft's track, which a wrong height causes. The imaginary part
    is the drift across it, which a wrong heading causes.
    """
    return target_m_s / aircraft_m_s if abs(aircraft_m_s) >= LEAST_PARALLAX_M_S else None


def best_estimate(joint: JointFilter) -> Gaussian:
    return joint.state.given_zero(joint.velocity_states(still_tracks(joint)))


def given_stillness(joint: JointFilter, index: int) -> Normal:
    """One state of `best_estimate`, from the latest still tracks alone, which costs far less."""
    states = np.append(index, joint.velocity_states(still_tracks(joint)[-MOST_COMPARED:]))
    return joint.state.marginal(states).given_zero(np.arange(1, len(states))).normal(0)


def still_log_odds(estimate: Gaussian, first: int, speed_sigma_m_s: float) -> float:
    """Against moving, for the velocity whose two states start at `first`."""
    velocity = slice(first, first + 2)
    (nn, ne), (_, ee) = estimate.covariance[velocity, velocity]
    log_density = float(plane_fit(estimate.mean[first], estimate.mean[first + 1], nn, ne, ee)[1])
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


def stretch_towards(shift_ne_m: Array, chance: float) -> Array:
    """The covariance to add for another explanation, which puts the target this far away."""
    return min(AMBIGUITY_WEIGHT * chance, 1.0) * np.outer(shift_ne_m, shift_ne_m)


def ground_ambiguity_ne_m2(track: Track, own: Gaussian, speed_sigma_m_s: float) -> Array:
    """For a moving track: what to add in case it is still, and the ground is not where it was thought to be.

    A wrong height makes a still target seem to move along the aircraft's track, and one pass cannot tell.
    """
    if track.still or track.first_fix is None or track.first_fix.ground_follows_aircraft:
        return np.zeros((2, 2))
    per_metre = own.covariance[2] / max(own.covariance[2, 2], track.first_fix.ground_sigma_m**2, 1e-6)
    widened = Gaussian(own.mean, own.covariance + WRONG_GROUND_SIGMA_M**2 * np.outer(per_metre, per_metre))
    log_odds = still_log_odds(widened, VELOCITY.start, speed_sigma_m_s) + math.log(WRONG_GROUND_PRIOR)
    still = widened.given_zero(np.arange(VELOCITY.start, VELOCITY.stop))
    return stretch_towards((still.mean - own.mean)[POSITION_NE], 1 / (1 + math.exp(min(-log_odds, 50.0))))
