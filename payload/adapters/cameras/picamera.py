"""Raspberry Pi cameras, through picamera2."""

import logging
import math
import os
import time
from concurrent import futures
from dataclasses import dataclass
from typing import Any, Literal

from payload.adapters.cameras.exposure import ExposureLimiter
from payload.adapters.cameras.source import CameraFault
from payload.errors import InputError
from payload.records.arrays import Image
from payload.records.frame import Frame
from payload.settings.camera import CameraSettings

log = logging.getLogger(__name__)

SyncRole = Literal["Server", "Client"]
SYNC_FRAMES = 100  # the frames allowed for a stereo pair to synchronise
SYNC_PATIENCE_FRAMES = SYNC_FRAMES + 45  # the server sends its timing once in 30 frames
SILENT_SYNC_FRAMES = 30  # with no word from the algorithm by then, it is not running
SYNC_GROUP = "239.255.255.250"  # libcamera synchronises by multicast, even within one Pi
BUFFERS = 4
VIEW_TOLERANCE = 0.02
GLOBAL_SHUTTERS = ("imx296", "ov9281", "ov9282", "ov7251", "ar0234")


@dataclass(frozen=True, slots=True)
class SensorMode:
    size: tuple[int, int]
    bit_depth: int
    max_fps: float
    area: tuple[int, int]  # width and height of the part of the sensor that it reads, in unbinned pixels

    def view(self, size: tuple[int, int]) -> tuple[float, float]:
        """The part of `area` that a picture of this shape shows."""
        scale = min(self.area[0] / size[0], self.area[1] / size[1])
        return size[0] * scale, size[1] * scale

    def readout_s(self, size: tuple[int, int]) -> float:
        """At its top rate a sensor reads rows for all but a few per cent of the time."""
        return self.view(size)[1] / self.area[1] / self.max_fps


def choose_mode(modes: list[SensorMode], size: tuple[int, int], settings: CameraSettings) -> SensorMode:
    """Left alone, picamera2 serves a small picture from a cropped mode, which the lens would not fit."""
    if settings.sensor_mode:
        fitting = [mode for mode in modes if mode.size == settings.sensor_mode]
    else:
        widest = max(mode.view(size)[0] for mode in modes)
        fitting = [mode for mode in modes if mode.view(size)[0] >= (1 - VIEW_TOLERANCE) * widest]
    if not fitting:
        sizes = ", ".join(dict.fromkeys("{}x{}".format(*mode.size) for mode in modes))
        raise InputError(f"camera.sensor_mode is not one of this camera's: {sizes}")

    def shortfall(mode: SensorMode) -> tuple[float, ...]:
        too_slow, too_small = max(0.0, settings.fps - mode.max_fps), max(0, size[0] - mode.size[0])
        return too_slow, too_small, mode.size[0], -mode.bit_depth

    return min(fitting, key=shortfall)


def load_picamera2() -> Any:
    try:
        from picamera2 import Picamera2
    except (ImportError, ValueError) as error:  # the second when it was built for another NumPy
        raise InputError(
            f"camera.source is picamera2, which cannot be imported ({error}): install python3-picamera2 "
            "with apt and let the virtual environment see system packages, or choose another source"
        ) from error
    return Picamera2


def _opened(picamera2: Any, number: int) -> Any:
    """picamera2 makes a pipe before it opens the camera, and leaks it if that fails.

    The camera is tried every second, so one that is busy would use up all descriptors in 17 minutes.
    """
    camera = picamera2.__new__(picamera2)
    try:
        camera.__init__(number)
    except Exception:
        if getattr(camera, "is_open", False):
            camera.close()
        elif hasattr(camera, "notifymeread") and not camera.notifymeread.closed:
            camera.notifymeread.close()
            os.close(camera.notifyme_w)
        raise
    return camera


class PiSource:
    def __init__(
        self,
        picamera2: Any,
        number: int,
        size: tuple[int, int],
        settings: CameraSettings,
        sync: SyncRole | None,
    ) -> None:
        count = len(picamera2.global_camera_info())
        if number >= count:
            raise CameraFault(f"there is no Pi camera {number}: {count} found")
        self._camera = _opened(picamera2, number)
        self._number = number
        self._job: Any = None
        self._awaiting_sync = False
        self._first_stamp_ns: int | None = None
        try:
            self._start(size, settings, sync)
        except BaseException:
            self._camera.close()
            raise

    def read(self, timeout_s: float) -> Frame | None:
        # A job that times out stays queued in picamera2, so the same one is awaited again.
        self._job = self._job or self._camera.capture_request(wait=False)
        try:
            request = self._job.get_result(timeout=timeout_s)
        except futures.TimeoutError:
            return None
        self._job = None
        try:
            metadata = request.get_metadata()
            self._limit_exposure(metadata)
            self._awaiting_sync = self._awaiting_sync and self._may_yet_synchronise(metadata)
            return None if self._awaiting_sync else self._frame(request.make_array("main"), metadata)
        finally:
            request.release()

    def close(self) -> None:
        self._camera.cancel_all_and_flush()  # or stopping would queue behind a capture that never ends
        self._camera.close()

    def _limit_exposure(self, metadata: dict[str, Any]) -> None:
        if self._limiter and "ExposureTime" in metadata:
            gain = metadata.get("AnalogueGain", 1.0) * metadata.get("DigitalGain", 1.0)
            if (exposure_s := self._limiter.hear(metadata["ExposureTime"] * 1e-6, gain)) is not None:
                self._camera.set_controls({"ExposureTime": round(exposure_s * 1e6)})

    def _may_yet_synchronise(self, metadata: dict[str, Any]) -> bool:
        """A pair that cannot must still deliver: the search needs one camera, and ranging checks the skew."""
        from libcamera import controls

        if metadata.get("SyncReady"):
            return False
        self._first_stamp_ns = self._first_stamp_ns or metadata["SensorTimestamp"]
        frames = (metadata["SensorTimestamp"] - self._first_stamp_ns) * 1e-9 * self._fps
        if "SyncReady" not in metadata and frames > SILENT_SYNC_FRAMES:
            # Without a route, libcamera would otherwise print an error for every frame.
            self._camera.set_controls({"SyncMode": controls.rpi.SyncModeEnum.Off})
            cause = f"there is no route to {SYNC_GROUP}, or its tuning file lacks rpi.sync"
        elif frames > SYNC_PATIENCE_FRAMES:
            cause = f"it hears nothing from the other camera on {SYNC_GROUP}"
        else:
            return True
        log.warning("camera: Pi camera %d cannot synchronise, so the pair runs free: %s", self._number, cause)
        return False

    def _start(self, size: tuple[int, int], settings: CameraSettings, sync: SyncRole | None) -> None:
        camera = self._camera
        modes = [
            SensorMode(tuple(mode["size"]), mode["bit_depth"], mode["fps"], tuple(mode["crop_limits"][2:]))
            for mode in camera.sensor_modes
            if "size" in mode
        ]
        if not modes:
            raise InputError("this is not a camera on the Pi's own connector: use a v4l2: source for it")
        mode = choose_mode(modes, size, settings)
        if mode.max_fps < settings.fps:
            log.warning(
                "camera: sensor mode %dx%d gives at most %g frames a second", *mode.size, mode.max_fps
            )
        self._view, self._fps = mode.view(size), min(settings.fps, mode.max_fps)
        limit_s = None if settings.exposure_s else settings.max_exposure_s
        self._limiter = ExposureLimiter(limit_s, 1 / self._fps) if limit_s else None
        rolling = not camera.camera_properties.get("Model", "").startswith(GLOBAL_SHUTTERS)
        self._readout_s = rolling * mode.readout_s(size) if settings.readout_s is None else settings.readout_s
        camera.configure(
            camera.create_video_configuration(
                main={"size": size, "format": "RGB888"},  # which is B, G, R in memory
                sensor={"output_size": mode.size, "bit_depth": mode.bit_depth},
                controls=self._controls(settings, self._fps, sync),
                buffer_count=BUFFERS,
            )
        )
        camera.start()

    def _controls(self, settings: CameraSettings, fps: float, sync: SyncRole | None) -> dict[str, Any]:
        from libcamera import controls

        offered = self._camera.camera_controls
        chosen: dict[str, Any] = {"FrameDurationLimits": (round(1e6 / fps),) * 2}
        if settings.exposure_s:
            chosen["ExposureTime"] = round(settings.exposure_s * 1e6)
        if "LensPosition" in offered:  # focusing would change the focal length
            chosen["AfMode"] = controls.AfModeEnum.Manual
            chosen["LensPosition"] = 1 / (settings.focus_m or math.inf)
        if sync and "SyncMode" in offered:
            chosen["SyncMode"] = getattr(controls.rpi.SyncModeEnum, sync)
            self._awaiting_sync = True
            if sync == "Server":
                chosen["SyncFrames"] = SYNC_FRAMES
        elif sync == "Server":
            log.warning("camera: this libcamera cannot synchronise cameras, so the pair runs free")
        return chosen

    def _frame(self, image: Image, metadata: dict[str, Any]) -> Frame:
        crop = metadata.get("ScalerCrop")
        if crop and any(
            abs(got / due - 1) > VIEW_TOLERANCE for got, due in zip(crop[2:], self._view, strict=True)
        ):
            raise InputError(
                "the camera shows {}x{} of its sensor's pixels, but the lens is for {:.0f}x{:.0f}".format(
                    *crop[2:], *self._view
                )
            )
        # The stamp is when the first row was read out, on a clock that also runs during suspend.
        read_s = metadata["SensorTimestamp"] * 1e-9 - _suspended_s()
        return Frame(0, read_s - metadata.get("ExposureTime", 0) * 1e-6 / 2, image, self._readout_s)


def _suspended_s() -> float:
    """The time spent suspended. It takes the best of three, as an interruption lowers a reading."""
    return max(time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic() for _ in range(3))
