"""The verdict on one case: on its answer, on its refusal, and on what it warns of.

A check is a function of a problem, a generator and a tolerance. It raises `Wrong` for a wrong answer, and makes each
call that may be refused inside `refusable`. Any other refusal is a fault.
"""

import re
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import mpmath as mp
import numpy as np

import sddroot as sr
from tests.accuracy.inputs import Problem
from tests.accuracy.references import exact, modes_of, rounded, without_slack

#: A refusal is a fault where dense float64 needs no more than this share of the tolerance.
TWO_DIGITS = 0.01


class Wrong(AssertionError):
    pass


class Refused(Exception):
    def __init__(self, call, refusal, dense_share, facts):
        super().__init__(f"{call}: {refusal}")
        self.call = call
        self.dense_share = dense_share
        self.facts = facts


@dataclass(frozen=True)
class Case:
    """What was asked of the call that was refused. The check states the last four, where it knows them."""

    problem: Problem
    tol: float
    call: str
    method: str | None = None
    lump: bool = True
    #: The exponent of the matrix.
    power: float | None = None
    #: The transition matrix, for a check that makes one in place of the problem's matrix.
    chain: np.ndarray | None = None


@dataclass(frozen=True)
class Outcome:
    #: "right", "refused", "wrong", or "foreign" for an exception that is not the package's own.
    verdict: str
    detail: str = ""
    #: For a refusal, the error of dense float64 over the tolerance.
    dense_share: float = np.inf
    #: For a refusal inside `refusable`.
    case: Case | None = field(default=None, repr=False, compare=False)

    @property
    def is_needless_refusal(self):
        return self.verdict == "refused" and self.dense_share <= TWO_DIGITS

    @property
    def is_fault(self):
        return self.verdict in ("wrong", "foreign") or self.is_needless_refusal


def within(true, claimed, tol):
    if not true <= tol or not claimed <= tol:
        raise Wrong(f"missed tol {tol:.1e}: true {true:.1e}, claimed {claimed:.1e}")
    if true > 1.05 * claimed + 1e-13:
        raise Wrong(f"understated: true {true:.1e}, claimed {claimed:.1e}")


def require(share, what):
    """For an answer that claims no error of its own. The share is its error over the error allowed."""
    if not share <= 1:
        raise Wrong(f"{what}: the error is {share:.2g} times what is allowed")


@contextmanager
def refusable(call, dense_share, **facts):
    """Judge a refusal in this block by `dense_share()`: the error of dense float64 over the tolerance.

    The facts are those of `Case`.
    """
    try:
        yield
    except sr.SddrootError as refusal:
        try:
            with np.errstate(all="ignore"):
                share = float(dense_share())
        except np.linalg.LinAlgError:
            share = np.inf
        raise Refused(call, refusal, np.inf if np.isnan(share) else share, facts) from refusal


def outcome(problem, check, key, tol):
    """Run a check. If its refusal names a tolerance, run it again with that one."""
    first = _as_read(problem, check, key, tol)
    if (advised := _advice(first)) is None:
        return first
    second = _as_read(problem, check, key, advised)
    second = replace(second, detail=f"{second.detail} (after advice)")
    # A later stage may need more, but the same one must not.
    if (again := _advice(second)) is not None and again <= advised:
        return Outcome("wrong", second.detail)
    if second.verdict in ("wrong", "foreign"):
        return second
    return min(first, second, key=lambda found: found.dense_share)


def _advice(found):
    advice = re.search(r"[Rr]aise r?tol to ([\d.e+-]*\d)", found.detail)
    return float(advice[1]) if advice and found.verdict == "refused" else None


def _as_read(problem, check, key, tol):
    """A warning that the matrix was taken to be singular changes the true answer. No other warning does."""
    found, messages = _run(problem, check, key, tol)
    roundings = set(
        re.findall(r"within the rounding of ([\w ]+), so the matrix was taken to be singular", messages)
    )
    if not roundings:
        return found
    for rounding in roundings:
        if not is_rounded_singular(problem, rounding):
            return Outcome("wrong", f"the matrix is not singular within the rounding of {rounding}")
    return _run(problem.as_singular(), check, key, tol)[0]


def is_rounded_singular(problem, rounding):
    """Whether the entries have that rounding, such as "float32" or "6 digits", and it can explain the row sums."""
    M = problem.M
    if rounding.endswith(" digits"):
        digits = int(rounding.split()[0])
        has_it = all(float(f"{entry:.{digits}g}") == entry for entry in M[~np.eye(problem.n, dtype=bool)])
        allowed = 10.0 ** (1 - digits)
    else:
        has_it = M.dtype == rounding
        # The documented 64 roundings of float64, or 4 of a narrower type, and one for each term of the sum.
        allowed = ((64 if rounding == "float64" else 4) + problem.n) * np.finfo(rounding).eps
    with mp.workdps(problem.digits):
        singular = without_slack(exact(M))
        surplus = rounded((exact(M) - singular).diagonal())
        values = modes_of(singular)[0]
        has_null_space = abs(values[0]) < 1e-30 * values[1]
    return has_it and has_null_space and bool((np.abs(surplus) <= allowed * M.diagonal()).all())


def _run(problem, check, key, tol):
    """The outcome, and the text of the warnings."""
    with warnings.catch_warnings(record=True) as caught, mp.workdps(problem.digits):
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            check(problem, np.random.default_rng(key), tol)
            found = Outcome("right")
        except Refused as refusal:
            case = Case(problem, tol, refusal.call, **refusal.facts)
            found = Outcome("refused", str(refusal), refusal.dense_share, case)
        except sr.SddrootError as refusal:
            found = Outcome("refused", str(refusal), 0.0)
        except Wrong as error:
            found = Outcome("wrong", str(error))
        except Exception as error:
            found = Outcome("foreign", repr(error))
    if (
        found.verdict == "refused"
        and "is not positive definite" in found.detail
        and problem.modes[0].min() > 0
    ):
        found = Outcome("wrong", found.detail)
    return found, "\n".join(str(warning.message) for warning in caught)
