import re

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from sddroot.core.inputs import symmetric_split
from tests.cases import dense, power_error, whitening_error

M = gallery.sddm(gallery.grid2d(5), 1.0)


def with_wide_indices(matrix):
    matrix = matrix.copy()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def with_duplicates_and_zeros(matrix):
    entries = matrix.tocoo()
    rows, columns = np.r_[entries.row, entries.row, 0], np.r_[entries.col, entries.col, 24]
    return sp.coo_array((np.r_[entries.data / 4, 3 * entries.data / 4, 0.0], (rows, columns)))


def unsorted(matrix):
    order = np.lexsort((-matrix.indices, matrix.tocoo().row))
    return sp.csr_array((matrix.data[order], matrix.indices[order], matrix.indptr))


FORMS = {
    **{
        name: lambda m, name=name: m.asformat(name)
        for name in ("csr", "csc", "coo", "lil", "dok", "bsr", "dia")
    },
    "spmatrix": sp.csr_matrix,
    "dense": lambda m: m.toarray(),
    "lists": lambda m: m.toarray().tolist(),
    "int8": lambda m: m.astype(np.int8),
    "float32": lambda m: m.astype(np.float32),
    "int64 indices": with_wide_indices,
    "duplicates": with_duplicates_and_zeros,
    "unsorted": unsorted,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_split_and_is_left_alone(form):
    import pickle

    given = FORMS[form](M)
    before = pickle.dumps(given)
    split = symmetric_split(given)
    assert np.array_equal(split.matrix().toarray(), M.toarray()) and np.array_equal(split.slack, np.ones(25))
    assert pickle.dumps(given) == before


def test_duplicates_of_a_small_integer_type_do_not_overflow():
    twice = sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0])))
    assert symmetric_split(twice).slack[0] == 200


def test_slack_keeps_its_digits_beside_heavy_edges():
    from fractions import Fraction

    matrix = gallery.sddm(gallery.grid2d(6, decades=12), 1e-7)
    exact = [float(sum(map(Fraction, row))) for row in matrix.toarray()]
    assert np.allclose(symmetric_split(matrix).slack, exact, rtol=1e-14, atol=0)


@pytest.mark.filterwarnings("ignore::sddroot.AccuracyWarning")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_is_not_taken_for_asymmetry_or_slack(dtype):
    laplacian = gallery.laplacian(gallery.grid2d(8, decades=2)).toarray().astype(dtype)
    laplacian[0, 1] = np.nextafter(laplacian[0, 1], 1)
    assert symmetric_split(laplacian).nullity == 1
    laplacian[5, 5] += 1
    assert symmetric_split(laplacian).nullity == 0
    assert sr.sparsify_sddm(laplacian).edges == 112


def test_a_tiny_true_slack_is_not_taken_for_rounding():
    matrix = gallery.sddm(gallery.grid2d(8), 1e-14)
    assert symmetric_split(matrix).nullity == 0
    assert whitening_error(sr.inverse_sqrt(matrix, tol=1e-3, rng=0), matrix) <= 1e-3


def changed(row, column, value):
    matrix = M.toarray()
    matrix[row, column] = value
    return matrix


@pytest.mark.parametrize(
    "call", [sr.inverse_sqrt, sr.Solver, sr.GaussianField, lambda m: sr.matrix_power(m, -0.5)]
)
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (changed(3, 4, np.nan), "nan at row 3, column 4"),
        (changed(3, 3, np.inf), "inf at row 3"),
        (np.ones((3, 4)), "square"),
        (np.ones((0, 0)), "square"),
        (changed(3, 4, -0.5), "not symmetric: row 3, column 4"),
        (M - 2 * sp.eye_array(25), r"not positive definite.*row \d+ is not diagonally dominant"),
        ([[1, 2], [2, 1]], "not positive definite"),
        (-M, "not positive definite: row 0"),
        (gallery.grid2d(5), "adjacency matrix"),
        (M.astype(complex), "real numbers"),
        (np.ma.masked_equal(M.toarray(), -1), "masked"),
        ("file.mtx", "real numbers"),
        (nx.path_graph(3), "is a graph"),
        (M * 1e200, "Scale it"),
    ],
)
def test_bad_matrices_are_refused(call, matrix, message):
    with pytest.raises(sr.InputError, match=message):
        call(matrix)


def test_bad_graphs_and_coefficients_are_refused():
    graph = gallery.grid2d(5)
    with pytest.raises(sr.InputError, match="looks like a Laplacian"):
        sr.sparsify(gallery.laplacian(graph))
    with pytest.raises(sr.InputError, match="nonnegative"):
        sr.sparsify(-graph)
    with pytest.raises(sr.InputError, match="not symmetric"):
        sr.sparsify(nx.DiGraph([(0, 1)]))
    for alpha, message in [
        ((1.5, -0.5), r"alpha\[1\]"),
        ((0.5, 0.4), "sum to 0.9"),
        ((), "shape"),
        ((np.nan,), "nan"),
    ]:
        for call in (sr.sparsify, sr.walk_polynomial, sr.resistances):
            with pytest.raises(sr.InputError, match=message):
                call(graph, alpha)


def signed(graph, slack):
    upper = sp.triu(graph).tocoo()
    upper.data *= np.random.default_rng(0).choice([-1, 1], upper.nnz)
    return sp.csr_array(upper + upper.T + sp.diags_array(graph.sum(axis=1) + slack))


def congruent(matrix, scaling):
    return sp.csr_array(sp.diags_array(scaling) @ matrix @ sp.diags_array(scaling))


WIDER = {
    "laplacian": lambda: gallery.laplacian(sp.block_diag([gallery.grid2d(12, 2), gallery.star(9), [[0]]])),
    "signed": lambda: signed(gallery.grid2d(12, 2), 1e-3),
    "signed without slack": lambda: signed(gallery.grid2d(12, 2), 0),
    "signed and singular": lambda: signed(gallery.path(60, 2), 0),
    "M-matrix": lambda: congruent(
        gallery.sddm(gallery.grid2d(12)), np.random.default_rng(0).uniform(0.3, 3, 144)
    ),
}


@pytest.mark.parametrize("name", WIDER)
@pytest.mark.parametrize("method", ["newton", "schur", "exact", "rational"])
def test_wider_inputs_give_the_pseudo_inverse(name, method):
    matrix = WIDER[name]()
    factor = sr.inverse_sqrt(matrix, method=method, rng=0)
    C = dense(factor)
    assert power_error(C @ C.T, matrix, -1) <= factor.error + 1e-7 and factor.error <= 1e-6
    assert np.allclose(dense(factor.T), C.T, atol=1e-8 * np.abs(C).max())
    b = matrix @ np.random.default_rng(0).random(matrix.shape[0])
    assert np.linalg.norm(matrix @ sr.solve(matrix, b) - b) <= 1e-8 * np.linalg.norm(b)


def test_any_other_positive_definite_matrix_goes_to_exact_or_to_a_nearby_chain(monkeypatch):
    base = gallery.sddm(gallery.grid2d(25), 0.1)
    square = base @ base
    factor = sr.inverse_sqrt(square)
    assert factor.method == "exact" and whitening_error(factor, square) <= 1e-6
    for method in ("newton", "schur", "diagonal"):
        factor = sr.inverse_sqrt(square, method=method, rng=0)
        assert factor.method == method and whitening_error(factor, square) <= factor.error <= 1e-6
        with pytest.raises(sr.InputError, match="not positive definite"):
            sr.inverse_sqrt(square - 0.5 * sp.eye_array(625), method=method)
    for preconditioner in ("pyamg", "newton", "schur"):
        assert np.allclose(
            square @ sr.solve(square, np.arange(625), preconditioner=preconditioner),
            np.arange(625),
            atol=1e-4,
        )
    monkeypatch.setattr("sddroot.solvers.cholesky.MAX_NONZEROS", 1000)
    with pytest.raises(sr.InputError, match=r"row \d+ is not diagonally dominant.*above the limit"):
        sr.inverse_sqrt(square)


@pytest.mark.parametrize("unit", [1.0, 2.0**-40])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_refusal_quotes_the_row_that_is_least_dominant_for_its_size(sign, unit):
    """Row 1 lacks more than row 2 does, but a smaller share of its diagonal."""
    matrix = unit * np.array([[20, -19, 0], [-19, 18, 2 * sign], [0, 2 * sign, 0.25]])
    with pytest.raises(sr.InputError, match="row 2 is not diagonally dominant") as refusal:
        sr.sparsify_sddm(matrix)
    quoted = re.search(r"diagonal (\S+), off-diagonal sum (\S+)\)", str(refusal.value)).groups()
    assert [float(number) / unit for number in quoted] == pytest.approx([0.25, 2])
