"""The last few seconds of one telemetry stream."""

import bisect
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")

KEEP_S = 12.0
MAX_SAMPLES = 8192


@dataclass(frozen=True, slots=True)
class Bracket(Generic[T]):
    """The samples on either side of a moment. With no gap, both are the nearest one."""

    before: T
    after: T
    gap_s: float
    since_s: float  # from `before` to the moment; negative when that sample is the later

    @property
    def fraction(self) -> float:
        return self.since_s / self.gap_s if self.gap_s else 0.0

    @property
    def sag_s2(self) -> float:
        """What an unknown second derivative is multiplied by in the error of a straight line."""
        return abs(self.since_s * (self.gap_s - self.since_s)) / 2


class Series(Generic[T]):
    def __init__(self, max_gap_s: float, max_reach_s: float) -> None:
        self._max_gap_s = max_gap_s
        self._max_reach_s = max_reach_s
        self._times_s: list[float] = []
        self._samples: list[T] = []

    def add(self, t_s: float, sample: T) -> None:
        index = bisect.bisect_left(self._times_s, t_s)
        if index < len(self._times_s) and self._times_s[index] == t_s:
            return
        self._times_s.insert(index, t_s)
        self._samples.insert(index, sample)
        old = max(bisect.bisect(self._times_s, self._times_s[-1] - KEEP_S), len(self._times_s) - MAX_SAMPLES)
        del self._times_s[:old], self._samples[:old]

    def clear(self) -> None:
        self._times_s.clear()
        self._samples.clear()

    @property
    def newest_s(self) -> float:
        return self._times_s[-1] if self._times_s else -float("inf")

    @property
    def newest(self) -> T | None:
        return self._samples[-1] if self._samples else None

    def around(self, t_s: float) -> Bracket[T] | None:
        """None when the moment is in too long a gap, or too far beyond either end."""
        times, samples = self._times_s, self._samples
        after = bisect.bisect(times, t_s)
        before = after - 1
        if 0 < after < len(times) and (gap_s := times[after] - times[before]) <= self._max_gap_s:
            return Bracket(samples[before], samples[after], gap_s, t_s - times[before])
        near = [
            i for i in (before, after) if 0 <= i < len(times) and abs(t_s - times[i]) <= self._max_reach_s
        ]
        if not near:
            return None
        nearest = min(near, key=lambda i: abs(t_s - times[i]))
        return Bracket(samples[nearest], samples[nearest], 0.0, t_s - times[nearest])
