"""The last few seconds of frames, since the picture that the operator taps is already old."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from payload.estimation.taps.viewpoints import PastPose
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.records.arrays import Array, Image, Vec2
from payload.records.frame import Frame
from payload.records.targets import Skip
from payload.vision.tracking.tracker import as_grey

KEEP_S = 4.0
MAX_BYTES = 64_000_000
SPACING_S = (0.09, 0.5)  # large frames are kept further apart, and then for less time
MAX_SNAPSHOTS = 3
NEAR_S = 0.35  # a tap is carried over to a kept frame this near its own
SAME_S = 1e-3


@dataclass(slots=True, eq=False)
class KeptFrame:
    exposed_s: float
    readout_s: float
    lens: Lens
    image: Image | None  # None in a replay
    pose: CameraPose | None = None  # provisional; looked up when it is first needed
    past: PastPose | Skip | None = None  # a snapshot's, since it outlasts the telemetry

    @classmethod
    def of(cls, frame: Frame, lens: Lens) -> "KeptFrame":
        is_usable = frame.blobs is None and frame.image is not None and frame.image.dtype == np.uint8
        return cls(frame.exposed_s, frame.readout_s, lens, frame.image if is_usable else None)

    @property
    def middle_row_s(self) -> float:
        return self.exposed_s + self.readout_s / 2

    def grey(self) -> Image | None:
        """It also lets go of the colours, which take three times the memory."""
        self.image = None if self.image is None else as_grey(self.image)
        return self.image

    def pixel(self, point: Vec2) -> Array:
        """From shares of the picture's width and height."""
        size = np.array([self.lens.width, self.lens.height])
        return np.clip(np.array(point) * size - 0.5, 0, size - 1)

    def point(self, x: float, y: float) -> Vec2:
        return (x + 0.5) / self.lens.width, (y + 0.5) / self.lens.height


class FrameHistory:
    def __init__(self, lens: Lens) -> None:
        room = max(MAX_BYTES // max(lens.width * lens.height, 1), 2)
        self._spacing_s = min(max(KEEP_S / room, SPACING_S[0]), SPACING_S[1])
        self._kept: deque[KeptFrame] = deque(maxlen=room)
        self.snapshots: deque[KeptFrame] = deque(maxlen=MAX_SNAPSHOTS)
        self.newest: KeptFrame | None = None

    def add(self, frame: KeptFrame) -> None:
        kept, self.newest = self._kept, frame
        if not kept or abs(frame.exposed_s - kept[-1].exposed_s) >= self._spacing_s:
            frame.grey()
            kept.append(frame)
        while abs(frame.exposed_s - kept[0].exposed_s) > KEEP_S:
            kept.popleft()

    def after(self, exposed_s: float) -> list[KeptFrame]:
        """Oldest first."""
        newest = [self.newest] if self.newest and self.newest is not self._kept[-1] else []
        return [frame for frame in (*self._kept, *newest) if frame.exposed_s > exposed_s]

    def nearest(self, exposed_s: float) -> KeptFrame | None:
        frames = (*self.snapshots, *self.after(exposed_s - NEAR_S))
        frame = min(frames, key=lambda each: abs(each.exposed_s - exposed_s), default=None)
        return frame if frame and abs(frame.exposed_s - exposed_s) <= NEAR_S else None
