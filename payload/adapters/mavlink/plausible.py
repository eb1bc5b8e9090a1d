"""Refuses telemetry that no aircraft could report. Every comparison is false for NaN."""

import math
from collections.abc import Callable
from typing import Any

from payload.records.telemetry import (
    Airspeed,
    Attitude,
    EstimatorStatus,
    GimbalAttitude,
    Home,
    LocalPosition,
    Position,
    Range,
    Telemetry,
    UtcTime,
    Wind,
)

MAX_ANGLE_RAD = math.tau + 0.01  # some autopilots count yaw from 0 to 360°
MAX_RATE_RAD_S = 70.0  # the range of the widest gyros, 4000°/s
MAX_SPEED_M_S = 300.0
MAX_WIND_M_S = 100.0
MIN_ALT_AMSL_M, MAX_ALT_M = -1000.0, 50_000.0
MAX_FROM_ORIGIN_M = 5e6
MAX_RANGE_M = 5000.0
EARLIEST_UTC_S = 1.1e9  # 2004: a clock before this was never set
LATEST_UTC_S = 4.1e9  # 2099


def _angles(record: Attitude | GimbalAttitude) -> bool:
    return (
        abs(record.roll_rad) <= MAX_ANGLE_RAD
        and abs(record.pitch_rad) <= MAX_ANGLE_RAD
        and abs(record.yaw_rad) <= MAX_ANGLE_RAD
    )


def _attitude(record: Attitude) -> bool:
    return _angles(record) and math.hypot(*record.rates_rad_s or ()) <= MAX_RATE_RAD_S


def _on_earth(record: Position | Home) -> bool:
    has_fix = record.lat_deg != 0 or record.lon_deg != 0
    on_earth = abs(record.lat_deg) <= 90 and abs(record.lon_deg) <= 180
    return has_fix and on_earth and MIN_ALT_AMSL_M <= record.alt_amsl_m <= MAX_ALT_M


def _position(record: Position) -> bool:
    return (
        _on_earth(record)
        and abs(record.alt_above_home_m) <= MAX_ALT_M
        and math.hypot(*record.velocity_ned_m_s) <= MAX_SPEED_M_S
    )


def _local_position(record: LocalPosition) -> bool:
    return (
        math.hypot(*record.position_ned_m) <= MAX_FROM_ORIGIN_M
        and math.hypot(*record.velocity_ned_m_s) <= MAX_SPEED_M_S
    )


_CHECKS: dict[type, Callable[[Any], bool]] = {
    Attitude: _attitude,
    GimbalAttitude: _angles,
    Position: _position,
    Home: _on_earth,
    LocalPosition: _local_position,
    Range: lambda record: 0 < record.range_m <= MAX_RANGE_M,
    Wind: lambda record: math.hypot(*record.velocity_ne_m_s) <= MAX_WIND_M_S,
    UtcTime: lambda record: EARLIEST_UTC_S < record.utc_s < LATEST_UTC_S,
    Airspeed: lambda record: 0 <= record.airspeed_m_s <= MAX_SPEED_M_S,
    EstimatorStatus: lambda record: 0 <= record.position_test_ratio < math.inf,
}


def is_plausible(record: Telemetry) -> bool:
    check = _CHECKS.get(type(record))
    return check is None or check(record)
