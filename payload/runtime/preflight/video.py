"""Whether an encoder works here. The trial stream goes to a port of this computer, not to the ground."""

import socket
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from payload.adapters.video.encoder import ENCODERS, PROVEN_FRAMES, EncoderFault, VideoEncoder
from payload.adapters.video.marks import fitted_size
from payload.runtime.preflight.findings import CheckResult, fail, ok
from payload.settings.video import VideoSettings

FIX = "install gstreamer1.0-plugins-good and gstreamer1.0-plugins-ugly, or change video.encoder"


def check_video(settings: VideoSettings, frame_size: tuple[int, int]) -> Iterator[CheckResult]:
    if not settings.address:
        return
    width, height = size = fitted_size(frame_size, settings.width)
    with socket.socket(type=socket.SOCK_DGRAM) as sink:
        sink.bind(("127.0.0.1", 0))
        trial = settings.model_copy(update={"address": ("{}:{}".format(*sink.getsockname()),)})
        with closing(VideoEncoder(trial, size, 1)) as encoder:
            try:
                for index in range(len(ENCODERS) * (PROVEN_FRAMES + 1)):
                    encoder.send(np.zeros((height, width, 3), np.uint8), index / settings.fps)
            except EncoderFault as fault:
                yield fail(f"no H.264 encoder works: {fault}", FIX)
            else:
                yield ok(
                    f"the {encoder.name} encoder works, for {width}x{height} to {', '.join(settings.address)}"
                )
