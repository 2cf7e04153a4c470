"""The measured error: the ends of the generalized spectrum of two matrices."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sddroot.core import blocks
from sddroot.core.arguments import real_array
from sddroot.core.blocks import Array, Block
from sddroot.core.docstrings import documented
from sddroot.core.dominance import is_signed, why_not_sddm
from sddroot.core.errors import InputError
from sddroot.core.inputs import symmetric_split
from sddroot.core.lanczos import Spectrum, first_spectrum, spectra, step_of
from sddroot.core.maps import Composition, SplitMap
from sddroot.core.operators import Operator
from sddroot.core.progress import Progress, running
from sddroot.core.random import RngLike, generator
from sddroot.core.split import EPSILON, Split
from sddroot.solvers.cg import Preconditioner, conjugate_gradients
from sddroot.solvers.diagonal import EXPANDER, Diagonal
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.reduction import reduce_to_sddm
from sddroot.sparsifier.edges import Edges
from sddroot.sparsifier.embedding import too_wide
from sddroot.sparsifier.polynomial import WalkPolynomial, walk_nullity

# Inner solves act on the difference of the two matrices, so this is relative to the error itself.
INNER_RTOL = 4e-3
# Such solves can overstate the error by 3%. `spectral_error` promises 1%, and a large error needs more still.
SHARP_RTOL, SHARPEST_RTOL = 1e-4, 1e-10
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
        error = self.error(centred)
        seen = self.seen(centred)
        return seen > eps or error - seen < 0.005 * eps or (error <= eps and error - seen < 0.08 * seen)


UNBOUNDED = Distortion(-np.inf, -np.inf, np.inf, np.inf)


def measure(
    approximate: Split,
    exact: Callable[[Block], Block],
    rng: np.random.Generator,
    enough: Callable[[Distortion], bool],
    rtol: float = INNER_RTOL,
) -> Distortion:
    """Run Lanczos on approximate⁻¹·exact until `enough`. The two must share their null space."""

    estimates, rounding = _deviations(approximate, exact, rng, rtol)

    def distortion(spectrum: Spectrum) -> Distortion:
        return Distortion.of(spectrum, 1.0, rtol * max(spectrum.seen_high, -spectrum.seen_low) + rounding)

    return distortion(
        first_spectrum(estimates, lambda s: enough(distortion(s)), MAX_MEASURING_STEPS, "measuring the error")
    )


def _deviations(
    approximate: Split, exact: Callable[[Block], Block], rng: np.random.Generator, rtol: float
) -> tuple[Iterator[Spectrum], float]:
    """The spectrum of S⁻¹(exact − approximate), where S is `approximate`, grounded, and the rounding in it."""
    grounded = approximate.grounded()
    diagonal = Diagonal.of(grounded)
    precondition = (
        diagonal if diagonal.spectrum_within(EXPANDER, diagonal.spectra(rng)) else eliminate(grounded, rng)
    ).precondition

    def solve(b: Block) -> Block:
        outcome = conjugate_gradients(grounded, precondition, b, rtol / 4, 1000, energy=True)
        if not outcome.converged:
            raise too_wide("the error could not be measured")
        return outcome.x

    rounding = solve_rounding(grounded, precondition)
    if not rounding < INNER_RTOL:
        raise too_wide("the error could not be measured")
    step = step_of(lambda x: solve(exact(x) - approximate @ x))
    return spectra(step, solve(_noise_with_covariance(grounded, rng)), grounded.__matmul__), rounding


def solve_rounding(grounded: Split, precondition: Preconditioner) -> float:
    """The largest entry of S⁻¹·diag(S) is about 1/gap, and the rounding of a solve grows as the root of that."""
    return 4 * EPSILON * float(np.sqrt(np.abs(precondition(grounded.diagonal[:, None])).max()))


def _noise_with_covariance(split: Split, rng: np.random.Generator) -> Block:
    edges = Edges.of(split.attractive())
    flow = np.sqrt(edges.weights) * rng.standard_normal(len(edges))
    noise = np.sqrt(np.maximum(split.slack, 0)) * rng.standard_normal(split.n)
    return (noise + np.bincount(edges.heads, flow, split.n) - np.bincount(edges.tails, flow, split.n))[
        :, None
    ]


def generalized_spectrum(approximate: Any, exact: Any) -> Array:
    """All eigenvalues of `approximate` relative to `exact` on the range of `exact`, by dense algebra.

    Both are first brought to a basis in which they are well conditioned, so that a weak bridge keeps its digits.
    """
    operands = _operands(approximate, exact)
    names = ("approximate", "exact")
    splits = [_explicit_split(operand) for operand in operands]
    known = getattr(operands[1], "block_map", None)
    if isinstance(known, WalkPolynomial) and splits[0] and not _same_nullity(splits[0], known):
        return np.array([0.0 if splits[0].nullity > walk_nullity(known.split, even=known.even) else np.inf])
    if splits[0] and splits[1] and splits[0].nullity > splits[1].nullity and not is_signed(splits[1]):
        return np.zeros(1)
    base = splits[1] or (splits[0] if isinstance(known, WalkPolynomial) else None)
    basis = _whitening_basis(base) if base else None
    basis = _scaled_basis(_dense(operands[1], "exact")) if basis is None else basis
    grams = []
    for operand, split, name in zip(operands, splits, names, strict=True):
        if split or isinstance(getattr(operand, "block_map", None), WalkPolynomial):
            image = (Operator(SplitMap(split)) if split else operand) @ basis if basis.size else basis
        else:
            image = _dense(operand, name) @ basis
        grams.append((basis.T @ image + image.T @ basis) / 2)
    values, vectors = scipy.linalg.eigh(grams[1])
    kept = values > 1e-4 * values.max(initial=0.0)  # a basis may have vectors to spare
    turned = vectors[:, kept] / np.sqrt(values[kept])
    if (
        base and not splits[1] and kept.sum() < base.n - base.nullity
    ):  # the basis suits only the approximation
        turned = vectors[:, -(base.n - base.nullity) :] / np.sqrt(np.abs(values[-(base.n - base.nullity) :]))
    return np.linalg.eigvalsh(turned.T @ grams[0] @ turned)


def _explicit_split(operand: Any) -> Split | None:
    try:
        return None if isinstance(operand, LinearOperator) else symmetric_split(operand)
    except InputError:
        return None


def _same_nullity(split: Split, polynomial: WalkPolynomial) -> bool:
    return walk_nullity(polynomial.split, even=polynomial.even) == split.nullity


def _whitening_basis(split: Split) -> Array | None:
    """Vectors B that span the range, with BᵀMB well conditioned or zero, if the matrix can be reduced to SDDM."""
    try:
        reduction = reduce_to_sddm(split)
    except InputError:
        return None
    if reduction.obstacle:
        return None
    factor = Composition((*reduction.lift, eliminate(reduction.split, generator(0))))
    basis = Operator(factor) @ np.eye(factor.shape[1])
    if not EPSILON * np.linalg.norm(np.sqrt(split.diagonal)[:, None] * basis) < 1e-4:
        raise too_wide("the error could not be measured")
    return basis


def _scaled_basis(exact: Array) -> Array:
    """The same for any matrix, from the eigenvectors of the matrix scaled to a unit diagonal."""
    diagonal = np.abs(exact.diagonal())
    scaling = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)[:, None] ** -0.5
    values, vectors = scipy.linalg.eigh(scaling * exact * scaling.T)
    noise = 8 * np.sqrt(len(values)) * EPSILON * np.abs(values).max()
    if values[0] < -1e6 * noise:
        raise InputError("exact has a negative eigenvalue.", "Pass a positive semidefinite matrix.")
    null = np.linalg.qr(scaling * vectors[:, values <= noise])[0]
    basis = scaling * vectors[:, values > noise] / np.sqrt(values[values > noise])
    return basis - null @ (null.T @ basis)


@documented()
def spectral_error(
    approximate: Any, exact: Any, *, rng: RngLike = 0, threads: int | None = None, progress: Progress = None
) -> float:
    """Measure the least ε with e^(−ε)·exact ≼ approximate ≼ e^ε·exact, on the range of `exact`.

    Parameters
    ----------
    approximate, exact : matrix, LinearOperator or Sparsifier
        Symmetric, and of the same shape. Above 2,000 rows, one of them has to be an SDDM matrix or a Laplacian.

    Returns
    -------
    float
        ε. Up to 2,000 rows it comes from dense eigenvalues. Beyond that it is a Lanczos estimate, at most about 1%
        too high.

    Raises
    ------
    InputError
        If the two are not square matrices or operators of one size.
    AccuracyError
        If rounding hides the answer, as where weights span too many decades.

    Examples
    --------
    >>> import sddroot as sr
    >>> L = sr.gallery.laplacian(sr.gallery.path(5))
    >>> round(sr.spectral_error(2 * L, L), 4)
    0.6931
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
            f"the shapes are {shape} and {operands[1].shape}.", "Pass two square matrices of one size."
        )
    return operands


def _dense(operand: Any, name: str) -> Array:
    matrix = real_array(
        operand @ np.eye(operand.shape[0]) if isinstance(operand, LinearOperator) else operand, name
    )
    if np.abs(matrix - matrix.T).max() > 1e-5 * np.abs(matrix).max():
        raise InputError(f"{name} is not symmetric.", "For a factor C, pass C @ C.T.")
    return (matrix + matrix.T) / 2


def _large_error(approximate: Any, exact: Any, rng: np.random.Generator) -> float:
    splits = [None if isinstance(x, LinearOperator) else symmetric_split(x) for x in (approximate, exact)]
    usable = [k for k, split in enumerate(splits) if split is not None and not why_not_sddm(split)]
    if not usable:
        raise InputError(
            f"above {DENSE_LIMIT:,} rows, one of the two must be an explicit SDDM matrix or Laplacian.",
            "Compare their inverses if one of those is.",
        )
    # The error is symmetric in its arguments when their null spaces agree.
    base, partner, other = splits[usable[0]], splits[1 - usable[0]], (approximate, exact)[1 - usable[0]]
    assert base is not None
    apply = partner.__matmul__ if partner is not None else lambda x: blocks.pack(np.asarray(other @ x))
    if isinstance(other, Operator) and isinstance(other.block_map, WalkPolynomial):
        agree = _same_nullity(base, other.block_map)
    else:
        agree = partner is None or bool(why_not_sddm(partner)) or partner.nullity == base.nullity
    null = (rng.standard_normal(base.n)[base.traversal.component] * base.floating)[:, None]
    if not agree or np.abs(apply(null)).max() > 1e-9 * base.diagonal.max():
        return np.inf
    # An eigenvalue near 0 is the difference of two near 1, so a large error needs sharper solves.
    for rtol in (SHARP_RTOL, SHARPEST_RTOL):
        found = measure(base, apply, rng, partial(_is_sharp, rtol=rtol), rtol)
        if found.seen() <= 1:
            break
    return found.error()


def _is_sharp(found: Distortion, rtol: float) -> bool:
    return found.error() <= 1.01 * found.seen() + 1e-12 or found.seen() > (1 if rtol == SHARP_RTOL else 25)
