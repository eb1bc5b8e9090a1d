"""When frames were taken, from their names or from a CSV file."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from pathlib import Path

from payload.adapters.files import read_text
from payload.errors import InputError

IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".bmp", ".webp", ".ppm")
EARLIEST_UTC_S = 946_684_800  # the year 2000
LATEST_UTC_S = 4_102_444_800  # the year 2100

_DATE_AND_TIME = (
    r"(?<!\d)(?P<year>20\d\d)[-_:/.]?(?P<month>\d\d)[-_:/.]?(?P<day>\d\d)[-_ T]?"
    r"(?P<hour>\d\d)[-_:.]?(?P<minute>\d\d)[-_:.]?(?P<second>\d\d)"
)
# After a dash or underscore, only three or six digits are a fraction: cameras put counters there too.
_NAMED_TIME = re.compile(
    _DATE_AND_TIME + r"(?:(?:[.,]?|[-_](?=(?:\d{3}){1,2}(?!\d)))(?P<fraction>\d{1,9}))?(?!\d)"
    r"(?P<zone>Z|\+\d\d:?\d\d(?!\d))?",
    re.IGNORECASE,
)
_WRITTEN_TIME = re.compile(
    _DATE_AND_TIME + r"(?:[.,]?(?P<fraction>\d{1,9}))? ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?", re.IGNORECASE
)
_NAMED_UNIX_TIME = re.compile(r"(?<!\d)([12]\d{9})(?:\.(\d{1,9})|((?:\d{3}){1,3}))?(?!\d)")
_TIME_HEADING = re.compile(
    r"(?<![a-z])(t|(date|unix|gps|boot)?time(stamp)?|utc|unix|epoch|stamp|boot)(?![a-z])"
)
_TIME_OF_DAY = re.compile(r"\d\d:\d\d:\d\d")
_SECONDS_PER_UNIT = {"ms": 1e-3, "us": 1e-6, "usec": 1e-6, "ns": 1e-9}


@dataclass(frozen=True, slots=True)
class Stamp:
    seconds: float  # since 1970, or since the autopilot started
    since_boot: bool = False
    whole_second: bool = False  # its source has no fractions
    zone_known: bool = True  # otherwise it has been read as UTC


def stamp_in_name(stem: str) -> Stamp | None:
    if (match := _NAMED_TIME.search(stem)) and (stamp := _calendar_stamp(match)):
        return stamp
    if match := _NAMED_UNIX_TIME.search(stem):
        fraction = match[2] or match[3]
        return Stamp(float(f"{match[1]}.{fraction or 0}"), whole_second=not fraction)
    return None


def written_stamp(text: str) -> Stamp | None:
    """A date and time with the year first, as ISO 8601 and EXIF write them."""
    match = _WRITTEN_TIME.fullmatch(text.strip())
    return _calendar_stamp(match) if match else None


def _calendar_stamp(match: re.Match[str]) -> Stamp | None:
    digits = re.sub(r"\D", "", match["zone"] or "").ljust(4, "0")
    ahead = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    try:
        zone = timezone(-ahead if (match["zone"] or "").startswith("-") else ahead)
        moment = datetime(year, month, day, hour, minute, second, tzinfo=zone)
    except ValueError:
        return None
    return Stamp(
        moment.timestamp() + float(f"0.{match['fraction'] or 0}"),
        whole_second=not match["fraction"],
        zone_known=bool(match["zone"]),
    )


def read_time_table(path: Path) -> dict[str, Stamp] | None:
    """Stamps by lower-case file name, with any folders given. None if the file is some other table."""
    rows = _rows(read_text(path, "table"))
    first = next((index for index, row in enumerate(rows) if any(map(_is_image_name, row))), None)
    if first is None:
        return None
    name_column = next(index for index, cell in enumerate(rows[first]) if _is_image_name(cell))
    above = [row for row in rows[:first] if sum(map(bool, row)) > 1]
    headings = [cell.lower() for cell in above[-1]] if above else []
    rows = [_with_date_in_time(row, headings) for row in rows]
    time_column = _time_column(headings, rows[first], name_column)
    if time_column is None:
        return None
    heading = headings[time_column] if time_column < len(headings) else ""

    stamps: dict[str, Stamp] = {}
    for number, row in enumerate(rows[first:], first + 1):
        if len(row) <= max(name_column, time_column) or not _is_image_name(row[name_column]):
            continue
        stamp = _cell_stamp(row[time_column], heading)
        if stamp is None:
            raise InputError(
                f"{path}, line {number}: cannot read the time {row[time_column]!r}. Write it as "
                "2024-05-31T14:03:07.25Z or Unix seconds, or head the column boot_s for the autopilot's clock"
            )
        name = row[name_column].lower().replace("\\", "/").removeprefix("./")
        if stamps.setdefault(name, stamp) != stamp:
            raise InputError(f"{path}, line {number}: {row[name_column]} is given two different times")
    return stamps


def _rows(text: str) -> list[list[str]]:
    lines = text.replace("\0", "").split("\n")
    sample = next((line for line in lines if any(suffix in line.lower() for suffix in IMAGE_SUFFIXES)), "")
    delimiter = next((mark for mark in "\t;|," if mark in sample), " ")
    try:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error:
        return []


def _with_date_in_time(row: list[str], headings: Sequence[str]) -> list[str]:
    """Spreadsheets keep the date and the time of day in two columns."""
    dates = [cell for cell, heading in zip(row, headings, strict=False) if "date" in heading]
    return [f"{dates[0]} {cell}" if dates and _TIME_OF_DAY.match(cell) else cell for cell in row]


def _is_image_name(cell: str) -> bool:
    return cell.lower().endswith(IMAGE_SUFFIXES)


def _time_column(headings: Sequence[str], row: Sequence[str], name_column: int) -> int | None:
    """Of the columns headed as times, the first that holds one; without headings, the first that does."""
    others = [index for index in range(len(row)) if index != name_column]
    if not headings:
        return next((index for index in others if _cell_stamp(row[index], "")), None)
    headed = [
        index
        for index in others
        if index < len(headings)
        and _TIME_HEADING.search(headings[index])
        and "exposure" not in headings[index]
    ]
    readable = [index for index in headed if _cell_stamp(row[index], headings[index])]
    return next(iter(readable or headed), None)


def _cell_stamp(cell: str, heading: str) -> Stamp | None:
    if stamp := written_stamp(cell):
        return stamp
    if not re.fullmatch(r"\+?\d+([.,]\d*)?", cell):  # a spreadsheet's 1.53E+09 has lost its seconds
        return None
    number = float(cell.replace(",", "."))
    if "boot" in heading and math.isfinite(number):
        unit = re.findall("[a-z]+", heading)[-1]
        return Stamp(number * _SECONDS_PER_UNIT.get(unit, 1.0), since_boot=True)
    for per_second in (1, 1e3, 1e6, 1e9):
        if EARLIEST_UTC_S <= number / per_second < LATEST_UTC_S:
            return Stamp(number / per_second)
    return None
