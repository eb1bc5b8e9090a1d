"""Reads point clouds: PLY, PCD, NumPy's NPY and text. A file's content decides its format, not its name."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError
from typing import Literal

import numpy as np

from payload.adapters.files import ERROR_CELL, read_bytes, read_text
from payload.errors import InputError
from payload.records.arrays import Array

MAX_BYTES = 256 << 20
MAX_POINTS = 5_000_000
MAX_HEADER_BYTES = 1 << 16
MAX_TITLE_LINES = 20
AXIS_NAMES = (("x", "y", "z"), ("north", "east", "down"))
PLY_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}  # the rest, such as float32, are NumPy's own names


def read_point_cloud(path: Path) -> Array:
    """N x 3, in the file's own axes. Rows without a return (NaN, or all zero) are left out."""
    data = read_bytes(path, "point cloud", MAX_BYTES)
    try:
        points = _parse(data, path)
    except (ValueError, TypeError, EOFError, OverflowError, MemoryError, SyntaxError, TokenError) as error:
        raise InputError(f"the point cloud {path} cannot be read: {error}") from error
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    if not 0 < len(points) <= MAX_POINTS:
        raise InputError(f"the point cloud {path} has {len(points):,} points; it needs 1 to {MAX_POINTS:,}")
    return points


def _parse(data: bytes, path: Path) -> Array:
    head = data[:MAX_HEADER_BYTES]
    if head.startswith(b"\x93NUMPY"):
        return _npy(data)
    if head.startswith((b"LASF", b"\x89PNG", b"\xff\xd8", b"PK")):
        raise ValueError("it is not PLY, PCD, NPY or text")
    if re.search(rb"(?im)^(format|data) +binary", head):
        end = re.search(rb"(?im)^(end_header|data +\w+) *\r?\n", head)
        if end is None:
            raise ValueError("its header has no end")
        return _with_header(head[: end.end()].decode("latin-1"), data[end.end() :])
    text = read_text(path, "point cloud", MAX_BYTES)
    if last := re.search(r"(?im)^(end_header|data +ascii) *\n", text[:MAX_HEADER_BYTES]):
        return _with_header(text[: last.end()], text[last.end() :])
    return _table(text)


def _npy(data: bytes) -> Array:
    array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.dtype.names:
        return _from_records(array.ravel())
    if array.ndim < 2 or array.shape[-1] < 3 or array.dtype.kind not in "fiu":
        raise ValueError(f"it needs rows of x, y and z, not {array.dtype} of shape {array.shape}")
    return array[..., :3].reshape(-1, 3).astype(float)


def _with_header(header: str, body: str | bytes) -> Array:
    lines = [words for line in header.lower().splitlines() if (words := line.split())]
    record, count = _ply_layout(lines) if lines[-1] == ["end_header"] else _pcd_layout(lines)
    if not 0 <= count <= MAX_POINTS:
        raise ValueError(f"it declares {count:,} points, and the limit is {MAX_POINTS:,}")
    if isinstance(body, bytes):
        points = _from_records(np.frombuffer(body, record, min(count, len(body) // record.itemsize)))
    else:
        names = [name for name in record.names or () for _ in range(int(np.prod(record[name].shape)))]
        points = _rows(
            [line for line in body.split("\n") if line.strip()][:count], None, _axis_columns(names)
        )
    if len(points) < count:
        raise ValueError(f"it is cut short, after {len(points):,} of {count:,} points")
    return points


def _ply_layout(lines: list[list[str]]) -> tuple[np.dtype, int]:
    order: Literal["<", ">"] = (
        ">" if ["format", "binary_big_endian"] in [words[:2] for words in lines] else "<"
    )
    starts = [index for index, words in enumerate(lines) if words[0] == "element"] + [len(lines)]
    if len(starts) < 2 or lines[starts[0]][1:-1] != ["vertex"]:
        raise ValueError("its first element must be the vertices")
    properties = [words[1:] for words in lines[starts[0] : starts[1]] if words[0] == "property"]
    if any(len(words) != 2 for words in properties):
        raise ValueError("each property of a vertex must be one named number")
    fields = [(name, np.dtype(PLY_TYPES.get(kind, kind)).newbyteorder(order)) for kind, name in properties]
    _axis_columns([name for name, _ in fields])
    return np.dtype(fields), int(lines[starts[0]][2])


def _pcd_layout(lines: list[list[str]]) -> tuple[np.dtype, int]:
    entries = {words[0]: words[1:] for words in lines}
    if entries.get("data") == ["binary_compressed"]:
        raise ValueError("compressed PCD is not supported; save it as binary or ascii")
    if missing := [key.upper() for key in ("fields", "size", "type", "points") if not entries.get(key)]:
        raise ValueError(f"its header lacks {', '.join(missing)}")
    names = [name if name != "_" else f"_{index}" for index, name in enumerate(entries["fields"])]  # padding
    _axis_columns(names)
    described = zip(
        names, entries["type"], entries["size"], entries.get("count", ["1"] * len(names)), strict=True
    )
    fields = [
        (name, f"<{kind}{size}", () if count == "1" else (int(count),))
        for name, kind, size, count in described
    ]
    return np.dtype(fields), int(entries["points"][0])


def _from_records(records: Array) -> Array:
    names = records.dtype.names or ()
    with np.errstate(invalid="ignore"):  # signalling NaNs
        return np.column_stack([records[names[column]] for column in _axis_columns(names)]).astype(float)


def _named_columns(names: Sequence[str]) -> list[int] | None:
    """`X`, `//X` and `x (m)` all name x."""
    plain = [re.sub(r"^[^a-z]*|[ _]*[(\[]?m[)\]]?$", "", name.strip(" \"'").lower()) for name in names]
    return next(
        ([plain.index(axis) for axis in axes] for axes in AXIS_NAMES if set(axes) <= set(plain)), None
    )


def _axis_columns(names: Sequence[str]) -> list[int]:
    columns = _named_columns(names)
    if columns is None:
        raise ValueError(f"it needs x, y and z, or north, east and down, but has {', '.join(names)[:80]!r}")
    return columns


def _table(text: str) -> Array:
    """Rows of numbers, perhaps under a title and a line of column names."""
    if cell := ERROR_CELL.search(text):
        number = text.count("\n", 0, cell.start()) + 1
        raise ValueError(f"line {number} has the spreadsheet error {cell[0]} in place of a number")
    every_line = text.split("\n")
    numbers = [number for number, line in enumerate(every_line, 1) if line.strip(' \t,;"\x1a')]
    lines = [every_line[number - 1] for number in numbers]
    first = next((index for index, line in enumerate(lines[:MAX_TITLE_LINES]) if _is_row(line)), None)
    if first is None:
        raise ValueError("it has no rows of x, y and z")
    delimiter = next((mark for mark in ";\t" if mark in lines[first]), None)
    if delimiter:  # then a comma can only be a decimal point
        lines[first:] = [line.replace(",", ".") for line in lines[first:]]
    elif re.search(r",\s|,[^\s]*,", lines[first]):
        delimiter = ","
    columns = [0, 1, 2]
    for index, line in enumerate(lines[:first]):
        names = line.split(delimiter)
        if _named_columns(names) or (index == first - 1 and delimiter and len(names) >= 3 and all(names[:3])):
            # So that a bad first row is not mistaken for a title.
            columns, first = _axis_columns(names), index + 1
            break
    rows = [index for index in range(first, len(lines)) if not lines[index].lstrip().startswith("#")]
    try:
        return _rows([lines[index] for index in rows], delimiter, columns)
    except ValueError as error:
        bad = rows[_first_bad_row([lines[index] for index in rows], delimiter, columns)]
        raise ValueError(f"line {numbers[bad]} does not give x, y and z: {lines[bad][:60]!r}") from error


def _first_bad_row(lines: list[str], delimiter: str | None, columns: list[int]) -> int:
    """By bisection, since NumPy's messages count rows in more than one way."""
    good, bad = 0, len(lines)
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            _rows(lines[good:middle], delimiter, columns)
            good = middle
        except ValueError:
            bad = middle
    return good


def _is_row(line: str) -> bool:
    cells = [cell for cell in re.split(r"[\s,;\"]+", line) if cell]
    numbers = [bool(re.fullmatch(r"(?i)[-+]?([\d.]+(e[-+]?\d+)?|nan|inf)", cell)) for cell in cells]
    return sum(numbers) >= max(3, len(cells) / 2) and not line.startswith("#")


def _rows(lines: list[str], delimiter: str | None, columns: list[int]) -> Array:
    if not lines:
        return np.empty((0, 3))
    return np.loadtxt(lines, delimiter=delimiter, usecols=columns, quotechar='"', ndmin=2)
