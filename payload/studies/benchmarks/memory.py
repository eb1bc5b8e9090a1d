"""The memory of a real `payload run`, flying against the simulator at 1280x960."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from payload.adapters.assets import load_assets
from payload.pipeline import Pipeline
from payload.settings import Settings
from payload.sim.live.service_process import PATIENCE_S, ServiceProcess
from payload.sim.live.threaded_simulator import ThreadedSimulator
from payload.studies.benchmarks.harness import Bench, Benchmark, Row
from payload.studies.benchmarks.step import SIZE_PX, busy_scenario

FLOWN_S_PER_SECOND = 10.0


def _memory_mb(simulator: ThreadedSimulator, flown_s: float) -> dict[str, float]:
    """The kernel's figures for the process, once it has flown this long past its first confirmed target."""
    with contextlib.closing(ServiceProcess(simulator.config)) as service:
        service.wait_ready()
        simulator.start()
        service.wait_until(lambda: any("confirmed T" in line for line in service.said))
        end_s = time.monotonic() + flown_s
        service.wait_until(lambda: time.monotonic() >= end_s, PATIENCE_S + flown_s)
        return service.memory_mb


def run(bench: Bench) -> Iterator[Row]:
    tables = {"camera": {"width": SIZE_PX[0], "height": SIZE_PX[1]}}
    settings = Settings.model_validate(tables)
    Pipeline(settings, load_assets(settings)).warm_up()  # so that the flight process loads compiled kernels
    flown_s = FLOWN_S_PER_SECOND * bench.seconds
    scenario = busy_scenario(3, "rendered", PATIENCE_S + flown_s)
    with (
        tempfile.TemporaryDirectory(prefix="payload-") as folder,
        contextlib.closing(ThreadedSimulator(Path(folder), scenario, tables)) as simulator,
    ):
        memory_mb = _memory_mb(simulator, flown_s)
    note = f"rendered frames, logging, {flown_s:g} s past the first confirmed target"
    yield Row("flight process, peak resident", memory_mb["VmHWM"], "MB", note)
    yield Row("flight process, resident at the end", memory_mb["VmRSS"], "MB")


BENCHMARK = Benchmark("The memory of payload run as its own process, against the simulator", run)
