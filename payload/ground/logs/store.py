"""A folder of logs on the aircraft, or on a card plugged into this computer."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from mcap.writer import MCAP0_MAGIC

from payload.adapters.flight_log.pulled import MARK_SUFFIX, PHOTO_FOLDER
from payload.errors import InputError
from payload.ground.logs.folders import LocalFolder, RemoteFolder

SERVICE_FOLDER = "/var/lib/payload/logs"
_NAME = re.compile(r"flight-(\d{1,9})((?:[.-]\w+)+)", re.ASCII)  # so no name can leave the folder
_PHOTO = re.compile(PHOTO_FOLDER + r"/flight-(\d{1,9})-\d+\.jpg", re.ASCII)
_HOST = re.compile(r"(?P<host>(?:[\w.-]+@)?(?:\w[\w.-]*|\[[\da-fA-F:]+\]))(?::(?P<folder>.*))?", re.ASCII)
_DRIVE = re.compile(r"[A-Za-z]:(\\.*)?")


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
        self._folder: LocalFolder | RemoteFolder
        if self.local_folder:
            self._folder = LocalFolder(self.local_folder)
        elif remote and not _DRIVE.fullmatch(source):
            folder = (remote["folder"] or SERVICE_FOLDER).removeprefix("~/")
            self._folder = RemoteFolder(re.sub(r"[][]", "", remote["host"]), folder, ssh_options, source)
        else:
            raise InputError(f"{source} is neither a folder nor [user@]host[:folder]")

    def logs(self) -> list[StoredLog]:
        found: dict[int, dict[str, tuple[StoredFile, str]]] = {}
        for file in self._folder.files():
            if match := _NAME.fullmatch(file.name):
                stored = StoredFile(file.name, file.size_bytes)
                found.setdefault(int(match[1]), {})[match[2]] = stored, file.ending
        numbers = sorted(number for number, files in found.items() if ".mcap" in files)
        logs = []
        for number in numbers:
            (log, ending), mark = found[number].pop(".mcap"), found[number].pop(MARK_SUFFIX, None)
            closed = ending == MCAP0_MAGIC.hex() and log.size_bytes > len(MCAP0_MAGIC)
            files = (log, *(file for file, _ in found[number].values()))
            pulled = mark is not None and self._folder.read_mark(mark[0].name) == str(log.size_bytes)
            logs.append(StoredLog(number, files, closed, not closed and number == numbers[-1], pulled))
        return logs

    def photos(self, numbers: Sequence[int] = ()) -> list[StoredFile]:
        """Those taken during the numbered logs, or all. The quota may have deleted a photo's log."""
        return [
            StoredFile(file.name, file.size_bytes)
            for file in self._folder.files()
            if (match := _PHOTO.fullmatch(file.name)) and (not numbers or int(match[1]) in numbers)
        ]

    def sha256(self, name: str, first_bytes: int | None = None) -> str:
        """The checksum of the whole file, or of its start, which does not change while a log grows."""
        return self._folder.sha256(name, first_bytes)

    def read(self, name: str, start: int, count: int, take: Callable[[bytes], object]) -> None:
        self._folder.read(name, start, count, take)

    def mark_pulled(self, log: StoredLog) -> bool:
        """Tell the service's quota that this much of the log is safe elsewhere."""
        return self._folder.write_mark(log.mark_name, log.log.size_bytes)

    def delete(self, names: Sequence[str]) -> None:
        self._folder.delete(names)

    def close(self) -> None:
        self._folder.close()
