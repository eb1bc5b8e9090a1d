"""Runs trials in processes on this machine. A trial that kills its process fails alone."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Generator, Sequence
from multiprocessing.connection import Connection, wait
from typing import cast

from payload.studies.campaign.trials import Job, Result, failed, run_job

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], workers: int) -> Generator[Result, None, None]:
    """Results in the order that they finish."""
    for name in THREAD_VARIABLES:  # the trials fill the cores already; Dask does the same for its workers
        os.environ.setdefault(name, "1")
    waiting = deque(jobs)
    busy: dict[Connection, _Worker] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker = _Worker()
                busy[worker.pipe] = worker
                worker.begin(waiting.popleft())
            for pipe in wait(list(busy)):
                worker = busy[cast(Connection, pipe)]
                result = worker.result()
                if waiting and worker.process.is_alive():
                    worker.begin(waiting.popleft())
                else:
                    busy.pop(worker.pipe).stop()
                yield result
    finally:
        for worker in busy.values():
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,))
        self.process.start()
        theirs.close()

    def begin(self, job: Job) -> None:
        self._job = job
        self.pipe.send(job)

    def result(self) -> Result:
        try:
            return self.pipe.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            return failed(self._job, f"its process ended with status {self.process.exitcode}")

    def stop(self) -> None:
        self.pipe.close()
        self.process.terminate()
        self.process.join()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
    os.dup2(2, 1)  # whatever a trial prints must stay out of the JSON
    try:
        while True:
            pipe.send(run_job(pipe.recv()))
    except (EOFError, ConnectionError):  # the parent is gone
        return
