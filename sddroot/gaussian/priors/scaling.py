"""The scaling of an intrinsic field to a geometric-mean variance of 1 on each component, as INLA does it.

The rule is that of Sørbye and Rue (2014).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.gaussian.estimates.determinant import EVERY_COLUMN
from sddroot.gaussian.estimates.sampled import Sampling
from sddroot.gaussian.estimates.variances import Variances
from sddroot.gaussian.models import Model, Settings
from sddroot.gaussian.precisions.base import tightest
from sddroot.gaussian.precisions.power import MatrixPower
from sddroot.gaussian.prior import Prior

# Where exact variances are out of reach, they are sampled in batches, whose spread gives the error.
BATCHES, BATCH_DRAWS = 8, 64


def standardized(laplacian: Split, settings: Settings) -> tuple[Split, float]:
    """The scaled Laplacian, with precision 1 on islands, and the relative error of the scale."""
    split = laplacian.normalized()[0]
    component = split.traversal.component
    sizes = np.bincount(component)[component]
    logs = np.zeros(split.n)
    worst = 0.0
    with stage("scaling"):
        for rows in map(np.flatnonzero, ((sizes > 1) & (sizes <= EVERY_COLUMN), sizes > EVERY_COLUMN)):
            if len(rows):
                logs[rows], error = _mean_logs(Split.from_adjacency(split.graph[rows][:, rows]), settings)
                worst = max(worst, error)
    weights = split.weights * np.repeat(np.exp(logs), np.diff(split.indptr))
    return replace(split, weights=weights, slack=(sizes == 1).astype(float)), worst


def _mean_logs(split: Split, settings: Settings) -> tuple[Array, float]:
    """Each component's mean log variance, and the largest standard error."""
    component = split.traversal.component

    def means(values: Array) -> Array:
        return np.bincount(component, values)[component] / np.bincount(component)[component]

    loose = replace(
        settings, method="auto", lump=True, tol=max(settings.tol, 1e-4), draws=BATCHES * BATCH_DRAWS
    )
    prior = Prior(Model.of(MatrixPower(split, 1, settings.tol), loose, np.zeros(split.n)))

    def exact(tol: float) -> Variances | None:
        accurate = Prior(replace(prior.model, settings=replace(loose, tol=tol)))
        return accurate.exact_variances(sp.eye_array(split.n, format="csr"), at_any_cost=False)

    if found := tightest(exact, loose.tol, settings.tol):
        return means(np.log(found.values)), float((found.standard_errors / found.values).max())
    logs = []
    for batch in range(BATCHES):
        found = prior.sampled_variances(Sampling((*settings.key, 2, batch), BATCH_DRAWS))
        # The logarithm of an unbiased estimate is low by half its relative variance.
        logs.append(means(np.log(found.values) + (found.standard_errors / found.values) ** 2 / 2))
    return np.mean(logs, axis=0), float(np.std(logs, axis=0, ddof=1).max() / np.sqrt(BATCHES))
