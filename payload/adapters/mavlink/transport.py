"""Bytes over UDP, TCP or a serial port. A broken connection raises OSError, and the owner opens it again.

Writes never wait: what does not fit is dropped, since a late command is worse than a lost one.
"""

import errno
import io
import os
import select
import socket
import stat
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import serial

from payload.settings.link import URL_FORMS, NetworkAddress, SerialAddress, parse_url

READ_BYTES = 65_536
MAX_DATAGRAMS_A_READ = 256
MAX_UDP_PEERS = 16
UDP_PEER_SILENCE_S = 10.0
CONNECT_TIMEOUT_S = 2.0
TCP_SEND_BUFFER_BYTES = 16_384
TCP_UNDELIVERED_MS = 3000
SERIAL_POLL_S, SERIAL_WRITE_S = 0.005, 0.2
SERIAL_BACKLOG_BYTES = 2048


class Transport(ABC):
    listens = False  # others come to it, so silence is no reason to reopen it

    @abstractmethod
    def read(self, timeout_s: float) -> list[bytes]:
        """What has arrived, after waiting at most `timeout_s` for the first of it."""

    @abstractmethod
    def write(self, data: bytes) -> bool:
        """Whether all of it went out."""

    @abstractmethod
    def close(self) -> None: ...


def open_transport(url: str, baud: int = 115_200) -> Transport:
    address = parse_url(url)
    if isinstance(address, SerialAddress):
        return _open_serial(address.device, address.baud or baud)
    if address.scheme == "tcp":
        return _Tcp(socket.create_connection((address.host, address.port), CONNECT_TIMEOUT_S))
    return _TcpServer(address) if address.scheme == "tcpin" else _Udp(address)


def _readable(sources: list[Any], timeout_s: float) -> list[Any]:
    return select.select(sources, [], [], max(timeout_s, 0.0))[0]


def _resolve(address: NetworkAddress, kind: socket.SocketKind) -> tuple[socket.AddressFamily, Any]:
    """IPv4 where a name has both, because that is where autopilots listen."""
    found = socket.getaddrinfo(address.host, address.port, type=kind)
    family, _, _, _, socket_address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, socket_address


class _Udp(Transport):
    """`udpout` sends to one address. `udpin` sends to all who were heard lately."""

    def __init__(self, address: NetworkAddress) -> None:
        family, self._address = _resolve(address, socket.SOCK_DGRAM)
        self.listens = address.scheme == "udpin"
        self._heard_s: dict[Any, float] = {}
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        try:
            self._socket.setblocking(False)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            if self.listens:
                self._socket.bind(self._address)
        except OSError:
            self._socket.close()
            raise

    def read(self, timeout_s: float) -> list[bytes]:
        datagrams: list[bytes] = []
        if not _readable([self._socket], timeout_s):
            return datagrams
        while len(datagrams) < MAX_DATAGRAMS_A_READ:
            try:
                data, peer = self._socket.recvfrom(READ_BYTES)
            except BlockingIOError:
                break
            except ConnectionResetError:  # how Windows reports that an earlier datagram found no listener
                continue
            datagrams.append(data)
            if peer in self._heard_s or len(self._heard_s) < MAX_UDP_PEERS:
                self._heard_s[peer] = time.monotonic()
        return datagrams

    def write(self, data: bytes) -> bool:
        oldest_s = time.monotonic() - UDP_PEER_SILENCE_S
        self._heard_s = {peer: heard_s for peer, heard_s in self._heard_s.items() if heard_s > oldest_s}
        sent = False
        for peer in self._heard_s if self.listens else [self._address]:
            try:
                self._socket.sendto(data, peer)
                sent = True
            except OSError as error:
                if not self.listens and not isinstance(error, BlockingIOError):
                    raise
        return sent

    def close(self) -> None:
        self._socket.close()


class _Tcp(Transport):
    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, TCP_SEND_BUFFER_BYTES)
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # or commands sent during an outage arrive after it
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, TCP_UNDELIVERED_MS)

    def read(self, timeout_s: float) -> list[bytes]:
        if not _readable([self.socket], timeout_s):
            return []
        if data := self.socket.recv(READ_BYTES):
            return [data]
        raise ConnectionResetError(errno.ECONNRESET, "closed by the other end")

    def write(self, data: bytes) -> bool:
        try:
            return self.socket.send(data) == len(data)
        except BlockingIOError:
            return False

    def close(self) -> None:
        self.socket.close()


class _TcpServer(Transport):
    """Serves the newest client, since one that reconnects may have left its old connection open."""

    listens = True

    def __init__(self, address: NetworkAddress) -> None:
        family, socket_address = _resolve(address, socket.SOCK_STREAM)
        self._server = socket.create_server(socket_address, family=family)
        self._server.setblocking(False)
        self._client: _Tcp | None = None

    def read(self, timeout_s: float) -> list[bytes]:
        ready = _readable([self._server, *([self._client.socket] if self._client else [])], timeout_s)
        try:
            if self._server in ready:
                self._serve(_Tcp(self._server.accept()[0]))
            return self._client.read(0) if self._client else []
        except OSError:
            self._serve(None)
            return []

    def write(self, data: bytes) -> bool:
        try:
            return self._client is not None and self._client.write(data)
        except OSError:
            self._serve(None)
            return False

    def _serve(self, client: _Tcp | None) -> None:
        if self._client:
            self._client.close()
        self._client = client

    def close(self) -> None:
        self._serve(None)
        self._server.close()


def _open_serial(device: str, baud: int) -> Transport:
    if device.startswith("/") and not stat.S_ISCHR(Path(device).stat().st_mode):
        raise OSError(errno.ENOTTY, "not a serial port")
    try:
        port = serial.Serial(device, baud, timeout=0, write_timeout=SERIAL_WRITE_S, exclusive=True)
    except ValueError as error:
        raise OSError(errno.EINVAL, str(error)) from error
    except OSError as error:
        if device.startswith("/") or os.name == "nt":
            raise
        raise OSError(errno.ENOTTY, f"only Windows has COM ports; a connection is {URL_FORMS}") from error
    try:
        port.fileno()
    except (io.UnsupportedOperation, AttributeError):
        return _PolledSerial(port)
    return _Serial(port)


class _PolledSerial(Transport):
    """For Windows, where a port has no descriptor to wait on. pyserial's errors are OSErrors.

    A write can wait here, briefly, so it is dropped if the port is already behind.
    """

    def __init__(self, port: serial.Serial) -> None:
        self._port = port

    def read(self, timeout_s: float) -> list[bytes]:
        deadline_s = time.monotonic() + timeout_s
        while not (waiting := self._port.in_waiting) and time.monotonic() < deadline_s:
            time.sleep(SERIAL_POLL_S)
        return [data] if waiting and (data := self._port.read(waiting)) else []

    def write(self, data: bytes) -> bool:
        try:
            return self._port.out_waiting < SERIAL_BACKLOG_BYTES and self._port.write(data) == len(data)
        except serial.SerialTimeoutException:
            return False

    def close(self) -> None:
        self._port.close()


class _Serial(Transport):
    """pyserial sets the port up. Its own reads and writes can wait or spin, so these are direct."""

    def __init__(self, port: serial.Serial) -> None:
        self._port = port

    def read(self, timeout_s: float) -> list[bytes]:
        if not _readable([self._port], timeout_s):
            return []
        if data := os.read(self._port.fileno(), READ_BYTES):
            return [data]
        raise OSError(errno.ENODEV, "unplugged, or read by another program")

    def write(self, data: bytes) -> bool:
        try:
            return os.write(self._port.fileno(), data) == len(data)
        except BlockingIOError:
            return False

    def close(self) -> None:
        self._port.close()
