"""One POSIX shell at the far end of the user's own ssh, so that their keys, agent and known hosts apply."""

import contextlib
import io
import secrets
import subprocess
from collections.abc import Callable, Sequence

from payload.errors import InputError

BLOCK_BYTES = 1 << 16
MAX_ANSWER_BYTES = 8 << 20
# ssh takes the first value that it is given, so the user's own options come before these.
PATIENCE = ("ConnectTimeout=10", "ServerAliveInterval=5", "ServerAliveCountMax=3")


class TransferError(Exception):
    """The other end could not be reached, or stopped answering."""


def ssh_command(host: str, options: Sequence[str]) -> list[str]:
    settings = [word for option in (*options, *PATIENCE) for word in ("-o", option)]
    return ["ssh", "-T", *settings, "--", host, "sh"]


class Shell:
    """Every script runs in the one session, so a password is asked for once."""

    def __init__(self, command: Sequence[str], name: str) -> None:
        self._name = name
        self._end = f"\nend-{secrets.token_hex(16)} ".encode()
        try:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
            )
        except FileNotFoundError as error:
            raise InputError(f"{command[0]} is not installed, and is needed to reach {name}") from error
        try:
            self.stream("true", lambda greeting: None)  # some logins print a banner
        except TransferError as error:
            self.close()
            raise TransferError(f"cannot log in to {name}") from error

    def text(self, script: str) -> tuple[bool, str]:
        """Whether the script succeeded, and what it printed on both outputs."""
        answer = io.BytesIO()

        def keep(data: bytes) -> None:
            answer.write(data)
            if answer.tell() > MAX_ANSWER_BYTES:
                raise TransferError(f"{self._name} sent more than {MAX_ANSWER_BYTES >> 20} MiB of text")

        succeeded = self.stream(f"{{ {script}\n}} 2>&1", keep)
        return succeeded, answer.getvalue().decode(errors="replace").strip()

    def stream(self, script: str, take: Callable[[bytes], object]) -> bool:
        """Hand over what a script prints as it comes, and return whether it succeeded."""
        to_shell, from_shell = self._process.stdin, self._process.stdout
        assert to_shell is not None and from_shell is not None
        mark = self._end.decode().strip()
        with contextlib.suppress(OSError):  # a broken pipe; the read below then finds the end
            to_shell.write(f"{{ {script}\n}} </dev/null; printf '\\n{mark} %03d' $?\n".encode())
        tail_bytes, held = len(self._end) + 3, b""
        while not held[:-3].endswith(self._end):
            block = from_shell.read(BLOCK_BYTES)
            if not block:
                raise TransferError(f"the connection to {self._name} was lost")
            held += block
            take(held[:-tail_bytes])
            held = held[-tail_bytes:]
        return held.endswith(b"000")

    def close(self) -> None:
        with self._process:
            self._process.terminate()
