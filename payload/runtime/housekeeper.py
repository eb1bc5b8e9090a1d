"""Looks after the disk and the workers and reads the computer's sensors, away from the loop."""

import contextlib
import math
import shutil
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from payload.adapters import machine
from payload.adapters.flight_log.quota import Quota
from payload.runtime.background_worker import BackgroundWorker
from payload.runtime.workers import Ping, PlannerProcess
from payload.settings import Settings

ROUND_S = 3.0
COOL_C = machine.HOT_C - 5.0  # it counts as hot until it is back down to this


@dataclass(frozen=True, slots=True)
class MachineReadings:
    disk_free_mb: float | None = None
    memory_mb: float | None = None
    temperature_c: float | None = None
    hot: bool = False
    throttled: bool = False
    under_voltage: bool = False


class Housekeeper:
    def __init__(self, settings: Settings, folder: Path, vision: Executor, planner: PlannerProcess) -> None:
        self.surroundings = MachineReadings()
        self.has_room = True  # for frames
        self._folder, self._quota = folder, Quota(folder, settings.record)
        self._vision = Ping(vision)
        self._planner = planner
        # Otherwise the planner's process is never started.
        self._planner_ping = Ping(planner) if settings.guidance.enabled else None
        self._sensing, self._tidying = BackgroundWorker("sensors"), BackgroundWorker("quota")
        self._round_s = -math.inf

    @property
    def vision_answers(self) -> bool:
        return self._vision.answered

    @property
    def planner_restarts(self) -> int:
        return self._planner.restarts

    def tick(self, now_s: float) -> None:
        if now_s - self._round_s >= ROUND_S:
            self._round_s = now_s
            self._sensing.submit(self._sense)
            self._tidying.submit(self._tidy)

    def close(self) -> None:
        self._sensing.close()
        self._tidying.close()

    def _tidy(self) -> None:
        self.has_room = self._quota.enforce()

    def _sense(self) -> None:
        self._vision.send()
        if self._planner_ping:
            if not self._planner_ping.answered:  # unlike a thread, it can be replaced without a restart
                self._planner.kill()
            self._planner_ping.send()
        free_mb, temperature_c = None, machine.temperature_c()
        with contextlib.suppress(OSError):
            free_mb = shutil.disk_usage(self._folder).free / 1e6
        self.surroundings = MachineReadings(
            free_mb,
            machine.resident_mb(),
            temperature_c,
            hot=(temperature_c or 0.0) >= (COOL_C if self.surroundings.hot else machine.HOT_C),
            throttled=machine.throttled(),
            under_voltage=machine.under_voltage(),
        )
