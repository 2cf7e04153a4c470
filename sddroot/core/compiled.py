"""The one way that loops are compiled: serial, without the GIL, cached where a folder allows it."""

import contextlib
import inspect
import pickle
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize


class _CheckedCode(caching.CompileResultCacheImpl):
    """Machine code with a checksum. Damaged code would crash the process, and not raise."""

    def reduce(self, cres: Any) -> tuple[int, bytes]:
        data = serialize.dumps(super().reduce(cres))
        return zlib.crc32(data), data

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        if zlib.crc32(payload[1]) != payload[0]:
            raise ValueError("the cached code is damaged")
        return super().rebuild(target_context, pickle.loads(payload[1]))


class _ForgivingCache(caching.FunctionCache):
    """A cache that cannot be read or written costs a compilation, and nothing else."""

    _impl_class = _CheckedCode

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):  # unpickling fails on damage in many ways
            found = super().load_overload(sig, target_context)
            if found is None or found.signature.args == tuple(sig):
                return found
        with contextlib.suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call. There is no fastmath: it would break NaN tests and sums."""
    # Numba's cache watches only a kernel's own file, so the checksum of the files whose code it may inline
    # goes into the name that the cache files take.
    stamp = sum(map(_checksum, _inlined_files(function, set()))) % 2**32
    function.__qualname__ += f"_{stamp:08x}_checked"
    compiled: Any = numba.njit(function, nogil=True, error_model="numpy")
    with contextlib.suppress(RuntimeError):  # no writable cache folder
        compiled._cache = _ForgivingCache(function)
    return compiled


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
