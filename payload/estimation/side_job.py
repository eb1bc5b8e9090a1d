"""One piece of slow work at a time, beside the loop."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Generic, TypeVar

T = TypeVar("T")


class SideJob(Generic[T]):
    """With no worker, as in a simulation or a replay, the work is done as it is started."""

    def __init__(self, worker: Executor | None) -> None:
        self._worker = worker
        self._job: Future[T] | None = None

    @property
    def is_pending(self) -> bool:
        """Work was started, and its result has not been taken."""
        return self._job is not None

    def start(self, work: Callable[[], T]) -> None:
        if self._worker:
            self._job = self._worker.submit(work)
        else:
            result, self._job = work(), Future()
            self._job.set_result(result)

    def take(self) -> T | None:
        """The result, once, if it is ready. It never waits, and raises whatever the work raised."""
        if self._job is None or not self._job.done():
            return None
        job, self._job = self._job, None
        return job.result()
