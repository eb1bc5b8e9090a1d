"""The confirmed targets, kept in a small file of their own so that a restart need not read a log."""

import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from payload.adapters.files import read_text, write_atomically
from payload.adapters.flight_log.codec import MALFORMED, decode, encode
from payload.errors import InputError
from payload.records.targets import Target

SAVED_NAME = "resume.json"
SAVED_VERSION = 1

Record = TypeVar("Record")


@dataclass(frozen=True, slots=True)
class Saved:
    boot_id: str  # of the computer, whose monotonic clock the times are on
    saved_s: float
    utc_offset_s: float | None
    colours: tuple[str, ...]  # that were being looked for
    targets: tuple[Target, ...]


def _checksum(state: Any) -> int:
    return zlib.crc32(json.dumps(state, sort_keys=True).encode())


def save_targets(path: Path, saved: Saved) -> None:
    save_checked(path, saved, SAVED_VERSION)


def load_targets(path: Path) -> Saved:
    return load_checked(path, "saved targets", Saved, SAVED_VERSION)


def save_checked(path: Path, record: Any, version: int) -> None:
    """A record as JSON, with a version and a checksum."""
    state = encode(record)
    write_atomically(path, json.dumps({"version": version, "crc32": _checksum(state), "state": state}))


def load_checked(path: Path, what: str, kind: type[Record], version: int) -> Record:
    text = read_text(path, what)
    try:
        content = json.loads(text)
        if content["version"] == version and content["crc32"] == _checksum(content["state"]):
            return decode(kind, content["state"])
    except MALFORMED:
        pass
    raise InputError(f"{path} is damaged, or from a later release")
