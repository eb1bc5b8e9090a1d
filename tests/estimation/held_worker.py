"""A worker that runs its jobs only when the test lets it."""

from concurrent.futures import Executor, Future


class HeldWorker(Executor):
    def __init__(self):
        self._jobs = []

    def submit(self, work):
        self._jobs.append((future := Future(), work))
        return future

    def catch_up(self):
        while self._jobs:
            future, work = self._jobs.pop(0)
            future.set_result(work())
