"""Two views in one frame: from two cameras, or from one picture that holds both."""

from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace

from payload.adapters.cameras.source import Source, stamps_arrival
from payload.records.frame import Frame

PAIRING_PERIODS = 0.6  # a little over half, so that cameras exactly out of step still pair


class CameraPair:
    """Joins each frame to the other camera's nearest in time. Both stamps are kept, so the gap is known."""

    def __init__(
        self,
        open_left: Callable[[], Source],
        open_right: Callable[[], Source],
        fps: float,
        by_order: bool = False,
    ) -> None:
        """`by_order` is for two recordings, whose stamps tell only when each began to play."""
        self._by_order = by_order
        with ExitStack() as opened:
            # A synchronised Pi pair needs the camera that follows to be running first.
            self._right = opened.enter_context(closing(open_right()))
            self._left = opened.enter_context(closing(open_left()))
            self._opened = opened.pop_all()
        self._left_frame: Frame | None = None
        self._right_frame: Frame | None = None
        self._last_left_s: float | None = None
        self._periods_s = deque([1 / fps], maxlen=8)

    @property
    def stamps_arrival(self) -> bool:
        return stamps_arrival(self._left)

    def read(self, timeout_s: float) -> Frame | None:
        left = self._left_frame = self._left_frame or self._read_left(timeout_s)
        right = self._right_frame = self._right_frame or self._right.read(timeout_s)
        if left is None or right is None:
            return None
        if self._by_order:
            right = replace(right, exposed_s=left.exposed_s)
        lead_s, limit_s = left.exposed_s - right.exposed_s, PAIRING_PERIODS * min(self._periods_s)
        self._left_frame = left if lead_s > limit_s else None
        self._right_frame = right if lead_s < -limit_s else None
        if abs(lead_s) > limit_s:
            return None
        return replace(left, right=right.image, right_exposed_s=right.exposed_s)

    def close(self) -> None:
        self._opened.close()

    def _read_left(self, timeout_s: float) -> Frame | None:
        """Also learns the real frame period, since a camera need not keep the rate that it was asked for."""
        frame = self._left.read(timeout_s)
        if frame is not None:
            if self._last_left_s is not None and frame.exposed_s > self._last_left_s:
                self._periods_s.append(frame.exposed_s - self._last_left_s)
            self._last_left_s = frame.exposed_s
        return frame


class SideBySide:
    def __init__(self, source: Source) -> None:
        self._source = source

    @property
    def stamps_arrival(self) -> bool:
        return stamps_arrival(self._source)

    def read(self, timeout_s: float) -> Frame | None:
        frame = self._source.read(timeout_s)
        if frame is None or frame.image is None:
            return None
        half = frame.image.shape[1] // 2
        left, right = frame.image[:, :half].copy(), frame.image[:, -half:].copy()
        return replace(frame, image=left, right=right, right_exposed_s=frame.exposed_s)

    def close(self) -> None:
        self._source.close()
