"""Relates the payload's monotonic clock to UTC, for people. No timer depends on it."""

from collections.abc import Sequence

from payload.adapters.flight_log.layout import ClockMark
from payload.adapters.mavlink.plausible import LATEST_UTC_S
from payload.records.telemetry import Telemetry, UtcTime

EARLIEST_UTC_S = 1_704_067_200  # 2024: a computer that says it is earlier has not been told the time
STEP_S = 1.0  # smaller changes are the link's jitter


class FlightClock:
    """The autopilot's GPS time is believed over the wall clock, which has no battery on a Raspberry Pi."""

    def __init__(self) -> None:
        self.utc_offset_s: float | None = None
        self._from_autopilot = False

    def hear(self, now_s: float, wall_s: float, telemetry: Sequence[Telemetry]) -> ClockMark | None:
        """A mark for the log when the offset has stepped."""
        offset_s = wall_s - now_s if _is_plausible(wall_s) and not self._from_autopilot else None
        for record in telemetry:
            if isinstance(record, UtcTime) and _is_plausible(record.utc_s):
                offset_s, self._from_autopilot = record.utc_s - record.received_s, True
        if offset_s is None or (self.utc_offset_s is not None and abs(offset_s - self.utc_offset_s) < STEP_S):
            return None
        self.utc_offset_s = offset_s
        return ClockMark(now_s, offset_s)


def _is_plausible(utc_s: float) -> bool:
    return EARLIEST_UTC_S <= utc_s < LATEST_UTC_S
