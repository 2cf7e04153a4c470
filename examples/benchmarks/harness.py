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
from statistics import median
from typing import Any
from unittest.mock import patch

THREADS = 2
#: With --small, every benchmark runs on toy sizes and leaves the docs alone.
SMALL = "--small" in sys.argv
#: Runs behind a median. With --once there is one, and the tables have no ranges.
RUNS = 1 if SMALL or "--once" in sys.argv else 3
#: CHOLMOD's own loops ask for four threads whatever the cores. On two they are faster with one, beside BLAS's threads.
FOR_CHOLMOD = {"OMP_THREAD_LIMIT": "1"}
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


def isolated(function: Callable[..., Any], *args: Any, **environment: str) -> Any:
    """Call a function in a new process, in which every library gets `THREADS` threads. Toy runs stay in this one."""
    if SMALL:
        return function(*args)
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), str(THREADS))
    with (
        patch.dict(os.environ, threads | environment),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _take_cores) as pool,
    ):
        return pool.submit(function, *args).result()


def without_cholmod() -> None:
    """Go on as if scikit-sparse were not installed."""
    from sddroot.solvers import cholesky

    cholesky._cholmod = lambda: None


def _take_cores() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:THREADS])


def spread(values: Sequence[float]) -> str:
    """The median of some runs, and their range."""
    if any(value != value for value in values):
        return "–"
    if len(values) == 1:
        return cell(float(values[0])) + ", one run" * (RUNS > 1)
    return f"{cell(float(median(values)))} ({cell(float(min(values)))}–{cell(float(max(values)))})"


def cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}" if value >= 1e-3 else f"{value:.1e}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def publish(name: str, header: Sequence[str], rows: Iterable[Sequence[Any]], on: str = "performance") -> None:
    """Print a table, and put it between its two markers on a page of the docs."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)
    print(f"\n{table}\n", flush=True)
    page = ROOT / "docs" / f"{on}.md"
    if not SMALL and page.exists():
        marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        text = marked.sub(lambda found: f"{found[1]}{table}\n{found[2]}", page.read_text(encoding="utf-8"))
        page.write_text(text, encoding="utf-8")
