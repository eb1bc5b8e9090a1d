"""Keeps what a replay warns of on the terminal, so that its log and its report say so too."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator


class HeardWarnings(logging.Handler):
    """While it is open, it keeps the warnings that any part of the program logs, on any thread."""

    def __init__(self, earlier: Iterable[str] = ()) -> None:
        super().__init__(logging.WARNING)
        self._texts = deque(earlier)

    def __enter__(self) -> "HeardWarnings":
        logging.getLogger("payload").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("payload").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self._texts.append(record.getMessage())

    def take(self) -> Iterator[str]:
        while self._texts:
            yield self._texts.popleft()
