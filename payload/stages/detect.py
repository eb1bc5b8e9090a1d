"""The second stage: from a frame to its blobs, and how well it would show a marker."""

import math
from dataclasses import dataclass, replace

from payload.errors import InputError
from payload.estimation.targets.sighting_pipeline import MAX_BLOBS_A_FRAME
from payload.geometry.photo_lens import lens_of
from payload.records.camera import tap_number
from payload.records.frame import QUALITY_TILES, Blob, Frame, FrameQuality, ImageFault
from payload.settings import Settings
from payload.settings.detect import SYNONYMS, DetectSettings
from payload.stages.inputs import Assets, OnError, StepInput, surviving
from payload.vision import ColourDetector
from payload.vision.colour.named import HUES
from payload.vision.image_quality import measure_quality

LEAST_CROWD = 8  # someone who asks for only the best blob or two does not mean that all else is clutter
MAX_BLOBS_A_PHOTO = 1024  # a photo has many times a video frame's pixels, and no deadline
CROWDED = FrameQuality((0,) * math.prod(QUALITY_TILES), fault=ImageFault.CROWDED)


@dataclass(frozen=True, slots=True, eq=False)
class Detected:
    frame: Frame | None = None  # with its quality; None when no frame was searched
    blobs: tuple[Blob, ...] = ()
    failed: bool = False  # the step's frame cannot be used

    @property
    def quality(self) -> FrameQuality | None:
        return self.frame.quality if self.frame else None


class DetectStage:
    def __init__(self, settings: Settings, assets: Assets, on_error: OnError | None) -> None:
        self._lens, self._on_error = assets.lens, on_error
        self._detector = ColourDetector.from_settings(settings.detect, assets.classifier)
        self._photo_limit = photo_blob_limit(settings.detect)
        self._photo_detector = self._detector.keeping(self._photo_limit)
        self._needs_colour = any(SYNONYMS.get(name, name) in HUES for name in settings.detect.colours)
        self._full_count = max(min(settings.detect.max_blobs, MAX_BLOBS_A_FRAME), LEAST_CROWD)

    def warm_up(self) -> None:
        self._detector.warm_up()

    def step(self, given: StepInput) -> Detected:
        if given.frame is None or not given.detect:
            return Detected()
        with surviving(self._on_error):
            blobs = self._blobs(given.frame)
            return Detected(replace(given.frame, quality=self._quality(given.frame, blobs)), blobs)
        return Detected(failed=True)

    def _blobs(self, frame: Frame) -> tuple[Blob, ...]:
        if frame.blobs is not None or frame.image is None:
            return frame.blobs or ()
        (height, width), lens = frame.image.shape[:2], lens_of(frame, self._lens)
        if (width, height) != (lens.width, lens.height):
            raise InputError(f"the frame is {width}x{height}, but the lens is for {lens.width}x{lens.height}")
        return tuple((self._photo_detector if frame.in_survey else self._detector).detect(frame.image))

    def _quality(self, frame: Frame, blobs: tuple[Blob, ...]) -> FrameQuality | None:
        """When the list of blobs is full, a marker may have been left off it."""
        quality = frame.quality
        if frame.blobs is None and frame.image is not None:
            quality = measure_quality(frame.image, self._needs_colour)
        is_usable = quality is None or quality.usable_share > 0
        full_count = max(self._photo_limit, LEAST_CROWD) if frame.in_survey else self._full_count
        count = sum(not tap_number(blob.colour) for blob in blobs)  # a log holds the taps' blobs too
        return CROWDED if is_usable and count >= full_count else quality


def photo_blob_limit(settings: DetectSettings) -> int:
    """The most blobs kept from one photo of a survey."""
    return MAX_BLOBS_A_PHOTO if settings.max_blobs == DetectSettings().max_blobs else settings.max_blobs
