"""numba's cache of compiled kernels, made to survive a power cut, a worn card and a full disk.

numba itself raises on a file that is cut short, at every start until someone deletes it, and runs
machine code with flipped bits. Here each file ends with a checksum, which numba's reader passes over.
numba also looks only at a kernel's own file, so after an upgrade it would run out-of-date code for the
kernels and constants that the file imports. Here they are part of the stamp.
"""

import contextlib
import functools
import hashlib
import io
import logging
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

SEAL = b"CRC:"
SEAL_BYTES = len(SEAL) + 4
PLAIN = (bool, int, float, complex, str, bytes, np.generic, np.dtype)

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


@functools.cache
def _sources_digest(function: FunctionType) -> bytes:
    """Of all that numba compiles into a kernel: the kernels that it calls, and the constants.

    Call it only once the function's module is whole, as a kernel may use names that come after it.
    """
    whole, waiting, seen = hashlib.sha256(), [function], {function}
    while waiting:
        current = waiting.pop()
        whole.update(_file_digest(current.__code__.co_filename))
        for value in _values_used(current):
            called = getattr(value, "py_func", None) or getattr(value, "_defn", None)  # kernel or intrinsic
            if isinstance(called, FunctionType) and called not in seen:
                seen.add(called)
                waiting.append(called)
            whole.update(_constant(value))
    return whole.digest()


@functools.cache
def _file_digest(path: str) -> bytes:
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:  # as inside a zip file, which numba stamps as a whole
        return b""


def _values_used(function: FunctionType) -> Iterator[Any]:
    """The globals that it names, and the attributes that it may take from those that are our modules."""
    names, package = _names(function.__code__), str(function.__globals__.get("__package__")).partition(".")[0]
    for value in (function.__globals__.get(name) for name in names):
        if not isinstance(value, ModuleType):
            yield value
        elif value.__name__.partition(".")[0] == package:
            yield from (vars(value).get(name) for name in names)


def _names(code: CodeType) -> list[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _constant(value: Any) -> bytes:
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape)).encode() + value.tobytes()
    if isinstance(value, tuple):
        return b"(" + b"".join(map(_constant, value)) + b")"
    return f"{value!r},".encode() if isinstance(value, PLAIN) else b""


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
        self._own_stamp = self._cache_file._source_stamp

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first load its whole compiler and SciPy, a quarter of the service's start.

        Code that is already compiled needs only numba's memory allocator. Compiling loads the rest itself.
        """
        self._cache_file._source_stamp = self._own_stamp, _sources_digest(self._py_func)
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
