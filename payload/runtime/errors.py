"""Errors in the program that a step survived."""

import traceback
from pathlib import Path

FAILING_FOR_S = 10.0  # after errors for this long, only a restart is expected to help
GAP_S = 1.5


class StepErrors:
    """Give `hear` to the pipeline as its `on_error`."""

    def __init__(self) -> None:
        self.count = 0
        self._counted = 0
        self._known: set[tuple[type, str]] = set()
        self._news: list[str] = []
        self._first_s = self._last_s = -float("inf")

    def hear(self, error: Exception) -> None:
        self.count += 1
        *_, (frame, line) = traceback.walk_tb(error.__traceback__)
        where = f"{Path(frame.f_code.co_filename).name}:{line}"
        if (type(error), where) not in self._known:
            self._known.add((type(error), where))
            self._news.append(f"error in {where}: {type(error).__name__}: {error}")

    def news(self, now_s: float) -> list[str]:
        """Each new kind of error, once. Call it after every step."""
        if self.count > self._counted:
            self._first_s = now_s if now_s - self._last_s > GAP_S else self._first_s
            self._counted, self._last_s = self.count, now_s
        news, self._news = self._news, []
        return news

    def persist(self, now_s: float) -> bool:
        return now_s - self._last_s <= GAP_S and self._last_s - self._first_s >= FAILING_FOR_S
