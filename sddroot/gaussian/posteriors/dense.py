"""The route that forms the covariance S of the rows, and takes its Cholesky factor. No array has n × k entries.

On a regular grid S has a closed form. Elsewhere it takes one product with the prior's covariance for each row.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from sddroot.chains.request import Request
from sddroot.core import costs
from sddroot.core.costs import Timing
from sddroot.core.progress import stage
from sddroot.core.split import EPSILON
from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.posteriors.plane import ONE, Gain, Plane
from sddroot.gaussian.posteriors.route import BYTES_A_VARIABLE, Cost, Maps, Route
from sddroot.gaussian.precisions.base import TIGHT, PowerPrecision
from sddroot.solvers.covariances import cholesky_whitening

# Peak bytes for an entry of S: its own, and half an entry of the factor with its index.
BYTES_AN_ENTRY = 14


def for_covariance(request: Request, count: int, products: float, accurate: bool = False) -> Request:
    """The request for Σ in a gain for `count` rows. The gain is optimal, so its error counts by its square."""
    tol = TIGHT[0] if accurate else min(float(np.sqrt(request.tol / count)) / 10, 1e-3)
    return replace(request, tol=tol, draws=products)


def gain(plane: Plane, request: Request) -> Gain | None:
    prior = plane.precision
    count = len(plane.evidence)
    assert isinstance(prior, PowerPrecision)
    covariance, error = prior.covariance(
        for_covariance(request, count, count + request.draws, plane.accurate)
    )
    matrix, how = prior.observed_covariance(plane.rows, covariance)
    if plane.baselines.shape[1]:
        matrix += plane.design @ plane.design.T
    matrix[np.diag_indices(count)] = variances = matrix.diagonal() + plane.noise
    with stage("factoring the covariance of the observations"):
        # OpenBLAS shares this form among its threads better than the lower one.
        upper, failed = scipy.linalg.lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
    if failed:
        return None
    pivots = np.square(upper.diagonal())
    rounding = 4 * EPSILON * float((variances / pivots).sum())
    chain = plane.whitened(cholesky_whitening(upper.T), covariance)
    note = f"through their covariance, {how}"
    return plane.gain(chain, ONE, covariance, float(np.log(pivots).sum()), error, rounding, note)


def cost(prior: PowerPrecision, evidence: Evidence, request: Request) -> Cost:
    count = float(len(evidence))
    maps = Maps.of(prior, request)
    inner = for_covariance(request, len(evidence), count + request.draws, request.tol <= TIGHT[0])
    covariance = prior.timing(-prior.power, inner)
    making = prior.observed_seconds(evidence.lengths, covariance)
    making += costs.seconds("dense covariance", count**2, count**3 / 3)
    step = covariance + costs.step("sweeps", count**2, 0, count**2 * min(1.0, count**2 / 1e7))
    memory = BYTES_A_VARIABLE * prior.n + BYTES_AN_ENTRY * count**2
    return Cost(maps.projected(step + Timing(making)), step.on(count), memory)


ROUTE = Route("dense", gain, cost)
