"""A second test of the heading, which does not rely on the filter's noise model.

With the heading wrong by an angle, every still target drifts so that the ground seems to pass the aircraft
at that angle to its course. Real targets rarely move in step like that. The filter weighs the same
evidence, but can reject it when the attitude's noise or the ground's height is wrong too.
"""

import cmath
import math

from payload.estimation.aircraft.compass_check import HeadingEvidence
from payload.estimation.targets.joint_filter import VELOCITY, JointFilter, Track
from payload.estimation.targets.pose_errors import HEADING
from payload.estimation.targets.stillness import MOST_COMPARED, aircraft_velocity, drift_share

LEAST_RAD, MOST_RAD, AGREES_RAD = math.radians(6.0), math.radians(50.0), math.radians(10.0)
SPEED_RATIOS = (0.6, 1.6)  # the ground's apparent speed over the true one, as a wrong height would give
EVIDENCE_SIGMAS = 1.5


def shared_drift_rad(joint: JointFilter, evidence: HeadingEvidence) -> float | None:
    """The heading correction that would stop a moving target, if a second target or the flight agrees."""
    tracks = [track for track in joint.tracks if track.confirmed][-MOST_COMPARED:]
    if all(track.still for track in tracks):
        return None
    angles = {track: angle for track in tracks if (angle := _correction_rad(joint, track)) is not None}
    is_measured = abs(evidence.correction_rad) > EVIDENCE_SIGMAS * evidence.sigma_rad
    for track, angle in angles.items():
        others = [angles[other] for other in angles if other is not track]
        others += [evidence.correction_rad] if is_measured else []
        if not track.still and any(_agree(angle, other) for other in others):
            return angle
    return None


def _agree(one_rad: float, other_rad: float) -> bool:
    smaller, larger = sorted((abs(one_rad), abs(other_rad)))
    return smaller > LEAST_RAD and abs(one_rad - other_rad) < max(AGREES_RAD, larger / 2)


def _correction_rad(joint: JointFilter, track: Track) -> float | None:
    """None if the track was seen too briefly or in several passes, or no heading error would stop it."""
    target_m_s = complex(*joint.state.mean[joint.block(track)][VELOCITY])
    share = drift_share(target_m_s, complex(*aircraft_velocity(track)))
    if share is None or track.passes > 1:
        return None
    ratio, angle_rad = cmath.polar(1 - share)
    correction_rad = float(joint.state.mean[HEADING]) - angle_rad
    return correction_rad if SPEED_RATIOS[0] < ratio < SPEED_RATIOS[1] and abs(angle_rad) < MOST_RAD else None
