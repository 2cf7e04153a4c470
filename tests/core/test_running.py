"""Threads, forks, signals, caps and caches: the conditions that the package runs under."""

import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sddroot as sr
from sddroot import gallery
from sddroot.core.atomic import atomic_write
from sddroot.core.threads import parallel_map, using_threads

M = gallery.sddm(gallery.grid2d(30, decades=2))
Z = np.random.default_rng(0).standard_normal((900, 20))
posix = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and ulimit")


def python(code, **options):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=200, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_results_do_not_depend_on_the_thread_count():
    large, graph = gallery.sddm(gallery.grid2d(220)), gallery.power_law(8000)

    def results(threads):
        return [
            sr.GaussianField(large, method="schur", rng=0, threads=threads).sample(9, rng=1),
            sr.inverse_sqrt(M, method="newton", rng=0, threads=threads) @ Z,
            sr.sparsify(graph, (0.2, 0.3, 0.5), rng=0, threads=threads).matrix.data,
        ]

    assert all(map(np.array_equal, results(1), results(3)))


def test_several_callers_at_once():
    def job(seed):
        factor = sr.inverse_sqrt(M, method=("newton", "schur", "exact")[seed % 3], rng=seed)
        return factor @ Z + sr.solve(M, Z)

    with ThreadPoolExecutor(4) as pool:
        assert all(map(np.array_equal, pool.map(job, range(6)), map(job, range(6))))


def test_a_failure_on_a_pool_thread_reaches_the_caller():
    with using_threads(3), pytest.raises(ZeroDivisionError):
        parallel_map(lambda k: time.sleep(0.01) or 1 / (k - 5), range(40))


def test_global_state_is_left_alone():
    def state():
        return np.random.get_state()[1].tobytes(), list(warnings.filters)  # noqa: NPY002

    def work():
        sr.solve(M, Z), sr.matrix_power(M, -0.3), sr.sparsify(gallery.barbell(40)), sr.inverse_sqrt(M)

    work()  # the first imports of SciPy's modules add filters of their own
    before = state()
    work()
    assert state() == before


def test_progress_is_reported():
    seen = []
    sr.inverse_sqrt(M, method="newton", lump=False, rng=0, progress=lambda *report: seen.append(report))
    assert max(done for name, done, _ in seen if name == "newton levels") >= 10


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_scaling_the_matrix_scales_the_answer(scale):
    def close(scaled, plain, tol):
        return np.linalg.norm(scaled - plain) <= tol * np.linalg.norm(plain)

    for method in ("newton", "maclaurin", "schur", "exact", "rational"):
        scaled, plain = (sr.inverse_sqrt(matrix, method=method, rng=0) @ Z[:, 0] for matrix in (scale * M, M))
        assert close(scaled * scale**0.5, plain, 2e-6), method
    assert close(sr.solve(scale * M, Z) * scale, sr.solve(M, Z), 1e-6)
    assert close(sr.matrix_power(scale * M, 0.3) @ Z / scale**0.3, sr.matrix_power(M, 0.3) @ Z, 2e-6)
    graph = gallery.power_law(300, 3)
    for call in (lambda g: sr.sparsify(g, (0, 0.5, 0.5), rng=0), lambda g: sr.sparsify_power(g, 12, rng=0)):
        assert close(call(scale * graph).matrix.toarray() / scale, call(graph).matrix.toarray(), 1e-6)


@posix
def test_work_goes_on_after_a_fork():
    python("""
import multiprocessing, numpy as np, sddroot as sr
M = sr.gallery.sddm(sr.gallery.grid2d(150))
def draw(seed):
    return sum(sr.GaussianField(M, method=m, rng=0, threads=2).sample(20, rng=seed) for m in ("schur", "exact"))
here = draw(1)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert np.allclose(pool.apply_async(draw, (1,)).get(100), here, rtol=0, atol=1e-9)
""")


def test_it_runs_with_no_writable_cache_folder():
    # Permissions do not bind root, so make numba's own test of each folder fail.
    python("""
import tempfile
def refuse(*args, **kwargs):
    raise PermissionError("read-only")
tempfile.TemporaryFile = refuse
import sddroot as sr
from sddroot.core import blocks
assert blocks._dot.stats.cache_path is None
assert abs((sr.matrix_power([[2.0, -1], [-1, 2]], 2) @ [1.0, 0])[0] - 5) < 1e-12
""")


@posix
def test_what_cannot_fit_is_refused_under_a_memory_cap():
    output = python(
        """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
import numpy as np, scipy.sparse as sp, sddroot as sr
g = sr.gallery
for call in (
    lambda: sr.sparsify(g.power_law(50_000), np.ones(10) / 10, eps=1e-9),
    lambda: sr.sparsify_power(g.grid2d(200), 4096, eps=1e-9),
    lambda: sr.sparsify_power(g.path(5), 10**9),
    lambda: sr.sparsify(g.path(5), np.broadcast_to(1e-9, 10**9)),
    lambda: sr.resistances(g.grid2d(200), eps=1e-9),
    lambda: sr.inverse_sqrt(sp.coo_array((10**12, 10**12))),
    lambda: sr.inverse_sqrt(g.sddm(g.grid3d(64)), method="exact"),
    lambda: sr.root_factor(g.sddm(g.grid2d(200)), 2, method="newton", lump=False),
    lambda: g.grid2d(10**6),
):
    try:
        call()
    except sr.SddrootError as error:
        print(error)
""",
        env={**os.environ, "MALLOC_ARENA_MAX": "2"},
    )
    words = ["would fit", "would fit", "limit", "limit", "memory", "limits", "schur", "rational", "limit"]
    assert all(word in line for word, line in zip(words, output.splitlines(), strict=True))


@posix
def test_ctrl_c_ends_a_job_that_would_run_for_minutes():
    code = """
import signal
import sddroot as sr
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background starts with it ignored
field = sr.GaussianField(sr.gallery.sddm(sr.gallery.grid2d(200), 1e-7), method="rational", tol=1e-5)
print(flush=True)
sum(map(len, field.batches(10**6)))
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as job:
        try:
            job.stdout.readline()
            time.sleep(1)
            job.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in job.communicate(timeout=30)[1]
        finally:
            job.kill()


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_old_file(tmp_path, failure):
    (path := tmp_path / "old").write_bytes(b"old")
    with pytest.raises((KeyboardInterrupt, sr.InputError)), atomic_write(path) as file:
        file.write(b"new")
        raise failure
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]
