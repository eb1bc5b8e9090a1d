"""Notes when each frame of a video stream begins to arrive, and when it was exposed."""

import contextlib
import socket
import threading
import time

from payload.adapters.video.stamps import from_ticks
from payload.ground.camera.rtp import RtpPacket

POLL_S = 0.2


class VideoProbe:
    """The sender must be on this machine, so that its stamps are on the same clock."""

    def __init__(self) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(POLL_S)
        self.address = "{}:{}".format(*self._socket.getsockname())
        self.source = 0
        self.frames: list[tuple[float, float]] = []  # arrival and exposure
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="video probe", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        last_ticks = None
        while not self._stop.is_set():
            with contextlib.suppress(TimeoutError):
                packet, now_s = RtpPacket.read(self._socket.recv(65_536)), time.monotonic()
                if packet and packet.ticks != last_ticks:
                    last_ticks, self.source = packet.ticks, packet.source
                    self.frames.append((now_s, from_ticks(packet.ticks, now_s)))

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._socket.close()
