"""Calling another library's parser in a child process, whose time and memory are limited by the size of the file.

Such parsers trust what a file says of itself. On bad bytes they loop for ever, ask for terabytes, print, or crash.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from sddroot.core.errors import InputError, SddrootError
from sddroot.io.outside import child

# The slowest parsers take about a second and 40 MB for each megabyte of a sound file.
_LEAST_SECONDS, _SECONDS_A_BYTE = 2.0, 5e-6
_LEAST_BYTES, _BYTES_A_BYTE = 500_000_000, 200

Parsed = TypeVar("Parsed")


def guarded(parse: Callable[..., Parsed], *arguments: Any, library: str, size: int, remedy: str) -> Parsed:
    """What `parse` returns for a file of `size` bytes. Any failure becomes an InputError that ends in `remedy`.

    The child imports the module of `parse` and the `library` before its limits start to count.
    """
    seconds = _LEAST_SECONDS + _SECONDS_A_BYTE * size
    memory = _LEAST_BYTES + _BYTES_A_BYTE * size
    request = pickle.dumps(sys.path) + pickle.dumps((library, seconds, memory, parse, arguments))
    outcome, value = _ask_child(request) or child.attempt(parse, arguments)
    if outcome == "returned":
        return value
    if outcome == "refused":
        raise value
    causes = {
        "failed": f"{library} cannot read it ({value})",
        "memory": "reading it asks for more memory than is free, or than a file of its length can need. "
        "It may state a wrong size",
        "stopped": f"{library} crashed on it, or came to no end. It is damaged or cut short",
    }
    raise InputError(f"{causes[outcome]}.", remedy)


def _ask_child(request: bytes) -> tuple[str, Any] | None:
    """The outcome and its value, or None where no second interpreter can be started."""
    if getattr(sys, "frozen", False) or not sys.executable:
        return None
    try:
        done = subprocess.run(
            [sys.executable, "-P", child.__file__],
            input=request,
            capture_output=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # idle threads would spin on the child's clock
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None
    _, started, answer = done.stdout.partition(child.STARTED)
    if not started:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise SddrootError(
            f"the process that reads this file did not start ({said or done.returncode}).",
            f"Check that sddroot's dependencies are installed for {sys.executable}.",
        )
    return pickle.loads(answer) if answer and not done.returncode else ("stopped", None)
