"""The route through the posterior's own precision, Q + HᵀR⁻¹H, which sparse rows keep sparse. Other rows are kriged."""

from dataclasses import replace

import numpy as np

from sddroot.chains.factorization import Factorization
from sddroot.chains.forecast import Crude
from sddroot.chains.powers.timing import likely_chain, power_timing
from sddroot.chains.request import HOPELESS_CONDITION, Request
from sddroot.chains.solving import SOLVE_RTOL
from sddroot.core import costs
from sddroot.core.blocks import Array
from sddroot.core.costs import Timing
from sddroot.core.operators import Operator
from sddroot.core.split import EPSILON
from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.posteriors import kriging
from sddroot.gaussian.posteriors.projection import Response
from sddroot.gaussian.posteriors.route import BYTES_A_VARIABLE, Cost, Maps, Route
from sddroot.gaussian.precisions.assembly import gram_entries
from sddroot.gaussian.precisions.base import PowerPrecision, accurately
from sddroot.gaussian.precisions.updated import ASSEMBLY_BYTES, LUMPED_TOL, STEPS, Updated, UpdatedDiagonal
from sddroot.solvers import cholesky
from sddroot.solvers.fill import Size

# Rows of up to so many entries always go into the precision. Longer ones do if that is quicker than kriging them.
SHORT_ROW_ENTRIES = 32
# A row of several variables that is so much more precise than the prior would swamp the prior's entries in the sum.
SWAMPING = 1e6
# So many rows for each of their variables surround it from all sides.
CROWDED = 4


def absorbs(prior: PowerPrecision, evidence: Evidence) -> Array:
    lengths = evidence.lengths
    mild = evidence.sizes(prior.scale) <= SWAMPING * np.sqrt(evidence.variances)
    # Where such rows far outnumber their variables, they leave no direction to the prior's entries.
    swamping = ~(mild | evidence.is_exact)
    mild |= swamping.sum() >= CROWDED * len(np.unique(evidence.rows[swamping].indices))
    suited = evidence.is_fixing | (~evidence.is_exact & ((lengths <= 1) | mild))
    classes = np.ceil(np.log(np.maximum(lengths / SHORT_ROW_ENTRIES, 1)) / np.log(4))

    def seconds(chosen: Array) -> float:
        """A long row puts a dense block into the precision, unless it overlaps with others."""
        entries = gram_entries(evidence.rows[chosen])
        rest = len(chosen) - int(chosen.sum())
        kriged = float(rest) * (prior.n + rest)
        assembling = _assembly_seconds(entries, lengths[chosen]) + costs.seconds("ordering", entries, 0)
        return assembling + costs.seconds("dense gain", kriged, kriged * rest)

    choices = [suited & (classes <= limit) for limit in np.unique(np.r_[0, classes[suited]])]
    return min(choices, key=seconds) if len(choices) > 1 else choices[0]


def respond(precision: Updated, factor: Factorization, evidence: Evidence, targets: Array) -> Response:
    """To these targets for the absorbed rows.

    Precise observations of one variable go into the starting point, and the others into the right-hand side. The other
    way round, either would leave terms there whose rounding swamps the rest. A second round removes what is left of it.
    """
    prior = precision.prior
    shifts = np.zeros((precision.n, targets.shape[1]))
    for chosen in (evidence.are_precise(prior.scale), evidence.is_exact):
        rows = evidence.rows[chosen]
        shifts[rows.indices] = targets[chosen] / rows.data[:, None]
    rows, noisy = evidence.whitened, ~evidence.is_exact
    goals = targets[noisy] / np.sqrt(evidence.variances[noisy, None])
    product, solver = Operator(precision.prior_product), Operator(precision.solver(factor)[0])
    for _ in range(1 if prior.power == 1 and evidence.lengths.max() <= 1 else 2):
        shifts += solver @ (rows.T @ (goals - rows @ shifts) - product @ shifts)
    shifts = precision.project(shifts)
    # A sum of energies, which an error in the shifts changes only to second order.
    misfits = goals - rows @ shifts
    pulls = product @ shifts
    energies = shifts.T @ pulls
    noise = EPSILON * np.abs(goals)
    rounding = noise.T @ (np.abs(misfits) + noise) + EPSILON * np.abs(shifts).T @ np.abs(pulls)
    inherited = 0.0 if prior.is_whole else prior.measured_product[1] * np.abs(energies)
    return Response(
        shifts, misfits.T @ misfits + (energies + energies.T) / 2, rounding + rounding.T + inherited
    )


def cost(precision: Updated, rest: Evidence, request: Request, closely: bool) -> Cost:
    """With the `rest` of the rows kriged. Unless it looks `closely`, at the assembled sum, it can be far too low."""
    prior = precision.prior
    product = prior.timing(prior.power, accurately())
    if isinstance(precision, UpdatedDiagonal):
        return _cost_by(
            likely_chain(prior.size, prior.likely_condition, request), product, prior.n, rest, request
        )
    size, missed = precision.size, 0.0
    if closely and precision.has_long_rows:
        size = Size.of(precision.nearby)
        # A chain misses the positive entries that a row adds between its variables, unless rows come from all sides.
        missed = float((precision.nearby.opposed * prior.scale**2).max())
        missed = min(missed, 10.0) if precision.rows.shape[0] >= CROWDED * prior.n else missed
        if _crude(precision, size, missed, request)[0].step.factoring:
            size = cholesky.counted(precision.nearby)
    crude, memory = _crude(precision, size, missed, request)
    product += costs.copies(8 * prior.n) + costs.step("diagonal", 2 * precision.rows.nnz, 0, 0)
    if memory:
        product += Timing(_assembly_seconds(size.nonzeros, np.diff(precision.rows.indptr)))

    def at(condition: float) -> Cost:
        borrowed = Crude(crude.step + product, condition, is_checked=True)
        return _cost_by(borrowed, product, prior.n, rest, request)

    found = Cost.assuming(crude.condition, at, request.draws)
    return found._replace(
        memory=found.memory + memory, method="exact" if crude.step.factoring and memory else None
    )


def _assembly_seconds(entries: float, lengths: Array) -> float:
    return costs.seconds("assembly", entries, np.square(lengths, dtype=float).sum())


def _crude(precision: Updated, size: Size, missed: float, request: Request) -> tuple[Crude, float]:
    """The crude factor that `Updated` will take, and the bytes of the matrix that it assembles for that."""
    prior = precision.prior
    auto = request.method == "auto"
    # At a fractional power, the exact factor is that of the next whole one.
    spread = prior.likely_condition ** (prior.power % 1 * (-prior.power % 1)) / 2
    exact = likely_chain(size, np.inf, replace(request, method="exact"))
    exact = exact if prior.is_whole else replace(exact, condition=max(spread, 1.5))
    assembling = ASSEMBLY_BYTES * size.nonzeros
    if prior.power == 1 and request.method != "rational":
        other = likely_chain(
            size, prior.likely_condition, replace(request, method="schur") if auto else request
        )
        other = replace(other, condition=min(other.condition * (1 + missed), HOPELESS_CONDITION))
        memory = 3 * assembling
        is_exact = exact.seconds(request) < other.seconds(request)
    else:
        # This one spreads each observation over its neighbours. That is the worse, the farther apart they lie.
        apart = max(prior.n / (precision.rows.shape[0] + len(precision.fixed)), 1)
        lumped = replace(request, tol=LUMPED_TOL, draws=STEPS * request.draws)
        step = power_timing(prior.size, prior.likely_condition, -prior.power / 2, lumped).repeated(2)
        other, memory = Crude(step, min(10 * apart**prior.power, HOPELESS_CONDITION)), 0.0
        is_exact = 2 * exact.step.factoring <= costs.AFFORDABLE_SECONDS
    if request.method == "exact" or (auto and is_exact):
        return exact, assembling + cholesky.BYTES_A_NONZERO * size.fill.nonzeros
    return other, memory


def _cost_by(crude: Crude, product: Timing, n: int, rest: Evidence, request: Request) -> Cost:
    """The mean takes two solves."""
    draw, factor = (crude.factor(request.tol, paired) for paired in (True, False))
    solver = replace(crude.iterated(SOLVE_RTOL), setup=0.0)
    own = Timing(2 * solver.alone + costs.seconds("absorption", 1, n))
    if not len(rest):
        return Cost(own + draw + costs.copies(4 * n), 0.0, BYTES_A_VARIABLE * n)
    kriged = kriging.cost_with(Maps(n, draw, factor, solver, replace(product, setup=0.0)), len(rest))
    return kriged._replace(timing=own + kriged.timing)


ROUTE = Route("sparse", kriging.gain, kriging.cost)
