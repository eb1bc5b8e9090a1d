"""Sends a task to one aircraft until it is read back or refused. It does no I/O and reads no clock."""

import math
from dataclasses import dataclass, field
from enum import Enum

from payload.adapters.downlink import uplink, wire
from payload.adapters.downlink.items import StatusItem
from payload.adapters.downlink.receiver import Receiver
from payload.adapters.downlink.task_format import MAX_TASK_BYTES, pack_task
from payload.adapters.downlink.tasking_items import CloseUpItem, ReadinessItem, TaskingItem, TransferItem
from payload.adapters.mavlink.dialect import Message
from payload.adapters.mavlink.encoder import PAYLOAD_COMPONENT, Interval
from payload.errors import InputError
from payload.guidance.tasking.checks import check_alone
from payload.records.tasking import Tasking

PARTS_HZ = 8.0  # a quarter of a 57,600 baud radio
RETRY_S = 0.8
PATIENCE_S = uplink.TASK_LIFE_S + 5.0
CONTACT_S = 15.0  # to hear the payload, and for it to say that it takes tasks
CLOSE_UP_RETRY_S, CLOSE_UP_PATIENCE_S, MAX_CLOSE_UPS = 1.0, 30.0, 4


class SendStatus(Enum):
    SENDING = "sending"
    CHECKING = "the aircraft is checking it"
    APPLIED = "applied"
    REFUSED = "refused"
    UNANSWERED = "no answer"
    REPLACED = "replaced by a later task"


@dataclass(slots=True)
class PendingTask:
    tasking: Tasking
    given_s: float
    status: SendStatus = SendStatus.SENDING
    progress: float = 0.0  # the share of it that the aircraft has
    reason: str = ""  # why it was not applied, or a warning if it was
    parts: list[uplink.TaskPart] = field(default_factory=list, repr=False)

    @property
    def is_over(self) -> bool:
        return self.status not in (SendStatus.SENDING, SendStatus.CHECKING)


class TaskSender:
    def __init__(self, system_id: int) -> None:
        self.ticket: PendingTask | None = None  # the latest
        self._system_id = system_id
        self._data = b""
        self._sent_s: dict[int, float] = {}  # by part
        self._stamp = (0, -math.inf)  # the last one given, and the run whose clock it is on
        self._pace, self._close_up_pace = Interval(PARTS_HZ), Interval(1 / CLOSE_UP_RETRY_S)
        self._close_ups: dict[int, float] = {}  # when each was asked for

    def give(self, tasking: Tasking, now_s: float) -> PendingTask:
        """It replaces one that is still being sent. InputError if no aircraft could take it."""
        check_alone(tasking)
        if len(data := pack_task(tasking)) > MAX_TASK_BYTES:
            raise InputError(
                f"it takes {len(data)} bytes, and the limit is {MAX_TASK_BYTES}; shorten its names"
            )
        if self.ticket and not self.ticket.is_over:
            self.ticket.status = SendStatus.REPLACED
        self.ticket, self._data, self._sent_s = PendingTask(tasking, now_s), data, {}
        return self.ticket

    def ask_close_up(self, find_id: int, now_s: float) -> None:
        """The answer is the receiver's CloseUpItem with that id. Asking again fetches any better picture."""
        self._close_ups.pop(find_id, None)
        self._close_ups = dict([*self._close_ups.items(), (find_id, now_s)][-MAX_CLOSE_UPS:])
        self._close_up_pace = Interval(1 / CLOSE_UP_RETRY_S)

    def poll(self, receiver: Receiver | None, now_s: float, fault: str = "") -> list[Message]:
        """`fault` says why the payload's packets cannot be used, if they cannot."""
        packets = [(each.pack(), uplink.CLOSE_UP_PAYLOAD_TYPE) for each in self._requests(receiver, now_s)]
        if self.ticket and (part := self._follow(self.ticket, receiver, now_s, fault)):
            packets.append((part.pack(), uplink.TASK_PAYLOAD_TYPE))
        return [wire.to_tunnel(*packet, self._system_id, PAYLOAD_COMPONENT) for packet in packets]

    def _requests(self, receiver: Receiver | None, now_s: float) -> list[uplink.CloseUpRequest]:
        if receiver is None or not self._close_ups or not self._close_up_pace.due(now_s):
            return []
        requests = [uplink.CloseUpRequest(receiver.run, find_id) for find_id in self._close_ups]
        self._close_ups = {
            find_id: asked_s
            for find_id, asked_s in self._close_ups.items()
            if now_s - asked_s
            < (3 * CLOSE_UP_RETRY_S if receiver.one(CloseUpItem, find_id) else CLOSE_UP_PATIENCE_S)
        }
        return requests

    def _follow(
        self, ticket: PendingTask, receiver: Receiver | None, now_s: float, fault: str
    ) -> uplink.TaskPart | None:
        """Bring the ticket up to date, and return the part to send now."""
        if ticket.is_over and ticket.status is not SendStatus.UNANSWERED:
            return None
        if receiver and not ticket.parts and not ticket.is_over:
            self._cut(ticket, receiver)
        held = self._read_answer(ticket, receiver) if receiver and ticket.parts else frozenset()
        if not ticket.is_over:
            self._give_up_if_due(ticket, receiver, now_s, fault)
        if ticket.is_over or receiver is None:
            return None
        missing = [part for part in ticket.parts if part.index not in held and part.run == receiver.run]
        part = min(missing, key=lambda each: self._sent_s.get(each.index, -math.inf), default=None)
        if (
            part is None
            or now_s - self._sent_s.get(part.index, -math.inf) < RETRY_S
            or not self._pace.due(now_s)
        ):
            return None
        self._sent_s[part.index] = now_s
        return part

    def _cut(self, ticket: PendingTask, receiver: Receiver) -> None:
        """The estimate of the payload's clock varies with the radio's delay, so stamps are kept in order."""
        last_s = self._stamp[1] if self._stamp[0] == receiver.run else -math.inf
        self._stamp = receiver.run, max(receiver.payload_s(ticket.given_s), last_s + 1e-3)
        ticket.parts = uplink.task_parts(self._data, *self._stamp)

    def _read_answer(self, ticket: PendingTask, receiver: Receiver) -> frozenset[int]:
        """Returns the parts that the aircraft holds."""
        first, in_force = ticket.parts[0], receiver.one(TaskingItem)
        if in_force and in_force.given_s == first.given_s and pack_task(in_force.tasking) == self._data:
            ticket.status, ticket.progress, ticket.reason = SendStatus.APPLIED, 1.0, in_force.warning
        elif first.run != receiver.run and in_force:
            ticket.status = SendStatus.REFUSED
            ticket.reason = "the payload restarted before it took the task; send it again"
        # The last slot is for packets without a signature, which say nothing if others had one.
        transfers = [item for _, item in sorted(receiver.all(TransferItem).items())]
        transfer = next((item for item in transfers if item.given_s == first.given_s), None)
        if transfer is None or ticket.status in (SendStatus.APPLIED, SendStatus.REFUSED):
            return frozenset()
        ticket.progress = min(len(transfer.held) / first.count, 1.0)
        if transfer.refusal:
            ticket.status, ticket.reason = SendStatus.REFUSED, transfer.refusal
        elif ticket.progress == 1 and not ticket.is_over:
            ticket.status = SendStatus.CHECKING
        return transfer.held

    def _give_up_if_due(
        self, ticket: PendingTask, receiver: Receiver | None, now_s: float, fault: str
    ) -> None:
        waited_s, status = now_s - ticket.given_s, receiver.one(StatusItem) if receiver else None
        is_old_release = receiver and status and status.hears_monitor and not receiver.one(ReadinessItem)
        if waited_s > CONTACT_S and not ticket.parts:
            ticket.status, ticket.reason = SendStatus.REFUSED, fault or "the payload is not heard"
        elif waited_s > CONTACT_S and is_old_release:
            ticket.status, ticket.reason = SendStatus.UNANSWERED, "this payload's release takes no tasks"
        elif waited_s > PATIENCE_S:
            ticket.status = SendStatus.UNANSWERED
            ticket.reason = (
                "the aircraft has the old task or the new one, and will say which when it is heard"
            )
