"""Bytes a second of the block kernels beside a plain copy, and the start-up time of the command."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import RUNS, SMALL, THREADS, isolated, publish, spread, timed

import sddroot as sr
from sddroot.core import blocks
from sddroot.core.inputs import symmetric_split
from sddroot.core.threads import parallel_map
from sddroot.solvers.elimination import eliminate


def bandwidths() -> list[list[Any]]:
    """Each thread works on its own block. An array counts once for being read, and once for being written."""
    split = symmetric_split(sr.gallery.sddm(sr.gallery.grid2d(50 if SMALL else 1000)))
    factor = eliminate(split, np.random.default_rng(0), 3).against(split)
    block, matrix, triangle = (
        64 * split.n,
        12 * len(split.indices) + 12 * split.n,
        12 * len(factor.indices) + 16 * split.n,
    )

    def rate(make: Callable[..., Callable[[], Any]], size: int) -> float:
        jobs = [make(*(blocks.pack(np.ones((split.n, 8))) for _ in range(3))) for _ in range(THREADS)]
        return (
            THREADS
            * size
            / min(timed(lambda: parallel_map(lambda job: job(), jobs))[1] for _ in range(7))
            / 1e9
        )

    def stepping(stepper: Callable) -> Callable[..., Callable[[], Any]]:
        return lambda out, x, z: partial(stepper(x), out, x, 1, 1, 0.5, z, 1)

    rates = {
        "copy": rate(lambda out, x, z: lambda: np.copyto(out, x), 2 * block),
        "Chebyshev step on M": rate(stepping(lambda x: split.stepper()), 4 * block + matrix),
        "Chebyshev step on ZᵀMZ, two sweeps": rate(
            stepping(factor.stepper), 9 * block + matrix + 2 * triangle
        ),
    }
    return [[name, value, f"{value / rates['copy']:.0%}"] for name, value in rates.items()]


def start_up(arguments: str) -> list[Any]:
    """With an empty cache of compiled code, and with the cache that this run leaves."""
    command, runs = [sys.executable, "-m", "sddroot", *arguments.split()], []
    for _ in range(RUNS):
        with tempfile.TemporaryDirectory() as cache:
            run = partial(
                subprocess.run,
                command,
                check=True,
                capture_output=True,
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
            )
            runs.append((timed(run)[1], timed(run)[1]))
    return [f"`sddroot {arguments}`", *map(spread, zip(*runs, strict=True))]


if __name__ == "__main__":
    publish("kernels", ["kernel", "GB a second", "of a copy"], isolated(bandwidths))
    commands = ["--help", "sample grid2d:64 -n 4", "sample grid2d:64 -n 4 --method newton"]
    publish(
        "start-up",
        ["command", "first run, seconds", "later runs"],
        map(start_up, commands[: 1 if SMALL else 3]),
    )
