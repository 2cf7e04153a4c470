"""A fractional Laplacian D·(D⁻¹L)^γ as a nonnegative mix of powers of the lazy walk.

The mix is a discrete form of Bochner's subordination. Each power is sampled by the squaring of Lemma 4.1.
"""

from dataclasses import replace

import numpy as np
import scipy

from sddroot.core.blocks import Array
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.sparsifier.attempts import Draft, Drafter, affordable_edges, require_room
from sddroot.sparsifier.edges import Edges, grouped, merge
from sddroot.sparsifier.embedding import embed
from sddroot.sparsifier.sampling import exact_sample, thinned
from sddroot.sparsifier.squaring import Ladder
from sddroot.sparsifier.walks import Sample

# A power of small coefficient still carries the slow modes of its own time scale, so it gets this share more.
LEAST_SHARE = 0.06


def mixture(gamma: float, gap: float, tol: float) -> tuple[Array, Array]:
    """Step counts d and c ≥ 0 with t^γ ≈ Σ c_d·(1 − (1 − t/2)^d), relatively, for t from `gap` to 2.

    Each doubling of d costs a round of sampling, so they end once the fit is within `tol`.
    """
    gap = min(gap, 1.0)
    least = int(np.clip(np.log2(1 / gap), 3, 55))
    t = np.unique(np.r_[np.geomspace(gap, 2, 40 * least), np.linspace(gap, 2, 100)])[:-1, None]
    for doublings in range(least, least + 8):
        steps = np.array([1, 2, 3, 4, 6, *2 ** np.arange(3, doublings + 1)])
        design = -np.expm1(steps * np.log1p(-t / 2)) / t**gamma
        sizes = design.max(axis=0)
        coefficients = (
            scipy.optimize.nnls(design / sizes, np.ones(len(t)), maxiter=200 * len(steps))[0] / sizes
        )
        if np.abs(design @ coefficients - 1).max() <= tol:
            break
    return steps, coefficients


def fractional_drafter(
    split: Split, gamma: float, gap: float, eps: float, rng: np.random.Generator
) -> Drafter:
    """Drafts of the fractional Laplacian, given a lower bound on the nonzero eigenvalues of D⁻¹L."""
    if gamma == 1 or not split.edges:
        return lambda budget, size, attempt: Draft(
            exact_sample(Edges.of(split)), "the graph itself", exact=True
        )
    lazy = replace(split, weights=split.weights / 2, loops=(split.loops + split.totals) / 2)
    steps, coefficients = mixture(gamma, gap, eps / 25)
    with stage("resistances"):
        metric = embed(lazy, rng, cover=True)

    def draft(budget: float, size: float, attempt: int) -> Draft:
        require_room(split.n, budget, eps)
        size = min(size, affordable_edges() / 2)
        ladder, groups, degrees = Ladder(lazy, metric, size, rng), [], np.zeros(split.n)
        with stage("powers of the walk", len(steps)) as advance:
            for layer, coefficient in zip(ladder.doublings(steps.tolist()), coefficients, strict=True):
                if coefficient > 0:
                    sample = exact_sample(Edges.of(layer.split))
                    resistances = metric.after(layer.steps).between(
                        sample.edges.heads, sample.edges.tails, layer.steps % 2
                    )
                    edges = thinned(sample, split.slack, resistances, size * (coefficient + LEAST_SHARE), rng)
                    groups.append(grouped(replace(edges, weights=coefficient * edges.weights)))
                    degrees += coefficient * sample.degrees
                advance(1)
        return Draft(
            Sample(merge(split.n, groups), np.minimum(degrees, split.totals), ladder.walks), "a mix of powers"
        )

    return draft
