"""The packets that a monitor sends besides receipts: the parts of a task, and a request for a close-up.

These layouts never change, so that a payload can always say why it refuses a task. The task has a version.
"""

import math
import struct
import zlib
from dataclasses import dataclass

from payload.adapters.downlink.wire import TUNNEL_BYTES, Malformed

TASK_PAYLOAD_TYPE, CLOSE_UP_PAYLOAD_TYPE = 47_004, 47_005
TASK_LIFE_S = 40.0  # after this the sender has given up, and the payload refuses what is still on its way

_TASK_PART = struct.Struct("<IdIBB")  # run, when it was given, the task's checksum, index, count
_CLOSE_UP = struct.Struct("<II")  # run, the find's id
TASK_PART_BYTES = TUNNEL_BYTES - _TASK_PART.size


@dataclass(frozen=True, slots=True)
class TaskPart:
    run: int  # of the payload that it is meant for
    given_s: float  # on that payload's clock. It names the transfer, and puts transfers in order
    checksum: int
    index: int
    count: int
    data: bytes

    def pack(self) -> bytes:
        return _TASK_PART.pack(self.run, self.given_s, self.checksum, self.index, self.count) + self.data

    @classmethod
    def unpack(cls, data: bytes) -> "TaskPart":
        if len(data) < _TASK_PART.size:
            raise Malformed("a part of a task is cut short")
        run, given_s, checksum, index, count = _TASK_PART.unpack_from(data)
        if index >= count or not math.isfinite(given_s):
            raise Malformed("a part of a task has an impossible number or time")
        return cls(run, given_s, checksum, index, count, data[_TASK_PART.size :])


def task_parts(data: bytes, run: int, given_s: float) -> list[TaskPart]:
    pieces = [data[at : at + TASK_PART_BYTES] for at in range(0, len(data), TASK_PART_BYTES)]
    checksum = zlib.crc32(data)
    return [TaskPart(run, given_s, checksum, index, len(pieces), piece) for index, piece in enumerate(pieces)]


@dataclass(frozen=True, slots=True)
class CloseUpRequest:
    run: int
    find_id: int

    def pack(self) -> bytes:
        return _CLOSE_UP.pack(self.run, self.find_id)

    @classmethod
    def unpack(cls, data: bytes) -> "CloseUpRequest":
        if len(data) != _CLOSE_UP.size:
            raise Malformed("a request for a close-up has the wrong length")
        return cls(*_CLOSE_UP.unpack(data))
