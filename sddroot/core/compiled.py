"""The one way that loops are compiled: serial, without the GIL, cached where a folder allows it."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call. There is no fastmath: it would break NaN tests and sums."""
    # Numba's cache watches only a kernel's own file, so the checksum of the files whose code it may inline
    # goes into the name that the cache files take.
    stamp = sum(map(_checksum, _inlined_files(function, set()))) % 2**32
    function.__qualname__ += f"_{stamp:08x}"
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # no writable cache folder
        return numba.njit(function, nogil=True, error_model="numpy")


def helper(function: Callable[..., Any]) -> Any:
    """Compile a small function that only kernels call. It must not allocate.

    Without `_nrt=False`, each call would count references to its arrays, which costs more than a sparse row.
    """
    return numba.njit(function, nogil=True, error_model="numpy", forceinline=True, _nrt=False)  # type: ignore[call-overload]


def _inlined_files(function: Any, found: set[str]) -> set[str]:
    """The files of the helpers and intrinsics that a function's module can reach."""
    for value in list(function.__globals__.values()):
        if type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__"):
            source = inspect.unwrap(value)
            if inspect.isfunction(source) and source.__code__.co_filename not in found:
                found.add(source.__code__.co_filename)
                _inlined_files(source, found)
    return found


@cache
def _checksum(path: str) -> int:
    return zlib.crc32(Path(path).read_bytes())
