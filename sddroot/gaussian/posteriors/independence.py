"""Exact rows made independent of each other. Redundant ones are dropped, and inconsistent ones refused."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.errors import InputError, Remedy
from sddroot.core.limits import require_memory
from sddroot.core.plain import compensated_matmul
from sddroot.core.split import EPSILON
from sddroot.core.threads import checkpoint
from sddroot.gaussian.evidence import VARIABLE, Evidence, largest_entries, scaled_rows, selection

# What is left of a row below this share of its terms is rounding.
DEPENDENCE = 1e-11
# Redundant constraints may disagree by this share of their terms.
CONSISTENCY = 1e-9
# A row is clearly independent of the others if it has a variable to itself, with this share of its largest term.
OWN_SHARE = 1e-2
# A row of which less than this share is left is formed again, in twice the precision.
CANCELLED = 0.1


def independent(evidence: Evidence, scale: Array) -> Evidence:
    """The same evidence, in which the exact rows are independent, and only its own row holds a fixed variable."""
    is_general = evidence.is_exact & ~evidence.is_fixing
    if not is_general.any():
        return evidence
    numbers = np.cumsum(is_general) - 1
    evidence = _with_single_rows_fixing(evidence)
    is_general = evidence.is_exact & ~evidence.is_fixing
    fixing, general = evidence[evidence.is_fixing], evidence[is_general]
    on_fixed = general.rows[:, fixing.rows.indices]
    own, known = np.c_[general.values, general.covariates], np.c_[fixing.values, fixing.covariates]
    sides, side_terms = own - on_fixed @ known, np.abs(own) + abs(on_fixed) @ np.abs(known)
    rows = sp.csr_array(general.rows - on_fixed @ fixing.rows)
    rows.eliminate_zeros()
    is_tangled = _are_tangled(rows @ sp.diags_array(scale))
    tangled, clear = np.flatnonzero(is_tangled), np.flatnonzero(~is_tangled)
    reduced, reduced_sides, log_volume = _eliminated(
        rows[tangled], sides[tangled], side_terms[tangled], scale, numbers[is_general][tangled]
    )
    kept = np.diff(reduced.indptr) > 0
    rows, sides = (
        sp.vstack([rows[clear], reduced[kept]], "csr"),
        np.vstack([sides[clear], reduced_sides[kept]]),
    )
    kinds = general.kinds[np.r_[clear, tangled[kept]]]
    exact = Evidence(
        rows, sides[:, 0], np.zeros(len(sides)), sides[:, 1:], kinds, evidence.log_constant - log_volume
    )
    return evidence[~is_general] + exact


def _with_single_rows_fixing(evidence: Evidence) -> Evidence:
    """An exact row that is alone in holding just one variable is an exact observation of that variable."""
    single = np.flatnonzero(evidence.is_exact & (evidence.lengths == 1))
    entries = evidence.rows.indptr[single]
    variables = evidence.rows.indices[entries]
    alone = np.bincount(variables, minlength=1)[variables] == 1
    divisors = np.ones(len(evidence))
    kinds = evidence.kinds.copy()
    divisors[single[alone]] = evidence.rows.data[entries[alone]]
    kinds[single[alone]] = VARIABLE
    rows = scaled_rows(evidence.rows, 1 / divisors)
    rows.data[entries[alone]] = 1
    return replace(
        evidence, rows=rows, values=evidence.values / divisors, covariates=evidence.covariates / divisors[:, None],
        kinds=kinds, log_constant=evidence.log_constant - float(np.log(np.abs(divisors)).sum()),
    )  # fmt: skip


def _are_tangled(terms: sp.csr_array) -> Array:
    """The rows that remain when those with a variable of their own are taken away, round after round."""
    largest = largest_entries(terms)
    large = sp.csr_array(abs(scaled_rows(terms, 1 / np.where(largest > 0, largest, 1))) >= OWN_SHARE).astype(
        float
    )
    pattern = sp.csr_array(terms != 0).astype(float)
    tangled = np.ones(len(largest), bool)
    while (leaving := tangled & (large @ (tangled @ pattern == 1) > 0)).any():
        tangled &= ~leaving
    return tangled


def _eliminated(
    sparse: sp.csr_array, sides: Array, side_terms: Array, scale: Array, numbers: Array
) -> tuple[sp.csr_array, Array, float]:
    """The rows and their right-hand sides after Gaussian elimination, and the log-volume that redundant rows add.

    Each entry is judged against the terms that made it, so no variable's unit matters. A row's pivot is its largest
    entry when the variables have their usual `scale`.
    """
    used = np.unique(sparse.indices)
    count = sparse.shape[0]
    remedy = "Use fewer constraints, and give observations some noise."
    require_memory(48.0 * count * (len(used) + count), f"sorting out {count:,} exact conditions", remedy)
    rows = sparse[:, used].toarray()
    mixtures = np.eye(count)
    terms = np.abs(rows)
    given = np.c_[rows, sides]
    for k, row in enumerate(rows):
        checkpoint()
        if (np.abs(row) <= DEPENDENCE * terms[k]).all():
            row[:] = 0
            _require_agreement(np.abs(sides[k]) <= CONSISTENCY * side_terms[k], numbers[k])
            continue
        row[np.abs(row) <= 8 * EPSILON * terms[k]] = 0
        pivot = np.argmax(np.abs(row / np.abs(row).max()) * scale[used])
        later = k + 1 + np.flatnonzero(rows[k + 1 :, pivot])
        multiples = rows[later, pivot] / row[pivot]
        for part in (rows, sides, mixtures):
            part[later] -= np.outer(multiples, part[k])
        rows[later, pivot] = 0
        terms[later] = np.maximum(terms[later], np.outer(np.abs(multiples), np.abs(row)))
        side_terms[later] += np.outer(np.abs(multiples), side_terms[k])
    # Where most of a row has cancelled, its rounding would tilt the plane, and no measurement would see that.
    left, most = ((np.abs(part) * scale[used]).max(axis=1, initial=0) for part in (rows, terms))
    if len(cancelled := np.flatnonzero((left > 0) & (left < CANCELLED * most))):
        mixed = mixtures[cancelled].any(axis=0)
        again = compensated_matmul(mixtures[cancelled][:, mixed], given[mixed])
        rows[cancelled], sides[cancelled] = np.hsplit(again, [len(used)])
    log_volume = float(np.log(np.linalg.svd(mixtures[~rows.any(axis=1)], compute_uv=False)).sum())
    return sp.csr_array(rows) @ selection(used, sparse.shape[1]), sides, log_volume


def _require_agreement(agrees: Array, number: int) -> None:
    """Of a redundant row with the others: in its value, and in each covariate."""
    place = f"constraint {number} (counting from 0 all of this field's constraints and exact rows of observe)"
    if not agrees[1:].all():
        raise InputError(
            f"{place} repeats other exact rows, but with other covariates.",
            Remedy("Give these observations noise with {}.", keyword="noise_variance"),
        )
    if not agrees[0]:
        raise InputError(
            f"{place} cannot hold together with the other constraints and the exact observations.",
            Remedy(
                "Drop it, correct its value, or give an observation noise with {}.", keyword="noise_variance"
            ),
        )
