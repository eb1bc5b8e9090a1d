"""What recording a flight costs, and what its report does. `--seconds 60` makes the flight an hour long."""

import importlib.util
import math
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from payload.adapters.flight_log.layout import Timing
from payload.adapters.flight_log.recorder import Recorder
from payload.adapters.mavlink.link import RawPacket
from payload.records.arrays import Image
from payload.records.frame import Blob, Frame
from payload.records.requests import TargetReport
from payload.records.step import StepResult, VehicleState
from payload.records.targets import Biases, Outcome, Sighting, Target
from payload.records.telemetry import Attitude, Position
from payload.settings import Settings
from payload.studies.benchmarks.harness import Bench, Benchmark, Row

FRAME_SIZE = (1280, 960)
STEPS_A_TARGET = 1800
COVARIANCE = ((2.0, 0.3), (0.3, 1.0))


def _busy_step(recorder: Recorder, index: int, now_s: float, image: Image, rng: np.random.Generator) -> None:
    """A drifting circuit on which every frame holds a target and two pieces of clutter."""
    turn, noise = now_s / 20, rng.normal(size=3).tolist()
    lat, lon = 47 + 0.003 * math.sin(turn), 8 + 0.004 * math.cos(turn) + 3e-6 * now_s
    velocity, attitude = (16 + noise[0], noise[1], noise[2]), (noise[0] / 20, noise[1] / 20, -turn)
    number, count = 1 + index // STEPS_A_TARGET, 1 + index % STEPS_A_TARGET
    blobs = tuple(Blob("red", 600 + 99 * part, 400 + 77 * part, 80.0, 9 + part, 9 - part) for part in noise)
    placed = Sighting(index, now_s, blobs[0], Outcome.FUSED, lat, lon, 400.0, COVARIANCE, 2.0, number)
    seen = replace(placed, innovation_ne_m=(noise[0], noise[1]), thumbnail=image[:64, :64])
    target = Target(number, "red", True, count, lat, lon, 400.0, (0.0, 0.0), COVARIANCE, 0.0, now_s)
    result = StepResult(
        now_s,
        VehicleState(now_s, lat, lon, (0.0, 0.0, -480.0), velocity, attitude, 400.0),
        blobs,
        (seen, *(Sighting(index, now_s, blob, Outcome.WRONG_SIZE, lat, lon) for blob in blobs[1:])),
        targets=(target,),
        biases=Biases((noise[0] / 999, 0.0, 0.0), (0.01, 0.01, 0.01), 0.4, 0.02, 0.0, 0.01, 2.0, 0.5),
        requests=(TargetReport(now_s, target),),
    )
    telemetry = Attitude(now_s, now_s, *attitude), Position(now_s, now_s, lat, lon, 480.0, 80.0, velocity)
    packets = [RawPacket(now_s, False, rng.bytes(40)) for _ in range(4)]
    recorder.record(
        result, Frame(index, now_s, image), telemetry, packets, Timing(0.003 * math.exp(noise[0] / 3))
    )


def _run(bench: Bench) -> Iterator[Row]:
    settings, minutes, rng = Settings(), bench.seconds, np.random.default_rng(0)
    picture, steps = bench.picture(*FRAME_SIZE), math.ceil(60 * minutes * settings.loop.rate_hz)
    note = f"{minutes:g} min at {settings.loop.rate_hz:g} Hz"
    with tempfile.TemporaryDirectory(prefix="payload-") as folder:
        recorder = Recorder(Path(folder, "flight.mcap"), settings, "bench", FRAME_SIZE)
        others_s = time.process_time() - time.thread_time()
        for index in range(steps):
            _busy_step(recorder, index, index / settings.loop.rate_hz, picture.bgr, rng)
        recorder.close()
        writing_s = time.process_time() - time.thread_time() - others_s
        yield Row("recording, a step", 1e3 * writing_s / steps, "ms", f"beside the loop; {picture.source}")
        yield Row(
            "log size, a minute", recorder.path.stat().st_size / 1e6 / minutes, "MB", "with a frame a second"
        )
        if importlib.util.find_spec("matplotlib"):
            yield from _report_rows(recorder.path, note)


def _report_rows(log_path: Path, note: str) -> Iterator[Row]:
    command = [sys.executable, "-m", "payload", "report", str(log_path)]
    silent = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, os.environ, file_actions=silent), 0)
    if status:
        raise ChildProcessError("payload report failed")
    yield Row("report, processor time", usage.ru_utime + usage.ru_stime, "s", note)
    yield Row("report, peak memory", usage.ru_maxrss * 1024 / 1e6, "MB", note)


BENCHMARK = Benchmark("Recording a busy flight, and its report", _run)
