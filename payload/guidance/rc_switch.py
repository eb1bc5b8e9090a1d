"""A three-position switch on the pilot's transmitter as a source of orders."""

import math
from enum import Enum

from payload.records.telemetry import OperatorCommand, Order, RcChannels
from payload.settings.vehicle import GuidanceSettings

STICKS = 4
LOST_BELOW_US = 900  # what receivers give on every channel without a signal
FAILSAFE_BELOW_US = 975  # what they give on the throttle
JUMP_US, JUMPS_OF_A_RECEIVER = 300, 2
MAX_GAP_S = 1.0
MAX_UNEVEN_S = 0.3  # by which the delays of two reports may differ
NEW_CLOCK_AFTER_S = 2.0


class _Position(Enum):
    """Pulse widths in microseconds, with gaps so that a noisy pulse cannot flicker between two."""

    LOW = range(800, 1250)
    MIDDLE = range(1350, 1650)
    HIGH = range(1750, 2200)


class RcSwitch:
    """High starts or resumes, the middle pauses and low aborts.

    A receiver that loses and regains its signal looks like a hand on the switch. So a move to high counts
    only if it was seen to happen, between two good reports. Any other move stops the task. But an abort
    makes a landing climb and fly away, so a move to low only pauses if a lost signal may have caused it.
    """

    def __init__(self, settings: GuidanceSettings) -> None:
        self._channel, self._start = settings.rc_channel, Order[settings.rc_order.upper()]
        self._position: _Position | None = None
        self._last: RcChannels | None = None
        self._good: RcChannels | None = None  # the last report, if it could be trusted
        self._failsafe_us: tuple[int, ...] = ()  # the pulses since the receiver seemed to lose its signal
        self._boot_s = self._received_s = -math.inf
        self._running = False

    def hear(
        self, channels: RcChannels, running: bool | None = None, trusted: bool = True
    ) -> OperatorCommand | None:
        """`running` says whether any task runs. Without it, the switch goes by its own orders."""
        if self._channel is None or self._is_out_of_order(channels):
            return None
        self._running = self._running if running is None else running
        pulses_us, before, good = channels.pulses_us, self._position, self._good
        pulse_us = pulses_us[self._channel - 1] if self._channel <= len(pulses_us) else 0
        is_pulse = _Position.LOW.value.start <= pulse_us < _Position.HIGH.value.stop
        if not is_pulse or all(0 < stick_us < LOST_BELOW_US for stick_us in pulses_us[:STICKS]):
            self._good = None
            return None
        self._good = channels if trusted else None
        self._position = self._read(channels, pulse_us) or before
        if before is None or self._position is before:
            return None
        if self._position is _Position.HIGH:
            if not (trusted and good and self._is_by_hand(good, channels)):
                return None
            order = Order.RESUME if self._running else self._start
        elif self._running:
            order = Order.PAUSE if self._position is _Position.MIDDLE else Order.ABORT
        else:
            return None
        self._running = order is not Order.ABORT
        return OperatorCommand(channels.received_s, order)

    def _is_out_of_order(self, channels: RcChannels) -> bool:
        if channels.boot_s is None:
            return False
        if channels.boot_s < self._boot_s and channels.received_s - self._received_s < NEW_CLOCK_AFTER_S:
            return True
        self._boot_s, self._received_s = channels.boot_s, channels.received_s
        return False

    def _read(self, channels: RcChannels, pulse_us: int) -> _Position | None:
        """Low reads as the middle while the pulses look like a failsafe's, which never change."""
        last, self._last = self._last, channels
        if channels.pulses_us != self._failsafe_us:
            looks_lost = last is not None and self._leaves_failsafe(before=channels, after=last)
            self._failsafe_us = channels.pulses_us if looks_lost and not self._failsafe_us else ()
        position = next((position for position in _Position if pulse_us in position.value), None)
        is_uncertain = self._failsafe_us and self._position is not _Position.LOW
        return _Position.MIDDLE if is_uncertain and position is _Position.LOW else position

    def _is_by_hand(self, before: RcChannels, after: RcChannels) -> bool:
        gap_s = after.received_s - before.received_s
        # A restarted payload may be handed an old report first, from before the switch was last moved.
        sent_gap_s = gap_s if after.boot_s is None or before.boot_s is None else after.boot_s - before.boot_s
        is_prompt = gap_s <= MAX_GAP_S and sent_gap_s - gap_s <= MAX_UNEVEN_S
        return is_prompt and not self._leaves_failsafe(before, after)

    def _leaves_failsafe(self, before: RcChannels, after: RcChannels) -> bool:
        """A hand moves one switch. A receiver leaving its failsafe moves several, or the throttle."""
        pairs = list(zip(before.pulses_us, after.pulses_us, strict=False))
        others = [pair for channel, pair in enumerate(pairs, 1) if channel != self._channel]
        return sum(abs(new - old) > JUMP_US for old, new in others) >= JUMPS_OF_A_RECEIVER or any(
            old < FAILSAFE_BELOW_US <= new for old, new in pairs[:STICKS]
        )
