"""Constraints and observations as independent rows of one system, A·(x − mean) + noise = targets."""

from dataclasses import dataclass

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.limits import require_memory
from sddroot.core.split import EPSILON
from sddroot.gaussian.posteriors.evidence import Constraints, Observed, Readings, selection
from sddroot.gaussian.posteriors.law import Law

# What is left of a row, or of a singular value, below this share of its terms is rounding.
RANK_TOL = 1e-11
# Redundant constraints may disagree by this share of their terms.
CONSISTENCY = 1e-9
# Peak bytes for each variable and condition: the rows, their images, a basis, and the sparse maps made from it.
_BYTES = 100


@dataclass(frozen=True, eq=False)
class Conditions:
    """The exact rows come first, and have unit length. Then come the noisy variables, and last the `readings`."""

    rows: Array
    targets: Array
    exact: int
    observed: Observed
    readings: Readings | None = None

    @property
    def noisy(self) -> Readings:
        points = Readings.of(self.observed, self.rows.shape[1])
        return points if self.readings is None else points + self.readings


def kriging_bytes(n: int, count: int) -> float:
    return _BYTES * float(count) * (n + count)


def gather(law: Law, observed: Observed, readings: Readings, constraints: Constraints) -> Conditions:
    """Drop what is redundant, and refuse what is inconsistent."""
    n, count = law.precision.n, len(observed) + len(readings) + len(constraints)
    remedy = "Use fewer constraints, and give observations some noise."
    require_memory(kriging_bytes(n, count), f"kriging on {count:,} conditions", remedy)
    exact, noisy = observed.exact, Readings.of(observed, n) + readings
    known = law.mean.copy()
    known[exact.indices] = exact.values
    rows, targets = _independent(constraints, known, np.r_[law.fixed, exact.indices], law.precision.scale)
    return Conditions(
        np.vstack([selection(exact.indices, n).toarray(), rows, noisy.rows.toarray()]),
        np.r_[exact.values - law.mean[exact.indices], targets, noisy.values - noisy.rows @ law.mean],
        len(exact) + len(rows),
        observed,
        readings,
    )


def _independent(constraints: Constraints, mean: Array, fixed: Array, scale: Array) -> tuple[Array, Array]:
    """Independent rows of unit length on the free variables, with their targets.

    Gaussian elimination judges each entry against the terms that made it, so no variable's unit matters. A row's
    pivot is its largest entry when the variables have their usual `scale`.
    """
    rows, targets = constraints.rows.copy(), constraints.values - constraints.rows @ mean
    target_terms = np.abs(constraints.values) + np.abs(rows) @ np.abs(mean)
    rows[:, fixed] = 0
    terms = np.abs(rows)
    for k, row in enumerate(rows):
        if (np.abs(row) <= RANK_TOL * terms[k]).all():
            row[:] = 0
            if abs(targets[k]) > CONSISTENCY * target_terms[k]:
                raise InputError(
                    f"constraint {k} (counting all of this field's from 0) cannot hold together with the other "
                    "constraints and the exact observations. Drop it, or correct its entry of b."
                )
            continue
        row[np.abs(row) <= 8 * EPSILON * terms[k]] = 0
        pivot = np.argmax(np.abs(row / np.abs(row).max()) * scale)
        later = k + 1 + np.flatnonzero(rows[k + 1 :, pivot])
        multiples = rows[later, pivot] / row[pivot]
        rows[later] -= np.outer(multiples, row)
        rows[later, pivot] = 0
        terms[later] = np.maximum(terms[later], np.outer(np.abs(multiples), np.abs(row)))
        targets[later] -= multiples * targets[k]
        target_terms[later] += np.abs(multiples) * target_terms[k]
    rows, targets = rows[kept := rows.any(axis=1)], targets[kept]
    for order in (np.inf, 2):  # in two steps, so that no square overflows
        lengths = np.linalg.norm(rows, order, axis=1)
        rows, targets = rows / lengths[:, None], targets / lengths
    return rows, targets
