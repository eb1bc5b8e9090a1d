"""The simulator's end of a MAVLink connection: any transport, or a serial port that it creates."""

import contextlib
import logging
import os
import select
import time
from pathlib import Path

from payload.adapters.mavlink.framing import Framer
from payload.adapters.mavlink.transport import READ_BYTES, Transport, open_transport
from payload.errors import InputError

REOPEN_S = 0.5

log = logging.getLogger(__name__)


class Pty(Transport):
    """A pseudo-terminal, whose other end a payload opens as a serial port."""

    def __init__(self, symlink: Path | None) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("this system has no pseudo-terminals; use a UDP or TCP connection")
        import tty

        if symlink and os.path.lexists(symlink) and not _points_at_a_pty(symlink):
            raise InputError(f"{symlink} exists already; name a new path for the serial port")
        self._master, self._slave = os.openpty()  # the slave stays open, or reads fail between payloads
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self._symlink, self.path = symlink, symlink or Path(os.ttyname(self._slave))
        if symlink:
            symlink.unlink(missing_ok=True)
            symlink.symlink_to(os.ttyname(self._slave))

    def fileno(self) -> int:
        return self._master

    def read(self, timeout_s: float) -> list[bytes]:
        return (
            [os.read(self._master, READ_BYTES)] if select.select([self._master], [], [], timeout_s)[0] else []
        )

    def write(self, data: bytes) -> bool:
        try:
            return os.write(self._master, data) == len(data)
        except BlockingIOError:
            return False

    def close(self) -> None:
        if self._symlink:
            self._symlink.unlink(missing_ok=True)
        os.close(self._master)
        os.close(self._slave)


def _points_at_a_pty(path: Path) -> bool:
    """True of a link that a killed simulator left behind."""
    return path.is_symlink() and str(path.readlink()).startswith("/dev/pts/")


class Connection:
    """Waits for a peer that is not there yet, and for one that has gone."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._transport: Transport | None = None
        self._opened_s = time.monotonic()
        kind, _, symlink = url.partition(":")
        try:
            if kind.lower() == "pty":
                self._transport = pty = Pty(Path(symlink).absolute() if symlink else None)
                self.url = str(pty.path)
            else:
                self._transport = open_transport(url)
        except ConnectionRefusedError:
            log.info("waiting for %s", url)
        except OSError as error:
            raise InputError(f"cannot open {url}: {error.strerror or error}") from error

    def read(self, timeout_s: float) -> list[bytes]:
        try:
            if self._transport is None and time.monotonic() - self._opened_s > REOPEN_S:
                self._opened_s = time.monotonic()
                self._transport = open_transport(self.url)
            if self._transport:
                return self._transport.read(timeout_s)
        except OSError:
            self.close()
        time.sleep(timeout_s)
        return []

    def write(self, data: bytes) -> None:
        try:
            if self._transport:
                self._transport.write(data)
        except OSError:
            self.close()

    def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport:
            with contextlib.suppress(OSError):
                transport.close()


class Routed:
    """The payload's port and a radio's. As on an autopilot, what one hears goes out of the other."""

    def __init__(self, link: Connection, radio: Connection) -> None:
        self._link, self._radio = link, radio
        self._from_link, self._from_radio = Framer(), Framer()  # or two streams could mix in one packet

    def read(self, timeout_s: float) -> list[bytes]:
        down = [packet.raw for packet in self._from_link.feed(b"".join(self._link.read(timeout_s)))]
        up = [packet.raw for packet in self._from_radio.feed(b"".join(self._radio.read(0)))]
        for packets, onward in ((down, self._radio), (up, self._link)):
            for packet in packets:
                onward.write(packet)
        return down + up

    def write(self, data: bytes) -> None:
        self._link.write(data)
        self._radio.write(data)
