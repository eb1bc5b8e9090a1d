"""What a hardware trial measures, from its log."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from payload.adapters.flight_log import layout
from payload.records.detections import Detections
from payload.records.frame import Frame
from payload.records.health import Part, Shed
from payload.records.requests import SiteReport
from payload.studies.support.timed_flight import Flown

WANTED_SHARE = 0.995  # of the deadlines, met
HARDWARE_PARTS = (Part.CAMERA, Part.LOG, Part.COMPUTER, Part.WORKERS)  # the others are the simulator's
LEAST_FRAMES = 5


@dataclass(frozen=True, slots=True)
class Figures:
    """None is not known. The names are those of the report's file."""

    seconds: float
    frame_rate_hz: float
    searched_rate_hz: float
    stamp_jitter_s: float | None  # this and the next two are 95th percentiles
    frame_age_s: float | None
    pair_skew_s: float | None
    pairs_in_step_share: float | None
    deadlines: int
    deadlines_met: int
    slow_step_s: float  # from when it was due, which all but 0.5% of the steps kept within
    most_shed: int  # a level of `Shed`
    processor_share: float  # of one core
    peak_memory_mb: float
    first_temperature_c: float | None
    peak_temperature_c: float | None
    throttled: bool
    stereo_checks: int
    task_states: tuple[str, ...]
    problems: tuple[str, ...]
    detector_rates_hz: tuple[tuple[str, float], ...] = ()  # of the thermal detector and the model


def measure(flown: Flown, max_skew_s: float) -> Figures:
    steps, healths, done_s = flown.read(layout.STEP), flown.read(layout.HEALTH), flown.deadlines()[1]
    if not steps or not healths:
        raise ChildProcessError("its log holds nothing of the trial, so the loop or the disk has stalled")
    frames = [step.frame for step in steps if step.frame]
    skews_s = [
        abs(each.exposed_s - each.right_exposed_s) for each in frames if each.right_exposed_s is not None
    ]
    temperatures_c = [health.temperature_c for health in healths if health.temperature_c is not None]
    requests = [request for result in flown.read("/requests") for request in result.requests]
    states = {f"{task.task} {task.state}" for result in flown.read("/tasks") for task in result.tasks}
    problems = {(each.part, each.text): str(each) for health in healths for each in health.problems}
    results = [record for step in steps for record in step.telemetry if isinstance(record, Detections)]
    searched = Counter(result.detector for result in results if not result.fault)
    return Figures(
        seconds=flown.seconds,
        frame_rate_hz=float(np.mean([health.camera_fps for health in healths])),
        searched_rate_hz=len(frames) / flown.seconds,
        stamp_jitter_s=stamp_jitter_s(frames),
        frame_age_s=_high([step.now_s - step.frame.exposed_s for step in steps if step.frame]),
        pair_skew_s=_high(skews_s),
        pairs_in_step_share=float(np.mean(np.array(skews_s) <= max_skew_s)) if skews_s else None,
        deadlines=len(done_s),
        deadlines_met=int(np.sum(done_s <= 1 / flown.rate_hz)),
        slow_step_s=float(np.quantile(done_s[np.isfinite(done_s)], WANTED_SHARE)),
        most_shed=int(max(Shed(health.shed) for health in healths)),
        processor_share=flown.processor_share,
        peak_memory_mb=flown.peak_mb,
        first_temperature_c=next(iter(temperatures_c), None),
        peak_temperature_c=max(temperatures_c, default=None),
        throttled=any(health.throttled for health in healths),
        stereo_checks=sum(isinstance(request, SiteReport) for request in requests),
        task_states=tuple(sorted(states)),
        problems=tuple(text for (part, _), text in problems.items() if part in HARDWARE_PARTS),
        detector_rates_hz=tuple((name, count / flown.seconds) for name, count in searched.items()),
    )


def stamp_jitter_s(frames: Sequence[Frame]) -> float | None:
    """How far the interval between two stamps is from a whole number of frame periods.

    So a frame that is lost, or is not searched, does not count as jitter.
    """
    if len(frames) < LEAST_FRAMES:
        return None
    intervals_s = np.diff([frame.exposed_s for frame in frames])
    period_s = np.median(intervals_s / np.diff([frame.sequence for frame in frames]))
    return _high(np.abs(intervals_s - period_s * np.rint(intervals_s / period_s)).tolist())


def _high(values: Sequence[float]) -> float | None:
    return float(np.percentile(values, 95)) if values else None
