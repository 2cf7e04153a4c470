"""What the package assumes of numba, containers, SciPy, SuperLU, the console and the interpreter."""

import os
import shutil
import subprocess
import sys
import types

import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from sddroot.core import compiled, containers, limits, threads
from sddroot.solvers import cholesky
from tests.cases import dense

DOT = (
    "import numpy as np; from sddroot.core import blocks; x = np.ones((5, 1)); assert blocks.dot(x, x) == 5\n"
)


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, env={**os.environ, **environment}
    )
    assert done.returncode == 0 and b"Traceback" not in done.stderr, done.stderr.decode(errors="replace")
    return done.stdout


@pytest.fixture(scope="module")
def sound_cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    python("-c", DOT, NUMBA_CACHE_DIR=str(folder))
    return folder


@pytest.mark.parametrize(("suffix", "damage"), [("nbi", "emptied"), ("nbc", "cut"), ("nbc", "flipped")])
def test_a_damaged_cache_is_compiled_afresh_and_mended(sound_cache, tmp_path, suffix, damage):
    shutil.copytree(sound_cache, tmp_path, dirs_exist_ok=True)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    data = path.read_bytes()
    flipped = data[:1000] + bytes(byte ^ 0x55 for byte in data[1000:1400]) + data[1400:]
    path.write_bytes({"emptied": b"", "cut": data[: len(data) // 2], "flipped": flipped}[damage])
    python("-c", DOT + "assert not blocks._dot.stats.cache_hits", NUMBA_CACHE_DIR=str(tmp_path))
    python("-c", DOT + "assert blocks._dot.stats.cache_hits", NUMBA_CACHE_DIR=str(tmp_path))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_cache_is_no_error(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    python("-B", "-c", limit + DOT, NUMBA_CACHE_DIR=str(tmp_path))
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/pod/job", {"pod/cpu.max": "150000 100000", "pod/job/cpu.max": "max 100000", "pod/job/memory.max": "max",
                         "pod/memory.max": "9000000000", "pod/memory.stat": "anon 8000000000\nfile 900000000"}),
        ("4:cpu,cpuacct:/job\n3:memory:/a/job", {"cpu,cpuacct/job/cpu.cfs_quota_us": "200000",
         "cpu,cpuacct/job/cpu.cfs_period_us": "100000", "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000",
         "memory/a/memory.limit_in_bytes": "9000000000", "memory/a/memory.stat": "total_rss 8000000000"}),
    ],
)  # fmt: skip
def test_limits_of_nested_control_groups(tmp_path, monkeypatch, membership, files):
    for name, text in {**files, "self": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(containers, "ROOT", tmp_path)
    monkeypatch.setattr(containers, "MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(threads, "_quota", containers.core_quota)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.thread_count() == 2 and limits.available_memory() == 10**9


def test_operators_take_batches():
    factor = sr.inverse_sqrt(sp.csr_array([[2.0, 1, 0], [1, 3, -1], [0, -1, 1.5]]), rng=0)
    C, z = dense(factor), np.random.default_rng(0).random((2, 4, 6))
    # SciPy 1.18 calls these with batches. Earlier versions refuse a batch before they get here.
    calls = (
        factor
        if hasattr(factor, "_xp")
        else types.SimpleNamespace(matvec=factor._matvec, rmatvec=factor._rmatvec, matmat=factor._matmat)
    )
    assert np.allclose(calls.matvec(z), z @ C.T) and np.allclose(calls.rmatvec(z[..., :3]), z[..., :3] @ C)
    assert np.allclose(calls.matmat(z.swapaxes(1, 2)), C @ z.swapaxes(1, 2))
    assert np.allclose(sr.matrix_power([[4.0]], 0.5) @ np.ones((1, 3)), 2)


def test_superlu_gets_a_panel_that_its_integers_can_count():
    for n in (10**6, 12 * 10**6, 50 * 10**6):
        assert (2 * cholesky._superlu_options(n)["panel_size"] + 7) * 4 * n < 2**31
    with pytest.raises(sr.InputError, match="at most 53 million rows"):
        cholesky._superlu_options(60 * 10**6)
    assert cholesky.affordable_nonzeros(10**9) == 0


def test_a_later_scikit_sparse_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", types.ModuleType("cholmod"))
    monkeypatch.setattr(cholesky, "_cholmod", lambda: None)
    assert "scikit-sparse<0.5" in sr.inverse_sqrt([[2.0]], method="exact").reason


def test_the_summary_survives_a_narrow_code_page(tmp_path):
    (tmp_path / "towns.csv").write_text("from,to\nŁódź,Gdańsk\nGdańsk,Kraków\n", encoding="utf-8")
    shown = python("-m", "sddroot", "info", str(tmp_path / "towns.csv"), PYTHONIOENCODING="cp1252")
    assert "Kraków".encode("cp1252") in shown and rb"\u0141" in shown


@pytest.mark.parametrize("early", ["", "job()"])
def test_a_thread_that_outlives_the_main_script_can_draw(early):
    code = f"""
import threading, sddroot as sr
def job():
    field = sr.GaussianField(sr.gallery.sddm(sr.gallery.grid2d(20)), rng=0, threads=2)
    print(field.sample(16, rng=1).shape)
{early}
threading.Thread(target=lambda: (threading.main_thread().join(), job())).start()
"""
    assert python("-c", code).count(b"(16, 400)") == 1 + bool(early)


def test_a_first_small_job_says_that_it_compiles_and_gives_the_same_bits(tmp_path):
    """With an empty cache, the scalar kernels run in plain Python."""
    command = "-m", "sddroot", "sample", "grid2d:40", "--seed", "1", "-o"
    options = {"capture_output": True, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "check": True}
    first = subprocess.run([sys.executable, *command, tmp_path / "a.npy"], **options)
    assert first.stderr.count(b"Compiling") == 1
    assert (
        b"Compiling" not in subprocess.run([sys.executable, *command, tmp_path / "a.npy"], **options).stderr
    )
    python(*command, str(tmp_path / "b.npy"))
    assert np.array_equal(np.load(tmp_path / "a.npy"), np.load(tmp_path / "b.npy"))


@pytest.mark.parametrize("method", ["newton", "exact", "auto"])
@pytest.mark.parametrize("name", ["grid2d:33,decades=3", "power_law:300"])
def test_scalar_kernels_give_the_same_bits_in_python(name, method, monkeypatch):
    draws = []
    for seconds in (0.0, 0.0, np.inf):
        for module in [sys.modules[key] for key in list(sys.modules) if key.startswith("sddroot.")]:
            for value in vars(module).values():
                if isinstance(value, compiled._Unhurried):
                    monkeypatch.setattr(value, "seconds_left", seconds)
        monkeypatch.setattr(cholesky, "_analyses", {})
        draws.append(sr.GaussianField(gallery.from_name(name).matrix, method=method, rng=0).sample(2, rng=0))
    assert np.array_equal(draws[1], draws[2])
