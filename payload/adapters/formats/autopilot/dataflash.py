"""ArduPilot's .bin container: records of fixed length, each kind described by an earlier FMT record.

pymavlink's DFReader makes an object for every record, prints to the terminal and stops at some damage.
"""

import mmap
import struct
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from payload.adapters.formats.autopilot.log import has_sound_time
from payload.adapters.formats.autopilot.table import MessageTable
from payload.records.arrays import Array

MARKER = b"\xa3\x95"
HEADER_BYTES = 3
FMT_TYPE = 0x80
FMT = struct.Struct("<BB4s16s64s")
FIELD_TYPES = {
    "b": "i1",
    "B": "u1",
    "M": "u1",
    "h": "<i2",
    "H": "<u2",
    "i": "<i4",
    "I": "<u4",
    "q": "<i8",
    "Q": "<u8",
    "g": "<f2",
    "f": "<f4",
    "d": "<f8",
    "n": "S4",
    "N": "S16",
    "Z": "S64",
    "a": "S64",
    "c": "<i2",
    "C": "<u2",
    "e": "<i4",
    "E": "<u4",
    "L": "<i4",
}
DIVISORS = {"c": 100, "C": 100, "e": 100, "E": 100, "L": 1e7}
TEXT_FIELD, NAME_FIELD = "Message", "Name"
# Old GPS records have the boot time in T, and the time of the GPS week in TimeMS.
TIME_FIELDS = (("TimeUS", 1e6), ("T", 1e3), ("TimeMS", 1e3))


@dataclass(frozen=True, slots=True)
class _Format:
    name: str
    codes: str
    dtype: np.dtype


def read_tables(data: mmap.mmap, names: Collection[str]) -> dict[str, MessageTable]:
    """The records with these names. Those logged without a time take it from their place in the file."""
    formats, offsets = _index(data)
    wanted = {kind: form for kind, form in formats.items() if form.name in names and offsets[kind]}
    columns = {kind: _columns(data, form, offsets[kind]) for kind, form in wanted.items()}
    times_s = {kind: _boot_s(table) for kind, table in columns.items()}
    timed = {kind: boot_s for kind, boot_s in times_s.items() if boot_s is not None}
    if not timed:
        return {}
    positions = np.concatenate([offsets[kind] for kind in timed])
    order = np.argsort(positions)
    positions, clock_s = positions[order], np.concatenate(list(timed.values()))[order]
    sound = has_sound_time(clock_s)
    positions, clock_s = positions[sound], clock_s[sound]
    tables = {}
    for kind, form in wanted.items():
        if kind in timed:
            table = MessageTable(timed[kind], columns[kind]).where(np.isin(offsets[kind], positions))
        else:
            table = MessageTable(np.interp(offsets[kind], positions, clock_s), columns[kind])
        tables[form.name] = table.where(np.argsort(table.boot_s, kind="stable"))
    return tables


def _index(data: mmap.mmap) -> tuple[dict[int, _Format], dict[int, list[int]]]:
    """With no checksum, a record counts only if another, or the end of the file, follows it."""
    formats: dict[int, _Format] = {}
    offsets: dict[int, list[int]] = defaultdict(list)
    lengths = {FMT_TYPE: HEADER_BYTES + FMT.size}
    size, at = len(data), data.find(MARKER, 0)
    while 0 <= at <= size - HEADER_BYTES:
        kind = data[at + 2]
        end = at + lengths.get(kind, size + 1)
        if end > size or not MARKER.startswith(data[end : end + 2]):
            at = data.find(MARKER, at + 1)
            continue
        if kind == FMT_TYPE:
            described, length, *texts = FMT.unpack_from(data, at + HEADER_BYTES)
            if described not in lengths and (form := _parse_format(length, texts)):
                formats[described], lengths[described] = form, length
        else:
            offsets[kind].append(at + HEADER_BYTES)
        at = end
    return formats, offsets


def _parse_format(length: int, texts: list[bytes]) -> _Format | None:
    name, codes, labels = (text.partition(b"\0")[0].decode("ascii", "replace") for text in texts)
    try:
        dtype = np.dtype([(label, FIELD_TYPES[c]) for label, c in zip(labels.split(","), codes, strict=True)])
    except (KeyError, ValueError):
        return None
    return _Format(name, codes, dtype) if dtype.itemsize + HEADER_BYTES == length else None


def _columns(data: mmap.mmap, form: _Format, offsets: list[int]) -> dict[str, Array]:
    size = form.dtype.itemsize
    rows = np.frombuffer(b"".join(data[at : at + size] for at in offsets), form.dtype)
    return {
        label: rows[label] / DIVISORS[code] if code in DIVISORS else rows[label]
        for label, code in zip(form.dtype.names or (), form.codes, strict=True)
        if (rows[label].dtype.kind == "S") == (label in (TEXT_FIELD, NAME_FIELD))
    }


def _boot_s(columns: dict[str, Array]) -> Array | None:
    for name, per_second in TIME_FIELDS:
        if name in columns and columns[name].dtype.kind == "u":
            return columns[name] / per_second
    return None
