"""One table of methods: a name without a row raises, a row is enough, and a label says what ran."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from sddroot.chains.methods import METHODS
from sddroot.chains.newton.chain import TriangularChain
from sddroot.chains.powers.power import Power
from sddroot.chains.refinement import Refined
from sddroot.chains.request import Request
from sddroot.chains.roots import power_factor
from sddroot.chains.walks.chain import WalkChain
from sddroot.chains.walks.lumped import Lumped
from sddroot.core.inputs import symmetric_split
from sddroot.core.maps import Beside, Composition
from sddroot.solvers.diagonal import Diagonal
from tests.cases import dense, power_error

NEW_METHOD = """
from dataclasses import dataclass
from sddroot.chains.algorithm import Algorithm, Candidate, Forecast
from sddroot.saved.kinds import Kind
from sddroot.core import blocks
from sddroot.core.lanczos import step_of
from sddroot.core.whitening import Whitening

@dataclass(frozen=True, eq=False)
class Jacobi(Whitening):
    matrix: object
    shape = property(lambda self: (self.matrix.n, self.matrix.n))
    nonzeros = property(lambda self: self.matrix.n)
    def apply(self, x): return blocks.scaled(x, self.matrix.diagonal ** -0.5)
    def stepper(self, like): return step_of(lambda x: self.apply(self.matrix @ self.apply(x)))
    def astype(self, dtype): return self
    def levels(self): return ()

ALGORITHM = Algorithm(
    lambda split, request, boost: Candidate(Jacobi(split), split),
    predict=lambda split, request, rival: Forecast(1e-9),
    kinds={"jacobi": Kind(Jacobi, "matrix:split")},
)
"""
ITS_USE = """
from sddroot.chains.methods import METHODS, Method
METHODS["jacobi"] = Method("jacobi", "#123456")

import numpy as np, sddroot as sr
from jacobi import Jacobi
from sddroot.cli import main

M = sr.gallery.sddm(sr.gallery.grid2d(6), 0.5)
main("factor grid2d:6,slack=0.5 --method jacobi -o factor.npz".split(), standalone_mode=False)
main("compare grid2d:4 --methods jacobi --seeds 1".split(), standalone_mode=False)
saved = sr.load("factor.npz")
C = saved @ np.eye(36)
assert isinstance(saved.refined.chain, Jacobi) and np.allclose(C.T @ M @ C, np.eye(36), atol=1e-6)
assert sr.GaussianField(M, power=0.7, method="jacobi").factor.method == "jacobi"
assert sr.inverse_sqrt(sr.gallery.sddm(sr.gallery.grid2d(40), 0.5)).method == "jacobi"
table = sr.compare(M, tol=1e-2, seeds=1)
assert [row.failure for row in table.rows if row.method == "jacobi"] == [""]
assert "#123456" in [line.get_color() for axes in sr.plots.comparison(table).axes for line in axes.lines]
"""


def test_a_new_method_is_one_file_and_one_row(tmp_path):
    (tmp_path / "jacobi.py").write_text(NEW_METHOD)
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    done = subprocess.run([sys.executable, "-c", ITS_USE], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_a_name_without_a_row_raises():
    matrix = gallery.sddm(gallery.path(5))
    for call in (
        lambda: sr.inverse_sqrt(matrix, method="nweton"),
        lambda: sr.GaussianField(matrix, method="nweton"),
        lambda: sr.markov.fractional_walk(np.eye(2), 0.5, method="nweton"),
        lambda: sr.Solver(matrix, preconditioner="nweton"),
    ):
        with pytest.raises(sr.InputError, match=r"nweton.*Choose from"):
            call()
    for p in (-1, 0.5):  # also behind the public door
        with pytest.raises(KeyError):
            power_factor(symmetric_split(matrix), p, Request("nweton", 0.1, 1, np.random.default_rng(0)))


def chains_in(part):
    if isinstance(part, Composition):
        return [chain for inner in part.maps for chain in chains_in(inner)]
    if isinstance(part, Beside):
        return chains_in(part.factor)
    if isinstance(part, Power):
        return [chain for inner in (part.inverse, *part.solves) for chain in chains_in(inner)]
    return [part.chain] if isinstance(part, Refined) else [part] * isinstance(part, WalkChain)


def made_by(chain):
    """The method, from nothing but the numbers in a chain."""
    if isinstance(chain, Diagonal):
        return "diagonal"
    if isinstance(chain, TriangularChain):
        return "newton"
    if isinstance(chain, WalkChain | Lumped):
        # Each level takes a constant to h(0) times itself: 3/2 for Newton, and about √(3/2) for Maclaurin.
        gain = chain.outers[0](np.zeros(1))[0] if isinstance(chain, WalkChain) else chain.outer[0]
        return "newton" if gain > 1.4 else "maclaurin"
    chain = chain.made() if hasattr(chain, "made") else chain
    Z = np.hstack([chain.apply(column[:, None].copy()) for column in np.eye(chain.shape[0])])[chain.order]
    return "exact" if np.allclose(Z.T @ chain.matrix.matrix() @ Z, np.eye(len(Z)), atol=1e-9) else "schur"


@pytest.mark.parametrize("method", [name for name in METHODS if name != "rational"])
@pytest.mark.parametrize("power", [1, 1.5, 2, 2.7])
@pytest.mark.parametrize("slack", [0.01, 5])
def test_a_named_method_runs(method, power, slack):
    matrix = gallery.sddm(gallery.grid2d(9), slack)
    factor = sr.GaussianField(matrix, power=power, method=method, tol=1e-4, rng=0).factor
    assert factor.method == method == made_by(chains_in(factor.block_map)[0])
    assert factor.levels or method == "diagonal"
    assert power_error(dense(factor) @ dense(factor).T, matrix, -power) <= factor.error + 1e-9


def test_rational_is_the_symmetric_root_and_diagonal_is_not():
    matrix = gallery.sddm(gallery.power_law(60), 1e-3)
    symmetric, scaled = (
        dense(sr.inverse_sqrt(matrix, method=name, rng=0)) for name in ("rational", "diagonal")
    )
    assert np.allclose(symmetric, symmetric.T, atol=1e-5) and not np.allclose(scaled, scaled.T, atol=1e-2)


@pytest.mark.parametrize(
    "name", ["grid2d:9", "grid2d:9,slack=9", "power_law:8000", "grid3d:22,decades=2", "grid2d:50,slack=3"]
)
@pytest.mark.parametrize("q", [-1, 1, -2])
def test_the_label_passed_back_runs_the_same_algorithm(name, q):
    matrix = gallery.from_name(name).matrix
    first = sr.root_factor(matrix, q, tol=1e-3, draws=1, rng=0)
    again = sr.root_factor(matrix, q, tol=1e-3, draws=1, rng=0, method=first.method)
    for describe in (lambda factor: factor.block_map.maps, lambda factor: chains_in(factor.block_map)):
        assert list(map(type, describe(first))) == list(map(type, describe(again)))
    assert again.method == first.method and again.nonzeros == pytest.approx(first.nonzeros, rel=0.05)


@pytest.mark.parametrize(("q", "options"), [(-1, {"lump": False}), (-1, {"density": 10}), (2, {})])
def test_the_reason_says_when_resistances_came_from_the_elimination(q, options):
    def reason(matrix):
        return sr.root_factor(matrix, q, method="newton", tol=0.4, rng=0, **options).reason

    assert "elimination factor" in reason(gallery.sddm(gallery.grid2d(30)))
    assert "elimination factor" not in reason(gallery.sddm(gallery.path(3)))


def test_a_keyword_without_effect_is_warned_of():
    matrix = sp.csr_array(gallery.sddm(gallery.path(6), 0.1))
    for q, method in [(2, "maclaurin"), (-3, "auto"), (-1, "rational")]:
        with pytest.warns(UserWarning, match='refinement="maclaurin" has no effect'):
            sr.root_factor(matrix, q, method=method, refinement="maclaurin")
    with pytest.warns(UserWarning, match="lump=False has no effect") as caught:
        sr.GaussianField(matrix, method="schur", lump=False)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        sr.root_factor(matrix, 1, method="maclaurin", refinement="maclaurin")
