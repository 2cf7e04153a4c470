"""SciPy's BLAS and LAPACK, called from inside kernels on parts of an array, and the number of their threads."""

import contextlib
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address
from threadpoolctl import ThreadpoolController

from sddroot.core.blocks import Array
from sddroot.core.simd import intrinsic

_NAMES = {"blas": ("dgemm", "dsymm", "dsyrk", "dtrsm"), "lapack": ("dpotrf", "dpotri")}
#: The places of the routines in `routines`.
GEMM, SYMM, SYRK, TRSM, POTRF, POTRI = range(6)
#: The letters of BLAS's options.
LOWER, LEFT, RIGHT, PLAIN, TRANSPOSED = map(ord, "LLRNT")

_lock = threading.Lock()
_limits: list[Any] = []


@cache
def routines() -> Array:
    """Their addresses. A kernel takes these as an argument, since code that held one could not be cached."""
    return np.array(
        [
            get_cython_function_address(f"scipy.linalg.cython_{library}", name)
            for library, names in _NAMES.items()
            for name in names
        ]
    )


@intrinsic
def fortran(_: Any, address: Any, arguments: Any) -> Any:
    """Call a routine with a pointer to each of a tuple of numbers and arrays.

    A whole number is passed in 64 bits, whose first bytes also serve as a letter or as a 32-bit number. The result
    is what the last argument then holds as a 32-bit number, which is where LAPACK reports a failure.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, args[1]), strict=True):
            if isinstance(kind, types.Array):
                place = context.make_array(kind)(context, builder, value).data
            elif isinstance(kind, types.CPointer):
                place = value
            else:
                wide = types.float64 if isinstance(kind, types.Float) else types.int64
                place = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wide))
            pointers.append(builder.bitcast(place, cgutils.voidptr_t))
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(builder.inttoptr(args[0], routine.as_pointer()), pointers)
        return builder.load(builder.bitcast(pointers[-1], cgutils.int32_t.as_pointer()))

    return types.int32(types.int64, arguments), emit


@cache
def _controller() -> ThreadpoolController:
    routines()  # loads the library
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to its caller's thread. The setting is the whole process's, so the last to leave restores it."""
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()
