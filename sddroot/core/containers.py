"""What Linux's control groups allow this process. A limit on any group above its own binds it too."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

ROOT, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def core_quota() -> float:
    """How many cores' worth of time it may use, rounded up."""
    quotas = [math.inf]
    for folder in _groups("cpu"):
        with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
            files = (
                ["cpu.max"] if (folder / "cpu.max").exists() else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
            )
            quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
            quotas.append(math.ceil(quota / period) if quota > 0 else math.inf)
    return min(quotas)


def memory_room(own: int) -> float:
    """Bytes that it may still take, given its `own` use. The page cache gives way, so it does not count."""
    room = [math.inf]
    for folder in _groups("memory"):
        for name, counter in [("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")]:
            with contextlib.suppress(OSError, ValueError):
                room.append(int((folder / name).read_text()) - own)
                counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                room[-1] -= max(int(counts.get(counter, 0)) - own, 0)
    return min(room)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's group and of all above it, in versions 2 and 1 of the interface."""
    yield from (ROOT, ROOT / controller)
    with contextlib.suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                yield from (ROOT / controllers / part for part in (group, *group.parents))
