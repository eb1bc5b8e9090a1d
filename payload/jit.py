"""The one way in which kernels are compiled."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba

from payload.kernel_cache import ChecksummedCache

F = TypeVar("F", bound=Callable[..., Any])
# For kernels that only kernels call: without entry points from Python they compile sooner.
INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "cache": False}


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile with numba: cached on disk, free of the GIL, and dividing by zero as NumPy does."""
    is_cached = options.pop("cache", True)

    def decorate(plain: Any) -> Any:
        compiled = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(plain)
        if is_cached:
            with contextlib.suppress(RuntimeError):  # no folder is writable, so it compiles at each start
                compiled._cache = ChecksummedCache(plain)
        return compiled

    return decorate if function is None else cast(Any, decorate(function))


inner_kernel = kernel(**INNER)
