"""The campaign can fail: planted refusals, wrong answers and warnings get the verdicts that they deserve."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import sddroot as sr
from tests.accuracy import campaign
from tests.accuracy.checks import fields, graphs, markov, posteriors, roots
from tests.accuracy.inputs import Problem
from tests.accuracy.judging import outcome
from tests.accuracy.known_refusals import Rule, faults
from tests.accuracy.references import laplacian_of

WEIGHTS = np.triu(np.random.default_rng(10).uniform(1, 2, (5, 5)), 1)
LAPLACIAN = laplacian_of(WEIGHTS + WEIGHTS.T)
EASY = Problem(LAPLACIAN + np.eye(5))
TAKEN_AS_SINGULAR = "the row sums are within the rounding of {}, so the matrix was taken to be singular."


def printed(matrix, digits):
    return np.vectorize(lambda entry: float(f"{entry:.{digits}g}"))(matrix)


# The sum of a row must be long before float64 can leave its rounding in doubt.
LARGER = laplacian_of(np.pi * np.ones((24, 24)))
#: Laplacians that are positive definite as given. The package warns that it takes them to be singular.
ROUNDED = {
    "float64": LARGER + 5 * np.finfo(float).eps * np.diag(LARGER.diagonal()),
    "float32": LAPLACIAN.astype(np.float32),
    "6 digits": printed(LAPLACIAN, 6),
}


def refuse(*arguments, **keywords):
    raise sr.AccuracyError("planted")


def plant_inverse_sqrt(monkeypatch, answer, warning=None):
    """Replace it by `answer`, which takes the matrix and gives a factor."""

    def planted(matrix, **keywords):
        if warning:
            warnings.warn(warning, sr.AccuracyWarning, stacklevel=1)
        return answer(matrix)

    monkeypatch.setattr(sr, "inverse_sqrt", planted)


def quiet_factor(matrix):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sr.root_factor(matrix, -1, rng=0)


def inverse_outcome(problem):
    return outcome(problem, roots.check_inverse, 0, 1e-6)


def test_the_campaign_fails_when_every_call_is_refused(monkeypatch):
    for module in (sr, sr.markov):
        for name in campaign.numerical_calls(module):
            monkeypatch.setattr(module, name, refuse)
    monkeypatch.setattr(sr.GaussianField, "__init__", refuse)
    monkeypatch.setattr(sr.Solver, "__init__", refuse)
    failed = set()
    for seed in range(2):
        found = campaign.outcomes(seed)
        assert {case.verdict for case in found.values()} == {"refused"}
        failed |= set(faults(found))
    assert failed == set(map(campaign.name_of, campaign.CHECKS))


@pytest.mark.parametrize(
    ("owner", "name", "check"),
    [
        *(
            (sr.GaussianField, name, fields.check_field)
            for name in ("variances", "log_determinant", "logpdf", "sample")
        ),
        *(
            (sr.GaussianField, name, posteriors.check_posterior)
            for name in ("condition", "constrain", "variances")
        ),
        *(
            (sr.GaussianField, name, posteriors.check_observed)
            for name in ("observe", "update", "log_evidence")
        ),
        *((sr, name, fields.check_prior) for name in ("car", "icar", "matern")),
        *(
            (sr, name, graphs.check_sparsifier)
            for name in ("sparsify_sddm", "walk_polynomial", "resistances", "sparsify")
        ),
        *((sr.markov, name, markov.check_dense_chain) for name in ("root", "generator")),
        *((sr.markov, name, markov.check_walk) for name in ("fractional_walk", "sparse_fractional_walk")),
    ],
)
def test_a_needless_refusal_of_any_one_call_is_a_fault(monkeypatch, owner, name, check):
    """So each dense computation is shown to reach the answer. One that could not would excuse every refusal."""
    monkeypatch.setattr(owner, name, property(refuse) if name == "log_evidence" else refuse)
    monkeypatch.setattr(graphs, "random_graph", lambda rng, n: WEIGHTS + WEIGHTS.T)  # small, to be quick
    found = (outcome(EASY, check, key, 1e-2) for key in range(30))
    assert any(case.is_needless_refusal and "planted" in case.detail for case in found)


def test_a_refusal_stands_where_dense_float64_has_no_two_digits_to_spare(monkeypatch):
    plant_inverse_sqrt(monkeypatch, refuse)
    problem = Problem(LAPLACIAN + 1e-9 * np.eye(5))
    error = roots.dense_factor_error(problem, -1)
    for room, is_fault in [(0.5, False), (90, False), (110, True)]:
        found = outcome(problem, roots.check_inverse, 0, room * error)
        assert (found.verdict, found.is_fault) == ("refused", is_fault)


def test_advice_that_is_refused_again_is_wrong(monkeypatch):
    def stubborn(matrix):
        raise sr.AccuracyError("Raise tol to 1e-03.")

    plant_inverse_sqrt(monkeypatch, stubborn)
    assert inverse_outcome(EASY).verdict == "wrong"


@pytest.mark.parametrize("rounding", ROUNDED)
@pytest.mark.parametrize(
    "check", [roots.check_inverse, roots.check_power, roots.check_solve, fields.check_field]
)
def test_a_rounded_laplacian_is_right_as_the_warning_reads_it(rounding, check):
    with pytest.warns(
        sr.AccuracyWarning, match=f"rounding of {rounding}, so the matrix was taken to be singular"
    ):
        sr.inverse_sqrt(ROUNDED[rounding])
    assert outcome(Problem(ROUNDED[rounding]), check, 0, 1e-6).verdict == "right"


@pytest.mark.parametrize("rounding", ROUNDED)
def test_an_answer_that_is_wrong_for_the_singular_reading_is_wrong(monkeypatch, rounding):
    plant_inverse_sqrt(
        monkeypatch,
        lambda matrix: quiet_factor(1.01 * laplacian_of(-matrix.astype(float))),
        TAKEN_AS_SINGULAR.format(rounding),
    )
    assert "missed tol" in inverse_outcome(Problem(ROUNDED[rounding])).detail


@pytest.mark.parametrize(
    ("matrix", "rounding"),
    [
        (LAPLACIAN + 1e-10 * np.eye(5), "float64"),
        (LAPLACIAN + 1e-10 * np.eye(5), "float32"),
        (LAPLACIAN + 1e-10 * np.eye(5), "6 digits"),
        (ROUNDED["float32"] + np.float32(1e-3) * np.eye(5, dtype=np.float32), "float32"),
        (ROUNDED["6 digits"] + 1e-3 * np.eye(5), "6 digits"),
        (np.abs(LAPLACIAN), "float64"),  # no slack, but its signs keep it far from singular
    ],
)
def test_a_singular_reading_that_the_input_does_not_justify_is_wrong(monkeypatch, matrix, rounding):
    plant_inverse_sqrt(
        monkeypatch, lambda matrix: quiet_factor(LAPLACIAN), TAKEN_AS_SINGULAR.format(rounding)
    )
    found = inverse_outcome(Problem(matrix))
    assert found.is_fault
    assert "is not singular" in found.detail


@pytest.mark.parametrize("warning", [None, "they were taken as given. For a singular matrix, do otherwise."])
def test_nothing_else_excuses_a_singular_reading(monkeypatch, warning):
    plant_inverse_sqrt(monkeypatch, lambda matrix: quiet_factor(LAPLACIAN), warning)
    assert inverse_outcome(Problem(LAPLACIAN + 1e-10 * np.eye(5))).verdict == "wrong"


def test_an_error_that_is_understated_is_wrong(monkeypatch):
    def understating(matrix):
        factor = sr.root_factor(matrix, -1, tol=1e-2, method="diagonal", rng=0)
        factor.error /= 100
        return factor

    plant_inverse_sqrt(monkeypatch, understating)
    assert "understated" in outcome(EASY, roots.check_inverse, 0, 1e-2).detail


def test_a_false_transpose_cannot_make_up_for_a_wrong_factor(monkeypatch):
    C = np.linalg.cholesky(np.linalg.inv(EASY.M))
    factor = LinearOperator(C.shape, matvec=lambda z: 2 * C @ z, rmatvec=lambda x: C.T @ x / 2)
    factor.error = 1e-7
    assert np.allclose(factor @ (factor.T @ EASY.M), np.eye(5))
    plant_inverse_sqrt(monkeypatch, lambda matrix: factor)
    assert "missed tol" in inverse_outcome(EASY).detail


def test_the_rules_for_refusals_can_neither_excuse_more_nor_go_stale_in_silence(monkeypatch):
    answered = inverse_outcome(EASY)
    plant_inverse_sqrt(monkeypatch, refuse)
    refused = inverse_outcome(EASY)
    justified = outcome(EASY, roots.check_inverse, 0, 1e-18)
    rule = Rule("planted", lambda case: case.problem is EASY and case.power == -1, (7, "inverse"))
    assert not faults({"answered": answered, "refused": refused, "justified": justified}, [rule])
    assert faults({"inverse": refused})
    assert faults({"inverse": refused}, [replace(rule, says="another message")])
    assert faults({"inverse": refused}, [replace(rule, applies=lambda case: case.power == 1)])
    assert [rule.is_needed_by(found) for found in (refused, answered, justified)] == [True, False, False]
