"""Limits on size and degree, and the memory that a job may count on."""

import sys

import psutil

from sddroot.core.containers import memory_room
from sddroot.core.errors import InputError, Remedy, SddrootError

# Indices have 32 bits, and a double cover doubles both counts.
MAX_ROWS = 500_000_000
MAX_ENTRIES = 1_000_000_000
# Walks of a polynomial are drawn step by step; a single power is reached by squaring.
MAX_DEGREE = 10_000
MAX_STEPS = 2**24


def available_memory() -> int:
    """Bytes that this process can still take: the least that the machine, a container and a ulimit allow."""
    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available, memory_room(used.rss)]
    if sys.platform != "win32":
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            room.append(cap - used.vms)
    return int(max(min(room), 0))


def format_bytes(count: float) -> str:
    """A byte count as people write it, such as ``1.5 GB``."""
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:.3g} {unit}"
    return f"{count / 1e3:.3g} kB"


def require_memory(
    needed: float, what: str, remedy: Remedy | str, error: type[SddrootError] = InputError
) -> None:
    """Refuse, before it starts, work that needs more bytes than are free."""
    if needed < 1e7:  # not worth the system calls
        return
    free = available_memory()
    if needed > free:
        raise error(
            f"{what} needs about {format_bytes(needed)} of memory, and {format_bytes(free)} is free.", remedy
        )
