"""(I − P)^γ for any chain. Each resolvent s·(s·I + I − P)⁻¹ is a transition matrix, which bounds its norm."""

import numpy as np
import scipy.sparse as sp

from sddroot.chains.powers.routes import MeasuredPower
from sddroot.core.blocks import Array
from sddroot.core.errors import rounding_error
from sddroot.core.maps import BlockMap, Composition, SparseMap
from sddroot.markov.sparse.krylov import PLAIN_STEPS, RULE_SHARE, KrylovPower, pole_ladder
from sddroot.markov.sparse.mixing import class_labels, commonest_states, hitting_time, laplacian_of
from sddroot.markov.sparse.quadrature import resolvent_rule
from sddroot.solvers.unsymmetric import ShiftedSystems, plain_solve

# Steps that show where the mass gathers, in a chain that mixes fast.
TRIAL_STEPS = 12
# A hitting time of this many steps a state suggests a rare target. A ring needs n/4, and a grid about log n.
LONG_TIME = 100
# The stationary distribution is approached over about this many steps, when a better target is looked for.
LONG_RUN = 1e10


def laplacian_power(matrix: sp.csr_array, gamma: float, tol: float) -> MeasuredPower[BlockMap]:
    """(I − P)^γ, with an error in the largest absolute row sum."""
    laplacian = laplacian_of(matrix)
    rate = laplacian.diagonal().max()
    if gamma == 1 or rate == 0:
        return MeasuredPower(SparseMap(laplacian), 0.0, "krylov", ("one product with P",))
    laplacian.data /= rate
    systems = ShiftedSystems(laplacian)
    time, is_fast = _time_to_mix(systems)
    # With G the inverse on the other states and Π the limit of P^k, (L + s·I)⁻¹(I − Π) = L·(L + s·I)⁻¹·G·(I − Π).
    range_norm = 4 * time
    rule = resolvent_rule(gamma, RULE_SHARE * tol, lambda shift: 1 / shift, range_norm)
    power = KrylovPower(systems, rule, tol, pole_ladder(time), PLAIN_STEPS if is_fast else 0, range_norm)
    if power.floor > tol:
        slowness = f"{time / rate:.1g} steps" if time < np.inf else "too many steps to count"
        what = f"the fractional walk of this chain, which may take {slowness} to mix,"
        raise rounding_error(what, power.floor, tol, "raise gamma")
    note = f"each product bounds its own error in a Krylov space; mixing takes at most about {time / rate:.1g} steps"
    return MeasuredPower(Composition((power,), rate**gamma), tol, "krylov", (note,))


def _time_to_mix(systems: ShiftedSystems) -> tuple[float, bool]:
    """A bound on the time to reach a common state of a closed class, and whether plain products found it."""
    laplacian = systems.matrix
    classes = class_labels(laplacian)
    mass = np.ones(len(classes))
    for _ in range(TRIAL_STEPS):
        mass -= 0.75 * (laplacian.T @ mass)
    targets = commonest_states(classes, mass)
    time = hitting_time(laplacian, targets, lambda matrix, b: plain_solve(matrix, b, 0.5)[0])
    if time < np.inf:
        return time, True
    time = hitting_time(laplacian, targets, _thorough_solve)
    if time > LONG_TIME * len(mass):
        mass = systems.solve(1 / LONG_RUN, mass, transposed=True)
        systems.forget(1 / LONG_RUN)
        time = min(time, hitting_time(laplacian, commonest_states(classes, mass), _thorough_solve))
    return time, False


def _thorough_solve(matrix: sp.csr_array, b: Array) -> Array:
    return ShiftedSystems(matrix).solve(0.0, b)
