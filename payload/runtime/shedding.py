"""Gives up the least needed work first when the loop cannot keep its rate."""

import math

from payload.records.health import Shed

OVERLOADED_SHARE = 0.2  # of the deadlines, missed
EASY_SHARE = 0.02
SHED_AFTER_S = 2.0  # at each level, so that a single stall sheds nothing
STRAINED_FOR_S = 8.0  # with a late step in every second; a second without one takes two off the count
RESTORE_AFTER_S = 10.0
LONGEST_RESTORE_S = 160.0
DETECTION_INTERVAL_S = {Shed.SOME_DETECTION: 0.095, Shed.MOST_DETECTION: 0.32}  # about 10 and 3 Hz


class Shedder:
    def __init__(self, has_video: bool = False) -> None:
        """Live video, where there is any, goes one step before all that `Shed` names."""
        self._video_steps = int(has_video)
        self._steps = 0  # taken because of the load
        self._is_hot = self._was_restored = False
        self._overloaded_s = self._strained_s = self._easy_s = 0.0
        self._restore_after_s = RESTORE_AFTER_S
        self._detected_s = -math.inf

    @property
    def level(self) -> Shed:
        for_heat = Shed.RECORDING if self._is_hot else Shed.NOTHING
        return Shed(max(self._steps - self._video_steps, for_heat))

    @property
    def sheds_video(self) -> bool:
        return self._steps > 0 or self._is_hot

    def update(self, span_s: float, missed_share: float, is_hot: bool) -> None:
        """If restoring some work overloads the loop again, the wait before the next try doubles."""
        self._is_hot = is_hot
        self._overloaded_s = self._overloaded_s + min(span_s, 1.0) if missed_share > OVERLOADED_SHARE else 0.0
        self._easy_s = self._easy_s + span_s if missed_share <= EASY_SHARE else 0.0
        self._strained_s = max(self._strained_s + min(span_s, 1.0) * (-2 if self._easy_s else 1), 0.0)
        must_shed = self._overloaded_s >= SHED_AFTER_S or self._strained_s >= STRAINED_FOR_S
        if must_shed and self._steps < max(Shed) + self._video_steps:
            if self._was_restored:
                self._restore_after_s = min(2 * self._restore_after_s, LONGEST_RESTORE_S)
            self._move(+1)
        elif self._easy_s >= self._restore_after_s and self._steps > 0:
            self._move(-1)

    def _move(self, by: int) -> None:
        self._steps, self._was_restored = self._steps + by, by < 0
        self._overloaded_s = self._strained_s = self._easy_s = 0.0

    def allows_detection(self, now_s: float) -> bool:
        """Call it once for each frame."""
        if now_s - self._detected_s < DETECTION_INTERVAL_S.get(self.level, 0.0):
            return False
        self._detected_s = now_s
        return True
