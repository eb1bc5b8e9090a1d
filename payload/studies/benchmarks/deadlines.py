"""Whether a real `payload run` keeps its rate while it records, plans, tracks and measures by stereo.

`--seconds 600` flies ten minutes. The simulator shares the machine, so the payload has less than it would.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from payload.adapters.flight_log import layout
from payload.records.health import Shed
from payload.records.requests import SiteReport, Steering
from payload.records.telemetry import Order
from payload.sim.live.threaded_simulator import Tables
from payload.studies.benchmarks.harness import Bench, Benchmark, BenchTiming, Row
from payload.studies.support.timed_flight import Flown, Programme, TimedFlight, fly

SIZE_PX, GROUND_PX = (640, 480), 2048
PLANE_SHARE = 0.2  # of the copter's time, since only a plane's watch uses the planner's process
BINS_MS = (0, 2, 5, 10, 20)

COPTER: Programme = ((Order.LAND, 20), (Order.SEARCH, 12), (Order.WATCH, 6))
PLANE: Programme = ((Order.WATCH, 30),)


def _deadlines(name: str, flown: Flown) -> Iterator[Row]:
    steps, (due_s, done_s) = flown.read(layout.STEP), flown.deadlines()
    done_ms, period_ms = 1e3 * done_s, 1e3 / flown.rate_hz
    met, deadlines = int(np.sum(done_ms <= period_ms)), len(done_ms)
    yield Row(
        f"{name}: deadlines met",
        100 * met / deadlines,
        "%",
        f"{met} of {deadlines}, in {flown.seconds:.0f} s",
    )
    yield Row(f"{name}: deadlines missed", deadlines - met, "")
    stalled = np.zeros(deadlines, bool)
    for began_s, ended_s in flown.stalls_s:
        stalled |= (began_s < due_s + period_ms / 1e3) & (due_s < ended_s)
    if stalled.any() and not stalled.all():
        fair = done_ms[~stalled] <= period_ms
        note = f"{fair.sum()} of {len(fair)}. In the others even an idle thread waited 15 ms"
        yield Row("  met, outside stalls of the machine itself", 100 * fair.mean(), "%", note)
    bins_ms = (*BINS_MS, period_ms)
    for (least_ms, most_ms), count in zip(pairwise(bins_ms), np.histogram(done_ms, bins_ms)[0], strict=True):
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
    yield Row(f"{name}: processor used", 100 * flown.processor_share, "%", "of one core, all processes")
    yield Row(f"{name}: flight process, peak resident", flown.peak_mb, "MB")


def judge(name: str, flown: Flown) -> Iterator[Row]:
    yield from _deadlines(name, flown)
    yield from _work(name, flown)


def usual_flights(bench: Bench, more: Tables) -> dict[str, TimedFlight]:
    """`more` adds tables to the settings."""
    ground = bench.picture(GROUND_PX, GROUND_PX).bgr
    tables: Tables = {"camera": {"width": SIZE_PX[0], "height": SIZE_PX[1]}, **more}
    copter: Tables = {"vehicle": {"kind": "copter"}, "stereo": {"baseline_m": 1.0}}
    return {
        "copter": TimedFlight({**tables, **copter}, COPTER, bench.seconds, ground),
        "plane": TimedFlight(
            {**tables, "vehicle": {"kind": "plane"}}, PLANE, PLANE_SHARE * bench.seconds, ground
        ),
    }


def run(bench: Bench) -> Iterator[Row]:
    for name, flight in usual_flights(bench, {}).items():
        with fly(flight) as result:
            yield from judge(name, result)


BENCHMARK = Benchmark(
    "Deadlines met by payload run at 30 Hz and 640x480, with recording, planning and stereo", run
)
