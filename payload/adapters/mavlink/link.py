"""Runs the session against a real connection, on a thread of its own.

The loop never waits for the link, and packets are stamped when they arrive, not when the loop looks.
"""

import contextlib
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, TypeVar

from payload.adapters.formats.plans.mission_file import save_replaced_mission
from payload.adapters.mavlink.dialect import mav
from payload.adapters.mavlink.mission import Mission
from payload.adapters.mavlink.session import LinkHealth, Session
from payload.adapters.mavlink.signing import signer_for
from payload.adapters.mavlink.transport import CONNECT_TIMEOUT_S, Transport, open_transport
from payload.records.requests import Request
from payload.records.telemetry import Telemetry
from payload.settings import Settings

WAIT_S = 0.01  # the longest that a request waits for this thread
REOPEN_S = 0.5
SILENCE_S = 6.0  # before a connection that reports no error is opened afresh
HEALTH_S = 0.1
STALLED_S = 30.0  # a name lookup can take most of this
LINGER_S = 3.0
MAX_RECORDS, MAX_PACKETS, MAX_REQUESTS = 4096, 8192, 1024
# A ground station sends the signing key, or a password, in these messages, so they are never logged.
SECRET_MESSAGES = (mav.MAVLINK_MSG_ID_SETUP_SIGNING, mav.MAVLINK_MSG_ID_CHANGE_OPERATOR_CONTROL)

Item = TypeVar("Item")


@dataclass(frozen=True, slots=True)
class RawPacket:
    time_s: float
    outgoing: bool
    data: bytes


@dataclass(frozen=True, slots=True)
class Traffic:
    telemetry: list[Telemetry]
    packets: list[RawPacket]


class _Mailbox(Generic[Item]):
    """From one thread to another. When it is full, the oldest goes."""

    def __init__(self, size: int) -> None:
        self.dropped = 0
        self._size = size
        self._items: deque[Item] = deque(maxlen=size)
        self._lock = threading.Lock()

    def put(self, items: list[Item]) -> None:
        with self._lock:
            self.dropped += max(len(self._items) + len(items) - self._size, 0)
            self._items.extend(items)

    def take(self) -> list[Item]:
        with self._lock:
            items = list(self._items)
            self._items.clear()
        return items


class Link:
    """A connection that cannot be opened is a problem in `health`, and is tried again until it can."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings.link
        key_file = settings.link.signing_key_file
        self._signer = signer_for(key_file)
        self._disk = ThreadPoolExecutor(1, "mission-save")
        self._session = Session(settings, self._signer, self._save)
        self._telemetry: _Mailbox[Telemetry] = _Mailbox(MAX_RECORDS)
        self._packets: _Mailbox[RawPacket] = _Mailbox(MAX_PACKETS)
        self._requests: _Mailbox[Request] = _Mailbox(MAX_REQUESTS)
        self._transport: Transport | None = None
        self._failure: str | None = None
        self._opened_s = self._heard_s = -math.inf
        self._stop_by_s = math.inf
        self._health, self._health_s = self._session.health, time.monotonic()
        self._thread = threading.Thread(target=self._run, name="mavlink", daemon=True)
        self._thread.start()

    def drain(self) -> Traffic:
        """Everything since the last call. Times are `time.monotonic`'s."""
        return Traffic(self._telemetry.take(), self._packets.take())

    def send(self, requests: Iterable[Request]) -> None:
        self._requests.put(list(requests))

    @property
    def health(self) -> LinkHealth:
        return self._health

    @property
    def alive(self) -> bool:
        """Whether the thread is still running, connected or not. For the watchdog."""
        return self._thread.is_alive() and time.monotonic() - self._health_s < STALLED_S

    def close(self) -> None:
        """Last requests, such as a return to GPS, first get a little time to be acknowledged."""
        self._stop_by_s = min(self._stop_by_s, time.monotonic() + LINGER_S)
        self._thread.join(LINGER_S + CONNECT_TIMEOUT_S)
        self._disk.shutdown(wait=False)

    def _save(self, mission: Mission) -> Future[Path]:
        return self._disk.submit(save_replaced_mission, mission, self._settings.mission_folder)

    def _run(self) -> None:
        try:
            while time.monotonic() < self._stop_by_s:
                is_closing = self._stop_by_s < math.inf
                self._turn()
                if is_closing and not (self._session.busy and self._transport):
                    break
        finally:
            self._disconnect()

    def _turn(self) -> None:
        """Reads before it sends, so that nothing is sent after a change of mode that has already arrived."""
        data = b"".join(self._read())
        now_s = time.monotonic()
        if self._signer:
            self._signer.set_utc(time.time(), now_s)
        packets = self._session.split(data)
        if packets:
            self._heard_s = now_s
            public = (packet for packet in packets if packet.message_id not in SECRET_MESSAGES)
            self._packets.put([RawPacket(now_s, False, packet.raw) for packet in public])
        self._telemetry.put(self._session.receive_packets(packets, now_s))
        self._session.submit(self._requests.take(), now_s)
        now_s = time.monotonic()
        self._write(self._session.poll(now_s), now_s)
        if now_s - self._health_s >= HEALTH_S:
            self._health, self._health_s = self._current_health(), now_s

    def _read(self) -> list[bytes]:
        now_s = time.monotonic()
        is_silent = now_s - max(self._heard_s, self._opened_s) > SILENCE_S
        if self._transport and is_silent and not self._transport.listens:
            self._disconnect()
        try:
            if self._transport is None and now_s - self._opened_s >= REOPEN_S:
                self._opened_s = now_s
                self._transport = open_transport(self._settings.url, self._settings.baud)
                self._failure = None
            if self._transport:
                return self._transport.read(WAIT_S)
        except OSError as error:
            self._fail(error)
        time.sleep(WAIT_S)
        return []

    def _write(self, packets: list[bytes], now_s: float) -> None:
        sent = []
        try:
            for packet in packets:
                if self._transport and self._transport.write(packet):
                    sent.append(RawPacket(now_s, True, packet))
        except OSError as error:
            self._fail(error)
        self._session.counts["packets not sent"] += len(packets) - len(sent)
        self._packets.put(sent)

    def _fail(self, error: OSError) -> None:
        self._failure = f"{self._settings.url}: {error.strerror or error}"
        self._disconnect()

    def _disconnect(self) -> None:
        transport, self._transport = self._transport, None
        if transport:
            with contextlib.suppress(OSError):
                transport.close()

    def _current_health(self) -> LinkHealth:
        health = self._session.health
        drops = {
            "records dropped": self._telemetry.dropped,
            "raw packets dropped": self._packets.dropped,
            "requests dropped": self._requests.dropped,
        }
        health = replace(health, counts=dict(Counter(health.counts) + Counter(drops)))
        return replace(health, connected=False, problems=(self._failure,)) if self._failure else health
