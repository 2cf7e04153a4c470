"""Each bound behind the error of a directed chain holds by itself.

The errors of whole products lie far below their bounds, so they would hide one that is too small.
"""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot.markov.sparse import directed_power, directed_walk
from sddroot.markov.sparse.krylov import KrylovPower
from sddroot.markov.sparse.mixing import commonest_states, laplacian_of
from sddroot.markov.sparse.quadrature import Rule, resolvent_rule
from sddroot.solvers.unsymmetric import ShiftedSystems
from tests.markov.sparse.directed import KINDS, lazier, limit_of, scaled, shift


def norm(matrix):
    return np.linalg.norm(matrix, np.inf)


def resolvent(B, s):
    return np.linalg.inv(B.toarray() + s * np.eye(B.shape[0]))


def line(n):
    return scaled(sp.eye_array(n, k=1))


def krylov_map_of(P):
    (power,) = directed_walk.laplacian_power(P, 0.5, 1e-4).map.maps
    return power


@pytest.mark.parametrize("kind", KINDS)
def test_a_walk_bounds_its_resolvents_in_whole_and_on_the_range(kind):
    P = KINDS[kind](24, np.random.default_rng(0))
    power = krylov_map_of(P)
    L, rule, limit = power.systems.matrix, power.rule, limit_of(P)
    for s, bound in zip(rule.shifts[::5], rule.norms[::5], strict=True):
        # Each resolvent is a transition matrix over s.
        assert s * bound >= 1 - 1e-12
        assert (
            norm(np.linalg.solve(L.toarray() + limit + s * np.eye(len(limit)), np.eye(len(limit)) - limit))
            <= power.range_norm
        )


def test_the_bound_of_a_walk_holds_for_the_worst_residuals():
    L = laplacian_of(line(6))
    limit, shifts = limit_of(line(6)), np.array([1e-6, 10.0])
    power = replace(krylov_map_of(line(6)), rule=Rule(shifts, np.ones(2), 1 / shifts, 0.0))
    ones, signs = np.ones(6), np.r_[np.ones(5), -1]
    # All in the null space; and two whose parts in the null space cancel, which doubles the rest.
    for residuals in ([ones, 0 * ones], [ones * shifts[0] / shifts[1], signs]):
        error = sum(resolvent(L, s) @ residual for s, residual in zip(shifts, residuals, strict=True))
        bound = power._bound(np.abs(residuals).max(axis=1), norm(limit @ error))
        assert (1 - 1e-9) * norm(error) <= bound <= 1.01 * norm(error)


def one_resolvent(B, s, tol, rule_error=0.0):
    """B·(B + s·I)⁻¹, for which the bound of a product is nearly attained."""
    rule = Rule(np.array([s]), np.ones(1), np.array([norm(resolvent(B, s))]), rule_error)
    return KrylovPower(ShiftedSystems(B), rule, tol, (s,), 100)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_product_stops_within_its_error_and_in_its_own_norm(transposed):
    B = laplacian_of(lazier(shift(200), 0.5))
    exact = B @ resolvent(B, 0.25)
    order = 1 if transposed else np.inf
    x = np.random.default_rng(0).choice([-1.0, 1.0], (200, 1))
    shares = []
    for tol in np.geomspace(1e-8, 1e-2, 25):
        power = one_resolvent(B, 0.25, tol)
        miss = power.apply_transposed(x) - exact.T @ x if transposed else power.apply(x) - exact @ x
        shares.append(np.linalg.norm(miss, order) / np.linalg.norm(x, order) / tol)
    assert 0.1 < max(shares) <= 1


def test_a_product_counts_the_error_of_its_rule():
    power = one_resolvent(laplacian_of(shift(20)), 1.0, 1e-3, rule_error=2e-3)
    with pytest.raises(sr.AccuracyError, match=r"bounded only by 2\.0e-03"):
        power.apply(np.eye(20, 1))


@pytest.mark.parametrize("t", [0.1, 0.5, 0.9])
def test_the_quadrature_holds_for_eigenvalues_down_to_zero(t):
    values = 1j * np.geomspace(1e-70, 1, 300)[:, None]
    for tol in np.geomspace(1e-4, 1e-2, 12):
        rule = resolvent_rule(t, tol, lambda s: 1 / s, np.inf)
        miss = values / (values + rule.shifts) @ rule.weights - values[:, 0] ** t
        assert np.abs(miss).max() <= rule.error <= tol


NEAR_THE_AXIS = {
    "odd cycle": shift(21),
    "lazy odd cycle": lazier(shift(9), 0.3),
    "one light row": lazier(scaled(np.triu(np.ones((30, 30)), 1)), np.r_[0.02, np.full(29, 0.6)]),
}


@pytest.mark.parametrize("name", NEAR_THE_AXIS)
def test_the_sampled_norms_bound_every_resolvent_of_a_power(name):
    P = NEAR_THE_AXIS[name]
    norms = directed_power._sample_norms(ShiftedSystems(P), np.random.default_rng(0))
    for s in np.r_[np.linspace(0, 2, 201), 10, 1e3]:
        assert norm(resolvent(P, s)) <= (1 + 1e-12) * norms(s), s


def test_a_rule_bounds_the_resolvent_at_its_nodes_where_that_grows():
    pole = 0.5 + 0.01j
    rule = resolvent_rule(0.5, 1e-6, lambda s: 1 / abs(s - pole), 1 / abs(pole))
    assert (rule.norms * np.abs(rule.shifts - pole) >= 1 - 1e-12).all()


def test_a_rare_move_keeps_its_digits():
    P = sp.csr_array([[1.0, 1e-20], [0.5, 0.5]])
    assert laplacian_of(P).toarray().tolist() == [[1e-20, -1e-20], [-0.5, 0.5]]


def test_the_targets_are_the_commonest_states_of_the_closed_classes():
    classes, mass = np.array([-1, 2, 2, 0, 0, 0]), np.array([9.0, 1, 2, 3, 5, 4])
    assert sorted(commonest_states(classes, mass)) == [2, 4]
