"""The newest revision of every item, who has which part of it, and what to send next.

Nothing queues but the table itself: a newer revision replaces an older one, so an outage of any length leaves
no more to send than a late start does.
"""

import heapq
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum

from payload.adapters.downlink.wire import PART_BYTES, ROOM_BYTES, SERIALS, ItemPart

Key = tuple[int, int]  # kind and id


class Lane(IntEnum):
    """In order of urgency. The last two take turns, so that neither a large map nor many pictures wait."""

    FIND = 0
    STATE = 1
    TASKING = 2
    REFINEMENT = 3
    CLOSE_UP = 4
    MAP = 5
    PICTURE = 6


FIND_RETRY_S, RETRY_S = 0.4, 1.0
UNHEARD_RETRY_S = 10.0


@dataclass(slots=True, eq=False)
class LedgerEntry:
    key: Key
    lane: Lane
    data: bytes = b""
    revision: int = -1
    revised_s: float = -math.inf
    parts: list["PartRef"] = field(default_factory=list)
    known_to: int = 0  # a bit for each monitor that has this find, in any revision since `urgent_revision`
    urgent_revision: int = 0


@dataclass(slots=True, eq=False)
class PartRef:
    """One part of one revision."""

    entry: LedgerEntry
    part: ItemPart
    revision: int
    held_by: int = 0  # a bit for each monitor

    @property
    def is_current(self) -> bool:
        return self.revision == self.entry.revision


class Ledger:
    def __init__(self) -> None:
        self._entries: dict[Key, LedgerEntry] = {}
        self._held_back: dict[Key, tuple[float, bytes]] = {}  # until when, and the data
        self._queues: list[list[tuple[float, int, PartRef]]] = [[] for _ in Lane]
        self._order = itertools.count()
        self._audience = 0  # a bit for each monitor that is listening
        self._picture_first = False

    def put(self, key: Key, data: bytes, lane: Lane, now_s: float, gap_s: float = 0.0) -> None:
        """Set an item's newest revision. It is held back until `gap_s` after the last one.

        Empty data withdraws an item. A refinement is sent as urgently as a find to a monitor that lacks the
        find.
        """
        entry = self._entries.setdefault(key, LedgerEntry(key, lane))
        due_s = min(self._held_back.pop(key, (math.inf,))[0], entry.revised_s + gap_s)
        if entry.parts and data == entry.data:
            return
        if lane is Lane.FIND:
            entry.lane, entry.known_to, entry.urgent_revision = Lane.REFINEMENT, 0, entry.revision + 1
        if due_s <= now_s:
            self._revise(entry, data, now_s)
        else:
            self._held_back[key] = (due_s, data)

    def _revise(self, entry: LedgerEntry, data: bytes, now_s: float) -> None:
        entry.data, entry.revision, entry.revised_s = data, entry.revision + 1, now_s
        pieces = [data[at : at + PART_BYTES] for at in range(0, len(data), PART_BYTES)] or [b""]
        entry.parts = [
            PartRef(
                entry,
                ItemPart(*entry.key, entry.revision % SERIALS, index, len(pieces), piece),
                entry.revision,
            )
            for index, piece in enumerate(pieces)
        ]
        for ref in entry.parts:
            self._queue(ref, now_s)
        queue = self._queues[self._lane(entry)]
        if len(queue) > 256 + 2 * len(self._entries):  # a starved lane must not fill with old revisions
            queue[:] = sorted(job for job in queue if job[2].is_current)

    def drop(self, kind: int) -> None:
        """Stop sending the items of a kind, without withdrawing them. Their keys must not be used again."""
        for key in [key for key in self._entries if key[0] == kind]:
            self._entries.pop(key).revision += 1
            self._held_back.pop(key, None)

    def release(self, now_s: float) -> None:
        for key in [key for key, (due_s, _) in self._held_back.items() if due_s <= now_s]:
            self._revise(self._entries[key], self._held_back.pop(key)[1], now_s)

    def set_audience(self, audience: int, now_s: float) -> None:
        """Whatever a newcomer lacks is due at once."""
        newcomers, self._audience = audience & ~self._audience, audience
        if newcomers:
            self._queues = [[] for _ in Lane]
            for entry in self._entries.values():
                for ref in entry.parts:
                    self._queue(ref, now_s)

    def forget(self, monitor_bit: int) -> None:
        self._audience &= ~monitor_bit
        for entry in self._entries.values():
            entry.known_to &= ~monitor_bit
            for ref in entry.parts:
                ref.held_by &= ~monitor_bit

    def acknowledge(self, parts: Iterable[PartRef], monitor_bit: int) -> None:
        for ref in parts:
            ref.held_by |= monitor_bit
            entry = ref.entry
            is_whole = ref.part.count == 1 or all(each.held_by & monitor_bit for each in entry.parts)
            if is_whole and ref.revision >= entry.urgent_revision:
                entry.known_to |= monitor_bit

    def _lane(self, entry: LedgerEntry) -> Lane:
        is_known = self._audience and not self._audience & ~entry.known_to
        return Lane.FIND if entry.lane is Lane.REFINEMENT and not is_known else entry.lane

    def _is_wanted(self, ref: PartRef) -> bool:
        return ref.is_current and (not self._audience or bool(self._audience & ~ref.held_by))

    def _queue(self, ref: PartRef, due_s: float) -> None:
        if self._is_wanted(ref) and (self._audience or self._lane(ref.entry) <= Lane.STATE):
            heapq.heappush(self._queues[self._lane(ref.entry)], (due_s, next(self._order), ref))

    def _due(self, lane: Lane, now_s: float) -> PartRef | None:
        queue = self._queues[lane]
        while queue and not self._is_wanted(queue[0][2]):
            heapq.heappop(queue)
        return queue[0][2] if queue and queue[0][0] <= now_s else None

    def _lanes(self) -> list[Lane]:
        """With no monitor to hear them, maps and pictures would only crowd the radio."""
        if not self._audience:
            return [Lane.FIND, Lane.STATE]
        bulk = [Lane.PICTURE, Lane.MAP] if self._picture_first else [Lane.MAP, Lane.PICTURE]
        return [Lane.FIND, Lane.STATE, Lane.TASKING, Lane.REFINEMENT, Lane.CLOSE_UP, *bulk]

    def take(self, now_s: float) -> list[PartRef]:
        """One packet's worth. Each is due again later, unless a receipt comes first."""
        taken: list[PartRef] = []
        room_bytes = ROOM_BYTES
        for lane in self._lanes():
            while (ref := self._due(lane, now_s)) and ref.part.size_bytes <= room_bytes:
                heapq.heappop(self._queues[lane])
                if not taken and lane >= Lane.MAP:
                    self._picture_first = lane is Lane.MAP
                taken.append(ref)
                room_bytes -= ref.part.size_bytes
                retry_s = FIND_RETRY_S if lane is Lane.FIND else RETRY_S
                self._queue(ref, now_s + (retry_s if self._audience else UNHEARD_RETRY_S))
        return taken
