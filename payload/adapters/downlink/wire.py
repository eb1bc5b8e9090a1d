"""The packets: parts of items going down, and receipts coming up. Each fills one TUNNEL message."""

import math
import struct
from dataclasses import dataclass

from payload.adapters.mavlink.dialect import Message, mav

VERSION = 1
DOWN_PAYLOAD_TYPE, UP_PAYLOAD_TYPE = 47_002, 47_003
MONITOR_COMPONENT = 25  # the first that MAVLink leaves to users
ALL_SYSTEMS = 0
TUNNEL_BYTES, TUNNEL_FIELDS_BYTES = 128, 5
SERIALS = 1 << 16  # packet numbers and revisions wrap here
RECEIPT_PACKETS = 64

_HEADER = struct.Struct("<BIHf")  # version, run, packet number, the payload's clock
_PART = struct.Struct("<BIHBBB")  # kind, id, revision, index, count, length
_RECEIPT = struct.Struct("<BIIHQ")  # version, monitor, run, newest packet number, one bit a packet

ROOM_BYTES = TUNNEL_BYTES - _HEADER.size
PART_BYTES = ROOM_BYTES - _PART.size
MAX_ITEM_BYTES = 255 * PART_BYTES


class Malformed(ValueError):
    pass


class OtherVersion(Malformed):
    pass


@dataclass(frozen=True, slots=True)
class ItemPart:
    kind: int
    id: int
    revision: int
    index: int
    count: int
    data: bytes

    @property
    def size_bytes(self) -> int:
        return _PART.size + len(self.data)


@dataclass(frozen=True, slots=True)
class Bundle:
    run: int  # another at each start of the payload
    number: int
    clock_s: float
    parts: tuple[ItemPart, ...]

    def pack(self) -> bytes:
        parts = (
            _PART.pack(p.kind, p.id, p.revision, p.index, p.count, len(p.data)) + p.data for p in self.parts
        )
        return _HEADER.pack(VERSION, self.run, self.number, self.clock_s) + b"".join(parts)

    @classmethod
    def unpack(cls, data: bytes) -> "Bundle":
        _check_version(data)
        try:
            _, run, number, clock_s = _HEADER.unpack_from(data)
            parts, at = [], _HEADER.size
            while at < len(data):
                kind, item_id, revision, index, count, length = _PART.unpack_from(data, at)
                at += _PART.size + length
                if at > len(data) or index >= count:
                    raise Malformed("a part does not fit its packet or its item")
                parts.append(ItemPart(kind, item_id, revision, index, count, data[at - length : at]))
        except struct.error as error:
            raise Malformed("a packet is cut short") from error
        if not math.isfinite(clock_s):
            raise Malformed("the clock is not a number")
        return cls(run, number, clock_s, tuple(parts))


@dataclass(frozen=True, slots=True)
class Receipt:
    monitor: int  # another at each start of a monitor
    run: int = 0
    newest: int = 0
    heard: int = 0  # bit n is the packet n before the newest

    @property
    def numbers(self) -> list[int]:
        return [(self.newest - back) % SERIALS for back in range(RECEIPT_PACKETS) if self.heard >> back & 1]

    def pack(self) -> bytes:
        return _RECEIPT.pack(VERSION, self.monitor, self.run, self.newest, self.heard)

    @classmethod
    def unpack(cls, data: bytes) -> "Receipt":
        _check_version(data)
        if len(data) != _RECEIPT.size:
            raise Malformed("a receipt has the wrong length")
        return cls(*_RECEIPT.unpack(data)[1:])


def _check_version(data: bytes) -> None:
    if data and data[0] != VERSION:
        raise OtherVersion(f"downlink version {data[0]}, where this program speaks version {VERSION}")


def serials_ahead(serial: int, of: int) -> int:
    """Negative when it is behind."""
    return (serial - of + SERIALS // 2) % SERIALS - SERIALS // 2


def to_tunnel(data: bytes, payload_type: int, system: int, component: int) -> Message:
    padded = data.ljust(TUNNEL_BYTES, b"\0")
    return mav.MAVLink_tunnel_message(system, component, payload_type, len(data), padded)


def from_tunnel(tunnel: Message) -> bytes:
    return bytes(tunnel.payload[: tunnel.payload_length])
