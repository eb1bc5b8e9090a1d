"""Has the thermal detector and the user's model run beside the loop, and hands their results back to it.

Each takes the newest frame whenever it is free, so a slow one searches fewer frames and delays nothing.
"""

import functools
import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import cv2
import numpy as np

from payload.estimation.targets.sighting_pipeline import MAX_BLOBS_A_FRAME, thumbnails_of
from payload.pipeline import Assets
from payload.records.arrays import Image
from payload.records.detections import THERMAL, Detections
from payload.records.frame import QUALITY_TILES, Frame, FrameQuality, ImageFault
from payload.settings import Settings
from payload.stages.side_detectors import SideSetup, side_setups
from payload.vision import HotSpotDetector
from payload.vision.detector import Detector
from payload.vision.image_quality import measure_quality

EARLY_SHARE = 0.9  # of the interval, so that jitter in the steps does not halve the rate
BLANK_COUNTS, SAMPLE_STEP_PX = 1.0, 16
FAULT_EVERY_S = 1.0
MAX_FAULT_LETTERS = 120
UNUSABLE = (0,) * math.prod(QUALITY_TILES)


def load_detector(setup: SideSetup, settings: Settings) -> Detector:
    """Ready to run. Raises InputError for a model that cannot be used."""
    if setup.name == THERMAL:
        thermal = settings.thermal
        detector = HotSpotDetector(thermal.black_hot, thermal.min_score, thermal.largest_px)
        detector.warm_up()
        return detector
    from payload.adapters.formats.markers.model_file import load_model

    model = load_model(settings.model)
    model.tiles((setup.lens.width, setup.lens.height))  # refuses too many
    return model


@dataclass(slots=True)
class _Lane:
    setup: SideSetup
    load: Callable[[], Detector]  # slow only the first time
    worker: Executor
    is_thermal: bool  # its frames are
    job: Future[Detections] | None = None
    offered_s: float = -math.inf


class DetectorFeeder:
    def __init__(self, settings: Settings, assets: Assets, make_worker: Callable[[str], Executor]) -> None:
        """`make_worker` gives each detector, by its name, somewhere of its own to run."""
        main_is_thermal = settings.thermal.enabled and not settings.thermal.has_own_camera
        self._lanes = [
            _Lane(
                setup,
                functools.cache(functools.partial(load_detector, setup, settings)),
                make_worker(setup.name),
                setup.on_second_camera or main_is_thermal,
            )
            for setup in side_setups(settings, assets)
        ]
        self._fault_s = -math.inf

    def load(self) -> None:
        """Raises InputError for one that cannot be used. Otherwise each loads with its first frame."""
        for lane in self._lanes:
            lane.load()

    def offer(self, now_s: float, frame: Frame | None, second: Frame | None = None) -> None:
        """`second` is the thermal camera's frame."""
        for lane in self._lanes:
            own = second if lane.setup.on_second_camera else frame
            is_due = now_s - lane.offered_s >= EARLY_SHARE / lane.setup.table.rate_hz
            if own and own.image is not None and is_due and lane.job is None:
                lane.job, lane.offered_s = lane.worker.submit(_search, lane, own, own.image), now_s

    def collect(self, now_s: float, second_fault: str = "") -> list[Detections]:
        """What has become ready since the last step. `second_fault` is why the thermal camera has failed."""
        results = []
        for lane in self._lanes:
            if lane.job and lane.job.done():
                job, lane.job = lane.job, None
                if error := job.exception():  # the other detectors can search without this one
                    fault = (str(error) or type(error).__name__)[:MAX_FAULT_LETTERS]
                    results.append(Detections(now_s, lane.setup.name, fault=fault))
                else:
                    results.append(replace(job.result(), received_s=now_s))
        if second_fault and now_s - self._fault_s >= FAULT_EVERY_S:
            self._fault_s, fault = now_s, second_fault[:MAX_FAULT_LETTERS]
            names = [lane.setup.name for lane in self._lanes if lane.setup.on_second_camera]
            results += [Detections(now_s, name, fault=fault) for name in names]
        return results


def _search(lane: _Lane, frame: Frame, image: Image) -> Detections:
    blobs = tuple(lane.load().detect(image))[:MAX_BLOBS_A_FRAME]
    quality = _thermal_quality(image) if lane.is_thermal else measure_quality(image, needs_colour=False)
    if len(blobs) == MAX_BLOBS_A_FRAME:  # a body may have been left off the list
        quality = FrameQuality(UNUSABLE, fault=ImageFault.TOO_MANY)
    stamp = frame.sequence, frame.exposed_s, frame.readout_s
    thumbnails = tuple(map(_viewable, thumbnails_of(image, blobs)))
    return Detections(0.0, lane.setup.name, *stamp, blobs, quality, thumbnails=thumbnails)


def _thermal_quality(image: Image) -> FrameQuality:
    """A closed shutter or a lens cap shows nothing. Brightness means nothing, as the camera sets its gain."""
    is_blank = image[::SAMPLE_STEP_PX, ::SAMPLE_STEP_PX].std() < BLANK_COUNTS
    return FrameQuality(UNUSABLE, fault=ImageFault.BLANK) if is_blank else FrameQuality()


def _viewable(crop: Image) -> Image:
    if crop.dtype != np.uint8:
        crop = cv2.normalize(crop, np.empty(0), 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    return cv2.cvtColor(crop, cv2.COLOR_GRAY2BGR) if crop.ndim == 2 else crop
