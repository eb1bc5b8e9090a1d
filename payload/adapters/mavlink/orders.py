"""The operator's orders: MAV_CMD_USER_1 addressed to the payload, each obeyed once and always answered.

A sender may put the autopilot's time since boot in `param3`. That stamp names the order and tells its age.
Without it, a copy has to be recognised by its timing, its confirmation field and its sequence number.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass

from payload.adapters.mavlink.boot_clock import BootClock
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.framing import Packet
from payload.records.requests import CommandAnswer
from payload.records.telemetry import STOPPING_ORDERS, OperatorCommand, Order

ORDER_COMMAND = mav.MAV_CMD_USER_1
ORDERS = {float(order.value): order for order in Order}
MAX_TARGET_ID = 2**24  # the largest whole number that a float parameter holds exactly
REPEAT_S = 2.0  # the same order within this of its last copy is a retransmission
MARKED_REPEAT_S = 5.0  # or within this, if its confirmation field says so
LATE_COPY_S = 60.0  # the longest that a radio is taken to hold a retransmission back
MAX_REMEMBERED = 256
MAX_WAITING_ANSWERS = 16
RC_SWITCH = (0, 0)


@dataclass(slots=True)
class _Heard:
    command: OperatorCommand
    sequence: int
    heard_s: float  # its last copy
    accepted: bool | None = None


class Orders:
    def __init__(self, counts: Counter[str], boot: BootClock, stamped_only: bool = False) -> None:
        self._counts, self._boot, self._stamped_only = counts, boot, stamped_only
        self._history: deque[_Heard] = deque(maxlen=MAX_REMEMBERED)
        self._latest: _Heard | None = None  # None after an order from the RC switch
        self._answers: list[Message] = []

    def on_command(
        self, packet: Packet, message: Message, is_trusted: bool, is_late: bool, now_s: float
    ) -> OperatorCommand | None:
        """`is_late` says that the packet seems to be a copy, or to have been overtaken."""
        sender, sequence = (packet.system, packet.component), packet.sequence
        if message.command != ORDER_COMMAND:
            self._answer(message.command, mav.MAV_RESULT_UNSUPPORTED, sender)
            return None
        command = self._read(message, sender, now_s) if is_trusted else None
        if command is None:
            self._counts["orders not understood" if is_trusted else "orders without a valid signature"] += 1
            self._answer(ORDER_COMMAND, mav.MAV_RESULT_DENIED, sender)
            return None
        theirs = [heard for heard in self._history if heard.command.sender == sender]
        same = [heard for heard in theirs if _content(heard.command) == _content(command)]
        if same and self._is_copy(command, same[-1], theirs[-1]):
            if same[-1].accepted is not None:
                same[-1].heard_s = now_s
                self._answer_order(command, same[-1].accepted)
        elif self._may_be_old(command, sequence, is_late, theirs):
            self._counts["late copies of orders"] += 1
            self._answer_order(command, accepted=False)
        else:
            self._latest = _Heard(command, sequence, now_s)
            self._history.append(self._latest)
            return command
        return None

    def _read(self, message: Message, sender: tuple[int, int], now_s: float) -> OperatorCommand | None:
        """Ground stations fill unused parameters with NaN."""
        order = ORDERS.get(message.param1)
        target_id = 0.0 if math.isnan(message.param2) else message.param2
        if order is None or not (0 <= target_id <= MAX_TARGET_ID and target_id.is_integer()):
            return None
        stamp_s = self._boot.nearest(message.param3) if 0 < message.param3 < math.inf else None
        if stamp_s is None and self._stamped_only and order not in STOPPING_ORDERS:
            return None
        is_repeat = getattr(message, "confirmation", 0) > 0
        return OperatorCommand(now_s, order, int(target_id), sender, stamp_s, is_repeat)

    def _is_copy(self, command: OperatorCommand, same: _Heard, senders_latest: _Heard) -> bool:
        """Without a stamp only the latest order has copies: pause, resume, pause are three, however quick."""
        if command.given_boot_s is not None:
            return True
        if same is not (self._latest if command.order in STOPPING_ORDERS else senders_latest):
            return False
        if same.accepted is False and not command.is_repeat:
            return False  # it was not obeyed, and the operator may have put the cause right
        return command.received_s - same.heard_s <= (MARKED_REPEAT_S if command.is_repeat else REPEAT_S)

    def _may_be_old(
        self, command: OperatorCommand, sequence: int, is_late: bool, theirs: list[_Heard]
    ) -> bool:
        """An order without a stamp is refused if it may be old, unless it stops the aircraft."""
        if command.given_boot_s is not None or command.order in STOPPING_ORDERS:
            return False
        recent = [heard for heard in theirs if command.received_s - heard.heard_s <= LATE_COPY_S]
        same = [heard for heard in recent if _content(heard.command) == _content(command)]
        if is_late or (command.is_repeat and same):
            return True
        is_numbered = any(heard.sequence != sequence for heard in recent)
        return is_numbered and any(heard.sequence == sequence for heard in same)

    def submit(self, answer: CommandAnswer) -> None:
        if answer.command.sender == RC_SWITCH:
            self._latest = None
            return
        for heard in self._history:
            if heard.command == answer.command:
                heard.accepted = answer.accepted
        self._answer_order(answer.command, answer.accepted)

    def _answer_order(self, command: OperatorCommand, accepted: bool) -> None:
        result = mav.MAV_RESULT_ACCEPTED if accepted else mav.MAV_RESULT_FAILED
        self._answer(ORDER_COMMAND, result, command.sender, answer_tag(command.order, command.target_id))

    def _answer(self, command: int, result: int, sender: tuple[int, int], tag: int = 0) -> None:
        if len(self._answers) < MAX_WAITING_ANSWERS:
            self._answers.append(mav.MAVLink_command_ack_message(command, result, 0, tag, *sender))
        else:
            self._counts["answers dropped"] += 1

    def poll(self) -> list[Message]:
        answers, self._answers = self._answers, []
        return answers


def answer_tag(order: Order, target_id: int) -> int:
    """COMMAND_ACK's `result_param2`, so that a late answer is not taken for that of the next order."""
    return 16 * target_id + order.value


def _content(command: OperatorCommand) -> tuple[Order, int, float | None]:
    return command.order, command.target_id, command.given_boot_s
