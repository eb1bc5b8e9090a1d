"""The numbers of targets, which all of an aircraft's geolocators draw from."""

import itertools

FIRST_TENTATIVE_ID = 100_001  # so that confirmed targets get short numbers


class TargetNumbers:
    def __init__(self) -> None:
        self.tentative = itertools.count(FIRST_TENTATIVE_ID)
        self._last = 0

    def next_confirmed(self) -> int:
        self._last += 1
        return self._last

    def continue_after(self, used: int) -> None:
        self._last = max(self._last, used)
