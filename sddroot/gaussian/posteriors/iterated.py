"""The route that knows the covariance S of the rows only by its products, so that memory is linear in their number.

Some hundred rough draws of the prior give a crude sparse factor Z of S⁻¹, which needs no coordinates. It is measured
and refined by a series, as a chain is. So the gain is a fixed operator.
"""

from dataclasses import replace

import numpy as np

from sddroot.chains.forecast import Crude
from sddroot.chains.refinement import chebyshev_power, measure_chain
from sddroot.chains.request import Request
from sddroot.core import costs
from sddroot.core.costs import Timing
from sddroot.core.maps import Composition, SparseMap
from sddroot.core.progress import stage
from sddroot.core.split import EPSILON
from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.posteriors.dense import for_covariance
from sddroot.gaussian.posteriors.local import POINT_ROW
from sddroot.gaussian.posteriors.plane import Gain, Plane
from sddroot.gaussian.posteriors.route import BYTES_A_VARIABLE, Cost, Maps, Route
from sddroot.gaussian.precisions.base import UNKNOWN_CONDITION, PowerPrecision
from sddroot.gaussian.sampler import Sampler, stream_key
from sddroot.solvers.covariances import NEIGHBOURS, vecchia_whitening

# So many draws, with this error, leave a condition number of 3 to 20 on scattered points and in boreholes.
ROUGH_DRAWS, ROUGH_TOL, USUAL_CONDITION = 384, 0.2, 10.0
# An exact row of several variables is met only as closely as the series inverts S.
SHARPEST = 1e-13


def gain(plane: Plane, request: Request) -> Gain | None:
    prior, evidence = plane.precision, plane.evidence
    assert isinstance(prior, PowerPrecision)
    rough = prior.factor(replace(request, tol=max(ROUGH_TOL, request.tol), draws=ROUGH_DRAWS))
    sampler = Sampler.of(Composition((SparseMap(plane.rows), rough.block_map)), np.zeros(len(evidence)))
    with stage("preconditioning the observations", ROUGH_DRAWS) as advance:
        draws = sampler.draw(stream_key(request.rng), 0, ROUGH_DRAWS, advance).T
        draws = draws + plane.design @ request.rng.standard_normal((plane.baselines.shape[1], ROUGH_DRAWS))
        whitening, log_determinant = vecchia_whitening(draws, plane.noise, request.rng)
    variances = np.square(draws).mean(axis=1) + plane.noise
    covariance, error = prior.covariance(
        for_covariance(request, len(evidence), 20 * request.draws, plane.accurate)
    )
    chain = plane.whitened(SparseMap(whitening), covariance)
    # What the series leaves of a row counts against its noise, or where the variable is set from that, its own size.
    with np.errstate(divide="ignore", over="ignore"):
        weights = variances / np.where(evidence.are_precise(prior.scale), 0.25, plane.noise)
    tol = float(np.clip(np.sqrt(request.tol / weights.sum()) / 20, SHARPEST, 1e-4))
    spectrum = measure_chain(chain, tol, request.draws, request.rng, request.give_up)
    if not request.accepts(spectrum):
        return None
    series, series_error = chebyshev_power(-1.0, spectrum.low, spectrum.high, tol)
    rounding = 4 * EPSILON * float(variances @ whitening.power(2).sum(axis=1))
    note = f"by {series.degree} steps on their covariance, at condition number {spectrum.seen_condition:.2g}"
    return plane.gain(chain, series, covariance, log_determinant, error + series_error, rounding, note)


def cost(prior: PowerPrecision, evidence: Evidence, request: Request) -> Cost:
    count = float(len(evidence))
    rough = prior.factor_timing(
        replace(request, tol=max(ROUGH_TOL, request.tol), draws=ROUGH_DRAWS), paired=True
    )
    covariance = prior.timing(-prior.power, for_covariance(request, len(evidence), 20 * request.draws))
    making = (rough + costs.copies(5 * prior.n)).spent(ROUGH_DRAWS)
    making += Timing(costs.seconds("regressions", count, count**2))
    is_sharp = (evidence.is_exact & ~evidence.is_fixing).any()
    tol = SHARPEST if is_sharp else float(np.sqrt(request.tol / count)) / 200
    step = covariance + costs.copies(4 * (prior.n + NEIGHBOURS * count))
    maps = Maps.of(prior, request)
    memory = BYTES_A_VARIABLE * prior.n + 28 * ROUGH_DRAWS * count

    def at(condition: float) -> Cost:
        return Cost(maps.projected(making + Crude(step, condition).inverse(tol)), np.inf, memory)

    # Averages are far more alike than points are, and so are all rows that see the same baseline.
    is_usual = evidence.lengths.mean() <= POINT_ROW and prior.condition < UNKNOWN_CONDITION
    return Cost.assuming(USUAL_CONDITION if is_usual else USUAL_CONDITION**2.5, at, request.draws)


ROUTE = Route("iterated", gain, cost)
