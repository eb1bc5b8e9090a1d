"""The saved search maps in a folder. The one in use is search-map.state, and the others are numbered."""

import itertools
import logging
import time
from collections.abc import Sequence
from pathlib import Path

from payload.adapters.formats.results.search_map_file import STATE_NAME, load_state, save_state
from payload.errors import InputError
from payload.estimation.search.map import MapSnapshot

log = logging.getLogger(__name__)


class MapShelf:
    """Only renames move a map, so a crash at any moment loses none."""

    def __init__(self, folder: Path, resume_h: float) -> None:
        self._path, self._resume_h = folder / STATE_NAME, resume_h

    def save(self, snapshot: MapSnapshot, key: int) -> None:
        save_state(self._path, snapshot, key)

    def take_out(self, keys: Sequence[int]) -> bytes | None:
        """Make the map with one of these keys the one in use, and return its cells.

        Any other is moved aside, as the next save would overwrite it.
        """
        path, levels = self._path, None
        try:
            if path.exists():
                try:
                    return self._read(path, keys)
                except InputError as error:
                    log.warning("not resuming the last search map: %s", error)
                names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
                log.info("the old map is now %s", path.rename(next(n for n in names if not n.exists())))
            others = path.parent.glob(f"{path.stem}-*{path.suffix}")
            for other in sorted(others, key=lambda each: -each.stat().st_mtime):
                try:
                    levels = self._read(other, keys)
                except InputError:
                    continue
                other.rename(path)
                break
        except OSError as error:
            log.warning("cannot move a saved search map: %s", error.strerror)
        return levels

    def _read(self, path: Path, keys: Sequence[int]) -> bytes:
        if max(time.time() - path.stat().st_mtime, 0.0) >= 3600 * self._resume_h:
            raise InputError(f"{path} is older than record.resume_h")
        return load_state(path, *keys)
