"""The exact random-walk polynomial (Definition 1.1) as an operator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sddroot.core import blocks, series
from sddroot.core.arguments import real_array
from sddroot.core.blocks import Array, Block
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError, Remedy
from sddroot.core.inputs import graph_split
from sddroot.core.limits import MAX_DEGREE
from sddroot.core.maps import BlockMap
from sddroot.core.operators import Operator
from sddroot.core.series import Series
from sddroot.core.split import Split


def check_coefficients(alpha: Any) -> Array:
    """`alpha` as an array that sums to 1, without trailing zeros."""
    if hasattr(alpha, "__len__") and np.ndim(alpha) and len(alpha) > MAX_DEGREE:
        raise InputError(
            f"alpha has {len(alpha):,} coefficients, and the limit is {MAX_DEGREE:,}.",
            Remedy("For a single high power, use {}.", call="sparsify_power"),
        )
    values = real_array(alpha, "alpha")
    if values.ndim != 1 or not len(values):
        raise InputError(
            f"alpha has shape {values.shape}.", "Pass one coefficient for each walk length, as (0, 1)."
        )
    if values.min() < 0:
        raise InputError(
            f"alpha[{values.argmin()}] is {values.min():g}. The coefficients must be nonnegative and sum to 1."
        )
    if abs(values.sum() - 1) > 1e-6:
        raise InputError(
            f"the coefficients alpha sum to {values.sum():.8g}, not 1.", "Divide them by their sum."
        )
    return np.trim_zeros(values, "b") / values.sum()


@dataclass(frozen=True, eq=False)
class WalkPolynomial(BlockMap):
    """L = D·g(G)·G, where G = D⁻¹M and g(t) = Σ α_r (1 − (1 − t)^r)/t.

    Taking the factor G out keeps small eigenvalues accurate, and a Chebyshev series of g needs about √r terms.
    If all r are even, 2 − G is taken out as well.
    """

    split: Split
    inverse_totals: Array
    totals: Array
    quotient: Series
    even: bool
    #: How far the series may be from g, relatively.
    error: float

    @classmethod
    def of(cls, split: Split, lengths: Array, coefficients: Array, tol: float = 0.0) -> "WalkPolynomial":
        even = not (lengths % 2).any()
        counts = lengths // 2 if even else lengths

        def quotient(t: Array) -> Array:
            gap = t * (2 - t) if even else t
            return sum(
                (a * _geometric_sum(gap, int(r)) for r, a in zip(counts, coefficients, strict=True)),
                np.zeros(len(t)),
            )

        degree = int(lengths[-1]) - 1 - even
        # Beyond this degree the coefficients of x^r are below e^(−40).
        exact = series.interpolate(quotient, 0, 2, min(degree, int(np.sqrt(80 * degree)) + 1))
        error = 0.0
        if tol and degree > 8:
            short, reached = series.approximate(quotient, 0, 2, tol)
            exact, error = (
                (short, reached) if reached <= tol and short.degree < exact.degree else (exact, error)
            )
        return cls(split, split.inverse_totals, split.totals, exact, even, error)

    @property
    def shape(self) -> tuple[int, int]:
        return self.split.n, self.split.n

    @property
    def nonzeros(self) -> int:
        return len(self.split.indices)

    def apply(self, x: Block) -> Block:
        if self.quotient.degree == 0 and not self.even:
            return self.split @ x
        step = self.split.stepper(self.inverse_totals)
        y = blocks.empty_like(x)
        step(y, x, 1, 0, 0, x, 0)
        if self.even:
            x, y = y, blocks.empty_like(x)
            step(y, x, -1, 2, 0, x, 0)
        return blocks.scaled(self.quotient.apply(step, y), self.totals)


def walk_nullity(split: Split, *, even: bool) -> int:
    """The dimension of a polynomial's null space. An even power of a bipartite graph falls into two components."""
    if not even:
        return split.nullity
    cover = split.double_cover()
    return len(np.unique(cover.traversal.component[::2][cover.floating[::2]]))


def _geometric_sum(gap: Array, count: int) -> Array:
    """Σ_{j<count} (1 − gap)^j for gap in [0, 2], accurate for a small gap too."""
    near = np.clip(gap, 1e-300, 0.5)
    return np.where(
        gap < 0.5, -np.expm1(count * np.log1p(-near)) / near, (1 - (1 - gap) ** count) / np.maximum(gap, 0.5)
    )


@documented()
def walk_polynomial(graph: Any, alpha: Any, *, threads: int | None = None) -> Operator:
    """Give the exact random-walk polynomial L = D − Σ α_r D (D⁻¹A)^r as an operator. It is never formed.

    Parameters
    ----------
    graph : adjacency matrix or NetworkX graph
        The weights A, whose row sums are D. Self-loops count in D.
    alpha : sequence of float
        ``alpha[r - 1]`` is the coefficient of r-step walks. They are nonnegative and sum to 1.

    Returns
    -------
    Operator
        L. A product with it takes ``len(alpha)`` products with A.

    Raises
    ------
    InputError
        If the graph is not square and symmetric with finite, nonnegative weights, or `alpha` is not nonnegative with
        a sum of 1.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.walk_polynomial(sr.gallery.path(3), (0, 1)) @ [1, 0, 0]
    array([ 0.5,  0. , -0.5])
    """
    return exact_operator(graph_split(graph), alpha, threads=threads)


def exact_operator(
    split: Split, alpha: Any, steps: int | None = None, threads: int | None = None
) -> Operator:
    """What a sparsifier stands for: the polynomial `alpha` of a split, or else its power of that many `steps`."""
    values = check_coefficients((1.0,) if steps else alpha)
    lengths = np.array([steps]) if steps else np.flatnonzero(values) + 1
    return Operator(WalkPolynomial.of(split, lengths, values[values > 0]), threads=threads)
