"""Sparsifiers of random-walk polynomials, sampled until their measured error holds."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.arguments import one_of, positive_number
from sddroot.core.blocks import Array, Block
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.inputs import graph_split, require_sddm, symmetric_split, vertex_labels
from sddroot.core.limits import MAX_ENTRIES, available_memory, format_bytes
from sddroot.core.progress import Progress, running, stage
from sddroot.core.random import RngLike, generator
from sddroot.core.split import Split
from sddroot.sparsifier.embedding import Metric, embed
from sddroot.sparsifier.measure import UNBOUNDED, measure
from sddroot.sparsifier.polynomial import WalkPolynomial, check_coefficients, walk_nullity
from sddroot.sparsifier.products import Product
from sddroot.sparsifier.sampling import own_resistances, thinned, try_exact
from sddroot.sparsifier.thinning import fit_degrees
from sddroot.sparsifier.walks import Sample, draw_walks

SAMPLERS = ("resistance", "uniform")
# Edges in units of n/ε²: the first attempt, and the most that later ones take.
FIRST_DENSITY, MAX_DENSITY = 3.0, 6.0
ATTEMPTS_AT_MAX = 6
MAX_ATTEMPTS = 14
# Peak bytes for each edge of the result, measured on a power-law graph of a million vertices.
BYTES_AN_EDGE = 260
# Above this many edges, a first attempt samples less generously, and reuses the cover's resistances.
LARGE = 1_000_000


@dataclass(frozen=True, eq=False)
class Sparsifier:
    """A sparse matrix within a factor e^±error of a random-walk polynomial.

    Attributes
    ----------
    matrix : csr_array
        The Laplacian, or the SDDM matrix.
    adjacency : csr_array
        Its edge weights, without a diagonal.
    edges : int
    error : float
        A Lanczos estimate with a margin.
    walks : int
        Walks drawn in all attempts; 0 if the polynomial was multiplied out.
    attempts : int
    labels : list or None
        The nodes of a NetworkX graph, in the order of the rows.
    """

    matrix: sp.csr_array = field(repr=False)
    adjacency: sp.csr_array = field(repr=False)
    edges: int
    error: float
    walks: int
    attempts: int
    labels: list[Any] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Target:
    """The matrix to be approximated, as far as thinning and measuring need to know it."""

    slack: Array
    nullity: int
    #: Given a relative tolerance, its product with a block and the error of that.
    operator: Callable[[float], tuple[Callable[[Block], Block], float]]
    #: Limits on the degrees. Without them a Laplacian is rescaled to centre its spectrum.
    cap: Array | None = None

    @classmethod
    def polynomial(cls, split: Split, lengths: Array, coefficients: Array, slack: Array) -> "Target":
        def operator(tol: float) -> tuple[Callable[[Block], Block], float]:
            polynomial = WalkPolynomial.of(split, lengths, coefficients, tol)
            return polynomial.apply, polynomial.error

        return cls(slack, walk_nullity(split, even=not (lengths % 2).any()), operator)


@dataclass(frozen=True)
class Draft:
    """A graph denser than the result, and estimates of its edges' resistances if they come cheap."""

    sample: Sample
    metric: Metric | None = None
    parity: int = -1
    exact: bool = False


#: Makes a draft from the edges wanted in the end, the edges that the draft may have, and the attempt's number.
Drafter = Callable[[float, float, int], Draft]


@dataclass(frozen=True)
class Outcome:
    split: Split
    error: float
    walks: int
    attempts: int

    def public(self, unit: float, labels: list[Any] | None = None) -> Sparsifier:
        split = self.split.scaled(unit)
        adjacency = split.graph
        adjacency.sort_indices()
        return Sparsifier(
            split.matrix(), adjacency, split.edges, self.error, self.walks, self.attempts, labels
        )


def first_density(n: int) -> float:
    """The worst of n vertices sets the error, so beyond some 20,000 of them it takes a little more."""
    return FIRST_DENSITY + 0.45 * max(0.0, float(np.log10(n / 20_000)))


def affordable_edges() -> float:
    return min(available_memory() / BYTES_AN_EDGE, MAX_ENTRIES / 4)


def require_room(n: int, budget: float, eps: float) -> None:
    """Refuse a sample that could not fit, with the eps that would."""
    if min(budget, n * n / 2) > affordable_edges():
        fitting = 1.05 * np.sqrt(first_density(n) * n / affordable_edges())
        remedy = f"eps={fitting:.2g} would fit." if fitting <= 1 else "No eps would fit: use a smaller graph."
        raise InputError(
            f"eps={eps:g} takes about {min(budget, n * n / 2):.2g} edges, and the "
            f"{format_bytes(available_memory())} of free memory can build {affordable_edges():.2g}. {remedy}"
        )


def sample_until_within(target: Target, draft: Drafter, eps: float, rng: np.random.Generator) -> Outcome:
    """Thin a draft to 3n/ε² edges and measure the result; on a miss, try again with more."""
    n, centred = len(target.slack), target.cap is None and not target.slack.any()
    unit_edges = max(n / max(min(eps, 1.0), 1e-100) ** 2, 1)
    density, walks, at_max, best = first_density(n), 0, 0, np.inf
    for attempt in range(MAX_ATTEMPTS):
        budget = density * unit_edges
        generous = budget < LARGE
        first = draft(
            budget, budget * (4 if generous else 2) * (min(1 + attempt, 4) if generous else 1), attempt
        )
        sample, edges, walks = first.sample, first.sample.edges, walks + first.sample.walks
        exact = first.exact and len(edges) <= budget
        if len(edges) > budget:
            with stage("thinning"):
                if first.metric and not generous and attempt < 2:
                    resistances = first.metric.between(edges.heads, edges.tails, first.parity)
                else:
                    resistances = own_resistances(sample, target.slack, rng)
                edges = thinned(sample, target.slack, resistances, budget, rng)
                del resistances
        split = (edges if exact else fit_degrees(edges, sample.degrees, target.cap)).split(target.slack)
        del first, sample, edges

        apply, blur = target.operator(0.0 if exact else eps / 200)
        rescale, distortion = centred and not exact, UNBOUNDED
        if split.nullity == target.nullity:
            distortion = measure(split, apply, rng, lambda d: d.settles(eps - blur, rescale))  # noqa: B023
        error = distortion.error(rescale) + blur
        if error <= eps:
            factor = np.exp((distortion.low + distortion.high) / 2) if rescale else 1.0
            return Outcome(split.scaled(factor), error, walks, attempt + 1)
        best, at_max = min(best, error), at_max + (density >= MAX_DENSITY)
        if exact and eps < 1e-4:
            break
        density *= float(np.clip(1.3 * (distortion.seen(rescale) / eps) ** 2, 1.3, 2))
        density = min(density, MAX_DENSITY) if at_max < ATTEMPTS_AT_MAX else density
    raise AccuracyError(f"the sparsifier reached an error of {best:.3g}, not eps={eps:g}. Raise eps.")


def polynomial_drafter(product: Product, eps: float, rng: np.random.Generator, sampler: str) -> Drafter:
    metrics: list[Metric] = []

    def draft(budget: float, size: float, attempt: int) -> Draft:
        size = min(size, 2 * affordable_edges())
        limit = min(budget, size) if sampler == "uniform" else size
        if (sample := try_exact(product, min(budget, size), limit)) is not None:
            return Draft(sample, exact=True)
        require_room(product.base.n, budget, eps)
        if not metrics:
            with stage("resistances"):
                metrics.append(embed(product.base, rng, cover=True))
        sample = draw_walks(
            product, metrics[0], size / product.base.n, rng, uniform_starts=sampler == "uniform"
        )
        return Draft(sample, metrics[0].after(product.mean_steps), product.parity)

    return draft


def sparsify_split(
    split: Split, alpha: Array, eps: float, rng: np.random.Generator, sampler: str = "resistance"
) -> Outcome:
    """Sparsify the polynomial of a normalized split."""
    product = Product.polynomial(split, alpha)
    target = Target.polynomial(split, product.lengths, product.coefficients, product.slack())
    return sample_until_within(target, polynomial_drafter(product, eps, rng, sampler), eps, rng)


def sparsify(
    graph: Any,
    alpha: Any = (1.0,),
    *,
    eps: float = 0.5,
    sampler: str = "resistance",
    rng: RngLike = None,
    threads: int | None = None,
    progress: Progress = None,
) -> Sparsifier:
    """Sparsify the Laplacian L = D − Σ_r α_r D (D⁻¹A)^r.

    Parameters
    ----------
    graph : adjacency matrix or NetworkX graph
        Self-loops count in D.
    alpha : sequence of float
        ``alpha[r - 1]`` is the coefficient of r-step walks. They are nonnegative and sum to 1.
    eps : float
        The result lies between e^(−eps)·L and e^eps·L. It has about 3n/eps² edges.
    sampler : {"resistance", "uniform"}
        Walks start from edges by their resistance in the double cover, or uniformly as in the paper.
    """
    with running(threads, progress):
        return _sparsify(graph_split(graph), alpha, eps, sampler, rng, vertex_labels(graph))


def sparsify_sddm(
    matrix: Any,
    alpha: Any = (1.0,),
    *,
    eps: float = 0.5,
    sampler: str = "resistance",
    rng: RngLike = None,
    threads: int | None = None,
    progress: Progress = None,
) -> Sparsifier:
    """`sparsify` for an SDDM matrix D − A, where D is its diagonal. The row sums are kept exactly."""
    with running(threads, progress):
        split = symmetric_split(matrix)
        require_sddm(split, "sparsify_sddm")
        return _sparsify(replace(split, slack=np.maximum(split.slack, 0)), alpha, eps, sampler, rng, None)


def _sparsify(
    split: Split, alpha: Any, eps: float, sampler: str, rng: RngLike, labels: list[Any] | None
) -> Sparsifier:
    settings = (
        check_coefficients(alpha),
        positive_number(eps, "eps"),
        generator(rng),
        one_of(sampler, "sampler", SAMPLERS),
    )
    split, unit = split.normalized()
    return sparsify_split(split, *settings).public(unit, labels)
