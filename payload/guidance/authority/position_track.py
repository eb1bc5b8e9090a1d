"""Tells the positions of one aircraft from those of two that share a system id."""

import math
from bisect import bisect
from collections import deque

from payload.records.telemetry import Position

METRES_A_DEGREE = 111_200.0  # good enough for telling two aircraft apart
MAX_KEPT = 600
SLACK_M = 15.0
ACCELERATION_M_S2 = 10.0
MAX_CATCH_UP_S = 5.0  # a link that recovers brings stamps faster than time passes
NEW_TRACK_AFTER_S = 2.0
RETURNS, RETURNS_WITHIN_S = 3, 6.0


class PositionTrack:
    """A reset or a restart leaves the track once. Two aircraft leave it and return again and again.

    A late or repeated packet lies on the track, at its own time.
    """

    def __init__(self) -> None:
        self._track: deque[Position] = deque(maxlen=MAX_KEPT)
        self._left_s: float | None = None
        self._returns_s = deque([-math.inf] * RETURNS, maxlen=RETURNS)

    def shows_two_aircraft(self, position: Position) -> bool:
        now_s = position.received_s
        if self._track and not self._is_on_track(position):
            self._left_s = now_s if self._left_s is None else self._left_s
            if now_s - self._left_s < NEW_TRACK_AFTER_S:
                return False
            self._track.clear()
        elif self._left_s is not None:
            self._returns_s.append(now_s)
        self._left_s = None
        if not self._track or position.boot_s > self._track[-1].boot_s:
            self._track.append(position)
        return now_s - self._returns_s[0] < RETURNS_WITHIN_S

    def _is_on_track(self, position: Position) -> bool:
        first, known = self._track[0], self._track[-1]
        ahead_s = (position.boot_s - known.boot_s) - (position.received_s - known.received_s)
        if ahead_s > MAX_CATCH_UP_S or position.boot_s < first.boot_s - MAX_CATCH_UP_S:
            return False
        if position.boot_s < known.boot_s:
            known = self._track[max(bisect(self._track, position.boot_s, key=lambda p: p.boot_s) - 1, 0)]
        elapsed_s = position.boot_s - known.boot_s
        east_deg = (position.lon_deg - known.lon_deg + 180) % 360 - 180
        moved_m = (
            (position.lat_deg - known.lat_deg) * METRES_A_DEGREE,
            east_deg * METRES_A_DEGREE * math.cos(math.radians(known.lat_deg)),
            known.alt_amsl_m - position.alt_amsl_m,
        )
        expected_m = [speed * elapsed_s for speed in known.velocity_ned_m_s]
        return math.dist(moved_m, expected_m) <= SLACK_M + ACCELERATION_M_S2 * elapsed_s**2 / 2
