"""Whether a real `payload run` keeps its rate while it records, plans, tracks and measures by stereo.

`--seconds 600` flies ten minutes. The simulator shares the machine, so the payload has less than it would.
"""

import contextlib
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.reader import FlightLog
from payload.records.arrays import Image
from payload.records.health import Shed
from payload.records.requests import SiteReport, Steering
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.sim.aircraft.modes import Mode
from payload.sim.live.service_process import ServiceProcess
from payload.sim.live.threaded_simulator import Tables, ThreadedSimulator, write_area
from payload.sim.scenario import Scenario
from payload.studies.benchmarks.harness import Bench, Benchmark, BenchTiming, Row
from payload.studies.support.throttle import held_to_half_a_core, processor_s

SIZE_PX = (640, 480)
RATE_HZ = Settings().loop.rate_hz
LEAST_S = 5.0
PLANE_SHARE = 0.2  # of the copter's time, since only a plane's watch uses the planner's process
AREA_M = ((120, -120), (120, 120), (-120, 120), (-120, -120))
BINS_MS = (0, 2, 5, 10, 20, 1e3 / RATE_HZ, np.inf)
SIMULATOR_NICENESS = 5  # imitates the priority that the systemd unit gives the service
LOWEST_M = 8.0  # a landing is broken off here, since on the ground there would be no more work
GROUND_PX = 2048

Programme = Sequence[tuple[Order, float]]  # each order, and the seconds until the next
COPTER: Programme = ((Order.LAND, 20), (Order.SEARCH, 12), (Order.WATCH, 6))
PLANE: Programme = ((Order.WATCH, 30),)


@dataclass(frozen=True, slots=True)
class TimedFlight:
    name: str
    tables: Tables  # the settings, to which guidance and a search area are added
    programme: Programme
    seconds: float
    on_half_a_core: bool = False


@dataclass(frozen=True, slots=True)
class Flown:
    """The part of a flight that is judged, and what the payload's processes used in it."""

    log: FlightLog
    began_s: float
    ended_s: float
    processor_s: float
    peak_mb: float

    @property
    def seconds(self) -> float:
        return self.ended_s - self.began_s

    def read(self, topic: str) -> list[Any]:
        return [each for _, each in self.log.read(topic) if self.began_s <= each.now_s < self.ended_s]


def _stand(folder: Path, tables: Tables, ground: Image) -> ThreadedSimulator:
    kind = tables["vehicle"]["kind"]
    height_m = 30 if kind == "copter" else 60
    waypoints = [(0, 0, height_m), (60, 0, height_m)]
    scenario = {
        "aircraft": {"kind": kind, "height_m": height_m, "waypoints": waypoints, "repeat": True},
        "camera": {"rate_hz": RATE_HZ},
        "markers": [{"north_m": north, "east_m": east} for north, east in ((8, -6), (20, 3), (45, 5))],
    }
    area = write_area(folder / "area.geojson", AREA_M)
    steering = {
        "guidance": {**tables.get("guidance", {}), "enabled": True},
        "search": {"area": area, "height_m": height_m, "target_size_m": 2},
    }
    return ThreadedSimulator(folder, Scenario.model_validate(scenario), {**tables, **steering}, ground)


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


def _follow(simulator: ThreadedSimulator, programme: Programme, end_s: float) -> None:
    for order, lasts_s in cycle(programme):
        if time.monotonic() >= end_s:
            return
        _give(simulator, order)
        until_s = min(time.monotonic() + lasts_s, end_s)
        while time.monotonic() < until_s and not (order is Order.LAND and _is_low(simulator)):
            time.sleep(0.2)
            _approve_any_site(simulator)


def _fly(simulator: ThreadedSimulator, flight: TimedFlight) -> Flown:
    with contextlib.closing(ServiceProcess(simulator.config)) as service:
        service.wait_ready()
        pid = service.process.pid
        with held_to_half_a_core(pid) if flight.on_half_a_core else contextlib.nullcontext():
            with ThreadPoolExecutor(1, initializer=lambda: os.nice(SIMULATOR_NICENESS)) as lowly:
                lowly.submit(simulator.start).result()  # a thread's niceness passes to those that it starts
            service.wait_until(lambda: any("confirmed T" in line for line in service.said))
            began_s, before_s = time.monotonic(), processor_s(pid)
            _follow(simulator, flight.programme, began_s + max(flight.seconds, LEAST_S))
            ended_s, used_s, peak_mb = (
                time.monotonic(),
                processor_s(pid) - before_s,
                service.memory_mb["VmHWM"],
            )
        if service.stop():
            raise ChildProcessError(f"payload run failed: {''.join(service.said[-10:])}")
    return Flown(FlightLog(simulator.logs / "flight-0001.mcap"), began_s, ended_s, used_s, peak_mb)


def _deadlines(name: str, flown: Flown) -> Iterator[Row]:
    steps = flown.read(layout.STEP)
    done_ms = np.array([1e3 * (step.timing.late_s + step.timing.busy_s) for step in steps])
    # A deadline with no step at all counts as missed.
    deadlines = max(round(flown.seconds * RATE_HZ), len(steps))
    met = int(np.sum(done_ms <= 1e3 / RATE_HZ))
    yield Row(
        f"{name}: deadlines met",
        100 * met / deadlines,
        "%",
        f"{met} of {deadlines}, in {flown.seconds:.0f} s",
    )
    yield Row(f"{name}: deadlines missed", deadlines - met, "")
    for (least_ms, most_ms), count in zip(pairwise(BINS_MS), np.histogram(done_ms, BINS_MS)[0], strict=True):
        bar = "#" * int(np.ceil(40 * count / deadlines))
        yield Row(f"  done {least_ms:.0f} to {most_ms:.0f} ms after it was due", count, "steps", bar)
    yield Row.timed(f"{name}: step", BenchTiming.of([step.timing.busy_s for step in steps]))
    yield Row(f"{name}: frames searched", sum(step.frame is not None for step in steps) / flown.seconds, "/s")


def _work(name: str, flown: Flown) -> Iterator[Row]:
    """Counts that show that the intended load really ran."""
    tasks = [task for result in flown.read("/tasks") for task in result.tasks]
    states = ", ".join(sorted({f"{task.task} {task.state}" for task in tasks}))
    requests = [request for result in flown.read("/requests") for request in result.requests]
    healths = flown.read(layout.HEALTH)
    yield Row(f"{name}: frames delivered", np.mean([health.camera_fps for health in healths]), "/s")
    yield Row(f"{name}: steering requests", sum(isinstance(each, Steering) for each in requests), "", states)
    yield Row(f"{name}: paths planned", len({task.path_lat_lon_deg for task in tasks} - {()}), "")
    yield Row(f"{name}: stereo checks", sum(isinstance(each, SiteReport) for each in requests), "")
    yield Row(f"{name}: frames recorded", sum(1 for _ in flown.log.scanner.messages([layout.FRAMES])), "")
    for level in sorted(set(Shed) - {Shed.NOTHING}):
        share = np.mean([health.shed >= level for health in healths])
        yield Row(f"{name}: time shedding {level.name.lower().replace('_', ' ')}", 100 * share, "%")
    yield Row(
        f"{name}: processor used", 100 * flown.processor_s / flown.seconds, "%", "of one core, all processes"
    )
    yield Row(f"{name}: flight process, peak resident", flown.peak_mb, "MB")


def fly_and_judge(
    bench: Bench,
    flight: TimedFlight,
    more_work: Callable[[str, Flown], Iterable[Row]] = lambda name, flown: (),
) -> Iterator[Row]:
    """`more_work` gives the rows that show any further load."""
    ground = bench.picture(GROUND_PX, GROUND_PX).bgr
    with tempfile.TemporaryDirectory(prefix="payload-") as folder:
        with contextlib.closing(_stand(Path(folder), flight.tables, ground)) as simulator:
            flown = _fly(simulator, flight)
        for rows in (_deadlines, _work, more_work):
            yield from rows(flight.name, flown)


def usual_flights(seconds: float, more: Tables) -> list[TimedFlight]:
    """`more` adds tables to the settings."""
    tables = {"camera": {"width": SIZE_PX[0], "height": SIZE_PX[1]}, **more}
    return [
        TimedFlight(
            "copter",
            {**tables, "vehicle": {"kind": "copter"}, "stereo": {"baseline_m": 1.0}},
            COPTER,
            seconds,
        ),
        TimedFlight("plane", {**tables, "vehicle": {"kind": "plane"}}, PLANE, PLANE_SHARE * seconds),
    ]


def run(bench: Bench) -> Iterator[Row]:
    for flight in usual_flights(bench.seconds, {}):
        yield from fly_and_judge(bench, flight)


BENCHMARK = Benchmark(
    "Deadlines met by payload run at 30 Hz and 640x480, with recording, planning and stereo", run
)
