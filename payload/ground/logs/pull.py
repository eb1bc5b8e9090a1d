"""Copies logs so that a cut transfer resumes, nothing is overwritten and only a verified file is deleted."""

import hashlib
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from payload.ground.logs.shell import BLOCK_BYTES, TransferError
from payload.ground.logs.store import Store, StoredFile, StoredLog

Progress = Callable[[int], object]  # how many bytes of the file are here


@dataclass(frozen=True, slots=True)
class Copy:
    name: str
    path: Path
    sha256: str
    fetched_bytes: int


def pull_file(store: Store, file: StoredFile, folder: Path, progress: Progress) -> Copy:
    """Copy the file, as it was listed, into `folder` and verify the copy.

    An existing file of that name is kept, since it may be another aircraft's or have frames that the quota
    has since removed. The copy then gets its checksum in its name.
    """
    checksum = store.sha256(file.name, file.size_bytes)
    usual = folder / file.name
    usual.parent.mkdir(exist_ok=True)
    other = usual.with_stem(f"{usual.stem}-{checksum[:8]}")
    for path in (usual, other):
        if path.is_file() and path.stat().st_size == file.size_bytes and _sha256(path) == checksum:
            progress(file.size_bytes)
            return Copy(file.name, path, checksum, 0)

    partial = folder / f"{file.name}.part"
    extends = usual.is_file() and _is_start_of(usual, store, file)
    if not (partial.is_file() and _is_start_of(partial, store, file)):
        partial.unlink(missing_ok=True)
        if extends:  # an earlier pull of a log that has grown
            shutil.copyfile(usual, partial)
    fetched_bytes = _fetch(store, file, partial, progress)
    if _sha256(partial) != checksum:
        partial.unlink()
        raise TransferError(f"{file.name} changed or was damaged on the way; pull it again")
    path = usual if extends or not usual.exists() else other
    partial.replace(path)
    return Copy(file.name, path, checksum, fetched_bytes)


def delete_if_verified(store: Store, log: StoredLog, copies: list[Copy]) -> bool:
    """Verifies the whole file again first, since it may have grown after it was listed."""
    if log.recording or any(store.sha256(copy.name) != copy.sha256 for copy in copies):
        return False
    store.delete([*(copy.name for copy in copies), log.mark_name])
    return True


def _is_start_of(path: Path, store: Store, file: StoredFile) -> bool:
    size_bytes = path.stat().st_size
    return size_bytes <= file.size_bytes and _sha256(path) == store.sha256(file.name, size_bytes)


def _fetch(store: Store, file: StoredFile, partial: Path, progress: Progress) -> int:
    with partial.open("ab") as writing:
        start = writing.tell()

        def take(data: bytes) -> None:
            writing.write(data)
            if writing.tell() > file.size_bytes:
                raise TransferError(f"{file.name} is longer than was asked for")
            progress(writing.tell())

        store.read(file.name, start, file.size_bytes - start, take)
        writing.flush()
        os.fsync(writing.fileno())  # the original may be deleted next
        return writing.tell() - start


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(16 * BLOCK_BYTES):
            digest.update(block)
    return digest.hexdigest()
