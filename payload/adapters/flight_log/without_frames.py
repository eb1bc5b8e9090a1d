"""Copies a log without its frames. Each frame is a chunk of its own, so nothing is unpacked."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from mcap import records
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.mcap_scanner import (
    INDEX_HEAD,
    MAX_RECORD_BYTES,
    RECORD_HEAD,
    parsed,
    read_at,
)
from payload.adapters.flight_log.mcap_writer import packed

FRAME_TOPICS = (layout.FRAMES, layout.RIGHT_FRAMES)
COPY_BYTES = 1 << 20


@dataclass(frozen=True, slots=True)
class _Record:
    opcode: int
    start: int
    end: int
    indexes_frames: bool


def _walk(file: BinaryIO) -> Iterator[_Record]:
    """The whole records, up to the summary or the cut."""
    size, start, frame_channels = os.fstat(file.fileno()).st_size, len(MCAP0_MAGIC), set()
    while len(head := read_at(file, INDEX_HEAD.size, start)) == INDEX_HEAD.size:
        opcode, length, channel_id = INDEX_HEAD.unpack(head)
        end = start + RECORD_HEAD.size + length
        if opcode in (0, Opcode.DATA_END) or length > MAX_RECORD_BYTES or end > size:
            return
        if opcode == Opcode.CHANNEL:
            channel = parsed(records.Channel, read_at(file, length, start + RECORD_HEAD.size))
            if channel and channel.topic in FRAME_TOPICS:
                frame_channels.add(channel.id)
        yield _Record(opcode, start, end, opcode == Opcode.MESSAGE_INDEX and channel_id in frame_channels)
        start = end


def _kept_spans(file: BinaryIO) -> list[tuple[int, int]]:
    """What lies between the frames' chunks, each of which is followed by just one index."""
    spans, kept_from, end = [], 0, 0
    chunk: _Record | None = None
    for record in _walk(file):
        if record.indexes_frames and chunk is not None:
            spans.append((kept_from, chunk.start))
            kept_from = record.end
        chunk, end = record if record.opcode == Opcode.CHUNK else None, record.end
    return [*spans, (kept_from, end)]


def copy_without_frames(log_path: Path, copy_path: Path) -> bool:
    """False, with nothing written, if it has no frames. The copy has no summary, which MCAP allows."""
    with log_path.open("rb") as log:
        spans = _kept_spans(log)
        if len(spans) == 1:
            return False
        with copy_path.open("wb") as copy:
            for start, end in spans:
                for at in range(start, end, COPY_BYTES):
                    copy.write(read_at(log, min(COPY_BYTES, end - at), at))
            copy.write(packed(records.DataEnd(0), records.Footer(0, 0, 0)) + MCAP0_MAGIC)
            copy.flush()
            os.fsync(copy.fileno())
    return True
