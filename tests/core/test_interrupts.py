"""Ctrl-C at any moment leaves no thread at work, and every object as good as new."""

import signal
import sys
import threading
import time
from functools import cache

import numpy as np
import pytest

import sddroot as sr
from sddroot import gallery
from sddroot.core import threads

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs interval timers")

GRAPH = gallery.grid2d(170, decades=1)
M = gallery.sddm(GRAPH, 1e-2)
Z = np.random.default_rng(0).standard_normal((GRAPH.shape[0], 9))
SMALL = gallery.power_law(3000)
WALK = gallery.sddm(SMALL, 0) / SMALL.sum(axis=1).max() / -2 + gallery.sddm(0 * SMALL, 1)
TWO = {"rng": 0, "threads": 2}


@cache
def field(method):
    return sr.GaussianField(M, method=method, tol=1e-4, **TWO)


@cache
def posterior():
    return sr.matern((24,) * 3, range=8, **TWO).condition(range(0, 9000, 90), 1.0, noise_variance=0.1)


solver = cache(lambda: sr.Solver(M, preconditioner="schur", **TWO))

CALLS = {
    "a Newton draw": lambda: field("newton").sample(8, rng=1),
    "Newton draws in several blocks": lambda: field("newton").sample(17, rng=1),
    "batches": lambda: np.vstack(list(field("schur").batches(17, rng=1))),
    "a factor's transpose": lambda: field("newton").factor.T @ Z[:, 0],
    "whiten": lambda: field("exact").whiten(Z.T),
    "exact variances": lambda: field("exact").variances().values,
    "sampled variances": lambda: field("schur").variances(exact=False, draws=17, rng=1).values,
    "log_determinant": lambda: field("schur").log_determinant(exact=False, probes=9, rng=1).value,
    "condition": lambda: field("exact").condition([1, 500], 1.0, noise_variance=0.1).mean,
    "constrain": lambda: field("exact").constrain(Z.T, 1.0).mean,
    "update": lambda: field("exact").update(2 * M).colorize(Z[:, 0]),
    "a posterior's draws": lambda: posterior().sample(17, rng=1),
    "a Newton chain": lambda: sr.inverse_sqrt(M, method="newton", tol=0.1, **TWO) @ Z[:, 0],
    "a Schur chain": lambda: sr.inverse_sqrt(M, method="schur", tol=0.1, **TWO) @ Z[:, 0],
    "root_factor": lambda: sr.root_factor(M, -2, tol=0.1, **TWO) @ Z,
    "matrix_power": lambda: sr.matrix_power(M, -0.3, tol=1e-2, **TWO) @ Z,
    "Solver": lambda: solver().solve(Z),
    "solve by pyamg": lambda: sr.solve(M, Z[:, 0], preconditioner="pyamg", rtol=1e-3, **TWO),
    "sparsify": lambda: sr.sparsify(SMALL, (0.5, 0.5), **TWO).matrix.data,
    "sparsify_sddm": lambda: sr.sparsify_sddm(gallery.sddm(SMALL), (0.5, 0.5), **TWO).matrix.data,
    "sparsify_power": lambda: sr.sparsify_power(SMALL, 2, **TWO).matrix.data,
    "spectral_error": lambda: sr.spectral_error(gallery.laplacian(SMALL), gallery.laplacian(2 * SMALL), **TWO),
    "resistances": lambda: sr.resistances(SMALL, eps=0.5, **TWO)(0, 5),
    "markov.power": lambda: sr.markov.power(WALK, 0.5, **TWO) @ Z[:3000],
    "markov.fractional_walk": lambda: sr.markov.fractional_walk(WALK, 0.5, **TWO) @ Z[:3000],
}  # fmt: skip


def threads_at_work():
    """The functions that other threads are in: those of the package or of its solvers, but for the idle loops."""
    found = []
    for ident, frame in sys._current_frames().items():
        while frame and ident != threading.get_ident():
            module = frame.f_globals.get("__name__", "")
            if module.startswith(("sddroot.", "pyamg")) and not module.endswith(
                ("core.threads", "core.blas")
            ):
                found.append(f"{module}.{frame.f_code.co_name}")
            frame = frame.f_back
    return found


def interrupt(call, seconds, again=0.0):
    """Repeat a call until a timer has interrupted it, perhaps twice."""
    left = [True] * (1 + bool(again))

    def ring(*_):
        if left and left.pop():
            raise KeyboardInterrupt

    former = signal.signal(signal.SIGALRM, ring)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, seconds, again)
            while left:
                call()
            raise KeyboardInterrupt  # Python drops an exception that arrives in a finalizer
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, former)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("times", [4, pytest.param(40, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.sweep
def test_an_interrupted_call_leaves_nothing_behind(name, times):
    call = CALLS[name]
    right = call()
    start = time.perf_counter()
    call()
    seconds = time.perf_counter() - start
    for share in np.random.default_rng(times).uniform(0.02, 1, times):
        interrupt(call, share * seconds)
        assert not threads_at_work()
    assert np.array_equal(call(), right)


@pytest.mark.parametrize("again", [0, 0.02])
def test_the_caller_waits_for_a_long_chunk_through_any_interrupt(again):
    running = set()

    def chunk(index):
        running.add(index)
        try:
            time.sleep(0.3)
        finally:
            running.discard(index)

    with threads.using_threads(3):
        interrupt(lambda: threads.parallel_map(chunk, range(3)), 0.05, again)
    assert not running


def test_the_caller_waits_for_its_helpers_before_it_raises_its_own_failure():
    started, ended = threading.Event(), threading.Event()

    def chunk(_):
        if threading.current_thread() is threading.main_thread():
            started.wait(10)
            raise ZeroDivisionError
        started.set()
        time.sleep(0.1)
        ended.set()

    with threads.using_threads(2), pytest.raises(ZeroDivisionError):
        threads.parallel_map(chunk, range(2))
    assert ended.is_set()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_the_pool_survives_interrupts_in_its_own_code():
    with threads.using_threads(3):
        for seconds in np.random.default_rng(0).uniform(1e-4, 5e-4, 2000):
            interrupt(lambda: threads.parallel_map(abs, range(4)), seconds)
        meeting = threading.Barrier(3, timeout=30)
        assert sorted(threads.parallel_map(lambda _: meeting.wait(), range(3))) == [0, 1, 2]
