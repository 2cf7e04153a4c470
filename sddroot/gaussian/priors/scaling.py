"""The scaling of an intrinsic field to a geometric-mean variance of 1 on each component, as INLA does it.

The rule is that of Sørbye and Rue (2014).
"""

from dataclasses import replace

import numpy as np

from sddroot.chains.refinement import measure_chain
from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint, spans
from sddroot.gaussian.estimates.variances import row_squares, sampled_variances
from sddroot.gaussian.posteriors.model import Model, Settings
from sddroot.gaussian.precision import EXACT_BY_DEFAULT, Precision
from sddroot.gaussian.sampler import Sampler
from sddroot.solvers import cholesky
from sddroot.solvers.fill import guess_fill
from sddroot.solvers.sweeps import Sweeps

# Selected inversion runs at about a billion operations a second.
MAX_FLOPS = 2e10
# Beyond that the variances are sampled, in batches whose spread gives the error.
BATCHES, BATCH_DRAWS = 8, 64
# An exact factor with a larger error than this is not used.
SOUND = 1e-6


def standardized(laplacian: Split, settings: Settings) -> tuple[Split, tuple[str, ...]]:
    """The scaled Laplacian, with precision 1 on islands, and notes on its accuracy."""
    split = laplacian.normalized()[0]
    component = split.traversal.component
    sizes = np.bincount(component)[component]
    logs, notes = np.zeros(split.n), ["scaled to a geometric-mean variance of 1/tau on each component"]
    with stage("scaling"):
        for rows in map(
            np.flatnonzero, ((sizes > 1) & (sizes <= EXACT_BY_DEFAULT), sizes > EXACT_BY_DEFAULT)
        ):
            if not len(rows):
                continue
            part = Split.from_adjacency(split.graph[rows][:, rows])
            factor = _sound_factor(part) if sizes[rows[0]] <= EXACT_BY_DEFAULT or _affordable(part) else None
            if factor is not None:
                logs[rows] = _component_means(part, np.log(_exact_variances(part, factor)))
            elif part.n <= EXACT_BY_DEFAULT:
                built = Precision(part, 1, settings.tol).factor(replace(settings, method="schur").request())
                logs[rows] = _component_means(part, np.log(row_squares(built.block_map)))
            else:
                logs[rows], error = _sampled_logs(part, settings)
                notes.append(
                    f"the scale of some components was sampled, with a standard error of {error:.2%}"
                )
    weights = split.weights * np.repeat(np.exp(logs), np.diff(split.indptr))
    return replace(split, weights=weights, slack=(sizes == 1).astype(float)), tuple(notes)


def _affordable(split: Split) -> bool:
    grounded = split.grounded()
    try:
        # The guess can be too high, but spares the ordering of a graph that is far out of reach.
        if guess_fill(grounded).flops > 10 * MAX_FLOPS:
            return False
        fill = cholesky.Analysis(grounded).fill
    except cholesky.TooLargeError:
        return False
    return fill.flops <= MAX_FLOPS and fill.nonzeros <= cholesky.affordable_nonzeros(split.n)


def _component_means(split: Split, values: Array) -> Array:
    component = split.traversal.component
    return np.bincount(component, values)[component] / np.bincount(component)[component]


def _sound_factor(split: Split) -> Sweeps | None:
    """The exact factor of the grounded Laplacian, unless a weak link makes its pivots cancel."""
    grounded = split.grounded()
    try:
        factor = cholesky.factor_exactly(grounded)
    except cholesky.PivotError:
        return None
    spectrum = measure_chain(factor.against(grounded), SOUND, 1, np.random.default_rng(0))
    return factor if 1 - SOUND < spectrum.seen_low <= spectrum.seen_high < 1 + SOUND else None


def _exact_variances(split: Split, factor: Sweeps) -> Array:
    """The diagonal of L⁺ = Π S⁻¹ Π, where S is the grounded Laplacian."""
    component = split.traversal.component
    entries, diagonal = np.zeros(len(factor.indices)), np.empty(split.n)
    arrays = factor.indptr, factor.indices, factor.multipliers, factor.scale, np.full(split.n, -1)
    for start, stop in reversed(spans(split.n, 256)):
        checkpoint()
        _invert_selected(start, stop, *arrays, entries, diagonal)
    averages = factor.precondition(1 / np.bincount(component)[component][:, None])[:, 0]
    return diagonal[factor.position] - 2 * averages + _component_means(split, averages)


def _sampled_logs(split: Split, settings: Settings) -> tuple[Array, float]:
    """Each component's mean log variance, and the largest standard error."""
    zero, loose = np.zeros(split.n), replace(settings, tol=1e-4, draws=BATCHES * BATCH_DRAWS)
    model = Model.of(Precision(split, 1, loose.tol), zero, zero, loose)
    sampler, logs = Sampler(model.built.block_map, zero, model.built.single), []
    for batch in range(BATCHES):
        found = sampled_variances(sampler, 0.0, model, (*settings.key, 2, batch), BATCH_DRAWS)
        # The logarithm of an unbiased estimate is low by half its relative variance.
        bias = (found.standard_errors / found.values) ** 2 / 2
        logs.append(_component_means(split, np.log(found.values) + bias))
    return np.mean(logs, axis=0), float(np.std(logs, axis=0, ddof=1).max() / np.sqrt(BATCHES))


@kernel
def _invert_selected(
    start: int, stop: int, indptr: Array, indices: Array, multipliers: Array, scale: Array, slot: Array,
    entries: Array, diagonal: Array,
) -> None:  # fmt: skip
    """Takahashi's recurrence Σ = diag(scale²) + N Σ, on the pattern of an exact factor, from the last row up."""
    for i in range(stop - 1, start - 1, -1):
        first, last = indptr[i], indptr[i + 1]
        for p in range(first, last):
            slot[indices[p]] = p
        for p in range(first, last):
            k = indices[p]
            total = multipliers[p] * diagonal[k]
            for r in range(indptr[k], indptr[k + 1]):
                q = slot[indices[r]]
                if q >= 0:
                    entries[q] += multipliers[p] * entries[r]
                    total += multipliers[q] * entries[r]
            entries[p] += total
        diagonal[i] = scale[i] ** 2
        for p in range(first, last):
            diagonal[i] += multipliers[p] * entries[p]
            slot[indices[p]] = -1
