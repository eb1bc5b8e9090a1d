"""Kills a real `payload run` while a copter without GPS hovers on its vision, and times the gap.

It runs in real time, so a busy machine lengthens the gap. The processor time is far less affected.
"""

import contextlib
import random
import tempfile
import time
from pathlib import Path

from payload.records.telemetry import Order
from payload.sim.aircraft.modes import Mode
from payload.sim.live.service_process import ServiceProcess
from payload.sim.live.threaded_simulator import Tables, ThreadedSimulator, write_area
from payload.sim.scenario import Fault, Scenario
from payload.studies.study import Case, Figure, Study, Trial

RESTART_DELAY_S = 0.1  # RestartSec in systemd/payload.service
AREA_M = ((60, -60), (60, 60), (-60, 60), (-60, -60))
HEIGHT_M = 25.0
HOVER_S = (8.0, 9.0)  # after a restart: longer than the autopilot coasts, so only real vision holds it


def _simulator(seed: int, folder: Path) -> ThreadedSimulator:
    """Every feature is on, so that the start is as slow as it gets."""
    scenario = {
        "seed": seed,
        "aircraft": {"kind": "copter", "mode": "guided", "height_m": HEIGHT_M},
        "camera": {"rate_hz": 10, "right_every": 0},
    }
    tables: Tables = {
        "camera": {"width": 320, "height": 240},
        "stereo": {"baseline_m": 1.0},
        "vehicle": {"kind": "copter"},
        "guidance": {"enabled": True},
        "search": {"area": write_area(folder / "area.geojson", AREA_M)},
        "approach": {"approval": "required", "approval_s": 3600, "survey_height_m": HEIGHT_M},
    }
    return ThreadedSimulator(folder, Scenario.model_validate(scenario), tables)


def _go_onto_vision(simulator: ThreadedSimulator, service: ServiceProcess) -> None:
    sim = simulator.sim
    service.wait_ready()
    simulator.start()
    service.wait_until(lambda: sim.vehicle.truth.t_s > 3)
    with simulator.lock:
        sim.order(Order.LAND)
    service.wait_until(lambda: sim.station.answers)
    with simulator.lock:
        sim.set_fault(Fault.GPS_OFF)
    service.wait_until(lambda: sim.autopilot.on_vision and sim.autopilot.estimator.vision_healthy)


def run(trial: Trial) -> dict[str, float]:
    rng = random.Random(trial.seed)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="payload-")))
        simulator = stack.enter_context(contextlib.closing(_simulator(trial.seed, folder)))
        first = stack.enter_context(contextlib.closing(ServiceProcess(simulator.config)))
        _go_onto_vision(simulator, first)
        time.sleep(1 + rng.random())

        autopilot, killed_s = simulator.sim.autopilot, time.monotonic()
        first.close()
        time.sleep(RESTART_DELAY_S)
        second = stack.enter_context(contextlib.closing(ServiceProcess(simulator.config)))
        second.wait_until(lambda: not autopilot.estimator.vision_healthy)
        second.wait_until(lambda: autopilot.estimator.vision_healthy)
        gap_s, processor_s = time.monotonic() - killed_s, second.processor_s
        time.sleep(rng.uniform(*HOVER_S))
        held = autopilot.mode is Mode.GUIDED and autopilot.on_vision and autopilot.estimator.vision_healthy
    return {"gap_s": gap_s, "processor_s": processor_s, "held": held}


FIGURES = (
    Figure("longest time from the kill to a vision position, s", "gap_s", "max", at_most=2),
    Figure("median time, s", "gap_s", "median"),
    Figure("median processor time of the new process until then, s", "processor_s", "median"),
    Figure("share still hovering on vision 8 s later", "held", "share", at_least=1),
)
STUDY = Study(
    "SIGKILL without GPS: the time until vision flows again (real time; use --workers 1)",
    5,
    (Case("copter", {}, FIGURES),),
    run,
)
