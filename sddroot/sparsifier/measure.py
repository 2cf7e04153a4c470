"""The measured error: the ends of the generalized spectrum of two matrices."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sddroot.core import blocks
from sddroot.core.arguments import real_array
from sddroot.core.blocks import Array, Block
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.inputs import symmetric_split, why_not_sddm
from sddroot.core.lanczos import Spectrum, first_spectrum, spectra, step_of
from sddroot.core.operators import Operator
from sddroot.core.progress import Progress, running
from sddroot.core.random import RngLike, generator
from sddroot.core.split import EPSILON, Split
from sddroot.solvers.cg import conjugate_gradients
from sddroot.solvers.diagonal import EXPANDER, Diagonal
from sddroot.solvers.elimination import eliminate
from sddroot.sparsifier.edges import Edges
from sddroot.sparsifier.polynomial import WalkPolynomial, walk_nullity

# Inner solves act on the difference of the two matrices, so this is relative to the error itself.
INNER_RTOL = 4e-3
# By this step the margin, which falls as 1/steps², is a thousandth of the spread.
MAX_MEASURING_STEPS = 300
# Up to this size, `spectral_error` takes any pair of operators and uses dense eigenvalues.
DENSE_LIMIT = 2000


@dataclass(frozen=True)
class Distortion:
    """The generalized eigenvalues of (exact, approximate) lie in [e^low, e^high], and reach the `seen` ends."""

    low: float
    seen_low: float
    seen_high: float
    high: float

    @classmethod
    def of(cls, spectrum: Spectrum, shift: float = 0.0, margin: float = 0.0) -> "Distortion":
        ends = np.array(
            [spectrum.low - margin, spectrum.seen_low, spectrum.seen_high, spectrum.high + margin]
        )
        with np.errstate(divide="ignore"):
            return cls(*np.log(np.maximum(ends + shift, 0)).tolist())

    def error(self, centred: bool = False) -> float:
        """The error with its margin; `centred` after the best rescaling."""
        return (self.high - self.low) / 2 if centred else max(self.high, -self.low)

    def seen(self, centred: bool = False) -> float:
        """A lower bound on the error."""
        return (self.seen_high - self.seen_low) / 2 if centred else max(self.seen_high, -self.seen_low)

    def settles(self, eps: float, centred: bool = False) -> bool:
        """Whether more steps would neither change the verdict on `eps` nor sharpen the figure much."""
        error, seen = self.error(centred), self.seen(centred)
        return seen > eps or error - seen < 0.005 * eps or (error <= eps and error - seen < 0.08 * seen)


UNBOUNDED = Distortion(-np.inf, -np.inf, np.inf, np.inf)


def measure(
    approximate: Split,
    exact: Callable[[Block], Block],
    rng: np.random.Generator,
    enough: Callable[[Distortion], bool],
) -> Distortion:
    """Run Lanczos on approximate⁻¹·exact until `enough`. The two must share their null space."""

    def distortion(spectrum: Spectrum) -> Distortion:
        return Distortion.of(
            spectrum, 1.0, INNER_RTOL * max(spectrum.seen_high, -spectrum.seen_low) + 4 * EPSILON
        )

    estimates = _deviations(approximate, exact, rng)
    return distortion(
        first_spectrum(estimates, lambda s: enough(distortion(s)), MAX_MEASURING_STEPS, "measuring the error")
    )


def _deviations(
    approximate: Split, exact: Callable[[Block], Block], rng: np.random.Generator
) -> Iterator[Spectrum]:
    """The spectrum of S⁻¹(exact − approximate), where S is `approximate`, grounded."""
    grounded = approximate.grounded()
    diagonal = Diagonal.of(grounded)
    precondition = (
        diagonal if diagonal.spectrum_within(EXPANDER, rng) else eliminate(grounded, rng)
    ).precondition

    def solve(b: Block) -> Block:
        outcome = conjugate_gradients(grounded, precondition, b, INNER_RTOL / 4, 1000, energy=True)
        if not outcome.converged:
            raise AccuracyError(
                "the error could not be measured: the weights span more than float64 resolves."
            )
        return outcome.x

    step = step_of(lambda x: solve(exact(x) - approximate @ x))
    return spectra(step, solve(_noise_with_covariance(grounded, rng)), grounded.__matmul__)


def _noise_with_covariance(split: Split, rng: np.random.Generator) -> Block:
    edges = Edges.of(split)
    flow = np.sqrt(edges.weights) * rng.standard_normal(len(edges))
    noise = np.sqrt(np.maximum(split.slack, 0)) * rng.standard_normal(split.n)
    return (noise + np.bincount(edges.heads, flow, split.n) - np.bincount(edges.tails, flow, split.n))[
        :, None
    ]


def generalized_spectrum(approximate: Any, exact: Any) -> Array:
    """All eigenvalues of `approximate` relative to `exact` on the range of `exact`, by dense algebra."""
    approximate, exact = (
        _dense(*pair) for pair in zip(_operands(approximate, exact), ("approximate", "exact"), strict=True)
    )
    values, vectors = scipy.linalg.eigh(exact)
    noise = 8 * np.sqrt(len(values)) * EPSILON * np.abs(values).max()
    if values[0] < -1e6 * noise:
        raise InputError(
            f"exact has the negative eigenvalue {values[0]:.3g}. Pass a positive semidefinite matrix."
        )
    basis = vectors[:, values > noise] / np.sqrt(values[values > noise])
    return np.linalg.eigvalsh(basis.T @ approximate @ basis)


def spectral_error(
    approximate: Any, exact: Any, *, rng: RngLike = 0, threads: int | None = None, progress: Progress = None
) -> float:
    """The least ε with e^(−ε)·exact ≼ approximate ≼ e^ε·exact, on the range of `exact`.

    Up to 2,000 rows it comes from dense eigenvalues, for any symmetric matrices or operators. Beyond that it
    is a Lanczos estimate, at most about 1% too high, and one of the two must be an SDDM matrix or a Laplacian.
    A `Sparsifier` stands for its matrix.
    """
    with running(threads, progress):
        approximate, exact = _operands(approximate, exact)
        if exact.shape[0] > DENSE_LIMIT:
            return _large_error(approximate, exact, generator(rng))
        spectrum = generalized_spectrum(approximate, exact)
        return float(np.abs(np.log(spectrum)).max(initial=0.0)) if (spectrum > 1e-12).all() else np.inf


def _operands(*given: Any) -> list[Any]:
    operands = [getattr(operand, "matrix", operand) for operand in given]
    operands = [
        x if isinstance(x, LinearOperator) or sp.issparse(x) else real_array(x, "the matrix")
        for x in operands
    ]
    shape = operands[0].shape
    if len(shape) != 2 or shape[0] != shape[1] or operands[1].shape != shape:
        raise InputError(
            f"the shapes are {shape} and {operands[1].shape}. Pass two square matrices of one size."
        )
    return operands


def _dense(operand: Any, name: str) -> Array:
    matrix = real_array(
        operand @ np.eye(operand.shape[0]) if isinstance(operand, LinearOperator) else operand, name
    )
    if np.abs(matrix - matrix.T).max() > 1e-5 * np.abs(matrix).max():
        raise InputError(f"{name} is not symmetric. For a factor C, pass C @ C.T.")
    return (matrix + matrix.T) / 2


def _large_error(approximate: Any, exact: Any, rng: np.random.Generator) -> float:
    splits = [None if isinstance(x, LinearOperator) else symmetric_split(x) for x in (approximate, exact)]
    usable = [k for k, split in enumerate(splits) if split is not None and not why_not_sddm(split)]
    if not usable:
        raise InputError(
            f"above {DENSE_LIMIT:,} rows, one of the two must be an explicit SDDM matrix or Laplacian. "
            "Compare their inverses if one of those is."
        )
    # The error is symmetric in its arguments when their null spaces agree.
    base, partner, other = splits[usable[0]], splits[1 - usable[0]], (approximate, exact)[1 - usable[0]]
    assert base is not None
    apply = partner.__matmul__ if partner is not None else lambda x: blocks.pack(np.asarray(other @ x))
    if isinstance(other, Operator) and isinstance(other.block_map, WalkPolynomial):
        agree = walk_nullity(other.block_map.split, even=other.block_map.even) == base.nullity
    else:
        agree = partner is None or bool(why_not_sddm(partner)) or partner.nullity == base.nullity
    null = (rng.standard_normal(base.n)[base.traversal.component] * base.floating)[:, None]
    if not agree or np.abs(apply(null)).max() > 1e-9 * base.diagonal.max():
        return np.inf
    return measure(base, apply, rng, lambda d: d.error() <= 1.01 * d.seen() + 1e-12 or d.seen() > 25).error()
