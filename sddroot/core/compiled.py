"""The one way that loops are compiled: serial, without the GIL, cached where a folder allows it."""

import zlib
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import numba

# Numba's cache watches only a kernel's own file. Kernels inline code from these files as well, so their
# checksum goes into the name that the cache files take.
_INLINED = ("core/simd.py", "core/random.py", "sparsifier/embedding.py", "sparsifier/tables.py")
_STAMP = zlib.crc32(b"".join(files("sddroot").joinpath(name).read_bytes() for name in _INLINED))


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call. There is no fastmath: it would break NaN tests and sums."""
    function.__qualname__ += f"_{_STAMP:08x}"
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # no writable cache folder
        return numba.njit(function, nogil=True, error_model="numpy")


def helper(function: Callable[..., Any]) -> Any:
    """Compile a small function that only kernels call."""
    return numba.njit(function, nogil=True, error_model="numpy", forceinline=True)
