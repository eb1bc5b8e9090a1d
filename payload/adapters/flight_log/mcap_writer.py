"""Lays out an indexed MCAP file from the library's records.

The library's own writer keeps an index entry in memory for every chunk and cannot go on after a failed
write. A flight closes two chunks a second for hours, on a card that may fill.
"""

import contextlib
import os
import tempfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.writer import MCAP0_MAGIC

from payload.adapters.locks import lock

CHUNK_BYTES = 256 << 10
INDEX_BYTES_IN_MEMORY = 256 << 10


def packed(*items: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for item in items:
        item.write(builder)
    return builder.end()


class McapWriter:
    """After an OSError the file ends at its last whole record, and writing may be tried again."""

    def __init__(
        self, path: Path, library: str, metadata: Mapping[str, str], channels: Mapping[str, tuple[str, str]]
    ):
        """Start a new file. `channels` gives each topic's schema name and JSON schema."""
        self._size = 0
        self._index = tempfile.SpooledTemporaryFile(INDEX_BYTES_IN_MEMORY, dir=str(path.parent))  # noqa: SIM115
        self._compressor = zstandard.ZstdCompressor(level=1)
        self._ids = {topic: number for number, topic in enumerate(channels, 1)}
        self._definitions: list[records.McapRecord] = [
            records.Schema(id=self._ids[topic], name=name, encoding="jsonschema", data=schema.encode())
            for topic, (name, schema) in channels.items()
        ]
        self._definitions += [
            records.Channel(id=number, topic=topic, message_encoding="json", metadata={}, schema_id=number)
            for topic, number in self._ids.items()
        ]
        self._attachments: list[records.AttachmentIndex] = []
        self._counts: Counter[int] = Counter()
        self._chunks = 0
        self._span_ns: list[int] = []
        self._chunk = RecordBuilder()
        self._chunk_entries: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)

        start = MCAP0_MAGIC + packed(records.Header("", library))
        described = packed(records.Metadata("payload", dict(metadata)))
        self._metadata = records.MetadataIndex(len(start), len(described), "payload")
        head = start + described + packed(*self._definitions)  # made first, or a kill could leave it empty
        self._file = path.open("xb", buffering=0)
        with contextlib.suppress(OSError):  # tells the quota that it is being written
            lock(self._file)
        try:
            self._append(head)
        except OSError:
            self._file.close()
            path.unlink()
            raise

    def attach(self, name: str, data: bytes) -> None:
        offset, media_type = self._size, "application/octet-stream"
        self._append(packed(records.Attachment(0, 0, name, media_type, data)))
        length = self._size - offset
        self._attachments.append(records.AttachmentIndex(offset, length, 0, 0, len(data), name, media_type))

    def add_alone(self, topic: str, time_ns: int, data: bytes) -> None:
        """Write a large message as a chunk of its own, which readers of other topics can then jump over."""
        self.flush()
        self.add(topic, time_ns, data)
        self.flush()

    def add(self, topic: str, time_ns: int, data: bytes) -> None:
        """Hold a message until `flush`."""
        channel = self._ids[topic]
        self._chunk_entries[channel].append((time_ns, self._chunk.count))
        records.Message(channel, time_ns, data, time_ns, 0).write(self._chunk)

    @property
    def full(self) -> bool:
        return self._chunk.count >= CHUNK_BYTES

    def flush(self) -> bool:
        """Hand the held messages, if there are any, to the operating system. They are lost if that fails."""
        data, entries = self._chunk.end(), self._chunk_entries
        self._chunk_entries = defaultdict(list)
        if not data:
            return False
        times_ns = [time_ns for channel in entries.values() for time_ns, _ in channel]
        first_ns, last_ns = min(times_ns), max(times_ns)
        compressed = self._compressor.compress(data)
        block = packed(records.Chunk("zstd", compressed, last_ns, first_ns, zlib.crc32(data), len(data)))
        indexes, offsets = b"", {}
        for channel, channel_entries in entries.items():
            offsets[channel] = self._size + len(block) + len(indexes)
            indexes += packed(records.MessageIndex(channel, channel_entries))
        index = records.ChunkIndex(
            chunk_length=len(block),
            chunk_start_offset=self._size,
            compression="zstd",
            compressed_size=len(compressed),
            message_start_time=first_ns,
            message_end_time=last_ns,
            message_index_length=len(indexes),
            message_index_offsets=offsets,
            uncompressed_size=len(data),
        )
        self._append(block + indexes)
        self._chunks += 1
        self._counts.update({channel: len(channel_entries) for channel, channel_entries in entries.items()})
        self._span_ns = [min([first_ns, *self._span_ns]), max([last_ns, *self._span_ns])]
        self._index.write(packed(index))
        return True

    def sync(self) -> None:
        """Wait until the disk holds what was flushed. Another thread may call this."""
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._file, self._index:
            self.flush()
            self._index.seek(0)
            first_ns, last_ns = self._span_ns or (0, 0)
            statistics = records.Statistics(
                attachment_count=len(self._attachments),
                channel_count=len(self._ids),
                channel_message_counts=dict(self._counts),
                chunk_count=self._chunks,
                message_count=self._counts.total(),
                message_start_time=first_ns,
                message_end_time=last_ns,
                metadata_count=1,
                schema_count=len(self._ids),
            )
            data_end = packed(records.DataEnd(0))
            summary = packed(*self._definitions, statistics, *self._attachments, self._metadata)
            footer = packed(records.Footer(self._size + len(data_end), 0, 0))
            self._append(data_end + summary + self._index.read() + footer + MCAP0_MAGIC)
            self.sync()

    def _append(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            with contextlib.suppress(OSError):
                self._file.seek(self._size)
                self._file.truncate()
            raise
        self._size += len(data)
