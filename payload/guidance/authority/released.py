"""Two views of the source selector under released names."""

import math
from collections.abc import Iterable

from payload.guidance.authority.source import SourceSelector
from payload.guidance.authority.states import SourceState
from payload.guidance.task import Situation
from payload.records.requests import PositionSource, Request, SelectPositionSource, VisionPosition
from payload.records.telemetry import Telemetry


def _step(selector: SourceSelector, now_s: float, telemetry: Iterable[Telemetry]) -> list[Request]:
    texts = [text for record in telemetry for text in selector.hear(record, now_s)]
    return texts + selector.step(now_s)


class HandBack:
    def __init__(self, selector: SourceSelector | None = None) -> None:
        self._selector = selector or SourceSelector()
        self._now_s = -math.inf

    @property
    def on_vision(self) -> bool:
        return self._selector.may_be_on_vision

    @property
    def is_undecided(self) -> bool:
        return self._selector.status.state is SourceState.INHERITED

    def begin(self, left_on_vision: bool = False) -> None:
        if left_on_vision:
            self._selector.inherit_vision()
        elif self.on_vision:
            self._selector.feed_lost(self._now_s)

    def leave_to_task(self) -> None:
        self._selector.feed_resumed(self._now_s)

    def watch(self, now_s: float, requests: Iterable[Request]) -> None:
        """Follow requests that the caller sends by itself."""
        for request in requests:
            source = request.source if isinstance(request, SelectPositionSource) else None
            if source is PositionSource.GPS:
                self._selector.last_request(now_s)
            elif source or isinstance(request, VisionPosition):
                self._selector.inherit_vision()
                self._selector.feed_resumed(now_s)

    def step(self, now_s: float, telemetry: Iterable[Telemetry]) -> list[Request]:
        self._now_s = now_s
        requests = _step(self._selector, now_s, telemetry)
        self._selector.check_estimator(now_s, position_ok=True, disagreement_m=math.inf)
        return requests

    def ask(self, now_s: float) -> list[Request]:
        return self._selector.last_request(now_s)


class SourceSwitch:
    def __init__(self) -> None:
        self._selector = SourceSelector()

    @property
    def wanted(self) -> PositionSource:
        return PositionSource.VISION if self._selector.status.wants_vision else PositionSource.GPS

    @property
    def taken(self) -> bool:
        return self._selector.status.on_gps or self._selector.status.on_vision

    @property
    def failure(self) -> str | None:
        return self._selector.status.failure

    def holds(self, source: PositionSource) -> bool:
        return self.taken and self.wanted is source

    def want(self, source: PositionSource, now_s: float) -> None:
        if source is PositionSource.VISION:
            self._selector.want(source, now_s)
        elif self.wanted is not source:
            self._selector.feed_lost(now_s)

    def inherit_vision(self, now_s: float) -> None:
        self._selector.inherit_vision()
        self._selector.feed_resumed(now_s)

    def step(self, situation: Situation, disagreement_m: float) -> list[Request]:
        now_s, vehicle = situation.now_s, situation.vehicle
        requests = _step(self._selector, now_s, situation.telemetry)
        self._selector.check_estimator(now_s, vehicle is not None and vehicle.position_ok, disagreement_m)
        return [request for request in requests if isinstance(request, SelectPositionSource)]
