"""The autopilot's boot clock, and how it reads the payload's timestamps."""

import math
from collections import deque

from payload.sim.scenario import Radio


class SimBootClock:
    def __init__(self, radio: Radio) -> None:
        self._rate = 1 + radio.clock_drift_ppm / 1e6
        self._booted_s = -radio.boot_s / self._rate

    def restart(self, t_s: float) -> None:
        self._booted_s = t_s

    def seconds(self, t_s: float) -> float:
        return (t_s - self._booted_s) * self._rate

    def milliseconds(self, t_s: float) -> int:
        return int(self.seconds(t_s) * 1e3) % 2**32

    def microseconds(self, t_s: float) -> int:
        return int(self.seconds(t_s) * 1e6)


class JitterCorrection:
    """ArduPilot assumes that the quickest recent message had no delay, so it cannot see a constant delay."""

    SAMPLES = 100
    MAX_LAG_S = 0.5

    def __init__(self) -> None:
        self._offset_s = self._least_s = math.inf
        self._count = 0

    def local_s(self, stamp_s: float, arrived_s: float) -> float:
        gap_s = arrived_s - stamp_s
        self._offset_s = max(min(self._offset_s, gap_s), gap_s - self.MAX_LAG_S)
        local_s = stamp_s + self._offset_s
        self._least_s = min(self._least_s, gap_s)
        self._count += 1
        if self._count == self.SAMPLES:
            self._offset_s, self._least_s, self._count = self._least_s, math.inf, 0
        return local_s


class TimesyncFilter:
    """PX4 believes stamps only after 500 quick answers to its TIMESYNC, and until then uses arrival times."""

    EXCHANGES = 500
    MAX_ROUND_TRIP_S = 0.01

    def __init__(self) -> None:
        self._offsets_s: deque[float] = deque(maxlen=self.EXCHANGES)
        self._offset_s: float | None = None

    def hear(self, round_trip_s: float, remote_s: float, arrived_s: float) -> None:
        if 0 <= round_trip_s < self.MAX_ROUND_TRIP_S:
            self._offsets_s.append(arrived_s - round_trip_s / 2 - remote_s)
            if len(self._offsets_s) == self.EXCHANGES:
                self._offset_s = sum(self._offsets_s) / self.EXCHANGES

    def local_s(self, stamp_s: float, arrived_s: float) -> float:
        return arrived_s if self._offset_s is None else min(stamp_s + self._offset_s, arrived_s)
