"""The one way that loops are compiled: serial, without the GIL, cached where a folder allows it."""

import contextlib
import inspect
import operator
import os
import pickle
import time
import types
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, event, serialize

# Compiling a scalar kernel takes 0.2 to 1.5 seconds, in which Python goes through arrays of about this size.
INTERPRETED_SECONDS, INTERPRETED_SIZE = 0.4, 100_000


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
    compiled: Any = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)  # type: ignore[call-overload]
    with contextlib.suppress(RuntimeError):  # no writable cache folder
        compiled._cache = _ForgivingCache(function)
    return compiled


class _Unhurried:
    """A kernel that is not compiled for as long as Python runs it in less time than that would take."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.compiled, self.function = kernel(function), function
        self.seconds_left: float | None = None

    def __call__(self, *args: Any) -> Any:
        if self.seconds_left is None:
            index = getattr(getattr(self.compiled._cache, "_cache_file", None), "_index_path", "")
            self.seconds_left = 0.0 if os.path.exists(index) else INTERPRETED_SECONDS
        if self.seconds_left <= 0 or _size(args) > INTERPRETED_SIZE:
            self.seconds_left = 0.0
            return self.compiled(*args)
        started = time.perf_counter()
        with np.errstate(all="ignore"):
            result = _interpreted(self.function)(*args)
        self.seconds_left -= time.perf_counter() - started
        return result


def scalar_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that gives the same bits in plain Python, and so need not be compiled for a small first job."""
    return _Unhurried(function)


def _size(args: tuple[Any, ...]) -> int:
    return max((_size(part) if isinstance(part, tuple) else np.size(part) for part in args), default=0)


@cache
def _interpreted(function: Any) -> Any:
    """The function, with its helpers in plain Python too."""
    names: dict[str, Any] = dict(
        function.__globals__, at=operator.getitem, prefetch=lambda array, index: None
    )
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = _interpreted(names[name].py_func)
    return types.FunctionType(function.__code__, names)


@contextlib.contextmanager
def on_first_compilation(tell: Callable[[], object]) -> Iterator[None]:
    """Call `tell` once, if anything has to be compiled inside the block."""
    untold = [tell]

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            while untold:
                untold.pop()()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def helper(function: Callable[..., Any]) -> Any:
    """Compile a small function that only kernels call. It must not allocate.

    Without `_nrt=False`, each call would count references to its arrays, which costs more than a sparse row.
    """
    return numba.njit(
        function,
        nogil=True,
        error_model="numpy",
        forceinline=True,
        _nrt=False,
        no_cfunc_wrapper=True,
        no_cpython_wrapper=True,
    )  # type: ignore[call-overload]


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
