"""Reads a ground station's .tlog, an ArduPilot .bin or a PX4 .ulg as the telemetry a link would give."""

import mmap
from collections.abc import Callable
from pathlib import Path

from payload.adapters.formats.autopilot import ardupilot, dataflash, px4, tlog, ulog
from payload.adapters.formats.autopilot.log import AutopilotLog
from payload.errors import InputError

__all__ = ["AUTOPILOT_LOG_SUFFIXES", "AutopilotLog", "read_autopilot_log"]

AUTOPILOT_LOG_SUFFIXES = (".tlog", ".bin", ".ulg")
MAX_LOG_BYTES = 2 << 30


def read_autopilot_log(path: Path, system_id: int | None = None) -> AutopilotLog:
    """Everything readable, whether the log is whole, cut short or damaged.

    `system_id` chooses among the aircraft in a .tlog. Without it, the one that says most is taken.
    """
    try:
        size = path.stat().st_size
        if not 0 < size <= MAX_LOG_BYTES:
            raise InputError("it is empty" if size == 0 else f"the limit is {MAX_LOG_BYTES >> 30} GiB")
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            log = _reader(path, data, system_id)(data)
    except OSError as error:
        raise InputError(f"cannot read the autopilot log {path}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"cannot read the autopilot log {path}: {error}") from error
    if not log.telemetry:
        raise InputError(
            f"{path} holds no telemetry: it is not a .tlog, ArduPilot .bin or PX4 .ulg, "
            "or it ends before the first record"
        )
    return log


def _reader(path: Path, data: mmap.mmap, system_id: int | None) -> Callable[[mmap.mmap], AutopilotLog]:
    if data[: len(ulog.MAGIC)] == ulog.MAGIC or path.suffix.lower() == ".ulg":
        return px4.read
    if data[: len(dataflash.MARKER)] == dataflash.MARKER or path.suffix.lower() == ".bin":
        return ardupilot.read
    return lambda data: tlog.read(data, system_id)
