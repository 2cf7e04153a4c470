"""The method "rational": the symmetric power itself, as a polynomial plus a sum of shifted solves.

It has no chain of its own. `powers/routes.py` takes only the poles that repay a solve, which on a well-conditioned
matrix may be none, and lets "auto" choose the method of each.
"""

from sddroot.chains.algorithm import Algorithm
from sddroot.chains.kinds import sized
from sddroot.chains.powers.power import MAX_POWER, Power
from sddroot.saved.kinds import checked


def _fits(part: Power) -> bool:
    solved = len(part.weights) == len(part.solves) >= len(getattr(part, "shifts", ()))
    whole = max(abs(part.before), abs(part.after)) <= MAX_POWER and (
        min(part.before, part.after) < 0
    ) == bool(part.inverse)
    square = sized(part.split.n, part.mass, part.projection, part.inverse, *part.solves)
    summed = 0 <= (part.fraction or 0) < 0.5 and min((part.fraction_error or 0, *(part.poles or ()))) >= 0
    return summed and solved and whole and square and part.mass.min() > 0


ALGORITHM = Algorithm(
    None,
    kinds=checked(power=_fits, rising_power=_fits),
)
