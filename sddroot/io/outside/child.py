"""The program that `guard` starts: one call comes in on standard input, and its outcome goes to standard output."""

import contextlib
import faulthandler
import importlib
import os
import pickle
import signal
import sys
import time
import types
import warnings
from collections.abc import Callable
from typing import Any

#: Sets the answer apart from whatever was printed while the interpreter started.
STARTED = b"\0sddroot\0"
# No import here takes this long on an ordinary machine. Where one does, the limit grows in proportion.
_USUAL_START_SECONDS = 0.5
# A limit on the wall clock must leave room for the other programs on a busy machine.
_WALL_CLOCK_FACTOR = 10


def attempt(parse: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[str, Any]:
    """How the call ended, with its result, its refusal or the cause of its failure."""
    from sddroot.core.errors import InputError

    try:
        return "returned", parse(*arguments)
    except InputError as error:
        return "refused", error
    except MemoryError:
        return "memory", None
    except (Exception, SystemExit) as error:
        return "failed", f"{type(error).__name__}: {error}"[:120].removesuffix(": ")


def _skip_package_imports() -> None:
    """Make modules importable without running the packages' __init__, which would take a second to load SciPy."""
    folder = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    for name, path in ("sddroot", os.path.dirname(folder)), ("sddroot.io", folder):
        sys.modules[name] = types.ModuleType(name)
        sys.modules[name].__path__ = [path]


def _limit_time(seconds: float) -> None:
    """End this process after so much processor time, even inside compiled code, and even if its parent has gone."""
    seconds *= max(1.0, time.process_time() / _USUAL_START_SECONDS)
    if not hasattr(signal, "setitimer"):  # Windows
        faulthandler.dump_traceback_later(_WALL_CLOCK_FACTOR * seconds, exit=True)
        return
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGPROF])
    signal.setitimer(signal.ITIMER_PROF, seconds)


def _limit_memory(more: int) -> None:
    """Let allocations fail beyond so many further bytes. Only Linux enforces that."""
    with contextlib.suppress(ImportError, OSError), open("/proc/self/statm") as pages:
        import resource

        wanted = int(pages.read().split()[0]) * resource.getpagesize() + more
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if soft == resource.RLIM_INFINITY or wanted < soft:
            resource.setrlimit(resource.RLIMIT_AS, (wanted, hard))


def _serve() -> None:
    warnings.simplefilter("ignore")
    sys.path[:] = pickle.load(sys.stdin.buffer)
    _skip_package_imports()
    library, seconds, memory, parse, arguments = pickle.load(sys.stdin.buffer)
    importlib.import_module(library)
    with open(os.dup(1), "wb") as answer, open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        os.dup2(nowhere.fileno(), 2)
        answer.write(STARTED)
        answer.flush()
        _limit_time(seconds)
        _limit_memory(memory)
        pickle.dump(attempt(parse, arguments), answer, pickle.HIGHEST_PROTOCOL)
    os._exit(0)  # taking the interpreter down in order would only cost time


if __name__ == "__main__":
    _serve()
