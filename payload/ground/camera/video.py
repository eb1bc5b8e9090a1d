"""Receives the aircraft's video on one port, and decodes the streams that someone is watching."""

import contextlib
import math
import socket
import threading
import time
from dataclasses import dataclass, field
from typing import Any

import av
import cv2

from payload.errors import InputError
from payload.ground.camera.rtp import FrameAssembler, RtpPacket

LIVE_S = 2.5  # a stream with a packet lost shows nothing for up to a second
WATCHED_S = 5.0
POLL_S = 0.2
MAX_STREAMS = 16
RECEIVE_BUFFER_BYTES = 1 << 20
JPEG_OPTIONS = (cv2.IMWRITE_JPEG_QUALITY, 85)


@dataclass(frozen=True, slots=True)
class VideoPicture:
    ticks: int  # they name the frame to the payload
    jpeg: bytes


@dataclass(slots=True)
class _Stream:
    asked_s: float
    assembler: FrameAssembler = field(default_factory=FrameAssembler)
    decoder: Any = field(default_factory=lambda: av.CodecContext.create("h264", "r"))
    newest: Any = None  # the decoder's frame, whose `pts` holds its ticks
    decoded_s: float = -math.inf


class VideoReceiver:
    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        try:
            self._socket.bind((host, port))
        except OSError as error:
            self._socket.close()
            raise InputError(
                f"cannot receive video on {host}:{port}: {error.strerror}. If a ground station has that "
                "port, add another to video.address"
            ) from error
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
        self._socket.settimeout(POLL_S)
        self.port: int = self._socket.getsockname()[1]
        self._streams: dict[int, _Stream] = {}  # by SSRC
        self._changed, self._stop = threading.Condition(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="video", daemon=True)
        self._thread.start()

    def is_live(self, source: int) -> bool:
        """Asking is also what keeps a stream decoded."""
        with self._changed:
            return time.monotonic() - self._watch(source).decoded_s < LIVE_S

    def picture(self, source: int, shown_ticks: int | None, wait_s: float) -> VideoPicture | None:
        """The newest one, as soon as it is not the one shown."""
        with self._changed:
            stream = self._watch(source)
            if not self._changed.wait_for(lambda: stream.newest and stream.newest.pts != shown_ticks, wait_s):
                return None
            ticks, image = stream.newest.pts, stream.newest.to_ndarray(format="bgr24")
        return VideoPicture(ticks, cv2.imencode(".jpg", image, JPEG_OPTIONS)[1].tobytes())

    def _watch(self, source: int) -> _Stream:
        now_s = time.monotonic()
        watched = [pair for pair in self._streams.items() if now_s - pair[1].asked_s < WATCHED_S]
        self._streams = dict(watched[-MAX_STREAMS:])
        if source not in self._streams:
            self._streams[source] = _Stream(now_s)
        self._streams[source].asked_s = now_s
        return self._streams[source]

    def _run(self) -> None:
        while not self._stop.is_set():
            with contextlib.suppress(OSError):
                packet = RtpPacket.read(self._socket.recv(65_536))
                stream = packet and self._streams.get(packet.source)
                if packet and stream and time.monotonic() - stream.asked_s < WATCHED_S:
                    self._decode(stream, packet)

    def _decode(self, stream: _Stream, packet: RtpPacket) -> None:
        if not (data := stream.assembler.add(packet)):
            return
        coded = av.Packet(data)
        coded.pts = packet.ticks
        try:
            frames = stream.decoder.decode(coded)
        except av.FFmpegError:
            stream.assembler = FrameAssembler()
            return
        if frames:
            with self._changed:
                stream.newest, stream.decoded_s = frames[-1], time.monotonic()
                self._changed.notify_all()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._socket.close()
