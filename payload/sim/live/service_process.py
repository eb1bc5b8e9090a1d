"""Runs `payload run` as a process and listens to it, as systemd does."""

import os
import re
import socket
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

PATIENCE_S = 240.0  # enough to compile the kernels on a busy machine
POLL_S = 0.02
WATCHDOG_S = 1.0  # it is fed four times as often

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Notice:
    time_s: float
    key: str  # READY, STATUS, WATCHDOG or STOPPING
    value: str


class ServiceProcess:
    def __init__(self, config: Path, python_arguments: Sequence[str] = ("-m", "payload")) -> None:
        self.notices: list[Notice] = []
        self.said: list[str] = []  # on the terminal
        name = f"payload-{uuid.uuid4().hex}"
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(f"\0{name}")
        watched = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": str(round(WATCHDOG_S * 1e6))}
        self.started_s = time.monotonic()
        self.process = subprocess.Popen(
            [sys.executable, *python_arguments, "run", "--config", str(config)],
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, **watched},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._listen, self._read)]
        for thread in self._threads:
            thread.start()

    def newest(self, key: str) -> Notice | None:
        return next((notice for notice in reversed(self.notices) if notice.key == key), None)

    @property
    def status(self) -> str:
        return notice.value if (notice := self.newest("STATUS")) else ""

    @property
    def processor_s(self) -> float:
        user, system = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    @property
    def memory_mb(self) -> dict[str, float]:
        """The kernel's figures: VmRSS is what is resident now, and VmHWM its peak."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return {name: int(kib) * 1024 / 1e6 for name, kib in re.findall(r"(Vm\w+):\s+(\d+) kB", status)}

    def wait_until(self, condition: Callable[[], T | None], patience_s: float = PATIENCE_S) -> T:
        """The condition's first true value. It raises if the service ends first."""
        deadline_s = time.monotonic() + patience_s
        while not (value := condition()):
            if self.process.poll() is not None or time.monotonic() > deadline_s:
                last_words = "".join(self.said[-30:])
                raise ChildProcessError(f"payload run did not get there: {self.status}\n{last_words}")
            time.sleep(POLL_S)
        return value

    def wait_ready(self) -> Notice:
        return self.wait_until(lambda: self.newest("READY"))

    def stop(self) -> int:
        """Ask it to end, and return its exit status."""
        self.process.terminate()
        status = self.process.wait(PATIENCE_S)
        self.close()
        return status

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        if self._socket.fileno() >= 0:
            self._socket.sendto(b"", self._socket.getsockname())  # ends the listening
            for thread in self._threads:
                thread.join()
            self._socket.close()

    def _listen(self) -> None:
        while message := self._socket.recv(4096):
            for line in message.decode().splitlines():
                key, _, value = line.partition("=")
                self.notices.append(Notice(time.monotonic(), key, value))

    def _read(self) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as output:
            for line in output:
                self.said.append(line)
