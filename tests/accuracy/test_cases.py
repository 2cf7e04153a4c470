"""One test for each kind of input that once gave a wrong number under a small error, or a false refusal."""

import re
import warnings
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from sklearn import datasets, neighbors

import sddroot as sr
from sddroot import gallery
from tests.accuracy.measures import log_distance
from tests.accuracy.references import exact, rounded
from tests.cases import dense


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(60):
        yield


def laplacian(graph):
    return dense(gallery.laplacian(graph))


def cliques(bridge, size=5):
    A = np.kron(np.eye(2), 1 - np.eye(size))
    A[size - 1, size] = A[size, size - 1] = bridge
    return A


def modes(M):
    values, vectors = mp.eigsy(mp.matrix(M.tolist()))
    return np.array(values.tolist())[:, 0], np.array(vectors.tolist())


def power_error(M, p, operator):
    values, V = modes(M)
    X = exact(rounded(V * values ** (-p / 2)))
    gap = rounded(X.T @ (exact(operator @ rounded(X)) - (V * values**p) @ V.T @ X))
    return np.abs(np.linalg.eigvalsh(gap + gap.T)).max() / 2


@pytest.mark.parametrize(("slack", "tol"), [(1e-7, 1e-11), (1.5e-11, 1e-9)])
def test_a_power_near_the_floor_of_rounding(slack, tol):
    M = laplacian(gallery.path(20)) + slack * np.eye(20)
    values, V = map(rounded, modes(M))
    field = sr.GaussianField(M, power=0.5, rng=0)
    x = field.sample(1, rng=0)[0]
    right = (0.5 * np.log(values).sum() - 20 * np.log(2 * np.pi) - (V.T @ x) ** 2 @ values**0.5) / 2
    root = sr.matrix_power(M, 0.5, tol=tol)
    assert (
        field.logpdf(x) == pytest.approx(right, abs=1e-6) and power_error(M, 0.5, root) <= root.error <= tol
    )


@pytest.mark.parametrize("p", [0.1, 0.3, 0.5, -0.5])
def test_the_rounding_of_shifted_solves_is_counted(p):
    M = laplacian(gallery.star(25))
    M[5, 5] += 1e-12
    power = sr.matrix_power(M, p)
    assert power_error(M, p, power) <= power.error <= 1e-6


@pytest.mark.parametrize("decades", [1, 10, 100])
@pytest.mark.parametrize("method", ["auto", "newton", "schur"])
@pytest.mark.parametrize("kind", ["tiny slack", "signed", "square"])
def test_the_answer_does_not_depend_on_units(kind, method, decades):
    rng, base = np.random.default_rng(decades), laplacian(gallery.star(12))
    signs = rng.choice([-1, 1], 12)
    M = {
        "tiny slack": base + 1e-12 * np.eye(12),
        "signed": (base + 1e-3 * np.eye(12)) * np.outer(signs, signs),
        "square": (base + np.eye(12)) @ (base + np.eye(12)),
    }[kind]
    units = 10 ** rng.uniform(-decades / 2, decades / 2, 12)
    M = M * np.outer(units, units)
    factor = sr.inverse_sqrt(M, method=method, rng=0)
    C = exact(dense(factor))
    assert log_distance(np.linalg.eigvalsh(rounded(C.T @ exact(M) @ C))[-12:]) <= factor.error <= 1e-6


@pytest.mark.parametrize("exponent", [14, 17, 20, -24])
def test_variances_rescale_with_their_variables(exponent):
    M, identity = gallery.sddm(gallery.grid2d(10), slack=1e-4) * 0.37, sp.eye_array(100) * 1.3
    Q = dense(sp.block_array([[M + identity, -identity], [-identity, identity]]))
    units = np.r_[np.ones(100), np.full(100, 2.0**exponent)]
    found = sr.GaussianField(Q * np.outer(units, units), rng=0).variances()
    assert np.allclose(found.values * units**2, np.linalg.inv(Q).diagonal(), rtol=1e-8, atol=0)


def test_a_field_beside_a_covariate_in_metres():
    rng, K = np.random.default_rng(0), gallery.sddm(gallery.grid2d(40), 200 / 1600)
    B = sp.hstack(
        [
            sp.eye_array(1600, format="csr")[rng.choice(1600, 500)],
            np.c_[np.ones(500), rng.uniform(4e7, 6e7, 500)],
        ]
    )
    Q = sp.block_diag([K @ K, 1e-3 * sp.eye_array(2)]) + B.T @ B / 0.09
    scaling = Q.diagonal() ** -0.5
    right = np.linalg.inv(dense(Q) * np.outer(scaling, scaling)).diagonal() * scaling**2
    assert np.allclose(sr.GaussianField(Q, rng=0).variances().values, right, rtol=1e-7, atol=0)


@pytest.mark.parametrize("slack", [1e-9, 1e-11, 1e-13])
def test_a_small_surplus_beside_positive_entries(slack):
    M = np.array([[0.3 + slack, 0.3, 0], [0.3, 1.0 + slack, 0.7], [0, 0.7, 0.7 + slack]])
    (a, b, _), (_, c, d), (_, _, e) = ([Fraction(x) for x in row] for row in M)
    field, right = sr.GaussianField(M, rng=0), (c * e - d * d) / (a * (c * e - d * d) - b * b * e)
    assert abs(np.log((dense(field.factor)[0] ** 2).sum() / float(right))) <= field.error


def test_a_tiny_positive_entry_is_neither_dropped_nor_a_reason_for_the_cover():
    A = np.roll(np.eye(8), 1, axis=1)
    A[0, 3] = 2.0**-46
    L, signs = laplacian(A + A.T), (-1.0) ** np.arange(8)
    field = sr.GaussianField(L * np.outer(signs, signs), rng=0)
    assert field.dimension == 7 and np.allclose(field.variances().values, np.linalg.pinv(L, 1e-10).diagonal())
    M = laplacian(gallery.path(8)) + np.eye(8)
    M[0, 5] = M[5, 0] = 1e-17
    assert sr.inverse_sqrt(M, method="newton").shape == (8, 8) and sr.sparsify_sddm(M).edges == 7
    single, b = np.array([[1, 4e-7], [4.4e-7, 1]], np.float32), np.array([1.0, 0.0])
    assert np.linalg.norm(b - single.astype(float) @ sr.solve(single, b, rtol=1e-12)) <= 1e-12


def test_a_slack_that_float32_holds_exactly_is_kept():
    star, grid = laplacian(gallery.star(600)), laplacian(gallery.grid2d(9))
    star[0, 0] += 2.0**-6
    grid[40, 40] += 2.0**-21
    for M in ((400 + 2.0**-8) * np.eye(400) - 1, star, grid):
        with warnings.catch_warnings(action="error"):
            found = sr.GaussianField(M.astype(np.float32), rng=0).variances().values
        assert np.allclose(found, np.linalg.inv(M).diagonal(), rtol=1e-5)


def test_sparsify_sddm_is_measured_against_the_matrix_as_given():
    A = dense(gallery.grid2d(20)) * np.random.default_rng(0).random((400, 400))
    A = (A + A.T).astype(np.float32)
    M = np.diag(A.sum(axis=1)) - A
    M[0, 0] += 2e-5
    result = sr.sparsify_sddm(M, eps=0.1, rng=0)
    assert log_distance(scipy.linalg.eigvalsh(dense(result.matrix), M.astype(float))) <= result.error + 1e-7


@pytest.mark.parametrize("spell", [lambda x: float(f"{x:.6g}"), lambda x: float(f"{x:.9g}"), np.float32])
@pytest.mark.parametrize("seed", range(3))
def test_a_rounded_laplacian_is_recognised_and_its_advice_works(spell, seed):
    A = dense(gallery.grid2d(10)) * np.random.default_rng(seed).random((100, 100))
    L = laplacian(A + A.T)
    text = np.vectorize(spell)(L)
    with pytest.warns(sr.AccuracyWarning, match="taken to be singular"):
        field = sr.GaussianField(text, rng=0)
    assert np.allclose(field.variances().values, np.linalg.pinv(L, 1e-10).diagonal(), rtol=1e-4)
    edges, extra = np.diag(text.diagonal()) - text, re.search(r"add more than (\S+)", field.notes[0])
    with warnings.catch_warnings(action="error"):
        assert sr.GaussianField(np.diag(edges.sum(axis=1, dtype=float)) - edges).dimension == 99
        assert not extra or sr.GaussianField(text + 2 * float(extra[1]) * np.eye(100)).dimension == 100


def test_well_conditioned_matrices_are_not_refused():
    A = cliques(1e-20)
    assert np.allclose(
        sr.car(A, -1, rng=0).variances().values, np.linalg.inv(np.diag(A.sum(axis=1)) + A).diagonal()
    )
    S, units = (
        laplacian(gallery.path(10)) + 0.1 * np.eye(10),
        np.random.default_rng(0).permutation(np.logspace(0, 10, 10)),
    )
    C = dense(sr.inverse_sqrt(S * np.outer(units, units), method="exact")) * units[:, None]
    assert np.allclose(C @ C.T, np.linalg.inv(S), rtol=1e-6)


def test_refusals_tell_singular_from_indefinite_and_quote_the_users_numbers():
    second = np.diff(np.eye(20), 2, axis=0)
    with pytest.raises(sr.InputError, match=r"is singular.*diagonal 700, off-diagonal sum 2100"):
        sr.inverse_sqrt(700 * second.T @ second)
    with pytest.raises(sr.InputError, match=r"not positive definite.*diagonal 3, off-diagonal sum 7\b"):
        sr.inverse_sqrt([[3, 7], [7, 3]])


@pytest.mark.parametrize("slack", [1e-10, 1e-13])
def test_constraints_do_not_magnify_rounding(slack):
    M, rows = laplacian(gallery.grid2d(5)) + slack * np.eye(25), np.array([np.ones(25), np.arange(25)])
    field = sr.GaussianField(M, method="schur", rng=0).constrain(rows, [0, 0])
    C = exact(dense(field.factor))
    assert log_distance(np.linalg.eigvalsh(rounded(C.T @ exact(M) @ C))[2:]) <= field.error <= 1e-6


@pytest.mark.parametrize("noise", [1e-16, 1e-24])
def test_a_precise_observation_keeps_its_variance(noise):
    prior = sr.GaussianField(laplacian(gallery.path(10)) + 1e-6 * np.eye(10), power=2, rng=0)
    assert prior.condition([3], [0.0], noise_variance=noise).variances().values[3] == pytest.approx(
        noise, rel=1e-7
    )


@pytest.mark.parametrize("bridge", [1e-3, 1e-14, 1e-20])
def test_a_standard_error_of_zero_means_exact(bridge):
    found = sr.icar(cliques(bridge), tol=0.1, rng=0).variances()
    L = np.diag(exact(cliques(bridge)).sum(axis=1)) - exact(cliques(bridge))
    right = rounded(
        np.array((mp.matrix((L + mp.mpf(1) / 10).tolist()) ** -1).tolist()).diagonal() - mp.mpf(1) / 10
    )
    assert (np.abs(found.values - right) <= found.standard_errors + 1e-9 * right).all()
    assert (found.standard_errors <= (1e-3 * right if bridge < 1e-9 else 0)).all()


@pytest.mark.parametrize("dense_limit", [2000, 0])
@pytest.mark.parametrize("bridge", [1e-10, 1e-18])
def test_spectral_error_sees_a_weak_bridge(bridge, dense_limit, monkeypatch):
    monkeypatch.setattr("sddroot.sparsifier.measure.DENSE_LIMIT", dense_limit)
    weak = cliques(bridge, 100)
    for true in (laplacian(weak), sr.walk_polynomial(weak, (1.0,))):
        assert sr.spectral_error(laplacian(cliques(0, 100)), true) == np.inf
        assert sr.spectral_error(laplacian(cliques(1e3 * bridge, 100)), true) == pytest.approx(
            np.log(1e3), rel=0.01
        )
    assert sr.spectral_error(np.diag([1, 1e-9]), np.diag([1, 1e-15])) == pytest.approx(np.log(1e6), rel=0.01)


def kernel_graph(name, width):
    graph = neighbors.kneighbors_graph(getattr(datasets, f"load_{name}")().data[:600], 10, mode="distance")
    graph.data = np.exp(-((graph.data / (width * np.median(graph.data))) ** 2))
    return sp.csr_array(graph.maximum(graph.T))


KERNEL_CALLS = {
    "three steps": lambda graph: sr.sparsify(graph, np.ones(3) / 3, rng=0),
    "power": lambda graph: sr.sparsify_power(graph, 16, rng=0),
    "resistances": lambda graph: sr.resistances(graph, eps=0.5, rng=0),
    **{
        name: lambda graph, name=name: sr.icar(graph, method=name, rng=0)
        for name in ("auto", "newton", "schur")
    },
    "unlumped": lambda graph: sr.icar(graph, method="newton", lump=False, rng=0),
    "root": lambda graph: sr.matrix_power(gallery.laplacian(graph), 0.5),
}


@pytest.mark.parametrize(
    ("name", "width"), [("breast_cancer", 1), ("iris", 0.1), ("digits", 0.1), ("wine", 0.3)]
)
@pytest.mark.parametrize("call", KERNEL_CALLS)
@pytest.mark.sweep
def test_a_kernel_graph_gets_a_result_or_a_true_refusal(name, width, call):
    try:
        assert KERNEL_CALLS[call](kernel_graph(name, width)).error <= 0.5
    except sr.AccuracyError as error:
        assert "float64" in str(error)


@pytest.mark.parametrize(("name", "width"), [("breast_cancer", 1), ("iris", 0.1), ("wine", 0.3)])
def test_a_kernel_graph_is_solved_and_is_its_own_sparsifier(name, width):
    graph = kernel_graph(name, width)
    L = gallery.laplacian(graph)
    b = L @ np.random.default_rng(0).standard_normal(L.shape[0])
    for preconditioner in ("auto", "schur", "newton"):
        assert np.linalg.norm(L @ sr.solve(L, b, preconditioner=preconditioner) - b) <= 1e-8 * np.linalg.norm(
            b
        )
    assert np.allclose(dense(sr.sparsify(graph, rng=0).adjacency), dense(graph), rtol=1e-14, atol=0)
    graph.data[graph.data < 1e-15 * graph.max()] = 0  # as the refusal advises
    assert sr.sparsify(graph, np.ones(3) / 3, rng=0).error <= 0.5


@pytest.mark.parametrize("q", [-1, -2])
@pytest.mark.slow
def test_a_series_that_would_be_too_long_is_not_blamed_on_rounding(q):
    path = sp.diags_array([[1, 1e-13, 1, 1e-6, 1]] * 2, offsets=[-1, 1]).toarray()
    graph = np.kron(path, np.full((7, 7), 1 / 7))  # too many neighbours for any to be eliminated exactly
    M = np.diag(graph.sum(axis=1) + np.repeat(np.eye(6)[0], 7)) - graph + 1e-12 * np.eye(42)
    with pytest.raises(sr.AccuracyError, match=r'the longest series.*method="schur"'):
        sr.root_factor(M, q, method="diagonal", rng=0)
    assert sr.root_factor(M, q, method="schur", rng=0).error <= 1e-6


@pytest.mark.parametrize("q", [-1, 1])
def test_a_symmetric_root_that_the_units_spoil_names_a_method_that_works(q):
    units = np.geomspace(1e-20, 1e20, 5)
    M = gallery.sddm(gallery.path(5), slack=1.0).toarray() * np.outer(units, units)
    with pytest.raises(sr.AccuracyError, match='method="auto"'):
        sr.root_factor(M, q, method="rational")
    assert sr.root_factor(M, q, method="auto", rng=0).error <= 1e-6
