"""The thread and the process that do slow work beside the loop."""

import contextlib
import math
import multiprocessing
import multiprocessing.context
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from typing import Any

PLANNER_NICENESS = 10
RESTART_INTERVAL_S = 2.0  # so that a job which kills its worker cannot keep the processor busy starting more
LONGEST_JOB_S = 60.0


def _begin_worker() -> None:
    if hasattr(os, "nice"):  # not on Windows
        os.nice(PLANNER_NICENESS)
    for stop in (signal.SIGINT, signal.SIGTERM):  # these go to the whole group, and the parent ends us
        signal.signal(stop, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(0)


class _Spawner(multiprocessing.context.SpawnContext):
    """Remembers its process, since a pool has no way to end a job that is under way."""

    started: multiprocessing.context.SpawnProcess | None = None

    def Process(self, *args: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        self.started = multiprocessing.context.SpawnProcess(*args, **kwargs)
        return self.started


class PlannerProcess(Executor):
    """One low-priority process, started by the first job. If it dies, its job fails and it is replaced.

    It is spawned, because forking a process that has threads can deadlock the child.
    """

    def __init__(self) -> None:
        self.restarts = 0
        self._spawner = _Spawner()
        self._started_s = -math.inf
        self._pool: ProcessPoolExecutor | None = None
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        try:
            with self._lock:
                return self._working_pool().submit(fn, *args, **kwargs)
        except (RuntimeError, OSError) as error:  # the pool is broken, or shut down
            failed: Future[Any] = Future()
            failed.set_exception(error)
            return failed

    def _working_pool(self) -> ProcessPoolExecutor:
        process = self._spawner.started
        if self._closed:
            raise RuntimeError("the planner is shut down")
        if self._pool is not None:
            if (process and process.is_alive()) or time.monotonic() - self._started_s < RESTART_INTERVAL_S:
                return self._pool
            self.restarts += 1
            self._pool.shutdown(wait=False, cancel_futures=True)
        self._started_s = time.monotonic()
        self._pool = ProcessPoolExecutor(1, self._spawner, _begin_worker)
        return self._pool

    def kill(self) -> None:
        """End a job that hangs. The next job starts another process."""
        if self._spawner.started is not None:
            with contextlib.suppress(AttributeError, ValueError):  # it never started, or is already gone
                self._spawner.started.kill()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        with self._lock:
            self._closed = True
        self.kill()
        if self._pool is not None:
            self._pool.shutdown(wait, cancel_futures=cancel_futures)


class Ping:
    """Tests whether a worker still runs its jobs."""

    def __init__(self, worker: Executor) -> None:
        self._worker = worker
        self._job: Future[int] | None = None
        self._sent_s = 0.0

    def send(self) -> None:
        """This also starts a planner that is not running, so it is not for the loop's thread."""
        if self._job is None or self._job.done():
            self._sent_s = time.monotonic()
            self._job = self._worker.submit(int)

    @property
    def answered(self) -> bool:
        return self._job is None or self._job.done() or time.monotonic() - self._sent_s < LONGEST_JOB_S
