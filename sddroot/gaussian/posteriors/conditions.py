"""Constraints and observations as independent rows of one system, A·(x − mean) + noise = targets."""

from dataclasses import dataclass

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.limits import require_memory
from sddroot.gaussian.posteriors.evidence import Constraints, Observed
from sddroot.gaussian.posteriors.law import Law

# Among rows of unit length, a singular value below this is rounding.
RANK_TOL = 1e-11
# Redundant constraints may disagree by this share of their terms.
CONSISTENCY = 1e-9
# Peak bytes for each variable and condition: the rows, their images, a basis, and the sparse maps made from it.
_BYTES = 100


@dataclass(frozen=True, eq=False)
class Conditions:
    """The exact rows come first, and are orthonormal. Each further row observes one variable with noise."""

    rows: Array
    targets: Array
    exact: int
    observed: Observed

    @property
    def noise(self) -> Array:
        """The standard deviations of the noisy rows."""
        return np.sqrt(self.observed.noisy.variances)


def gather(law: Law, observed: Observed, constraints: Constraints) -> Conditions:
    """Drop what is redundant, and refuse what is inconsistent."""
    n, count = law.precision.n, len(observed) + len(constraints)
    remedy = "Use fewer; only a field of power 1 takes any number of observations."
    require_memory(_BYTES * count * (n + count), f"kriging on {count:,} conditions", remedy)
    exact, noisy = observed.exact, observed.noisy
    known = law.mean.copy()
    known[exact.indices] = exact.values
    rows, targets = _independent(constraints, known, np.r_[law.fixed, exact.indices])
    return Conditions(
        np.vstack([_selection(exact.indices, n), rows, _selection(noisy.indices, n)]),
        np.r_[exact.values - law.mean[exact.indices], targets, noisy.values - law.mean[noisy.indices]],
        len(exact) + len(rows),
        observed,
    )


def _independent(constraints: Constraints, mean: Array, fixed: Array) -> tuple[Array, Array]:
    """Orthonormal rows on the free variables, with their targets."""
    if not len(constraints):
        return constraints.rows, constraints.values
    rows = constraints.rows.copy()
    targets = constraints.values - rows @ mean
    terms = np.abs(constraints.values) + np.abs(rows) @ np.abs(mean)
    rows[:, fixed] = 0
    # In two steps, so that no square overflows.
    for order in (np.inf, 2):
        lengths = np.linalg.norm(rows, order, axis=1)
        empty = lengths == 0
        lengths[empty] = 1
        rows, targets, terms = rows / lengths[:, None], targets / lengths, terms / lengths
    left, values, right = np.linalg.svd(rows[~empty], full_matrices=False)
    kept = values > RANK_TOL
    coordinates = left[:, kept].T @ targets[~empty]
    misfit = targets.copy()
    misfit[~empty] -= left[:, kept] @ coordinates
    # Rounding spreads from the largest row to all that went through the SVD.
    allowed = CONSISTENCY * terms + np.where(empty, 0, 1e-13 * terms[~empty].sum())
    if (bad := np.flatnonzero(np.abs(misfit) > allowed)).size:
        raise InputError(
            f"constraint {bad[-1]} (counting all of this field's from 0) cannot hold together with the other "
            "constraints and the exact observations. Drop it, or correct its entry of b."
        )
    right[:, fixed] = 0
    return right[kept], coordinates / values[kept]


def _selection(indices: Array, n: int) -> Array:
    rows = np.zeros((len(indices), n))
    rows[np.arange(len(indices)), indices] = 1
    return rows
