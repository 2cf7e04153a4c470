"""The rules that excuse a refusal which dense float64 could have answered with two digits to spare.

A rule names the cause that the refusal must give, and the cases in which that cause is accepted. A needless refusal
that no rule covers fails the campaign. Each rule has a witness, so one that is no longer needed fails a quick test.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sddroot.core.split import EPSILON
from tests.accuracy.judging import Case


@dataclass(frozen=True)
class Rule:
    #: A pattern for the message of the refusal.
    says: str
    applies: Callable[[Case], bool]
    #: The seed and the check of a case that only this rule excuses.
    witness: tuple[int, str]
    #: Whether dense float64 answers only on the processors whose rounding happens to suit it.
    by_luck: bool = False

    def excuses(self, found):
        return (
            found.case is not None and bool(re.search(self.says, found.detail)) and self.applies(found.case)
        )

    def is_needed_by(self, found):
        # Dense rounding differs between machines, so a rule lasts while dense float64 meets the tolerance at all.
        return self.excuses(found) and (self.by_luck or found.dense_share <= 1)


def _unlumped_root(case):
    """lump=False asks for the paper's chain of the root and for nothing else.

    That chain is one of random walks, so it needs an SDDM matrix. The reductions that serve M⁻¹, a scaling or a double
    cover, are not made for a root.
    """
    return not case.lump and abs(case.power) < 1 and not case.problem.is_sddm


def _poor_chain(case):
    """A method that is named is the one that runs.

    On a matrix that is far from SDDM it has only the chain of a nearby SDDM matrix, or the diagonal, which can be too
    poor to be measured. "auto" takes the exact factor.
    """
    return _has_only_a_nearby_chain(case) and case.problem.scaled_condition > 1e5


def _long_refinement(case):
    """As `_poor_chain`, where the chain can be measured, but the long series that refines it rounds to about tol."""
    return _has_only_a_nearby_chain(case) and case.tol <= 1e-9 and case.problem.scaled_condition > 1e4


def _has_only_a_nearby_chain(case):
    is_far_from_sddm = case.problem.has_positive_edge and not case.problem.is_dominant
    return is_far_from_sddm and case.method in ("schur", "newton", "maclaurin", "diagonal")


def _plain_chebyshev(case):
    """The degree of method="diagonal" grows as the root of the condition number, and a series has a limit."""
    return case.method == "diagonal" and case.problem.scaled_condition > 1e8


def _slow_binomial_series(case):
    """At a diagonal of ½ + 1e-6 the terms of the binomial series fall only as a power of their index.

    The 200,000 that are allowed do not bring its bound within the tolerance. "auto" takes another route.
    """
    return case.method == "series" and case.chain.diagonal().min() < 0.5 + 1e-5


def _slow_mixing(case):
    """A directed walk bounds its error by its residuals times the time to mix.

    In a nearly decomposable chain the rounding of the residuals then exceeds a tolerance of 1e-9, although the true
    error would not.
    """
    if case.chain is None:
        return False
    rates = np.abs(1 - np.linalg.eigvals(case.chain))
    return case.tol <= 1e-9 and rates[rates > 1e-12].min() < 1e-5


def _symmetric_root_with_units(case):
    """method="rational" asks for the symmetric root, whose rounding is bounded by the condition number as it stands.

    Cholesky's factor, which is the dense answer, does not depend on the units of the variables. Nor does that of
    "auto".
    """
    return case.method == "rational" and abs(case.power) == 1 and case.problem.spread > 1e16


def _power_of_a_tiny_matrix(case):
    """The rounding of a power is bounded by the condition number alone, and a lower tol is refused without a trial.

    With two or three rows an eigendecomposition is a rotation or two, and keeps far more digits than that.
    """
    is_power = case.power is not None and abs(case.power) != 1
    return is_power and case.problem.n <= 3 and 10 * EPSILON * case.problem.condition > case.tol


def _vertex_on_a_thread(case):
    """The measure refuses whenever rounding could spoil its basis, even if both matrices agree on the edges at risk.

    The dense answer then rests on an eigenvalue that is mere rounding.
    """
    return case.call == "spectral_error" and case.problem.spread > 1e40


def _posterior_with_units(case):
    """No route to a posterior is free of the units of the variables, as Cholesky's dense factor is.

    That shows for a singular precision whose rows span 20 decades before it is squared, and for constraints on
    such rows at a tolerance of 1e-9.
    """
    is_singular = case.call == "observe" and case.problem.nullity > 0
    return (is_singular or (case.call == "constrain" and case.tol <= 1e-9)) and case.problem.spread > 1e20


RULES = [
    Rule("unlumped chain of .* needs an SDDM", _unlumped_root, (21, "factor")),
    Rule("leaves a condition number above", _poor_chain, (384, "inverse")),
    Rule("limits the inverse of this matrix", _long_refinement, (96, "inverse")),
    Rule("the longest series", _plain_chebyshev, (127, "inverse")),
    Rule("the diagonal is clearly above", _slow_binomial_series, (212, "chain_power")),
    Rule("steps to mix", _slow_mixing, (189, "directed_walk")),
    Rule("If the variables differ widely", _symmetric_root_with_units, (284, "factor")),
    Rule("rounding in float64 .* the power .* of this matrix", _power_of_a_tiny_matrix, (23, "factor")),
    Rule("could not be measured", _vertex_on_a_thread, (422, "spectral_error"), by_luck=True),
    Rule("limits this conditioned field", _posterior_with_units, (265, "observed")),
]


def faults(outcomes, rules=RULES):
    """The outcomes that are faults and that no rule excuses, by the name of the check."""
    return {
        name: f"{found}"
        for name, found in outcomes.items()
        if found.is_fault and not any(rule.excuses(found) for rule in rules)
    }
