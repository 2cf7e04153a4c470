"""The residuals that a rational Krylov space states, and the shifted solves that build it, against dense algebra."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from sddroot.solvers import unsymmetric
from sddroot.solvers.arnoldi import Arnoldi

N = 40
MOVES = np.random.default_rng(0).random((N, N)) ** 12
LAPLACIAN = np.eye(N) - MOVES / MOVES.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("order", [1, np.inf])
@pytest.mark.parametrize("sloppiness", [0, 1e-3])
@pytest.mark.parametrize("steps", [2, 8])
def test_the_stated_residuals_and_distance_hold_even_after_poor_solves(order, sloppiness, steps):
    rng = np.random.default_rng(1)
    start = LAPLACIAN @ rng.standard_normal(N)
    space = Arnoldi(LAPLACIAN.dot, start, order, N)
    for _ in range(steps):
        space.multiply()
        space.divide(
            0.1, lambda b: np.linalg.solve(LAPLACIAN + 0.1 * np.eye(N), b) + sloppiness * rng.random(N)
        )
    # The range is the plane across the stationary distribution, so the dual norm gives a distance from it.
    stationary = np.linalg.matrix_power(np.eye(N) - LAPLACIAN / 2, 2**12)[0]
    across = stationary / np.linalg.norm(stationary, np.inf if order == 1 else 1)
    # Clearing a solution of some directions spreads its residual over the whole basis.
    for shift, zero in itertools.product((0.01, 0.1, 3.0), (0.0, 0.9, 1.2)):
        found = space.solve(np.array([shift]), np.ones(1), zero)
        y = space.vector(found.coordinates)
        assert np.linalg.norm(LAPLACIAN @ y + shift * y - start, order) <= found.residuals[0] + 1e-13
        assert abs(across @ y) <= found.distance_from_range + 1e-13


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("is_affordable", [False, True])
def test_shifted_systems_are_solved_from_either_side(monkeypatch, is_affordable, transposed):
    monkeypatch.setattr(unsymmetric.cholesky, "is_affordable", lambda *_: is_affordable)
    systems = unsymmetric.ShiftedSystems(sp.csr_array(LAPLACIAN))
    b = np.sin(np.arange(N))
    expected = np.linalg.solve((LAPLACIAN.T if transposed else LAPLACIAN) + 0.5 * np.eye(N), b)
    assert systems.are_factored == is_affordable
    assert systems.solve(0.5, b, transposed) == pytest.approx(expected, abs=1e-10)
