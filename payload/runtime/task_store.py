"""Where the task in force is kept over a restart."""

import logging
import os
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from payload.adapters.flight_log.saved_task import SAVED_TASK_NAME, SavedTask, load_task, save_task
from payload.errors import InputError
from payload.runtime.background_worker import BackgroundWorker

log = logging.getLogger(__name__)


def stored_task(folder: Path) -> SavedTask:
    path = folder / SAVED_TASK_NAME
    exists = os.path.exists(path)  # noqa: PTH110  Path.exists raises for a shut folder
    return load_task(path) if exists else SavedTask()


class TaskFile:
    """It never expires, since a keep-out zone that lapsed unnoticed would be flown through."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._writer = folder, BackgroundWorker("task")

    def load(self) -> SavedTask:
        return stored_task(self._folder)

    def save(self, saved: SavedTask) -> Future[None]:
        done: Future[None] = Future()
        self._writer.submit(partial(self._write, saved, done))
        return done

    def close(self) -> None:
        self._writer.close()

    def _write(self, saved: SavedTask, done: Future[None]) -> None:
        try:
            save_task(self._folder / SAVED_TASK_NAME, saved)
            done.set_result(None)
        except InputError as error:
            log.error("cannot save the task: %s", error)
            done.set_exception(error)


class TaskMemory:
    """For a simulated flight, whose payload is killed while its process lives on."""

    def __init__(self, saved: SavedTask | None = None) -> None:
        self.saved = saved or SavedTask()

    def load(self) -> SavedTask:
        return self.saved

    def save(self, saved: SavedTask) -> Future[None]:
        self.saved, done = saved, Future[None]()
        done.set_result(None)
        return done
