"""A folder of logs on the aircraft, or on a card plugged into this computer."""

import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from mcap.writer import MCAP0_MAGIC

from payload.adapters.flight_log.pulled import MARK_SUFFIX
from payload.errors import InputError
from payload.ground.logs.shell import Shell, TransferError, ssh_command

SERVICE_FOLDER = "/var/lib/payload/logs"
_NAME = re.compile(r"flight-(\d{1,9})((?:[.-]\w+)+)", re.ASCII)  # so no name can leave the folder
_HOST = re.compile(r"(?P<host>(?:[\w.-]+@)?(?:\w[\w.-]*|\[[\da-fA-F:]+\]))(?::(?P<folder>.*))?", re.ASCII)
_LIST = """for f in flight-*; do
    [ -f "$f" ] && echo $(wc -c <"$f") $(tail -c 8 "$f" | od -An -tx1 | tr -d ' ')- "$f"
done; true"""


@dataclass(frozen=True, slots=True)
class StoredFile:
    name: str
    size_bytes: int


@dataclass(frozen=True, slots=True)
class StoredLog:
    number: int
    files: tuple[StoredFile, ...]  # the log first, then what the service wrote beside it
    closed: bool
    recording: bool  # the newest and not closed, so the service may have it open
    pulled: bool  # in full; a log that has grown since its pull does not count

    @property
    def log(self) -> StoredFile:
        return self.files[0]

    @property
    def mark_name(self) -> str:
        return self.log.name.removesuffix(".mcap") + MARK_SUFFIX


class Store:
    def __init__(self, source: str, ssh_options: Sequence[str] = ()) -> None:
        """`source` is a folder here, or `[user@]host[:folder]`."""
        remote = _HOST.fullmatch(source)
        self.local_folder = Path(source) if Path(source).is_dir() else None
        if self.local_folder:
            command, folder = ["sh"], str(self.local_folder.absolute())
        elif remote:
            command = ssh_command(re.sub(r"[][]", "", remote["host"]), ssh_options)
            folder = (remote["folder"] or SERVICE_FOLDER).removeprefix("~/")
        else:
            raise InputError(f"{source} is neither a folder nor [user@]host[:folder]")
        self._shell = Shell(command, source)
        if not self._shell.text(f"cd -- {shlex.quote(folder)} && [ -r . ]")[0]:
            self.close()
            raise InputError(
                f"{source} has no readable folder {folder}; name it after a colon, or join the group payload"
            )

    def logs(self) -> list[StoredLog]:
        found: dict[int, dict[str, tuple[StoredFile, str]]] = {}
        for line in self._shell.text(_LIST)[1].splitlines():
            size, ending, name = [*line.split(" ", 2), "", ""][:3]
            if size.isdecimal() and (match := _NAME.fullmatch(name)):
                found.setdefault(int(match[1]), {})[match[2]] = StoredFile(name, int(size)), ending
        numbers = sorted(number for number, files in found.items() if ".mcap" in files)
        logs = []
        for number in numbers:
            (log, ending), mark = found[number].pop(".mcap"), found[number].pop(MARK_SUFFIX, None)
            closed = ending == MCAP0_MAGIC.hex() + "-" and log.size_bytes > len(MCAP0_MAGIC)
            files = (log, *(file for file, _ in found[number].values()))
            pulled = mark is not None and self._shell.text(f"cat {mark[0].name}")[1] == str(log.size_bytes)
            logs.append(StoredLog(number, files, closed, not closed and number == numbers[-1], pulled))
        return logs

    def sha256(self, name: str, first_bytes: int | None = None) -> str:
        """The checksum of the whole file, or of its start, which does not change while a log grows."""
        reader = "cat" if first_bytes is None else f"head -c {first_bytes}"
        succeeded, answer = self._shell.text(f"[ -r {name} ] && {reader} {name} | sha256sum")
        if not succeeded or not re.match(r"[0-9a-f]{64}\b", answer):
            raise TransferError(f"cannot read {name}: {answer or 'it has gone'}")
        return answer[:64]

    def read(self, name: str, start: int, count: int, take: Callable[[bytes], object]) -> None:
        self._shell.stream(f"tail -c +{start + 1} {name} | head -c {count}", take)

    def mark_pulled(self, log: StoredLog) -> bool:
        """Tell the service's quota that this much of the log is safe elsewhere."""
        return self._shell.text(f"rm -f {log.mark_name} && echo {log.log.size_bytes} >{log.mark_name}")[0]

    def delete(self, names: Sequence[str]) -> None:
        succeeded, answer = self._shell.text(f"rm -f {' '.join(names)}")
        if not succeeded:
            raise TransferError(f"cannot delete {names[0]}: {answer}")

    def close(self) -> None:
        self._shell.close()
