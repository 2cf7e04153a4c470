"""One thread pool for all kernels.

Work is cut into chunks whose results do not depend on who runs them. Numba's own parallel layers are not
used: they abort under concurrent callers or after a fork. Nor is `concurrent.futures`: its locks are taken by Python
code, in which Ctrl-C can leave one locked for good. The queue and the locks here are written in C.
"""

import contextlib
import itertools
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextvars import Context, ContextVar, copy_context
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar

from sddroot.core.arguments import whole_number
from sddroot.core.containers import core_quota

T = TypeVar("T")
R = TypeVar("R")

# Handing work to a thread takes about 50 µs, the time of this many matrix entries.
WORTH_SHARING = 200_000


class _Team:
    """The caller of a `parallel_map` and its helpers. Each helper holds a lock of its own while it works."""

    def __init__(self, work: Callable[[], None], helpers: int) -> None:
        self.work = work
        self.locks = [threading.Lock() for _ in range(helpers)]
        self.stopped = False
        self.failures: list[BaseException] = []

    def join_in(self) -> None:
        _team.set(self)
        try:
            self.work()
        except BaseException as failure:
            if not (self.stopped and isinstance(failure, CancelledError)):
                self.failures.append(failure)
            self.stopped = True

    def help(self, lock: threading.Lock) -> None:
        with lock:
            Context().run(self.join_in)

    def wait(self) -> None:
        for lock in self.locks:
            with lock:
                pass

    def disband(self) -> None:
        """Stop the helpers and wait for them, through any further Ctrl-C. One that comes late finds no work."""
        while True:
            try:
                self.stopped = True
                self.work = lambda: None
                return self.wait()
            except BaseException as interruption:
                self.failures.append(interruption)


class _Pool:
    """As many threads as the teams at work need together. They are idle whenever no call is under way."""

    def __init__(self) -> None:
        self.jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self.teams: list[_Team] = []
        self.threads = 0
        self.lock = threading.Lock()

    def start(self, team: _Team) -> None:
        with self.lock:
            self.teams = [team, *(other for other in self.teams if not other.stopped)]
            wanted = sum(len(other.locks) for other in self.teams)
            while self.threads < wanted and start_daemon(self._serve):
                self.threads += 1
        for lock in team.locks[: self.threads]:
            self.jobs.put(partial(team.help, lock))

    def _serve(self) -> None:
        while True:
            self.jobs.get()()


def start_daemon(loop: Callable[[], None]) -> bool:
    """Whether a thread could be started. Once the main script has ended, Python may allow none."""
    try:
        threading.Thread(target=loop, name="sddroot", daemon=True).start()
    except RuntimeError:
        return False
    return True


_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_team: ContextVar[_Team | None] = ContextVar("team", default=None)
_owns_process: ContextVar[bool] = ContextVar("owns_process", default=False)
_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=partial(_Pool.__init__, _pool))

_quota = cache(core_quota)


def thread_count() -> int:
    """How many threads the running call may use: by default the cores, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _threads.get() or int(min(cores or 1, _quota()))


def free_threads() -> int:
    """How many threads a `parallel_map` would get here: one, inside another."""
    return 1 if _team.get() is not None else thread_count()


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
    team = _team.get()
    if team is not None and team.stopped:
        raise CancelledError


def parallel_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """``[function(item) for item in items]`` on the caller's thread and the pool's.

    It neither returns nor raises until every helper has left `function`, whose kernels may hold bare addresses.
    """
    workers = min(free_threads(), len(items)) if len(items) > 1 else 1
    if workers <= 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    tickets = itertools.count()

    def work() -> None:
        while not team.stopped and (index := next(tickets)) < len(items):
            results[index] = function(items[index])

    team = _Team(work, workers - 1)
    try:
        _pool.start(team)
        copy_context().run(team.join_in)
        team.wait()
    finally:
        team.disband()
    if team.failures:
        del team.failures[1:]
        raise team.failures.pop()  # so that the pool does not keep its frames alive
    return results


def interruptibly(function: Callable[[], R]) -> R:
    """Make a long library call, in which Python cannot act on Ctrl-C. Under `owning_the_process` the system does."""
    if not _owns_process.get():
        return function()
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        return function()
    finally:
        signal.signal(signal.SIGINT, handler)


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
