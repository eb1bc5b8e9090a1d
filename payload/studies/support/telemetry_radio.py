"""A slow, lossy pair of radios. They take turns on the air, so both directions share one rate."""

import random
from collections import deque

BITS_A_BYTE = 10
BUFFER_BYTES = 2048
LATENCY_S = 0.05


class TelemetryRadio:
    def __init__(self, baud: int, loss: float, outage_s: tuple[float, float], rng: random.Random) -> None:
        self._bytes_per_s, self._loss, self._outage_s, self._rng = baud / BITS_A_BYTE, loss, outage_s, rng
        self._free_s = 0.0
        self._in_flight: dict[bool, deque[tuple[float, bytes]]] = {True: deque(), False: deque()}

    def send(self, packet: bytes, t_s: float, *, down: bool) -> None:
        """A packet that is lost still takes its air time."""
        start_s = max(self._free_s, t_s)
        if (start_s - t_s) * self._bytes_per_s + len(packet) > BUFFER_BYTES:
            return
        self._free_s = start_s + len(packet) / self._bytes_per_s
        is_cut = self._free_s > self._outage_s[0] and start_s < self._outage_s[1]
        if not is_cut and self._rng.random() >= self._loss:
            self._in_flight[down].append((self._free_s + LATENCY_S, packet))

    def arrivals(self, until_s: float, *, down: bool) -> list[bytes]:
        queue, arrived = self._in_flight[down], []
        while queue and queue[0][0] <= until_s:
            arrived.append(queue.popleft()[1])
        return arrived
