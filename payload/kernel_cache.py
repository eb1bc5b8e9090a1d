"""numba's cache of compiled kernels, made to survive a power cut, a worn card and a full disk.

numba itself raises on a file that is cut short, at every start until someone deletes it, and runs
machine code with flipped bits. Here each file ends with a checksum, which numba's reader passes over.
"""

import contextlib
import functools
import io
import logging
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

SEAL = b"CRC:"
SEAL_BYTES = len(SEAL) + 4

log = logging.getLogger(__name__)


def _seal(content: bytes) -> bytes:
    return SEAL + zlib.crc32(content).to_bytes(4, "little")


def _verify(path: str) -> None:
    """A file with no seal is left to the unpickler, which refuses one that has lost its end."""
    content = Path(path).read_bytes()
    body, end = content[:-SEAL_BYTES], content[-SEAL_BYTES:]
    if end.startswith(SEAL) and end != _seal(body):
        raise ValueError(f"{path} has the wrong checksum")


@functools.cache
def _say_once(text: str) -> None:
    log.warning("%s", text)


class _SealedFiles(IndexDataCacheFile):
    def _load_index(self) -> Any:
        with contextlib.suppress(FileNotFoundError):
            _verify(self._index_path)
        return super()._load_index()

    def _load_data(self, name: str) -> Any:
        _verify(self._data_path(name))
        return super()._load_data(name)

    @contextlib.contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        with super()._open_for_write(filepath) as file:
            file.write(content.getvalue() + _seal(content.getvalue()))


class ChecksummedCache(FunctionCache):
    """A kernel that cannot be loaded is compiled again, and one that cannot be saved is used all the same."""

    def __init__(self, py_func: Any) -> None:
        super().__init__(py_func)
        self._cache_file.__class__ = _SealedFiles  # numba offers no other way to choose it

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first load its whole compiler and SciPy, a quarter of the service's start.

        Code that is already compiled needs only numba's memory allocator. Compiling loads the rest itself.
        """
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes raises anything
            _say_once("the cache of compiled kernels is damaged, so they are compiled again")
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            _say_once("compiled kernels cannot be saved, so the next start is slow too")
            self._forget()  # the index is written first, and may now name another kernel's file

    def _forget(self) -> None:
        with contextlib.suppress(OSError):
            self.flush()
