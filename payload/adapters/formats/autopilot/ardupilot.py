"""Telemetry from the records of an ArduPilot .bin, from Copter 3.2's names to the current ones."""

import mmap
from collections.abc import Iterator
from itertools import chain

import numpy as np

from payload.adapters.formats.autopilot.dataflash import NAME_FIELD, TEXT_FIELD, read_tables
from payload.adapters.formats.autopilot.log import AutopilotLog, assemble
from payload.adapters.formats.autopilot.table import EMPTY, MessageTable, Tables
from payload.adapters.mavlink.decoder import DOWNWARD, estimator_status
from payload.adapters.mavlink.gps import stated_accuracy
from payload.adapters.mavlink.modes import ardupilot_mode
from payload.adapters.mavlink.parameters import POSE_PARAMETERS
from payload.geometry.rotations import wrap_angle
from payload.records.arrays import Array
from payload.records.telemetry import (
    GPS_3D_FIX,
    Airspeed,
    Attitude,
    Autopilot,
    GimbalAttitude,
    GpsStatus,
    Heartbeat,
    Home,
    LocalPosition,
    Parameter,
    Position,
    Range,
    Telemetry,
    Wind,
)

ESTIMATORS = ("XKF", "NKF", "EKF")  # newest first
NAMES = {
    *("ATT", "POS", "GPS", "ORGN", "RFND", "MNT", "ARSP", "MODE", "EV", "ARM", "MSG", "GPA", "PARM"),
    *(f"{estimator}{part}" for estimator in ESTIMATORS for part in (1, 2, 4)),
}
HOME_ORIGIN = 1
RANGE_GOOD = 4
ARMED_EVENT, DISARMED_EVENT = 10, 11
GPS_EPOCH_UTC_S = 315_964_800
WEEK_S = 604_800
LEAP_SECONDS_IN_2009 = 15
LATER_LEAPS_UTC_S = (1_341_100_800, 1_435_708_800, 1_483_228_800)


def read(data: mmap.mmap) -> AutopilotLog:
    tables = read_tables(data, NAMES)
    gps = _first_instance(tables.get("GPS", EMPTY), "I")
    fixes = gps.where(gps.column("Status") >= GPS_3D_FIX)
    with np.errstate(all="ignore"):  # damaged values are dropped when the log is assembled
        records = chain(
            _heartbeats(tables),
            _homes(tables),
            _parameters(tables.get("PARM", EMPTY)),
            _gps_statuses(gps, tables.get("GPA", EMPTY)),
            _estimator(tables),
            _attitudes(tables.get("ATT", EMPTY)),
            _positions(tables, fixes),
            _sensors(tables),
        )
        return assemble(records, _utc_s(fixes), fixes.boot_s)


def _first_instance(table: MessageTable, field: str) -> MessageTable:
    """The sensor or estimator core that logs most; of equals, the lowest."""
    instances, counts = np.unique(table.integers(field), return_counts=True)
    if len(instances) == 0:
        return table
    return table.where(table.integers(field) == instances[np.argmax(counts >= counts.max() / 2)])


def _estimator_table(tables: Tables, part: int) -> MessageTable:
    """The rows of the newest estimator's core that was flying the aircraft at the time."""
    estimator = next((name for name in ESTIMATORS if f"{name}1" in tables), ESTIMATORS[0])
    table, status = tables.get(f"{estimator}{part}", EMPTY), tables.get(f"{estimator}4", EMPTY)
    if table.has("C") and status.has("PI") and len(status):
        return table.where(table.integers("C") == status.latest(status.integers("PI"), table.boot_s))
    return _first_instance(table, "C")


def _parameters(table: MessageTable) -> Iterator[Telemetry]:
    if table.has(NAME_FIELD):
        for t, text, value in table.rows(table.columns[NAME_FIELD], table.column("Value")):
            name = text.partition(b"\0")[0].decode(errors="replace")
            if name in POSE_PARAMETERS and np.isfinite(value):
                yield Parameter(t, name, value)


def _gps_statuses(gps: MessageTable, accuracies: MessageTable) -> Iterator[Telemetry]:
    if gps.has("I") and len(gps):
        accuracies = accuracies.where(accuracies.integers("I") == gps.integers("I")[0])
    sigmas_m = np.zeros((len(gps), 2))
    if len(accuracies):
        sigmas_m = accuracies.latest(accuracies.vectors("HAcc", "VAcc"), gps.boot_s)
    for t, status, satellites, (across_m, up_m) in gps.rows(
        gps.integers("Status"), gps.integers("NSats"), sigmas_m
    ):
        yield GpsStatus(t, status, satellites, stated_accuracy(across_m), stated_accuracy(up_m))


def _attitudes(table: MessageTable) -> Iterator[Telemetry]:
    for t, (roll, pitch, yaw) in table.rows(np.radians(table.vectors("Roll", "Pitch", "Yaw"))):
        yield Attitude(t, t, roll, pitch, wrap_angle(yaw) if abs(yaw) <= 2 * np.pi else np.nan)


def _estimator(tables: Tables) -> Iterator[Telemetry]:
    state, wind, status = (_estimator_table(tables, part) for part in (1, 2, 4))
    for t, *motion in state.rows(state.vectors("PN", "PE", "PD"), state.vectors("VN", "VE", "VD")):
        yield LocalPosition(t, t, *motion)
    yield from (Wind(*row) for row in wind.rows(wind.vectors("VWN", "VWE")))
    if status.integers("SS").any():  # old firmware logs an estimator that is switched off
        yield from (estimator_status(*row) for row in status.rows(status.integers("SS"), status.column("SP")))


def _gps_velocities(fixes: MessageTable) -> Array:
    course_rad, speed = np.radians(fixes.column("GCrs")), fixes.column("Spd")
    down = fixes.column("VZ", default=0)
    return np.column_stack([speed * np.cos(course_rad), speed * np.sin(course_rad), down])


def _velocities_at(boot_s: Array, tables: Tables, fixes: MessageTable) -> Array:
    state = _estimator_table(tables, 1)
    source, values = (
        (state, state.vectors("VN", "VE", "VD")) if len(state) else (fixes, _gps_velocities(fixes))
    )
    if len(source) == 0:
        return np.zeros((len(boot_s), 3))
    return np.column_stack([np.interp(boot_s, source.boot_s, axis) for axis in values.T])


def _positions(tables: Tables, fixes: MessageTable) -> Iterator[Telemetry]:
    """The estimator's position if it is logged, otherwise the receiver's."""
    table = tables.get("POS") or fixes
    if len(table) == 0:
        return
    amsl_m, above_home_m = table.column("Alt"), table.column("RelHomeAlt", "RelAlt", "RAlt")
    known = np.isfinite(amsl_m - above_home_m)
    if not known.any():
        homes = _home_table(tables)
        above_home_m = amsl_m - (homes.latest(homes.column("Alt"), table.boot_s) if homes else amsl_m[0])
    elif table is fixes:  # the height above home is the barometer's, and far steadier than the receiver's
        amsl_m = above_home_m + np.median((amsl_m - above_home_m)[known])
    velocities = _gps_velocities(fixes) if table is fixes else _velocities_at(table.boot_s, tables, fixes)
    for t, *values in table.rows(table.column("Lat"), table.column("Lng"), amsl_m, above_home_m, velocities):
        yield Position(t, t, *values)


def _home_table(tables: Tables) -> MessageTable:
    origins = tables.get("ORGN", EMPTY)
    return origins.where(origins.integers("Type") == HOME_ORIGIN)


def _homes(tables: Tables) -> Iterator[Telemetry]:
    homes = _home_table(tables)
    return (Home(t, *position) for t, position in homes.rows(homes.vectors("Lat", "Lng", "Alt")))


def _sensors(tables: Tables) -> Iterator[Telemetry]:
    ranges = tables.get("RFND", EMPTY)
    good = ranges.integers("Stat", "Stat1", default=RANGE_GOOD) == RANGE_GOOD
    ranges = ranges.where(good & (ranges.integers("Orient", "Orient1", default=DOWNWARD) == DOWNWARD))
    for t, range_m, sensor_id in ranges.rows(
        ranges.column("Dist", "Dist1"), ranges.integers("Instance", default=0)
    ):
        yield Range(t, t, range_m, sensor_id)
    air = _first_instance(tables.get("ARSP", EMPTY), "I")
    yield from (Airspeed(*row) for row in air.rows(air.column("Airspeed")))
    mount = _first_instance(tables.get("MNT", EMPTY), "I")
    for t, angles in mount.rows(np.radians(mount.vectors("Roll", "Pitch", "YawB", "YawE"))):
        roll, pitch, from_nose, from_north = angles
        has_nose = bool(np.isfinite(from_nose))
        yield GimbalAttitude(t, t, roll, pitch, from_nose if has_nose else from_north, not has_nose)


def _armed_at(boot_s: Array, tables: Tables) -> Array:
    events = tables.get("EV", EMPTY)
    events = events.where(np.isin(events.integers("Id"), (ARMED_EVENT, DISARMED_EVENT)))
    changes = tables.get("ARM") or events
    if len(changes) == 0:
        return np.ones(len(boot_s), bool)  # by default, logging starts on arming
    armed = (
        changes.integers("ArmState") == 1
        if changes.has("ArmState")
        else changes.integers("Id") == ARMED_EVENT
    )
    return np.where(boot_s < changes.boot_s[0], not armed[0], changes.latest(armed, boot_s))


def _heartbeats(tables: Tables) -> Iterator[Telemetry]:
    """One a second, as on a link, and one at each change of mode."""
    modes, attitudes = tables.get("MODE", EMPTY), tables.get("ATT", EMPTY)
    if len(modes) == 0 or len(attitudes) == 0:
        return
    texts = tables.get("MSG", EMPTY).columns.get(TEXT_FIELD, ())
    is_plane = any(text.startswith((b"ArduPlane", b"APM:Plane")) for text in texts)
    seconds = attitudes.boot_s[np.unique(np.floor(attitudes.boot_s), return_index=True)[1]]
    beats = MessageTable(np.union1d(seconds, modes.boot_s), {})
    numbers = modes.latest(modes.integers("Mode", "ModeNum"), beats.boot_s)
    for t, number, armed in beats.rows(numbers, _armed_at(beats.boot_s, tables)):
        yield Heartbeat(t, Autopilot.ARDUPILOT, is_plane, ardupilot_mode(number, is_plane), armed)


def _utc_s(fixes: MessageTable) -> Array:
    gps_s = GPS_EPOCH_UTC_S + fixes.column("GWk", "Week") * WEEK_S + fixes.column("GMS", "TimeMS") / 1e3
    leap_s = LEAP_SECONDS_IN_2009 + np.searchsorted(LATER_LEAPS_UTC_S, gps_s)
    return gps_s - leap_s
