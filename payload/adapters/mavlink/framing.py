"""Finds packets in a stream of bytes without unpacking them.

pymavlink's parser unpacks every message, and after a damaged length it throws away the good packets
that follow. This one loses only the damaged packet.
"""

import functools
import re
from collections import namedtuple
from collections.abc import Callable
from enum import Enum
from itertools import accumulate
from typing import Any, NamedTuple

from payload.adapters.mavlink.dialect import Message, mav

V1_MARKER, V2_MARKER = 0xFE, 0xFD
V1_HEADER_BYTES, V2_HEADER_BYTES = 6, 10
CHECKSUM_BYTES, SIGNATURE_BYTES = 2, 13
NEWER_EXTENSION_BYTES = 64  # how much a message may have grown since our dialect was made

find_marker = re.compile(b"[\xfd\xfe]").search
_CRC_EXTRA = {number: bytes([kind.crc_extra]) for number, kind in mav.mavlink_map.items()}
_SIZE = {number: kind.unpacker.size for number, kind in mav.mavlink_map.items()}


class Packet(NamedTuple):
    """A packet whose checksum is right. A tuple, because millions are made."""

    system: int
    component: int
    message_id: int
    payload: bytes
    raw: bytes

    @property
    def has_signature(self) -> bool:
        return self.raw[0] == V2_MARKER and self.raw[2] == mav.MAVLINK_IFLAG_SIGNED

    @property
    def sequence(self) -> int:
        return self.raw[4 if self.raw[0] == V2_MARKER else 2]

    def unpack(self) -> Message:
        """The message's fields, under MAVLink's names. Text and byte arrays keep their trailing zeros."""
        return _unpacker(self.message_id)(self.payload)


class NoPacket(Enum):
    INCOMPLETE = "more bytes may make it a packet"
    DAMAGED = "a packet with a wrong checksum"
    NOISE = "not the start of a message in our dialect"


@functools.cache
def _unpacker(message_id: int) -> Callable[[bytes], Message]:
    kind: Any = mav.mavlink_map[message_id]
    size, unpack = kind.unpacker.size, kind.unpacker.unpack_from
    fields: Any = namedtuple(kind.msgname, kind.ordered_fieldnames, rename=True)  # type: ignore[misc]
    make = fields._make
    if max(kind.lengths) == 1:
        return lambda payload: make(unpack(payload.ljust(size, b"\0")))
    starts = accumulate(kind.lengths, initial=0)
    positions = [at if n == 1 else slice(at, at + n) for at, n in zip(starts, kind.lengths, strict=False)]
    return lambda payload: make(map(unpack(payload.ljust(size, b"\0")).__getitem__, positions))


def packet_at(data: Any, start: int) -> Packet | NoPacket:
    """Read the packet whose marker is at `start` of some bytes or of a mapped file."""
    header = data[start : start + V2_HEADER_BYTES]
    if header[0] == V2_MARKER:
        if len(header) < V2_HEADER_BYTES:
            return NoPacket.INCOMPLETE
        _, length, flags, _, _, system, component, low, middle, high = header
        if flags > mav.MAVLINK_IFLAG_SIGNED:
            return NoPacket.NOISE
        message_id, first, slack = low | middle << 8 | high << 16, V2_HEADER_BYTES, NEWER_EXTENSION_BYTES
    else:
        if len(header) < V1_HEADER_BYTES:
            return NoPacket.INCOMPLETE
        _, length, _, system, component, message_id = header[:V1_HEADER_BYTES]
        flags, first, slack = 0, V1_HEADER_BYTES, 0
    if message_id not in _SIZE or length > _SIZE[message_id] + slack:
        return NoPacket.NOISE
    last = first + length
    total = last + CHECKSUM_BYTES + flags * SIGNATURE_BYTES
    raw = data[start : start + total]
    if len(raw) < total:
        return NoPacket.INCOMPLETE
    if mav.x25crc(raw[1:last] + _CRC_EXTRA[message_id]).crc != raw[last] | raw[last + 1] << 8:
        return NoPacket.DAMAGED
    return Packet(system, component, message_id, raw[first:last], raw)


class Framer:
    """Holds back at most one unfinished packet between calls."""

    def __init__(self) -> None:
        self.damaged = 0
        self._rest = b""

    def feed(self, data: bytes) -> list[Packet]:
        data, self._rest = self._rest + data, b""
        packets, at = [], 0
        while marker := find_marker(data, at):
            at = marker.start()
            found = packet_at(data, at)
            if isinstance(found, Packet):
                packets.append(found)
                at += len(found.raw)
            elif found is NoPacket.INCOMPLETE:
                self._rest = data[at:]
                break
            else:
                self.damaged += found is NoPacket.DAMAGED
                at += 1
        return packets
