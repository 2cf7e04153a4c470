import subprocess
import sys
import warnings

import numpy as np
import pytest
import scipy.linalg as la
from scipy.optimize import minimize

from sddroot.core.errors import AccuracyError, AccuracyWarning, InputError
from sddroot.markov import generator, root
from tests.markov.chains import (
    CYCLE,
    DEFECTIVE,
    KINDS,
    SWAP,
    assert_stochastic,
    awkward_chain,
    reaches,
    read_table,
    scaled,
)

pytestmark = pytest.mark.filterwarnings("error", "ignore::sddroot.core.errors.AccuracyWarning")
power = np.linalg.matrix_power


@pytest.mark.parametrize("method", ["principal", "project", "optimize"])
@pytest.mark.parametrize("q", [1, 2, 8, 365, 2**24])
def test_two_states_match_the_closed_form(method, q):
    limit = np.array([[0.75, 0.25], [0.75, 0.25]])
    result = root([[0.9, 0.1], [0.3, 0.7]], q, method=method)
    assert np.abs(result.matrix - limit - 0.6 ** (1 / q) * (np.eye(2) - limit)).max() <= 1e-14
    assert (result.exact, result.method, result.notes, result.labels) == (True, method, (), None)


@pytest.mark.parametrize(
    "X",
    [
        [[1.0]],
        np.eye(3),
        [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]],
        [[0.5, 0.3, 0.2], [0.5, 0.3, 0.2], [0.1, 0.1, 0.8]],
        [[0.2, 0.8], [0.2, 0.8]],
        0.8 * np.eye(3) + 0.2 * CYCLE,
    ],
    ids=["one state", "identity", "defective", "singular", "rank one", "complex eigenvalues"],
)
def test_principal_root_undoes_a_power(X):
    assert np.abs(root(power(X, 5), 5, method="principal").matrix - X).max() <= 1e-13


@pytest.mark.parametrize(
    ("X", "q"),
    [
        (CYCLE @ CYCLE, 2),
        (SWAP, 3),
        (np.array([[0.1, 0.9], [0.8, 0.2]]), 5),
        (0.9 * CYCLE + 0.1 * np.eye(3), 4),
        (la.block_diag(*[CYCLE] * 15), 2),
        (0.95 * np.roll(np.eye(13), 1, axis=1) + 0.05 * np.eye(13), 5),
    ],
)
def test_exact_roots_off_the_principal_branch_are_found(X, q):
    P = power(X, q)
    result = root(P, q)
    assert result.exact
    assert np.abs(power(result.matrix, q) - P).max() <= 1e-12
    with pytest.raises(AccuracyError, match=r'principal root is not.*method="optimize"'):
        root(P, q, method="principal")


def test_reachability_can_be_given_up_for_an_exact_root():
    P = la.block_diag(SWAP, SWAP)  # the square of a 4-cycle, which crosses between the blocks
    kept, free = root(P, 2), root(P, 2, keep_reachability=False)
    assert not kept.matrix[:2, 2:].any()
    assert "does not prove" in kept.notes[-1]
    assert np.abs(free.matrix @ free.matrix - P).max() <= 1e-10


@pytest.mark.parametrize(
    ("P", "q", "reason"),
    [
        (SWAP, 2, "eigenvalue -1 has odd multiplicity"),
        (DEFECTIVE, 2, "Jordan blocks"),
        (CYCLE, 3, "period 3"),
        ([[0.7, 0.3, 0], [0, 0.6, 0.4], [0, 0, 1]], 4, "each has a negative entry"),
    ],
)
def test_proven_absence_is_explained_and_warned_of(P, q, reason):
    with pytest.warns(AccuracyWarning, match="differs from P") as caught:
        result = root(P, q)
    assert caught[0].filename == __file__
    assert not result.exact
    assert result.notes[-1].startswith("No exact stochastic root exists")
    assert reason in result.notes[-1]
    with pytest.raises(AccuracyError):
        root(P, q, method="principal")


def test_a_small_error_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = root([[0.95, 0.05, 0], [0, 0.9, 0.1], [0, 0, 1]], 8)
    assert not result.exact
    assert "not stochastic: row 0, column 2" in result.notes[0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "q", "keep_stationary"), [(4, 2, False), (6, 7, False), (5, 8, True)])
@pytest.mark.sweep
def test_awkward_chains_give_valid_roots_and_true_errors(kind, n, q, keep_stationary):
    P = awkward_chain(kind, n, seed=n)
    results = [root(P, q, method=m, keep_stationary=keep_stationary) for m in ("optimize", "project")]
    assert results[0].error <= results[1].error
    for result in results:
        X = result.matrix
        assert_stochastic(X)
        assert not X[~reaches(P)].any()
        residual = la.fractional_matrix_power(X, q) - P
        assert result.error == pytest.approx(la.norm(residual), abs=1e-14)
        assert result.max_error == pytest.approx(np.abs(residual).max(), abs=1e-14)
        if keep_stationary and kind != "graded":  # whose null space is beyond an SVD
            fixed = la.null_space(P.T - np.eye(n)).T
            assert np.abs(fixed @ X - fixed).max() <= 1e-12


@pytest.mark.parametrize("kind", KINDS)
def test_absence_is_never_claimed_for_a_true_power(kind):
    for q in (2, 3, 4, 12):
        result = root(power(awkward_chain(kind, 5, seed=q), q), q, method="project")
        assert not any("root exists" in note for note in result.notes)


def test_every_stationary_distribution_of_a_reducible_chain_is_kept():
    births = scaled(0.7 * np.eye(6) + 0.25 * np.eye(6, k=1) + 0.01 * np.eye(6, k=-1))
    pi = np.cumprod([1, *(np.diag(births, 1) / np.diag(births, -1))])  # spans seven decades
    P = la.block_diag(births, [[0.2, 0.8], [0.4, 0.6]], [[1]], [[0]])
    P[-1] = 0.1
    X = root(P, 8, keep_stationary=True, keep_reachability=False).matrix
    assert np.abs(pi @ X[:6, :6] / pi - 1).max() <= 1e-6
    assert np.abs([1, 2] @ X[6:8, 6:8] - [1, 2]).max() <= 1e-12
    assert X[8, 8] == 1
    assert np.abs(pi @ root(P, 8).matrix[:6, :6] / pi - 1).max() > 1e-4


@pytest.mark.parametrize("keep_stationary", [False, True])
@pytest.mark.parametrize("method", ["project", "optimize"])
def test_minima_agree_with_a_general_solver(method, keep_stationary):
    P = scaled([[6, 3, 0, 0], [1, 6, 3, 0], [0, 1, 6, 3], [1, 0, 1, 6]])
    principal, pi = la.fractional_matrix_power(P, 1 / 6).real, power(P, 500)[0]

    def loss(x):
        X = x.reshape(4, 4)
        return np.sum((X - principal if method == "project" else power(X, 6) - P) ** 2)

    def equalities(x):
        X = x.reshape(4, 4)
        return np.append(X.sum(axis=1) - 1, (pi @ X - pi)[: 3 * keep_stationary])

    reference = minimize(
        loss,
        np.eye(4).ravel(),
        method="SLSQP",
        bounds=[(0, None)] * 16,
        constraints={"type": "eq", "fun": equalities},
        options={"ftol": 1e-15, "maxiter": 500},
    )
    X = root(P, 6, method=method, keep_stationary=keep_stationary).matrix
    assert np.abs(X.ravel() - reference.x).max() <= 1e-6


@pytest.mark.parametrize(
    ("name", "q", "target", "projection"),
    [
        ("weather_alofi", 8, 9.5e-3, 1.94e-2),
        ("esg_column_stochastic", 8, 0.127, 0.149),
        ("hiv_heemod_mono", 12, 5.55e-2, 5.72e-2),
    ],
)
def test_errors_on_public_tables(data, name, q, target, projection):
    P = read_table(data / "transitions" / f"{name}.csv")
    P = P.T if "column" in name else P
    assert la.norm(power(root(P, q).matrix, q) - scaled(P)) <= target
    assert float(f"{root(P, q, method='project').error:.3g}") == projection


def test_optimizing_beats_projecting_on_25_states():
    P = awkward_chain("lazy", 25, seed=0)
    assert root(P, 12).error < root(P, 12, method="project").error


def test_calls_are_repeatable_and_leave_no_trace():
    P = 1.001 * awkward_chain("sparse", 6, seed=1)
    P.flags.writeable = False
    state, filters = repr(np.random.get_state()), list(warnings.filters)  # noqa: NPY002
    assert np.array_equal(root(P, 4).matrix, root(P, 4).matrix)
    generator(P)
    assert (repr(np.random.get_state()), warnings.filters) == (state, filters)  # noqa: NPY002


def test_pandas_is_not_imported():
    code = "import sys, sddroot.markov as m; m.root([[1, 0], [0.1, 0.9]], 2); print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_summary_shows_the_matrix_and_names_the_matrix_power():
    text = str(root([[0.82, 0.18], [0.18, 0.82]], 2))
    assert "Exact root" in text
    assert "matrix power, not entrywise" in text
    assert "0  0.900000  0.100000" in text


@pytest.mark.parametrize("q", [0, -1, 0.125, 0.0833, np.nan, np.inf, True, "8", None, 10**400])
def test_bad_q_is_refused(q):
    with pytest.raises(InputError, match=r"q must be .*q=8"):
        root(np.eye(2), q)


def test_unknown_method_and_too_many_states_are_refused():
    with pytest.raises(InputError, match="Choose from 'optimize'"):
        root(np.eye(2), 2, method="optimise")
    with pytest.raises(InputError, match="at most 2,000"):
        root(np.eye(2001), 2)
