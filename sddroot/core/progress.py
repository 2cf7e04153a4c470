"""Progress reports from long stages, to a bar or to the caller's function."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TypeAlias

from sddroot.core.errors import InputError
from sddroot.core.threads import using_threads

#: ``True`` for a bar on standard error, or a function of (stage, done, total or None).
Progress: TypeAlias = bool | Callable[[str, int, int | None], None] | None

_progress: ContextVar[Progress] = ContextVar("progress", default=None)


@contextlib.contextmanager
def running(threads: int | None, progress: Progress) -> Iterator[None]:
    """Apply a public call's ``threads=`` and ``progress=`` to everything inside the block."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress={progress!r} is not allowed.", "Pass True, False or a function.")
    token = _progress.set(_progress.get() if progress is None else progress)
    try:
        with using_threads(threads):
            yield
    finally:
        _progress.reset(token)


@contextlib.contextmanager
def stage(name: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
    """Report one stage; the function yielded adds finished units. Stages inside it stay silent.

    So does a stage without a name.
    """
    report = _progress.get() if name else None
    with running(None, False), contextlib.ExitStack() as stack:
        if report is True:
            from tqdm import tqdm

            yield stack.enter_context(
                tqdm(desc=name, total=total, leave=False, unit="", unit_scale=False)
            ).update
        elif report:
            yield _counter(report, name, total)
        else:
            yield lambda units: None


def _counter(
    report: Callable[[str, int, int | None], None], name: str, total: int | None
) -> Callable[[int], None]:
    lock, done = threading.Lock(), 0

    def advance(units: int) -> None:
        nonlocal done
        with lock:
            done += units
            report(name, done, total)

    advance(0)
    return advance
