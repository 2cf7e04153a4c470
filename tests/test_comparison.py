import json
import time

import numba
import numpy as np
import pytest

import sddroot as sr
from sddroot import comparison
from sddroot.chains.methods import variants
from sddroot.comparison import compare


def test_all_methods_on_a_small_matrix():
    matrix = sr.gallery.sddm(sr.gallery.grid2d(10), 0.05)
    result = compare(matrix, tol=1e-3, seeds=2, rng=0)
    rows = {row.method: row for row in result.rows}
    assert set(rows) == set(variants()) - {"auto"}
    for row in result.rows:
        assert not row.failure and row.error <= 1e-3 and row.peak_bytes > 4 * row.nonzeros
        assert row.condition == pytest.approx(np.linalg.cond(matrix.toarray()), rel=0.01)
    assert rows["newton"].levels < rows["maclaurin"].levels
    assert rows["newton"].nonzeros < rows["newton-unsparsified"].nonzeros
    assert rows["newton"].error_spread > 0
    assert not any(level.sampled for level in rows["maclaurin-unsparsified"].chain)


def test_a_sweep_has_the_sizes_and_conditions_asked_for():
    result = compare("grid2d:decades=2", sizes=[4, 9], conditions=[10, 1e5], methods="exact", seeds=1)
    assert [row.n for row in result.rows] == [16, 16, 81, 81]
    assert [row.condition for row in result.rows] == pytest.approx([10, 1e5] * 2, rel=0.01)


def test_a_method_that_fails_is_a_row(tmp_path):
    result = compare("grid2d:5", tol=[1e-3, 1e-18], methods=["schur"], seeds=1, rng=0)
    assert [bool(row.failure) for row in result.rows] == [False, True]
    assert f"failed: {result.rows[1].failure}" in str(result)
    result.save(tmp_path / "table.json")
    assert json.loads((tmp_path / "table.json").read_text())["error"] == [result.rows[0].error, "nan"]


def test_compilation_is_not_timed(monkeypatch):
    fresh = numba.njit(lambda: 1)

    def slow_at_first(*arguments, **keywords):
        if not fresh.signatures:
            time.sleep(fresh())
        return sr.root_factor(*arguments, **keywords)

    compare("path:5", methods=["exact"], seeds=1)
    monkeypatch.setattr(comparison, "root_factor", slow_at_first)
    assert compare("path:5", methods=["exact"], seeds=1).rows[0].setup_seconds < 1


@pytest.mark.parametrize(
    ("matrix", "keywords"),
    [
        ([[0, 1], [1, 0]], {}),
        ([[1, -2], [-2, 1]], {}),
        (np.eye(2), {"sizes": [2]}),
        ("path:4", {"sizes": [2]}),
        ("path:4", {"conditions": [1]}),
        ("path:4", {"q": [-1, 0]}),
        ("path:4", {"tol": []}),
        ("path:4", {"methods": ["lu"]}),
    ],
)
def test_bad_arguments_raise(matrix, keywords):
    with pytest.raises(sr.InputError):
        compare(matrix, **keywords)


def test_a_row_sums_up_the_factors_of_its_seeds(monkeypatch):
    factors = {}

    def noting(*arguments, rng, **keywords):
        factors[rng] = sr.root_factor(*arguments, rng=rng, **keywords)
        return factors[rng]

    monkeypatch.setattr(comparison, "root_factor", noting)
    (row,) = compare("grid2d:10", q=1, tol=1e-2, methods=["schur"], seeds=5, rng=0).rows
    errors = sorted(factor.error for factor in factors.values())
    nonzeros = sorted(factor.nonzeros for factor in factors.values())
    assert len(set(errors)) == 5 and nonzeros[0] < nonzeros[2] < nonzeros[4]
    assert (row.error, row.error_spread, row.nonzeros) == (errors[4], errors[4] - errors[0], nonzeros[2])
    assert {factor.power for factor in factors.values()} == {1}
