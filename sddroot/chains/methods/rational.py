"""The method "rational": the symmetric power itself, as a polynomial plus a sum of shifted solves.

It has no chain of its own. `powers/routes.py` takes only the poles that repay a solve, which on a well-conditioned
matrix may be none, and lets "auto" choose the method of each.
"""

from sddroot.chains.algorithm import Algorithm
from sddroot.chains.kinds import Kind, sized
from sddroot.chains.powers.power import Power


def _fits(part: Power) -> bool:
    return sized(part.split.n, part.mass, part.projection, part.inverse, *part.solves)


ALGORITHM = Algorithm(
    None,
    kinds={
        "power": Kind(Power, "split mass projection before after inverse polynomial solves weights", _fits)
    },
)
