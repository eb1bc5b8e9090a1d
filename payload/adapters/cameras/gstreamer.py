"""Any GStreamer pipeline, and with it Jetson's CSI cameras. OpenCV's own GStreamer support is not needed."""

import logging
import re
import select
import socket
import subprocess
import sys
import time
from fractions import Fraction

import cv2
import numpy as np

from payload.adapters.cameras import gstreamer_child as child
from payload.adapters.cameras.source import MAX_STAMP_LEAD_S, CameraFault, receive_exactly
from payload.errors import InputError
from payload.records.arrays import Image
from payload.records.frame import Frame
from payload.settings.camera import CameraSettings

log = logging.getLogger(__name__)

TRANSFER_TIMEOUT_S = 5.0
STOP_WAIT_S = 2.0
MAX_STAMP_AGE_S = 10.0  # a stamp is on a known clock, so an old one means a frame that was held back
RTSP_LATENCY_MS = 50
ARGUS_LEAST_EXPOSURE_S = 34e-6  # the least that NVIDIA's own example asks for
# Only these stamp a buffer when it is captured. A network camera's is stamped when its packets arrive,
# and nvarguscamerasrc's when it hands the processed frame on.
CAPTURING = re.compile(r"\b(v4l2|libcamera|nvv4l2camera|videotest)src\b")


def without_rtsp_buffer(pipeline: str) -> str:
    """`rtspsrc` holds each frame for 2 s unless it is given a latency."""
    return re.sub(
        r"(?<![\w=/.-])rtspsrc(?=\s)(?![^!]*\slatency\s*=)", rf"\g<0> latency={RTSP_LATENCY_MS}", pipeline
    )


def start_child(pipeline: str, *mode: str) -> tuple[subprocess.Popen[bytes], socket.socket]:
    ours, theirs = socket.socketpair()
    ours.settimeout(TRANSFER_TIMEOUT_S)
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-I", child.__file__, str(theirs.fileno()), pipeline, *mode],
            pass_fds=[theirs.fileno()],
            stdin=subprocess.DEVNULL,
            # Drivers print at every attempt, which would fill the journal. Errors come by the socket.
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    return process, ours


def stop_child(process: subprocess.Popen[bytes], connection: socket.socket) -> None:
    connection.close()
    try:
        process.wait(STOP_WAIT_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def jetson_pipeline(sensor: int, size: tuple[int, int], settings: CameraSettings) -> str:
    """Argus picks the sensor mode by size, so `sensor_mode` is captured and then scaled in hardware."""
    rate = Fraction(settings.fps).limit_denominator(1001)
    width, height = settings.sensor_mode or size
    least_s, most_s = (
        settings.exposure_s or ARGUS_LEAST_EXPOSURE_S,
        settings.exposure_s or settings.max_exposure_s,
    )
    exposure = f' exposuretimerange="{least_s * 1e9:.0f} {most_s * 1e9:.0f}"' if most_s else ""
    return (
        f"nvarguscamerasrc sensor-id={sensor}{exposure} ! video/x-raw(memory:NVMM),format=NV12,"
        f"width={width},height={height},framerate={rate.numerator}/{rate.denominator} ! "
        f"nvvidconv ! video/x-raw,format=BGRx,width={size[0]},height={size[1]}"
    )


class GStreamerSource:
    def __init__(self, pipeline: str, settings: CameraSettings) -> None:
        self._readout_s = settings.readout_s or 0.0
        self._warned = False
        self.stamps_arrival = not CAPTURING.search(pipeline)
        self._process, self._socket = start_child(without_rtsp_buffer(pipeline))

    def read(self, timeout_s: float) -> Frame | None:
        if not select.select([self._socket], [], [], timeout_s)[0]:
            return None
        kind, stamp_s, width, height, size = child.HEADER.unpack(
            receive_exactly(self._socket, child.HEADER.size)
        )
        arrived_s = time.monotonic()
        body = receive_exactly(self._socket, size)
        if kind != child.FRAME:
            problem = InputError if kind == child.REFUSAL else CameraFault
            raise problem(f"GStreamer: {bytes(body).decode(errors='replace')}")
        if not -MAX_STAMP_LEAD_S <= arrived_s - stamp_s <= MAX_STAMP_AGE_S:
            if not self._warned:
                log.warning("camera: GStreamer's buffers have no usable stamps; using arrival times")
            self._warned, self.stamps_arrival, stamp_s = True, True, arrived_s
        return Frame(0, stamp_s, bgr_from_padded_rows(body, width, height), self._readout_s)

    def close(self) -> None:
        stop_child(self._process, self._socket)


def bgr_from_padded_rows(bgrx: bytearray | memoryview, width: int, height: int) -> Image:
    """Rows of four-byte pixels need no padding, but hardware converters may add some all the same."""
    stride = len(bgrx) // height
    if stride < 4 * width:
        raise CameraFault(f"GStreamer sent {len(bgrx)} bytes for a picture of {width}x{height}")
    if len(bgrx) % height or stride % 4:
        stride = 4 * width  # the slack is at the end, not in each row
    rows = np.frombuffer(bgrx, np.uint8, height * stride).reshape(height, stride // 4, 4)
    return cv2.cvtColor(rows[:, :width], cv2.COLOR_BGRA2BGR)
