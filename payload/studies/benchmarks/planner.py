"""How long a path takes to plan, and what planning does to the loop of a real `payload run`."""

import cmath
import contextlib
import math
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.formats.lens.lens_file import lens_from_settings
from payload.geometry.fence import Fence
from payload.ground.plan.rehearsal import Rehearsal
from payload.guidance.watch import motion, planner
from payload.guidance.watch.problem import WatchProblem
from payload.settings import Settings
from payload.sim.live.service_process import ServiceProcess
from payload.sim.live.threaded_simulator import Tables, ThreadedSimulator
from payload.sim.scenario import Scenario
from payload.studies.benchmarks.harness import Bench, Benchmark, BenchTiming, Row

FLOWN_S = 80.0  # in each case, for each second that the benchmark is given
NOTCHED_FENCE = Fence(
    np.array(
        [
            (-300, -700),
            (-300, 300),
            (600, 300),
            (600, -150),
            (-20, -150),
            (-20, -250),
            (600, -250),
            (600, -700),
        ],
        float,
    )
)
CASES = (
    (-150 + 50j, 0j, None),
    (200j, 2 + 0j, None),
    (100 - 450j, 0j, NOTCHED_FENCE),
)  # start, target, fence
FIND_S, SPELL_S, SPELLS = 12.0, 6.0, 6  # the spells are of watching and of pausing, by turns
TABLES: Tables = {"camera": {"width": 320, "height": 240, "fps": 10}, "guidance": {"enabled": True}}


def run(bench: Bench) -> Iterator[Row]:
    times_s = solve_times_s(max(FLOWN_S * bench.seconds, 4.0))
    yield Row.timed(
        "plan a path", BenchTiming.of(times_s), note=f"{len(times_s)} solves: still, moving and fenced"
    )
    timings = loop_timings()
    for label, field in (("loop's lateness", "late_s"), ("loop's step", "busy_s")):
        watching, paused = (
            BenchTiming.of([getattr(timing, field) for timing in timings[state]])
            for state in ("watching", "paused")
        )
        note = (
            f"real time in payload run; {len(timings['watching'])} steps, which also steer and see the marker"
        )
        yield Row.timed(f"{label} while planning", watching, note=note)
        yield Row.timed(f"{label} while paused", paused, note=f"{len(timings['paused'])} steps, by turns")


def solve_times_s(flown_s: float) -> list[float]:
    settings, times_s = Settings(), []

    def timed(problem: WatchProblem) -> motion.PlannedPath:
        planner.prepare(problem.design)
        began_s = time.thread_time()
        path = planner.plan(problem)
        times_s.append(time.thread_time() - began_s)
        return path

    for index, (start_m, target_m_s, fence) in enumerate(CASES):
        start, wind_m_s = (
            motion.PlaneState(start_m, 0.0, 16.0, 0.0),
            cmath.rect(4.0, index * math.tau / len(CASES)),
        )
        Rehearsal(
            settings, lens_from_settings(settings), start, 100.0, flown_s, wind_m_s, target_m_s, fence
        ).fly(timed)
    return times_s


def loop_timings() -> dict[str, list[layout.Timing]]:
    """Each step's timing, by the state of the task."""
    timings, state = defaultdict(list), "idle"
    with tempfile.TemporaryDirectory() as name:
        for topic, record in FlightLog(_fly(Path(name))).read("/tasks", layout.STEP):
            if topic == layout.STEP:
                timings[state].append(record.timing)
            elif record.tasks:
                state = record.tasks[0].state
    if not (timings["watching"] and timings["paused"]):
        raise ChildProcessError("the payload never watched the marker; the machine may be too busy")
    return timings


def _fly(folder: Path) -> Path:
    duration_s = FIND_S + SPELLS * SPELL_S
    orders = [
        {"at_s": FIND_S + spell * SPELL_S, "order": "pause" if spell % 2 else "watch"}
        for spell in range(SPELLS)
    ]
    scenario = {
        "duration_s": duration_s,
        "aircraft": {"start_ne_m": (-130, 0), "height_m": 100, "waypoints": [(400, 0, 100)]},
        "wind": {"velocity_ne_m_s": (0, 4)},
        "markers": [{"north_m": 0, "east_m": 0, "colour": "red", "size_m": (3, 3)}],
        "events": [{"at_s": FIND_S - 1, "mode": "guided"}, *orders],
    }
    with (
        contextlib.closing(ThreadedSimulator(folder, Scenario.model_validate(scenario), TABLES)) as simulator,
        contextlib.closing(ServiceProcess(simulator.config)) as service,
    ):
        service.wait_ready()
        simulator.start()
        time.sleep(duration_s)
        if service.stop():
            raise ChildProcessError(f"payload run failed: {''.join(service.said[-10:])}")
    return next(simulator.logs.glob("*.mcap"))


BENCHMARK = Benchmark("The observation planner, alone and beside the real loop (about a minute)", run)
