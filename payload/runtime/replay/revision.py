"""Revises a replay's results once the whole flight is known: its targets, and its mosaic."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from payload.adapters.flight_log.adjusted import MOSAIC_SIDE_PX, mosaic_note
from payload.adapters.formats.results.mosaic_file import MOSAIC_NAME, write_mosaic
from payload.estimation.survey.flight import AdjustedFlight
from payload.estimation.survey.mosaic import Mosaic
from payload.estimation.survey.relocation import relocate
from payload.records.detections import Detections
from payload.records.step import StepResult
from payload.records.targets import Outcome, Sighting
from payload.runtime.outputs import Outputs
from payload.runtime.replay.adjuster import Adjuster
from payload.runtime.replay.recording import Recording, ReplayStep
from payload.runtime.replay.survey_finds import SurveyFinds

GEOTIFF_SIDE_PX, GEOTIFF_PICTURE_WIDTH_PX = 8000, 1600
PLAYED, ADJUSTED = 0.75, 0.95  # the progress shown at the end of each part of the work
NAMES_SHOWN = 5

log = logging.getLogger(__name__)


class Revision:
    def __init__(
        self,
        recording: Recording,
        show_progress: Callable[[float], None],
        adjust: bool | None,
        wants_geotiff: bool,
    ) -> None:
        logged = recording.adjustment
        if adjust is None:
            adjust = logged.used_features if logged else not recording.is_log
        self._uses_features, self._wants_geotiff, self._show_progress = adjust, wants_geotiff, show_progress
        self._adjuster: Adjuster | None = None
        if adjust or wants_geotiff or logged or not recording.is_log:
            self._adjuster = Adjuster(recording, adjust, GEOTIFF_PICTURE_WIDTH_PX if wants_geotiff else None)
        self._taken: set[int] = set()
        self._sightings: list[Sighting] = []
        self._mosaic: Mosaic | None = None
        self._survey = SurveyFinds(recording.settings, recording.assets.lens)
        self.summary: str | None = None
        self.outcomes: Counter[Outcome] = Counter()  # of a photo survey's blobs, which no step reports

    def __enter__(self) -> "Revision":
        return self

    def __exit__(self, *_: object) -> None:
        if self._adjuster:
            self._adjuster.close()

    def hear(self, step: ReplayStep, result: StepResult) -> None:
        if self._adjuster and self._adjuster.hear(step) and step.frame:
            self._taken.add(step.frame.sequence)
        self._keep_sightings(result)
        others = [blob for each in step.telemetry if isinstance(each, Detections) for blob in each.blobs]
        self._survey.hear(step.frame, (*others, *result.blobs))
        self._show_progress(step.progress * (PLAYED if self._adjuster else 1.0))

    def _keep_sightings(self, result: StepResult) -> None:
        self._sightings += (
            replace(sighting, thumbnail=None)
            for sighting in result.sightings
            if not sighting.detector
            and sighting.target_id is not None
            and sighting.frame_sequence in self._taken
        )

    def revise(self, last: StepResult, outputs: Outputs) -> StepResult:
        """The last step's result, with the targets located from the adjusted poses."""
        adjusted = self._adjuster and self._adjuster.finish(self._progress_between(PLAYED, ADJUSTED))
        if not (self._adjuster and adjusted):
            if self._uses_features:
                log.warning("nothing was adjusted, since no frame has both a picture and a pose")
            return last
        flight, self.summary, warnings = adjusted.flight, adjusted.summary, adjusted.warnings
        self._keep_sightings(last)
        outputs.note(adjusted.note(last.now_s))
        last = replace(last, sightings=())  # those after the note are read as adjusted ones
        if self._survey:
            last = self._with_photo_finds(last, flight, warnings)
        elif flight.tied:
            last = self._relocated(last, flight, warnings)
        side_px = GEOTIFF_SIDE_PX if self._wants_geotiff else MOSAIC_SIDE_PX
        self._mosaic = self._adjuster.mosaic(flight, side_px, self._progress_between(ADJUSTED, 1.0))
        if self._mosaic:
            outputs.note(mosaic_note(last.now_s, self._mosaic))
        for text in warnings:
            log.warning("%s", text)
        return last

    def _with_photo_finds(self, last: StepResult, flight: AdjustedFlight, warnings: list[str]) -> StepResult:
        found = self._survey.finish(flight)
        self.outcomes = found.outcomes
        warnings += found.warnings
        biases = flight.biases if flight.tied else None
        return replace(last, targets=found.targets, sightings=found.sightings, biases=biases)

    def _relocated(self, last: StepResult, flight: AdjustedFlight, warnings: list[str]) -> StepResult:
        moved = relocate(flight, last.targets, self._sightings)
        if names := [target.name for target in moved.unmoved]:
            more = f" and {len(names) - NAMES_SHOWN} more" if len(names) > NAMES_SHOWN else ""
            warnings.append(
                f"{', '.join(names[:NAMES_SHOWN])}{more}: not adjusted (too few views, or it moved)"
            )
        return replace(
            last, targets=tuple(moved.targets), sightings=tuple(moved.sightings), biases=flight.biases
        )

    def _progress_between(self, start: float, end: float) -> Callable[[float], None]:
        return lambda done: self._show_progress(start + (end - start) * done)

    def leave_mosaic(self, folder: Path) -> None:
        if self._wants_geotiff and self._mosaic:
            write_mosaic(folder / MOSAIC_NAME, self._mosaic)
            return
        (folder / MOSAIC_NAME).unlink(missing_ok=True)  # it would be another flight's
        if self._wants_geotiff:
            log.warning("%s was not written, since no picture of the ground has a pose", MOSAIC_NAME)
