"""Takes a task from its arrival to its read-back: check, apply, store. It does no I/O and reads no clock.

The pipeline changes in one step, and the store replaces one file. A crash at any moment therefore leaves the
old task or the new one, and the operator is told "applied" only once the new one would survive it.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace
from typing import Protocol

from payload.adapters.downlink.close_ups import CloseUps
from payload.adapters.downlink.setup import describe_setup
from payload.adapters.downlink.tasking_items import ReadinessItem, TaskingItem
from payload.adapters.downlink.updates import StepSummary, TaskingNews
from payload.adapters.flight_log.saved_task import SavedTask
from payload.errors import InputError
from payload.pipeline import Assets, Pipeline
from payload.records.frame import Frame
from payload.records.step import StepResult
from payload.records.tasking import NewTasking, TaskingOffer, TaskingRefusal
from payload.records.telemetry import Telemetry
from payload.settings import Settings

READINESS_S = 0.5
SAVE_PATIENCE_S = 3.0
NOT_SAVED = "it is not saved, so a restart would bring back the task before it"


class TaskStore(Protocol):
    def load(self) -> SavedTask:
        """Raises InputError if there is one that cannot be read."""

    def save(self, saved: SavedTask) -> Future[None]: ...


class TaskDesk:
    def __init__(
        self, settings: Settings, assets: Assets, pipeline: Pipeline, worker: Executor, store: TaskStore
    ) -> None:
        """The stored task is prepared here, so that it is in force from the first step."""
        self._pipeline, self._worker, self._store = pipeline, worker, store
        self._waiting: TaskingOffer | None = None
        self._checking: tuple[TaskingOffer, Future[None]] | None = None
        self._saving: tuple[Future[None], float] | None = None  # and since when
        self._readiness_s = -math.inf
        self._saved, fault = self._restore()
        saved = self._saved
        self._restored = (
            NewTasking(0.0, saved.tasking, saved.number, True, fault) if saved.number or fault else None
        )
        in_force = TaskingItem(saved.number, saved.tasking, saved.given_s, fault)
        self._news = TaskingNews(describe_setup(settings, assets), in_force, ReadinessItem(()), CloseUps())

    def _restore(self) -> tuple[SavedTask, str]:
        try:
            saved = self._store.load()
            if saved.number:
                self._pipeline.prepare(saved.tasking)
            return saved, ""
        except InputError as error:
            return SavedTask(), f"the saved task cannot be used: {error}"

    def inputs(self, now_s: float, telemetry: Sequence[Telemetry]) -> list[Telemetry]:
        """What the pipeline is to be given in this step, before this telemetry."""
        if self._restored:
            restored, self._restored = self._restored, None
            return [replace(restored, received_s=now_s)]
        self._read_back(now_s)
        records: list[Telemetry] = []
        for offer in (record for record in telemetry if isinstance(record, TaskingOffer)):
            if self._waiting:
                records.append(TaskingRefusal(now_s, self._waiting.given_s, "a later task has arrived"))
            self._waiting = offer
        if self._checking and self._checking[1].done():
            records.append(self._decide(*self._checking, now_s))
            self._checking = None
        elif self._waiting and not (self._checking or self._saving):
            offer, self._waiting = self._waiting, None
            self._checking = offer, self._worker.submit(self._pipeline.check, offer.tasking)
        if refusals := tuple(record for record in records if isinstance(record, TaskingRefusal)):
            self._news = replace(self._news, refusals=refusals)
        return records

    def _decide(self, offer: TaskingOffer, checked: Future[None], now_s: float) -> Telemetry:
        try:
            checked.result()
            self._pipeline.check_now(offer.tasking)
        except InputError as error:
            return TaskingRefusal(now_s, offer.given_s, str(error))
        except Exception as error:  # the flight goes on with the task that it has
            return TaskingRefusal(now_s, offer.given_s, f"checking it met an error ({error!r})")
        self._saved = SavedTask(self._saved.number + 1, offer.tasking, offer.given_s)
        self._saving = self._store.save(self._saved), now_s
        return NewTasking(now_s, offer.tasking, self._saved.number)

    def _read_back(self, now_s: float) -> None:
        if self._saving and (self._saving[0].done() or now_s - self._saving[1] > SAVE_PATIENCE_S):
            (job, _), saved, self._saving = self._saving, self._saved, None
            warning = "" if job.done() and job.exception() is None else NOT_SAVED
            in_force = TaskingItem(saved.number, saved.tasking, saved.given_s, warning)
            self._news = replace(self._news, in_force=in_force)

    def summary(self, frame: Frame | None, result: StepResult) -> StepSummary:
        """After each step: all that the monitor is to be told."""
        news, pipeline, now_s = self._news, self._pipeline, result.now_s
        news.close_ups.note(frame, result)
        if now_s - self._readiness_s >= READINESS_S:
            self._readiness_s = now_s
            news = replace(news, readiness=ReadinessItem(pipeline.order_refusals(), pipeline.home_deg))
        self._news = replace(news, refusals=()) if news.refusals else news
        return StepSummary(now_s, result, pipeline.search.map.grid if pipeline.search else None, news)
