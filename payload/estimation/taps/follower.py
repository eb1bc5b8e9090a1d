"""Follows one tapped point: through the kept frames up to the present, and again on a later pass."""

from dataclasses import dataclass

import numpy as np

from payload.estimation.taps.history import SAME_S, FrameHistory, KeptFrame
from payload.estimation.taps.viewpoints import View, Viewpoints, carry_over
from payload.records.arrays import Array
from payload.vision.tracking.tracker import MAX_CHANGE, Tracker, stretch_of

STRIDE_S = 0.45  # the longest step while it catches up
BROKEN_S = 1.0  # after this long without a match, the point is sought where its find lies
RETRY_S = 0.15  # between searches for a point that is not matched, since each costs several matches
EDGE_PX = 12


@dataclass(frozen=True, slots=True, eq=False)
class Whereabouts:
    """What is known of the point on the ground."""

    down_m: float
    find_ned_m: Array | None = None
    is_moving: bool = False


class Follower:
    def __init__(self, frame: KeptFrame, pixel: Array, viewpoints: Viewpoints) -> None:
        self._viewpoints = viewpoints
        self._matched, self._pixel = frame, pixel
        self._tracker: Tracker | None = None
        self._view(frame)  # now, while the telemetry still holds it
        self.tried_s = frame.exposed_s

    def next_frame(self, history: FrameHistory) -> KeptFrame | None:
        if not (frames := history.after(self.tried_s)):
            return None
        if self.tried_s > self._matched.exposed_s and frames[-1].exposed_s - self.tried_s < RETRY_S:
            return None
        if frames[0].exposed_s - self._matched.exposed_s > BROKEN_S:
            return frames[-1]
        return [frames[0], *(each for each in frames if each.exposed_s - self.tried_s <= STRIDE_S)][-1]

    def follow(self, frame: KeptFrame, where: Whereabouts) -> Array | None:
        """The point's pixel in a later frame, if it is found there."""
        self.tried_s = frame.exposed_s
        is_broken = frame.exposed_s - self._matched.exposed_s > BROKEN_S
        expected = self._expect(frame, where, is_broken)
        # The ground that a moving target has left would still match, and pass for the target.
        if is_broken and (where.is_moving or (expected is None and self._view(frame) is not None)):
            return None
        predicted, change = expected or (self._pixel, None)
        if not frame.lens.contains(predicted, 0 if expected is None else EDGE_PX * is_broken):
            return None
        first, grey = self._matched.grey(), frame.grey()
        if first is None or grey is None:
            return None
        tracker = self._tracker = self._tracker or Tracker(first, *self._pixel.tolist())
        tracker.misses = max(tracker.misses, is_broken)  # after a gap, it must ask more of a match
        if (match := tracker.update(grey, predicted, change)) is None:
            return None
        self._matched, self._pixel = frame, np.array([match.x, match.y])
        return self._pixel

    def _expect(self, frame: KeptFrame, where: Whereabouts, is_broken: bool) -> tuple[Array, Array] | None:
        old, new = self._view(self._matched), self._view(frame)
        if old is None or new is None or not (moved := carry_over(self._pixel, old, new, where.down_m)):
            return None
        pixel, change = moved
        if is_broken and where.find_ned_m is not None:
            pixel = new.pixels(where.find_ned_m)
        return (pixel, change) if stretch_of(change) <= MAX_CHANGE and np.isfinite(pixel).all() else None

    def _view(self, frame: KeptFrame) -> View | None:
        return view_of(frame, self._viewpoints)


def view_of(frame: KeptFrame, viewpoints: Viewpoints) -> View | None:
    frame.pose = frame.pose or viewpoints.provisional(frame.middle_row_s)
    return View(frame.lens, frame.pose) if frame.pose else None


def pixel_in_kept(
    tapped: KeptFrame, kept: KeptFrame, pixel: Array, down_m: float, viewpoints: Viewpoints
) -> Array:
    """Not every frame is kept, so a tap is carried over to the nearest one by the two poses."""
    if abs(tapped.exposed_s - kept.exposed_s) < SAME_S:
        return pixel
    old, new = view_of(tapped, viewpoints), view_of(kept, viewpoints)
    moved = carry_over(pixel, old, new, down_m) if old and new else None
    return np.clip(moved[0], 0, (kept.lens.width - 1, kept.lens.height - 1)) if moved else pixel
