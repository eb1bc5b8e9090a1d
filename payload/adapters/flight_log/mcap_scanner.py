"""Walks an MCAP file from its start, so that it needs no index, and stops quietly where it was cut."""

import io
import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

from payload.errors import InputError

MAX_RECORD_BYTES = 256 << 20
LARGE_CHUNK_BYTES = 32 << 10
INDEX_HEAD = struct.Struct("<BQH")  # opcode, length and channel
RECORD_HEAD = struct.Struct("<BQ")  # opcode and length
MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, log time and publish time
DAMAGE = (McapError, ValueError, OverflowError, MemoryError, struct.error, zstandard.ZstdError)


class McapScanner:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.complete = False  # whether a walk has reached the mark that closing the file leaves
        self.damaged_chunks = 0
        self.position = 0

    def metadata(self, name: str) -> dict[str, str] | None:
        found = (parsed(records.Metadata, body) for body in self._before_messages(Opcode.METADATA))
        return next((record.metadata for record in found if record and record.name == name), None)

    def attachments(self) -> Iterator[tuple[str, bytes]]:
        found = (parsed(records.Attachment, body) for body in self._before_messages(Opcode.ATTACHMENT))
        return ((record.name, record.data) for record in found if record)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, bytes]]:
        """Topic, time in seconds and data, in the order written."""
        wanted: dict[int, str] = {}
        self.damaged_chunks = 0
        for outer_opcode, outer in self._records({Opcode.CHANNEL, Opcode.MESSAGE, Opcode.CHUNK}, wanted):
            inside = (
                self._unpacked(outer) if outer_opcode == Opcode.CHUNK else [(outer_opcode, memoryview(outer))]
            )
            for opcode, body in inside:
                if opcode == Opcode.MESSAGE and len(body) >= MESSAGE_HEAD.size:
                    number, _, time_ns, _ = MESSAGE_HEAD.unpack_from(body)
                    if number in wanted:
                        yield wanted[number], time_ns / 1e9, bytes(body[MESSAGE_HEAD.size :])
                elif opcode == Opcode.CHANNEL:
                    channel = parsed(records.Channel, bytes(body))
                    if channel and channel.topic in topics:
                        wanted[channel.id] = channel.topic

    def _before_messages(self, wanted: int) -> Iterator[bytes]:
        for opcode, body in self._records({wanted, Opcode.CHUNK, Opcode.MESSAGE}):
            if opcode != wanted:
                return
            yield body

    def _records(
        self, wanted: Collection[int], channels: Collection[int] = ()
    ) -> Iterator[tuple[int, bytes]]:
        """If any `channels` are given, large chunks that are known to hold none of them are not read."""
        with self.path.open("rb") as file:
            if file.read(len(MCAP0_MAGIC)) != MCAP0_MAGIC:
                raise InputError(f"{self.path} is not a payload log (.mcap)")
            while len(head := file.read(RECORD_HEAD.size)) == RECORD_HEAD.size:
                opcode, length = RECORD_HEAD.unpack(head)
                self.complete |= opcode == Opcode.DATA_END
                if opcode in (0, Opcode.DATA_END) or length > MAX_RECORD_BYTES:  # a power cut leaves zeros
                    return
                self.position = file.tell() + length
                is_large_chunk = opcode == Opcode.CHUNK and length > LARGE_CHUNK_BYTES
                if opcode not in wanted or (channels and is_large_chunk and _lacks(file, length, channels)):
                    file.seek(self.position)
                elif len(body := file.read(length)) == length:
                    yield opcode, body

    def _unpacked(self, body: bytes) -> Iterator[tuple[int, memoryview]]:
        data = _chunk_data(body)
        if data is None:
            self.damaged_chunks += 1
            return
        view, start = memoryview(data), 0
        while start + RECORD_HEAD.size <= len(data):
            opcode, length = RECORD_HEAD.unpack_from(data, start)
            start += RECORD_HEAD.size + length
            yield opcode, view[start - length : start]


def _lacks(file: BinaryIO, chunk_length: int, channels: Collection[int]) -> bool:
    """Whether the indexes after the chunk that comes next are whole and name none of the channels."""
    offset = end = file.tell() + chunk_length
    while len(head := read_at(file, INDEX_HEAD.size, offset)) == INDEX_HEAD.size:
        opcode, length, channel = INDEX_HEAD.unpack(head)
        if opcode != Opcode.MESSAGE_INDEX:
            return offset > end and opcode in (Opcode.CHUNK, Opcode.DATA_END)
        if channel in channels or length > MAX_RECORD_BYTES:
            return False
        offset += RECORD_HEAD.size + length
    return False


def read_at(file: BinaryIO, count: int, offset: int) -> bytes:
    """Leaves the file's position as it was."""
    position = file.tell()
    file.seek(offset)
    data = file.read(count)
    file.seek(position)
    return data


def parsed(kind: Any, body: bytes) -> Any:
    try:
        return kind.read(ReadDataStream(io.BytesIO(body)))
    except DAMAGE:
        return None


def _chunk_data(body: bytes) -> bytes | None:
    chunk = parsed(records.Chunk, body)
    if chunk is None or chunk.uncompressed_size > MAX_RECORD_BYTES or chunk.compression not in ("", "zstd"):
        return None
    try:
        reader = zstandard.ZstdDecompressor().stream_reader(chunk.data)
        data = reader.read(chunk.uncompressed_size) if chunk.compression else chunk.data
    except DAMAGE:
        return None
    return data if chunk.uncompressed_crc in (0, zlib.crc32(data)) else None
