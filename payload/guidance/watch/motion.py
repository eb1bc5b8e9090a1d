"""A plane in level flight. Places and velocities are north + i east.

d(place)/dt = airspeed exp(i heading) + wind
d(heading)/dt = turn_share g tan(bank) / airspeed, where the share is 1 in a coordinated turn
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from payload.geometry.gravity import GRAVITY_M_S2
from payload.records.arrays import Array
from payload.settings.vehicle import VehicleSettings

ROW_S = 0.1
SUBSTEPS = 4
LIMIT_SHARE = 0.998  # so that rounding never shows a limit as broken


@dataclass(frozen=True, slots=True)
class Limits:
    min_airspeed_m_s: float
    max_airspeed_m_s: float
    acceleration_m_s2: float
    bank_rad: float
    roll_rate_rad_s: float

    @classmethod
    def of(cls, vehicle: VehicleSettings) -> "Limits":
        return cls(
            vehicle.min_airspeed_m_s,
            vehicle.max_airspeed_m_s,
            LIMIT_SHARE * vehicle.max_acceleration_m_s2,
            LIMIT_SHARE * math.radians(vehicle.max_bank_deg),
            LIMIT_SHARE * math.radians(vehicle.max_roll_rate_deg_s),
        )

    @property
    def turn_radius_m(self) -> float:
        """The least, in still air."""
        return self.min_airspeed_m_s**2 / (GRAVITY_M_S2 * math.tan(self.bank_rad))

    def next_airspeed_m_s(self, now_m_s: Any, wanted_m_s: Any, step_s: float) -> Any:
        change_m_s = self.acceleration_m_s2 * step_s
        return _towards(now_m_s, wanted_m_s, self.min_airspeed_m_s, self.max_airspeed_m_s, change_m_s)

    def next_bank_rad(self, now_rad: Any, wanted_rad: Any, step_s: float) -> Any:
        return _towards(now_rad, wanted_rad, -self.bank_rad, self.bank_rad, self.roll_rate_rad_s * step_s)


def _towards(now: Any, wanted: Any, least: float, most: float, change: float) -> Any:
    return np.minimum(np.maximum(wanted, np.maximum(now - change, least)), np.minimum(now + change, most))


class PlaneState(NamedTuple):
    """Each part is one number, or an array for many states. The heading is not wrapped."""

    place_m: Any
    heading_rad: Any
    airspeed_m_s: Any
    bank_rad: Any


@dataclass(frozen=True, slots=True, eq=False)
class PlannedPath:
    """States ROW_S apart."""

    start_s: float
    rows: PlaneState

    @property
    def times_s(self) -> Array:
        return self.start_s + ROW_S * np.arange(len(self.rows.place_m))

    def at(self, t_s: Any) -> PlaneState:
        """The state at a time. Before the start and after the end, it is the nearest end's."""
        times_s = self.times_s
        return PlaneState(*(np.interp(t_s, times_s, column) for column in self.rows))

    def then(self, later: "PlannedPath") -> "PlannedPath":
        """This path until `later` starts, and then that."""
        kept = round((later.start_s - self.start_s) / ROW_S)
        columns = zip(self.rows, later.rows, strict=True)
        return replace(self, rows=PlaneState(*(np.concatenate([old[:kept], new]) for old, new in columns)))


def turn_rate_rad_s(airspeed_m_s: Any, bank_rad: Any, maths: Any = np) -> Any:
    return GRAVITY_M_S2 * maths.tan(bank_rad) / airspeed_m_s


def fly(
    start_s: float,
    start: PlaneState,
    airspeeds_m_s: Array,
    banks_rad: Array,
    step_s: float,
    wind_m_s: complex,
    turn_share: float = 1.0,
) -> PlannedPath:
    """Airspeed and bank run linearly from the start's through these, so limits at nodes hold between them."""
    steps = len(banks_rad)
    nodes = np.linspace(0, steps, round(steps * step_s / ROW_S) * SUBSTEPS + 1)
    airspeeds = np.interp(nodes, np.arange(steps + 1), np.append(start.airspeed_m_s, airspeeds_m_s))
    banks = np.interp(nodes, np.arange(steps + 1), np.append(start.bank_rad, banks_rad))
    headings = start.heading_rad + _integral(turn_share * turn_rate_rad_s(airspeeds, banks))
    positions = start.place_m + _integral(airspeeds * np.exp(1j * headings) + wind_m_s)
    return PlannedPath(
        start_s, PlaneState(*(column[::SUBSTEPS] for column in (positions, headings, airspeeds, banks)))
    )


def _integral(rates: Array) -> Array:
    return np.append(0.0, np.cumsum(rates[1:] + rates[:-1]) * (ROW_S / SUBSTEPS / 2))
