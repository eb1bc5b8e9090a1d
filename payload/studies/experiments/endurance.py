"""Hours of searching in simulated time: does the payload grow, or slow down?

A machine's speed drifts by more than the growth that is looked for. So the flight's last minutes are
flown step by step in turn with the second ten minutes of a new flight, and those two are compared.
Both are at the same place in the circuit, since a step costs more with a marker in view.
"""

import math
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from payload.adapters.machine import resident_mb
from payload.pipeline import Pipeline
from payload.records.frame import Frame
from payload.records.step import StepResult
from payload.records.telemetry import Telemetry
from payload.runtime.outputs import Outputs
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.live.threaded_simulator import write_area
from payload.sim.scenario import Scenario
from payload.studies.study import Case, Figure, Study, Trial

CIRCUIT_M = [(250, 0), (250, 160), (-250, 160), (-250, 0)]
MARKERS_M = [(-90, 10), (20, -15), (110, 5), (60, 150), (-70, 175), (-75, 150)]
ALONGSIDE_M = 10.0
AREA_M = [(300, -60), (300, 220), (-300, 220), (-300, -60)]


class _TimedPipeline(Pipeline):
    step_s = 0.0

    def step(
        self, now_s: float, frame: Frame | None, telemetry: Sequence[Telemetry], detect: bool = True
    ) -> StepResult:
        began_s = time.thread_time()
        result = super().step(now_s, frame, telemetry, detect)
        self.step_s = time.thread_time() - began_s
        return result


def _flight(trial: Trial, folder: Path) -> tuple[Flight, _TimedPipeline]:
    rate_hz = trial.parameters["rate_hz"]
    settings = Settings.model_validate(
        {
            "loop": {"rate_hz": rate_hz},
            "link": {"attitude_hz": 2 * rate_hz, "position_hz": rate_hz, "timesync_hz": 1},
            "search": {"area": write_area(folder / "area.geojson", AREA_M)},
        }
    )
    wander = {"position_sigma_m": 0.8, "roll_sigma_deg": 0.5, "pitch_sigma_deg": 0.5, "yaw_sigma_deg": 1.5}
    scenario = Scenario.model_validate(
        {
            "seed": trial.seed,
            "duration_s": 3600 * trial.parameters["hours"],
            "aircraft": {"waypoints": [(*corner, 80) for corner in CIRCUIT_M], "repeat": True},
            "camera": {"frames": "blobs", "rate_hz": rate_hz},
            "errors": {**wander, "pixel_sigma_px": 1, "missed_share": 0.1, "false_per_frame": 0.05},
            "markers": [{"north_m": north, "east_m": east} for north, east in MARKERS_M],
        }
    )
    flight = Flight(scenario, settings)
    flight.pipeline = pipeline = _TimedPipeline(settings, flight.assets)
    pipeline.warm_up()
    return flight, pipeline


def _fly_until(flight: Flight, t_s: float) -> None:
    while flight.now_s < t_s:
        flight.step()


def _fly_alongside(flight: Flight, other: Flight, longest_s: float) -> None:
    end_s, there_m = flight.now_s + longest_s, other.truth.position_ned_m
    while flight.now_s < end_s and math.dist(flight.truth.position_ned_m, there_m) > ALONGSIDE_M:
        flight.step()


def run(trial: Trial) -> dict[str, float]:
    settle_s = 60 * trial.parameters["settle_min"]
    with tempfile.TemporaryDirectory(prefix="payload-") as name:
        folder = Path(name)
        old, old_pipeline = _flight(trial, folder)
        with Outputs(folder, "old", old.settings, old_pipeline) as old.recorder:
            _fly_until(old, settle_s)
            settled_mb = resident_mb()
            _fly_until(old, old.scenario.duration_s)
            last_mb = resident_mb()
        old.recorder = None
        young, young_pipeline = _flight(trial, folder)
        _fly_until(young, settle_s)
        _fly_alongside(old, young, settle_s)
        times_s = []
        while young.now_s < 2 * settle_s:
            old.step()
            young.step()
            times_s.append((old_pipeline.step_s, young_pipeline.step_s))
    old_s, young_s = np.mean(times_s, axis=0)
    return {
        "memory_mb": settled_mb,
        "memory_growth_percent": 100 * (last_mb / settled_mb - 1),
        "step_ms": 1e3 * young_s,
        "step_growth_percent": 100 * (old_s / young_s - 1),
        "extra_targets": len(old.finds()) - len(MARKERS_M),
        "worst_error_m": max((find.error_m for find in old.finds()), default=np.nan),
    }


FIGURES = (
    Figure("memory after the first minutes, MB", "memory_mb", "max"),
    Figure("memory growth, %", "memory_growth_percent", "max", at_most=5),
    Figure("mean step after the first minutes, ms", "step_ms", "max"),
    Figure("step time growth, %", "step_growth_percent", "max", at_most=5),
    Figure("targets beyond the six markers", "extra_targets", "max"),
    Figure("worst target's error, m", "worst_error_m", "max"),
)
STUDY = Study(
    "Ten hours of circuits over six markers, with the search map and the log: growth of memory and step time",
    1,
    (Case("circuits", {"hours": 10.0, "settle_min": 10.0, "rate_hz": 5}, FIGURES),),
    run,
)
