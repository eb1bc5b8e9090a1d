"""Keeps the search map on disk while flying, and resumes it after a restart."""

import itertools
import logging
import math
import time
import zlib
from functools import partial
from pathlib import Path

from payload.adapters.formats.results.search_map_file import (
    GEOTIFF_NAME,
    STATE_NAME,
    load_state,
    save_state,
    write_geotiff,
)
from payload.errors import InputError
from payload.estimation.search.map import MapSnapshot
from payload.pipeline import Pipeline
from payload.records.step import StepResult
from payload.records.telemetry import SavedMap, Telemetry
from payload.runtime.background_worker import BackgroundWorker
from payload.settings import Settings

SAVE_INTERVAL_S = 2.0

log = logging.getLogger(__name__)


class MapKeeper:
    """Does nothing when there is no search area. The loop never waits for the disk."""

    def __init__(self, settings: Settings, pipeline: Pipeline, folder: Path) -> None:
        self._pipeline, self._path = pipeline, folder / STATE_NAME
        self._map = pipeline.search.map if pipeline.search else None
        self._writer = BackgroundWorker("search map")
        self._unsaved = self._failing = False
        self._saved_s = -math.inf
        self._found: bytes | None = None
        if self._map is not None:
            search = settings.search
            sought = (sorted(settings.detect.colours), search.target_size_m, search.last_known_deg)
            self._key = zlib.crc32(repr(sought).encode(), self._map.grid.fingerprint)
            self._found = self._load(settings.record.resume_h)

    def inputs(self, now_s: float) -> list[Telemetry]:
        """The saved map, once. It goes in with the telemetry, so that the log holds it for a replay."""
        found, self._found = self._found, None
        return [SavedMap(now_s, self._map.grid.fingerprint, found)] if found and self._map else []

    def keep(self, result: StepResult) -> None:
        self._unsaved |= result.search is not None
        if self._map and self._unsaved and result.now_s - self._saved_s >= SAVE_INTERVAL_S:
            self._unsaved, self._saved_s = False, result.now_s
            self._writer.submit(partial(self._save, self._map.snapshot()))

    def close(self) -> None:
        """Save once more and leave the GeoTIFF, unless nothing was searched."""
        snapshot = self._map.snapshot() if self._map and self._map.searched.any() else None
        if snapshot:
            self._writer.submit(partial(self._save, snapshot))
        self._writer.close()
        try:
            if snapshot:
                write_geotiff(self._path.with_name(GEOTIFF_NAME), snapshot, self._pipeline.targets())
        except InputError as error:
            log.error("cannot export the search map: %s", error)

    def _load(self, resume_h: float) -> bytes | None:
        """A map that is refused is moved aside, as the next save would overwrite it."""
        path = self._path
        try:
            if not path.exists():
                return None
            if max(time.time() - path.stat().st_mtime, 0.0) >= 3600 * resume_h:
                raise InputError(f"{path} is older than record.resume_h")
            return load_state(path, self._key)
        except (InputError, OSError) as error:
            log.warning("starting a new search map: %s", error)
        names = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in itertools.count(1))
        try:
            log.info("the old map is now %s", path.rename(next(name for name in names if not name.exists())))
        except OSError as error:
            log.warning("cannot move the old search map aside: %s", error.strerror)
        return None

    def _save(self, snapshot: MapSnapshot) -> None:
        try:
            save_state(self._path, snapshot, self._key)
            self._failing = False
        except InputError as error:
            if not self._failing:
                log.error("cannot save the search map: %s", error)
            self._failing = True
