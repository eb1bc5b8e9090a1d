"""The health record in words: a line for the terminal, and one message for each problem."""

from dataclasses import dataclass, field

from payload.records.health import Health, Part
from payload.records.requests import Severity

SETTLE_S = 3.0  # a new link has had no time to hear anything
PATIENCE_S = {Part.CLOCK: 2.5, Part.POSITION: 1.5}  # these lag a little behind a link that returns
FIRST_RECOVERY_S, LONGEST_RECOVERY_S = 1.5, 60.0
FORGIVEN_AFTER_S = 600.0


def status_line(health: Health) -> str:
    troubled = {problem.part for problem in health.problems}
    pace = f"{health.loop_hz:.1f} Hz, slowest {health.slowest_step_s * 1e3:.0f} ms"
    parts = [
        *map(str, health.problems),
        f"{pace}, {health.missed_deadlines} late",
        Part.CAMERA not in troubled and f"camera {health.camera_fps:.0f} fps",
        Part.LINK not in troubled and "link ok",
        f"{health.confirmed_targets} confirmed",
        health.temperature_c is not None and f"{health.temperature_c:.0f} °C",
        health.disk_free_mb is not None and f"{health.disk_free_mb / 1e3:.1f} GB free",
    ]
    return " | ".join(part for part in parts if part)


@dataclass(slots=True)
class _Episode:
    """One part's fault, from its first problem until it has been clear for a while."""

    began_s: float | None = None
    troubled_s: float = 0.0
    recovery_s: float = FIRST_RECOVERY_S
    said: set[str] = field(default_factory=set)


class ProblemAnnouncer:
    """Reports each problem once, and "ok" when it ends.

    If a fault keeps returning, the wait before "ok" doubles each time, so that it cannot flood the log.
    """

    def __init__(self, now_s: float) -> None:
        self._quiet_until_s = now_s + SETTLE_S
        self._episodes = {part: _Episode() for part in Part}

    def hear(self, health: Health) -> list[tuple[str, Severity]]:
        return [line for part in Part for line in self._news_of(part, health)]

    def _news_of(self, part: Part, health: Health) -> list[tuple[str, Severity]]:
        episode, now_s = self._episodes[part], health.now_s
        problems = [problem for problem in health.problems if problem.part is part]
        if not problems:
            episode.began_s, well_s = None, now_s - episode.troubled_s
            if well_s > FORGIVEN_AFTER_S:
                episode.recovery_s = FIRST_RECOVERY_S
            if not episode.said or well_s < episode.recovery_s:
                return []
            episode.said.clear()
            episode.recovery_s = min(2 * episode.recovery_s, LONGEST_RECOVERY_S)
            return [(f"{part.name.lower()}: ok", Severity.INFO)]
        episode.began_s, episode.troubled_s = episode.began_s or now_s, now_s
        is_settling = part is Part.LINK and now_s < self._quiet_until_s
        if is_settling or now_s - episode.began_s < PATIENCE_S.get(part, 0.0):
            return []
        news = [(str(problem), Severity.WARNING) for problem in problems if problem.text not in episode.said]
        episode.said.update(problem.text for problem in problems)
        return news
