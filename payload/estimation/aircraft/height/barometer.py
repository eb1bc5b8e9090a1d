"""Checks the autopilot's altitude, which is mostly its barometer's, against the GPS receiver's."""

import math

from payload.records.telemetry import GpsStatus

SMOOTHING_S = 4.0
LEAST_ALLOWANCE_M, ALLOWANCE_SIGMAS = 6.0, 2.5  # for the receiver's own wander


class AltitudeCheck:
    """The two may differ by a datum, so only a change of their difference since take-off counts."""

    def __init__(self) -> None:
        self._difference_m = self._at_take_off_m = 0.0
        self._first_s = self._last_s = math.inf
        self._allowance_m = LEAST_ALLOWANCE_M

    def hear(self, gps: GpsStatus, alt_amsl_m: float, is_flying: bool) -> None:
        if not gps.has_fix or gps.alt_amsl_m is None:
            return
        t_s, difference_m = gps.received_s, alt_amsl_m - gps.alt_amsl_m
        weight = min(abs(t_s - self._last_s) / SMOOTHING_S, 1.0) if is_flying else 1.0
        self._difference_m += weight * (difference_m - self._difference_m)
        self._first_s, self._last_s = min(self._first_s, t_s), t_s
        self._allowance_m = max(LEAST_ALLOWANCE_M, ALLOWANCE_SIGMAS * (gps.vertical_sigma_m or 0.0))
        if not is_flying or t_s - self._first_s < SMOOTHING_S:
            self._at_take_off_m = self._difference_m

    def shift_datum(self, rise_m: float) -> None:
        """The autopilot has corrected its sea level, which is no drift."""
        self._difference_m, self._at_take_off_m = self._difference_m + rise_m, self._at_take_off_m + rise_m

    @property
    def drift_m(self) -> float:
        """How much too high the altitude reads. 0 within the allowance, and whole from 1.5 times that."""
        drift_m = self._difference_m - self._at_take_off_m
        return drift_m * min(max(2 * (abs(drift_m) / self._allowance_m - 1), 0.0), 1.0)
