"""The levels of a chain: each is the sparsified polynomial of the one before, with the same D (Theorem 5.3)."""

import numpy as np
from numpy.polynomial import polynomial

from sddroot.core import blocks, series
from sddroot.core.blocks import Array
from sddroot.core.split import Split
from sddroot.core.threads import parallel_map, spans
from sddroot.sparsifier.embedding import Metric, embed
from sddroot.sparsifier.products import Product
from sddroot.sparsifier.sampling import thinned, try_exact
from sddroot.sparsifier.thinning import fit_degrees
from sddroot.sparsifier.walks import draw_walks

# Walks kept for each edge of a level. Merging them first finds the heavy edges, which are then kept for certain.
OVERSAMPLING = 2.5
ELIMINATION_NOTE = "levels were sampled by resistances from the elimination factor"


class LevelSampler:
    """Sparsifies level after level, at `density` edges for each vertex. The chain measures the error as a whole.

    The polynomials of a chain have odd terms, so a level's own resistances bound those of the next, and no
    double cover is needed. Only the first level is eliminated to find them: the next level is M·g(D⁻¹M) for a
    polynomial g, so g^(−1/2) carries the embedding on to it in a few products.
    """

    def __init__(self, split: Split, alpha: Array, density: float, rng: np.random.Generator) -> None:
        self.split, self.alpha, self.density, self.rng = split, alpha, density, rng
        self.metric = embed(split, rng, cover=False) if density < split.n / 2 else None
        self.has_sampled = False
        quotient = np.cumsum(alpha[::-1])[::-1]
        self.carrier = series.approximate(lambda t: polynomial.polyval(1 - t, quotient) ** -0.5, 0, 2, 0.02)[
            0
        ]

    @property
    def notes(self) -> tuple[str, ...]:
        """What a result should say about other methods that had a hand in the levels so far."""
        return (ELIMINATION_NOTE,) if self.has_sampled and self.metric and self.metric.eliminated else ()

    def advance(self) -> tuple[Split, str]:
        """The next level, and its origin, as for a `Level`."""
        product = Product.polynomial(self.split, self.alpha)
        budget = self.density * self.split.n
        slack = product.slack()
        totals = self.split.totals
        metric = self.metric
        sample = try_exact(product, budget, OVERSAMPLING * budget)
        if sample is not None and len(sample.edges) <= budget:
            edges = sample.edges
            origin = "exact"
        else:
            assert metric is not None
            origin = "thinned" if sample else "walks"
            sample = sample or draw_walks(product, metric, OVERSAMPLING * self.density, self.rng)
            resistances = metric.after(product.mean_steps).between(sample.edges.heads, sample.edges.tails)
            edges = thinned(sample, slack, resistances, budget, self.rng)
            degrees = sample.degrees
            del sample, resistances
            edges = fit_degrees(edges, degrees, totals - slack)
        self.has_sampled |= origin != "exact"
        before = self.split
        self.split = edges.split(slack, totals)
        if metric is not None:
            self.metric = self._carried(metric, before)
        return self.split, origin

    def _carried(self, metric: Metric, before: Split) -> Metric:
        points = metric.points
        step = before.stepper(metric.inverse_totals)

        def carry(span: tuple[int, int]) -> float:
            line = self.carrier.apply(step, blocks.pack(points[:, slice(*span)]))
            points[:, slice(*span)] = line
            return float(blocks.dot(line, self.split @ line).sum())

        # Foster's theorem fixes the sum of weight × resistance, which keeps the estimates from drifting.
        energy = sum(parallel_map(carry, spans(points.shape[1], blocks.full_width())))
        if energy > 0:
            points *= np.sqrt((self.split.n - before.nullity) / energy)
        return metric
