"""Switches the autopilot's position source between GPS and vision, and checks that the switch took."""

import math
from collections import deque
from dataclasses import dataclass

from payload.guidance.authority.states import SOURCE_TRANSITIONS, WANTS_VISION, SourceEvent, SourceState
from payload.records.requests import PositionSource, Request, SelectPositionSource, Severity, StatusText
from payload.records.telemetry import (
    EstimatorStatus,
    GpsStatus,
    Heartbeat,
    LandedState,
    RequestOutcome,
    Telemetry,
)

LEAD_S = 0.5  # an estimator takes only a source that it is already hearing
RETRY_S = 3.0  # longer than the link's own retries
GPS_NEWS_S = 2.0  # how long a new run waits to hear whether there is a GPS to return to
SETTLE_S = 0.5
DEADLINE_S = 5.0  # ArduPilot coasts for seven seconds before it fails safe
MAX_DISAGREEMENT_M = 1.5
FROZEN_S = 2.5
UNHEALTHY_S = 3.0


@dataclass(frozen=True, slots=True)
class SourceStatus:
    """What a task is told of the position source."""

    state: SourceState = SourceState.GPS
    failure: str | None = None  # why vision failed

    @property
    def on_gps(self) -> bool:
        return self.state is SourceState.GPS

    @property
    def on_vision(self) -> bool:
        return self.state is SourceState.VISION

    @property
    def wants_vision(self) -> bool:
        return self.state in WANTS_VISION


class SourceSelector:
    def __init__(self) -> None:
        self.status = SourceStatus()
        self._has_gps, self._on_ground = True, False
        self._entered_s = self._wanted_s = self._asked_s = self._healthy_s = self._unhealthy_s = -math.inf
        self._ask_s = self._decide_by_s = math.inf
        self._awaited: PositionSource | None = None  # the request that the next answer belongs to
        self._announces_gps = False
        self._test_ratio = 0.0
        self._ratio_changes_s = deque([-math.inf] * 2, maxlen=2)

    @property
    def may_be_on_vision(self) -> bool:
        """Or is about to be, so that the service can record it before the switch."""
        return self.status.state not in (SourceState.GPS, SourceState.SETTLING)

    def want(self, source: PositionSource, now_s: float) -> None:
        """Without a fix, vision is all that holds a flying aircraft in place, so it is not given up."""
        if source is PositionSource.VISION:
            self._fire(SourceEvent.WANT_VISION, now_s)
        elif self._has_gps or self._on_ground:
            self._fire(SourceEvent.WANT_GPS, now_s)

    def no_task(self, now_s: float) -> None:
        self._fire(SourceEvent.TASK_OVER, now_s)
        self.want(PositionSource.GPS, now_s)

    def inherit_vision(self) -> None:
        self._fire(SourceEvent.LEFT_ON_VISION, -math.inf)

    def feed_resumed(self, now_s: float) -> None:
        self._fire(SourceEvent.FEED_RESUMED, now_s)

    def feed_lost(self, now_s: float) -> None:
        """GPS is then the only source that can come back, so it is selected even without a fix."""
        self._fire(SourceEvent.FEED_LOST, now_s)
        self._announces_gps = True

    def last_request(self, now_s: float) -> list[Request]:
        """What a payload that is about to stop must still send."""
        if not self.may_be_on_vision:
            return []
        self.feed_lost(now_s)
        return self._ask(now_s)

    def step(self, now_s: float) -> list[Request]:
        state = self.status.state
        if state is SourceState.INHERITED and now_s >= self._decide_by_s:
            self.feed_lost(now_s)
        elif state is SourceState.LEADING and now_s - self._entered_s >= LEAD_S:
            self._fire(SourceEvent.DONE, now_s)
        return self._ask(now_s) if now_s >= self._ask_s else []

    def check_estimator(self, now_s: float, position_ok: bool, disagreement_m: float) -> None:
        """An accepted command proves little, so the estimator must be seen to fuse vision and to agree.

        `disagreement_m` is between the autopilot's position and vision's.
        """
        state = self.status.state
        follows = disagreement_m < MAX_DISAGREEMENT_M and self._is_fusing(now_s)
        if position_ok and self._test_ratio < 1 and (follows or state is SourceState.SETTLING):
            self._healthy_s = now_s
        else:
            self._unhealthy_s = now_s
        if state is SourceState.VISION:
            if now_s - self._healthy_s > UNHEALTHY_S:
                self._fire(SourceEvent.FAILED, now_s, "the estimator rejects vision")
        elif state in (SourceState.PROVING, SourceState.SETTLING) and now_s - self._unhealthy_s >= SETTLE_S:
            self._fire(SourceEvent.DONE, now_s)
        elif now_s - self._wanted_s > DEADLINE_S:
            self._fire(SourceEvent.FAILED, now_s, "the estimator did not take vision")

    def _is_fusing(self, now_s: float) -> bool:
        """An estimator that coasts calls its position good for seconds, but its test ratio stands still."""
        first_s, last_s = self._ratio_changes_s
        return first_s > -math.inf and now_s - last_s < FROZEN_S

    def hear(self, record: Telemetry, now_s: float) -> list[Request]:
        match record:
            case EstimatorStatus() if record.position_test_ratio != self._test_ratio:
                self._ratio_changes_s.append(now_s)
                self._test_ratio = record.position_test_ratio
            case LandedState():
                self._on_ground = record.on_ground
            case Heartbeat():
                self._decide_by_s = min(self._decide_by_s, now_s + GPS_NEWS_S)
            case GpsStatus():
                self._has_gps = record.has_fix
                if record.has_fix:
                    self._decide_by_s = now_s
            case RequestOutcome(request=SelectPositionSource.__name__):
                return self._hear_answer(record, now_s)
        return []

    def _hear_answer(self, answer: RequestOutcome, now_s: float) -> list[Request]:
        asked, self._awaited = self._awaited, None
        if asked is None:
            return []
        if asked is not self._wanted:
            # Answers do not name their source, so this one proves nothing about the newer request.
            self._plan_asking(now_s)
        elif not answer.accepted:
            self._fire(SourceEvent.FAILED, now_s, f"the switch to vision failed: {answer.detail}")
        else:
            self._fire(SourceEvent.ACCEPTED, now_s)
            return self._announce_gps(now_s)
        return []

    def _announce_gps(self, now_s: float) -> list[Request]:
        """After a landing, the return to GPS is the usual course and needs no word."""
        announces, self._announces_gps = self._announces_gps, False
        if not announces:
            return []
        if self._has_gps:
            return [StatusText(now_s, "The autopilot is back on GPS", Severity.NOTICE)]
        return [StatusText(now_s, "GPS is selected, but has no fix", Severity.WARNING)]

    @property
    def _wanted(self) -> PositionSource:
        return PositionSource.VISION if self.status.wants_vision else PositionSource.GPS

    def _plan_asking(self, now_s: float) -> None:
        self._ask_s = now_s if self.status.state in (SourceState.TO_VISION, SourceState.TO_GPS) else math.inf

    def _ask(self, now_s: float) -> list[Request]:
        if self._awaited is None or now_s - self._asked_s >= RETRY_S:  # else an earlier answer is still due
            self._awaited = self._wanted
        self._asked_s = now_s
        self._ask_s = now_s + RETRY_S if self._wanted is PositionSource.GPS else math.inf
        return [SelectPositionSource(now_s, self._wanted)]

    def _fire(self, event: SourceEvent, now_s: float, failure: str | None = None) -> None:
        before = self.status
        state = SOURCE_TRANSITIONS.get((before.state, event), before.state)
        if state is before.state:
            return
        self.status = SourceStatus(state, failure)
        self._entered_s = self._unhealthy_s = now_s
        self._plan_asking(now_s)
        if self.status.wants_vision and not before.wants_vision:
            self._wanted_s, self._announces_gps = now_s, False
        if state is SourceState.PROVING:
            self._ratio_changes_s.extend([-math.inf] * 2)
