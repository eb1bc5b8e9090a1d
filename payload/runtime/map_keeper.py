"""Keeps a search map on disk for each area, and resumes it after a restart or a return to that area."""

import logging
import math
from collections import deque
from functools import partial
from pathlib import Path

from payload.adapters.formats.results.search_map_file import GEOTIFF_NAME, write_geotiff
from payload.errors import InputError
from payload.estimation.search.map import MapSnapshot
from payload.estimation.search.search import Search, search_key
from payload.pipeline import Pipeline
from payload.records.step import StepResult
from payload.records.telemetry import SavedMap, Telemetry
from payload.runtime.background_worker import BackgroundWorker
from payload.runtime.map_shelf import MapShelf
from payload.settings import Settings

SAVE_INTERVAL_S = 2.0
MAX_WAITING_JOBS = 8

log = logging.getLogger(__name__)


class MapKeeper:
    """It follows the pipeline's search from one task to the next. The loop never waits for the disk."""

    def __init__(self, settings: Settings, pipeline: Pipeline, folder: Path) -> None:
        self._pipeline, self._folder = pipeline, folder
        self._shelf = MapShelf(folder, settings.record.resume_h)
        self._writer = BackgroundWorker("search map", MAX_WAITING_JOBS)
        self._unsaved = self._failing = self._is_resumed = False
        self._saved_s = -math.inf
        self._found: deque[tuple[Search, bytes | None]] = deque()  # from the writer's thread
        self._search = search = pipeline.search
        if search is not None:
            old_key = search_key(settings, search.map.grid.fingerprint, settings.search.last_known_deg)
            self._load(search, old_key)

    def inputs(self, now_s: float) -> list[Telemetry]:
        """A saved map, once. It goes in with the telemetry, so that the log holds it for a replay."""
        if not self._found:
            return []
        search, levels = self._found.popleft()
        if search is not self._pipeline.search:
            return []
        self._is_resumed = True
        return [SavedMap(now_s, search.map.grid.fingerprint, levels)] if levels else []

    def keep(self, result: StepResult) -> None:
        if (search := self._pipeline.search) is not self._search:
            self._save_soon()
            self._search, self._is_resumed = search, False
            if search is not None:
                self._writer.submit(partial(self._load, search))
        self._unsaved |= result.search is not None
        if self._unsaved and result.now_s - self._saved_s >= SAVE_INTERVAL_S:
            self._unsaved, self._saved_s = False, result.now_s
            self._save_soon()

    def close(self) -> None:
        """Save once more and leave the GeoTIFF, unless nothing was searched."""
        self._is_resumed |= any(search is self._search and not levels for search, levels in list(self._found))
        self._save_soon()
        self._writer.close()
        try:
            if self._search and self._search.map.searched.any():
                snapshot = self._search.map.snapshot()
                write_geotiff(self._folder / GEOTIFF_NAME, snapshot, self._pipeline.targets())
        except InputError as error:
            log.error("cannot export the search map: %s", error)

    def _save_soon(self) -> None:
        """Not before the saved map has been taken in, since this would replace it."""
        if self._search and self._is_resumed and self._search.map.searched_share > 0:
            self._writer.submit(partial(self._save, self._search.map.snapshot(), self._search.key))

    def _load(self, search: Search, *older_keys: int) -> None:
        self._found.append((search, self._shelf.take_out((search.key, *older_keys))))

    def _save(self, snapshot: MapSnapshot, key: int) -> None:
        try:
            self._shelf.save(snapshot, key)
            self._failing = False
        except InputError as error:
            if not self._failing:
                log.error("cannot save the search map: %s", error)
            self._failing = True
