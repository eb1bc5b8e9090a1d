"""When a track is confirmed, which target's number it takes, and when it leaves the filter."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from payload.estimation.targets.association import Moment
from payload.estimation.targets.crowding import SetAside
from payload.estimation.targets.gaussian import Gaussian
from payload.estimation.targets.joint_filter import POSITION_NE, VELOCITY, JointFilter, Track
from payload.estimation.targets.numbers import TargetNumbers
from payload.estimation.targets.reacquisition import MAX_SUSPICION, MatchKind, TargetMatch, best_match, merge
from payload.estimation.targets.size_check import size_misfit_sigmas
from payload.estimation.targets.stillness import best_estimate, ground_ambiguity_ne_m2, judge_motion
from payload.records.arrays import Array
from payload.settings.locate import LocateSettings

MAX_TRACKS = 64  # in the joint filter; those that it has no room for are kept apart
MAX_RETIRED = 10_000
MAX_ALIASES = 16

CONFIRM_LOG_ODDS = 10.0
SURE_LOG_ODDS, UNLIKELY_LOG_ODDS = 8.5, -3.0  # between these, a track's identity waits for the whole pass
SETTLE_S = 4.0  # long enough to see a marker's neighbours
FORGET_S, FORGET_FRAMES = 10.0, 200  # both, so that a photo survey keeps a glimpse for its next lane
MAX_FLICKER_SIGHTINGS = 2
WRONG_SIZE_SIGMAS = 2.0
RECALL_M = 60.0


class TrackLifecycle:
    def __init__(
        self, joint: JointFilter, settings: LocateSettings, widen_delays: Callable[[], None] = lambda: None
    ) -> None:
        self._joint, self._settings, self._widen_delays = joint, settings, widen_delays
        self._retired: list[tuple[Track, Gaussian]] = []
        self._set_aside, self._retired_dropped = SetAside(), 0
        self._pointing_ne_m2: dict[str, Array] = {}  # by the label of a tap
        self.numbers = TargetNumbers()
        self.confirmations = 0  # rises when a target is confirmed or recognised

    @property
    def dropped(self) -> int:
        """How many finds have been given up because even the lists outside the filter were full."""
        return self._set_aside.dropped + self._retired_dropped

    def restore(self, known: Sequence[tuple[Track, Gaussian]]) -> None:
        """Recover the confirmed tracks of an earlier run."""
        self._retired += known
        used = (number for track, _ in known for number in (track.id, *track.aliases))
        self.numbers.continue_after(max(used, default=0))

    def confirm(self, track: Track, pointing_ne_m2: Array) -> None:
        """For a tapped point. `pointing_ne_m2` is how far it may lie from the thing that was meant."""
        track.established = track.confirmed = track.settled = True
        track.id, track.evidence = self.numbers.next_confirmed(), CONFIRM_LOG_ODDS
        self._pointing_ne_m2[track.colour] = pointing_ne_m2
        self.confirmations += 1

    def make_room(self, wanted: int, now: Moment) -> int:
        """Make room for new tracks by taking the oldest out of the filter. Returns how many will fit."""
        joint = self._joint
        lacking = len(joint.tracks) + wanted - MAX_TRACKS
        if lacking > 0:
            spare = [track for track in joint.tracks if _can_spare(track, now)]
            spare.sort(key=lambda track: (track.confirmed, now.has_in_view(track), track.last_seen_s))
            confirmed = [track for track in spare[:lacking] if track.confirmed]
            if confirmed:
                state = best_estimate(joint)
                self._retired += [(track, state.marginal(joint.states(track))) for track in confirmed]
                self._retired_dropped += max(len(self._retired) - MAX_RETIRED, 0)
                del self._retired[:-MAX_RETIRED]
            self._keep_listed([track for track in spare[:lacking] if not track.confirmed])
            joint.drop(spare[:lacking])
        return min(wanted, MAX_TRACKS - len(joint.tracks))

    def review(self, now: Moment, flight_over: bool) -> None:
        """Establish, recognise, confirm and forget tracks."""
        for track in list(self._joint.tracks):
            if track not in self._joint.tracks:  # merged into a later one
                continue
            newly_real = not track.established and self._is_real(track)
            if newly_real:
                track.established, track.settled = True, track.settled and not now.has_in_view(track)
                self._recall_near(track)
            mature = track.established and now.t_s - track.first_seen_s > SETTLE_S
            due = not track.settled and (flight_over or mature or not now.has_in_view(track))
            if newly_real or due:
                self._identify(track, final=due or track.settled)
        forgotten = [track for track in self._joint.tracks if _is_forgotten(track, now)]
        self._keep_listed([track for track in forgotten if not _is_flicker(track)])
        self._joint.drop(forgotten)

    def _keep_listed(self, tracks: Sequence[Track]) -> None:
        for track in tracks:
            if self._may_fit(track, is_final=True):
                self._set_aside.add(track, self._joint.state.marginal(self._joint.states(track)))

    def reconsider(self) -> None:
        """The heading's correction has changed, and with it what moves and what is a new target."""
        for track in self._joint.tracks:
            if track.established:
                track.settled &= track.still
                track.manoeuvres = False
                judge_motion(self._joint, track)

    def _is_real(self, track: Track) -> bool:
        return (
            track.sightings >= self._settings.confirm_sightings
            and not track.sticks_to_image
            and track.evidence >= CONFIRM_LOG_ODDS
            and track.last_seen_s - track.first_seen_s >= self._settings.confirm_s
            and math.hypot(*self._joint.state.mean[self._joint.block(track)][VELOCITY])
            <= max(self._settings.max_target_speed_m_s, 0.1)
            and self._may_fit(
                track, is_final=track.settled or track.last_seen_s - track.first_seen_s > SETTLE_S
            )
        )

    def _may_fit(self, track: Track, is_final: bool) -> bool:
        """A blob of the wrong size for the assumed ground waits until its parallax has shown its height."""
        return size_misfit_sigmas(self._joint, track) <= (WRONG_SIZE_SIGMAS if is_final else 0.0)

    def _recall_near(self, young: Track) -> None:
        here = self._joint.state.mean[self._joint.block(young)][POSITION_NE]
        near = [
            (math.dist(own.mean[POSITION_NE], here), index)
            for index, (track, own) in enumerate(self._retired)
            if track.colour == young.colour
        ]
        for index in sorted((index for metres, index in sorted(near)[:4] if metres < RECALL_M), reverse=True):
            track, own = self._retired.pop(index)
            own.covariance[VELOCITY, VELOCITY] += np.eye(2) * 1e-8
            self._joint.insert(track, own)

    def _identify(self, track: Track, final: bool) -> None:
        match = best_match(self._joint, track)
        log_odds = -math.inf if match is None else match.log_odds
        if match is not None and log_odds > (0.0 if final else SURE_LOG_ODDS):
            self._absorb(match)
            final = True
        if final:
            track.settled = True
            track.seen_beside.clear()
        if track.established and not track.confirmed and (final or log_odds < UNLIKELY_LOG_ODDS):
            track.aliases += (track.id,)
            self._rename(track, self.numbers.next_confirmed())
            track.confirmed = True
        self.confirmations += track.confirmed

    def _rename(self, track: Track, new_id: int) -> None:
        for other in self._joint.tracks:
            if track.id in other.seen_beside:
                other.seen_beside[new_id] += other.seen_beside.pop(track.id)
        track.id = new_id

    def _absorb(self, match: TargetMatch) -> None:
        old, young = match.old, match.young
        if match.link is MatchKind.LATE:
            self._widen_delays()
        merge(self._joint, match)
        dropped_id = old.id
        if old.confirmed or not young.confirmed:
            dropped_id = young.id
            self._rename(young, old.id)
        # Numbers that were once reported are the lowest, and must stay so that their targets are withdrawn.
        young.aliases = tuple(sorted((*old.aliases, *young.aliases, dropped_id))[:MAX_ALIASES])
        share = old.sightings / (old.sightings + young.sightings)
        young.size_m += share * (old.size_m - young.size_m)
        young.blob_score += share * (old.blob_score - young.blob_score)
        young.sightings += old.sightings
        young.passes += old.passes
        young.evidence += old.evidence + CONFIRM_LOG_ODDS / 2
        young.first_seen_s = old.first_seen_s
        young.confirmed |= old.confirmed
        young.established = young.established or old.established or self._is_real(young)
        judge_motion(self._joint, young)

    def estimates(self, everything: bool) -> tuple[list[tuple[Track, Gaussian]], Gaussian]:
        """Each track with its five states, and the pose errors.

        Only the confirmed tracks that can still change, unless `everything` is asked for.
        """
        joint, state = self._joint, best_estimate(self._joint)
        followed = [
            (track, state.marginal(joint.states(track)))
            for track in joint.tracks
            if track.confirmed or (everything and self._may_fit(track, is_final=True))
        ]
        found = [
            (track, own.given_zero(np.array([3, 4])) if track.still and not track.established else own)
            for track, own in followed + (self._set_aside.tracks if everything else [])
        ]
        found += self._retired if everything else []
        return [(track, self._with_unmodelled(track, own)) for track, own in found], state

    def _with_unmodelled(self, track: Track, own: Gaussian) -> Gaussian:
        covariance = own.covariance.copy()
        covariance[POSITION_NE, POSITION_NE] += track.ambiguity_ne_m2 + self._joint.misfit_m2 * np.eye(2)
        covariance[POSITION_NE, POSITION_NE] += self._pointing_ne_m2.get(track.colour, 0.0)
        covariance[POSITION_NE, POSITION_NE] += ground_ambiguity_ne_m2(
            track, own, self._joint.speed_sigma_m_s
        )
        return Gaussian(own.mean, covariance)


def _can_spare(track: Track, now: Moment) -> bool:
    if track.established:
        return track.confirmed and not now.has_in_view(track)
    return track.last_frame < now.frame


def _is_forgotten(track: Track, now: Moment) -> bool:
    """A brief track that nothing could join is dropped at once, since every track slows each update."""
    if track.established or now.has_in_view(track):
        return False
    is_old = now.t_s - track.last_seen_s > FORGET_S and now.missed(track) >= FORGET_FRAMES
    return is_old or track.suspicion - track.evidence > MAX_SUSPICION


def _is_flicker(track: Track) -> bool:
    """Noise, not a find: many frames had the same ground in view, and hardly any showed it."""
    return track.suspicion - track.evidence > MAX_SUSPICION and track.sightings <= MAX_FLICKER_SIGHTINGS
