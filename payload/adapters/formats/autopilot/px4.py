"""Telemetry from the topics of a PX4 .ulg, from release 1.8's names to the current ones."""

import mmap
from collections.abc import Iterator
from itertools import chain

import numpy as np

from payload.adapters.formats.autopilot.log import AutopilotLog, assemble, has_sound_time
from payload.adapters.formats.autopilot.table import EMPTY, MessageTable, Tables
from payload.adapters.formats.autopilot.ulog import read_topics
from payload.adapters.mavlink.decoder import DOWNWARD, estimator_status, gimbal_yaw_is_from_north
from payload.adapters.mavlink.gps import stated_accuracy
from payload.adapters.mavlink.modes import PLANE_TYPES
from payload.adapters.mavlink.quaternions import euler_from_quaternion
from payload.records.telemetry import (
    GPS_3D_FIX,
    Airspeed,
    Attitude,
    Autopilot,
    GimbalAttitude,
    GpsStatus,
    Heartbeat,
    Home,
    LandedState,
    LocalPosition,
    Position,
    Range,
    Telemetry,
    Wind,
)

TOPICS = [
    *("vehicle_attitude", "vehicle_global_position", "vehicle_local_position", "vehicle_status"),
    *("vehicle_gps_position", "sensor_gps", "home_position", "vehicle_land_detected", "estimator_status"),
    *("distance_sensor", "gimbal_device_attitude_status", "wind", "wind_estimate", "airspeed_validated"),
]
STANDING_TOPICS = {"vehicle_status", "home_position", "vehicle_land_detected"}
QUATERNION = ("q[0]", "q[1]", "q[2]", "q[3]")
ARMED = 2
NAV_STATES = {
    0: "MANUAL",
    1: "ALTCTL",
    2: "POSCTL",
    3: "MISSION",
    4: "LOITER",
    5: "RTL",
    10: "ACRO",
    14: "OFFBOARD",
    15: "STABILIZED",
    17: "TAKEOFF",
    18: "LAND",
    19: "FOLLOW_TARGET",
    20: "PRECLAND",
}
MAX_SAMPLE_AGE_S = 1.0


def read(data: mmap.mmap) -> AutopilotLog:
    tables = _read_tables(data)
    gps = tables.get("vehicle_gps_position") or tables.get("sensor_gps", EMPTY)
    fixes = gps.where(gps.integers("fix_type") >= GPS_3D_FIX)
    with np.errstate(all="ignore"):  # damaged values are dropped when the log is assembled
        records = chain(
            _status(tables),
            _gps_statuses(gps),
            _attitudes(tables),
            _positions(tables),
            _sensors(tables),
        )
        return assemble(records, fixes.column("time_utc_usec") / 1e6, fixes.boot_s)


def _read_tables(data: mmap.mmap) -> Tables:
    tables: Tables = {}
    for name, columns in read_topics(data, TOPICS):
        if "timestamp" not in columns:
            continue
        table = _in_time_order(MessageTable(columns["timestamp"] / 1e6, columns))
        if name == "distance_sensor":
            table = table.where(table.integers("orientation") == DOWNWARD)
        if len(table):
            tables.setdefault(name, table)
    # A topic's first record is its last value before logging began, which may be hours old.
    start_s = attitudes.boot_s[0] if (attitudes := tables.get("vehicle_attitude")) else 0.0
    for name in STANDING_TOPICS & tables.keys():
        tables[name] = MessageTable(np.maximum(tables[name].boot_s, start_s), tables[name].columns)
    return tables


def _in_time_order(table: MessageTable) -> MessageTable:
    """By the time of the sample where that is logged, since publication comes later."""
    published_s, sampled_s = table.boot_s, table.column("timestamp_sample") / 1e6
    boot_s = np.where(abs(published_s - sampled_s) < MAX_SAMPLE_AGE_S, sampled_s, published_s)
    table = MessageTable(boot_s, table.columns).where(has_sound_time(boot_s))
    return table.where(np.argsort(table.boot_s, kind="stable"))


def _status(tables: Tables) -> Iterator[Telemetry]:
    status = tables.get("vehicle_status", EMPTY)
    fields = map(status.integers, ("nav_state", "arming_state", "system_type", "system_id"))
    for t, state, arming, kind, system_id in status.rows(*fields):
        mode = NAV_STATES.get(state, f"MODE_{state}")
        yield Heartbeat(t, Autopilot.PX4, kind in PLANE_TYPES, mode, arming == ARMED, system_id)
    homes = tables.get("home_position", EMPTY)
    yield from (Home(t, *position) for t, position in homes.rows(homes.vectors("lat", "lon", "alt")))
    landed = tables.get("vehicle_land_detected", EMPTY)
    yield from (LandedState(*row) for row in landed.rows(landed.integers("landed") != 0))
    health = tables.get("estimator_status", EMPTY)
    if health.has("solution_status_flags"):
        rows = health.rows(health.integers("solution_status_flags"), health.column("pos_test_ratio"))
        yield from (estimator_status(*row) for row in rows)


def _gps_statuses(gps: MessageTable) -> Iterator[Telemetry]:
    counts = gps.integers("fix_type"), gps.integers("satellites_used")
    for t, fix_type, satellites, (across_m, up_m) in gps.rows(*counts, gps.vectors("eph", "epv")):
        yield GpsStatus(t, fix_type, satellites, stated_accuracy(across_m), stated_accuracy(up_m))


def _attitudes(tables: Tables) -> Iterator[Telemetry]:
    body = tables.get("vehicle_attitude", EMPTY)
    for t, q, rates in body.rows(
        body.vectors(*QUATERNION), body.vectors("rollspeed", "pitchspeed", "yawspeed")
    ):
        yield Attitude(t, t, *euler_from_quaternion(q), rates if body.has("rollspeed") else None)
    gimbal = tables.get("gimbal_device_attitude_status", EMPTY)
    for t, q, flags in gimbal.rows(gimbal.vectors(*QUATERNION), gimbal.integers("device_flags")):
        yield GimbalAttitude(t, t, *euler_from_quaternion(q), gimbal_yaw_is_from_north(flags))


def _positions(tables: Tables) -> Iterator[Telemetry]:
    local = tables.get("vehicle_local_position", EMPTY)
    valid = local.where(local.integers("xy_valid", default=1) != 0)
    for t, *motion in valid.rows(valid.vectors("x", "y", "z"), valid.vectors("vx", "vy", "vz")):
        yield LocalPosition(t, t, *motion)
    table = tables.get("vehicle_global_position", EMPTY)
    table = table.where(table.integers("lat_lon_valid", default=1) != 0)
    if len(table) == 0:
        return
    if table.has("vel_n"):
        velocities = table.vectors("vel_n", "vel_e", "vel_d")
    elif len(local):
        axes = [np.interp(table.boot_s, local.boot_s, local.column(axis)) for axis in ("vx", "vy", "vz")]
        velocities = np.column_stack(axes)
    else:
        velocities = np.zeros((len(table), 3))
    amsl_m, homes = table.column("alt"), tables.get("home_position")
    home_amsl_m = homes.latest(homes.column("alt"), table.boot_s) if homes else amsl_m[0]
    for t, *values in table.rows(
        table.column("lat"), table.column("lon"), amsl_m, amsl_m - home_amsl_m, velocities
    ):
        yield Position(t, t, *values)


def _sensors(tables: Tables) -> Iterator[Telemetry]:
    ranges = tables.get("distance_sensor", EMPTY)
    limits = ranges.vectors("min_distance", "current_distance", "max_distance")
    for t, (least, range_m, most), quality in ranges.rows(
        limits, ranges.integers("signal_quality", default=-1)
    ):
        if least < range_m < most and quality != 0:
            yield Range(t, t, range_m)
    wind = tables.get("wind") or tables.get("wind_estimate", EMPTY)
    yield from (Wind(*row) for row in wind.rows(wind.vectors("windspeed_north", "windspeed_east")))
    air = tables.get("airspeed_validated", EMPTY)
    yield from (
        Airspeed(*row) for row in air.rows(air.column("calibrated_airspeed_m_s", "indicated_airspeed_m_s"))
    )
