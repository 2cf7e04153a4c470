"""One product in, a graph of a given size out: multiplied or sampled, then thinned and fitted."""

import numpy as np

from sddroot.core.blocks import Array
from sddroot.sparsifier.edges import Edges
from sddroot.sparsifier.embedding import embed
from sddroot.sparsifier.multiplication import estimate_edges, multiply_out
from sddroot.sparsifier.products import Product
from sddroot.sparsifier.thinning import importance, rate_for, thin
from sddroot.sparsifier.walks import Sample

# A walk costs about as much as this many multiply-adds of a sparse product, for each of its steps.
_WORK_A_STEP = 12


def exact_sample(edges: Edges) -> Sample:
    return Sample(edges, edges.degrees(), walks=0)


def try_exact(product: Product, budget: float, size: float) -> Sample | None:
    """The exact product if it is within `budget`, or if it is within `size` and no dearer than sampling."""
    if len(product.pattern) == 1:
        return exact_sample(Edges.of(product.base))
    # Terms are palindromes, so the walks of the widest layer alone tell when the product is surely too large.
    widest = max(range(len(product.layers)), key=lambda k: product.layers[k].split.edges)
    steps = int((product.pattern == widest).sum())
    parity = steps % 2 if len(product.layers) > 1 or len(np.unique(product.lengths % 2)) == 1 else -1
    expected = estimate_edges(product.layers[widest].split, steps, parity, size)
    if expected > 1.2 * size:
        return None
    work = np.inf if expected <= 1.2 * budget else _WORK_A_STEP * size * len(product.pattern) ** 2
    edges = multiply_out(product, size, work)
    return None if edges is None else exact_sample(edges)


def thinned(
    sample: Sample,
    slack: Array,
    resistances: Array,
    budget: float,
    rng: np.random.Generator,
    max_rate: float = np.inf,
) -> Edges:
    """At most `budget` of the sample's edges, and `max_rate` for each unit of weight × resistance, not yet fitted."""
    if len(sample.edges) <= budget and max_rate == np.inf:
        return sample.edges
    scores = importance(sample.edges, resistances, sample.degrees + slack)
    rate = min(max_rate, rate_for(scores, budget - 1)) if len(scores) > budget else max_rate
    return thin(sample.edges, scores, rate, rng)


def own_resistances(sample: Sample, slack: Array, rng: np.random.Generator) -> Array:
    """The resistance of each edge in the sampled graph itself."""
    edges = sample.edges
    return embed(edges.split(slack), rng, cover=False).between(edges.heads, edges.tails)
