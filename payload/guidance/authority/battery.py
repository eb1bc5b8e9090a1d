"""Whether the battery still covers the way home and the reserve."""

import math
from collections import deque

from payload.guidance.task import Situation
from payload.records.step import VehicleState
from payload.records.telemetry import Battery, SystemStatus, Telemetry
from payload.settings import Settings

REPORT_LIFE_S = 10.0
WINDOW_S, LEAST_SPAN_S = 180.0, 10.0
ASSUMED_ENDURANCE_S = 900.0  # until the drain has been measured
STEP_PERCENT = 1.0  # the autopilot reports whole percents
RECHARGED_PERCENT = 5.0
LANDING_S = 30.0  # to react, turn round and touch down
MARGIN = 1.2
LEAST_SPEED_M_S = 1.0


class BatteryReserve:
    """need = MARGIN · drain · (distance / ground speed home + height / descent rate + LANDING_S)."""

    def __init__(self, settings: Settings) -> None:
        self._levels: deque[tuple[float, float]] = deque()  # time and percent
        self.retask(settings)

    def retask(self, settings: Settings) -> None:
        self._limits, self._reserve_percent = settings.vehicle, settings.guidance.battery_reserve_percent

    def hear(self, record: Telemetry, is_flying: bool) -> None:
        if not isinstance(record, SystemStatus | Battery) or record.battery_percent is None:
            return
        levels, now_s = self._levels, record.received_s
        # Time on the ground, or on another battery, would make the drain look slower than it is.
        if not is_flying or (levels and record.battery_percent > levels[-1][1] + RECHARGED_PERCENT):
            levels.clear()
        levels.append((now_s, record.battery_percent))
        while now_s - levels[0][0] > WINDOW_S:
            levels.popleft()

    def is_reported(self, now_s: float) -> bool:
        return bool(self._levels) and now_s - self._levels[-1][0] <= REPORT_LIFE_S

    def shortfall(self, situation: Situation) -> str | None:
        """When the reports cease, the battery is taken to drain on from the last one."""
        if not self._levels or situation.vehicle is None:
            return None
        (heard_s, percent), drain = self._levels[-1], self._drain_percent_s()
        left = percent - drain * (situation.now_s - heard_s)
        need = MARGIN * drain * self._home_s(situation, situation.vehicle)
        if left - STEP_PERCENT - need > self._reserve_percent:
            return None
        return (
            f"battery {max(left, 0):.0f}%, home needs {min(math.ceil(need), 100)}%"
            f" and the reserve is {self._reserve_percent:g}%: return now"
        )

    def _drain_percent_s(self) -> float:
        """Rounded up by one step of the gauge."""
        (first_s, first), (last_s, last) = self._levels[0], self._levels[-1]
        span_s, used = last_s - first_s, max(first - last, 0.0)
        if span_s < LEAST_SPAN_S:
            return 100 / ASSUMED_ENDURANCE_S
        most = (used + STEP_PERCENT) / span_s
        return most if used > STEP_PERCENT else min(most, 100 / ASSUMED_ENDURANCE_S)

    def _home_s(self, situation: Situation, vehicle: VehicleState) -> float:
        way_m = complex(*situation.home_ne_m) - complex(*vehicle.position_ned_m[:2])
        wind = complex(*vehicle.wind_ne_m_s or (0.0, 0.0)) * way_m.conjugate() / max(abs(way_m), 1.0)
        cruise_m_s = self._limits.cruise_m_s
        speed_m_s = math.sqrt(max(cruise_m_s**2 - wind.imag**2, 0.0)) + min(wind.real, 0.0)
        height_m = max(vehicle.alt_amsl_m - vehicle.home_alt_amsl_m, 0.0)
        descent_s = height_m / self._limits.max_descent_m_s
        return abs(way_m) / max(speed_m_s, LEAST_SPEED_M_S) + descent_s + LANDING_S
