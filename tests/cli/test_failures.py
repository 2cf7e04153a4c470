import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import sddroot as sr


@pytest.mark.parametrize(
    ("command", "matrix", "words"),
    [
        ("sample", [[2, np.nan], [np.nan, 2]], "finite"),
        ("sample", [[2, -1, 0], [-1, 2, 0]], "square"),
        ("sample", [[2, -1], [-0.5, 2]], "not symmetric"),
        ("sample", [[1, -2], [-2, 1]], "not positive definite"),
        ("sample", [[1, 2], [2, 1]], "not positive definite"),
        ("sample", [[0, 1], [1, 0]], "--icar"),
        ("sparsify", [[1, -1], [-1, 1]], "negative"),
        ("sparsify --alpha 1.5,-0.5", [[0, 1], [1, 0]], "nonnegative"),
        ("sparsify --alpha 0.5,0.4", [[0, 1], [1, 0]], "sum to 0.9"),
        ("factor --q 0", [[2]], "--q 0 has no root"),
        ("factor --q 1.5", [[2]], "matrix_power"),
    ],
)
def test_bad_inputs(run, command, matrix, words):
    np.save("bad.npy", np.array(matrix, float))
    assert words in run.error(f"{command} bad.npy -o out.npy")
    assert os.listdir() == ["bad.npy"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sample nowhere.mtx", "nowhere.mtx"),
        ("sample grid4d:3", "grid3d"),
        ("sample path:4 --tol nan", "finite"),
        ("sample path:4 --tau 2", "--tau has no effect"),
        ("sample path:4 --car 0.5 --scale", "--scale has no effect"),
        ("sample path:4 --car 0.5 --icar", "exclude"),
        ("sample path:4 --icar --power 2", "--power has no effect"),
        ("sample path:4,slack=1 --icar", "slack has no effect"),
        ("sample path:4 --noise-variance 1", "--noise-variance has no effect"),
        ("sample path:4 --grid 2x2", "without --plot"),
        ("sample path:4 --grid 2x3 --plot p.png", "product is 4"),
        ("sample path:4 --no-header", "--no-header has no effect"),
        ("sample M.npy --sheet 1", "--sheet has no effect"),
        ("sample M.npy --symmetrize", "--symmetrize has no effect"),
        ("sample M.npy --for rhs --ids", "no such file"),
        ("sample M.npy --for input --bogus", "reader flags"),
        ("sample M.npy -o ./M.npy", "overwrite the input"),
        ("sample path:12 --mean M.npy -o M.npy", "overwrite the mean"),
        ("sample path:12 --mean M.npy", "12 vectors"),
        ("factor path:4 -o a.png --plot a.png", "overwrite the output"),
        ("factor path:4 --q 2 --refinement maclaurin", "no effect"),
        ("solve M.npy M.npy --preconditioner ilu", "pyamg"),
        ("sparsify path:4 --steps 2 --window 2", "exclude"),
        ("sparsify path:4 --steps 2 --sampler uniform", "no effect"),
        ("markov walk path:4", "--gamma"),
        ("markov walk path:4 --horizon 2", "--start"),
        ("markov walk path:4 --gamma 0.5 --tol 0.1", "no effect"),
        ("markov walk path:4 --gamma 0.5 --start 0 --eps 0.1", "no effect"),
        ("compare M.npy --sizes 4", "no effect"),
    ],
)
def test_refusals(run, precision, line, words):
    assert words in run.error(line)
    assert os.listdir() == ["M.npy"] and np.array_equal(np.load("M.npy"), precision)


@pytest.mark.parametrize(
    "flags", ["-o no/x.npy", "-o x.doc", "--plot no/x.png", "--plot x.doc", "-o M.npy/x.npy"]
)
def test_outputs_are_checked_before_the_input_is_read(run, precision, flags):
    assert "cannot write" in run.error(f"sample nowhere.mtx {flags}")


@pytest.mark.parametrize(("flag", "name"), [("-o", "x.npy"), ("--plot", "x.png")])
def test_a_full_disk_keeps_the_old_file(run, monkeypatch, flag, name):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path(name).write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in run.error(f"sample path:4 {flag} {name}")
    assert os.listdir() == [name] and Path(name).read_text() == "old"


def test_unreachable_accuracy_exits_with_1(run):
    assert "tol" in run.error("factor grid2d:8 --tol 1e-18", status=1)


def test_lack_of_memory(run, monkeypatch):
    def exhausted(name):
        raise MemoryError

    monkeypatch.setattr("sddroot.gallery.from_name", exhausted)
    assert "out of memory." in run.error("sample path:4", status=1)


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert '".[dask]"' in run.error("sample path:4 --scheduler unused")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_leaves_no_partial_file(tmp_path):
    (tmp_path / "x.csv").write_text("old")
    command = [sys.executable, "-m", "sddroot", "sample", "grid2d:16", "-n", "100000", "-o", "x.csv"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        try:
            deadline = time.monotonic() + 300
            while not _is_writing(tmp_path):
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.02)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=5)[1].strip() == "Interrupted."
        finally:
            process.kill()
    assert process.returncode == 130
    assert os.listdir(tmp_path) == ["x.csv"] and (tmp_path / "x.csv").read_text() == "old"


def _is_writing(folder):
    try:
        return any(path.stat().st_size > 100_000 for path in folder.iterdir())
    except FileNotFoundError:  # the empty file that tests the folder
        return False


def test_advice_is_spelled_for_its_caller_and_the_users_own_words_stay(run):
    assert "Pass --method newton or maclaurin." in run.error("factor path:4 --method schur --density 5")
    with pytest.raises(sr.InputError, match='Pass method="newton" or "maclaurin"'):
        sr.inverse_sqrt([[1.0]], method="schur", density=5)
    assert "lump=False.npy" in run.error("sample lump=False.npy")
