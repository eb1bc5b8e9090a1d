"""Kills a real `payload run` at random moments, starts it again, and checks what is left.

The moments are seeded, but it runs in real time, so its figures vary with the machine's load.
"""

import contextlib
import math
import random
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.reader import FlightLog
from payload.errors import InputError
from payload.records.telemetry import SavedTargets
from payload.sim.live.service_process import ServiceProcess
from payload.sim.live.threaded_simulator import Tables, ThreadedSimulator, write_area
from payload.sim.scenario import Scenario
from payload.studies.study import Case, Figure, Study, Trial

MARKERS_M = ((4, -6), (-5, 3), (25, 2))  # the last comes into view later
AREA_M = ((60, -60), (60, 60), (-60, 60), (-60, -60))
DURING_START_SHARE = 0.2
LONGEST_LIFE_S = 3.0  # after it is ready
MAY_BE_LOST_S = 1.0


@dataclass(slots=True)
class _Tally:
    known: set[int] = field(default_factory=set)  # confirmed at least a second before a kill
    missing_s: list[float] = field(default_factory=list)
    unreadable: int = 0
    recalls: int = 0
    forgotten: int = 0

    def read(self, path: Path, ready_s: float, killed_s: float) -> None:
        try:
            records = list(FlightLog(path).read(layout.STEP, "/targets", "/vehicle"))
        except InputError:
            self.unreadable += 1
            return
        steps = [step for topic, step in records if topic == layout.STEP]
        self.missing_s.append(max(killed_s - (steps[-1].now_s if steps else ready_s), 0.0))
        saved = [each for step in steps for each in step.telemetry if isinstance(each, SavedTargets)]
        has_flown = any(topic == "/vehicle" and result.vehicle for topic, result in records)
        if has_flown and self.known:
            numbers = {n for each in saved for target in each.targets for n in (target.id, *target.aliases)}
            self.recalls += 1
            self.forgotten += len(self.known - numbers)
        for topic, result in records:
            if topic == "/targets" and result.now_s < killed_s - MAY_BE_LOST_S:
                self.known.update(target.id for target in result.targets)


def _stand(seed: int, folder: Path) -> ThreadedSimulator:
    """Every feature is on, so that the start is as slow as it gets."""
    aircraft = {"kind": "copter", "height_m": 30, "waypoints": [(18, 0, 30), (0, 0, 30)], "repeat": True}
    scenario = {
        "seed": seed,
        "aircraft": {**aircraft, "speed_m_s": 0.5},
        "camera": {"rate_hz": 5, "right_every": 0},
        "markers": [{"north_m": north, "east_m": east} for north, east in MARKERS_M],
    }
    tables: Tables = {
        "camera": {"width": 320, "height": 240},
        "stereo": {"baseline_m": 1.0},
        "vehicle": {"kind": "copter"},
        "guidance": {"enabled": True},
        "search": {"area": write_area(folder / "area.geojson", AREA_M)},
    }
    return ThreadedSimulator(folder, Scenario.model_validate(scenario), tables)


def run(trial: Trial) -> dict[str, float]:
    rng, tally = random.Random(trial.seed), _Tally()
    ready_s: list[float] = []
    processor_s: list[float] = []
    with (
        tempfile.TemporaryDirectory(prefix="payload-") as folder,
        contextlib.closing(_stand(trial.seed, Path(folder))) as simulator,
    ):
        with contextlib.closing(ServiceProcess(simulator.config)) as first:  # it also warms the cache
            first.wait_ready()
            simulator.start()
            first.wait_until(lambda: "| 2 confirmed" in first.status or "| 3 confirmed" in first.status)
            first.stop()
        tally.read(simulator.logs / "flight-0001.mcap", math.inf, math.inf)
        tally.missing_s.clear()
        for _ in range(trial.parameters["kills"]):
            path, began_s = layout.next_log_path(simulator.logs), math.inf
            with contextlib.closing(ServiceProcess(simulator.config)) as service:
                if ready_s and rng.random() < DURING_START_SHARE:
                    time.sleep(rng.random() * ready_s[-1])
                else:
                    ready_s.append(service.wait_ready().time_s - service.started_s)
                    processor_s.append(service.processor_s)
                    time.sleep(rng.random() * LONGEST_LIFE_S)
                service.wait_until(lambda: service.process.poll() is None)
                killed_s = time.monotonic()
            began_s = ready.time_s if (ready := service.newest("READY")) else began_s
            if path.exists() or ready:
                tally.read(path, began_s, killed_s)
    return {
        "kills": trial.parameters["kills"],
        "unreadable": tally.unreadable,
        "missing_s": max(tally.missing_s, default=math.nan),
        "recalls": tally.recalls,
        "forgotten": tally.forgotten,
        "duplicates": max(len(tally.known) - len(MARKERS_M), 0),
        "ready_s": max(ready_s, default=math.nan),
        "ready_processor_s": max(processor_s, default=math.nan),
    }


FIGURES = (
    Figure("kills", "kills", "sum"),
    Figure("logs that do not open", "unreadable", "sum", at_most=0),
    Figure("most missing from a log, s", "missing_s", "max", at_most=MAY_BE_LOST_S),
    Figure("restarts that lived to hear a position", "recalls", "sum", at_least=1),
    Figure("targets that they had forgotten", "forgotten", "sum", at_most=0),
    Figure("targets beyond the markers", "duplicates", "sum"),
    Figure("slowest start, s", "ready_s", "max", at_most=5),
    Figure("slowest start, processor time, s", "ready_processor_s", "max"),
)
STUDY = Study(
    "SIGKILL at random moments: logs, targets and the time to be ready again (real time; use --workers 1)",
    4,
    (Case("copter", {"kills": 25}, FIGURES),),
    run,
)
