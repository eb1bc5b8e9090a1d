"""What every kind of camera offers to the capture thread."""

import socket
from typing import Protocol

import numpy as np

from payload.records.frame import Frame

MAX_STAMP_AGE_S = 2.0
MAX_STAMP_LEAD_S = 0.005
MAX_IMAGE_BYTES = 256 << 20


class CameraFault(Exception):
    """A fault that reopening the camera may clear. One that only the user can fix is an InputError."""


class EndOfFrames(Exception):
    """A recording has been played to its end."""


class Source(Protocol):
    """An open camera. The capture thread alone makes it, reads it and closes it."""

    def read(self, timeout_s: float) -> Frame | None:
        """The next frame, or None if there is none yet."""

    def close(self) -> None: ...


def stamps_arrival(source: Source) -> bool:
    """Whether its stamps say when a frame reached this computer, and not when it was exposed."""
    return getattr(source, "stamps_arrival", False)


def is_recent(stamp_s: float, now_s: float) -> bool:
    """Whether a driver's stamp can be on the monotonic clock. Some drivers use another, or none."""
    return -MAX_STAMP_LEAD_S <= now_s - stamp_s <= MAX_STAMP_AGE_S


def receive_exactly(connection: socket.socket, size: int) -> memoryview:
    if size > MAX_IMAGE_BYTES:
        raise CameraFault(f"a frame of {size} bytes is over the limit of {MAX_IMAGE_BYTES >> 20} MiB")
    data = rest = np.empty(size, np.uint8).data  # a bytearray would first be filled with zeros
    while rest:
        count = connection.recv_into(rest)
        if not count:
            raise CameraFault("the sender of the frames has gone")
        rest = rest[count:]
    return data
