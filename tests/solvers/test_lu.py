import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from sddroot.solvers.lu import LU

PROGRAM = """
import pickle
import numpy as np, scipy.sparse as sp, sddroot as sr
x = np.random.default_rng(0).random((3000, 20))
ring = sp.csr_array(0.6 * sp.eye_array(3000) + 0.4 * sp.eye_array(3000, k=1) + 0.4 * sp.eye_array(3000, k=-2999))
for _ in range(5):
    kept = {job}
"""
JOBS = {
    "pyamg": "(s := sr.Solver(sr.gallery.sddm(sr.gallery.path(3000)), preconditioner='pyamg', threads=2), s.solve(x))",
    "directed walk": "(w := pickle.loads(pickle.dumps(sr.markov.fractional_walk(ring, 0.5, threads=2))), w @ x)",
}


@pytest.mark.parametrize("job", JOBS)
def test_a_program_that_factors_on_other_threads_ends_cleanly(job):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM.format(job=JOBS[job])], capture_output=True, text=True
    )
    assert done.returncode == 0 and "Error" not in done.stderr


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("n", [1, 7, 200])
def test_the_copied_factors_solve_as_dense_algebra_does(n, transposed):
    rng = np.random.default_rng(n)
    matrix = (
        sp.random_array((n, n), density=0.05, rng=rng) + sp.eye_array(n, format="csr")[rng.permutation(n)]
    )
    b, dense = rng.standard_normal(n), matrix.toarray()
    expected = np.linalg.solve(dense.T if transposed else dense, b)
    assert LU(matrix).solve(b, transposed) == pytest.approx(expected, rel=1e-8)
