"""Saves the photos that a ground station asks for, on a thread of its own."""

import logging
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

from payload.adapters.files import write_atomically
from payload.adapters.flight_log.pulled import PHOTO_FOLDER
from payload.errors import InputError
from payload.geometry.lens import Lens
from payload.records.arrays import Vec2
from payload.records.camera import Geotag, PhotoReport
from payload.records.frame import Frame
from payload.runtime.background_worker import BackgroundWorker
from payload.settings.service import RecordSettings

MAX_WAITING = 8
SPARED_MB = 100.0  # above record.min_free_mb, so that photos never make the quota delete a log

log = logging.getLogger(__name__)


class PhotoStore:
    def __init__(
        self, settings: RecordSettings, log_path: Path, report: Callable[[PhotoReport], None]
    ) -> None:
        """Photos are named after the run's log. `report` is called on the store's thread."""
        self._settings, self._log_path, self._report = settings, log_path, report
        self._worker = BackgroundWorker("photos", MAX_WAITING)
        self._count = self._asked = self._done = 0
        self._is_measuring = False
        self.disk_mb: Vec2 | None = None  # in all, and free for photos

    def measure_disk(self) -> None:
        if self._asked == self._done and not self._is_measuring:
            self._is_measuring = True
            self._worker.submit(self._measure)

    def _measure(self) -> None:
        self._is_measuring, self.disk_mb = False, None
        usage = shutil.disk_usage(self._log_path.parent)
        self.disk_mb = usage.total / 1e6, max(usage.free / 1e6 - self._settings.min_free_mb - SPARED_MB, 0.0)

    def save(self, frame: Frame, lens: Lens, tag: Geotag | None, utc_s: float | None) -> None:
        if self._asked - self._done >= MAX_WAITING - 1:
            self.fail("the disk is too slow", frame.exposed_s)
        else:
            self._asked += 1
            self._worker.submit(partial(self._save, frame, lens, tag, utc_s))

    def fail(self, reason: str, at_s: float) -> None:
        log.warning("No photo: %s", reason)
        self._report(PhotoReport(at_s, ""))

    def _save(self, frame: Frame, lens: Lens, tag: Geotag | None, utc_s: float | None) -> None:
        from payload.adapters.formats.geotagged_photo import geotagged_jpeg  # Pillow would slow each start

        assert frame.image is not None
        name = f"{PHOTO_FOLDER}/{self._log_path.stem}-{self._count:05d}.jpg"
        path = self._log_path.parent / name
        try:
            self._measure()
            if not (self.disk_mb and self.disk_mb[1]):
                raise InputError("the disk is full")
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, geotagged_jpeg(frame.image, lens, tag, utc_s))
        except (OSError, InputError) as error:
            self.fail(getattr(error, "strerror", None) or str(error), frame.exposed_s)
        else:
            self._count += 1
            self._report(PhotoReport(frame.exposed_s, name, tag, utc_s))
        finally:
            self._done += 1

    def close(self) -> None:
        self._worker.close()
