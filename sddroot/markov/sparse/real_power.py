"""The real power of a reversible chain that is nearest to its principal power, from the eigenvalues of P.

A negative eigenvalue λ has the principal power |λ|^t·e^(iπt). Its real part is kept, and the imaginary part is the
error. The work is done on S = D^½·P·D^−½, which is symmetric.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from sddroot.chains.powers.routes import MeasuredPower
from sddroot.core import blocks, series
from sddroot.core.blocks import Array, Block
from sddroot.core.errors import AccuracyError, AccuracyWarning, InputError, Remedy, raise_to, warn
from sddroot.core.limits import require_memory
from sddroot.core.maps import BlockMap, Composition, SparseMap
from sddroot.core.spelling import keyword
from sddroot.core.split import EPSILON, Split
from sddroot.core.threads import checkpoint
from sddroot.markov.sparse.advice import OTHER_CALLS

#: Eigenvalues that are smaller than this count as zero.
ZERO = 1e-13
#: Sampling noise leaves eigenvalues a little below zero. One below this is an oscillation of the chain itself.
LOWEST = -0.1
#: A chain that is too large to decompose may have this many eigenvalues at or below zero.
MAX_DEFLATED = 32
# A search for the lowest eigenvalue has 4,000 products, which resolve a gap of about 1e-4.
BASIS = 40
RESTARTS = 200


@dataclass(frozen=True, eq=False)
class DeflatedPower(BlockMap):
    """f(S), for a symmetric S whose `vectors` span all the eigenvalues below the interval of a series for f."""

    matrix: sp.csr_array
    vectors: sp.csr_array
    values: Array
    #: f at the `values`.
    powers: Array
    polynomial: series.Series

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    @property
    def nonzeros(self) -> int:
        return self.matrix.nnz + self.vectors.nnz

    def apply(self, x: Block) -> Block:
        corrections = self.powers - self.polynomial(np.ones(1))
        return self.polynomial.apply(self._step, x) + self._along_vectors(corrections, x)

    def _step(self, out: Block, x: Block, a: float, b: float, keep: float, z: Block, c: complex) -> None:
        """A step of Clenshaw's recurrence for S with its deflated eigenvalues moved to 1."""
        image = self.matrix @ x + self._along_vectors(1 - self.values, x)
        out[:] = a * image + b * x + c * z + (keep * out if keep else 0)

    def _along_vectors(self, factors: Array, x: Block) -> Block:
        return self.vectors @ blocks.scaled(self.vectors.T @ x, factors)


def dense_power(flows: Split, t: float, tol: float) -> MeasuredPower[Composition]:
    """The power by a full eigendecomposition."""
    require_memory(
        40.0 * flows.n**2, f"a dense power of {flows.n:,} states", Remedy("Use {}.", method="auto")
    )
    root = np.sqrt(flows.totals)
    values, vectors = np.linalg.eigh(flows.adjacency().toarray() / np.outer(root, root))
    refuse_oscillation(values[0])
    smallest = values[values > ZERO][0]
    error = 4 * t * EPSILON / smallest
    if error > tol:
        raise AccuracyError(
            f"P has the eigenvalue {smallest:.2g}, whose power float64 gives to {error:.1g} only.",
            "Raise tol.",
        )
    matrix = (vectors * _real_powers(values, t) / root[:, None]) @ (vectors.T * root)
    return _reported((SparseMap(sp.csr_array(matrix)),), error, "dense", values, t)


def deflated_power(
    flows: Split, t: float, tol: float, rng: np.random.Generator
) -> MeasuredPower[Composition]:
    """The power by the few eigenvectors at or below zero, and a Chebyshev series on the rest of the spectrum."""
    if flows.n < 3:
        raise InputError(
            keyword("method", "deflated") + " needs three states or more.", Remedy("Use {}.", method="dense")
        )
    root = np.sqrt(flows.totals)
    matrix = sp.csr_array(sp.diags_array(1 / root) @ flows.adjacency() @ sp.diags_array(1 / root))
    values, vectors, gap = _lowest_eigenpairs(matrix, rng)
    polynomial, error = series.approximate(lambda x: x**t, gap / 2, 1.0, tol / 2)
    error += 64 * EPSILON / np.abs(np.r_[gap, values[values < -ZERO]]).min()
    if error > tol:
        raise AccuracyError(
            f"P has an eigenvalue so near to zero that its power reaches an error of {error:.1g} only.",
            raise_to("tol", 4 * error),
        )
    middle = DeflatedPower(matrix, sp.csr_array(vectors), values, _real_powers(values, t), polynomial)
    maps = SparseMap.diagonal(1 / root), middle, SparseMap.diagonal(root)
    return _reported(maps, error, "deflated", values, t)


def refuse_oscillation(eigenvalue: float) -> None:
    """Refuse a chain that has an eigenvalue at or below this one, if that is too negative."""
    if eigenvalue < LOWEST - ZERO:
        raise InputError(
            f"P has an eigenvalue of {eigenvalue:.3g} or less, so its fractional powers are not real. The nearest "
            f"real power is given only down to {LOWEST:g}.",
            *OTHER_CALLS,
        )


def _real_powers(values: Array, t: float) -> Array:
    return np.abs(values) ** t * np.select([values > ZERO, values < -ZERO], [1.0, np.cos(np.pi * t)])


def _reported(
    maps: tuple[BlockMap, ...], error: float, method: str, values: Array, t: float
) -> MeasuredPower[Composition]:
    """The result, with the imaginary part that it lacks added to its error and warned of."""
    negative = values[values < -ZERO]
    if not negative.size:
        return MeasuredPower(Composition(maps), error, method)
    lowest = negative.min()
    error += float((-lowest) ** t * np.sin(np.pi * t))
    note = f"P has negative eigenvalues ({negative.size}, down to {lowest:.3g}), so this is the nearest real power"
    warn(
        f"{note}. Its distance from the principal power, which is complex, is up to {error:.2g} whatever tol is. "
        "If P was estimated, more data or a longer time step may remove them.",
        AccuracyWarning,
    )
    return MeasuredPower(Composition(maps), error, method, (note,))


def _lowest_eigenpairs(matrix: sp.csr_array, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """The eigenpairs at or below zero, and the next eigenvalue.

    Lanczos's method can miss a repeated eigenvalue, so they are found one at a time.
    """
    n = matrix.shape[0]
    values = np.empty(0)
    vectors = np.empty((n, 0))

    def deflated(x: Array) -> Array:
        checkpoint()
        # ARPACK's tolerance is relative, so the spectrum is moved away from zero.
        return matrix @ x + x + vectors @ ((1 - values) * (vectors.T @ x))

    operator = LinearOperator((n, n), deflated, dtype=float)
    while len(values) <= MAX_DEFLATED:
        try:
            lowest, vector = _lowest_eigenpair(operator, rng.standard_normal(n))
        except ArpackError:
            break
        refuse_oscillation(lowest)
        if lowest > ZERO:
            return values, vectors, lowest
        values = np.r_[values, lowest]
        vectors = np.column_stack([vectors, vector])
    seen = f"the eigenvalue {values[0]:.3g}, and too many others" if values.size else "too many eigenvalues"
    raise InputError(
        f"P has {seen} below or close to 0 to set them apart: a chain of this size may have {MAX_DEFLATED} at or "
        f"below 0, with a gap above them.",
        *OTHER_CALLS,
    )


def _lowest_eigenpair(shifted: LinearOperator, vector: Array) -> tuple[float, Array]:
    """The lowest eigenpair of S, given S + I. One that is clearly positive is found only to within 2%."""
    for tol in (1e-4, 1e-6, 0):
        values, vectors = eigsh(
            shifted, 1, which="SA", v0=vector, ncv=min(BASIS, len(vector)), maxiter=RESTARTS, tol=tol
        )
        vector = vectors[:, 0]
        if values[0] - 1 > 100 * tol:
            break
    return float(values[0] - 1), vector
