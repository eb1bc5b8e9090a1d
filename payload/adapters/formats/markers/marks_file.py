"""Two tables for calibration: where markers are in pictures, and where they are on the ground."""

import csv
import logging
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from payload.adapters.files import ERROR_CELL, read_text
from payload.coordinates import read_position
from payload.errors import InputError

MAX_ROWS = 100_000
MARKER_HEADINGS = ("marker", "name", "label", "id")
MARK_COLUMNS = {
    "image": ("image", "picture", "file", "filename", "frame"),
    "marker": (*MARKER_HEADINGS, "colour", "color"),
    "x_px": ("xpx", "x"),
    "y_px": ("ypx", "y"),
}
OPTIONAL_MARK_COLUMNS = {"colour": ("colour", "color"), "size_px": ("sizepx",), "cut_by_edge": ("cutbyedge",)}
POSITION_HEADINGS = ("position", "utm", "mgrs")  # one column in place of two
SURVEY_COLUMNS = {
    "marker": MARKER_HEADINGS,
    "lat_deg": ("latdeg", "lat", "latitude", *POSITION_HEADINGS),
    "lon_deg": ("londeg", "lon", "lng", "long", "longitude", *POSITION_HEADINGS),
}
YES, NO = ("1", "1.0", "true", "yes", "y"), ("", "0", "0.0", "false", "no", "n")

Columns = Mapping[str, Sequence[str]]  # the headings that each column may have

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Mark:
    """Names are in lower case."""

    image: str  # a file's name without its folder, or a frame's number in a payload log
    marker: str
    x: float
    y: float
    colour: str = ""
    size_px: float | None = None
    cut_by_edge: bool = False


@dataclass(frozen=True, slots=True)
class Surveyed:
    lat_deg: float
    lon_deg: float
    alt_amsl_m: float | None = None


@dataclass(frozen=True, slots=True)
class _Row:
    where: str
    cells: Mapping[str, str]
    is_cut: bool  # the last row, and shorter than the headings

    def text(self, column: str) -> str:
        if not self.cells[column]:
            advice = "is the file cut short?" if self.is_cut else "fill it in, or delete the row"
            raise InputError(f"{self.where}: {column} is empty; {advice}")
        if ERROR_CELL.fullmatch(self.cells[column]):
            raise InputError(f"{self.where}: {column} is the spreadsheet error {self.cells[column]}")
        return self.cells[column].lower()

    def name(self, column: str) -> str:
        """The same whether an accent was stored with its letter or after it."""
        return unicodedata.normalize("NFC", self.text(column))

    def number(self, column: str, least: float, most: float) -> float:
        text = self.text(column)
        try:
            value = float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise InputError(
                f"{self.where}: {column} must be a number from {least:g} to {most:g}, "
                f"not {self.cells[column]!r}"
            )
        return value

    def position_deg(self) -> tuple[float, float]:
        lat, lon = self.text("lat_deg"), self.text("lon_deg")
        if not re.search(r"[ °']|^[nsew]|[nsew]$|\d[a-z]{3}\d|,.*\.", lat):
            return self.number("lat_deg", -90, 90), self.number("lon_deg", -180, 360)
        try:
            return read_position(lat if lat == lon else f"{lat}; {lon}")
        except InputError as error:
            raise InputError(f"{self.where}: {error}") from error

    def optional_number(self, column: str, least: float, most: float) -> float | None:
        return self.number(column, least, most) if self.cells[column] else None

    def flag(self, column: str) -> bool:
        if self.cells[column].lower() not in YES + NO:
            raise InputError(f"{self.where}: {column} must be 0 or 1, not {self.cells[column]!r}")
        return self.cells[column].lower() in YES


def load_marks(path: Path) -> list[Mark]:
    marks = (
        Mark(
            image=re.split(r"[/\\]", row.text("image"))[-1],
            marker=row.name("marker"),
            x=row.number("x_px", -0.5, 1e5),
            y=row.number("y_px", -0.5, 1e5),
            colour=row.cells["colour"].lower(),
            size_px=row.optional_number("size_px", 0.5, 1e4),
            cut_by_edge=row.flag("cut_by_edge"),
        )
        for row in _rows(path, "table of marks", MARK_COLUMNS, OPTIONAL_MARK_COLUMNS)
    )
    return list(dict.fromkeys(marks))


def load_survey(path: Path) -> dict[str, Surveyed]:
    survey: dict[str, Surveyed] = {}
    for row in _rows(path, "table of markers", SURVEY_COLUMNS, {"alt_amsl_m": ("altamslm",)}):
        position = Surveyed(*row.position_deg(), row.optional_number("alt_amsl_m", -500, 9000))
        if survey.setdefault(row.name("marker"), position) != position:
            raise InputError(f"{row.where}: {row.name('marker')} is given two different places")
    return survey


def _rows(path: Path, what: str, needed: Columns, optional: Columns) -> Iterator[_Row]:
    lines = read_text(path, what).replace("\0", "").split("\n")
    if len(lines) > MAX_ROWS:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS} rows")
    try:
        first, delimiter, headings = _heading_row(lines, needed, f"the {what} {path}")
        rows = list(csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"the {what} {path} is not CSV: {error}") from error
    filled = [
        (number, [" ".join(cell.split()) for cell in row])
        for number, row in enumerate(rows, first + 1)
        if "".join(row).strip()
        and _plain(row) != headings
        and not _is_comment(row, headings[0] in needed["marker"], f"{path}, line {number}")
    ]
    if not filled:
        raise InputError(f"the {what} {path} has headings but no rows")
    for number, row in filled:
        where, cells = f"{path}, line {number}", dict(zip(headings, row, strict=False))
        if any(row[len(headings) :]):
            raise InputError(f"{where} has more cells than headings; write decimals with a point")
        columns = {**needed, **optional}.items()
        chosen = {key: next((cells[n] for n in names if n in cells), "") for key, names in columns}
        yield _Row(where, chosen, number == filled[-1][0] and len(row) < len(headings))


def _is_comment(row: Sequence[str], begins_with_marker: bool, where: str) -> bool:
    """People name markers "#1", and also put "#" before a row to leave it out. No row goes in silence."""
    if not row[0].startswith("#") or ERROR_CELL.fullmatch(row[0]):
        return False
    if not any(re.match(r"\s*[-−+NSEW]?\d", cell) for cell in row[1:]):
        return True
    if begins_with_marker and re.match(r"#\S", row[0]):
        if not row[0][1].isdigit():
            log.warning('%s: %r is read as a name; to leave the row out, begin it with "# "', where, row[0])
        return False
    log.warning("%s is left out, since it begins with #", where)
    return True


def _plain(cells: Sequence[str]) -> list[str]:
    return [re.sub("[^a-z0-9]", "", cell.lower()) for cell in cells]


def _heading_row(lines: Sequence[str], needed: Columns, what: str) -> tuple[int, str, list[str]]:
    """Its index, its delimiter and its headings. A title may stand above it."""
    for index, line in enumerate(lines[:20]):
        for delimiter in ",;\t|":
            headings = _plain(next(csv.reader([line], delimiter=delimiter), []))
            if all(set(names) & set(headings) for names in needed.values()):
                return index, delimiter, headings
    raise InputError(f"{what} needs a row of headings with {', '.join(needed)}")
