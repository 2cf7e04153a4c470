"""Fields on meshes and with observations: draws in 3-D, kriging, exact variances, `update`, and a fit.

Only the rows on `update` use the extra ``cholmod``.
"""

from statistics import median
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import FOR_CHOLMOD, SMALL, isolated, peak_gb, publish, timed, without_cholmod
from scipy.fft import dctn
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import cg
from threadpoolctl import threadpool_limits

import sddroot as sr
from sddroot.solvers import cholesky


def warm(function: Any, size: int, small: int, *more: Any) -> Any:
    """Run on a small problem first, so that no time includes compiling."""
    without_cholmod()
    found = function(small, *more)
    return found if SMALL else function(size, *more)


def tetrahedra(side: int, against_cg: bool) -> list[Any]:
    box = sr.Mesh.box([0] * 3, [1] * 3, [side] * 3)
    vertices = box.vertices + np.random.default_rng(0).uniform(-0.15, 0.15, box.vertices.shape) / side
    mesh = sr.Mesh(vertices, box.cells)
    del box
    matrix = mesh.stiffness + 50 * mesh.mass
    del mesh

    def draws() -> str:
        field = sr.GaussianField(matrix, draws=64, rng=0)
        for _ in field.batches(64, rng=1):
            pass
        return field.factor.method

    runs = [timed(draws) for _ in range(3 if against_cg else 1)]
    seconds, note = median(run[1] for run in runs), f"by {runs[0][0]}"
    if against_cg:
        loads = np.random.default_rng(0).standard_normal((64, side**3))
        theirs = timed(lambda: [cg(matrix, load, rtol=1e-8) for load in loads])[1]
        note += f"; {seconds / theirs:.3f} of 64 solves by SciPy's CG, which take {theirs:.3g} s"
    return [f"64 draws on {side**3:,} nodes of tetrahedra", seconds, peak_gb(), note]


def kriging(side: int, smoothness: float, share: float) -> list[Any]:
    rng, count = np.random.default_rng(0), round(share * side**2)
    seen, values = rng.choice(side**2, count, replace=False), rng.standard_normal(count)

    def job() -> Any:
        prior = sr.matern((side, side), range=0.2, smoothness=smoothness, spacing=1 / side, draws=16, rng=0)
        field = prior.condition(seen, values, noise_variance=0.1)
        return field.variances(rng=0), field.sample(16, rng=1)

    (variances, _), seconds = timed(job)
    error = float(np.mean(variances.standard_errors / variances.values))
    what = f"{count:,} observations on {side}², smoothness {smoothness:g}: mean, variances, 16 draws"
    return [
        what,
        seconds,
        peak_gb(),
        f"the variances' standard error is {error:.1e}" if error else "exact variances",
    ]


def variances(side: int) -> list[Any]:
    matrix, runs = sr.gallery.sddm(sr.gallery.grid2d(side), 1e-3), []
    for _ in range(5):
        field = sr.GaussianField(matrix, method="exact", rng=0)
        split = field._distribution.model.precision.split
        runs.append((timed(field.variances)[1], timed(lambda s=split: cholesky.factor_exactly(s))[1]))
    seconds, factoring = np.median(runs, axis=0)
    note = f"{seconds / factoring:.2g} times the factorization's arithmetic alone"
    return [f"exact variances on {side}²", float(seconds), peak_gb(), note]


def likelihood(side: int) -> list[Any]:
    def field(reach: float) -> sr.GaussianField:
        return sr.matern((side, side), range=reach, spacing=1 / side, method="exact", rng=0)

    x = field(0.2).sample(1, rng=1)[0]
    waves, squares = (
        (2 * side * np.sin(np.pi * np.arange(side) / (2 * side))) ** 2,
        dctn(x.reshape(side, side), norm="ortho") ** 2,
    )

    def by_cosines(reach: float) -> float:
        values = (8 / reach**2 + np.add.outer(waves, waves)) ** 2 * reach**2 / (32 * np.pi * side**2)
        return float((values * squares - np.log(values)).sum() / 2)

    ours, seconds = timed(lambda: minimize_scalar(lambda reach: -field(reach).logpdf(x), bounds=(0.05, 1)))
    right = minimize_scalar(by_cosines, bounds=(0.05, 1), options={"xatol": 1e-9}).x
    note = f"{ours.nfev} steps to {ours.x:.5f}; the cosine transform gives {right:.5f}"
    return [f"maximum likelihood for the range on {side}²", seconds, peak_gb(), note]


def update(source: str) -> list[Any]:
    what = f"`update`, a draw and the log-determinant on `{source}`"
    try:
        from sksparse.cholmod import cholesky as factorize
    except ImportError:
        return [what, "–", "–", "not run: needs the extra"]
    matrix = sr.gallery.from_name(source).matrix
    field, theirs = (
        sr.GaussianField(matrix, method="exact", rng=0),
        factorize(sp.csc_matrix(matrix), mode="supernodal"),
    )

    def ours(new: Any) -> None:
        updated = field.update(new)
        updated.sample(1, rng=0), updated.log_determinant()

    def own(new: Any) -> None:
        theirs.cholesky_inplace(new)
        z = np.random.default_rng(0).standard_normal(field.n)
        theirs.apply_Pt(theirs.solve_Lt(z, use_LDLt_decomposition=False)), theirs.logdet()

    others = [matrix + k * 1e-3 * sp.eye_array(field.n) for k in range(6)]
    seconds = median([timed(lambda new=new: ours(new))[1] for new in others][1:])
    # CHOLMOD gets the better of one and two threads for its BLAS.
    best = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            best.append(median(timed(lambda new=new: own(new))[1] for new in map(sp.csc_matrix, others[1:])))
    return [what, seconds, peak_gb(), f"{seconds / min(best):.2f} times CHOLMOD's own {min(best):.3g} s"]


if __name__ == "__main__":
    jobs = [
        (warm, tetrahedra, 47, 12, True),
        (warm, tetrahedra, 100, 12, False),
        *((warm, kriging, 316, 30, 1, count / 316**2) for count in (5000, 50_000)),
        (warm, variances, 316, 30),
        (warm, likelihood, 100, 20),
        *(
            (update, source)
            for source in (["grid2d:20"] if SMALL else ["grid2d:316", "grid2d:1000", "grid3d:40"])
        ),
    ]
    publish("meshes", ["job", "seconds", "GB", "note"], [isolated(*job, **FOR_CHOLMOD) for job in jobs])
