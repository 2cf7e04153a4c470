"""A list of tasks that threads share inside a kernel, for phases too short to repay a return to Python.

A board is two counters: tasks taken, and tasks done. A thread takes a task only once all that it needs are done, so
it holds nothing while it waits, and may leave at any time. One thread alone would finish the list.
"""

import platform
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from sddroot.core.blocks import Array
from sddroot.core.compiled import helper
from sddroot.core.simd import element_pointer, intrinsic
from sddroot.core.threads import checkpoint, parallel_map

# The counters lie on different cache lines.
_TAKEN, _DONE = 0, 16
# After about 50 µs of waiting, a thread lets others run: the one that it waits for may need its core.
_SPINS = 2000
#: What `take` returns in place of a task.
NONE_LEFT, NONE_READY = -1, -2


def share(work: Callable[[Array], int], threads: int) -> None:
    """Call ``work(board)`` on that many threads, each again for as long as it returns `NONE_READY`."""
    board = np.zeros(_DONE + 1, np.int64)

    def until_none_left(_: int) -> None:
        while work(board) == NONE_READY:
            checkpoint()
            time.sleep(0)

    parallel_map(until_none_left, range(threads))


@helper
def take(board: Array, needs: Array) -> int:
    """The next task t, once ``needs[t]`` tasks are done."""
    for _ in range(_SPINS):
        task = _read(board, _TAKEN)
        if task == len(needs):
            return NONE_LEFT
        if _read(board, _DONE) >= needs[task] and _count_on(board, _TAKEN, task):
            return task
        _pause()
    return NONE_READY


@helper
def finish(board: Array) -> None:
    while not _count_on(board, _DONE, _read(board, _DONE)):
        pass


@intrinsic
def _pause(_: Any) -> Any:
    """Tell the processor, and a hypervisor, that this thread only waits."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if platform.machine().lower() in ("x86_64", "amd64"):
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), [])

    return types.void(), emit


@intrinsic
def _read(_: Any, board: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(element_pointer(context, builder, signature, args), "acquire", 8)

    return types.int64(board, index), emit


@intrinsic
def _count_on(_: Any, board: Any, index: Any, seen: Any) -> Any:
    """Add 1 to a counter, if it still holds the value `seen`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place, following = (
            element_pointer(context, builder, signature, args),
            builder.add(args[2], args[2].type(1)),
        )
        return builder.extract_value(builder.cmpxchg(place, args[2], following, "acq_rel", "acquire"), 1)

    return types.boolean(board, index, types.int64), emit
