"""Checks and previews a draft beside the page, which must never wait for either."""

import functools
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from payload.adapters.downlink.tasking_items import SetupItem
from payload.errors import InputError
from payload.geometry.terrain import Terrain
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.ground.tasking.preview import Preview, check, preview
from payload.records.tasking import Tasking

T = TypeVar("T")

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Outcome(Generic[T]):
    value: T | None = None
    problem: str = ""


class NewestJob(Generic[T]):
    """Runs one job at a time. The outcome of a job that has been overtaken is never given."""

    def __init__(self) -> None:
        self._thread: threading.Thread | None = None
        self._done: tuple[object, Outcome[T]] | None = None

    def outcome(self, key: object, job: Callable[[], T]) -> Outcome[T] | None:
        """None until a job with an equal key has ended."""
        is_busy = self._thread is not None and self._thread.is_alive()
        if (done := self._done) and done[0] == key:
            return done[1]
        if not is_busy:
            self._thread = threading.Thread(target=self._run, args=(key, job), name="estimate", daemon=True)
            self._thread.start()
        return None

    def _run(self, key: object, job: Callable[[], T]) -> None:
        try:
            self._done = key, Outcome(job())
        except InputError as error:
            self._done = key, Outcome(problem=str(error))
        except Exception:
            log.exception("a task could not be examined")
            self._done = key, Outcome(problem="the monitor failed to examine it; its terminal says why")


class Estimates:
    def __init__(self) -> None:
        self._checks, self._previews = NewestJob[object](), NewestJob[Preview]()

    def check(
        self, tasking: Tasking, setup: SetupItem, aircraft: MonitoredAircraft
    ) -> Outcome[object] | None:
        job = functools.partial(check, tasking, setup, aircraft.home_deg)
        return self._checks.outcome(_key(tasking, setup, aircraft), job)

    def preview(
        self, tasking: Tasking, setup: SetupItem, aircraft: MonitoredAircraft, terrain: Terrain | None
    ) -> Outcome[Preview] | None:
        """From where the aircraft is when the draft last changed, in the wind that it then reports."""
        at, tasking = aircraft.position, replace(tasking, name="", site_deg=None, rally_deg=None)
        start_deg = (at.lat_deg, at.lon_deg) if at else None
        if (home_deg := aircraft.home_deg or start_deg) is None:
            return Outcome(problem="the aircraft's position is not known")
        wind_ne_m_s = aircraft.wind.velocity_ne_m_s if aircraft.wind else (0.0, 0.0)
        home_amsl_m = at.alt_amsl_m - at.alt_above_home_m if at else 0.0
        job = functools.partial(
            preview, tasking, setup, home_deg, start_deg, wind_ne_m_s, terrain, home_amsl_m
        )
        return self._previews.outcome(_key(tasking, setup, aircraft), job)


def _key(tasking: Tasking, setup: SetupItem, aircraft: MonitoredAircraft) -> object:
    """Until the aircraft is armed, its home wanders with its GPS."""
    return tasking, setup, aircraft.home_deg and tuple(round(angle, 3) for angle in aircraft.home_deg)
