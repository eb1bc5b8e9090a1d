"""The camera's part of the downlink: its state, snapshots and taps going down, and requests coming up."""

import struct
from dataclasses import dataclass
from typing import TypeVar

from payload.adapters.downlink.fields import Reader, numbers, text
from payload.adapters.downlink.tasking_items import JPEG_START
from payload.adapters.downlink.wire import Malformed
from payload.records.arrays import Vec2
from payload.records.camera import TapState, VideoState

CAMERA_PAYLOAD_TYPE = 47_006
SHARE_STEPS = 65_535
_REQUEST = struct.Struct("<IIBIHH")  # run, its number, whether it is a tap, the frame's ticks, x, y

State = TypeVar("State", TapState, VideoState)


@dataclass(frozen=True, slots=True)
class CameraRequest:
    """For a snapshot or, with a point, a tap. It is repeated until an item with its number comes down."""

    run: int
    number: int
    point: Vec2 | None = None  # shares of the picture's width and height
    ticks: int = 0  # name the frame that was tapped

    def pack(self) -> bytes:
        x, y = (round(SHARE_STEPS * min(max(share, 0.0), 1.0)) for share in self.point or (0, 0))
        return _REQUEST.pack(self.run, self.number, self.point is not None, self.ticks, x, y)

    @classmethod
    def unpack(cls, data: bytes) -> "CameraRequest":
        if len(data) != _REQUEST.size:
            raise Malformed("a request to the camera has the wrong length")
        run, number, is_tap, ticks, x, y = _REQUEST.unpack(data)
        return cls(run, number, (x / SHARE_STEPS, y / SHARE_STEPS) if is_tap else None, ticks)


@dataclass(frozen=True, slots=True)
class CameraItem:
    video: VideoState
    video_source: int  # the RTP stream's SSRC
    has_frames: bool

    def pack(self) -> bytes:
        return numbers("BIB", self.video.value, self.video_source, self.has_frames)

    @classmethod
    def read(cls, data: Reader) -> "CameraItem":
        video, source, has_frames = data.numbers("BIB")
        return cls(_state(VideoState, video), source, bool(has_frames))


@dataclass(frozen=True, slots=True)
class SnapshotItem:
    request: int
    ticks: int
    made_s: float
    jpeg: bytes  # empty if `downlink.pictures` is off

    def pack(self) -> bytes:
        return numbers("IIf", self.request, self.ticks, self.made_s) + self.jpeg

    @classmethod
    def read(cls, data: Reader) -> "SnapshotItem":
        (request, ticks, made_s), jpeg = data.numbers("IIf"), data.rest()
        if jpeg and not jpeg.startswith(JPEG_START):
            raise Malformed("a picture is not a JPEG")
        return cls(request, ticks, made_s, jpeg)


@dataclass(frozen=True, slots=True)
class TapItem:
    """The latest tap, whoever made it."""

    request: int  # 0 for a ground station's
    state: TapState
    find_id: int  # 0 until it is located
    text: str

    def pack(self) -> bytes:
        return numbers("IBI", self.request, self.state.value, self.find_id) + text(self.text)

    @classmethod
    def read(cls, data: Reader) -> "TapItem":
        request, state, find_id = data.numbers("IBI")
        return cls(request, _state(TapState, state), find_id, data.text())


def _state(kind: type[State], number: int) -> State:
    try:
        return kind(number)
    except ValueError as error:
        raise Malformed("the camera reports an unknown state") from error
