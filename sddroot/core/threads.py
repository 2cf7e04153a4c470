"""One thread pool for all kernels.

Work is cut into chunks whose results do not depend on who runs them. Numba's own parallel layers are not
used: they abort under concurrent callers or after a fork.
"""

import contextlib
import itertools
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from sddroot.core.arguments import whole_number
from sddroot.core.containers import core_quota

T = TypeVar("T")
R = TypeVar("R")

# Handing work to a thread takes about 50 µs, the time of this many matrix entries.
WORTH_SHARING = 200_000

_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)
_owns_process: ContextVar[bool] = ContextVar("owns_process", default=False)
_pool: ThreadPoolExecutor


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(max_workers=256, thread_name_prefix="sddroot")  # threads start on demand


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def _start(work: Callable[[], None], count: int) -> list[Future[None]]:
    """Up to `count` helpers. Once the main script has ended, Python allows none, and the caller works alone."""
    helpers = []
    with contextlib.suppress(RuntimeError):
        for _ in range(count):
            helpers.append(_pool.submit(work))
    return helpers


_quota = cache(core_quota)


def thread_count() -> int:
    """How many threads the running call may use: by default the cores, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _threads.get() or int(min(cores or 1, _quota()))


def free_threads() -> int:
    """How many threads a `parallel_map` would get here: one, inside another."""
    return 1 if _stop.get() is not None else thread_count()


@contextlib.contextmanager
def using_threads(threads: int | None) -> Iterator[None]:
    """Set the thread count inside the block; ``None`` keeps the enclosing one."""
    token = _threads.set(_threads.get() if threads is None else whole_number(threads, "threads", least=1))
    try:
        yield
    finally:
        _threads.reset(token)


def checkpoint() -> None:
    """Leave a long loop on a pool thread once its caller has failed or was interrupted."""
    stop = _stop.get()
    if stop is not None and stop.is_set():
        raise CancelledError


def parallel_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """``[function(item) for item in items]`` on the caller's thread and the pool's."""
    workers = min(free_threads(), len(items)) if len(items) > 1 else 1
    if workers <= 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    tickets = itertools.count()
    stop = threading.Event()

    def work() -> None:
        token = _stop.set(stop)
        try:
            while not stop.is_set() and (index := next(tickets)) < len(items):
                results[index] = function(items[index])
        except CancelledError:
            pass  # the thread that set `stop` raises the cause
        except BaseException:
            stop.set()
            raise
        finally:
            _stop.reset(token)

    helpers = _start(work, workers - 1)
    try:
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    finally:
        stop.set()
    return results


def interruptibly(function: Callable[[], R]) -> R:
    """Wait for a long library call on another thread, so that Ctrl-C gets through. It is then left to run out.

    That fails while the library holds the GIL, as CHOLMOD does; see `owning_the_process`.
    """
    if _owns_process.get():
        handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
        try:
            return function()
        finally:
            signal.signal(signal.SIGINT, handler)
    future: Future[R] = Future()

    def work() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    try:
        threading.Thread(target=work, daemon=True).start()
    except RuntimeError:  # the main script has ended
        work()
    return future.result()


@contextlib.contextmanager
def owning_the_process() -> Iterator[None]:
    """Let Ctrl-C end the process at once during long library calls. For a program with no output open then."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    token = _owns_process.set(
        on_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    try:
        yield
    finally:
        _owns_process.reset(token)


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """``range(count)`` as consecutive (start, stop) pairs of at most `size`."""
    return [(start, min(start + size, count)) for start in range(0, count, size)]


def over_rows(kernel: Callable[..., None], rows: int, work: int, *args: Any) -> None:
    """Run ``kernel(start, stop, *args)`` over independent rows, on all threads if `work` repays it."""
    if work < WORTH_SHARING:
        kernel(0, rows, *args)
    else:
        pieces = min(work // (WORTH_SHARING // 2), max(16, work // 20_000_000))
        parallel_map(lambda span: kernel(*span, *args), spans(rows, -(-rows // pieces)))
