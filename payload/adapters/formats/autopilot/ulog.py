"""PX4's .ulg container: messages of a stated length, with topics described in text near the start.

pyulog loses most of what follows a damaged stretch, so it serves only as the tests' reference.
"""

import mmap
import re
import struct
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from payload.records.arrays import Array

MAGIC = b"ULog\x01\x12\x35"
FILE_HEADER_BYTES = 16
HEADER = struct.Struct("<HB")
MESSAGE_TYPES = frozenset(b"ABCDFILMOPQRS")
DATA, FORMAT, SUBSCRIPTION = b"DFA"
MAX_MESSAGE_BYTES = 65_535
MAX_NESTING = 4
FIELD_TYPES = {
    **{f"{sign}int{bits}_t": f"<{sign or 'i'}{bits // 8}" for sign in ("", "u") for bits in (8, 16, 32, 64)},
    "float": "<f4",
    "double": "<f8",
    "bool": "u1",
    "char": "u1",
}

_FIELD = re.compile(r"(\w+)(?:\[(\d{1,5})\])? (\w+);")
_FORMAT = re.compile(rb"(\w+):((?:\w+(?:\[\d{1,5}\])? \w+;)+)")
_find_type = re.compile(b"[DFA]").search


@dataclass(slots=True)
class _Layout:
    places: dict[str, tuple[str, int]] = field(default_factory=dict)  # each number's type and offset
    size: int = 0
    logged_size: int = 0  # padding at the end may be left out


@dataclass(slots=True)
class _Topic:
    name: str
    instance: int
    layout: _Layout
    offsets: list[int] = field(default_factory=list)


def read_topics(data: mmap.mmap, names: Collection[str]) -> list[tuple[str, dict[str, Array]]]:
    """The columns of each instance of these topics, first instances first."""
    topics = [topic for topic in _Index(data).topics.values() if topic.name in names and topic.offsets]
    return [(t.name, _columns(data, t)) for t in sorted(topics, key=lambda topic: topic.instance)]


def _columns(data: mmap.mmap, topic: _Topic) -> dict[str, Array]:
    positions, size = topic.layout.places, topic.layout.logged_size
    rows = b"".join(data[at : at + size] for at in topic.offsets)
    shape = len(topic.offsets)
    return {
        name: np.ndarray(shape, kind, rows, offset, (size,)) for name, (kind, offset) in positions.items()
    }


class _Index:
    """With no checksum, a message counts only if it is well formed and another follows it."""

    def __init__(self, data: mmap.mmap) -> None:
        self.topics: dict[int, _Topic] = {}
        self._data = data
        self._formats: dict[str, str] = {}
        self._layouts: dict[str, _Layout | None] = {}
        at, size = FILE_HEADER_BYTES, len(data)
        while at + HEADER.size <= size:
            length, kind = HEADER.unpack_from(data, at)
            start = at + HEADER.size
            end = start + length
            is_followed = end <= size if end + HEADER.size > size else data[end + 2] in MESSAGE_TYPES
            if is_followed and self._take(kind, start, length):
                at = end
            elif found := _find_type(data, start):
                at = found.end() - HEADER.size
            else:
                break

    def _take(self, kind: int, start: int, length: int) -> bool:
        if kind == DATA:
            topic = self.topics.get(int.from_bytes(self._data[start : start + 2], "little"))
            if topic is None or not topic.layout.logged_size <= length - 2 <= topic.layout.size:
                return False
            topic.offsets.append(start + 2)
            return True
        if kind == FORMAT:
            if match := _FORMAT.fullmatch(self._data[start : start + length]):
                self._formats.setdefault(match[1].decode(), match[2].decode())
            return match is not None
        if kind == SUBSCRIPTION:
            body = self._data[start : start + length]
            name = body[3:].decode("ascii", "replace")
            if layout := self._layout(name, MAX_NESTING):
                self.topics.setdefault(int.from_bytes(body[1:3], "little"), _Topic(name, body[0], layout))
            return layout is not None
        return kind in MESSAGE_TYPES

    def _layout(self, name: str, depth: int) -> _Layout | None:
        if name not in self._formats or depth == 0:
            return None
        if name not in self._layouts:
            self._layouts[name] = self._lay_out(self._formats[name], depth)
        return self._layouts[name]

    def _lay_out(self, fields: str, depth: int) -> _Layout | None:
        layout = _Layout()
        for type_name, count, name in _FIELD.findall(fields):
            if type_name in FIELD_TYPES:
                width = np.dtype(FIELD_TYPES[type_name]).itemsize
            elif inner := self._layout(type_name, depth - 1):
                width = inner.size
            else:
                return None
            start = layout.size
            layout.size += width * int(count or 1)
            if layout.size > MAX_MESSAGE_BYTES:
                return None
            if name.startswith("_padding"):
                continue
            layout.logged_size = layout.size
            if type_name in FIELD_TYPES:
                for index, label in enumerate(
                    [f"{name}[{i}]" for i in range(int(count))] if count else [name]
                ):
                    layout.places[label] = (FIELD_TYPES[type_name], start + index * width)
        return layout
