"""Sparsifiers of random-walk polynomials, sampled until their measured error holds (Theorems 1.4 and 5.3)."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.arguments import one_of, positive_number
from sddroot.core.blocks import Array
from sddroot.core.docstrings import documented
from sddroot.core.dominance import require_sddm
from sddroot.core.errors import AccuracyError
from sddroot.core.inputs import graph_split, symmetric_split, vertex_labels
from sddroot.core.plain import PlainSplit
from sddroot.core.progress import Progress, running, stage
from sddroot.core.random import RngLike, generator
from sddroot.core.spelling import call
from sddroot.core.split import Split
from sddroot.saved import saved
from sddroot.solvers.elimination import eliminate
from sddroot.sparsifier.attempts import (
    Draft,
    Drafter,
    SparsifiedSplit,
    Target,
    affordable_edges,
    require_room,
    sample_until_within,
)
from sddroot.sparsifier.embedding import Metric, embed
from sddroot.sparsifier.polynomial import check_coefficients
from sddroot.sparsifier.products import Product
from sddroot.sparsifier.sampling import try_exact
from sddroot.sparsifier.walks import draw_walks

SAMPLERS = ("resistance", "uniform")


@saved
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
        The number of edges.
    error : float
        The measured error, which is a Lanczos estimate with a margin.
    walks : int
        Walks drawn in all attempts; 0 if the polynomial was multiplied out.
    attempts : int
        How many samples were drawn until one met `eps`.
    labels : list or None
        The nodes of a NetworkX graph, in the order of the rows.
    route : str
        How the result was made, in words.

    Examples
    --------
    >>> import sddroot as sr
    >>> result = sr.sparsify(sr.gallery.path(3), (0, 1))
    >>> result.edges, result.adjacency.toarray()[0]
    (1, array([0. , 0. , 0.5]))
    """

    matrix: sp.csr_array = field(repr=False)
    adjacency: sp.csr_array = field(repr=False)
    edges: int
    error: float
    walks: int
    attempts: int
    labels: list[Any] | None = field(default=None, repr=False)
    route: str = ""

    @classmethod
    def of(cls, found: SparsifiedSplit, unit: float, labels: list[Any] | None) -> "Sparsifier":
        """The public form of a sample.

        :meta private:
        """
        split = found.split.scaled(unit)
        adjacency = split.graph
        adjacency.sort_indices()
        return cls(
            split.matrix(),
            adjacency,
            split.edges,
            found.error,
            found.walks,
            found.attempts,
            labels,
            found.route,
        )


def polynomial_drafter(product: Product, eps: float, rng: np.random.Generator, sampler: str) -> Drafter:
    metrics: list[Metric] = []

    def draft(budget: float, size: float, attempt: int) -> Draft:
        size = min(size, 2 * affordable_edges())
        limit = min(budget, size) if sampler == "uniform" else size
        if (sample := try_exact(product, min(budget, size), limit)) is not None:
            return Draft(sample, "multiplied out", exact=True)
        require_room(product.base.n, budget, eps)
        if not metrics:
            with stage("resistances"):
                metrics.append(embed(product.base, rng, cover=True))
        sample = draw_walks(
            product, metrics[0], size / product.base.n, rng, uniform_starts=sampler == "uniform"
        )
        return Draft(sample, "direct walks", metrics[0].after(product.mean_steps), product.parity)

    return draft


def sparsify_split(
    split: Split, alpha: Array, eps: float, rng: np.random.Generator, sampler: str = "resistance"
) -> SparsifiedSplit:
    """Sparsify the polynomial of a normalized split."""
    product = Product.polynomial(split.attractive(), alpha)
    target = Target.polynomial(split, product.lengths, product.coefficients, product.slack())
    return sample_until_within(target, polynomial_drafter(product, eps, rng, sampler), eps, rng)


@documented()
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
    """Find a sparse Laplacian near the random-walk polynomial L = D − Σ α_r D (D⁻¹A)^r, without forming L.

    Parameters
    ----------
    graph : adjacency matrix or NetworkX graph
        The weights A, whose row sums are D. Self-loops count in D.
    alpha : sequence of float
        ``alpha[r - 1]`` is the coefficient of r-step walks. They are nonnegative and sum to 1.
    eps : float
        The largest error allowed: the result lies between e^(−eps) and e^eps times the true matrix. It has about
        3n/eps² edges.
    sampler : {"resistance", "uniform"}
        Walks start from edges by their resistance in the double cover, or uniformly as in the paper.

    Returns
    -------
    Sparsifier
        The sparse ``.matrix``, with its measured ``.error``.

    Raises
    ------
    InputError
        If the graph is not square and symmetric with finite, nonnegative weights, `alpha` is not nonnegative with a
        sum of 1, `eps` is not positive, or the result would not fit in memory.
    AccuracyError
        If `eps` is out of reach. The message says what was reached and what to change.

    References
    ----------
    Cheng, Cheng, Liu, Peng and Teng (2015). Theorem 1.4.

    Examples
    --------
    >>> import sddroot as sr
    >>> result = sr.sparsify(sr.gallery.power_law(500), [0.25, 0.25, 0.25, 0.25], eps=0.5, rng=0)
    >>> result.edges < 10_000, result.error <= 0.5
    (True, True)
    """
    with running(threads, progress):
        return _sparsify(graph_split(graph), alpha, eps, sampler, rng, vertex_labels(graph))


@documented(sparsify)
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
    """Find a sparse SDDM matrix near D − Σ α_r D (D⁻¹A)^r, with the same row sums.

    Parameters
    ----------
    matrix : sparse or dense (n, n)
        D − A, where D is its diagonal. It is SDDM: symmetric and diagonally dominant, with no negative entry in A.

    Returns
    -------
    Sparsifier
        The sparse ``.matrix``, with its measured ``.error``.

    Raises
    ------
    InputError
        If the matrix is not SDDM, `alpha` is not nonnegative with a sum of 1, `eps` is not positive, or the result
        would not fit in memory.
    AccuracyError
        If `eps` is out of reach. The message says what was reached and what to change.

    References
    ----------
    Cheng, Cheng, Liu, Peng and Teng (2015). Theorem 5.3.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.sparsify_sddm([[2, -1], [-1, 2]], (0, 3 / 4, 1 / 4)).matrix.toarray().round(4)
    array([[ 1.625 , -0.0625],
           [-0.0625,  1.625 ]])
    """
    with running(threads, progress):
        split = symmetric_split(matrix)
        require_sddm(split, call("sparsify_sddm"))
        return _sparsify(split, alpha, eps, sampler, rng, None)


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
    found = sparsify_split(split, *settings)
    result = Sparsifier.of(found, unit, labels)
    if split.slack.any():
        result = replace(
            result, error=result.error + _diagonal_rounding(found.split.scaled(unit), result.matrix)
        )
        if not result.error <= eps:
            raise AccuracyError(
                "the slack is too small for a diagonal in float64 to hold it within eps.",
                "Add to the diagonal, or sparsify the graph alone.",
            )
    return result


def _diagonal_rounding(split: Split, matrix: sp.csr_array) -> float:
    """The error from writing M with a rounded diagonal. If that moves it by δ, it is at most the largest of M⁻¹|δ|."""
    moved = np.abs(PlainSplit.of(split, matrix.diagonal()).slack - split.slack) * ~split.floating
    if (moved <= 1e-9 * split.slack).all():
        return 1e-9 * bool(moved.any())
    # The elimination factor is within this factor of M⁻¹.
    return 3 * float(eliminate(split.grounded(), generator(0)).precondition(moved[:, None]).max())
