"""The offset between two clocks along a log. A boot clock that is 100 ppm out drifts 0.36 s an hour."""

from dataclasses import dataclass

import numpy as np

from payload.records.arrays import Array

WINDOW_S = 20.0
MAX_STRAY_S = 1.0
MAX_RATE = 0.02


@dataclass(frozen=True, slots=True, eq=False)
class DriftingOffset:
    """A steady drift, and what each stretch of the log adds to it, as when the board warms up."""

    rate: float
    times_s: Array
    steady_offsets_s: Array  # at those times, with the steady drift taken out

    @classmethod
    def fit(cls, times_s: Array, offsets_s: Array, percentile: float) -> "DriftingOffset":
        """Delays only ever lower an offset, so the high `percentile` of each stretch stands for it."""
        order = np.argsort(times_s)
        times_s, offsets_s = times_s[order], offsets_s[order]
        windows = np.split(np.arange(len(times_s)), np.flatnonzero(np.diff(times_s // WINDOW_S)) + 1)
        middles_s = np.array([np.median(times_s[window]) for window in windows])
        rate = _steady_rate(middles_s, np.array([np.median(offsets_s[window]) for window in windows]))
        steady_s = offsets_s - rate * times_s
        is_sound = np.abs(steady_s - np.sort(steady_s)[len(steady_s) // 2]) < MAX_STRAY_S
        knots = [
            (middle_s, np.percentile(steady_s[sound], percentile))
            for middle_s, window in zip(middles_s, windows, strict=True)
            if len(sound := window[is_sound[window]])
        ]
        return cls(rate, *np.array(knots).T)

    def at(self, time_s: float) -> float:
        return self.rate * time_s + float(np.interp(time_s, self.times_s, self.steady_offsets_s))


def _steady_rate(times_s: Array, offsets_s: Array) -> float:
    """The median slope between stretches a third of the log apart, which a damaged stretch cannot move."""
    step = len(times_s) // 3
    if not step:
        return 0.0
    rate = float(np.median((offsets_s[step:] - offsets_s[:-step]) / (times_s[step:] - times_s[:-step])))
    return rate if abs(rate) <= MAX_RATE else 0.0
