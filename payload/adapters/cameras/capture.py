"""The capture thread: keeps the newest frame, and opens the camera again when it fails."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from enum import Enum

import cv2
import numpy as np

from payload.adapters.cameras.source import CameraFault, EndOfFrames, Source, stamps_arrival
from payload.adapters.priority import SOON, yield_to_the_loop
from payload.errors import InputError
from payload.geometry.lens import Lens
from payload.records.arrays import Image
from payload.records.frame import Frame

log = logging.getLogger(__name__)

POLL_S = 0.1
FIRST_RETRY_S = 0.1
LAST_RETRY_S = 1.0
STEADY_S = 5.0  # of good frames, before a camera that failed counts as recovered
CLOSE_WAIT_S = 3.0
STUCK_AFTER_S = 30.0  # no driver call should take this long
SAMPLE_STEP_PX = 37


class CameraState(Enum):
    STARTING = "starting"
    OK = "ok"
    FAILED = "failed"  # and being opened again
    STUCK = "stuck"  # in a driver call that has not returned, which only a new process can recover from
    ENDED = "ended"  # a recording ran out


@dataclass(frozen=True, slots=True)
class CameraHealth:
    state: CameraState = CameraState.STARTING
    reason: str = ""
    frames: int = 0
    dropped: int = 0  # replaced by a newer one before they were taken
    repeated: int = 0
    restarts: int = 0
    stamps_arrival: bool = False  # so the delay since the exposure is not known

    @property
    def ok(self) -> bool:
        return self.state is CameraState.OK


@dataclass(frozen=True, slots=True)
class FaultLimits:
    """What counts as a failed camera. The defaults suit a recording, which may pause or stand still."""

    first_frame_s: float = math.inf
    next_frame_s: float = math.inf
    drop_repeats: bool = False
    waits_for_sender: bool = False  # another program sends the frames, and may be slower to start


class Camera:
    """Delivers frames of the lens's size, numbered in order across restarts."""

    def __init__(self, open_source: Callable[[], Source], lens: Lens, watch: FaultLimits) -> None:
        self._open_source, self._lens, self._limits = open_source, lens, watch
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._waiting: Frame | None = None
        self._last: Frame | None = None
        self._refusal: InputError | None = None
        self._health = CameraHealth()
        self._polled_s = self._delivered_s = time.monotonic()
        self._failed_s: float | None = None
        self._retry_s = FIRST_RETRY_S
        self._thread = threading.Thread(target=self._run, name="camera", daemon=True)
        self._thread.start()

    def newest(self) -> Frame | None:
        """Never blocks, and gives each frame once. Raises InputError if the camera is set up wrongly."""
        if self._refusal:
            raise self._refusal
        with self._lock:
            frame, self._waiting = self._waiting, None
        return frame

    @property
    def health(self) -> CameraHealth:
        """Checks the clock too, since a thread that hangs in a driver can report nothing."""
        health, now_s = self._health, time.monotonic()
        if self._thread.is_alive() and now_s - self._polled_s > STUCK_AFTER_S:
            return replace(health, state=CameraState.STUCK, reason="the driver does not return")
        if health.ok and now_s - self._delivered_s > self._limits.next_frame_s:
            return replace(health, state=CameraState.FAILED, reason="frames have stopped")
        return health

    def close(self) -> None:
        self._stop.set()
        self._thread.join(CLOSE_WAIT_S)

    def _run(self) -> None:
        yield_to_the_loop(SOON)  # copying a pair takes milliseconds, which a step that is due cannot spare
        while True:
            self._polled_s = time.monotonic()
            try:
                with closing(self._open_source()) as source:
                    self._pump(source)
            except EndOfFrames:
                self._health = replace(self._health, state=CameraState.ENDED)
                return
            except Exception as error:  # drivers raise anything, and none of it may end the flight
                if isinstance(error, InputError) and not self._health.frames:
                    self._health = replace(self._health, state=CameraState.FAILED, reason=str(error))
                    self._refusal = error
                    return
                self._fail(str(error) or type(error).__name__)
            if self._stop.wait(self._retry_s):
                return
            self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)
            if self._health.state is not CameraState.STARTING:
                self._health = replace(self._health, restarts=self._health.restarts + 1)

    def _pump(self, source: Source) -> None:
        allowed_s, since_s, repeating = self._limits.first_frame_s, time.monotonic(), False
        while not self._stop.is_set():
            frame = source.read(POLL_S)
            self._polled_s = time.monotonic()
            if frame is not None and (repeating := self._is_repeat(frame)):
                self._health = replace(self._health, repeated=self._health.repeated + 1)
            elif frame is not None:
                self._deliver(frame, stamps_arrival(source))
                allowed_s, since_s = self._limits.next_frame_s, time.monotonic()
            if self._polled_s - since_s > allowed_s:
                raise CameraFault("the picture is frozen" if repeating else f"no frame for {allowed_s:g} s")

    def _is_repeat(self, frame: Frame) -> bool:
        last = self._last
        if last is None:
            return False
        if not frame.exposed_s > last.exposed_s:
            return True
        return self._limits.drop_repeats and (
            _same(frame.image, last.image) or _same(frame.right, last.right)
        )

    def _deliver(self, frame: Frame, is_arrival: bool) -> None:
        health = replace(self._health, stamps_arrival=is_arrival)
        image, right = self._fitted(frame.image), self._fitted(frame.right)
        self._last, self._delivered_s = frame, time.monotonic()
        if self._failed_s is not None and self._delivered_s - self._failed_s > STEADY_S:
            self._failed_s, self._retry_s = None, FIRST_RETRY_S
        with self._lock:
            dropped = health.dropped + (self._waiting is not None)
            self._health = replace(
                health, state=CameraState.OK, reason="", frames=health.frames + 1, dropped=dropped
            )
            self._waiting = replace(frame, sequence=health.frames, image=image, right=right)

    def _fitted(self, image: Image | None) -> Image | None:
        size = self._lens.width, self._lens.height
        if image is None or image.shape[1::-1] == size:
            return image
        height, width = image.shape[:2]
        self._lens.fit(width, height)  # refuses all but a plain rescale
        if not self._health.frames:
            log.warning("camera: resizing each frame from %dx%d to the lens's %dx%d", width, height, *size)
        return cv2.resize(image, size, interpolation=cv2.INTER_AREA if width > size[0] else cv2.INTER_LINEAR)

    def _fail(self, reason: str) -> None:
        self._failed_s = time.monotonic()
        if self._last:  # otherwise one timestamp from the future would block every frame after it
            self._last = replace(self._last, exposed_s=-math.inf)
        is_early = self._limits.waits_for_sender and not self._health.frames
        state = CameraState.STARTING if is_early else CameraState.FAILED
        self._health = replace(self._health, state=state, reason=reason)


def _same(image: Image | None, last: Image | None) -> bool:
    """Whether two pictures are identical. Sensor noise makes real ones differ, unless they are blank."""
    if image is None or last is None:
        return False
    sparse = np.s_[::SAMPLE_STEP_PX, ::SAMPLE_STEP_PX]
    sample = image[sparse]
    if not np.array_equal(sample, last[sparse]) or (sample == sample[0, 0]).all():
        return False
    return np.array_equal(image, last)
