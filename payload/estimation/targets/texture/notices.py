"""Tells the operator when ground features stop helping, and when they help again."""

from collections.abc import Sequence

from payload.estimation.alerts import Alert, Alerts
from payload.records.features import FeatureFit, FeatureOutcome
from payload.records.requests import Severity, StatusText

LOST_AFTER_S, REPEAT_S = 2.0, 120.0
FIT_LIFE_S = 3.5  # longer than between any two frames that are compared


class FeatureNotices:
    """These are not warnings: flying over a lake is no fault, and the ellipses allow for it."""

    def __init__(self) -> None:
        self._alerts = Alerts(repeat_s=REPEAT_S)
        self._lost: tuple[float, FeatureOutcome] | None = None

    def update(self, now_s: float, fits: Sequence[FeatureFit]) -> list[StatusText]:
        for fit in fits:
            self._lost = None if fit.outcome is FeatureOutcome.USED else (now_s, fit.outcome)
        if self._lost and now_s - self._lost[0] > FIT_LIFE_S:
            # Tracking has stopped, as it does in a hover, so nothing has shown that the ground is usable.
            self._alerts, self._lost = Alerts(repeat_s=REPEAT_S), None
        if self._lost is None:
            return self._alerts.update(now_s, {})
        text, again = f"No ground features: {self._lost[1].value}", "Ground features are in use again"
        return self._alerts.update(
            now_s, {"lost": Alert(text, LOST_AFTER_S, again, severity=Severity.NOTICE)}
        )
