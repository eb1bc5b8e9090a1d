"""Turns each frame's ground fixes into tracks, through one filter shared with the pose errors."""

import math
from collections.abc import Sequence

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.pose_history import BodyPose
from payload.estimation.targets import pose_errors
from payload.estimation.targets.association import Assignment, Associator, Moment
from payload.estimation.targets.gaussian import Gaussian
from payload.estimation.targets.ground_projection import GroundFix
from payload.estimation.targets.joint_filter import ERROR_STATES, CameraView, JointFilter, Track
from payload.estimation.targets.model_check import ModelCheck
from payload.estimation.targets.pose_errors import CorrectedPose, PoseErrors
from payload.estimation.targets.texture.fusion import FeatureFusion, TrackedFrame
from payload.estimation.targets.track_lifecycle import TrackLifecycle
from payload.records.arrays import Array
from payload.records.features import FeatureFit, FeatureOutcome
from payload.records.targets import Outcome
from payload.settings import Settings

MAX_NEW_TRACKS_A_FRAME = 16
VIEW_EVERY_S, MAX_VIEWS = 0.4, 16
SPEED_SIGMA_SHARE = 0.3  # of the greatest speed, per axis


class Geolocator:
    def __init__(self, settings: Settings, half_view_rad: float) -> None:
        """`half_view_rad` is the angle from the camera's axis to the nearest edge of its picture."""
        locate, self._half_view_rad = settings.locate, half_view_rad
        self.errors = PoseErrors(settings)
        speed_sigma_m_s = max(SPEED_SIGMA_SHARE * locate.max_target_speed_m_s, 1e-3)
        self._joint = JointFilter(self.errors.prior(), speed_sigma_m_s, locate.target_acceleration_m_s2)
        self._associator = Associator(self._joint, self.errors)
        self.model_check = ModelCheck(self._joint, self.errors)
        self._features = FeatureFusion(self._joint, self.errors, math.radians(locate.lens_sigma_deg))
        self.lifecycle = TrackLifecycle(self._joint, locate, self.model_check.widen_delays)
        self._fusions = 0
        self._now = Moment()

    @property
    def revisions(self) -> int:
        """Rises when the estimates change."""
        return self._fusions + self.model_check.revisions

    @property
    def error_mean(self) -> Array:
        return self._joint.state.mean[pose_errors.ALL].copy()

    @property
    def time_sigma_s(self) -> float:
        return self.errors.time_sigma_s(self._joint.state)

    def pose_error(self, pose: CorrectedPose) -> Gaussian:
        """The uncertainty left in a pose: the camera's shift (3) and turn (3)."""
        return self._joint.state.mapped(pose.sensitivity, ERROR_STATES)

    def raise_ground(self, rise_m: float) -> None:
        """The terrain has moved up, and with it everything that was projected onto it."""
        self._joint.state.mean[pose_errors.HEIGHT] += rise_m if self._joint.tracks else 0.0
        for track in self._joint.tracks:
            self._joint.state.mean[self._joint.block(track)][2] -= rise_m

    def begin_frame(self, t_s: float, pose: BodyPose) -> None:
        last = self._now
        self.errors.advance(self._joint.state, t_s - last.t_s, pose)
        self.model_check.begin_frame(t_s, pose)
        self._associator.measure_clutter(last)
        self._now = Moment(max(t_s, last.t_s), last.frame + 1, t_s - last.t_s)

    def observe_features(self, frame: TrackedFrame, surface: GroundSurface) -> FeatureFit | None:
        """Take the current frame's ground features, before its fixes are made."""
        fit = self._features.observe(frame, surface)
        if fit and fit.outcome is FeatureOutcome.USED:
            self._fusions += 1
            self.model_check.hear_features()
        return fit

    def observe(self, fixes: Sequence[GroundFix], pose: CorrectedPose) -> list[Assignment]:
        """Take the current frame's fixes, best first, and say what became of each."""
        assigned = self._associator.fuse(fixes, pose, self._now)
        self._fusions += any(given.track and given.track.established for given in assigned.values())
        room = self.lifecycle.make_room(min(len(fixes) - len(assigned), MAX_NEW_TRACKS_A_FRAME), self._now)
        for index, fix in enumerate(fixes):
            if index in assigned:
                continue
            if any(_touch(fix, fixes[other]) for other, given in assigned.items() if given.track):
                assigned[index] = Assignment(Outcome.FRAGMENT)
            elif room > 0:
                assigned[index], room = Assignment(Outcome.STARTED, self._start(fix, pose)), room - 1
            else:
                assigned[index] = Assignment(Outcome.NO_ROOM)
        seen = [given.track for given in assigned.values() if given.track]
        ids = [track.id for track in seen]
        view = CameraView(self._now.t_s, pose.camera, self._half_view_rad)
        for rank, track in enumerate(seen):
            if not track.seen_from or view.t_s - track.seen_from[-1].t_s >= VIEW_EVERY_S:
                track.seen_from = [*track.seen_from[1 - MAX_VIEWS :], view]
            if not track.settled:
                track.seen_beside.update(ids[:rank] + ids[rank + 1 :])
        tracked = ((given.track, fixes[index]) for index, given in assigned.items())
        self.model_check.observe(
            [(track, fix) for track, fix in tracked if track and track.established], pose
        )
        return [assigned[index] for index in range(len(fixes))]

    def _start(self, fix: GroundFix, pose: CorrectedPose) -> Track:
        now = self._now
        track = Track(
            next(self.lifecycle.numbers.tentative), fix.blob.colour, now.t_s, now.t_s, now.frame, fix
        )
        track.size_m, track.blob_score, track.suspicion = (
            fix.size_m,
            fix.blob.score,
            self._associator.suspicion(now),
        )
        self._joint.start(track, fix, pose)
        return track

    def adopt(self, fix: GroundFix, pose: CorrectedPose, t_s: float, pointing_ne_m2: Array) -> None:
        """Confirm a target on the operator's word, from one fix that may be older than the current frame."""
        self.lifecycle.make_room(1, self._now)
        track = self._start(fix, pose)
        track.first_seen_s = track.last_seen_s = t_s
        self.lifecycle.confirm(track, pointing_ne_m2)

    def review(self, flight_over: bool = False) -> None:
        self._check_model()
        self.lifecycle.review(self._now, flight_over)
        self._check_model()  # a track that has just become real must not be reported as moving first

    def _check_model(self) -> None:
        if self.model_check.review():
            self.lifecycle.reconsider()


def _touch(one: GroundFix, other: GroundFix) -> bool:
    apart_px = math.hypot(one.blob.x - other.blob.x, one.blob.y - other.blob.y)
    return one.blob.colour == other.blob.colour and apart_px < 0.6 * (
        one.blob.length_px + other.blob.length_px
    )
