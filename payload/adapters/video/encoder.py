"""H.264 over RTP, from a GStreamer pipeline in a process of its own. Its calls block."""

import contextlib
import math
from fractions import Fraction

import cv2

from payload.adapters.cameras import gstreamer_child as child
from payload.adapters.cameras.gstreamer import start_child, stop_child
from payload.adapters.cameras.source import CameraFault, receive_exactly
from payload.records.arrays import Image
from payload.settings.video import VideoSettings

# Hardware first. None reorders frames, and each sends a key frame every second for a viewer who joins late.
ENCODERS = {
    "jetson": "nvvidconv ! video/x-raw(memory:NVMM),format=NV12 ! nvv4l2h264enc bitrate={bit_s} "
    "iframeinterval={key} idrinterval={key} insert-sps-pps=true poc-type=2",
    "v4l2": 'v4l2h264enc extra-controls="controls,video_bitrate={bit_s},h264_i_frame_period={key},'
    'repeat_sequence_header=1" ! video/x-h264,level=(string)4',
    "x264": "x264enc tune=zerolatency speed-preset=ultrafast threads=1 bitrate={kbit_s} key-int-max={key} "
    "vbv-buf-capacity=300 ! video/x-h264,profile=constrained-baseline",
}
PACKET_BYTES = 1200  # leaves room for a VPN's or a radio's own headers
FRAME_TIMEOUT_S = 20.0  # GStreamer lists its plug-ins when it first runs
PROVEN_FRAMES = 5  # by then, an encoder that cannot take the frames has said so


class EncoderFault(Exception):
    """Its text is for the operator."""


def pipeline_for(name: str, settings: VideoSettings, size: tuple[int, int], source_id: int) -> str:
    rate = Fraction(settings.fps).limit_denominator(1001)
    kbit_s = settings.bitrate_kbit_s
    encoder = ENCODERS[name].format(kbit_s=kbit_s, bit_s=1000 * kbit_s, key=math.ceil(settings.fps))
    return (
        f'caps="video/x-raw,format=I420,width={size[0]},height={size[1]},colorimetry=bt601,'
        f'interlace-mode=progressive,framerate={rate.numerator}/{rate.denominator}" ! {encoder} ! '
        f"rtph264pay pt=96 config-interval=-1 mtu={PACKET_BYTES} timestamp-offset=0 ssrc={source_id} ! "
        f"multiudpsink clients={','.join(settings.address)} sync=false async=false"
    )


class VideoEncoder:
    """With `auto`, an encoder that fails gives way to the next, and the first follows the last."""

    def __init__(self, settings: VideoSettings, size: tuple[int, int], source_id: int) -> None:
        self._settings, self._size, self._source_id = settings, size, source_id
        self._names = list(ENCODERS) if settings.encoder == "auto" else [settings.encoder]
        self._index = self._frames = 0
        self._child: contextlib.ExitStack | None = None

    @property
    def name(self) -> str:
        return self._names[self._index]

    @property
    def is_proven(self) -> bool:
        return self._frames >= PROVEN_FRAMES

    def send(self, picture: Image, stamp_s: float) -> None:
        """Raises EncoderFault when the last encoder on the list has failed too."""
        try:
            self._exchange(cv2.cvtColor(picture, cv2.COLOR_BGR2YUV_I420).tobytes(), stamp_s)
        except (OSError, CameraFault, EncoderFault) as error:
            has_worked = self.is_proven
            self.close()
            self._index = self._index if has_worked else (self._index + 1) % len(self._names)
            if not has_worked and self._index == 0:
                reason = str(error) if isinstance(error, EncoderFault) else "the encoder has stopped"
                raise EncoderFault(reason) from error

    def _exchange(self, data: bytes, stamp_s: float) -> None:
        if self._child is None:
            pipeline = pipeline_for(self.name, self._settings, self._size, self._source_id)
            process, self._socket = start_child(pipeline, "feed")
            self._child = contextlib.ExitStack()
            self._child.callback(stop_child, process, self._socket)
            self._socket.settimeout(FRAME_TIMEOUT_S)
        with contextlib.suppress(ConnectionError):  # a child that has quit has left its reason to be read
            self._socket.sendall(child.HEADER.pack(child.FRAME, stamp_s, *self._size, len(data)) + data)
        kind, *_, size = child.HEADER.unpack(receive_exactly(self._socket, child.HEADER.size))
        if kind != child.FRAME:
            raise EncoderFault(bytes(receive_exactly(self._socket, size)).decode(errors="replace"))
        self._frames += 1

    def close(self) -> None:
        if self._child:
            self._child.close()
        self._child, self._frames = None, 0
