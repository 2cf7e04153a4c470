"""The route that knows the covariance S of the rows only by its products, so that memory is linear in their number.

Some hundred rough draws of the prior give a crude sparse factor Z of S⁻¹, which needs no coordinates. It is measured
and refined by a series, as a chain is. So the gain is a fixed operator.
"""

from dataclasses import replace

import numpy as np

from sddroot.chains.inverse import HOPELESS_CONDITION
from sddroot.chains.refinement import chebyshev_power, measure_chain
from sddroot.chains.request import Request
from sddroot.core.maps import Composition, SparseMap
from sddroot.core.progress import stage
from sddroot.core.series import expected_degree
from sddroot.core.split import EPSILON
from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.posteriors.dense import for_covariance
from sddroot.gaussian.posteriors.plane import Gain, Plane
from sddroot.gaussian.posteriors.route import Cost, Route
from sddroot.gaussian.precisions.base import PowerPrecision
from sddroot.gaussian.sampler import Sampler, stream_key
from sddroot.gaussian.timings import COPY, FLOP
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
    spectrum = measure_chain(chain, tol, request.draws, request.rng, HOPELESS_CONDITION)
    if not spectrum.condition <= HOPELESS_CONDITION:
        return None
    series, series_error = chebyshev_power(-1.0, spectrum.low, spectrum.high, tol)
    rounding = 4 * EPSILON * float(variances @ whitening.power(2).sum(axis=1))
    note = f"by {series.degree} steps on their covariance, at condition number {spectrum.seen_condition:.2g}"
    return plane.gain(chain, series, covariance, log_determinant, error + series_error, rounding, note)


def cost(prior: PowerPrecision, evidence: Evidence, request: Request) -> Cost:
    count = float(len(evidence))
    making, draw = prior.seconds(prior.power / 2, request)
    solving, solve = prior.solver_seconds(request)
    roughing, rough = prior.seconds(prior.power / 2, replace(request, tol=ROUGH_TOL, draws=ROUGH_DRAWS))
    covering, product = prior.seconds(prior.power, for_covariance(request, len(evidence), 20 * request.draws))
    is_sharp = (evidence.is_exact & ~evidence.is_fixing).any()
    steps = expected_degree(
        USUAL_CONDITION, SHARPEST if is_sharp else float(np.sqrt(request.tol / count)) / 200
    )
    step = product + 4 * COPY * (prior.n + NEIGHBOURS * count)
    searching = count * ROUGH_DRAWS * FLOP * (count / 2 + 20 * NEIGHBOURS**2) + 2 * COPY * count**2
    preconditioning = roughing + ROUGH_DRAWS * rough + searching + 200 * step
    setup = making + solving + covering + preconditioning + 10 * solve + 16 * draw + 60 * steps * step
    return Cost(setup, draw + (steps + 1) * step, np.inf, 28 * ROUGH_DRAWS * count)


ROUTE = Route("iterated", cost, gain)
