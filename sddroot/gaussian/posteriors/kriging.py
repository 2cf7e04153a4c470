"""The route for a few rows: the gain itself is kept, as a dense array (Rue and Held, 2005, section 2.3).

It comes from the QR factorization of the rows' images under the field's factor. So S is never formed, and it may be
worse conditioned than float64 can hold.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sddroot.chains.refinement import RefinedInverse
from sddroot.chains.request import Request
from sddroot.core import costs
from sddroot.core.blocks import Array
from sddroot.core.costs import Timing
from sddroot.core.maps import SparseMap
from sddroot.core.operators import Operator
from sddroot.core.progress import stage
from sddroot.core.split import EPSILON
from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.posteriors.plane import ONE, Gain, Plane
from sddroot.gaussian.posteriors.route import BYTES_A_VARIABLE, Cost, Maps, Route
from sddroot.gaussian.precisions.base import PowerPrecision
from sddroot.solvers.covariances import cholesky_whitening

# Peak bytes for each variable and row: the rows, their images, a basis, and two sparse maps.
BYTES = 100


def gain(plane: Plane, request: Request) -> Gain | None:
    factor = Operator(plane.joint(plane.factor.block_map))
    with stage("kriging"):
        basis, triangle = _orthonormal_images(factor, plane.matrix.toarray())
        explaining = factor.matmat(basis)
    # The gain is scaled so that P·K = I holds for K as it was rounded.
    *_, gains, singular = scipy.linalg.lapack.dgesv((plane.matrix @ explaining).T, explaining.T)
    if singular or not triangle.diagonal().all():
        return None
    whitening = cholesky_whitening(triangle.T)
    inverse = RefinedInverse(whitening, ONE, 1.0)
    pivots = np.abs(triangle.diagonal())
    growth = np.abs(triangle).max(axis=0) / pivots
    roundings = 4 * EPSILON * float(growth.sum()), 4 * EPSILON * float(growth @ growth)
    maps = SparseMap(sp.csr_array(gains.T)), inverse, SparseMap(sp.csr_array(explaining))
    return Gain(*maps, 2 * float(np.log(pivots).sum()), plane.factor.error, *roundings, "with a dense gain")


def _orthonormal_images(factor: Operator, rows: Array) -> tuple[Array, Array]:
    """The QR factorization of Cᵀ·rowsᵀ."""
    basis, triangle = np.linalg.qr(factor.rmatmat(rows.T))
    pivots = np.abs(triangle.diagonal())
    # Where the images nearly cancel, what is left of them is mostly rounding. Then combine the rows first.
    if pivots.all() and (np.abs(triangle).max(axis=0) > 1e3 * pivots).any():
        basis, second = np.linalg.qr(
            factor.rmatmat(scipy.linalg.solve_triangular(triangle, rows, trans="T").T)
        )
        triangle = second @ triangle
    return basis, triangle


def cost_with(maps: Maps, count: int) -> Cost:
    """For so many rows."""
    size = float(count) * (maps.n + count)
    making = costs.seconds("dense gain", size, size * count) + 2 * maps.factor.on(count)
    step = costs.step("diagonal", size, 0, size * min(1.0, size / 1e7))
    memory = BYTES_A_VARIABLE * maps.n + BYTES * size
    return Cost(maps.projected(step + Timing(making)), step.on(count), memory)


def cost(prior: PowerPrecision, evidence: Evidence, request: Request) -> Cost:
    return cost_with(Maps.of(prior, request), len(evidence))


ROUTE = Route("kriging", gain, cost)
