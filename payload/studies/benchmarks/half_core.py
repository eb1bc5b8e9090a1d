"""The two example aircraft, with guidance and a search area turned on, on half of one core.

`--seconds 300` flies each for five minutes. The simulator needs another core.
"""

from collections.abc import Iterator
from pathlib import Path

import payload
from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.records.telemetry import Order
from payload.sim.live.threaded_simulator import Tables
from payload.studies.benchmarks.deadlines import COPTER, GROUND_PX, judge
from payload.studies.benchmarks.harness import Bench, Benchmark, Row
from payload.studies.support.timed_flight import Programme, TimedFlight, fly

EXAMPLES = Path(payload.__file__).parents[1] / "config"
PROGRAMMES: dict[str, Programme] = {
    "jetson-copter": COPTER,
    "pi-plane": ((Order.WATCH, 30), (Order.SEARCH, 30)),
}


def example_tables(name: str) -> Tables:
    path = EXAMPLES / f"{name}.toml"
    if not path.is_file():
        raise InputError(f"this benchmark needs config/{path.name}, so run it from a clone of the repository")
    return load_settings(path).model_dump(exclude_unset=True, exclude={"version"})


def run(bench: Bench) -> Iterator[Row]:
    ground = bench.picture(GROUND_PX, GROUND_PX).bgr
    for name, programme in PROGRAMMES.items():
        with fly(
            TimedFlight(example_tables(name), programme, bench.seconds, ground, on_half_a_core=True)
        ) as result:
            yield from judge(name, result)


BENCHMARK = Benchmark("Deadlines met by the two example aircraft at 1280x960, on half of one core", run)
