"""The monitor's end of the downlink, for one run of one payload. It does no I/O and reads no clock."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, TypeVar

from payload.adapters.downlink import wire
from payload.adapters.downlink.items import KINDS, Item, read_item

MAX_ITEMS = 40_000
MAX_BYTES = 32_000_000

Kind = TypeVar("Kind", bound=Item)


@dataclass(slots=True)
class _Assembly:
    revision: int
    count: int
    pieces: dict[int, bytes] = field(default_factory=dict)


class Receiver:
    def __init__(self, run: int, counts: Counter[str]) -> None:
        self.run, self._counts = run, counts
        self._items: dict[type, dict[int, Any]] = {kind: {} for kind in KINDS}
        self._assemblies: dict[tuple[int, int], _Assembly] = {}
        self._held_bytes = 0
        self._newest, self._heard = 0, 0
        self._clock_offset_s = 0.0

    def all(self, kind: type[Kind]) -> dict[int, Kind]:
        return self._items[kind]

    def one(self, kind: type[Kind], item_id: int = 0) -> Kind | None:
        return self.all(kind).get(item_id)

    def age_s(self, payload_s: float, now_s: float) -> float:
        """The age of a time on the payload's clock, not counting the radio's delay."""
        return max(now_s - self._clock_offset_s - payload_s, 0.0)

    def payload_s(self, now_s: float) -> float:
        """A time as the payload's clock has it, too early by the radio's delay."""
        return now_s - self._clock_offset_s

    def receipt(self, monitor_id: int) -> wire.Receipt:
        return wire.Receipt(monitor_id, self.run, self._newest, self._heard)

    def hear(self, bundle: wire.Bundle, now_s: float) -> None:
        ahead = wire.serials_ahead(bundle.number, self._newest)
        if -wire.RECEIPT_PACKETS < ahead <= 0 and self._heard:
            self._heard |= 1 << -ahead
        else:  # after a long outage, a wrapped number that seems far behind is really far ahead
            kept = self._heard << ahead if 0 < ahead < wire.RECEIPT_PACKETS else 0
            self._newest, self._heard = bundle.number, (kept | 1) % (1 << wire.RECEIPT_PACKETS)
            self._clock_offset_s = now_s - bundle.clock_s
        for part in bundle.parts:
            if part.kind < len(KINDS):
                self._add(part)

    def _add(self, part: wire.ItemPart) -> None:
        key = (part.kind, part.id)
        assembly = self._assemblies.get(key)
        if assembly and -wire.RECEIPT_PACKETS < wire.serials_ahead(part.revision, assembly.revision) < 0:
            return
        if assembly and assembly.revision != part.revision:
            self._held_bytes -= sum(map(len, self._assemblies.pop(key).pieces.values()))
            assembly = None
        if self._held_bytes > MAX_BYTES or (assembly is None and len(self._assemblies) >= MAX_ITEMS):
            self._counts["items with no room"] += 1
            return
        assembly = assembly or self._assemblies.setdefault(key, _Assembly(part.revision, part.count))
        if part.count != assembly.count or part.index in assembly.pieces:
            return
        assembly.pieces[part.index] = part.data
        self._held_bytes += len(part.data)
        if len(assembly.pieces) == assembly.count:
            self._store(part.kind, part.id, b"".join(data for _, data in sorted(assembly.pieces.items())))

    def _store(self, kind: int, item_id: int, data: bytes) -> None:
        table = self._items[KINDS[kind]]
        try:
            if data:
                table[item_id] = read_item(kind, data)
            else:
                table.pop(item_id, None)
        except wire.Malformed:
            self._counts["items not understood"] += 1
