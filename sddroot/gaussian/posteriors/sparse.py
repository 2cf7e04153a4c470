"""The route through the posterior's own precision, Q + HᵀR⁻¹H, which sparse rows keep sparse. Other rows are kriged."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.request import Request
from sddroot.core.blocks import Array
from sddroot.core.operators import Operator
from sddroot.core.series import expected_degree
from sddroot.core.split import EPSILON
from sddroot.gaussian.evidence import Evidence, largest_entries
from sddroot.gaussian.posteriors import kriging
from sddroot.gaussian.posteriors.projection import Response
from sddroot.gaussian.posteriors.route import Cost, Route
from sddroot.gaussian.precisions.base import PowerPrecision
from sddroot.gaussian.precisions.updated import Updated
from sddroot.gaussian.timings import CALL, CHAIN, ENTRY, UNKNOWN_CONDITION, exact_seconds
from sddroot.solvers.cholesky import AFFORDABLE_FLOPS, BYTES_A_NONZERO
from sddroot.solvers.fill import Fill

# A row with more entries than this and 4√n would put a large dense block into the precision.
LONG_ROW = 32
# A row of several variables that is so much more precise than the prior would swamp the prior's entries in the sum.
SWAMPING = 1e6


def absorbs(prior: PowerPrecision, evidence: Evidence) -> Array:
    mild = evidence.sizes(prior.scale) <= SWAMPING * np.sqrt(evidence.variances)
    noisy = ~evidence.is_exact & ((evidence.lengths <= 1) | mild)
    return evidence.is_fixing | (noisy & (evidence.lengths <= LONG_ROW + 4 * math.sqrt(prior.n)))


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


def cost(prior: PowerPrecision, evidence: Evidence, request: Request) -> Cost | None:
    absorbed = absorbs(prior, evidence)
    if not absorbed.any():
        return None
    own = _own_cost(prior, evidence[absorbed], request)
    if absorbed.all():
        return own
    return Cost(*np.add(own, kriging.added_cost(prior.n, int((~absorbed).sum()), own.draw)).tolist())


def _own_cost(prior: PowerPrecision, evidence: Evidence, request: Request) -> Cost:
    """Each further power makes the separators of an exact factor thicker by one layer."""
    lengths = evidence.lengths
    power = math.ceil(prior.power)
    pairs = float(np.square(lengths, dtype=float).sum())
    nonzeros = min(power**2 * prior.fill.nonzeros + pairs / 2, prior.n**2 / 2)
    fill = Fill(nonzeros, min(power**3 * prior.fill.flops, prior.n**3 / 3))
    entries = min(power**2 * prior.entries + pairs, nonzeros * 2)
    making, sweep = exact_seconds(prior.n, entries, fill)
    is_exact = request.method == "exact" or (request.method == "auto" and fill.flops <= AFFORDABLE_FLOPS)
    if prior.power == 1:
        # A chain misses what a row of several variables adds between them.
        weights = evidence[lengths > 1].whitened @ sp.diags_array(prior.scale)
        missed = 0.0 if is_exact else largest_entries(weights).max(initial=0)
        setup, draw = np.multiply(prior.chain_seconds(0.5, request), 1 + pairs / entries)
        return Cost(setup + 10 * draw * (1 + missed), draw * (1 + missed), 2 * making, 0.0)
    multiplying, product = prior.seconds(prior.power, replace(request, method="auto", tol=1e-11))
    if prior.is_whole:
        multiplying = 0.0
        product = power * (CALL + ENTRY * prior.entries)
    if is_exact:
        # At a fractional power, the factor is that of the next whole one.
        steps = (
            0.0
            if prior.is_whole
            else expected_degree(min(prior.condition, UNKNOWN_CONDITION) ** (1 / 4), request.tol)
        )
        setup = making + multiplying + CHAIN * entries / 4 + (30 + 20 * steps) * (2 * sweep + product)
        variances = 2 * making if prior.is_whole else np.inf
        return Cost(setup, sweep + steps * (2 * sweep + product), variances, BYTES_A_NONZERO * fill.nonzeros)
    # The crude factor spreads each observation over its neighbours. That is the worse, the farther apart they lie.
    steps = expected_degree(min(10 * (prior.n / len(lengths)) ** prior.power, 1e12), request.tol)
    setup, crude = prior.chain_seconds(prior.power / 2, replace(request, tol=0.3))
    step = 2 * crude + product
    return Cost(
        setup + multiplying + 30 * steps * step, steps * step, 2 * making if prior.is_whole else np.inf, 0.0
    )


ROUTE = Route("sparse", cost, kriging.gain, absorbs)
