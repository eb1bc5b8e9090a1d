"""Feeds a recording to the pipeline, step by step."""

import itertools
import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from payload.adapters.assets import load_assets
from payload.adapters.flight_log.layout import Event, Picture
from payload.pipeline import Assets, Pipeline
from payload.records.requests import Severity, StatusText
from payload.records.step import StepResult
from payload.records.targets import Outcome, Skip, Target
from payload.records.telemetry import OperatorCommand
from payload.runtime.errors import StepErrors
from payload.runtime.outputs import Outputs
from payload.runtime.replay.heard_warnings import HeardWarnings
from payload.runtime.replay.recording import Recording, ReplayStep
from payload.runtime.replay.revision import Revision
from payload.runtime.replay.side_steps import steps_of
from payload.settings import Settings

__all__ = ["Recording", "ReplayStep", "Replayed", "assets_for", "play"]

MAX_WARNINGS = 20
OUTPUT_NAME = "replay"

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Replayed:
    targets: list[Target]
    frames: int
    skipped: Counter[Skip]
    outcomes: Counter[Outcome]
    log_path: Path
    search_summary: str | None = None
    adjustment_summary: str | None = None  # None if no adjustment was tried


def assets_for(size: tuple[int, int], settings: Settings) -> Assets:
    """For frames of this width and height, which must be a plain rescale of the lens's."""
    assets = load_assets(settings)
    return replace(assets, lens=assets.lens.fit(*size), rig=assets.rig and assets.rig.fit(*size))


def play(
    recording: Recording,
    folder: Path,
    show_progress: Callable[[float], None],
    adjust: bool | None = None,
    write_mosaic: bool = False,
) -> Replayed:
    """Unless `adjust` says otherwise, a folder is adjusted, and a log gives the targets that it holds."""
    errors = StepErrors()  # it survives what the flight survived
    pipeline = Pipeline(recording.settings, recording.assets, on_error=errors.hear)
    pipeline.warm_up()
    now_s, frames = 0.0, 0
    outcomes: Counter[Outcome] = Counter()
    warnings: dict[str, None] = {}  # in order, and each once
    last_pictures: Sequence[tuple[str, Picture]] = ()
    with (
        Outputs(
            folder, OUTPUT_NAME, recording.settings, pipeline, recording.utc_offset_s, recording.assets.lens
        ) as outputs,
        Revision(recording, show_progress, adjust, write_mosaic) as revision,
        HeardWarnings(recording.warnings) as heard,
    ):

        def note_warnings() -> None:
            for text in heard.take():
                outputs.note(Event(now_s, logging.WARNING, text))

        def revise(last: StepResult) -> StepResult:
            last = revision.revise(last, outputs)
            note_warnings()
            return last

        for step in steps_of(recording):
            now_s = step.now_s
            if step.final:
                last_pictures = step.pictures
                continue
            began_s = time.thread_time()
            result = pipeline.step(now_s, step.frame, step.telemetry)
            busy_s = time.thread_time() - began_s
            outputs.record(result, step.frame, step.telemetry, step.packets, busy_s, step.pictures)
            frames += step.frame is not None
            outcomes.update(sighting.outcome for sighting in result.sightings)
            warnings |= dict.fromkeys(_warnings(result, step, has_map=pipeline.search is not None))
            revision.hear(step, result)
            note_warnings()
        targets = outputs.finish(now_s, revise, last_pictures)
        revision.leave_mosaic(folder)
        outcomes.update(revision.outcomes)
    for text in itertools.islice(warnings, MAX_WARNINGS):
        log.warning("%s", text)
    for text in errors.news(now_s):
        log.warning("frames were lost to an %s", text)
    summary = pipeline.search.summary if pipeline.search else None
    return Replayed(targets, frames, pipeline.skipped, outcomes, outputs.log_path, summary, revision.summary)


def _warnings(result: StepResult, step: ReplayStep, has_map: bool) -> list[str]:
    """What the operator would have been warned of. A replay refuses every order, which is no news.

    Without a search map, a replay claims no ground as searched, so it need not take that claim back.
    """
    texts = [r.text for r in result.requests if isinstance(r, StatusText) and r.severity <= Severity.WARNING]
    texts = [text for text in texts if has_map or not text.startswith("Not searching")]
    has_order = any(isinstance(record, OperatorCommand) for record in step.telemetry)
    return [text for text in texts if not (has_order and " refused: " in text)]
