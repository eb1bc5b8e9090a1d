"""Decides whether an earlier run's targets belong to this flight. It does no I/O and reads no clock."""

import math
from collections.abc import Sequence
from dataclasses import replace

from payload.adapters.flight_log.saved_targets import Saved
from payload.geometry.local_frame import LocalFrame
from payload.records.targets import Target
from payload.records.telemetry import Position, Telemetry, UtcTime

SAME_FLIGHT_S = 300.0
SAME_FLIGHT_M, SAME_SITE_M = 200_000.0, 10_000.0  # from the aircraft to the nearest target
OLDEST_SIGHTING_S = 86_400.0  # otherwise repeated restarts could keep a target for ever
WAIT_S = 5.0
CLOCK_SLACK_S = 5.0


class ResumeCheck:
    """After the computer has restarted, only GPS time can say how long it was off.

    A Raspberry Pi has no clock battery, and wakes believing that no time has passed.
    """

    def __init__(self, saved: Saved, boot_id: str, longest_gap_s: float, now_s: float) -> None:
        self._saved, self._longest_gap_s, self._began_s = saved, longest_gap_s, now_s
        self._shift_s = 0.0 if boot_id and boot_id == saved.boot_id else None  # from its clock to ours
        self._position: Position | None = None

    @property
    def holds_frames(self) -> bool:
        """Frames must wait for the decision, or a new target could be given an old one's number."""
        return self._position is not None

    def hear(self, now_s: float, telemetry: Sequence[Telemetry]) -> list[Target] | str | None:
        """The targets on this run's clock, or the reason for not resuming them, or None while undecided."""
        saved = self._saved
        for record in telemetry:
            if isinstance(record, Position):
                self._position = self._position or record
            elif isinstance(record, UtcTime) and self._shift_s is None and saved.utc_offset_s is not None:
                self._shift_s = saved.utc_offset_s - (record.utc_s - record.received_s)
        if self._shift_s is None:
            gave_up = self._position is not None and now_s - self._position.received_s > WAIT_S
            return "their age is not known without GPS time" if gave_up else None
        gap_s = self._began_s - (saved.saved_s + self._shift_s)
        targets = self._recent(self._shift_s, now_s)
        if not targets or not -CLOCK_SLACK_S <= gap_s <= self._longest_gap_s:
            return "they are too old"
        if self._position is None:
            return targets if gap_s <= SAME_FLIGHT_S and now_s - self._began_s > WAIT_S else None
        reach_m = SAME_FLIGHT_M if gap_s <= SAME_FLIGHT_S else SAME_SITE_M
        return targets if _nearest_m(self._position, targets) <= reach_m else "they are at another place"

    def _recent(self, shift_s: float, now_s: float) -> list[Target]:
        return [
            replace(each, first_seen_s=each.first_seen_s + shift_s, last_seen_s=each.last_seen_s + shift_s)
            for each in self._saved.targets
            if now_s - (each.last_seen_s + shift_s) <= OLDEST_SIGHTING_S
        ]


def _nearest_m(position: Position, targets: Sequence[Target]) -> float:
    here = LocalFrame(position.lat_deg, position.lon_deg)
    positions = [(each.lat_deg, each.lon_deg) for each in targets if here.reaches(each.lat_deg, each.lon_deg)]
    return min((math.hypot(*here.to_ne(*place)) for place in positions), default=math.inf)
