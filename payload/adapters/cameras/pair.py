"""Two views in one frame: from two cameras, or from one picture that holds both."""

import statistics
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace

from payload.adapters.cameras.source import Source, stamps_arrival
from payload.records.frame import Frame

PAIRING_PERIODS = 0.6  # a little over half, so that cameras exactly out of step still pair
LEADS_KEPT, LEAST_LEADS = 31, 9
MAX_JITTER_PERIODS = 0.3


class DeliveredSkew:
    """Estimates the skew of a pair whose stamps say when each frame was delivered.

    Scheduling delays each delivery by some milliseconds, while the sensors' phase changes only slowly. So the
    median gap over the last second is a better measure of a pair's skew than its own gap is.
    """

    def __init__(self) -> None:
        self._leads_s: deque[float] = deque(maxlen=LEADS_KEPT)
        self._last_s: tuple[float, float] | None = None

    def lead_s(self, left_s: float, right_s: float, period_s: float) -> float:
        """By how much the right camera was exposed before the left."""
        last_s, self._last_s = self._last_s, (left_s, right_s)
        own_s = left_s - right_s
        self._leads_s.append(own_s)
        if last_s is None or len(self._leads_s) < LEAST_LEADS:
            return own_s
        usual_s = statistics.median(self._leads_s)
        # A frame that is much later than usual may have been paired with the other camera's next exposure,
        # which would give false ranges. Its gap is therefore reported as it is.
        jitters_s = own_s - usual_s, left_s - last_s[0] - period_s, right_s - last_s[1] - period_s
        return usual_s if max(map(abs, jitters_s)) < MAX_JITTER_PERIODS * period_s else own_s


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
        self._skew = DeliveredSkew()

    @property
    def stamps_arrival(self) -> bool:
        return stamps_arrival(self._left)

    @property
    def _period_s(self) -> float:
        """A lost frame lengthens an interval, and a late delivery shortens the next one too."""
        return statistics.median(self._periods_s) if self.stamps_arrival else min(self._periods_s)

    def read(self, timeout_s: float) -> Frame | None:
        left = self._left_frame = self._left_frame or self._read_left(timeout_s)
        right = self._right_frame = self._right_frame or self._right.read(timeout_s)
        if left is None or right is None:
            return None
        if self._by_order:
            right = replace(right, exposed_s=left.exposed_s)
        lead_s, limit_s = left.exposed_s - right.exposed_s, PAIRING_PERIODS * self._period_s
        self._left_frame = left if lead_s > limit_s else None
        self._right_frame = right if lead_s < -limit_s else None
        if abs(lead_s) > limit_s:
            return None
        right_s = right.exposed_s
        if self.stamps_arrival and not self._by_order:
            right_s = left.exposed_s - self._skew.lead_s(left.exposed_s, right_s, self._period_s)
        return replace(left, right=right.image, right_exposed_s=right_s)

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
