"""Flies a real `payload run` against the simulator in real time, giving it orders, and reads its log."""

import contextlib
import math
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.reader import FlightLog
from payload.records.arrays import Array, Image
from payload.records.telemetry import Order
from payload.settings import LoopSettings
from payload.sim.aircraft.modes import Mode
from payload.sim.live.service_process import ServiceProcess
from payload.sim.live.threaded_simulator import Tables, ThreadedSimulator, write_area
from payload.sim.scenario import Scenario
from payload.studies.support.stalls import noting_stalls
from payload.studies.support.throttle import held_to_half_a_core, processor_s

LEAST_S = 5.0
SLOT_SLACK = 0.25  # of a period
SETTLE_S = 8.0  # for real cameras to start, and a Pi pair to synchronise
AREA_M = ((120, -120), (120, 120), (-120, 120), (-120, -120))
MARKERS_M = ((8, -6), (20, 3), (45, 5))
SIMULATOR_NICENESS = 5  # imitates the priority that the systemd unit gives the service
LOWEST_M = 8.0  # a landing is broken off here, since on the ground there would be no more work

Programme = Sequence[tuple[Order, float]]  # each order, and the seconds until the next


@dataclass(frozen=True, slots=True, eq=False)
class TimedFlight:
    tables: Tables  # the settings. The link, the log's folder, [guidance] and [search] are replaced
    programme: Programme  # with none, guidance is off and the aircraft flies its mission
    seconds: float
    ground: Image | None  # what a simulated camera sees. Without it, the settings' own cameras run
    on_half_a_core: bool = False

    @property
    def rate_hz(self) -> float:
        return LoopSettings.model_validate(self.tables.get("loop", {})).rate_hz


@dataclass(frozen=True, slots=True)
class Flown:
    """The part of a flight that is judged, and what the payload's processes used in it."""

    log: FlightLog
    rate_hz: float
    began_s: float
    ended_s: float
    processor_share: float  # of one core
    peak_mb: float  # of the flight process
    stalls_s: Sequence[tuple[float, float]]  # of the machine itself

    @property
    def seconds(self) -> float:
        return self.ended_s - self.began_s

    def read(self, topic: str) -> list[Any]:
        return [each for _, each in self.log.read(topic) if self.began_s <= each.now_s < self.ended_s]

    def deadlines(self) -> tuple[Array, Array]:
        """When each was due, and how long after that its step was done: infinite if it had no step."""
        steps = self.read(layout.STEP)
        due_s = np.array([step.now_s - step.timing.late_s for step in steps])
        first_s = due_s[0] if steps else self.began_s
        # A step reads its clock a moment after it begins, so its deadline is the one before that reading.
        slots = np.floor((due_s - first_s) * self.rate_hz + SLOT_SLACK).astype(int)
        done_s = np.full(max(int(self.seconds * self.rate_hz) - 1, slots.max(initial=0) + 1), np.inf)
        done_s[slots] = [step.timing.late_s + step.timing.busy_s for step in steps]
        return first_s + np.arange(len(done_s)) / self.rate_hz, done_s


@contextlib.contextmanager
def fly(
    flight: TimedFlight,
    parent: Path | None = None,
    meanwhile: Callable[[], contextlib.AbstractContextManager[object]] = contextlib.nullcontext,
) -> Iterator[Flown]:
    """The log lasts for the block, in a folder in `parent`. `meanwhile` is entered for the judged part."""
    with tempfile.TemporaryDirectory(prefix="payload-", dir=parent) as folder:
        with contextlib.closing(_stand(Path(folder), flight)) as simulator:
            result = _fly_service(simulator, flight, meanwhile)
        yield result


def _stand(folder: Path, flight: TimedFlight) -> ThreadedSimulator:
    kind = flight.tables["vehicle"]["kind"]
    height_m = 30 if kind == "copter" else 60
    waypoints = [(0, 0, height_m), (60, 0, height_m)]
    scenario = {
        "aircraft": {"kind": kind, "height_m": height_m, "waypoints": waypoints, "repeat": True},
        "camera": {"frames": "none"} if flight.ground is None else {"rate_hz": flight.rate_hz},
        "markers": [{"north_m": north, "east_m": east} for north, east in MARKERS_M],
    }
    area = write_area(folder / "area.geojson", AREA_M)
    steering: Tables = {
        "guidance": {"enabled": bool(flight.programme)},
        "search": {"area": area, "height_m": height_m, "target_size_m": 2},
    }
    return ThreadedSimulator(
        folder,
        Scenario.model_validate(scenario),
        {**flight.tables, **steering},
        flight.ground,
        is_camera=flight.ground is not None,
    )


def _fly_service(
    simulator: ThreadedSimulator,
    flight: TimedFlight,
    meanwhile: Callable[[], contextlib.AbstractContextManager[object]],
) -> Flown:
    with noting_stalls() as stalls_s, contextlib.closing(ServiceProcess(simulator.config)) as service:
        service.wait_ready()
        pid = service.process.pid
        with held_to_half_a_core(pid) if flight.on_half_a_core else contextlib.nullcontext():
            with ThreadPoolExecutor(1, initializer=lambda: os.nice(SIMULATOR_NICENESS)) as lowly:
                lowly.submit(simulator.start).result()  # a thread's niceness passes to those that it starts
            if flight.ground is None:
                time.sleep(SETTLE_S)
            else:
                service.wait_until(lambda: any("confirmed T" in line for line in service.said))
            with meanwhile():
                began_s, before_s = time.monotonic(), processor_s(pid)
                _follow(simulator, service, flight.programme, began_s + max(flight.seconds, LEAST_S))
                ended_s, used_s = time.monotonic(), processor_s(pid) - before_s
        peak_mb = service.memory_mb["VmHWM"]
        if service.stop():
            raise ChildProcessError(f"payload run failed: {''.join(service.said[-10:])}")
    log = FlightLog(simulator.logs / "flight-0001.mcap")
    return Flown(log, flight.rate_hz, began_s, ended_s, used_s / (ended_s - began_s), peak_mb, stalls_s)


def _follow(
    simulator: ThreadedSimulator, service: ServiceProcess, programme: Programme, end_s: float
) -> None:
    def is_over(order: Order, until_s: float) -> bool:
        _approve_any_site(simulator)
        return time.monotonic() >= min(until_s, end_s) or (order is Order.LAND and _is_low(simulator))

    for order, lasts_s in cycle(programme):
        if time.monotonic() >= end_s:
            break
        _give(simulator, order)
        service.wait_until(partial(is_over, order, time.monotonic() + lasts_s), math.inf)
    service.wait_until(lambda: time.monotonic() >= end_s, math.inf)


def _give(simulator: ThreadedSimulator, order: Order) -> None:
    """The pilot takes over first, which ends the previous task."""
    for mode in (Mode.LOITER, Mode.GUIDED):
        with simulator.lock:
            simulator.sim.set_mode(mode)
        time.sleep(1.1)  # a heartbeat
    with simulator.lock:
        simulator.sim.order(order)


def _approve_any_site(simulator: ThreadedSimulator) -> None:
    with simulator.lock:
        texts = simulator.sim.station.texts
        if asked := re.search(r"approve site (\d+)", " ".join(texts)):
            simulator.sim.order(Order.APPROVE, int(asked[1]))
        texts.clear()


def _is_low(simulator: ThreadedSimulator) -> bool:
    north_m, east_m, down_m = simulator.sim.vehicle.truth.position_ned_m
    return -down_m - float(simulator.sim.scene.height_amsl_m(north_m, east_m)) < LOWEST_M
