"""The control of sampled variances at a whole power: the variance within clusters of variables is exact.

This is the block Rao-Blackwellisation of Sidén, Lindgren, Bolin and Villani (2018). The control is u = J·Q·x, where J
inverts the blocks of the sparse precision Q on the clusters.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from sddroot.core.blocks import Array
from sddroot.core.columns import map_columns, row_dots
from sddroot.core.operators import Operator
from sddroot.core.plain import split_with_diagonal
from sddroot.core.split import Split
from sddroot.gaussian.estimates.variances import null_images
from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.precisions.updated import Updated
from sddroot.solvers import cholesky
from sddroot.solvers.null_spaces import unobservable
from sddroot.solvers.selected import inverse_forms
from sddroot.solvers.sweeps import Sweeps

# Variables in a cluster, on average, so that their exact factors cost a fraction of a draw; and their least number.
CLUSTER, FEWEST_CLUSTERS = 512, 16
# The variables of a row outside Q stay out of the clusters, if it has at most so many. A longer row takes a solve.
SHORT_ROW = 8


def by_clusters(
    precision: Updated, rest: Evidence, respond: Callable[[Array], Array]
) -> tuple[Array | float, Callable[[Array], Array]]:
    """The variance that u explains, and the residuals of some draws.

    With the `rest` of the rows as H, the posterior covariance P has P·Q = Π − K·H. Here Π projects out the null
    vectors that no row sees, and `respond` gives columns of the gain K. So Cov(x, u) = (Π − K·H)·J, and Var u is J·Q
    times that.
    """
    n = precision.n
    is_long = rest.lengths > SHORT_ROW
    held = precision.grounding[0] > 0
    held[rest.rows[~is_long].indices] = True
    if (factor := _cluster_factor(precision, held)) is None:
        return 0.0, np.asarray

    def solved(columns: Array) -> Array:
        return map_columns(factor.precondition, columns, n) * ~held[:, None]

    def pulled(columns: Array) -> Array:
        return solved(Operator(precision.product).matmat(columns))

    own = inverse_forms(factor, sp.eye_array(n, format="csr"))[0]
    cross = own.copy()
    spread = own.copy()
    null = precision.null_space
    if null.shape[1]:
        null = sp.csr_array(null @ unobservable(rest.rows, null))
        cross -= null.multiply(null_images(solved, null, precision.nearby)).sum(axis=1)
    if is_long.any():
        gains = respond(is_long)
        images = solved(rest.rows[is_long].T.toarray())
        cross -= row_dots(gains, images)
        spread -= row_dots(pulled(gains), images)
    # Where the rows change either moment by much, the subtractions would magnify their rounding.
    is_sound = ~held & (np.minimum(cross, spread) > own / 4) & (np.maximum(cross, spread) < 4 * own)
    slope = np.divide(cross, spread, out=np.zeros(n), where=is_sound)
    return slope * cross, lambda batch: batch - slope * pulled(batch.T).T


def _cluster_factor(precision: Updated, alone: Array) -> Sweeps | None:
    """The exact factor of the blocks on clusters that grow round random seeds, or failing that, of the diagonal."""
    try:
        matrix, n = precision.nearby, precision.n
    except cholesky.TooLargeError:
        return None
    seeds = np.random.default_rng(0).choice(n, max(n // CLUSTER, min(FEWEST_CLUSTERS, n)), replace=False)
    with np.errstate(over="ignore"):
        lengths = matrix.with_weights(np.abs(matrix.weights).max(initial=0) / np.abs(matrix.weights)).graph
    nearest = dijkstra(lengths, indices=seeds, min_only=True, return_predecessors=True)[2]
    for cluster in (np.where(alone, n + np.arange(n), nearest), np.arange(n)):
        inside = np.repeat(cluster, np.diff(matrix.indptr)) == cluster[matrix.indices]
        edges = Split.from_adjacency(matrix.with_weights(matrix.weights * inside).graph)
        if (
            cholesky.is_affordable(blocks := split_with_diagonal(edges, matrix.diagonal), 20)
            or not edges.edges
        ):
            try:
                factor = cholesky.factor_exactly(blocks)
            except cholesky.PivotError:
                continue
            # A small pivot has lost digits, and the diagonal of J would then not be the variance of u.
            if (factor.scale**2 * matrix.diagonal[factor.order]).max() < 1e7:
                return factor
    return None
