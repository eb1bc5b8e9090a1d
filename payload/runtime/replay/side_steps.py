"""Runs the thermal detector and the user's model on a folder's frames. A log holds their results already."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import replace
from typing import Any

from payload.errors import InputError
from payload.runtime.detector_feeder import DetectorFeeder
from payload.runtime.replay.recording import Recording, ReplayStep


class _AtOnce(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except InputError as error:
            future.set_exception(error)
        return future


def steps_of(recording: Recording) -> Iterator[ReplayStep]:
    if recording.is_log:
        yield from recording.steps
        return
    feeder = DetectorFeeder(recording.settings, recording.assets, lambda _: _AtOnce())
    feeder.load()
    for step in recording.steps:
        feeder.offer(step.now_s, step.frame)
        found = feeder.collect(step.now_s)
        yield replace(step, telemetry=(*step.telemetry, *found)) if found else step
