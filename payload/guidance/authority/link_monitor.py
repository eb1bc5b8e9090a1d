"""Whether the link to the autopilot is good enough to steer by."""

import math

from payload.guidance.authority.position_track import PositionTrack
from payload.records.telemetry import Heartbeat, Position, Telemetry, TimeSync

SILENCE_S = 3.0
MAX_ROUND_TRIP_S = 0.6
LAGGING_S = 1.0  # answers that are late for less than this show a stall, not a lag
UNANSWERED_SYNCS = 8  # so many in a row are not lost by chance
RECOVERY_S = 1.0  # a radio that comes back first delivers what it had queued
MIXED_S = 5.0  # two aircraft take turns, so the fault is held across their turns
MIXED = "telemetry came from two aircraft with one system id"


class LinkMonitor:
    def __init__(self, timesync_hz: float) -> None:
        self._patience_s = max(SILENCE_S, UNANSWERED_SYNCS / timesync_hz)
        self._heartbeat: Heartbeat | None = None
        self._track = PositionTrack()
        self._answered_s = self._prompt_s = self._late_since_s = math.inf
        self._mixed_s = self._bad_s = -math.inf
        self._problem = ""

    def hear(self, record: Telemetry) -> None:
        match record:
            case Heartbeat():
                before, self._heartbeat = self._heartbeat, record
                if before and (before.autopilot, before.is_plane) != (record.autopilot, record.is_plane):
                    self._mixed_s = record.received_s
            case Position() if self._track.shows_two_aircraft(record):
                self._mixed_s = record.received_s
            case TimeSync():
                self._answered_s = record.received_s
                is_late = record.received_s - record.sent_s > MAX_ROUND_TRIP_S
                self._late_since_s = min(self._late_since_s, record.received_s) if is_late else math.inf
                self._prompt_s = self._prompt_s if is_late else record.received_s

    def hear_restart(self, now_s: float) -> None:
        self._bad_s, self._problem = now_s, "the autopilot restarted or its clock jumped"

    def problem(self, heartbeat: Heartbeat, now_s: float) -> str | None:
        if problem := self._present_problem(heartbeat, now_s):
            self._bad_s, self._problem = now_s, problem
        return self._problem if now_s - self._bad_s < RECOVERY_S else None

    def _present_problem(self, heartbeat: Heartbeat, now_s: float) -> str | None:
        if now_s - self._mixed_s < MIXED_S:
            return MIXED
        if now_s - heartbeat.received_s > SILENCE_S:
            return "the autopilot was silent"
        if heartbeat.received_s - self._answered_s > self._patience_s:
            return "the autopilot did not answer the payload"
        # A late answer after lost ones does not show that the link has recovered.
        is_overdue = self._answered_s - self._prompt_s > self._patience_s
        if is_overdue or self._answered_s - self._late_since_s >= LAGGING_S:
            return f"the link lagged by over {MAX_ROUND_TRIP_S:g} s"
        return None
