"""Reads text as people save it, and writes files whole or not at all."""

import codecs
import itertools
import os
import re
import shutil
import time
from contextlib import suppress
from pathlib import Path

from payload.errors import InputError

MAX_TEXT_BYTES = 16 << 20
REPLACE_TRIES, REPLACE_WAIT_S = 10, 0.05
# What a spreadsheet writes in place of a result. It begins as a comment does.
ERROR_CELL = re.compile(r"#(?:N/A|NV|[A-Z/0]{3,10}[!?])(?=[\"']?[ \t]*(?:[,;\t\n]|$| [-\d]))")
# Three accented letters in a row, or a sign that Western text has no use for.
_NOT_WESTERN = re.compile("[À-ÿ]{3}|[^\0-\x7fÀ-ÿŒœŠšŽž\xa0°±²³µ·§©®«»ªº¡¿´–—‘’“”„…€™•]")
_COMMENT = re.compile(r"""^((?:[^"'#]|"[^"]*"|'[^']*')*)#(?!\d).*""")


class UnknownEncoding(InputError):
    """Text that is neither Unicode nor plainly in the Western code page."""


def read_bytes(path: Path, what: str, max_bytes: int) -> bytes:
    """A whole file, unless it is too large. `what` names it in errors."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from error
    if len(data) > max_bytes:
        raise InputError(f"the {what} {path} is larger than the limit of {max_bytes / 2**20:g} MiB")
    return data


def read_text(path: Path, what: str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text with plain line ends, whatever its byte-order mark."""
    try:
        return decode_text(read_bytes(path, what, max_bytes))
    except UnknownEncoding as error:
        raise InputError(f"cannot read the {what} {path}: {error}") from error


def decode_text(data: bytes) -> str:
    return _decode(data).replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", errors="replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    even, odd = data[0:8:2], data[1:8:2]
    if len(data) >= 8 and ((all(even) and not any(odd)) or (all(odd) and not any(even))):
        return data.decode("utf-16-le" if all(even) else "utf-16-be", errors="replace")  # with no mark
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        pass
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", data):
        with suppress(LookupError, UnicodeError):
            return data.decode(declared[1].decode())
    return _as_western(data)


def _as_western(data: bytes) -> str:
    """Older Windows editors write the local code page and do not say which.

    The Western one is assumed only where the result looks Western, since any other would be garbled.
    """
    text = data.decode("cp1252", errors="replace")
    for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1):
        if not line.isascii() and _NOT_WESTERN.search(_COMMENT.sub(r"\1", line)):
            raise UnknownEncoding(f"line {number} is in an unknown code page; save the file as UTF-8")
    return text


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace a file so that a power cut leaves either the old content or the new."""
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _replace(partial: Path, path: Path) -> None:
    """Windows refuses while another program, such as a virus scanner, has either file open."""
    for _ in range(REPLACE_TRIES - 1 if os.name == "nt" else 0):
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(REPLACE_WAIT_S)
    partial.replace(path)


def keep_backup(path: Path) -> None:
    """Copy a file that is about to be replaced to the first free NAME.N.bak."""
    if path.is_file():
        backups = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
        shutil.copy2(path, next(backup for backup in backups if not backup.exists()))


def replace_keeping_backup(path: Path, content: str) -> None:
    """For a user's own file: a link to it stays a link, and it keeps its permissions."""
    path = path.resolve()
    mode = path.stat().st_mode if path.is_file() else None
    keep_backup(path)
    write_atomically(path, content)
    if mode is not None:
        path.chmod(mode)
