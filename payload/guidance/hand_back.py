"""Returns the autopilot's estimator to GPS when the task that put it on vision no longer can."""

import math
from collections.abc import Iterable

from payload.records.requests import (
    PositionSource,
    Request,
    SelectPositionSource,
    Severity,
    StatusText,
    VisionPosition,
)
from payload.records.telemetry import GpsStatus, Heartbeat, RequestOutcome, Telemetry

RETRY_S = 3.0  # longer than the link's own retries
GPS_NEWS_S = 2.0  # how long a new run waits to hear that there is a GPS to return to
NEW_FEED_S = 2.0  # vision positions after such a gap announce a switch


class HandBack:
    """With nothing feeding vision it does not wait for a fix, as GPS is the only source that can return."""

    def __init__(self) -> None:
        self.on_vision = False  # or about to be, or not yet known to have left it
        self.is_undecided = False  # an earlier run left it on vision, which a task may yet take up
        self._begun = False
        self._decide_by_s = math.inf
        self._asked_s = self._fed_s = -math.inf
        self._last_asked: PositionSource | None = None

    def begin(self, left_on_vision: bool = False) -> None:
        """`left_on_vision` is for what an earlier run did."""
        self.on_vision |= left_on_vision
        self._begun, self.is_undecided = self.on_vision, left_on_vision

    def leave_to_task(self) -> None:
        """One feeds vision again, and will return to GPS itself."""
        self._begun = self.is_undecided = False

    def watch(self, now_s: float, requests: Iterable[Request]) -> None:
        """Follow what the tasks send."""
        for request in requests:
            if isinstance(request, VisionPosition):
                self.on_vision |= now_s - self._fed_s > NEW_FEED_S
                self._fed_s = now_s
            elif isinstance(request, SelectPositionSource):
                self._last_asked, self._asked_s = request.source, now_s
                if request.source is PositionSource.VISION:
                    self.on_vision, self._begun = True, False

    def step(self, now_s: float, telemetry: Iterable[Telemetry]) -> list[Request]:
        """It asks when it hears the autopilot, since only then is there one to answer."""
        requests: list[Request] = []
        for record in telemetry:
            if self._confirms_gps(record):
                if self._begun:
                    requests.append(StatusText(now_s, "The autopilot is back on GPS", Severity.NOTICE))
                self.on_vision = self._begun = False
            elif isinstance(record, Heartbeat | GpsStatus) and self._begun:
                self._decide_by_s = min(self._decide_by_s, now_s + GPS_NEWS_S)
                has_gps = isinstance(record, GpsStatus) and record.has_fix
                self.is_undecided &= now_s < self._decide_by_s and not has_gps
                if not self.is_undecided and now_s - self._asked_s >= RETRY_S:
                    requests += self.ask(now_s)
        return requests

    def ask(self, now_s: float) -> list[Request]:
        requests: list[Request] = [SelectPositionSource(now_s, PositionSource.GPS)] if self.on_vision else []
        self.watch(now_s, requests)
        return requests

    def _confirms_gps(self, record: Telemetry) -> bool:
        return (
            isinstance(record, RequestOutcome)
            and record.request == SelectPositionSource.__name__
            and record.accepted
            and self._last_asked is PositionSource.GPS
            and record.received_s >= self._asked_s
        )
