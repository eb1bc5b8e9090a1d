"""A file that exists while the autopilot may be navigating by the payload's vision."""

import logging
from functools import partial
from pathlib import Path

from payload.guidance.hand_back import HandBack
from payload.runtime.background_worker import BackgroundWorker
from payload.runtime.urgent_start import MARK_NAME, was_left_on_vision

log = logging.getLogger(__name__)


class VisionMark:
    """The file is empty, so that it fits on a full disk. It never expires, since PX4 keeps its source too."""

    def __init__(self, folder: Path, hand_back: HandBack, may_command: bool) -> None:
        self._path, self._hand_back = folder / MARK_NAME, hand_back
        self._writer = BackgroundWorker("vision mark")
        was_left = was_left_on_vision(folder)
        self._is_marked = was_left and may_command
        if self._is_marked:
            log.warning("the last run left the autopilot on vision; handing it back to GPS")
            hand_back.begin(left_on_vision=True)
        elif was_left:
            log.warning("an earlier run left the autopilot on vision; select GPS, and delete %s", self._path)

    def keep(self) -> None:
        if self._is_marked != self._hand_back.on_vision:
            self._is_marked = self._hand_back.on_vision
            self._writer.submit(self._path.touch if self._is_marked else partial(self._path.unlink, True))

    def close(self) -> None:
        self.keep()
        self._writer.close()
