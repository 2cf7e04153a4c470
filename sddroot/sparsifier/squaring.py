"""High powers of the walk by repeated squaring: Theorem 1.5, by Lemmas 4.1 (squaring) and 4.6 (adding four).

The paper leaves odd degrees open. They are composed as in Lemma 4.5, without a proof.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sddroot.core.arguments import positive_number, whole_number
from sddroot.core.docstrings import documented
from sddroot.core.inputs import graph_split, vertex_labels
from sddroot.core.limits import MAX_DEGREE, MAX_STEPS
from sddroot.core.progress import Progress, running, stage
from sddroot.core.random import RngLike, generator
from sddroot.core.split import Split
from sddroot.sparsifier.attempts import Draft, Target, affordable_edges, require_room, sample_until_within
from sddroot.sparsifier.embedding import Metric, embed
from sddroot.sparsifier.multiplication import estimate_edges, multiply_out_power
from sddroot.sparsifier.products import Layer, Product
from sddroot.sparsifier.sampling import exact_sample, try_exact
from sddroot.sparsifier.sparsify import Sparsifier, sparsify
from sddroot.sparsifier.thinning import fit_degrees
from sddroot.sparsifier.walks import Sample, draw_walks

# After this many misses, a power that was replaced or composed without the paper's proof is sampled directly.
COMPOSED_ATTEMPTS = 3


class Ladder:
    """Sampled powers of one graph, each made from a lower one. One metric of the double cover serves them all."""

    def __init__(self, split: Split, metric: Metric, size: float, rng: np.random.Generator) -> None:
        self.base = Layer(split)
        self.metric = metric
        self.size = size
        self.rng = rng
        self.walks = 0

    def product(self, steps: int) -> Product:
        """The last stage on the way to `steps`, which is odd, at most 8, or a multiple of 4."""
        one = self.base
        if steps in (1, 2, 3, 5, 6, 7):
            return Product.of(*[one] * steps)
        if steps % 2:
            half = self.layer(steps // 8 * 4)
            return Product.of(half, *[one] * (steps - 2 * half.steps), half)
        if steps % 8 == 0 or steps == 4:
            return Product.of(*[self.layer(steps // 2)] * 2)
        return Product.of(one, one, self.layer(steps - 4), one, one)

    def direct(self, steps: int) -> Product:
        return Product.of(*[self.base] * steps)

    def sample(self, product: Product) -> Sample:
        sample = try_exact(product, 0, self.size) or draw_walks(
            product, self.metric, self.size / product.base.n, self.rng
        )
        self.walks += sample.walks
        return sample

    def layer(self, steps: int) -> Layer:
        product = self.product(steps)
        with stage(f"{steps} steps"):
            return self._layer_of(product)

    def doublings(self, counts: Iterable[int]) -> Iterator[Layer]:
        """A layer for each of the rising step `counts`: squared from the one before if it doubles that."""
        last = self.base
        for steps in counts:
            halves = last if steps == 2 * last.steps else None
            layer = self._layer_of(Product.of(halves, halves) if halves else self.direct(steps))
            last = layer if halves else last
            yield layer

    def _layer_of(self, product: Product) -> Layer:
        sample = self.sample(product)
        totals = self.base.split.totals
        edges = fit_degrees(sample.edges, sample.degrees, totals) if sample.walks else sample.edges
        return Layer(edges.split(np.zeros(len(totals)), totals), int(product.steps[0]))


@documented(sparsify)
def sparsify_power(
    graph: Any,
    steps: int,
    *,
    eps: float = 0.5,
    rng: RngLike = None,
    threads: int | None = None,
    progress: Progress = None,
) -> Sparsifier:
    """Find a sparse Laplacian near D − D (D⁻¹A)^steps, in about log₂(steps) rounds of sampling.

    Parameters
    ----------
    steps : int
        The length of the walks, from 1 to 2²⁴.

    Returns
    -------
    Sparsifier
        The sparse ``.matrix``, with its ``.error`` against the true power, and the ``.route`` that ran.

    Raises
    ------
    InputError
        If the graph is not square and symmetric with finite, nonnegative weights, `steps` is not a positive whole
        number, `eps` is not positive, or the result would not fit in memory.
    AccuracyError
        If `eps` is out of reach. The message says what was reached and what to change.

    Notes
    -----
    A multiple of 4 is reached by squaring and by adding four steps. Any other even number above 4/eps is lowered by
    2, which changes the matrix little. An odd number is composed as Ã·A^j·Ã from a sparsified even power Ã. If one of
    these two misses `eps`, walks of the full length are drawn.

    References
    ----------
    Cheng, Cheng, Liu, Peng and Teng (2015). Theorem 1.5.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.sparsify_power(sr.gallery.power_law(500), 64, eps=0.5, rng=0).error <= 0.5
    True
    """
    steps = whole_number(steps, "steps", least=1, most=MAX_STEPS)
    eps = positive_number(eps, "eps")
    random = generator(rng)
    with running(threads, progress):
        split, unit = graph_split(graph).normalized()
        metrics: list[Metric] = []

        def draft(budget: float, size: float, attempt: int) -> Draft:
            size = min(size, affordable_edges())
            small = min(budget, size)
            if steps == 1 or estimate_edges(split, steps, steps % 2, small) <= 1.2 * small:
                edges = multiply_out_power(Layer(split), steps, size if steps > 1 else np.inf)
                if edges is not None:
                    return Draft(exact_sample(edges), "multiplied out", exact=True)
            require_room(split.n, budget, eps)
            if not metrics:
                with stage("resistances"):
                    metrics.append(embed(split, random, cover=True))
            ladder = Ladder(split, metrics[0], size, random)
            product, route = _route(ladder, steps, eps, attempt)
            sample = ladder.sample(product)
            exact = not ladder.walks and product.steps[0] == steps
            return Draft(
                Sample(sample.edges, sample.degrees, ladder.walks),
                route,
                metrics[0].after(steps),
                steps % 2,
                exact,
            )

        target = Target.polynomial(split, np.array([steps]), np.ones(1), np.zeros(split.n))
        return Sparsifier.of(sample_until_within(target, draft, eps, random), unit, vertex_labels(graph))


def _route(ladder: Ladder, steps: int, eps: float, attempt: int) -> tuple[Product, str]:
    """The last stage of this attempt at a power, and the route in words."""
    stood_in = steps % 4 == 2 and steps > 6
    too_coarse = stood_in and steps <= 4 / eps
    given_up = steps % 4 > 0 and attempt >= COMPOSED_ATTEMPTS
    if (too_coarse or given_up) and steps <= MAX_DEGREE:
        product = ladder.direct(steps)
    else:
        product = ladder.product(steps - 2 * stood_in)
    if product.layers == (ladder.base,):
        return product, "direct walks"
    stages = " + ".join(str(product.layers[index].steps) for index in product.pattern)
    return product, f"composed from {stages} steps"
