"""Has ground features tracked beside the loop, and hands them to the pipeline as telemetry.

They are an input like any other, so the log keeps them and a replay needs no pixels.
"""

import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

from payload.records.arrays import Image
from payload.records.frame import Frame
from payload.records.step import VehicleState
from payload.records.telemetry import GroundFeatures
from payload.settings import Settings
from payload.vision import feature_tracker

LEAST_HEIGHT_M = 10.0  # lower down, the rotor wash moves the grass
# How far the aircraft flies between two tracked frames, as shares of its height.
WANTED_BASELINE, LEAST_BASELINE = 0.06, 0.02
LONGEST_INTERVAL_S = 1.0
STALE_S = 3.0  # frames further apart are not compared
EARLY_SHARE = 0.9  # of the interval, so that jitter in the frames' stamps does not halve the rate

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, eq=False)
class _Tracked:
    sequence: int
    exposed_s: float
    prepared: feature_tracker.Prepared
    features: GroundFeatures
    took_s: float


class FeatureFeeder:
    def __init__(
        self, settings: Settings, worker: Executor, clock: Callable[[], float] = time.monotonic
    ) -> None:
        """`clock` times each job. Time spent waiting for a core counts, so a busy computer tracks less."""
        self._rate_hz, self._budget = settings.locate.texture_rate_hz, settings.locate.texture_budget
        self._worker, self._clock = worker, clock
        self._job: Future[_Tracked] | None = None
        self._last: _Tracked | None = None
        self._offered_s = self._affordable_s = -math.inf
        self._has_failed = False

    def collect(self, now_s: float) -> list[GroundFeatures]:
        """The features that have become ready since the last step."""
        job = self._job
        if job is None or not job.done():
            return []
        self._job = self._last = None
        if error := job.exception():  # the flight can do without features, so it goes on
            if not self._has_failed:
                log.warning("ground features cannot be tracked: %r", error)
            self._has_failed = True
            return []
        self._last = job.result()
        self._affordable_s = self._offered_s + self._last.took_s / self._budget
        return [replace(self._last.features, received_s=now_s)]

    def offer(self, now_s: float, frame: Frame | None, vehicle: VehicleState | None) -> Frame | None:
        """Returns the frame for the pipeline, marked as `tracked` if its features will follow."""
        if frame is None or frame.image is None or self._job or now_s < self._affordable_s:
            return frame
        last = self._last
        since_s = abs(frame.exposed_s - last.exposed_s) if last else now_s - self._offered_s
        interval_s = self._interval_s(vehicle)
        if interval_s is None or since_s < EARLY_SHARE * interval_s:
            return frame
        self._offered_s = now_s
        earlier = last if since_s < STALE_S else None
        self._job = self._worker.submit(self._track, frame.sequence, frame.exposed_s, frame.image, earlier)
        return replace(frame, tracked=True)

    def _interval_s(self, vehicle: VehicleState | None) -> float | None:
        """None while tracking would show nothing: near the ground, or in a hover."""
        if not self._rate_hz or vehicle is None or vehicle.height is None:
            return None
        height_m, speed_m_s = vehicle.height.above_ground_m, math.hypot(*vehicle.velocity_ned_m_s[:2])
        if not (height_m > LEAST_HEIGHT_M and speed_m_s * LONGEST_INTERVAL_S > LEAST_BASELINE * height_m):
            return None
        return max(min(WANTED_BASELINE * height_m / speed_m_s, LONGEST_INTERVAL_S), 1 / self._rate_hz)

    def _track(self, sequence: int, exposed_s: float, image: Image, earlier: _Tracked | None) -> _Tracked:
        began_s, prepared = self._clock(), feature_tracker.prepare(image)
        features = GroundFeatures(0.0, sequence)
        if earlier:
            pixels = feature_tracker.track(earlier.prepared, prepared).astype(float).round(2).tolist()
            features = GroundFeatures(0.0, sequence, earlier.sequence, tuple(map(tuple, pixels)))
        return _Tracked(sequence, exposed_s, prepared, features, self._clock() - began_s)
