"""Reads a flight log as a stream, whole or cut short."""

import json
import math
import re
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from payload.adapters.flight_log import layout, snapshot
from payload.adapters.flight_log.codec import MALFORMED, decode
from payload.adapters.flight_log.layout import ClockMark, LoggedPackets, LoggedStep
from payload.adapters.flight_log.mcap_scanner import McapScanner
from payload.errors import InputError
from payload.records.step import StepResult
from payload.settings import Settings

_DECODERS: dict[str, Callable[[Any], Any]] = {
    layout.STEP: partial(decode, LoggedStep),
    layout.MAVLINK: partial(decode, LoggedPackets),
    **{topic: partial(decode, kind) for kind, topic in layout.NOTE_TOPICS.items()},
    **{f"/{name}": partial(decode, StepResult) for name in layout.RESULT_HINTS},
    **dict.fromkeys((layout.FRAMES, layout.RIGHT_FRAMES, layout.THUMBNAILS), layout.picture_from),
}


class FlightLog:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.scanner = McapScanner(path)
        metadata = self.scanner.metadata("payload") or {}
        version = re.fullmatch(r"\d{1,6}", metadata.get("log_version", ""))
        size = re.fullmatch(r"([1-9]\d{0,4})x([1-9]\d{0,4})", metadata.get("frame_size", ""))
        if version and int(version[0]) > layout.LOG_VERSION:
            raise InputError(
                f"{path} is a version {version[0]} log; this release reads up to {layout.LOG_VERSION}"
            )
        if not version or not size:
            raise InputError(
                f"{path} holds no payload settings: it is cut at its start, or another program wrote it"
            )
        self._metadata = metadata
        self._unreadable = 0
        self.source = metadata.get("source", "")  # the command that wrote it
        self.payload_version = metadata.get("payload_version", "")
        self.frame_size = int(size[1]), int(size[2])

    def settings(self, folder: Path, changes: Settings | None = None) -> Settings:
        """The flight's settings under any `changes`. The files that they name are unpacked into `folder`."""
        try:
            return snapshot.restore(self._metadata, self.scanner.attachments(), folder, changes)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from error

    def changed_keys(self, changes: Settings, table: str) -> set[str]:
        return snapshot.changed_keys(self._metadata, self.scanner.attachments(), changes, table)

    def read(self, *topics: str) -> Iterator[tuple[str, Any]]:
        """Topics and records in the order written. A result's topic gives a StepResult with that field."""
        for topic, _, data in self.scanner.messages(topics):
            if (record := self.decode(topic, data)) is not None:
                yield topic, record

    def decode(self, topic: str, data: bytes) -> Any:
        """The record in one of the scanner's messages, or None if it is malformed."""
        try:
            return _DECODERS[topic](json.loads(data))
        except MALFORMED:
            self._unreadable += 1
            return None

    @cached_property
    def utc_offset_s(self) -> float | None:
        """UTC minus the log's clock. The last mark is used, since clock corrections improve it."""
        marks: list[ClockMark] = [mark for _, mark in self.read(layout.CLOCK)]
        return marks[-1].utc_offset_s if marks and math.isfinite(marks[-1].utc_offset_s) else None

    def damage(self) -> list[str]:
        """What was wrong with the file, once it has been read through."""
        notes = [
            (not self.scanner.complete, "the log was not closed, and is read up to its last whole chunk"),
            (
                self.scanner.damaged_chunks,
                f"{self.scanner.damaged_chunks} damaged chunks of the log are left out",
            ),
            (self._unreadable, f"{self._unreadable} messages in the log cannot be read"),
        ]
        return [text for wrong, text in notes if wrong]
