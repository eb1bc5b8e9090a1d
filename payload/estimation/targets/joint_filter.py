"""One Kalman filter over the pose errors and every track.

Errors between frames are correlated, so averaging sightings neither removes them nor gives an honest
ellipse. Here each sighting measures its target and the pose errors together. A track has five states:
north, east and down at its last sighting, and velocity north and east.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from payload.estimation.targets import pose_errors
from payload.estimation.targets.gaussian import Gaussian, plane_fit
from payload.estimation.targets.ground_projection import GroundFix, point_jacobian, stacked
from payload.estimation.targets.pose_errors import CorrectedPose
from payload.estimation.targets.track_kernels import TRACK_STATES, linearise, pair_up, reduce_tracks
from payload.geometry.pose import CameraPose
from payload.records.arrays import Array

POSITION_NE, POSITION_NED, VELOCITY = slice(0, 2), slice(0, 3), slice(3, 5)
ERROR_STATES = np.arange(pose_errors.COUNT)
_UNMOVED = np.eye(TRACK_STATES)
MOVING_PRIOR = 0.3  # the share of targets that move
CLIMB_SLOPE = 0.1  # a moving target's height wanders by this share of the way it goes


@dataclass(frozen=True, slots=True, eq=False)
class CameraView:
    t_s: float
    camera: CameraPose
    half_angle_rad: float  # of the widest cone that the picture holds

    def shows(self, point_ned_m: Array) -> bool:
        ray = point_ned_m - self.camera.position_ned_m
        return bool(
            ray @ self.camera.ned_from_camera[:, 2] > np.linalg.norm(ray) * math.cos(self.half_angle_rad)
        )


@dataclass(slots=True, eq=False)
class Track:
    id: int
    colour: str
    first_seen_s: float
    last_seen_s: float
    last_frame: int
    first_fix: GroundFix | None = None
    sticks_to_image: bool = False  # the ground slides past its pixel: a speck on the lens, or the airframe
    sightings: int = 1
    size_m: float = 0.0
    blob_score: float = 0.0
    evidence: float = 0.0  # log odds of a real target against chance
    suspicion: float = 0.0  # log odds against so few sightings being real, at this frame rate and clutter
    established: bool = False  # real, so its sightings may correct the pose errors
    confirmed: bool = False  # established, and known not to be an earlier target seen again
    settled: bool = False  # compared with the earlier targets for the last time
    still_probability: float = 1 - MOVING_PRIOR
    judged_s: float = -np.inf
    manoeuvres: bool = False  # surely moving, so its velocity may change
    seen_beside: Counter[int] = field(default_factory=Counter)  # frames shared with other tracks, by id
    aliases: tuple[int, ...] = ()
    heading_rad: float = 0.0  # the correction of the heading with which its sightings were projected
    ambiguity_ne_m2: Array = field(default_factory=lambda: np.zeros((2, 2)))  # from a heading in question
    seen_from: list[CameraView] = field(default_factory=list)  # a few of the frames that showed it
    passes: int = 1  # the tracks that were joined to make this one

    @property
    def still(self) -> bool:
        return self.still_probability >= 0.5 and not self.manoeuvres


@dataclass(frozen=True, slots=True, eq=False)
class Innovations:
    """Every fix (first axis) against every track (second axis)."""

    residual_ne_m: Array
    covariance: Array
    chi2: Array
    log_density: Array


class JointFilter:
    def __init__(self, errors: Gaussian, speed_sigma_m_s: float, acceleration_m_s2: float) -> None:
        self.state = errors
        self.tracks: list[Track] = []
        self.speed_sigma_m_s = speed_sigma_m_s
        self._acceleration_m_s2 = acceleration_m_s2
        self.misfit_m2 = 0.0  # per axis: an error of each pass that the filter has no state for
        self._shared_states = pose_errors.COUNT

    def add_shared_states(self, count: int) -> None:
        """Insert states before the tracks', each zero and certain."""
        at, state = np.full(count, self._shared_states), self.state
        covariance = np.insert(np.insert(state.covariance, at, 0.0, axis=0), at, 0.0, axis=1)
        self.state = Gaussian(np.insert(state.mean, at, 0.0), np.ascontiguousarray(covariance))
        self._shared_states += count

    def block(self, track: Track) -> slice:
        start = self._shared_states + TRACK_STATES * self.tracks.index(track)
        return slice(start, start + TRACK_STATES)

    def states(self, track: Track) -> Array:
        block = self.block(track)
        return np.arange(block.start, block.stop)

    def velocity_states(self, tracks: Sequence[Track]) -> Array:
        firsts = [self.block(track).start + VELOCITY.start for track in tracks]
        return np.array([first + axis for first in firsts for axis in (0, 1)], np.int64)

    def start(self, track: Track, fix: GroundFix, pose: CorrectedPose) -> None:
        """Add a track at a fix. Its error is the pose's carried along the ray, so the two stay correlated."""
        carried = point_jacobian(fix.point_ned_m - pose.camera.position_ned_m, fix.slope)
        lift = carried[:, 2] - (0.0, 0.0, 1.0)  # per metre that the ground is higher than thought
        if fix.ground_follows_aircraft:
            carried[:, 2] = 0.0, 0.0, 1.0
        jacobian = np.zeros((TRACK_STATES, pose_errors.COUNT))
        jacobian[POSITION_NED] = carried @ pose.sensitivity
        mean = jacobian @ (self.state.mean[pose_errors.ALL] - pose.applied)
        mean[POSITION_NED] += fix.point_ned_m
        noise = np.eye(TRACK_STATES) * self.speed_sigma_m_s**2
        noise[POSITION_NED, POSITION_NED] = np.outer(lift, lift) * fix.ground_sigma_m**2
        noise[POSITION_NE, POSITION_NE] += fix.noise_ne_m2
        self.state.append(mean, ERROR_STATES, jacobian, noise)
        track.heading_rad = float(pose.applied[pose_errors.HEADING])
        self.tracks.append(track)

    def insert(self, track: Track, own: Gaussian) -> None:
        """Add a track whose correlation with the rest is not known."""
        self.state.append(own.mean, ERROR_STATES, np.zeros((TRACK_STATES, pose_errors.COUNT)), own.covariance)
        self.tracks.append(track)

    def drop(self, dropped: Collection[Track]) -> None:
        if dropped:
            kept = [track for track in self.tracks if track not in dropped]
            shared = np.arange(self._shared_states)
            self.state = self.state.marginal(np.concatenate([shared, *map(self.states, kept)]))
            self.tracks = kept

    def widen_tracks(self, shift_ne_m: Array) -> None:
        """Add an error that all the tracks share."""
        shared = np.zeros(len(self.state.mean))
        for track in self.tracks:
            shared[self.block(track)][POSITION_NE] = shift_ne_m
        self.state.covariance += np.outer(shared, shared)

    def loosen(self, track: Track, position_m: float, speed_m_s: float) -> None:
        """Add error to one track. Its velocity goes back towards the prior, and never beyond it."""
        speed_m_s = min(speed_m_s, self.speed_sigma_m_s)
        kept = math.sqrt(1 - (speed_m_s / self.speed_sigma_m_s) ** 2)
        noise = np.diag([position_m, position_m, 0.0, speed_m_s, speed_m_s]) ** 2
        self.state.propagate(self.block(track), np.diag([1.0, 1.0, 1.0, kept, kept]), noise)

    def motion(self, elapsed_s: float, agility: float) -> tuple[Array, Array]:
        """A track's transition and noise: constant velocity, with `agility` times the set acceleration."""
        transition, noise = _UNMOVED.copy(), np.zeros((TRACK_STATES, TRACK_STATES))
        transition[0, 3] = transition[1, 4] = elapsed_s
        if agility:
            span_s, density = abs(elapsed_s), (agility * self._acceleration_m_s2) ** 2
            noise[0, 0] = noise[1, 1] = density * span_s**3 / 3
            noise[0, 3] = noise[3, 0] = noise[1, 4] = noise[4, 1] = density * span_s * elapsed_s / 2
            noise[3, 3] = noise[4, 4] = density * span_s
            noise[2, 2] = (CLIMB_SLOPE * self.speed_sigma_m_s) ** 2 * span_s
        return transition, noise

    def innovations(
        self, fixes: Sequence[GroundFix], tracks: Sequence[Track], pose: CorrectedPose, t_s: float
    ) -> Innovations:
        firsts = np.array([self.block(track).start for track in tracks])
        elapsed_s = np.array([t_s - track.last_seen_s for track in tracks])
        means, covariances = reduce_tracks(
            self.state.mean, self.state.covariance, firsts, elapsed_s, pose.sensitivity
        )
        means[:, :6] -= pose.sensitivity @ pose.applied
        residual, covariance = pair_up(*stacked(fixes), means, covariances)
        entries = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
        return Innovations(residual, covariance, *plane_fit(residual[..., 0], residual[..., 1], *entries))

    def fuse(self, track: Track, fix: GroundFix, pose: CorrectedPose, t_s: float) -> Array:
        """Update with one sighting and return its innovation.

        Until a track is established it corrects only itself, so a false sighting can harm nothing else.
        """
        block = self.block(track)
        self.state.propagate(block, *self.motion(t_s - track.last_seen_s, float(track.manoeuvres)))
        track.last_seen_s = t_s
        states = np.concatenate((ERROR_STATES, np.arange(block.start, block.stop)))
        jacobian, residual, noise = linearise(
            self.state.mean,
            self.state.covariance,
            states,
            (pose.camera.position_ned_m, pose.sensitivity, pose.sensitivity @ pose.applied),
            (fix.point_ned_m, fix.jacobian, fix.noise_ne_m2),
        )
        self.state.update(states, jacobian, residual, noise, only=None if track.established else block)
        return residual
