"""The camera's poses in a flight that has been flown."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from payload.errors import InputError
from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.estimation.targets import pose_errors
from payload.estimation.targets.pose_errors import PoseErrors
from payload.ground.coverage.sortie import MAX_VIEW_RATE_HZ, Sortie, view_period_s
from payload.records.frame import Frame
from payload.records.targets import Skip
from payload.records.telemetry import Telemetry
from payload.runtime.replay.player import Recording, ReplayStep
from payload.settings import Settings
from payload.stages.aircraft import AircraftStage
from payload.stages.inputs import StepInput

WAIT_S = 3.0  # how long a frame waits for its telemetry
AIRBORNE_M = 2.0


def with_steady_frames(telemetry: Sequence[Telemetry], settings: Settings) -> Iterator[ReplayStep]:
    """An autopilot's log has no frames, so the camera is taken to have run throughout."""
    period_s = view_period_s(settings)
    last = None
    for number, records in groupby(telemetry, lambda record: math.ceil(record.received_s / period_s)):
        heard = list(records)
        first = number if last is None or (number - last) * period_s > WAIT_S else last + 1
        for each in range(first, number + 1):
            frame = Frame(each, each * period_s, None)
            yield ReplayStep(frame.exposed_s, 0.0, frame, heard if each == number else ())
        last = number


def follow(name: str, recording: Recording) -> Sortie:
    """Frames that have no trusted pose, or were taken on the ground, see nothing."""
    settings, errors, none = recording.settings, PoseErrors(recording.settings), np.zeros(pose_errors.COUNT)
    position_delay_s, camera_delay_s = errors.delays_s(none)
    aircraft, views = AircraftStage(settings, recording.assets.terrain), []
    for frame in _once_heard(recording.steps, aircraft):
        body = aircraft.poses.at(frame.exposed_s + frame.readout_s / 2 - camera_delay_s, position_delay_s)
        if not isinstance(body, Skip):
            views.append(PosedFrame(frame.exposed_s, errors.correct(body, none, none).camera, 0.0, 0.0))
    if not (views and aircraft.surface):
        raise InputError("it has no frame with a trusted position and attitude")
    sortie = Sortie(
        name, settings, recording.assets.lens, aircraft.surface.local, aircraft.surface.mapped, views
    )
    heights_m = sortie.heights_m
    if np.isnan(heights_m).all():
        raise InputError("terrain.file has no height anywhere under it")
    if not (heights_m >= AIRBORNE_M).any():
        raise InputError(f"the aircraft is never {AIRBORNE_M:g} m above the ground")
    return replace(
        sortie, views=[view for view, h in zip(views, heights_m, strict=True) if not h < AIRBORNE_M]
    )


def _once_heard(steps: Iterable[ReplayStep], aircraft: AircraftStage) -> Iterator[Frame]:
    waiting: deque[Frame] = deque()
    slot = None
    for step in steps:
        while waiting and step.now_s - waiting[0].exposed_s > WAIT_S:
            yield waiting.popleft()
        aircraft.step(StepInput(step.now_s, None, step.telemetry))
        if step.frame and slot != (slot := round(step.frame.exposed_s * MAX_VIEW_RATE_HZ)):
            waiting.append(replace(step.frame, image=None, right=None))
    yield from waiting
