"""USB and other V4L2 cameras, through OpenCV."""

import logging
import os
import time
from pathlib import Path
from typing import Any

import cv2

from payload.adapters.cameras.source import CameraFault, is_recent
from payload.records.frame import Frame
from payload.settings.camera import CameraSettings

log = logging.getLogger(__name__)

GRAB_TIMEOUT_S = 3  # OpenCV's own is 10 s, and only its environment can change it
EXPOSURE_UNIT_S = 1e-4
MANUAL_EXPOSURE = 1
LOG_ERRORS_ONLY = 2


class V4l2Source:
    def __init__(self, device: str, size: tuple[int, int], settings: CameraSettings) -> None:
        self._device, self._settings = device, settings
        self.stamps_arrival = False
        # Followed at each opening: a link in /dev/v4l/by-id points elsewhere once the camera is replugged.
        node = Path(device).resolve()
        if not node.exists():
            raise CameraFault(f"there is no camera at {device}")
        if not os.access(node, os.R_OK | os.W_OK):
            raise CameraFault(f"no permission to use {device}: is this user in the video group?")
        os.environ.setdefault("OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT", str(GRAB_TIMEOUT_S))
        # OpenCV would warn at every attempt, and fill the journal. The function has moved between releases.
        opencv_log: Any = cv2 if hasattr(cv2, "setLogLevel") else cv2.utils.logging
        opencv_log.setLogLevel(LOG_ERRORS_ONLY)
        self._capture = cv2.VideoCapture(str(node), cv2.CAP_V4L2)
        if not self._capture.isOpened():
            raise CameraFault(f"{device} is in use, or is not a camera")
        # The format comes first, since it decides which sizes and rates there are.
        self._capture.set(cv2.CAP_PROP_FOURCC, int.from_bytes(settings.pixel_format.encode(), "little"))
        if settings.pixel_format == "Y16 ":  # a thermal camera's counts, which OpenCV would cut to 8 bits
            self._capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)
        self._capture.set(cv2.CAP_PROP_FRAME_WIDTH, size[0])
        self._capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])
        self._capture.set(cv2.CAP_PROP_FPS, settings.fps)
        self._half_exposure_s = self._fix_exposure(settings.exposure_s) / 2 if settings.exposure_s else 0.0

    def read(self, timeout_s: float) -> Frame | None:
        """Waits up to GRAB_TIMEOUT_S, whatever `timeout_s` is."""
        if not self._capture.grab():
            raise CameraFault(f"{self._device} has stopped sending frames")
        arrived_s = time.monotonic()
        started_s = self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000  # the buffer's stamp
        decoded, image = self._capture.retrieve()
        if not decoded:
            return None
        if is_recent(started_s, arrived_s):
            return Frame(0, started_s + self._half_exposure_s, image, self._settings.readout_s or 0.0)
        if not self.stamps_arrival:
            log.warning("camera: %s does not stamp on the monotonic clock; using arrival times", self._device)
            self.stamps_arrival = True
        return Frame(0, arrived_s, image, self._settings.readout_s or 0.0)

    def close(self) -> None:
        self._capture.release()

    def _fix_exposure(self, exposure_s: float) -> float:
        """The exposure that the camera accepted, or 0 if it refused."""
        self._capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, MANUAL_EXPOSURE)
        if self._capture.set(cv2.CAP_PROP_EXPOSURE, max(1, round(exposure_s / EXPOSURE_UNIT_S))):
            return max(0.0, self._capture.get(cv2.CAP_PROP_EXPOSURE)) * EXPOSURE_UNIT_S
        log.warning("camera: %s does not accept a fixed exposure", self._device)
        return 0.0
