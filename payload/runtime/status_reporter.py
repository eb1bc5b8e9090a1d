"""What the service says about itself, to the terminal, the flight log and the ground station."""

import logging
import time
from functools import partial

from payload.adapters.flight_log.layout import Event
from payload.adapters.flight_log.recorder import Recorder
from payload.adapters.mavlink.link import Link
from payload.records.requests import Severity, StatusText
from payload.runtime.background_worker import BackgroundWorker

MAX_WAITING_LINES = 256
LEVELS = {Severity.ERROR: logging.ERROR, Severity.WARNING: logging.WARNING}

log = logging.getLogger(__name__)


class StatusReporter(logging.Handler):
    """While it is open, what any part logs is also recorded, and its warnings reach the ground."""

    def __init__(self, recorder: Recorder, link: Link) -> None:
        super().__init__()
        self._recorder, self._link = recorder, link
        self._terminal = BackgroundWorker(
            "terminal", MAX_WAITING_LINES
        )  # a full pipe must not hold up the loop
        logging.getLogger("payload").addHandler(self)

    @property
    def lines_dropped(self) -> int:
        return self._terminal.dropped

    def say(self, text: str, severity: Severity) -> None:
        self.show(text, severity)
        self._recorder.note(Event(time.monotonic(), LEVELS.get(severity, logging.INFO), text))
        self._link.send([StatusText(time.monotonic(), text, severity)])

    def show(self, text: str, severity: Severity = Severity.INFO) -> None:
        """On the terminal only, for what the log and the ground have in another form."""
        self._terminal.submit(partial(log.log, LEVELS.get(severity, logging.INFO), "%s", text))

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == log.name:
            return
        now_s, text = time.monotonic(), record.getMessage()
        self._recorder.note(Event(now_s, record.levelno, text))
        if record.levelno >= logging.WARNING:
            self._link.send([StatusText(now_s, text, Severity.WARNING)])

    def close(self) -> None:
        logging.getLogger("payload").removeHandler(self)
        self._terminal.close()
        super().close()
