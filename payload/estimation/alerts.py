"""Turns conditions that hold from step to step into a few warnings for the operator."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from payload.records.requests import Severity, StatusText

REPEAT_S = 60.0  # between warnings of one condition, whether it lasts or keeps returning
LASTING_S = 300.0  # the same for one that the payload already allows for


@dataclass(frozen=True, slots=True)
class Alert:
    """A condition that holds now. Its words may change while it lasts, as a number in them does."""

    text: str
    after_s: float = 0.0  # how long it must hold before the operator is told
    cleared_text: str = ""  # said once it is over
    repeat_s: float | None = None  # in place of the usual interval
    severity: Severity = Severity.WARNING


@dataclass(slots=True)
class _Episode:
    alert: Alert
    held_s: float = 0.0  # rises while the condition holds and falls while it does not
    last_s: float = -math.inf
    told: bool = False


class Alerts:
    """A condition that holds for more than half of the time counts as lasting."""

    def __init__(self, clear_s: float = 3.0, repeat_s: float = REPEAT_S) -> None:
        self._clear_s, self._repeat_s = clear_s, repeat_s
        self._episodes: dict[Hashable, _Episode] = {}
        self._told_s: dict[Hashable, float] = {}
        self._now_s = math.inf

    def update(self, now_s: float, holding: Mapping[Any, Alert]) -> list[StatusText]:
        """`holding` has each condition that holds now, under a key that names it."""
        elapsed_s, self._now_s = max(now_s - self._now_s, 0.0), now_s
        texts = []
        for key, episode in list(self._episodes.items()):
            episode.held_s = max(episode.held_s + (elapsed_s if key in holding else -elapsed_s), 0.0)
            if key not in holding and now_s - episode.last_s >= self._clear_s:
                del self._episodes[key]
                if episode.told and episode.alert.cleared_text:
                    texts.append(StatusText(now_s, episode.alert.cleared_text, Severity.NOTICE))
        for key, alert in holding.items():
            episode = self._episodes.setdefault(key, _Episode(alert))
            episode.alert, episode.last_s = alert, now_s
            is_due = now_s - self._told_s.get(key, -math.inf) >= (alert.repeat_s or self._repeat_s)
            if is_due and episode.held_s >= alert.after_s:
                episode.told, self._told_s[key] = True, now_s
                texts.append(StatusText(now_s, alert.text, alert.severity))
        return texts
