"""The operator's orders to one aircraft, sent again and again until they are answered."""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum

from payload.adapters.mavlink.boot_clock import BootClock
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import PAYLOAD_COMPONENT
from payload.adapters.mavlink.orders import ORDER_COMMAND, answer_tag
from payload.guidance.supervisor import VERDICTS
from payload.records.telemetry import Order

RETRY_S, TRIES = 0.3, 15  # all within the time for which the payload takes an order to be current
MAX_KEPT = 32
REASON_WITHIN_S = 10.0


class OrderStatus(Enum):
    SENDING = "sending"
    ACCEPTED = "accepted"
    REFUSED = "refused"
    UNANSWERED = "no answer"
    REPLACED = "replaced"


@dataclass(slots=True)
class PendingOrder:
    order: Order
    target_id: int
    given_s: float
    fate: OrderStatus = OrderStatus.SENDING
    reason: str = ""
    tries: int = 0
    sent_s: float = -math.inf
    given_boot_s: float = 0.0  # on the autopilot's clock, or 0 if that has not been heard


class OrderSender:
    """One order is in the air at a time. Each is stamped, so that a late copy is known for one."""

    def __init__(self, system_id: int, boot: BootClock | None = None) -> None:
        self._system_id, self._boot = system_id, boot or BootClock()
        self.tickets: deque[PendingOrder] = deque(maxlen=MAX_KEPT)  # oldest first
        self.steering: PendingOrder | None = None  # the latest that is not a verdict

    def give(self, order: Order, target_id: int, now_s: float) -> None:
        """A later order replaces one that it contradicts, so an abort never waits behind a search."""
        ticket = PendingOrder(order, target_id, now_s, given_boot_s=self._boot.at(now_s) or 0.0)
        earlier = self.verdict(target_id) if order in VERDICTS else self.steering
        if earlier and earlier.fate is OrderStatus.SENDING:
            earlier.fate = OrderStatus.REPLACED
        if order not in VERDICTS:
            self.steering = ticket
        self.tickets.append(ticket)

    def verdict(self, target_id: int) -> PendingOrder | None:
        newest_first = reversed(self.tickets)
        return next((t for t in newest_first if t.order in VERDICTS and t.target_id == target_id), None)

    def _current(self) -> PendingOrder | None:
        return next((t for t in (self.steering, *self.tickets) if t and t.fate is OrderStatus.SENDING), None)

    def poll(self, now_s: float) -> list[Message]:
        ticket = self._current()
        if ticket is None or now_s - ticket.sent_s < RETRY_S:
            return []
        if ticket.tries == TRIES:
            ticket.fate = OrderStatus.UNANSWERED
            return []
        address, parameters = (
            (self._system_id, PAYLOAD_COMPONENT),
            (ticket.order.value, ticket.target_id, ticket.given_boot_s),
        )
        command = mav.MAVLink_command_long_message(
            *address, ORDER_COMMAND, ticket.tries, *parameters, *[0] * 4
        )
        ticket.tries, ticket.sent_s = ticket.tries + 1, now_s
        return [command]

    def on_ack(self, ack: Message) -> None:
        if ack.command != ORDER_COMMAND:
            return
        if ack.result == mav.MAV_RESULT_DENIED and (current := self._current()):
            current.fate, current.reason = (
                OrderStatus.REFUSED,
                "the payload needs its signing key (--key-file)",
            )
        same = (t for t in reversed(self.tickets) if answer_tag(t.order, t.target_id) == ack.result_param2)
        ticket = next(same, None)
        if ticket and ticket.tries and ticket.fate in (OrderStatus.SENDING, OrderStatus.UNANSWERED):
            ticket.fate = (
                OrderStatus.ACCEPTED if ack.result == mav.MAV_RESULT_ACCEPTED else OrderStatus.REFUSED
            )

    def on_text(self, text: str, now_s: float) -> None:
        """The reason for a refusal comes apart from it, as in "Land refused: no position yet"."""
        name, _, reason = text.partition(" refused: ")
        for ticket in self.tickets:
            is_same = name.upper().replace(" ", "_") == ticket.order.name
            if reason and is_same and now_s - ticket.sent_s < REASON_WITHIN_S:
                ticket.reason = reason
