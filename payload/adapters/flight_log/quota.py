"""Keeps the folder of logs within its size, and the disk from filling."""

import contextlib
import logging
import os
import re
import shutil
from collections.abc import Callable
from pathlib import Path

from payload.adapters.flight_log.layout import log_number
from payload.adapters.flight_log.pulled import MARK_SUFFIX, is_pulled, mark_pulled
from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.flight_log.without_frames import copy_without_frames
from payload.adapters.locks import lock
from payload.errors import InputError
from payload.settings.service import RecordSettings

PARTIAL = re.compile(r"\..+\.(\d{1,7})\.partial")  # as a process that was killed leaves them

log = logging.getLogger(__name__)


class Quota:
    """Oldest first, it removes frames, then logs that were pulled, then logs that hold no find.

    It never touches a log that is being written, a log with a find that has not been pulled, or a GeoJSON.
    """

    def __init__(self, folder: Path, settings: RecordSettings) -> None:
        self._folder, self._settings = folder, settings
        self._frameless: set[Path] = set()  # these two save reading a log again at each turn
        self._precious: set[Path] = set()
        self._said: set[str] = set()

    def enforce(self) -> bool:
        """Whether there is room for more frames. It can take a minute, so it is not for the loop's thread."""
        self._clear_partial_files()
        remedies: tuple[Callable[[Path], None], ...] = (self._strip, self._remove_pulled, self._remove_empty)
        for remedy in remedies:
            for path in self._logs():
                if self._has_room():
                    return True
                with contextlib.suppress(OSError, InputError), path.open("rb") as file:
                    lock(file, shared=True)  # fails while it is being written
                    remedy(path)
        return self._has_room()

    def _logs(self) -> list[Path]:
        return sorted(filter(log_number, self._folder.glob("flight-*.mcap")), key=log_number)

    def _has_room(self) -> bool:
        try:
            used_mb = sum(path.stat().st_size for path in self._logs()) / 1e6
            free_mb = shutil.disk_usage(self._folder).free / 1e6
        except OSError:
            return True  # never delete on a guess; the recorder reports a missing folder
        return used_mb <= self._settings.quota_mb and free_mb >= self._settings.min_free_mb

    def _strip(self, path: Path) -> None:
        if path in self._frameless:
            return
        copy, was_pulled = path.with_name(f".{path.name}.{os.getpid()}.partial"), is_pulled(path)
        self._frameless.add(path)  # also when the copy finds no room, so that it is not tried without end
        try:
            if copy_without_frames(path, copy):
                path.with_suffix(MARK_SUFFIX).unlink(missing_ok=True)
                copy.replace(path)
                self._say("frames")
                if was_pulled:
                    mark_pulled(path, path.stat().st_size)
        finally:
            copy.unlink(missing_ok=True)

    def _remove_pulled(self, path: Path) -> None:
        if is_pulled(path):
            self._remove(path, "logs that were pulled")

    def _remove_empty(self, path: Path) -> None:
        if path in self._precious or _may_hold_a_find(path):
            self._precious.add(path)
        else:
            self._remove(path, "logs without a find")

    def _remove(self, path: Path, what: str) -> None:
        path.unlink()
        path.with_suffix(MARK_SUFFIX).unlink(missing_ok=True)
        self._frameless.clear()  # a copy that found no room may find it now
        self._say(what)

    def _say(self, what: str) -> None:
        if what not in self._said:
            self._said.add(what)
            log.info("making room: removing the oldest %s", what)

    def _clear_partial_files(self) -> None:
        for path in self._folder.glob(".*.partial"):
            if (name := PARTIAL.fullmatch(path.name)) and not Path("/proc", name[1]).exists():
                with contextlib.suppress(OSError):
                    path.unlink()


def _may_hold_a_find(path: Path) -> bool:
    """A log that cannot be read in full may hold a find, so it is kept."""
    try:
        flight = FlightLog(path)
        found = any(target.confirmed for _, result in flight.read("/targets") for target in result.targets)
    except InputError:
        return path.stat().st_size > 0
    return found or flight.scanner.damaged_chunks > 0
