"""Tells other processes that a file is in use, on POSIX and on Windows."""

import errno
import os
from contextlib import suppress
from typing import IO, Any

# Windows bars others from reading a locked byte, so the lock is on one that no real content reaches.
WINDOWS_LOCK_OFFSET = 1 << 40


def lock(file: IO[Any], shared: bool = False) -> None:
    """Holds until the file is closed. It raises BlockingIOError if another has the file.

    Windows has no shared locks, so there every lock is exclusive.
    """
    try:
        import fcntl
    except ImportError:
        with suppress(ImportError):
            _lock_on_windows(file.fileno())
    else:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)


def _lock_on_windows(descriptor: int) -> None:
    import msvcrt

    position = os.lseek(descriptor, 0, os.SEEK_CUR)
    os.lseek(descriptor, WINDOWS_LOCK_OFFSET, os.SEEK_SET)
    try:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)  # type: ignore[attr-defined]
    except PermissionError as error:
        raise BlockingIOError(errno.EAGAIN, "another process has the file") from error
    finally:
        os.lseek(descriptor, position, os.SEEK_SET)
