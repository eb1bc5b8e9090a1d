"""The second stage: from a frame to its blobs."""

from dataclasses import dataclass

from payload.errors import InputError
from payload.records.frame import Blob, Frame
from payload.settings import Settings
from payload.stages.inputs import Assets, OnError, StepInput, surviving
from payload.vision import ColourDetector


@dataclass(frozen=True, slots=True, eq=False)
class Detected:
    frame: Frame | None = None  # None when no frame was searched
    blobs: tuple[Blob, ...] = ()
    failed: bool = False  # the step's frame cannot be used


class DetectStage:
    def __init__(self, settings: Settings, assets: Assets, on_error: OnError | None) -> None:
        self._lens, self._on_error = assets.lens, on_error
        self._detector = ColourDetector.from_settings(settings.detect, assets.classifier)

    def warm_up(self) -> None:
        self._detector.warm_up()

    def step(self, given: StepInput) -> Detected:
        if given.frame is None or not given.detect:
            return Detected()
        with surviving(self._on_error):
            return Detected(given.frame, self._blobs(given.frame))
        return Detected(failed=True)

    def _blobs(self, frame: Frame) -> tuple[Blob, ...]:
        if frame.blobs is not None or frame.image is None:
            return frame.blobs or ()
        (height, width), lens = frame.image.shape[:2], self._lens
        if (width, height) != (lens.width, lens.height):
            raise InputError(f"the frame is {width}x{height}, but the lens is for {lens.width}x{lens.height}")
        return tuple(self._detector.detect(frame.image))
