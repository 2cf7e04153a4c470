"""An exact factor keeps BLAS to one thread while it works, and leaves the user's own limits as they were."""

import os
import subprocess
import sys

import pytest

START = """
import threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np, sddroot as sr
from threadpoolctl import threadpool_info, threadpool_limits
from sddroot.core import blas
blas.routines()
def now():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}
def inside(manager):
    with manager():
        return now()
M = sr.gallery.sddm(sr.gallery.grid3d(16), slack=1e-3)
def draw(_=None):
    return sr.GaussianField(M, method="exact", rng=0).sample(1, rng=1).tobytes()
if now() != {2} or {library["internal_api"] for library in threadpool_info()} != {"openblas"}:
    raise SystemExit(77)
"""
PROGRAMS = {
    "another thread after the first": """
first = draw()
with ThreadPoolExecutor(1) as pool:
    assert pool.submit(inside, blas.serial_blas).result() == {1}
    assert pool.submit(inside, lambda: threadpool_limits(1)).result() == {1}
    assert pool.submit(draw).result() == first
""",
    "several callers at once": """
with ThreadPoolExecutor(3) as pool:
    assert len(set(pool.map(draw, range(12)))) == 1
    assert now() == {2} and inside(lambda: threadpool_limits(1)) == {1}
""",
    "the first to enter leaves first": """
entered, left = threading.Event(), threading.Event()
def second():
    with blas.serial_blas():
        entered.set()
        left.wait(60)
        return now()
with ThreadPoolExecutor(1) as pool:
    with blas.serial_blas():
        later = pool.submit(second)
        assert entered.wait(60)
    left.set()
    assert later.result() == {1}
""",
    "within a limit of the user's": """
first = draw()
with threadpool_limits(3):
    assert inside(blas.serial_blas) == {1} and draw() == first and now() == {3}
""",
    "after a failure": """
try:
    sr.inverse_sqrt([[1, 2], [2, 1]], method="exact")
except sr.InputError:
    pass
""",
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_limits_of_blas(name):
    code = f"{START}{PROGRAMS[name]}assert now() == {{2}}"
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=environment, timeout=300
    )
    if done.returncode == 77:
        pytest.skip("needs OpenBLAS with two threads")
    assert done.returncode == 0, done.stderr
