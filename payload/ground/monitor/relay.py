"""Joins the radios to the station and to other ground stations, with a thread for each connection."""

import contextlib
import errno
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from payload.adapters.mavlink import framing
from payload.adapters.mavlink.transport import CONNECT_TIMEOUT_S, Transport, open_transport
from payload.errors import InputError
from payload.ground.monitor.station import Station
from payload.settings.link import NetworkAddress, parse_url

RADIO_BAUD = 57_600
WAIT_S, REOPEN_S = 0.01, 0.5
SILENCE_S = 6.0
DATAGRAM_BYTES = 1200
THIS_MACHINE = ("localhost", "0.0.0.0", "::", "::1")
TAKEN = (errno.EADDRINUSE, errno.EADDRNOTAVAIL, errno.EACCES, errno.ENOTTY)


class PacketSplitter:
    """Cuts a stream between packets by their lengths alone, so that messages of any dialect pass whole."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        data, pieces, start, at = self._rest + data, [], 0, 0
        while marker := framing.find_marker(data, at):
            at = marker.start()
            if (end := _packet_end(data, at)) > len(data):
                break
            if end - start > DATAGRAM_BYTES and at > start:
                pieces.append(data[start:at])
                start = at
            at = end
        else:
            at = len(data)
        self._rest = data[at:]
        return [*pieces, data[start:at]] if at > start else pieces


def _packet_end(data: bytes, at: int) -> int:
    marker, length, flags = data[at : at + 3].ljust(3, b"\0")
    if marker == framing.V1_MARKER:
        return at + framing.V1_HEADER_BYTES + length + framing.CHECKSUM_BYTES
    signature_bytes = framing.SIGNATURE_BYTES * (flags & 1)
    return at + framing.V2_HEADER_BYTES + length + framing.CHECKSUM_BYTES + signature_bytes


class Port:
    """A connection that is reopened whenever it breaks.

    Only an error that cannot pass by itself is raised.
    """

    def __init__(self, url: str) -> None:
        self.url, self.failure = url, ""
        self.framer = framing.Framer()
        self._splitter = PacketSplitter()
        self._transport: Transport | None = None
        self._lock = threading.RLock()
        self._opened_s = self._heard_s = -math.inf
        address = parse_url(url)
        self._may_go_stale = isinstance(address, NetworkAddress) and address.scheme == "tcp"
        try:
            self._open()
        except OSError as error:
            self._fail(error)
            if error.errno in TAKEN:
                raise InputError(f"cannot open {self.failure}") from error

    def _open(self) -> None:
        self._opened_s = time.monotonic()
        self._transport, self.failure = open_transport(self.url, RADIO_BAUD), ""

    def read(self) -> list[bytes]:
        now_s = time.monotonic()
        if self._may_go_stale and now_s - max(self._heard_s, self._opened_s) > SILENCE_S:
            self.close()
        try:
            if self._transport is None and now_s - self._opened_s >= REOPEN_S:
                self._open()
            if self._transport:
                with self._lock:  # never held while waiting, or writes would wait too
                    data = b"".join(self._transport.read(0))
                if data:
                    self._heard_s = now_s
                    return self._splitter.feed(data)
        except OSError as error:
            self._fail(error)
        time.sleep(WAIT_S)
        return []

    def write(self, data: bytes) -> None:
        """A fault is left for the next read to find, so that only the port's own thread closes it."""
        with self._lock, contextlib.suppress(OSError):
            if self._transport:
                self._transport.write(data)

    def _fail(self, error: OSError) -> None:
        self.failure = f"{self.url}: {error.strerror or error}"
        self.close()

    def close(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            transport, self._transport = self._transport, None
            if transport:
                transport.close()


class Relay:
    def __init__(self, station: Station, links: Sequence[str], forwards: Sequence[str] = ()) -> None:
        _refuse_loops([*links, *forwards])
        self._station, self._lock = station, threading.Lock()
        self._stop = threading.Event()
        self._routes: dict[int, Port] = {}
        with contextlib.ExitStack() as opened:
            ports = [opened.enter_context(contextlib.closing(Port(url))) for url in (*links, *forwards)]
            self._opened = opened.pop_all()
        self._links, self._forwards = ports[: len(links)], ports[len(links) :]
        self._threads = [self._start(self._serve_link, port) for port in self._links]
        self._threads += [self._start(self._serve_forward, port) for port in self._forwards]

    @contextlib.contextmanager
    def station(self) -> Iterator[Station]:
        with self._lock:
            yield self._station

    @property
    def urls(self) -> list[str]:
        return [port.url for port in self._links]

    @property
    def failures(self) -> list[str]:
        return [port.failure for port in (*self._links, *self._forwards) if port.failure]

    def _start(self, serve: Callable[[Port], None], port: Port) -> threading.Thread:
        def run() -> None:
            while not self._stop.is_set():
                try:
                    serve(port)
                except Exception as error:  # the pilot's ground station may depend on this thread
                    port.failure = f"{port.url}: {error!r}"
                    time.sleep(WAIT_S)

        thread = threading.Thread(target=run, name=port.url, daemon=True)
        thread.start()
        return thread

    def _serve_link(self, link: Port) -> None:
        pieces = link.read()
        for piece in pieces:
            for forward in self._forwards:
                forward.write(piece)
        packets = link.framer.feed(b"".join(pieces))
        with self.station() as station:
            now_s = time.monotonic()
            if station.signer:
                station.signer.set_utc(time.time(), now_s)
            self._routes.update({packet.system: link for packet in packets})
            station.hear(packets, now_s)
            for outgoing in station.poll(now_s):
                route = self._routes.get(outgoing.system_id) if outgoing.system_id else None
                for port in [route] if route else self._links:
                    port.write(outgoing.data)

    def _serve_forward(self, forward: Port) -> None:
        for piece in forward.read():
            for link in self._links:
                link.write(piece)

    def close(self) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join(2 * CONNECT_TIMEOUT_S)
        self._opened.close()


def _refuse_loops(urls: Sequence[str]) -> None:
    ends = [
        (address.scheme[:3], address.port)
        for address in map(parse_url, urls)
        if isinstance(address, NetworkAddress)
        and (address.scheme.endswith("in") or address.host in THIS_MACHINE or address.host.startswith("127."))
    ]
    for kind, port in ends:
        if ends.count((kind, port)) > 1:
            raise InputError(f"{kind} port {port} is named twice, so packets would go round in a loop")
