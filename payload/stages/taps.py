"""Between detection and locating: the operator's taps, as blobs and as finds.

A tap's blobs are logged like any others, and the rest needs no pixels, so a replay gives the same finds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.taps.follower import Follower, Whereabouts, pixel_in_kept, view_of
from payload.estimation.taps.history import SAME_S, FrameHistory, KeptFrame
from payload.estimation.taps.progress import TapProgress, refusal
from payload.estimation.taps.viewpoints import PastPose, Viewpoints
from payload.estimation.targets.ground_projection import GroundFix
from payload.estimation.targets.reporting import TargetList
from payload.geometry.lens import Lens
from payload.geometry.photo_lens import lens_of
from payload.records.arrays import Array
from payload.records.camera import (
    SnapshotKept,
    StopTracking,
    TakeSnapshot,
    Tap,
    TapState,
    tap_label,
    tap_number,
)
from payload.records.frame import Blob
from payload.records.requests import Request
from payload.records.targets import Outcome, Skip, Target
from payload.settings import Settings
from payload.stages.detect import Detected
from payload.stages.inputs import OnError, StepInput, surviving
from payload.vision.tracking import tracker

MAX_FOLLOWED = 4
MATCHES_A_STEP = 3
NO_FRAME_S = 3.0  # after this long the camera has failed, and nothing is being followed
POINTING_SHARE = 0.004  # of the picture's width: how far a tap lands from what was meant
RECTANGLE_SHARE = 0.1  # of its side, likewise
VIEW_MARGIN_SHARE = 0.05


@dataclass(slots=True, eq=False)
class _Tapped:
    progress: TapProgress
    frame: KeptFrame  # as it was shown; it may have no pixels
    follower: Follower
    is_waiting: bool = True  # for the pose of that frame

    def blob(self, pixel: Array) -> Blob:
        """A point has no size."""
        lens, size = self.frame.lens, self.progress.tap.size or (0.0, 0.0)
        width_px, length_px = sorted((size[0] * lens.width, size[1] * lens.height))
        x, y = pixel.tolist()
        return Blob(
            tap_label(self.progress.number), x, y, max(width_px * length_px, 1.0), length_px, width_px
        )


class TapStage:
    def __init__(
        self,
        settings: Settings,
        lens: Lens,
        viewpoints: Viewpoints,
        targets: TargetList,
        on_error: OnError | None,
    ) -> None:
        self._settings, self._lens, self._on_error = settings, lens, on_error
        self._viewpoints, self._targets = viewpoints, targets
        self._history = FrameHistory(lens)
        self._taps: list[_Tapped] = []
        self._latest: Tap | None = None
        self._number = 0
        self._snapshot: TakeSnapshot | None = None

    @property
    def lens(self) -> Lens:
        """The newest frame's, which follows the zoom."""
        return self._history.newest.lens if self._history.newest else self._lens

    def warm_up(self) -> None:
        tracker.warm_up()
        self._lens.project(np.ones((1, 3)))

    def step(
        self, given: StepInput, surface: GroundSurface | None, detected: Detected
    ) -> tuple[Detected, list[Request]]:
        """Returns what was detected with the taps' blobs first, and what the operator is to be told."""
        requests: list[Request] = []
        with surviving(self._on_error):
            frame = None
            if detected.frame and not detected.frame.in_survey:
                self._history.add(frame := KeptFrame.of(detected.frame, lens_of(detected.frame, self._lens)))
            for record in given.telemetry:
                if isinstance(record, Tap | StopTracking | TakeSnapshot):
                    requests += self._hear(record, surface, given.now_s)
            requests += self._keep_snapshots(frame, surface, given.now_s)
            if self._taps:
                finds = self._finds()
                self._start_finds(surface, given.now_s)
                blobs = self._follow(frame, surface, finds)
                if frame:
                    detected = replace(detected, blobs=(*blobs, *detected.blobs))
                    self._judge(frame, detected, surface, finds, given.now_s)
                elif self._history.newest and given.now_s - self._history.newest.exposed_s > NO_FRAME_S:
                    for progress in self._followed():
                        progress.miss(True, given.now_s)
                requests += self._news(finds, given.now_s)
        return detected, requests

    def _hear(
        self, record: Tap | StopTracking | TakeSnapshot, surface: GroundSurface | None, now_s: float
    ) -> list[Request]:
        if isinstance(record, Tap):
            return self._begin(record, surface, now_s)
        if isinstance(record, TakeSnapshot):
            self._snapshot = record
        else:
            for tapped in self._taps:
                tapped.progress.state = TapState.STOPPED
        return []

    def _begin(self, tap: Tap, surface: GroundSurface | None, now_s: float) -> list[Request]:
        self._latest, shown_s = tap, tap.shown_s
        if shown_s is None:
            shown_s = tap.received_s - self._settings.video.delay_s + self._settings.locate.camera_delay_s
        if (kept := self._history.nearest(shown_s)) is None:
            reason = "the camera gives no picture" if tap.shown_s is None else "that picture is too old"
            return refusal(tap, reason, now_s)
        is_kept = abs(kept.exposed_s - shown_s) < SAME_S
        shown = kept if is_kept else KeptFrame(shown_s, kept.readout_s, kept.lens, None)
        down_m = self._whereabouts(kept, surface, None).down_m
        pixel = pixel_in_kept(shown, kept, shown.pixel(tap.point), down_m, self._viewpoints)
        self._number = 1 + max(self._number, *self._finds(), 0)  # those of an earlier run count too
        self._taps.append(
            _Tapped(TapProgress(self._number, tap), shown, Follower(kept, pixel, self._viewpoints))
        )
        for tapped in self._taps[:-MAX_FOLLOWED]:
            tapped.progress.state = TapState.STOPPED
        return []

    def _keep_snapshots(
        self, frame: KeptFrame | None, surface: GroundSurface | None, now_s: float
    ) -> list[Request]:
        for kept in self._history.snapshots:
            kept.past = kept.past or self._viewpoints.past(kept.middle_row_s, now_s, surface)
            if kept.past is None:
                view_of(kept, self._viewpoints)
        if frame is None or self._snapshot is None:
            return []
        asked, self._snapshot = self._snapshot, None
        frame.grey()
        view_of(frame, self._viewpoints)
        self._history.snapshots.append(frame)
        return [SnapshotKept(frame.exposed_s, asked.request)]

    def _finds(self) -> dict[int, Target]:
        """By the number of the tap. Of two that one tap gave, the one seen last."""
        finds = sorted(self._targets.confirmed.values(), key=lambda target: target.last_seen_s)
        return {number: find for find in finds if (number := tap_number(find.colour))}

    def _followed(self) -> list[TapProgress]:
        return [each.progress for each in self._taps if each.progress.state is not TapState.STOPPED]

    def _start_finds(self, surface: GroundSurface | None, now_s: float) -> None:
        """The tapped picture alone makes a find, so there is one even if the point is never seen again."""
        for tapped in (each for each in self._taps if each.is_waiting):
            frame, progress = tapped.frame, tapped.progress
            if (past := frame.past or self._viewpoints.past(frame.middle_row_s, now_s, surface)) is None:
                continue
            tapped.is_waiting = False
            if isinstance(past, Skip) or surface is None:
                progress.not_located = (past if isinstance(past, Skip) else Skip.NO_POSITION).value
                continue
            blob = tapped.blob(frame.pixel(progress.tap.point))
            if fix := self._viewpoints.fix(blob, frame.lens, frame.readout_s, past, surface):
                self._viewpoints.start_find(fix, past, now_s, self._pointing_ne_m2(tapped, fix, past))
            else:
                progress.not_located = Outcome.NO_GROUND.value

    def _pointing_ne_m2(self, tapped: _Tapped, fix: GroundFix, past: PastPose) -> Array:
        """How far the point that is followed may lie from the one that was meant. No sighting reduces it."""
        sigma_px = max(POINTING_SHARE * tapped.frame.lens.width, RECTANGLE_SHARE * fix.blob.length_px)
        per_turn = fix.jacobian[:, 3:] * sigma_px / tapped.frame.lens.focal_px
        late_s = self._settings.video.delay_sigma_s if tapped.progress.tap.shown_s is None else 0.0
        slid_m = fix.jacobian @ past.pose.motion * late_s
        return per_turn @ per_turn.T + np.outer(slid_m, slid_m)

    def _follow(
        self, frame: KeptFrame | None, surface: GroundSurface | None, finds: Mapping[int, Target]
    ) -> list[Blob]:
        """The blobs in this step's frame. The tap furthest behind goes first, and the work is bounded."""
        blobs, newest = [], self._history.newest
        followed = [each for each in self._taps if each.progress.state is not TapState.STOPPED]
        for _ in range(MATCHES_A_STEP if newest and newest.image is not None else 0):
            behind = [(each, kept) for each in followed if (kept := each.follower.next_frame(self._history))]
            if not behind:
                break
            tapped, kept = min(behind, key=lambda pair: pair[0].follower.tried_s)
            where = self._whereabouts(kept, surface, finds.get(tapped.progress.number))
            pixel = tapped.follower.follow(kept, where)
            if pixel is not None and kept is frame:
                blobs.append(tapped.blob(pixel))
        return blobs

    def _whereabouts(
        self, frame: KeptFrame, surface: GroundSurface | None, find: Target | None
    ) -> Whereabouts:
        if surface and find:
            position = np.array([*surface.local.to_ne(find.lat_deg, find.lon_deg), -find.alt_amsl_m])
            return Whereabouts(-find.alt_amsl_m, position, find.moving)
        view = view_of(frame, self._viewpoints)
        if surface is None or view is None:
            return Whereabouts(0.0)
        return Whereabouts(
            -surface.mapped_amsl_m(*view.pose.position_ned_m[:2].tolist()) - surface.likely_rise_m
        )

    def _judge(
        self,
        frame: KeptFrame,
        detected: Detected,
        surface: GroundSurface | None,
        finds: Mapping[int, Target],
        now_s: float,
    ) -> None:
        blobs = {tap_number(blob.colour): blob for blob in detected.blobs}
        for progress in self._followed():
            find = finds.get(progress.number)
            if find and find.accepted is False:
                progress.state = TapState.STOPPED
            elif blob := blobs.get(progress.number):
                progress.see(frame.point(blob.x, blob.y), now_s)
            else:
                progress.miss(self._may_show(frame, self._whereabouts(frame, surface, find)), now_s)

    def _may_show(self, frame: KeptFrame, where: Whereabouts) -> bool:
        view = view_of(frame, self._viewpoints)
        if view is None or where.find_ned_m is None:
            return True
        return bool(frame.lens.contains(view.pixels(where.find_ned_m), VIEW_MARGIN_SHARE * frame.lens.width))

    def _news(self, finds: Mapping[int, Target], now_s: float) -> list[Request]:
        requests = []
        for progress in (tapped.progress for tapped in self._taps):
            requests += progress.news(finds.get(progress.number), progress.tap is self._latest, now_s)
        self._taps = [
            each for each in self._taps if each.is_waiting or each.progress.state is not TapState.STOPPED
        ]
        return requests
