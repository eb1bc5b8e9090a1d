"""Switches the autopilot's position source, and watches that it took."""

import math
from collections import deque

from payload.guidance.task import Situation
from payload.records.requests import PositionSource, Request, SelectPositionSource
from payload.records.telemetry import EstimatorStatus, RequestOutcome

LEAD_S = 0.5  # an estimator takes only a source that it is already hearing
ANSWER_S = 10.0  # longer than the link's own retries
RETRY_S = 2.0
SETTLE_S = 0.5
DEADLINE_S = 5.0  # ArduPilot coasts for seven seconds before it fails safe
MAX_DISAGREEMENT_M = 1.5
FROZEN_S = 2.5
UNHEALTHY_S = 3.0


class SourceSwitch:
    """An accepted command proves little, so the estimator must also be seen to fuse vision, and agree."""

    def __init__(self) -> None:
        self.wanted = PositionSource.GPS
        self.taken = True
        self.failure: str | None = None  # of vision; GPS is asked for until it is had
        self._accepted = True
        self._awaited = False
        self._crossed = False  # the next answer may be to the opposite request
        self._wanted_s = self._ask_s = self._healthy_s = self._unhealthy_s = -math.inf
        self._test_ratio = 0.0
        self._ratio_changes_s = deque([-math.inf] * 2, maxlen=2)
        self._accepted_s = -math.inf

    def holds(self, source: PositionSource) -> bool:
        return self.taken and self.wanted is source

    def want(self, source: PositionSource, now_s: float) -> None:
        if source is not self.wanted:
            self.wanted, self.taken, self.failure = source, False, None
            self._accepted, self._crossed = False, self._awaited
            self._wanted_s = self._unhealthy_s = self._healthy_s = now_s
            self._ask_s = now_s + (LEAD_S if source is PositionSource.VISION else 0.0)

    def inherit_vision(self, now_s: float) -> None:
        """An earlier run made the switch, so there is nothing to ask for."""
        self.wanted, self.taken = PositionSource.VISION, False
        self._wanted_s = self._unhealthy_s = now_s

    def step(self, situation: Situation, disagreement_m: float) -> list[Request]:
        """`disagreement_m` is between the autopilot's position and vision's."""
        for record in situation.telemetry:
            if isinstance(record, EstimatorStatus):
                self._hear_ratio(record.position_test_ratio, situation.now_s)
            elif isinstance(record, RequestOutcome) and record.request == SelectPositionSource.__name__:
                self._hear_answer(record, situation.now_s)
        self._watch(situation, disagreement_m)
        if self._accepted or self.failure or situation.now_s < self._ask_s or situation.vehicle is None:
            return []
        self._awaited, self._ask_s = True, situation.now_s + ANSWER_S
        return [SelectPositionSource(situation.now_s, self.wanted)]

    def _hear_ratio(self, ratio: float, now_s: float) -> None:
        if ratio != self._test_ratio:
            self._ratio_changes_s.append(now_s)
        self._test_ratio = ratio

    def _is_fusing(self, now_s: float) -> bool:
        """An estimator that coasts calls its position good for seconds, but its test ratio stands still."""
        first_s, last_s = self._ratio_changes_s
        return first_s > self._accepted_s and now_s - last_s < FROZEN_S

    def _hear_answer(self, answer: RequestOutcome, now_s: float) -> None:
        self._awaited = False
        if self._crossed:
            self._crossed, self._ask_s = False, now_s
        elif answer.accepted:
            self._accepted, self._accepted_s = True, now_s
        elif self.wanted is PositionSource.VISION:
            self.failure = f"the switch to vision failed: {answer.detail}"
        else:
            self._ask_s = now_s + RETRY_S

    def _watch(self, situation: Situation, disagreement_m: float) -> None:
        now_s, vehicle, on_vision = situation.now_s, situation.vehicle, self.wanted is PositionSource.VISION
        content = vehicle is not None and vehicle.position_ok and self._test_ratio < 1
        follows = disagreement_m < MAX_DISAGREEMENT_M and self._is_fusing(now_s)
        if self._accepted and content and (follows or not on_vision):
            self._healthy_s = now_s
            self.taken |= now_s - self._unhealthy_s >= SETTLE_S
        else:
            self._unhealthy_s = now_s
        if on_vision and not self.failure:
            if self.taken and now_s - self._healthy_s > UNHEALTHY_S:
                self.failure = "the estimator rejects vision"
            elif not self.taken and now_s - self._wanted_s > DEADLINE_S:
                self.failure = "the estimator did not take vision"
