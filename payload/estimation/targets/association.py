"""Assigns sightings to tracks, and weighs each track against the rate of false sightings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from payload.estimation.targets.ground_projection import GroundFix
from payload.estimation.targets.joint_filter import Innovations, JointFilter, Track
from payload.estimation.targets.pose_errors import CorrectedPose, PoseErrors
from payload.estimation.targets.stillness import judge_motion
from payload.records.arrays import Array
from payload.records.targets import Outcome

IN_VIEW_S = 2.0
IN_VIEW_FRAMES, IN_VIEW_LIMIT_S = 2, 12.0  # for photographs taken seconds apart

GLIMPSE_GATE_CHI2, TARGET_GATE_CHI2 = 13.8, 30.0
LEAST_HIT_LOG_ODDS, MOST_MISSES_COUNTED = -3.0, 12
DETECTION_PROBABILITY = 0.5
LOG_MISS = math.log(1 - DETECTION_PROBABILITY)
GLIMPSE_SUSPICION = 1.5  # log odds against a lone sighting, even with no clutter and no chance of a second

LEAST_CLUTTER, QUIET_CLUTTER = 0.02, 0.2  # false sightings a frame
CLUTTER_RISE_FRAMES, CLUTTER_FALL_FRAMES = 3, 15
UPDATE_EVERY_S, JUDGE_EVERY_S = 0.08, 0.25
STUCK_PX = 3.0
LEAST_DEPTH_M = 0.1


@dataclass(frozen=True, slots=True, eq=False)
class Assignment:
    outcome: Outcome
    track: Track | None = None
    innovation_ne_m: Array | None = None


@dataclass(frozen=True, slots=True)
class Moment:
    """The frame being worked on."""

    t_s: float = -math.inf
    frame: int = 0
    interval_s: float = math.inf  # since the frame before

    def has_in_view(self, track: Track) -> bool:
        few_frames = self.frame - track.last_frame <= IN_VIEW_FRAMES
        return self.t_s - track.last_seen_s <= (IN_VIEW_LIMIT_S if few_frames else IN_VIEW_S)

    def missed(self, track: Track) -> int:
        """Frames without the track between its last sighting and this one."""
        return self.frame - track.last_frame - 1


class Associator:
    def __init__(self, joint: JointFilter, errors: PoseErrors) -> None:
        self._joint, self._errors = joint, errors
        self._clutter = LEAST_CLUTTER

    def measure_clutter(self, ended: Moment) -> None:
        """False sightings are those that the next frame does not repeat. A field of real markers has none."""
        lapsed = sum(not track.established and ended.missed(track) == 0 for track in self._joint.tracks)
        frames = CLUTTER_RISE_FRAMES if lapsed > self._clutter else CLUTTER_FALL_FRAMES
        self._clutter += (lapsed - self._clutter) / frames

    def suspicion(self, now: Moment) -> float:
        """Log odds against a sighting that no other follows."""
        chances = max(IN_VIEW_S / max(now.interval_s, 0.01) - IN_VIEW_FRAMES, 0)
        return GLIMPSE_SUSPICION - chances * LOG_MISS + math.log(max(self._clutter / LEAST_CLUTTER, 1.0))

    def fuse(self, fixes: Sequence[GroundFix], pose: CorrectedPose, now: Moment) -> dict[int, Assignment]:
        """Fuse the fixes that belong to tracks in view, and return them by their index."""
        fused: dict[int, Assignment] = {}
        in_view = [track for track in self._joint.tracks if now.has_in_view(track)]
        for colour in dict.fromkeys(fix.blob.colour for fix in fixes):
            group = {index: fix for index, fix in enumerate(fixes) if fix.blob.colour == colour}
            fused |= self._fuse_colour(
                group, [track for track in in_view if track.colour == colour], pose, now
            )
        if fixes and not any(given.track and given.track.established for given in fused.values()):
            self._errors.relax_scatter()
        return fused

    def _fuse_colour(
        self, fixes: dict[int, GroundFix], tracks: list[Track], pose: CorrectedPose, now: Moment
    ) -> dict[int, Assignment]:
        """The best pair is fused before the rest are chosen, since it measures the error that all share."""
        fused: dict[int, Assignment] = {}
        while tracks and (indices := [index for index in fixes if index not in fused]):
            free = [fixes[index] for index in indices]
            scores = self._joint.innovations(free, tracks, pose, now.t_s)
            hit_log_odds = scores.log_density - self._log_clutter_density(free, tracks, pose)
            pairs = _greedy_pairs(scores, hit_log_odds, tracks, now)
            opens = not fused and (not pairs or _is_due(tracks[pairs[0][1]], now))
            if opens:
                self._learn_scatter(scores, hit_log_odds, free, tracks, pose, now)
            for row, column in pairs[:1] if opens else pairs:
                track, innovation = tracks[column], scores.residual_ne_m[row, column]
                if _is_due(track, now):
                    innovation = self._joint.fuse(track, free[row], pose, now.t_s)
                self._count(track, free[row], float(hit_log_odds[row, column]), now)
                fused[indices[row]] = Assignment(Outcome.FUSED, track, innovation)
            tracks = [track for track in tracks if track.last_frame != now.frame] if opens and pairs else []
        return fused

    def _log_clutter_density(
        self, fixes: Sequence[GroundFix], tracks: Sequence[Track], pose: CorrectedPose
    ) -> Array:
        """For each fix and track: the log of the false sightings per square metre and per true sighting.

        It is taken at the track's height. The rays converge towards the camera, so a track up there lies
        close to all of them, and would otherwise count every false sighting as a good fit.
        """
        joint, camera_down_m = self._joint, pose.camera.position_ned_m.item(2)
        downs_m = joint.state.mean[[joint.block(track).start + 2 for track in tracks]]
        depths_m = np.maximum(downs_m - camera_down_m, LEAST_DEPTH_M)
        areas_at_1_m = [[fix.frame_area_m2 / fix.depth_m**2] for fix in fixes]
        per_true_one = max(self._clutter, LEAST_CLUTTER) / DETECTION_PROBABILITY
        return np.log(per_true_one / (np.array(areas_at_1_m) * depths_m**2))

    def _learn_scatter(
        self,
        scores: Innovations,
        hit_log_odds: Array,
        fixes: Sequence[GroundFix],
        tracks: Sequence[Track],
        pose: CorrectedPose,
        now: Moment,
    ) -> None:
        """Learn from the best pairing with a target of the last frame, unless it may be clutter."""
        recent = [index for index, track in enumerate(tracks) if track.established and not now.missed(track)]
        if not recent:
            return
        row, column = divmod(int(np.argmin(scores.chi2[:, recent])), len(recent))
        pair = row, recent[column]
        if self._clutter < QUIET_CLUTTER or hit_log_odds[pair] > 0:
            effect = fixes[row].jacobian @ pose.sensitivity
            self._errors.learn_scatter(effect, scores.residual_ne_m[pair], scores.covariance[pair])

    def _count(self, track: Track, fix: GroundFix, hit_log_odds: float, now: Moment) -> None:
        """Wald's sequential test: hits raise the evidence and missed frames lower it."""
        track.evidence = max(track.evidence + now.missed(track) * LOG_MISS + hit_log_odds, 0.0)
        track.last_frame = now.frame
        track.sticks_to_image = track.first_fix is not None and _sticks_to_image(track.first_fix, fix)
        track.sightings += 1
        track.size_m += (fix.size_m - track.size_m) / track.sightings
        track.blob_score += (fix.blob.score - track.blob_score) / track.sightings
        if not track.confirmed or now.t_s - track.judged_s >= JUDGE_EVERY_S:
            track.judged_s = now.t_s
            judge_motion(self._joint, track)


def _is_due(track: Track, now: Moment) -> bool:
    """A target's sightings a moment apart share their errors, so the later one is only counted."""
    return not track.confirmed or now.t_s - track.last_seen_s >= UPDATE_EVERY_S


def _greedy_pairs(
    scores: Innovations, hit_log_odds: Array, tracks: Sequence[Track], now: Moment
) -> list[tuple[int, int]]:
    """Established tracks choose first. A track that has gone unseen needs a closer match.

    A new track's gate can span the picture, so it too refuses a sighting that is far likelier clutter.
    """
    established = np.array([track.established for track in tracks])
    missed = np.minimum([now.missed(track) for track in tracks], MOST_MISSES_COUNTED)
    likely = hit_log_odds + missed * LOG_MISS > LEAST_HIT_LOG_ODDS
    gates_chi2 = np.where(established, TARGET_GATE_CHI2, GLIMPSE_GATE_CHI2)
    rows, columns = np.nonzero(likely & (scores.chi2 < gates_chi2))
    ranked = np.lexsort((-scores.log_density[rows, columns], ~established[columns]))
    pairs: dict[int, int] = {}
    for row, column in zip(rows[ranked].tolist(), columns[ranked].tolist(), strict=True):
        if row not in pairs and column not in pairs.values():
            pairs[row] = column
    return list(pairs.items())


def _sticks_to_image(first: GroundFix, last: GroundFix) -> bool:
    moved_px = math.hypot(last.blob.x - first.blob.x, last.blob.y - first.blob.y)
    if moved_px >= STUCK_PX:
        return False
    return math.dist(last.point_ned_m[:2], first.point_ned_m[:2]) / last.metres_per_px > 10 * STUCK_PX
