"""How long a power of a matrix will take, told from its size and a bound on its condition number."""

import math
from dataclasses import replace

from sddroot.chains.forecast import Crude
from sddroot.chains.methods import METHODS
from sddroot.chains.methods.choice import ALWAYS_EXACT
from sddroot.chains.request import Request
from sddroot.core import costs
from sddroot.core.costs import Timing
from sddroot.core.series import expected_degree
from sddroot.core.split import EPSILON
from sddroot.solvers.fill import Size

# A preconditioned solve, set-up included, costs as much as plain Chebyshev at about this condition number.
SOLVE_CONDITION = 150.0


def hard_poles(p: float, condition: float, tol: float) -> float:
    """About half of the poles of a fractional power need a solve."""
    return (p != math.ceil(p)) * math.log(16 * condition) * math.log(4 / tol) / 40


def polynomial_is_cheaper(p: float, condition: float, tol: float) -> bool:
    solves = hard_poles(p, condition, tol) - min(math.ceil(p), 0)
    return expected_degree(condition, tol) + abs(p) < solves * expected_degree(SOLVE_CONDITION, tol)


def likely_chain(size: Size, condition: float, request: Request) -> Crude:
    """That of the method which was named, or else the quickest of those that suit any matrix."""
    named = request.method != "auto" and METHODS[request.method].algorithm.guess
    names = (
        [request.method] if named else ["exact"] if size.n <= ALWAYS_EXACT else ["exact", "schur", "diagonal"]
    )
    guesses = (guess(size, condition, request) for name in names if (guess := METHODS[name].algorithm.guess))
    crude = min(guesses, key=lambda crude: crude.seconds(request))
    return replace(crude, step=crude.step + Timing(costs.seconds("checks", 1, size.nonzeros)))


def power_timing(size: Size, condition: float, p: float, request: Request) -> Timing:
    """Of the map that `power_map` makes."""
    product = costs.product_step(size)
    whole = math.ceil(p)
    tol = request.tol
    if p == whole >= 0:
        return product.repeated(whole)
    fitting = Timing(costs.seconds("Python", 0, 0, 1))
    degree = expected_degree(condition, tol) * (1 + abs(p) / 10)
    is_accurate = math.log(EPSILON * (1 + degree)) + max(abs(p), 1) * math.log(condition) < math.log(tol / 10)
    if request.method in ("auto", "rational") and is_accurate and polynomial_is_cheaper(p, condition, tol):
        return fitting + product.repeated(degree)
    total = product.repeated(max(whole, 0))
    if whole < 0:
        # Each of several solves must be the more accurate, the more the others amplify its error.
        solving = replace(
            request, tol=tol / condition ** ((-p - 1) / 2) / 2, draws=-2 * whole * request.draws
        )
        total += likely_chain(size, condition, solving).inverse(max(solving.tol, 1e-16)).repeated(-whole)
    if poles := math.ceil(hard_poles(p, condition, tol)):
        shifted = replace(request, shifts=max(poles, 2), draws=2 * request.draws)
        solve = likely_chain(size, math.sqrt(condition * SOLVE_CONDITION), shifted).inverse(tol)
        total += fitting + Timing(poles * solve.setup, poles * solve.alone, poles * solve.each)
        total += product.repeated(expected_degree(min(condition, SOLVE_CONDITION), tol))
    return total


def factor_timing(size: Size, condition: float, power: float, request: Request, paired: bool) -> Timing:
    """Of a factor of M^(−power), for draws in pairs or for products."""
    if power == 1 and request.method != "rational":
        return likely_chain(size, condition, request).factor(request.tol, paired)
    return power_timing(size, condition, -power / 2, request)
