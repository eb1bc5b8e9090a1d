"""Relates the autopilot's boot clock to the payload's."""

import math

WINDOW_S = 10.0  # a bound lives for one to two windows, over which crystals drift a few milliseconds
JUMP_S = 2.0  # a stamp this far out of order belongs to another boot, or is corrupt
STAMPS_TO_BELIEVE_A_JUMP = 4
MAX_ROUND_TRIP_S = 1.0
SYNC_LOST_S = 6.0
MAX_DRIFT = 2e-4  # between two crystals
MAX_CROSSING_S = 0.02  # of the bounds on a quick link: clocks drift, and ArduPilot backdates its answers


class _RecentMinimum:
    def __init__(self) -> None:
        self._older = self._newer = math.inf
        self._window_start_s = -math.inf

    def add(self, t_s: float, value: float) -> None:
        if t_s - self._window_start_s > WINDOW_S:
            self._older, self._newer, self._window_start_s = self._newer, math.inf, t_s
        self._newer = min(self._newer, value)

    @property
    def value(self) -> float:
        return min(self._older, self._newer)


class AutopilotClock:
    """Brackets `offset = payload time - boot time`.

    No message arrives before it was stamped, so offset <= received - boot. No TIMESYNC is answered
    before it was sent, so offset >= sent - boot. The estimate lies midway between the tightest recent
    bounds, which queueing cannot move. Without TIMESYNC, as in a log, it is the least delay seen.
    When TIMESYNC stops, the offset may only drift, or a link that lags would come to look prompt.
    When it has only ever been answered late, the stamps' age is unknown, and there is no offset.
    """

    def __init__(self) -> None:
        self.boots = 0  # rises when the autopilot's clock starts afresh
        self._restart()

    def _restart(self) -> None:
        self._upper = _RecentMinimum()
        self._negated_lower = _RecentMinimum()
        self._newest_boot_s = -math.inf
        self._last_sync_s = -math.inf
        self._synced_upper_s = math.inf
        self._answered_late = False
        self._strays = 0

    def hear(self, received_s: float, boot_s: float) -> bool:
        """Take a message's stamp. False means that it does not fit this boot and should be dropped."""
        too_early = math.isfinite(self._upper.value) and received_s - boot_s < self._upper.value - JUMP_S
        if too_early or boot_s < self._newest_boot_s - JUMP_S:
            self._strays += 1
            if self._strays < STAMPS_TO_BELIEVE_A_JUMP:
                return False
            self.boots += 1
            self._restart()
        self._strays = 0
        self._newest_boot_s = max(self._newest_boot_s, boot_s)
        unsynced_s = received_s - self._last_sync_s
        drifted_s = self._synced_upper_s + MAX_DRIFT * unsynced_s if unsynced_s > SYNC_LOST_S else math.inf
        self._upper.add(received_s, min(received_s - boot_s, drifted_s))
        if unsynced_s > 2 * WINDOW_S or self._contradicted:
            self._negated_lower = _RecentMinimum()
        return True

    def hear_sync(self, sent_s: float, received_s: float, boot_s: float) -> None:
        self._answered_late |= received_s - sent_s > MAX_ROUND_TRIP_S
        if not 0 <= received_s - sent_s <= MAX_ROUND_TRIP_S or not self.hear(received_s, boot_s):
            return
        self._last_sync_s = received_s
        self._negated_lower.add(received_s, boot_s - sent_s)
        if self._contradicted:  # the boot clock runs slow, as a simulator's does under load
            self._upper = _RecentMinimum()
            self._upper.add(received_s, received_s - boot_s)
        self._synced_upper_s = self._upper.value

    @property
    def _contradicted(self) -> bool:
        return -self._negated_lower.value > self._upper.value + MAX_CROSSING_S

    @property
    def synchronised(self) -> bool:
        """Whether TIMESYNC has taken the link's transit time out of the offset."""
        return math.isfinite(self._negated_lower.value)

    @property
    def lag_unknown(self) -> bool:
        """Whether this boot's stamps arrive with no TIMESYNC yet in time, so that they may be of any age."""
        return math.isfinite(self._upper.value) and math.isinf(self._last_sync_s)

    @property
    def offset_s(self) -> float | None:
        upper = self._upper.value
        if math.isinf(upper) or (self._answered_late and self.lag_unknown):
            return None
        return (upper - self._negated_lower.value) / 2 if self.synchronised else upper
