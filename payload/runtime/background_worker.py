"""Slow work that the loop hands to a thread and never waits for."""

import threading
from collections import deque
from collections.abc import Callable

CLOSE_TIMEOUT_S = 2.0


class BackgroundWorker:
    """When more than `room` jobs wait, the oldest is dropped. A hung job cannot hold up the exit."""

    def __init__(self, name: str, room: int = 1) -> None:
        self.dropped = 0
        self.fault: str | None = None  # why the last job failed
        self._jobs: deque[Callable[[], object]] = deque(maxlen=room)
        self._closing = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], object]) -> None:
        with self._changed:
            self.dropped += len(self._jobs) == self._jobs.maxlen
            self._jobs.append(job)
            self._changed.notify()

    def close(self) -> None:
        """Jobs that are waiting still run, if they are quick."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(CLOSE_TIMEOUT_S)

    def _run(self) -> None:
        while job := self._next():
            try:
                job()
                self.fault = None
            except Exception as error:  # the next job may fare better, and the flight goes on regardless
                self.fault = str(error) or type(error).__name__

    def _next(self) -> Callable[[], object] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._jobs or self._closing)
            return self._jobs.popleft() if self._jobs else None
