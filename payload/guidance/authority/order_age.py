"""Whether an order is still what the operator wants."""

import math

from payload.records.telemetry import OperatorCommand

RETRIES_S = 5.0  # for how long a ground station repeats an order
MAX_AGE_S = 6.0
CLOCK_SLACK_S = 1.0


class OrderAge:
    """An order is current if it is recent, and nothing has happened since that could change a mind."""

    def __init__(self) -> None:
        self._since_s = self._obeyed_s = -math.inf

    def supersede(self, t_s: float) -> None:
        """Orders that were given before this time no longer count."""
        self._since_s = max(self._since_s, t_s)

    def obeyed(self, command: OperatorCommand, clock_offset_s: float | None) -> None:
        """Of an order that `refusal` passed."""
        self._obeyed_s = _given_at_s(command, clock_offset_s) or -math.inf
        self.supersede(self._obeyed_s)

    def is_overtaken(self, stop: OperatorCommand, clock_offset_s: float | None) -> bool:
        """Whether a pause or an abort is stamped from before the last order that was obeyed."""
        if stop.given_boot_s is None or clock_offset_s is None:
            return False
        return stop.given_boot_s + clock_offset_s < self._obeyed_s

    def refusal(self, command: OperatorCommand, now_s: float, clock_offset_s: float | None) -> str | None:
        given_s = _given_at_s(command, clock_offset_s)
        if given_s is None or given_s > now_s + CLOCK_SLACK_S:
            return "its time does not fit the autopilot's clock"
        if now_s - given_s > MAX_AGE_S:
            return f"it was given {now_s - given_s:.0f} s ago; give it again"
        if given_s < self._since_s:
            return "it may predate a later order, a takeover or a restart; give it again"
        return None


def _given_at_s(command: OperatorCommand, clock_offset_s: float | None) -> float | None:
    """On the payload's clock. A repeat without a stamp is taken to be as old as it can be."""
    if command.given_boot_s is None:
        return command.received_s - RETRIES_S * command.is_repeat
    return None if clock_offset_s is None else command.given_boot_s + clock_offset_s
