"""Things that move over the ground, followed from view to view."""

import math
from collections import deque
from dataclasses import dataclass, field

import cv2
import numpy as np

from payload.records.arrays import Array, Image
from payload.vision.change.difference import changed_cells
from payload.vision.change.ground_view import GroundView, grown

BASELINE_S = 0.7  # between the views that are compared: a slow walker then moves by half their width
LONGEST_BASELINE_S = 2.0
LEAST_AREA_M2, LEAST_CELLS = 0.02, 6
JOIN_M = 0.3  # changes within twice this are one thing, such as a walker's front, back and shadow
MOST_BLOBS = 32
FASTEST_M_S, JITTER_M = 3.0, 0.5
FORGET_S = 0.7
VELOCITY_OVER_S = (0.7, 1.5)  # the least and the most
LEAST_SIGHTINGS = 4
STEADY_SIGMAS = 4.0  # a speed must exceed its standard error this many times


@dataclass(frozen=True, slots=True, eq=False)
class Mover:
    """Something that has changed in at least two views."""

    points_ne_m: Array  # the cells that have changed
    centre_ne_m: Array
    velocity_ne_m_s: Array | None  # None until it has moved steadily


@dataclass(slots=True, eq=False)
class _Track:
    times_s: list[float] = field(default_factory=list)
    centres_ne_m: list[Array] = field(default_factory=list)

    def add(self, t_s: float, centre_ne_m: Array) -> None:
        kept = sum(t_s - earlier_s <= VELOCITY_OVER_S[1] for earlier_s in self.times_s)
        first = len(self.times_s) - kept
        self.times_s = [*self.times_s[first:], t_s]
        self.centres_ne_m = [*self.centres_ne_m[first:], centre_ne_m]

    def velocity_ne_m_s(self) -> Array | None:
        """By least squares. The flickering edge of a still thing gives a scatter and no steady speed."""
        count = len(self.times_s)
        if count < LEAST_SIGHTINGS or self.times_s[-1] - self.times_s[0] < VELOCITY_OVER_S[0]:
            return None
        times_s = np.array(self.times_s) - np.mean(self.times_s)
        offsets_m = np.array(self.centres_ne_m) - np.mean(self.centres_ne_m, axis=0)
        velocity = times_s @ offsets_m / (times_s @ times_s)
        variance_m2 = np.square(offsets_m - np.outer(times_s, velocity)).sum() / (2 * (count - 2))
        is_steady = math.hypot(*velocity) > STEADY_SIGMAS * math.sqrt(variance_m2 / (times_s @ times_s))
        return velocity if is_steady else None


class MoverDetector:
    def __init__(self) -> None:
        self._views: deque[GroundView] = deque(maxlen=32)
        self._tracks: list[_Track] = []

    def update(self, view: GroundView, ignored: Image) -> list[Mover]:
        """`ignored` is 1 in the cells of ground that is known to move."""
        views, now_s = self._views, view.exposed_s
        while len(views) > 1 and now_s - views[1].exposed_s >= BASELINE_S:
            views.popleft()
        before = views[0] if views and now_s - views[0].exposed_s <= LONGEST_BASELINE_S else None
        views.append(view)
        if before is None or before.camera_ned_m[2] >= view.square.down_m:
            return []
        unclaimed = [track for track in self._tracks if now_s - track.times_s[-1] <= FORGET_S]
        self._tracks, movers = list(unclaimed), []
        for points_ne_m in _blobs(changed_cells(before, view, ignored), view):
            centre_ne_m = points_ne_m.mean(axis=0)
            if track := _nearest(unclaimed, centre_ne_m, now_s):
                unclaimed.remove(track)
                track.add(now_s, centre_ne_m)
                movers.append(Mover(points_ne_m, centre_ne_m, track.velocity_ne_m_s()))
            else:
                self._tracks.append(_Track([now_s], [centre_ne_m]))
        return movers


def _nearest(tracks: list[_Track], centre_ne_m: Array, now_s: float) -> _Track | None:
    track = min(tracks, key=lambda each: math.dist(each.centres_ne_m[-1], centre_ne_m), default=None)
    if track is None:
        return None
    reach_m = JITTER_M + FASTEST_M_S * (now_s - track.times_s[-1])
    return track if math.dist(track.centres_ne_m[-1], centre_ne_m) <= reach_m else None


def _blobs(changed: Image, view: GroundView) -> list[Array]:
    """The points of each group of changed cells, largest first."""
    cell_m = view.square.cell_m
    rows, columns = np.nonzero(changed)
    least = max(LEAST_CELLS, LEAST_AREA_M2 / cell_m**2)
    if len(rows) < least:
        return []
    labels = cv2.connectedComponents(grown(changed, math.ceil(JOIN_M / cell_m)))[1][rows, columns]
    sizes, points_ne_m = np.bincount(labels), view.square.to_ne_m(np.column_stack([columns, rows]))
    return [
        points_ne_m[labels == label] for label in np.argsort(-sizes)[:MOST_BLOBS] if sizes[label] >= least
    ]
