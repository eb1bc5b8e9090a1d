"""Whether a real `payload run` keeps its rate while it records, plans, tracks and measures by stereo.

`--seconds 600` flies ten minutes. The simulator shares the machine, so the payload has less than it would.
"""

import contextlib
import os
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
from payload.records.health import Shed
from payload.records.requests import SiteReport, Steering
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.sim.aircraft.modes import Mode
from payload.sim.live.service_process import ServiceProcess
from payload.sim.live.threaded_simulator import Tables, ThreadedSimulator, write_area
from payload.sim.scenario import Scenario
from payload.studies.benchmarks.harness import Bench, Benchmark, BenchTiming, Row

SIZE_PX = (640, 480)
RATE_HZ = Settings().loop.rate_hz
LEAST_S = 5.0
PLANE_SHARE = 0.2  # of the copter's time, since only a plane's watch uses the planner's process
AREA_M = ((120, -120), (120, 120), (-120, 120), (-120, -120))
BINS_MS = (0, 2, 5, 10, 20, 1e3 / RATE_HZ, np.inf)
SIMULATOR_NICENESS = 5  # imitates the priority that the systemd unit gives the service
LOWEST_M = 8.0  # a landing is broken off here, since on the ground there would be no more work
RIGHT_EVERY = 5  # drawing a second picture costs the simulator more than the payload

Programme = Sequence[tuple[Order, float]]  # each order, and the seconds until the next
COPTER: Programme = ((Order.LAND, 20), (Order.SEARCH, 12), (Order.WATCH, 6))
PLANE: Programme = ((Order.WATCH, 30),)


def _stand(folder: Path, kind: str, more: Tables) -> ThreadedSimulator:
    height_m = 30 if kind == "copter" else 60
    scenario = {
        "aircraft": {
            "kind": kind,
            "height_m": height_m,
            "waypoints": [(0, 0, height_m), (60, 0, height_m)],
            "repeat": True,
        },
        "camera": {
            "rate_hz": RATE_HZ,
            "right_every": 0,
            "sensor": {"full_well_e": 10_000, "read_noise_e": 4},
        },
        "markers": [{"north_m": north, "east_m": east} for north, east in ((8, -6), (20, 3), (45, 5))],
    }
    tables: Tables = {
        "camera": {"width": SIZE_PX[0], "height": SIZE_PX[1]},
        "stereo": {"baseline_m": 1.0},
        "vehicle": {"kind": kind},
        "guidance": {"enabled": True},
        "search": {
            "area": write_area(folder / "area.geojson", AREA_M),
            "height_m": height_m,
            "target_size_m": 2,
        },
    }
    return ThreadedSimulator(folder, Scenario.model_validate(scenario), {**tables, **more})


def _give(simulator: ThreadedSimulator, order: Order) -> None:
    """The pilot takes over first, which ends the previous task."""
    for mode in (Mode.LOITER, Mode.GUIDED):
        with simulator.lock:
            simulator.sim.set_mode(mode)
        time.sleep(1.1)  # a heartbeat
    with simulator.lock:
        simulator.sim.camera.right_every = RIGHT_EVERY * (order is Order.LAND)
        simulator.sim.order(order)


def _is_low(simulator: ThreadedSimulator) -> bool:
    north_m, east_m, down_m = simulator.sim.vehicle.truth.position_ned_m
    return -down_m - float(simulator.sim.scene.height_amsl_m(north_m, east_m)) < LOWEST_M


def _fly(simulator: ThreadedSimulator, programme: Programme, seconds: float) -> tuple[float, float]:
    """When the programme began and ended."""
    with contextlib.closing(ServiceProcess(simulator.config)) as service:
        service.wait_ready()
        with ThreadPoolExecutor(1, initializer=lambda: os.nice(SIMULATOR_NICENESS)) as lowly:
            lowly.submit(
                simulator.start
            ).result()  # niceness is a thread's, and passes to those that it starts
        service.wait_until(lambda: any("confirmed T" in line for line in service.said))
        began_s = time.monotonic()
        for order, lasts_s in cycle(programme):
            if time.monotonic() >= began_s + seconds:
                break
            _give(simulator, order)
            until_s = min(time.monotonic() + lasts_s, began_s + seconds)
            while time.monotonic() < until_s and not (order is Order.LAND and _is_low(simulator)):
                time.sleep(0.2)
        ended_s = time.monotonic()
        if service.stop():
            raise ChildProcessError(f"payload run failed: {''.join(service.said[-10:])}")
    return began_s, ended_s


@dataclass(frozen=True, slots=True)
class LogSpan:
    """A part of a log."""

    flight: FlightLog
    began_s: float
    ended_s: float

    @property
    def seconds(self) -> float:
        return self.ended_s - self.began_s

    def read(self, topic: str) -> list[Any]:
        return [each for _, each in self.flight.read(topic) if self.began_s <= each.now_s < self.ended_s]


def _deadlines(kind: str, span: LogSpan) -> Iterator[Row]:
    steps = span.read(layout.STEP)
    done_ms = np.array([1e3 * (step.timing.late_s + step.timing.busy_s) for step in steps])
    # A deadline with no step at all counts as missed.
    deadlines = max(round(span.seconds * RATE_HZ), len(steps))
    met = int(np.sum(done_ms <= 1e3 / RATE_HZ))
    note = f"{met} of {deadlines}, in {span.seconds:.0f} s at {SIZE_PX[0]}x{SIZE_PX[1]}"
    yield Row(f"{kind}: deadlines met", 100 * met / deadlines, "%", note)
    yield Row(f"{kind}: deadlines missed", deadlines - met, "")
    for (least_ms, most_ms), count in zip(pairwise(BINS_MS), np.histogram(done_ms, BINS_MS)[0], strict=True):
        bar = "#" * int(np.ceil(40 * count / deadlines))
        yield Row(f"  done {least_ms:.0f} to {most_ms:.0f} ms after it was due", count, "steps", bar)
    yield Row.timed(f"{kind}: step", BenchTiming.of([step.timing.busy_s for step in steps]))
    yield Row(f"{kind}: frames searched", sum(step.frame is not None for step in steps) / span.seconds, "/s")


def _work(kind: str, span: LogSpan) -> Iterator[Row]:
    """Counts that show that the intended load really ran."""
    tasks = [task for result in span.read("/tasks") for task in result.tasks]
    states = ", ".join(sorted({f"{task.task} {task.state}" for task in tasks}))
    requests = [request for result in span.read("/requests") for request in result.requests]
    yield Row(f"{kind}: steering requests", sum(isinstance(each, Steering) for each in requests), "", states)
    yield Row(f"{kind}: paths planned", len({task.path_lat_lon_deg for task in tasks} - {()}), "")
    yield Row(f"{kind}: stereo checks", sum(isinstance(each, SiteReport) for each in requests), "")
    yield Row(f"{kind}: frames recorded", sum(1 for _ in span.flight.scanner.messages([layout.FRAMES])), "")
    shedding = [health.shed > Shed.NOTHING for health in span.read(layout.HEALTH)]
    yield Row(f"{kind}: time spent shedding", 100 * np.mean(shedding), "%")


def fly_and_judge(
    seconds: float, more: Tables, more_work: Callable[[str, LogSpan], Iterable[Row]]
) -> Iterator[Row]:
    """`more` adds tables to the settings, and `more_work` gives the rows that show their load."""
    for kind, programme, share in (("copter", COPTER, 1.0), ("plane", PLANE, PLANE_SHARE)):
        with (
            tempfile.TemporaryDirectory(prefix="payload-") as folder,
            contextlib.closing(_stand(Path(folder), kind, more)) as simulator,
        ):
            times_s = _fly(simulator, programme, max(share * seconds, LEAST_S))
            span = LogSpan(FlightLog(simulator.logs / "flight-0001.mcap"), *times_s)
            yield from _deadlines(kind, span)
            yield from _work(kind, span)
            yield from more_work(kind, span)


def run(bench: Bench) -> Iterator[Row]:
    return fly_and_judge(bench.seconds, {}, lambda kind, span: ())


BENCHMARK = Benchmark("Deadlines met by payload run at 30 Hz, with recording, planning and stereo", run)
