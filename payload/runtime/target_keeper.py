"""Keeps the targets on disk while flying, and recovers them after a restart."""

import logging
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from payload.adapters.flight_log.saved_targets import SAVED_NAME, Saved, load_targets, save_targets
from payload.adapters.formats.results.geojson import write_targets
from payload.adapters.machine import boot_id
from payload.errors import InputError
from payload.pipeline import Pipeline
from payload.records.requests import Severity
from payload.records.step import StepResult
from payload.records.targets import Target
from payload.records.telemetry import SavedTargets, Telemetry
from payload.runtime.background_worker import BackgroundWorker
from payload.runtime.outputs import TARGETS_NAME
from payload.runtime.resume_check import ResumeCheck
from payload.runtime.status_reporter import StatusReporter
from payload.settings import Settings

SAVE_INTERVAL_S = 1.0  # for refinements; a new find is saved at once
REFRESH_S = 20.0  # so that the file says when the run ended, and a failed write is retried

log = logging.getLogger(__name__)


class TargetKeeper:
    def __init__(
        self, settings: Settings, pipeline: Pipeline, log_path: Path, reporter: StatusReporter
    ) -> None:
        self._pipeline, self._reporter = pipeline, reporter
        self._saved_path = log_path.with_name(SAVED_NAME)
        self._geojson_paths = log_path.with_suffix(".geojson"), log_path.with_name(TARGETS_NAME)
        self._boot_id, self._colours = boot_id(), tuple(sorted(settings.detect.colours))
        self._resume = self._load(3600 * settings.record.resume_h)
        self._writer = BackgroundWorker("targets")
        self._known: set[tuple[int, bool | None]] = set()
        self._unsaved, self._saved_s = True, time.monotonic()  # the last flight's targets must not linger

    @property
    def fault(self) -> str | None:
        return self._writer.fault

    @property
    def holds_frames(self) -> bool:
        return self._resume is not None and self._resume.holds_frames

    def inputs(self, now_s: float, telemetry: Sequence[Telemetry]) -> list[Telemetry]:
        """The earlier run's targets, once. They go in with the telemetry, so that a replay has them."""
        verdict = self._resume.hear(now_s, telemetry) if self._resume else None
        if verdict is None:
            return []
        self._resume = None
        if isinstance(verdict, str):
            self._reporter.show(f"the last run's targets are not taken back: {verdict}")
            return []
        self._reporter.say(f"restarted with the last run's targets ({len(verdict)})", Severity.NOTICE)
        return [SavedTargets(now_s, tuple(verdict))]

    def keep(self, result: StepResult, utc_offset_s: float | None) -> None:
        told = {(target.id, target.accepted) for target in result.targets}
        self._unsaved |= bool(told) or any(seen.target_id for seen in result.sightings)
        interval_s = SAVE_INTERVAL_S if self._unsaved or self.fault else REFRESH_S
        if not told <= self._known or result.now_s - self._saved_s >= interval_s:
            self._known |= told
            self.save(result.now_s, self._pipeline.targets(), utc_offset_s)

    def save(self, now_s: float, targets: Sequence[Target], utc_offset_s: float | None) -> None:
        self._unsaved, self._saved_s = False, now_s
        confirmed = tuple(target for target in targets if target.confirmed)
        saved = None if self._resume else Saved(self._boot_id, now_s, utc_offset_s, self._colours, confirmed)
        self._writer.submit(partial(self._write, saved, targets, utc_offset_s))

    def close(self) -> None:
        self._writer.close()

    def _write(self, saved: Saved | None, targets: Sequence[Target], utc_offset_s: float | None) -> None:
        if saved is not None:
            save_targets(self._saved_path, saved)
        for path in self._geojson_paths:
            write_targets(path, targets, utc_offset_s)

    def _load(self, longest_gap_s: float) -> ResumeCheck | None:
        try:
            saved = load_targets(self._saved_path) if longest_gap_s and self._saved_path.exists() else None
        except (InputError, OSError) as error:
            log.warning("the last run's targets are not taken back: %s", error)
            return None
        if saved is None or not saved.targets:
            return None
        return ResumeCheck(saved, self._boot_id, longest_gap_s, time.monotonic())
