"""What all benchmarks share: a fresh process for each measurement, clocks, and Markdown tables."""

import multiprocessing
import os
import re
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

THREADS = 2
#: With --small, every benchmark runs on toy sizes and leaves the docs alone.
SMALL = "--small" in sys.argv
ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("SDDROOT_TEST_DATA", ROOT.parent / "shared" / "data"))


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = function()
    return result, time.perf_counter() - start


def peak_gb() -> float:
    """The most memory that this process has held, interpreter and libraries included."""
    if sys.platform == "linux":  # where getrusage would include the parent's peak
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1.024e-6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-9


def isolated(function: Callable[..., Any], *args: Any) -> Any:
    """Call a function in a new process, in which every library gets `THREADS` threads. Toy runs stay in this one."""
    if SMALL:
        return function(*args)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
        os.environ[name] = str(THREADS)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _take_cores) as pool:
        return pool.submit(function, *args).result()


def without_cholmod() -> None:
    """Go on as if scikit-sparse were not installed."""
    from sddroot.solvers import cholesky

    cholesky._cholmod = lambda: None


def _take_cores() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:THREADS])


def cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}" if value >= 1e-3 else f"{value:.1e}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def publish(name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table, and put it between its two markers in docs/performance.md."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)
    print(f"\n{table}\n", flush=True)
    page = ROOT / "docs" / "performance.md"
    if not SMALL and page.exists():
        marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        text = marked.sub(lambda found: f"{found[1]}{table}\n{found[2]}", page.read_text(encoding="utf-8"))
        page.write_text(text, encoding="utf-8")
