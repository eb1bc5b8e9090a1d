"""What a simulation or a replay leaves in a folder: its log and its targets."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from payload.adapters.flight_log.layout import ClockMark, Note, Picture, Timing
from payload.adapters.flight_log.recorder import Recorder
from payload.adapters.formats.lens.lens_file import lens_from_settings
from payload.adapters.formats.results.geojson import write_targets
from payload.adapters.formats.results.search_map_file import GEOTIFF_NAME, write_geotiff
from payload.adapters.mavlink.link import RawPacket
from payload.geometry.lens import Lens
from payload.pipeline import Pipeline
from payload.records.frame import Frame
from payload.records.step import StepResult
from payload.records.targets import Target
from payload.records.telemetry import Telemetry
from payload.settings import Settings

TARGETS_NAME = "targets.geojson"


Revise = Callable[[StepResult], StepResult]


def finish_flight(
    pipeline: Pipeline,
    recorder: Recorder,
    now_s: float,
    revise: Revise | None = None,
    pictures: Sequence[tuple[str, Picture]] = (),
) -> StepResult:
    """The last step. Its result lists every target, so that the log also holds the tentative ones."""
    result = pipeline.finish(now_s)
    result = replace(result, targets=tuple(pipeline.targets()))
    result = revise(result) if revise else result
    recorder.record(result, pictures=pictures, final=True)
    return result


class Outputs:
    """Leaves NAME.mcap, targets.geojson and any search map. They replace earlier ones only at the finish."""

    def __init__(
        self,
        folder: Path,
        name: str,
        settings: Settings,
        pipeline: Pipeline,
        utc_offset_s: float | None = None,
        lens: Lens | None = None,  # the pipeline's, if it was fitted to another frame size
    ) -> None:
        self.log_path = folder / f"{name}.mcap"
        self._pipeline = pipeline
        self._utc_offset_s = utc_offset_s
        partial = folder / f".{name}.mcap.partial"
        partial.unlink(missing_ok=True)
        lens = lens or lens_from_settings(settings)
        self._recorder = Recorder(partial, settings, name, (lens.width, lens.height))

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._recorder.close()
        finally:
            self._recorder.path.unlink(missing_ok=True)

    def record(
        self,
        result: StepResult,
        frame: Frame | None,
        telemetry: Sequence[Telemetry],
        packets: Sequence[RawPacket] = (),
        busy_s: float = 0.0,
        pictures: Sequence[tuple[str, Picture]] = (),
    ) -> None:
        self._recorder.record(result, frame, telemetry, packets, Timing(busy_s), pictures)

    def note(self, note: Note) -> None:
        self._recorder.note(note)

    def finish(
        self, now_s: float, revise: Revise | None = None, pictures: Sequence[tuple[str, Picture]] = ()
    ) -> list[Target]:
        """`revise` may change the last step's result before it is written."""
        if self._utc_offset_s is not None:
            self._recorder.note(ClockMark(now_s, self._utc_offset_s))
        targets = list(finish_flight(self._pipeline, self._recorder, now_s, revise, pictures).targets)
        write_targets(self.log_path.with_name(TARGETS_NAME), targets, self._utc_offset_s)
        if search := self._pipeline.search:
            write_geotiff(self.log_path.with_name(GEOTIFF_NAME), search.map.snapshot(), targets)
        else:
            self.log_path.with_name(GEOTIFF_NAME).unlink(missing_ok=True)  # it would be another flight's
        self._recorder.close()
        self._recorder.path.replace(self.log_path)
        return targets
