"""Hands frames to the video's encoder. The loop only passes a reference, and a slow encoder skips frames."""

import logging
import math
import random
import time
from collections.abc import Callable, Sequence
from functools import partial

from payload.adapters.video.encoder import EncoderFault, VideoEncoder
from payload.adapters.video.marks import Mark, fitted_size, marked
from payload.records.arrays import Image
from payload.records.camera import VideoState
from payload.records.frame import Frame
from payload.runtime.background_worker import BackgroundWorker
from payload.settings.video import VideoSettings

RETRY_S = 10.0
STALLED_S = 1.5  # beyond the time between two frames
EARLY_SHARE = 0.2  # of that time, so that jitter in the stamps does not halve the rate

log = logging.getLogger(__name__)


class VideoSender:
    def __init__(self, settings: VideoSettings, frame_size: tuple[int, int]) -> None:
        self.size = fitted_size(frame_size, settings.width)
        self.source_id = random.randrange(1, 2**31)  # tells a monitor one aircraft's stream from another's
        self.is_wanted, self.is_shed = True, False
        self._period_s = 1 / settings.fps
        self._encoder = VideoEncoder(settings, self.size, self.source_id)
        self._worker = BackgroundWorker("video")
        self._due_s = self._sent_s = self._failed_s = -math.inf
        self._fault = self._announced = ""

    def state(self, now_s: float) -> VideoState:
        if not self.is_wanted:
            return VideoState.STOPPED
        if self.is_shed:
            return VideoState.SHED
        if now_s - self._sent_s < STALLED_S + self._period_s:
            return VideoState.RUNNING
        return VideoState.FAILED if self._fault else VideoState.WAITING

    def offer(self, frame: Frame, find_marks: Callable[[], Sequence[Mark]], now_s: float) -> None:
        is_paused = not self.is_wanted or self.is_shed or now_s - self._failed_s < RETRY_S
        if is_paused or frame.image is None or frame.exposed_s < self._due_s - EARLY_SHARE * self._period_s:
            return
        self._due_s = max(self._due_s, frame.exposed_s - self._period_s / 2) + self._period_s
        self._worker.submit(partial(self._send, frame.image, frame.exposed_s, find_marks()))

    def _send(self, image: Image, exposed_s: float, marks: Sequence[Mark]) -> None:
        encoder = self._encoder
        try:
            encoder.send(marked(image, self.size, marks), exposed_s)
        except EncoderFault as fault:
            if str(fault) != self._fault:
                log.warning("No video: %s", fault)
            self._fault, self._failed_s, self._announced = str(fault), time.monotonic(), ""
        if encoder.is_proven:
            self._sent_s, self._fault = time.monotonic(), ""
            if encoder.name != self._announced:
                self._announced = encoder.name
                log.info("video: %dx%d, by the %s encoder", *self.size, encoder.name)

    def close(self) -> None:
        self._worker.submit(self._encoder.close)
        self._worker.close()
