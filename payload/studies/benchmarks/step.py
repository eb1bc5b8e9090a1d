"""One whole step of the pipeline, from a 1280x960 frame and its telemetry to located targets."""

import gc
import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np

from payload.pipeline import Pipeline
from payload.records.arrays import Image
from payload.records.features import FeatureOutcome
from payload.records.frame import Frame
from payload.runtime.feature_feeder import FeatureFeeder
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.sim.workers import LateExecutor
from payload.studies.benchmarks.detector import RED_BGR
from payload.studies.benchmarks.harness import Bench, Benchmark, BenchTiming, Row

SIZE_PX = (1280, 960)
SETTLE_S = 2.0  # until the clocks agree, frames are skipped, which would make the step look faster
FLOWN_S_PER_SECOND = 10.0
MIN_FLOWN_S = 1.0
MARKER_SPACING_M = 9.0
MARKERS_IN_ROW = 6
PASS_S = 4.0


def busy_scenario(markers: int, frames: str, duration_s: float) -> Scenario:
    """A copter goes to and fro at 80 m, with every marker always in view."""
    places_m = (np.array(np.divmod(np.arange(markers), MARKERS_IN_ROW)).T - (2, 2.5)) * MARKER_SPACING_M
    return Scenario.model_validate(
        {
            "duration_s": duration_s,
            "aircraft": {
                "kind": "copter",
                "waypoints": [[6, 0, 80], [-6, 0, 80]],
                "repeat": True,
                "speed_m_s": 2,
            },
            "camera": {"frames": frames, "rate_hz": Settings().loop.rate_hz},
            "errors": {"position_sigma_m": 0.8, "roll_sigma_deg": 0.5, "pitch_sigma_deg": 0.5},
            "markers": [{"north_m": north, "east_m": east} for north, east in places_m.tolist()],
        }
    )


def _drawn(frame: Frame, ground: Image) -> Frame:
    """Markers where the simulator sees them, over a picture that stays still."""
    image = ground.copy()
    for blob in frame.blobs or ():
        cv2.circle(image, (round(blob.x), round(blob.y)), math.ceil(blob.length_px / 2), RED_BGR, cv2.FILLED)
    return replace(frame, image=image, blobs=None)


class _BusyFlight:
    """A pipeline fed by a flight over some markers, and the seconds of each step that had a frame."""

    def __init__(self, ground: Image, markers: int, flown_s: float) -> None:
        settings = Settings.model_validate({"camera": {"width": SIZE_PX[0], "height": SIZE_PX[1]}})
        self._ground, self.markers, self.samples_s = ground, markers, list[float]()
        self._flight = Flight(busy_scenario(markers, "blobs", SETTLE_S + flown_s), settings)
        self.pipeline = Pipeline(settings, self._flight.assets)
        self.pipeline.warm_up()

    def fly_until(self, end_s: float) -> None:
        flight = self._flight
        while not flight.over and flight.now_s < end_s:
            flight.step()
            frame = flight.frame and _drawn(flight.frame, self._ground)
            start_s = time.thread_time()
            self.pipeline.step(flight.now_s, frame, flight.telemetry)
            if frame and flight.now_s > SETTLE_S:
                self.samples_s.append(time.thread_time() - start_s)


def _pass_scenario(duration_s: float) -> Scenario:
    """A plane flies straight at 80 m, with a marker every 25 m, so that about three are in view."""
    return Scenario.model_validate(
        {
            "duration_s": duration_s,
            "aircraft": {"waypoints": [[5000, 0, 80]]},
            "camera": {"rate_hz": Settings().loop.rate_hz},
            "errors": {"position_sigma_m": 0.8, "roll_sigma_deg": 0.5, "pitch_sigma_deg": 0.5},
            "markers": [{"north_m": 25.0 * row, "east_m": 20.0 * (row % 3 - 1)} for row in range(6)],
        }
    )


def _feature_rows(flown_s: float) -> Iterator[Row]:
    """Two pipelines take turns to go first on the same rendered frames, one of them with ground features."""
    camera = {"width": SIZE_PX[0], "height": SIZE_PX[1]}
    settings = Settings.model_validate({"camera": camera})
    plain = Settings.model_validate({"camera": camera, "locate": {"texture_rate_hz": 0}})
    flight, worker = Flight(_pass_scenario(SETTLE_S + flown_s), plain), LateExecutor(0.0)
    runs = [
        (Pipeline(each, flight.assets), FeatureFeeder(each, worker, lambda: 0.0), list[float]())
        for each in (plain, settings)
    ]
    runs[0][0].warm_up()
    tracking_s, fusing_s = [], []
    while not flight.over:
        vehicle = flight.step().vehicle
        now_s, start_s = flight.now_s, time.thread_time()
        worker.advance(now_s)
        job_s = time.thread_time() - start_s
        for pipeline, feeder, samples_s in runs[:: 1 if len(runs[0][2]) % 2 else -1]:
            start_s = time.thread_time()
            features = feeder.collect(now_s)
            frame = feeder.offer(now_s, flight.frame, vehicle)
            result = pipeline.step(now_s, frame, [*flight.telemetry, *features])
            step_s = time.thread_time() - start_s
            if flight.frame and now_s > SETTLE_S:
                samples_s.append(step_s)
                tracking_s += [job_s] * len(features)
                fusing_s += [step_s] * any(fit.outcome is FeatureOutcome.USED for fit in result.features)
    for name, samples_s in (
        ("straight pass, without ground features", runs[0][2]),
        ("straight pass, with ground features", runs[1][2]),
        ("the steps that fuse them", fusing_s),
        ("tracking them, beside the loop", tracking_s),
    ):
        note = f"mean {1e3 * np.mean(samples_s):.1f} ms of {len(samples_s)}; rendered frames"
        yield Row.timed(name, BenchTiming.of(samples_s), note=note)


def run(bench: Bench) -> Iterator[Row]:
    picture, flown_s = bench.picture(*SIZE_PX), max(MIN_FLOWN_S, FLOWN_S_PER_SECOND * bench.seconds)
    flights, means_ms = [_BusyFlight(picture.bgr, markers, flown_s) for markers in (3, 30)], []
    gc.freeze()  # as `payload run` does
    try:
        # They take turns, a second each, so that a busy machine slows both alike and each has warm caches.
        for end_s, flight in itertools.product(range(1, math.ceil(SETTLE_S + flown_s) + 1), flights):
            flight.fly_until(end_s)
    finally:
        gc.unfreeze()
    for flight in flights:
        means_ms.append(1e3 * float(np.mean(flight.samples_s)))
        confirmed = sum(target.confirmed for target in flight.pipeline.targets())
        note = f"mean {means_ms[-1]:.1f} ms; drawn on {picture.source}; {confirmed} confirmed"
        label = f"1280x960 step, {flight.markers} markers in view"
        yield Row.timed(label, BenchTiming.of(flight.samples_s), note=note)
    note = "by the means, since frames wait for a position and are then located together"
    yield Row.growth("targets", means_ms[1], means_ms[0], note)
    yield from _feature_rows(min(flown_s, PASS_S))


BENCHMARK = Benchmark("A whole step of the pipeline: detection, pose, geolocation and reports", run)
