"""Frames over TCP on this machine, as the simulator serves them. See docs/reference/cameras.md."""

import math
import select
import socket
import struct
import threading
from contextlib import suppress

import numpy as np

from payload.adapters.cameras.source import CameraFault, receive_exactly
from payload.errors import InputError
from payload.records.arrays import Image
from payload.records.frame import Frame
from payload.settings.camera import loopback_address

MAGIC = b"PLFS"
VERSION = 1
PREFIX = struct.Struct("<4sH")  # magic, version
HEADER = struct.Struct("<HQddd")  # images, sequence, exposed_s, right_exposed_s, readout_s
SHAPE = struct.Struct("<HHH")  # height, width, channels; the pixels follow
TRANSFER_TIMEOUT_S = 5.0
POLL_S = 0.05


class FrameServer:
    """Serves one reader at a time. A slow reader misses frames; it never holds up the publisher."""

    def __init__(self, address: str) -> None:
        """`address` is HOST:PORT, where port 0 takes any that is free."""
        try:
            self._listener = socket.create_server(loopback_address(address))
        except (ValueError, OSError) as error:
            raise InputError(f"cannot serve frames on {address}: {error}") from error
        self._listener.settimeout(POLL_S)
        self.address = "{}:{}".format(*self._listener.getsockname())
        self.dropped = 0
        self._waiting: Frame | None = None
        self._reader: socket.socket | None = None
        self._closed = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._serve, name="frame server", daemon=True)
        self._thread.start()

    def publish(self, frame: Frame) -> None:
        """Offer a frame stamped by `time.monotonic`. Its pixels must not change afterwards."""
        with self._changed:
            self.dropped += self._waiting is not None or self._reader is None
            self._waiting = frame if self._reader else None
            self._changed.notify()

    def close(self) -> None:
        with self._changed, suppress(OSError):
            self._closed = True
            self._changed.notify()
            if self._reader:
                self._reader.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()

    def _serve(self) -> None:
        while not self._closed:
            with suppress(OSError), self._listener.accept()[0] as reader:
                reader.settimeout(TRANSFER_TIMEOUT_S)
                reader.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._reader = reader
                while frame := self._next():
                    _send(reader, frame)
            with self._changed:
                self._reader = self._waiting = None

    def _next(self) -> Frame | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed)
            frame, self._waiting = self._waiting, None
        return None if self._closed else frame


def _send(reader: socket.socket, frame: Frame) -> None:
    images = [image for image in (frame.image, frame.right) if image is not None]
    right_s = math.nan if frame.right_exposed_s is None else frame.right_exposed_s
    header = HEADER.pack(len(images), frame.sequence, frame.exposed_s, right_s, frame.readout_s)
    reader.sendall(PREFIX.pack(MAGIC, VERSION) + header)
    for image in images:
        reader.sendall(SHAPE.pack(*np.atleast_3d(image).shape))
        reader.sendall(np.ascontiguousarray(image, np.uint8).data.cast("B"))


class StreamSource:
    def __init__(self, address: str) -> None:
        self._address = address
        try:
            self._socket = socket.create_connection(loopback_address(address), TRANSFER_TIMEOUT_S)
        except OSError as error:
            raise CameraFault(f"nothing serves frames on {address}") from error

    def read(self, timeout_s: float) -> Frame | None:
        if not select.select([self._socket], [], [], timeout_s)[0]:
            return None
        magic, version = PREFIX.unpack(receive_exactly(self._socket, PREFIX.size))
        if magic != MAGIC:
            raise InputError(f"what {self._address} serves is not a frame stream")
        if version != VERSION:
            raise InputError(f"the frame stream is of version {version}, but this release reads {VERSION}")
        count, sequence, exposed_s, right_s, readout_s = HEADER.unpack(
            receive_exactly(self._socket, HEADER.size)
        )
        if count not in (1, 2) or not math.isfinite(exposed_s + readout_s):
            raise CameraFault("the frame stream sent a damaged header")
        image, right = self._image(), self._image() if count == 2 else None
        return Frame(
            sequence, exposed_s, image, readout_s, right, right_s if math.isfinite(right_s) else None
        )

    def close(self) -> None:
        self._socket.close()

    def _image(self) -> Image:
        height, width, channels = SHAPE.unpack(receive_exactly(self._socket, SHAPE.size))
        if channels not in (1, 3) or not height or not width:
            raise CameraFault(f"the frame stream sent a picture of {width}x{height}x{channels}")
        pixels = np.frombuffer(receive_exactly(self._socket, height * width * channels), np.uint8)
        return pixels.reshape((height, width, 3) if channels == 3 else (height, width))
