"""Recognises a new track as a target seen before.

Whole tracks are compared, never single sightings with old targets: before the delays are known the two can
lie 20 m apart, and one false sighting in so wide a gate would teach the filter a wrong delay.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from payload.estimation.targets.gaussian import Gaussian, log_density, plane_fit
from payload.estimation.targets.joint_filter import (
    MOVING_PRIOR,
    POSITION_NE,
    POSITION_NED,
    VELOCITY,
    JointFilter,
    Track,
)
from payload.estimation.targets.pose_errors import HEADING
from payload.estimation.targets.stillness import aircraft_velocity, still_tracks
from payload.estimation.targets.track_kernels import TRACK_STATES
from payload.records.arrays import Array

LOG_NEW_TARGET_DENSITY = math.log(2e-6)  # per square metre: two of a colour in a square kilometre
MAX_SUSPICION = 10.0  # no fit is close enough to outweigh more
HOPELESS_LOG_ODDS = -5.0
SEARCH_RADIUS_M = 80.0
MAX_CANDIDATES, MAX_PAIRS = 8, 24
UNMODELLED_M = 0.1
MISFIT_CHI2 = 13.8  # 99.9% for two degrees of freedom
MISFIT_KEPT = 0.8  # of the misfit, each time that two passes agree
MISFIT_PRIOR, MISFIT_SIGMA_M, MISFIT_DELAY_S, SOUND_FIT_LOG_ODDS = 0.05, 14.0, 1.2, 4.0
LEAST_VIEWS, BOTH_MISSED = 2, 0.05  # the chance that two markers in view each show in only one pass
HANDOVER_S, HANDOVER_M = 3.0, 6.0
_HORIZONTAL = np.array([0, 1, 3, 4])


class MatchKind(Enum):
    STILL = auto()  # one target that has not moved
    STEADY = auto()  # one target that kept its course and speed
    WANDERING = auto()  # one target that kept them roughly
    HANDOVER = auto()  # one track ended where the other began: the target started, stopped or turned
    MISFIT = auto()  # one still target, though its two positions are further apart than the errors allow
    LATE = auto()  # the same, and a delay beyond its set uncertainty would explain the gap


_AGILITY = {MatchKind.STILL: 0.0, MatchKind.STEADY: 0.1, MatchKind.WANDERING: 1.0}


@dataclass(frozen=True, slots=True)
class TargetMatch:
    old: Track
    young: Track
    link: MatchKind
    log_odds: float  # against two different targets


def best_match(joint: JointFilter, young: Track) -> TargetMatch | None:
    """The earlier track most likely to be the same target, however unlikely that is."""
    earlier = _candidates(joint, young)
    if not earlier:
        return None
    matches = _still_matches(joint, young, earlier)
    if young.established:
        for link in (MatchKind.STEADY, MatchKind.WANDERING):
            matches += [_moving_match(joint, old, young, link) for old in earlier if old.established]
        matches += _misfit_matches(joint, young, earlier, max(matches, key=lambda match: match.log_odds))
    best = max(matches, key=lambda match: match.log_odds, default=None)
    if young.established and (best is None or best.log_odds < 0):
        for old in earlier:
            if _hands_over(joint, old, young):
                return TargetMatch(old, young, MatchKind.HANDOVER, 1.0)
    return best


def merge(joint: JointFilter, match: TargetMatch) -> None:
    """Join the two tracks' states. The young one carries on and the old one is dropped."""
    old, young = match.old, match.young
    states = np.concatenate([joint.states(old), joint.states(young)])
    link = MatchKind.STILL if match.link in (MatchKind.MISFIT, MatchKind.LATE) else match.link
    if link is MatchKind.STILL:
        _test_fit(joint, old, young, is_misfit=match.link is MatchKind.MISFIT)
    if link is not MatchKind.HANDOVER:
        jacobian, noise = _difference(joint, old, young, link)
        joint.state.update(states, jacobian, -jacobian @ joint.state.mean[states], noise)
    young.manoeuvres &= link is not MatchKind.STILL
    joint.drop([old])


def _test_fit(joint: JointFilter, old: Track, young: Track, is_misfit: bool) -> None:
    """The innovation test between passes. What fails it is added to every ellipse."""
    gap = _gaps_if_still(joint, [(old, young)])
    modelled = gap.covariance - 2 * joint.misfit_m2 * np.eye(2)
    if is_misfit or gap.mean @ np.linalg.solve(modelled, gap.mean) > MISFIT_CHI2:
        joint.misfit_m2 = max(joint.misfit_m2, float(gap.mean @ gap.mean) / 4)
    else:
        joint.misfit_m2 *= MISFIT_KEPT


def _misfit_matches(
    joint: JointFilter, young: Track, earlier: Sequence[Track], best: TargetMatch
) -> list[TargetMatch]:
    """A pose that is worse than the filter believes would otherwise give a second target, or a slow one."""
    if best.link is MatchKind.STILL and best.log_odds > SOUND_FIT_LOG_ODDS:
        return []
    matches = []
    for old in earlier:
        is_same = best.old is old and best.log_odds > 0
        if old.established and (is_same or _takes_the_place_of(joint, old, young)):
            gap = _gaps_if_still(joint, [(old, young)])
            log_odds = math.log(MISFIT_PRIOR) + _prior_log_odds(old, young)
            log_odds -= 0.0 if is_same else math.log(BOTH_MISSED)
            # A wrong delay shifts each pass along its own course, and anything else may shift it any way.
            late_m = MISFIT_DELAY_S * (aircraft_velocity(old) - aircraft_velocity(young))
            spreads = {
                MatchKind.MISFIT: MISFIT_SIGMA_M**2 * np.eye(2),
                MatchKind.LATE: np.outer(late_m, late_m),
            }
            matches += [
                TargetMatch(old, young, link, log_odds + log_density(gap.mean, gap.covariance + spread))
                for link, spread in spreads.items()
            ]
    return matches


def _takes_the_place_of(joint: JointFilter, old: Track, young: Track) -> bool:
    """Whether each track's position was in view, and empty, while the other track was seen.

    Two markers would have shown together, so this is one.
    """
    if not (old.established and old.still and young.still and old.last_seen_s < young.first_seen_s):
        return False
    if any(
        other.established and other.colour == young.colour and young.seen_beside[other.id]
        for other in joint.tracks
    ):
        return False
    old_ned_m, young_ned_m = (joint.state.mean[joint.block(track)][POSITION_NED] for track in (old, young))
    return all(
        sum(view.shows(point_ned_m) for view in track.seen_from) >= LEAST_VIEWS
        for track, point_ned_m in ((old, young_ned_m), (young, old_ned_m))
    )


def _candidates(joint: JointFilter, young: Track) -> list[Track]:
    here = joint.state.mean[joint.block(young)][POSITION_NE]
    reach_m_s = 3 * joint.speed_sigma_m_s if young.established else 0.0
    found = []
    for old in joint.tracks:
        if old.colour != young.colour or old.first_seen_s >= young.first_seen_s:
            continue
        if _suspicion(old, young) > MAX_SUSPICION:
            continue
        if 3 * young.seen_beside[old.id] >= min(young.sightings, old.sightings):
            continue  # two things in one frame are two targets
        distance_m = math.dist(joint.state.mean[joint.block(old)][POSITION_NE], here)
        if distance_m < SEARCH_RADIUS_M + reach_m_s * abs(young.last_seen_s - old.last_seen_s):
            found.append((not old.established, distance_m, old))
    return [old for _, _, old in sorted(found, key=lambda entry: entry[:2])[:MAX_CANDIDATES]]


def _suspicion(old: Track, young: Track) -> float:
    """A track that may be false must fit more closely."""
    return max(
        0.0, *(0.0 if track.established else track.suspicion - track.evidence for track in (old, young))
    )


def _difference(joint: JointFilter, old: Track, young: Track, link: MatchKind) -> tuple[Array, Array]:
    """What is zero if the link holds, over the states of both tracks, and its noise."""
    transition, noise = joint.motion(young.last_seen_s - old.last_seen_s, _AGILITY[link])
    rows = np.arange(TRACK_STATES) if link is MatchKind.STILL else _HORIZONTAL
    slack = np.diag([UNMODELLED_M**2 + 2 * joint.misfit_m2] * 2 + [UNMODELLED_M**2] + [1e-6] * 2)
    return np.hstack([transition, -np.eye(TRACK_STATES)])[rows], (noise + slack)[rows][:, rows]


def _moving_match(joint: JointFilter, old: Track, young: Track, link: MatchKind) -> TargetMatch:
    """Scored with no heading error too, since one may have been adopted only to make the old track still."""
    both = joint.state.marginal(np.concatenate([joint.states(old), joint.states(young), [HEADING]]))
    tracks, heading = np.arange(2 * TRACK_STATES), np.array([2 * TRACK_STATES])
    jacobian, noise = _difference(joint, old, young, link)
    differences = (each.mapped(jacobian, tracks) for each in (both, both.given_zero(heading)))
    fit = max(log_density(difference.mean, difference.covariance + noise) for difference in differences)
    prior = log_density(both.mean[TRACK_STATES:][VELOCITY], np.eye(2) * joint.speed_sigma_m_s**2)
    both_move = max((1 - old.still_probability) * (1 - young.still_probability), 1e-12) / MOVING_PRIOR
    return TargetMatch(old, young, link, fit - prior - LOG_NEW_TARGET_DENSITY + math.log(both_move))


def _still_matches(joint: JointFilter, young: Track, earlier: Sequence[Track]) -> list[TargetMatch]:
    """Score each pairing together with the other new tracks' pairings that it would leave possible.

    One wrong delay shifts a whole row of markers alike, so the nearest is often not the same one.
    """
    pairs = [(old, young) for old in earlier]
    own = len(pairs)
    for rival in still_tracks(joint) if young.established else ():
        if rival is not young and not rival.settled:
            pairs += [(old, rival) for old in _candidates(joint, rival) if old.established and old.still]
    pairs = pairs[:MAX_PAIRS]
    gaps = _gaps_if_still(joint, pairs)
    priors = np.array([_prior_log_odds(*pair) for pair in pairs])
    alone = _log_densities(gaps) + priors
    rivals = list(range(own, len(pairs)))
    without = _best_company(gaps, priors, pairs, rivals)
    matches = []
    for index, (old, _) in enumerate(pairs[:own]):
        log_odds = float(alone[index])
        if log_odds > HOPELESS_LOG_ODDS and rivals:
            rest = [other for other in rivals if old not in pairs[other]]
            log_odds += _best_company(gaps.given_zero(_rows(index)), priors, pairs, rest) - without
        matches.append(TargetMatch(old, young, MatchKind.STILL, log_odds))
    return matches


def _gaps_if_still(joint: JointFilter, pairs: Sequence[tuple[Track, Track]]) -> Gaussian:
    """The joint distribution of the gap between each pair's positions, given that none of them moves."""
    tracks = list(dict.fromkeys(track for pair in pairs for track in pair))
    states = np.array([joint.states(track) for track in tracks])
    own = np.arange(states.size).reshape(states.shape)
    still = joint.state.marginal(states.ravel()).given_zero(own[:, VELOCITY].ravel())
    matrix = np.zeros((2 * len(pairs), states.size))
    for index, (old, young) in enumerate(pairs):
        matrix[_rows(index), own[tracks.index(old), POSITION_NE]] = 1.0
        matrix[_rows(index), own[tracks.index(young), POSITION_NE]] = -1.0
    gaps = still.mapped(matrix)
    gaps.covariance += np.eye(len(matrix)) * (UNMODELLED_M**2 + 2 * joint.misfit_m2)
    return gaps


def _rows(pair_index: int) -> Array:
    return np.array([2 * pair_index, 2 * pair_index + 1])


def _prior_log_odds(old: Track, young: Track) -> float:
    both_still = max(old.still_probability * young.still_probability, 1e-40) / (1 - MOVING_PRIOR)
    return math.log(both_still) - LOG_NEW_TARGET_DENSITY - _suspicion(old, young)


def _log_densities(gaps: Gaussian) -> Array:
    """Each pair's density at no gap."""
    north, east = np.arange(0, len(gaps.mean), 2), np.arange(1, len(gaps.mean), 2)
    variances = np.maximum(np.diag(gaps.covariance), 1e-6)  # a pair already joined has none left
    return plane_fit(
        gaps.mean[north], gaps.mean[east], variances[north], gaps.covariance[north, east], variances[east]
    )[1]


def _best_company(
    gaps: Gaussian, priors: Array, pairs: Sequence[tuple[Track, Track]], choices: list[int]
) -> float:
    """The summed log odds of the pairs that a greedy choice accepts, each given those before it."""
    total = 0.0
    while choices:
        log_odds = (_log_densities(gaps) + priors)[choices]
        if log_odds.max() <= 0:
            break
        total, best = total + float(log_odds.max()), choices[int(log_odds.argmax())]
        gaps = gaps.given_zero(_rows(best))
        choices = [index for index in choices if not set(pairs[index]) & set(pairs[best])]
    return total


def _hands_over(joint: JointFilter, old: Track, young: Track) -> bool:
    if not old.established or abs(young.first_seen_s - old.last_seen_s) > HANDOVER_S:
        return False
    ends = []
    for track in (old, young):
        transition, _ = joint.motion(young.first_seen_s - track.last_seen_s, agility=0.0)
        ends.append((transition @ joint.state.mean[joint.block(track)])[POSITION_NED])
    return math.dist(ends[0][:2], ends[1][:2]) < HANDOVER_M
