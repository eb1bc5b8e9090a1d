"""Writes the flight log beside the loop."""

import contextlib
import logging
import math
import queue
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import payload
from payload.adapters.flight_log import layout, snapshot
from payload.adapters.flight_log.layout import LoggedStep, Note, Picture, Timing
from payload.adapters.flight_log.mcap_writer import McapWriter
from payload.adapters.flight_log.step_writer import QueuedStep, StepWriter
from payload.adapters.mavlink.link import RawPacket
from payload.adapters.priority import SOON, yield_to_the_loop
from payload.records.frame import Frame
from payload.records.step import StepResult
from payload.records.telemetry import Telemetry
from payload.settings import Settings

FLUSH_INTERVAL_S = 0.4  # killing the process loses this much, plus any backlog
SYNC_INTERVAL_S = 1.0  # a power cut loses this much more
QUEUE_S = 20.0  # of steps, which are small
BACKLOG_THAT_SHEDS_FRAMES_S = 0.3
MAX_WAITING_FRAMES = 2
PACKETS_A_STEP_WHEN_PRESSED = 64
BEHIND_S = 2.0
STALLED_S = 60.0  # far longer than a memory card's worst pause
REOPEN_S = 2.0
CLOSE_TIMEOUT_S = 5.0  # with the other parts' own, within what systemd allows a stop
UNTIMED = Timing()

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class RecorderHealth:
    dropped: int = 0  # steps and notes for which there was no room in the queue, or no file
    frames_shed: int = 0
    packets_shed: int = 0
    fault: str | None = None  # why the last attempt to write failed
    behind: bool = False


class Recorder:
    """When `live`, recording never waits for the disk or raises because of it. Otherwise it drops nothing."""

    def __init__(
        self, path: Path, settings: Settings, source: str, frame_size: tuple[int, int], live: bool = False
    ) -> None:
        self.path = path
        self.sparing = False  # set it to leave out frames and floods of packets, as a slow disk does
        self._settings, self._live = settings, live
        self._metadata = _metadata(settings, source, frame_size)
        self._steps = self._dropped = self._frames_shed = self._packets_shed = 0
        self._frame_slot: int | None = None
        self._frame_room = threading.Semaphore(MAX_WAITING_FRAMES)
        self._shedding_backlog = max(BACKLOG_THAT_SHEDS_FRAMES_S * settings.loop.rate_hz, MAX_WAITING_FRAMES)
        self._queue: queue.Queue[QueuedStep | Note] = queue.Queue(round(QUEUE_S * settings.loop.rate_hz))
        self._closing = threading.Event()
        self._fault: str | None = None
        self._file: McapWriter | None = None
        self._turned_s = time.monotonic()
        self._open()
        self._raise_offline()
        jobs = (self._write_all, self._sync_often) if live else (self._write_all,)
        self._threads = [threading.Thread(target=job, name="recorder", daemon=True) for job in jobs]
        for thread in self._threads:
            thread.start()

    @property
    def health(self) -> RecorderHealth:
        behind = self._queue.qsize() > BEHIND_S * self._settings.loop.rate_hz
        return RecorderHealth(self._dropped, self._frames_shed, self._packets_shed, self._fault, behind)

    @property
    def alive(self) -> bool:
        """Whether its thread is still running, even if it cannot write. For the watchdog."""
        return self._threads[0].is_alive() and time.monotonic() - self._turned_s < STALLED_S

    def record(
        self,
        result: StepResult,
        frame: Frame | None = None,
        telemetry: Sequence[Telemetry] = (),
        packets: Sequence[RawPacket] = (),
        timing: Timing = UNTIMED,
        pictures: Sequence[tuple[str, Picture]] = (),
        final: bool = False,
    ) -> None:
        """Log one step: what the pipeline was given, and what it gave back."""
        self._raise_offline()
        bare = frame and replace(frame, image=None, right=None, blobs=None, quality=result.quality)
        step = LoggedStep(self._steps, result.now_s, timing, bare, result.blobs, tuple(telemetry), final)
        self._steps += 1
        kept = frame if frame and self._frame_is_due(frame) and self._has_room_for_frame() else None
        if not self._put(QueuedStep(step, result, self._kept_packets(packets), kept, pictures)) and kept:
            self._frame_room.release()

    def note(self, note: Note) -> None:
        """Any thread may call this."""
        self._put(note)

    def close(self) -> None:
        self._closing.set()
        deadline_s = time.monotonic() + CLOSE_TIMEOUT_S
        for thread in self._threads:
            thread.join(max(deadline_s - time.monotonic(), 0) if self._live else None)
        if any(thread.is_alive() for thread in self._threads):
            log.warning("the disk is too slow to close %s; it reads up to the last whole chunk", self.path)
        self._raise_offline()

    @property
    def _is_pressed(self) -> bool:
        return self._live and bool(
            self.sparing or self._fault or self._queue.qsize() > self._shedding_backlog
        )

    def _frame_is_due(self, frame: Frame) -> bool:
        rate_hz = self._settings.record.frame_rate_hz
        slot = math.floor(frame.exposed_s * rate_hz)
        if frame.image is None or not rate_hz or slot == self._frame_slot:
            return False
        self._frame_slot = slot
        return True

    def _has_room_for_frame(self) -> bool:
        if self._is_pressed or not self._frame_room.acquire(blocking=not self._live):
            self._frames_shed += 1
            return False
        return True

    def _kept_packets(self, packets: Sequence[RawPacket]) -> tuple[RawPacket, ...]:
        """What the payload sent is always kept, since an accident investigation would need it."""
        if len(packets) <= PACKETS_A_STEP_WHEN_PRESSED or not self._is_pressed:
            return tuple(packets)
        kept = tuple(
            each for at, each in enumerate(packets) if each.outgoing or at < PACKETS_A_STEP_WHEN_PRESSED
        )
        self._packets_shed += len(packets) - len(kept)
        return kept

    def _put(self, item: QueuedStep | Note) -> bool:
        with contextlib.suppress(queue.Full):
            if self._file:
                self._queue.put(item, block=not self._live)
                return True
        self._dropped += 1
        return False

    def _open(self) -> None:
        with self._surviving():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            library = f"payload {payload.__version__}"
            self._file = McapWriter(self.path, library, self._metadata, layout.channels())
            for name, data in snapshot.stored_files(self._settings):
                self._file.attach(name, data)

    def _write_all(self) -> None:
        if self._live:
            yield_to_the_loop(SOON)
        while self._file is None:  # the quota may yet make room, or a disk be mounted
            if self._closing.wait(REOPEN_S):
                return
            self._turned_s = time.monotonic()
            self._open()
        self._write_until_closed(self._file)
        with self._surviving():
            self._file.close()

    def _write_until_closed(self, file: McapWriter) -> None:
        writer = StepWriter(file, self._settings.record.jpeg_quality)
        flush_at_s = time.monotonic() + FLUSH_INTERVAL_S
        flushed_step_s = -math.inf
        while not (self._closing.is_set() and self._queue.empty()):
            stale, self._turned_s = False, time.monotonic()
            with contextlib.suppress(queue.Empty):
                item = self._queue.get(timeout=FLUSH_INTERVAL_S / 8)
                self._write(writer, item)
                # Offline, flight time runs faster than real time. Flushing by flight time keeps the chunks
                # short.
                if (
                    isinstance(item, QueuedStep)
                    and abs(item.step.now_s - flushed_step_s) >= 2 * FLUSH_INTERVAL_S
                ):
                    stale, flushed_step_s = not self._live, item.step.now_s
            if stale or file.full or time.monotonic() >= flush_at_s:
                flush_at_s = time.monotonic() + FLUSH_INTERVAL_S
                with self._surviving():
                    if file.flush() and self._live:
                        self._fault = None

    def _write(self, writer: StepWriter, item: QueuedStep | Note) -> None:
        with self._surviving():
            if isinstance(item, QueuedStep):
                writer.write_step(item)
            else:
                writer.write_note(item)
        if isinstance(item, QueuedStep) and item.frame:
            self._frame_room.release()

    def _sync_often(self) -> None:
        """Runs apart from the writing, since a memory card can take seconds over one fsync."""
        while not self._closing.wait(SYNC_INTERVAL_S):
            with contextlib.suppress(OSError, ValueError):  # the next write meets the fault and reports it
                if self._file:
                    self._file.sync()

    @contextlib.contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever goes wrong with the log, the flight goes on
            self._fault = getattr(error, "strerror", None) or repr(error)

    def _raise_offline(self) -> None:
        if self._fault and not self._live:
            raise OSError(0, self._fault, str(self.path))


def _metadata(settings: Settings, source: str, frame_size: tuple[int, int]) -> dict[str, str]:
    return {
        "log_version": str(layout.LOG_VERSION),
        "payload_version": payload.__version__,
        "source": source,
        "frame_size": "{}x{}".format(*frame_size),
    } | snapshot.describe(settings)
