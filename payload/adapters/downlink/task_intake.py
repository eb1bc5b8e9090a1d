"""Puts tasks together from their parts, and hands each on once. It does no I/O and reads no clock."""

import math
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from payload.adapters.downlink.task_format import MAX_TASK_BYTES, unpack_task
from payload.adapters.downlink.tasking_items import TransferItem
from payload.adapters.downlink.uplink import TASK_LIFE_S, TASK_PART_BYTES, TaskPart
from payload.adapters.downlink.wire import Malformed
from payload.records.tasking import TaskingOffer

MAX_TRANSFERS = 4
UNSIGNED_SLOT = MAX_TRANSFERS  # apart from the others, so that forged packets cannot displace a real transfer
UNSIGNED_PACKETS = 3  # a single one may be a good packet that was overtaken, which fails the same check
CLOCK_SLACK_S = 2.0
MAX_PARTS = math.ceil(MAX_TASK_BYTES / TASK_PART_BYTES)
UNSIGNED = "it lacks a valid signature; give the payload's signing key with --key-file"


@dataclass(slots=True)
class _Transfer:
    first: TaskPart
    pieces: dict[int, bytes] = field(default_factory=dict)
    refusal: str = ""

    @property
    def item(self) -> TransferItem:
        return TransferItem(self.first.given_s, frozenset(self.pieces), self.refusal)

    def has(self, part: TaskPart) -> bool:
        first = self.first
        return (part.given_s, part.checksum, part.count) == (first.given_s, first.checksum, first.count)


class TaskIntake:
    def __init__(self, publish: Callable[[int, TransferItem], None], counts: Counter[str]) -> None:
        """`publish` tells the monitors how the transfer in a slot stands."""
        self._publish, self._counts = publish, counts
        self._transfers: dict[int, _Transfer] = {}  # by slot
        self._begun = 0
        self._newest_s = -math.inf  # of those handed on, whether they were then applied or refused
        self._unsigned = (math.nan, 0)  # the last such transfer, and its count of packets

    def hear(self, part: TaskPart, run: int, now_s: float) -> TaskingOffer | None:
        if part.run != run:
            # It was meant for an earlier run, so its time cannot be compared with that of other tasks.
            self._counts["parts of tasks for another run"] += 1
            return None
        slot = next((slot for slot, each in self._transfers.items() if each.has(part)), None)
        if slot is None:
            slot, self._begun = self._begun % MAX_TRANSFERS, self._begun + 1
            self._transfers[slot] = _Transfer(part)
        transfer, offer = self._transfers[slot], None
        if transfer.refusal or len(transfer.pieces) == part.count:
            return None
        transfer.refusal = self._refusal(part, now_s)
        if not transfer.refusal:
            transfer.pieces[part.index] = part.data
            if len(transfer.pieces) == part.count:
                offer = self._complete(transfer, now_s)
        self._counts["tasks refused on arrival"] += bool(transfer.refusal)
        self._publish(slot, transfer.item)
        return offer

    def hear_unsigned(self, part: TaskPart) -> None:
        self._counts["parts of tasks without a valid signature"] += 1
        if part.given_s <= self._newest_s or any(each.has(part) for each in self._transfers.values()):
            return
        self._unsigned = part.given_s, 1 + self._unsigned[1] * (self._unsigned[0] == part.given_s)
        if self._unsigned[1] == UNSIGNED_PACKETS:
            self._publish(UNSIGNED_SLOT, TransferItem(part.given_s, frozenset(), UNSIGNED))

    def refuse(self, given_s: float, reason: str) -> None:
        """For a task that was handed on."""
        for slot, transfer in self._transfers.items():
            if transfer.first.given_s == given_s:
                transfer.refusal = reason
                self._publish(slot, transfer.item)

    def _refusal(self, part: TaskPart, now_s: float) -> str:
        if part.count > MAX_PARTS:
            return f"it is larger than the limit of {MAX_TASK_BYTES} bytes"
        if part.given_s <= self._newest_s:
            return "a later task has already arrived"
        if part.given_s > now_s + CLOCK_SLACK_S:
            # It would otherwise count as newer than every task that is given until then.
            return "its time does not fit the payload's clock"
        return "it took too long to arrive; send it again" if now_s - part.given_s > TASK_LIFE_S else ""

    def _complete(self, transfer: _Transfer, now_s: float) -> TaskingOffer | None:
        data = b"".join(piece for _, piece in sorted(transfer.pieces.items()))
        try:
            if zlib.crc32(data) != transfer.first.checksum:
                raise Malformed("its checksum is wrong")
            tasking = unpack_task(data)
        except Malformed as error:
            transfer.refusal = f"it cannot be read: {error}"
            return None
        self._newest_s = transfer.first.given_s
        return TaskingOffer(now_s, tasking, transfer.first.given_s)
