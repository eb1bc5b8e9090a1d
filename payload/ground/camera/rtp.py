"""H.264 frames out of RTP packets (RFC 6184). FFmpeg's demuxer would hide the timestamps that name them."""

import struct
from dataclasses import dataclass

HEADER = struct.Struct(">BBHII")
PLAIN_HEADER = 0x80  # version 2, with no padding, extension or contributors
START_CODE = b"\0\0\0\1"
SEQUENCE_PARAMETERS, AGGREGATE, FRAGMENT = 7, 24, 28  # kinds of unit
MAX_FRAME_BYTES = 4 << 20


@dataclass(frozen=True, slots=True)
class RtpPacket:
    source: int
    sequence: int
    ticks: int
    ends_frame: bool
    body: bytes

    @classmethod
    def read(cls, data: bytes) -> "RtpPacket | None":
        if len(data) < HEADER.size + 2 or data[0] != PLAIN_HEADER:
            return None
        _, kind, sequence, ticks, source = HEADER.unpack_from(data)
        return cls(source, sequence, ticks, kind >= 0x80, data[HEADER.size :])


class FrameAssembler:
    """After a lost packet it gives nothing until the next key frame.

    A decoder would fill the gap with an older picture, and a tap on that part would locate the wrong spot.
    """

    def __init__(self) -> None:
        self._next_sequence: int | None = None
        self._data = bytearray()
        self._is_whole = False

    def add(self, packet: RtpPacket) -> bytes | None:
        """A frame as an Annex B byte stream, once its last packet has come."""
        if packet.sequence != self._next_sequence or len(self._data) > MAX_FRAME_BYTES:
            self._is_whole, self._data = False, bytearray()
        self._next_sequence = (packet.sequence + 1) % 65_536
        body = packet.body
        if body[0] & 0x1F == FRAGMENT:
            first = START_CODE + bytes([body[0] & 0xE0 | body[1] & 0x1F]) if body[1] & 0x80 else b""
            self._data += first + body[2:]
        else:
            for unit in _units(body):
                if not self._is_whole and unit[0] & 0x1F == SEQUENCE_PARAMETERS:  # they lead each key frame
                    self._is_whole, self._data = True, bytearray()
                self._data += START_CODE + unit
        if not packet.ends_frame:
            return None
        frame, self._data = bytes(self._data), bytearray()
        return frame if self._is_whole else None


def _units(body: bytes) -> list[bytes]:
    if body[0] & 0x1F != AGGREGATE:
        return [body]
    units, at = [], 1
    while at + 2 < len(body):
        size = int.from_bytes(body[at : at + 2], "big")
        units.append(body[at + 2 : at + 2 + size])
        at += 2 + size
    return [unit for unit in units if unit]
