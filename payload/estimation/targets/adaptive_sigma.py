"""Learns a noise level from the filter's innovations."""

import math

BATCH = 12  # fewer innovations say little about a variance, and miss its tails
MOST_SURPRISE = 12.0  # what one outlier can count for
STEP_RANGE = (1 / 6, 3.0)
RELAXATION = 1.1


class AdaptiveSigma:
    """A standard deviation that is rescaled until innovations are as large as the filter expects."""

    def __init__(self, first: float, limits: tuple[float, float], declared: float) -> None:
        self._least, self._most = max(limits[0], declared), limits[1]
        self.sigma = self._first = max(first, self._least)
        self._sum, self._count = 0.0, 0

    def observe(self, surprise: float) -> None:
        """Take a squared innovation over its expected value. It rises sooner than it falls."""
        self._sum, self._count = self._sum + min(surprise, MOST_SURPRISE), self._count + 1
        if self._count >= BATCH or self._sum >= 2 * BATCH:
            step = min(max(math.sqrt(self._sum / self._count), STEP_RANGE[0]), STEP_RANGE[1])
            self.sigma = min(max(self.sigma * step, self._least), self._most)
            self._sum, self._count = 0.0, 0

    def relax(self) -> None:
        """Step back towards the first value."""
        self.sigma = max(self.sigma, min(self.sigma * RELAXATION, self._first))
