"""SciPy's BLAS and LAPACK, called from inside kernels on parts of an array, and the number of their threads."""

import contextlib
import os
import threading
from collections.abc import Iterator
from functools import cache, partial
from queue import SimpleQueue
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address
from threadpoolctl import ThreadpoolController

from sddroot.core.blocks import Array
from sddroot.core.simd import intrinsic
from sddroot.core.threads import start_daemon

_NAMES = {"blas": ("dgemm", "dsymm", "dsyrk", "dtrsm"), "lapack": ("dpotrf", "dpotri")}
#: The places of the routines in `routines`.
GEMM, SYMM, SYRK, TRSM, POTRF, POTRI = range(6)
#: The letters of BLAS's options.
LOWER, LEFT, RIGHT, PLAIN, TRANSPOSED = map(ord, "LLRNT")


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


def _is_serial() -> bool:
    return all(library.num_threads == 1 for library in _controller().lib_controllers)


class _Keeper:
    """A thread that holds the limit for as long as any caller needs it.

    OpenBLAS has one limit for the whole process, and threadpoolctl wants it entered and left on the same thread. No
    caller can do that for the others, since the first to come need not be the last to go.
    """

    def __init__(self) -> None:
        self.messages: SimpleQueue[tuple[object, bool, SimpleQueue[None]]] = SimpleQueue()
        self.lock = threading.Lock()
        self.started = False

    def tell(self, caller: object, needs_limit: bool) -> None:
        with self.lock:
            self.started = self.started or start_daemon(self._serve)
        if self.started:
            reply: SimpleQueue[None] = SimpleQueue()
            self.messages.put((caller, needs_limit, reply))
            reply.get()

    def _serve(self) -> None:
        callers: set[object] = set()
        limit = contextlib.ExitStack()
        while True:
            caller, needs_limit, reply = self.messages.get()
            (callers.add if needs_limit else callers.discard)(caller)
            if callers and not _is_serial():
                limit.enter_context(_controller().limit(limits=1))
            if not (callers and _is_serial()):  # a limit that had no effect is not worth keeping
                limit.close()
            reply.put(None)


_keeper = _Keeper()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=partial(_Keeper.__init__, _keeper))


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS from starting threads of its own, and then leave its limits as they were."""
    _controller()  # on this thread, where a failure reaches the user
    caller = object()
    try:
        _keeper.tell(caller, True)
        # Only this thread can set the limit if the user holds one here, or if the library has one for each thread.
        with contextlib.nullcontext() if _is_serial() else _controller().limit(limits=1):
            yield
    finally:
        _keeper.tell(caller, False)
