"""How good the reported position is: the accuracy that is stated, and the jumps that no velocity explains.

An autopilot's velocity comes from its inertial sensors and the receiver's Doppler shift, so a GPS glitch
moves the position without it. Positions here are north + i east, in the local frame.
"""

import math
from dataclasses import dataclass

from payload.estimation.alerts import Alert
from payload.records.telemetry import EstimatorStatus, GpsStatus

RTK_FIXED = 6
LEAST_SIGMA_M, LEAST_RTK_SIGMA_M = 0.4, 0.03  # a receiver cannot see its own bias, and states too little
REJECTING_SIGMA_M = 3.0  # while the estimator rejects its position source and coasts
POOR_SIGMA_M = 5.0
STATUS_LIFE_S = 5.0

MAX_GAP_S, MAX_GAP_WITHOUT_VELOCITY_S = 2.1, 0.3
LEAST_JUMP_M, STAMP_ERROR_S, UNSEEN_ACCELERATION_M_S2 = 1.5, 0.05, 3.0
FIRST_JUMP_M, FIRST_SAMPLES = 15.0, 10  # until the usual mismatch of this autopilot is known
USUAL_SAMPLES, USUAL_MULTIPLE = 200, 5.0
MOST_SURPRISE, LEAST_USUAL_M = 9.0, 0.3
DRIFT_SPANS_S, LEAST_DRIFTS_M = (3.0, 20.0), (2.5, 5.0)
DRIFT_MULTIPLE, VELOCITY_LAG_S = 3.0, 0.2
LONGEST_GLITCH_S = 120.0  # an offset that lasts longer was a correction of the earlier positions


@dataclass(frozen=True, slots=True)
class PositionQuality:
    horizontal_sigma_m: float | None = None  # as stated, per axis
    vertical_sigma_m: float | None = None
    glitch_m: float = 0.0  # how far the position may be displaced now, beyond its stated accuracy
    jumped_m: complex = 0j  # the sum of every jump so far
    corrected_m: complex = 0j  # the sum of the offsets that never went away


@dataclass(frozen=True, slots=True)
class _Sample:
    boot_s: float
    position_m: complex
    velocity_m_s: complex


class PositionMonitor:
    def __init__(self) -> None:
        self.quality = PositionQuality()
        self._gps: GpsStatus | None = None
        self._estimator: EstimatorStatus | None = None
        self._last: _Sample | None = None
        self._usual_m2, self._samples = 0.0, 0  # mean square of the mismatch between two samples
        self._mismatch_m = self._offset_m = self._jumped_m = self._corrected_m = 0j
        self._drifts_m = [0j] * len(DRIFT_SPANS_S)  # the mismatches, summed over each span
        self._speed_changes_m_s = [0j] * len(DRIFT_SPANS_S)
        self._glitch_for_s: float | None = None  # since the last jump; None outside a glitch

    def hear(self, record: GpsStatus | EstimatorStatus) -> None:
        if isinstance(record, GpsStatus):
            self._gps = record
        else:
            self._estimator = record

    def interrupt(self) -> None:
        """The next position cannot be compared with the last."""
        self._last = None

    def follow(self, received_s: float, boot_s: float, position_m: complex, velocity_m_s: complex) -> None:
        """Take the next position, and bring `quality` up to it."""
        last, sample = self._last, _Sample(boot_s, position_m, velocity_m_s)
        if last is None or boot_s > last.boot_s:
            self._last = sample
            if last is not None:
                self._compare(last, sample)
        if self._gps and received_s - self._gps.received_s > STATUS_LIFE_S:
            self._gps = None
        if self._estimator and received_s - self._estimator.received_s > STATUS_LIFE_S:
            self._estimator = None
        self.quality = PositionQuality(
            self._stated_sigma_m(),
            self._gps.vertical_sigma_m if self._gps else None,
            max(abs(self._offset_m), REJECTING_SIGMA_M if self._is_rejecting else 0.0),
            self._jumped_m,
            self._corrected_m,
        )

    @property
    def alerts(self) -> dict[str, Alert]:
        alerts = {}
        if self._offset_m:
            alerts["jump"] = Alert(
                f"GPS position moved {abs(self._offset_m):.0f} m: ellipses widened", after_s=1.0
            )
        if self._is_rejecting:
            alerts["rejected"] = Alert("GPS or vision position rejected by the autopilot", after_s=1.0)
        if (sigma_m := self.quality.horizontal_sigma_m or 0.0) > POOR_SIGMA_M:
            alerts["poor"] = Alert(f"GPS accuracy is only {sigma_m:.0f} m: ellipses widened", after_s=3.0)
        return alerts

    @property
    def _is_rejecting(self) -> bool:
        status = self._estimator
        return status is not None and (status.gps_glitch or status.position_test_ratio > 1)

    def _stated_sigma_m(self) -> float | None:
        """The worse of the receiver's and the estimator's."""
        by_estimator_m = self._estimator.horizontal_sigma_m if self._estimator else None
        if self._gps is None or self._gps.horizontal_sigma_m is None:
            # An estimator takes the GPS error for white noise, so only a large figure of its own is news.
            return by_estimator_m if by_estimator_m and by_estimator_m > 2 * LEAST_SIGMA_M else None
        least_m = LEAST_RTK_SIGMA_M if self._gps.fix_type == RTK_FIXED else LEAST_SIGMA_M
        return max(self._gps.horizontal_sigma_m, by_estimator_m or 0.0, least_m)

    def _compare(self, last: _Sample, new: _Sample) -> None:
        gap_s, has_velocity = new.boot_s - last.boot_s, bool(last.velocity_m_s or new.velocity_m_s)
        if self._glitch_for_s is not None:
            self._glitch_for_s += gap_s
        # With no receiver either, a zero velocity is not a hover but a photo's pose, which has none.
        is_hover = self._gps is not None and gap_s <= MAX_GAP_WITHOUT_VELOCITY_S
        if gap_s > MAX_GAP_S or not (has_velocity or is_hover):
            self._end_glitch_if_over()
            return
        speed_m_s = max(abs(last.velocity_m_s), abs(new.velocity_m_s))
        mismatch_m = new.position_m - last.position_m - gap_s * (last.velocity_m_s + new.velocity_m_s) / 2
        most_m = self._largest_usual_m(gap_s, speed_m_s)
        if abs(mismatch_m) > most_m:
            self._jumped_m += mismatch_m
            self._offset_m += mismatch_m
            self._glitch_for_s = 0.0
        elif has_velocity:
            self._follow_drift(mismatch_m, gap_s, new.velocity_m_s - last.velocity_m_s)
        self._learn_usual(mismatch_m)
        self._end_glitch_if_over()

    def _learn_usual(self, mismatch_m: complex) -> None:
        """From the change of the mismatch, and slowly, so that a glitch cannot teach that it is usual."""
        square_m2, self._mismatch_m = abs(mismatch_m - self._mismatch_m) ** 2 / 2, mismatch_m
        square_m2 = min(square_m2, MOST_SURPRISE * self._usual_m2 + LEAST_USUAL_M**2)
        self._samples = min(self._samples + 1, USUAL_SAMPLES)
        self._usual_m2 += (square_m2 - self._usual_m2) / self._samples

    def _largest_usual_m(self, gap_s: float, speed_m_s: float) -> float:
        is_known = self._samples >= FIRST_SAMPLES
        usual_m = LEAST_JUMP_M + USUAL_MULTIPLE * math.sqrt(self._usual_m2) if is_known else FIRST_JUMP_M
        return usual_m + STAMP_ERROR_S * speed_m_s + UNSEEN_ACCELERATION_M_S2 * gap_s**2 / 2

    def _follow_drift(self, mismatch_m: complex, gap_s: float, change_m_s: complex) -> None:
        """A glitch may also build up, or fade, in steps that are each too small to notice."""
        if self._glitch_for_s is not None:
            self._offset_m += mismatch_m
            return
        for index, (span_s, least_m) in enumerate(zip(DRIFT_SPANS_S, LEAST_DRIFTS_M, strict=True)):
            kept = math.exp(-gap_s / span_s)
            drift_m = self._drifts_m[index] = kept * self._drifts_m[index] + mismatch_m
            self._speed_changes_m_s[index] = kept * self._speed_changes_m_s[index] + change_m_s
            by_chance_m = DRIFT_MULTIPLE * math.sqrt(self._usual_m2 * span_s / (2 * gap_s))
            by_lag_m = VELOCITY_LAG_S * abs(self._speed_changes_m_s[index])
            if self._samples >= FIRST_SAMPLES and abs(drift_m) > least_m + by_chance_m + by_lag_m:
                self._offset_m, self._glitch_for_s = max(self._drifts_m, key=abs), 0.0
                self._drifts_m = [0j] * len(DRIFT_SPANS_S)
                return

    def _end_glitch_if_over(self) -> None:
        if self._glitch_for_s is None:
            return
        if abs(self._offset_m) > LEAST_JUMP_M:
            if self._glitch_for_s < LONGEST_GLITCH_S:
                return
            self._corrected_m += self._offset_m
        self._offset_m, self._glitch_for_s = 0j, None
