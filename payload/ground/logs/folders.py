"""The files of one folder, on this computer or at the far end of ssh. Names must be safe in a shell."""

import contextlib
import hashlib
import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from payload.adapters.flight_log.pulled import PHOTO_FOLDER
from payload.errors import InputError
from payload.ground.logs.shell import BLOCK_BYTES, Shell, TransferError, ssh_command

ENDING_BYTES = 8
MAX_MARK_BYTES = 100
_LIST = f"""for f in flight-* {PHOTO_FOLDER}/flight-*; do
    [ -f "$f" ] && echo $(wc -c <"$f") $(tail -c {ENDING_BYTES} "$f" | od -An -tx1 | tr -d ' ')- "$f"
done; true"""

Take = Callable[[bytes], object]


@dataclass(frozen=True, slots=True)
class Listed:
    name: str
    size_bytes: int
    ending: str  # its last bytes, in hexadecimal


class RemoteFolder:
    def __init__(self, host: str, folder: str, ssh_options: Sequence[str], source: str) -> None:
        self._shell = Shell(ssh_command(host, ssh_options), source)
        if not self._shell.text(f"cd -- {shlex.quote(folder)} && [ -r . ]")[0]:
            self.close()
            raise InputError(
                f"{source} has no readable folder {folder}; name it after a colon, or join the group payload"
            )

    def files(self) -> Iterator[Listed]:
        for line in self._shell.text(_LIST)[1].splitlines():
            size, ending, name = [*line.split(" ", 2), "", ""][:3]
            if size.isdecimal():
                yield Listed(name, int(size), ending.removesuffix("-"))

    def read_mark(self, name: str) -> str:
        return self._shell.text(f"head -c {MAX_MARK_BYTES} {name}")[1]

    def write_mark(self, name: str, number: int) -> bool:
        return self._shell.text(f"rm -f {name} && echo {number} >{name}")[0]

    def sha256(self, name: str, first_bytes: int | None) -> str:
        reader = "cat" if first_bytes is None else f"head -c {first_bytes}"
        succeeded, answer = self._shell.text(f"[ -r {name} ] && {reader} {name} | sha256sum")
        if not succeeded or not re.match(r"[0-9a-f]{64}\b", answer):
            raise TransferError(f"cannot read {name}: {answer or 'it has gone'}")
        return answer[:64]

    def read(self, name: str, start: int, count: int, take: Take) -> None:
        self._shell.stream(f"tail -c +{start + 1} {name} | head -c {count}", take)

    def delete(self, names: Sequence[str]) -> None:
        succeeded, answer = self._shell.text(f"rm -f {' '.join(names)}")
        if not succeeded:
            raise TransferError(f"cannot delete {names[0]}: {answer}")

    def close(self) -> None:
        self._shell.close()


class LocalFolder:
    def __init__(self, path: Path) -> None:
        self._path = path

    def files(self) -> Iterator[Listed]:
        for path in sorted([*self._path.iterdir(), *(self._path / PHOTO_FOLDER).glob("*")]):
            if path.name.startswith("flight-") and path.is_file():
                name = path.relative_to(self._path).as_posix()
                size_bytes, ending = path.stat().st_size, bytearray()
                with contextlib.suppress(TransferError):
                    self.read(name, max(size_bytes - ENDING_BYTES, 0), ENDING_BYTES, ending.extend)
                yield Listed(name, size_bytes, ending.hex())

    def read_mark(self, name: str) -> str:
        return b"".join(self._blocks(name, 0, MAX_MARK_BYTES)).decode(errors="replace").strip()

    def write_mark(self, name: str, number: int) -> bool:
        try:
            (self._path / name).unlink(missing_ok=True)
            (self._path / name).write_bytes(b"%d\n" % number)
        except OSError:
            return False
        return True

    def sha256(self, name: str, first_bytes: int | None) -> str:
        digest = hashlib.sha256()
        for block in self._blocks(name, 0, float("inf") if first_bytes is None else first_bytes):
            digest.update(block)
        return digest.hexdigest()

    def read(self, name: str, start: int, count: int, take: Take) -> None:
        for block in self._blocks(name, start, count):
            take(block)

    def _blocks(self, name: str, start: int, count: float) -> Iterator[bytes]:
        try:
            with (self._path / name).open("rb") as file:
                file.seek(start)
                while block := file.read(int(min(count, BLOCK_BYTES))):
                    count -= len(block)
                    yield block
        except OSError as error:
            raise TransferError(f"cannot read {name}: {error.strerror}") from error

    def delete(self, names: Sequence[str]) -> None:
        for name in names:
            try:
                (self._path / name).unlink(missing_ok=True)
            except OSError as error:
                raise TransferError(f"cannot delete {name}: {error.strerror}") from error

    def close(self) -> None:
        """It holds nothing open."""
