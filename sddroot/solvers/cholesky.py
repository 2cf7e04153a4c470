"""An unsampled factor from CHOLMOD, if the ``cholmod`` extra is installed, or else from SciPy's SuperLU."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.inputs import SQUARE_HINT
from sddroot.core.limits import available_memory, require_memory
from sddroot.core.split import EPSILON, Split
from sddroot.core.threads import interruptibly
from sddroot.core.traversal import inverse_permutation
from sddroot.solvers.cg import Preconditioner
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.fill import Fill, count_fill, fill_bound, guess_fill
from sddroot.solvers.sweeps import Sweeps

# Peak bytes for each nonzero of the factor, with the copies that the libraries make on handing it over.
BYTES_A_NONZERO = {"CHOLMOD": 36, "SuperLU": 60}
# Both libraries are called with 32-bit indices.
MAX_NONZEROS = 1.5e9
_USE_SCHUR = 'Use method="schur".'
_SYMMETRIC = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class TooLargeError(InputError):
    """The exact factor would not fit in memory."""


class PivotError(AccuracyError):
    """A pivot was not positive: the matrix is indefinite, or cancellation made it look so."""

    def __str__(self) -> str:
        return f"cancellation in float64 spoiled the exact factorization: {self.args[0]}. {_USE_SCHUR}"


@cache
def _cholmod() -> Any:
    try:
        from sksparse import cholmod
    except ImportError:
        return None
    return cholmod if hasattr(cholmod, "analyze") else None  # scikit-sparse 0.5 has another interface


def library() -> str:
    return "CHOLMOD" if _cholmod() else "SuperLU"


def affordable_nonzeros() -> float:
    return min(available_memory() / BYTES_A_NONZERO[library()], MAX_NONZEROS)


class Analysis:
    """The library's elimination order for a positive definite matrix: all that comes before the arithmetic."""

    def __init__(self, split: Split) -> None:
        self.split, self._matrix = split, sp.csc_matrix(split.matrix().T)
        self._at_risk = split.n > 500 and split.n**2 > affordable_nonzeros() < fill_bound(split)
        if self._at_risk:
            _refuse_expander(split)
        with _translating_errors():
            self._symbolic = interruptibly(lambda: _cholmod().analyze(self._matrix)) if _cholmod() else None

    @cached_property
    def fill(self) -> Fill:
        if self._symbolic is not None:
            return count_fill(self.split, self._symbolic.P().astype(np.int32))
        # An incomplete factorization that keeps nothing is SciPy's only way to SuperLU's order.
        with _translating_errors():
            position = interruptibly(
                lambda: spilu(self._matrix, drop_tol=1e9, fill_factor=1, **_SYMMETRIC).perm_c.copy()
            )
        return count_fill(self.split, inverse_permutation(position))

    def factor(self) -> Sweeps:
        """Do the arithmetic. Where memory could run short, the fill is counted first."""
        if self._at_risk:
            _require_room(self.fill.nonzeros)
        with _translating_errors():
            lower, scale, order = interruptibly(
                self._by_superlu if self._symbolic is None else self._by_cholmod
            )
        indptr = np.empty(self.split.n + 1, np.int64)
        _to_multipliers(lower.indptr, lower.indices, lower.data, indptr)
        return Sweeps(indptr, lower.indices[: indptr[-1]], lower.data[: indptr[-1]], scale, order, (0,))

    def _by_cholmod(self) -> tuple[sp.csc_matrix, Array, Array]:
        factor: Any = self._symbolic
        factor.cholesky_inplace(self._matrix)
        lower, order = factor.L(), factor.P().astype(np.int32)
        return lower, 1 / _positive(lower.data[lower.indptr[:-1]], order), order

    def _by_superlu(self) -> tuple[sp.csc_matrix, Array, Array]:
        factor = splu(self._matrix, **_SYMMETRIC)
        if not np.array_equal(factor.perm_r, factor.perm_c):
            raise PivotError("a pivot is zero")
        order = inverse_permutation(factor.perm_c)
        return factor.L, 1 / np.sqrt(_positive(factor.U.diagonal(), order)), order


def factor_exactly(split: Split) -> Sweeps:
    return Analysis(split).factor()


def exact_preconditioner(split: Split, rng: np.random.Generator) -> Preconditioner:
    return factor_exactly(split).precondition


def factor_general(split: Split, obstacle: str) -> Sweeps:
    """Factor a matrix that no scaling or cover makes SDDM, or refuse it with its worst row, the `obstacle`."""
    try:
        factor = factor_exactly(split)
        shares = factor.scale**-2 / split.diagonal[factor.order]
        if shares.min() < 1e-13 + split.n * EPSILON:
            raise PivotError(f"the pivot of row {factor.order[shares.argmin()]} is zero to rounding")
    except PivotError as error:
        raise InputError(
            f"the matrix is not positive definite ({error.args[0]}), and {obstacle}. "
            "Add to its diagonal, or check its signs."
        ) from error
    except TooLargeError as error:
        cause = str(error).removesuffix(_USE_SCHUR)
        raise InputError(
            f"{obstacle}, so only an exact factorization applies; but {cause}{SQUARE_HINT}"
        ) from error
    return factor


def _require_room(nonzeros: float) -> None:
    what, remedy = f"an exact factor with {nonzeros:.2g} nonzeros or more", _USE_SCHUR
    require_memory(nonzeros * BYTES_A_NONZERO[library()], what, remedy, TooLargeError)
    if nonzeros > MAX_NONZEROS:
        raise TooLargeError(f"{what} is above the limit of {MAX_NONZEROS:.2g}. {remedy}")


def _refuse_expander(split: Split) -> None:
    """Ordering a large expander takes the libraries many minutes, only to find that its factor is too large.

    The sampled elimination gives an order in seconds. Where that fills a twentieth of the whole triangle, its
    fill was 1.4 to 25 times theirs.
    """
    if guess_fill(split).nonzeros > 10 * affordable_nonzeros():
        pattern = replace(split, weights=np.ones(len(split.weights)), slack=np.ones(split.n))
        nonzeros = count_fill(split, eliminate(pattern, np.random.default_rng(0), 1).order).nonzeros
        if nonzeros > split.n**2 / 40:
            _require_room(nonzeros / 12)


@contextlib.contextmanager
def _translating_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        name = type(error).__name__
        if name == "CholmodNotPositiveDefiniteError" or (name == "RuntimeError" and "singular" in str(error)):
            raise PivotError("a pivot is not positive") from error
        if (
            name in ("MemoryError", "CholmodOutOfMemoryError", "CholmodTooLargeError")
            or "MALLOC" in str(error).upper()
        ):
            raise TooLargeError(f"{library()} ran out of memory. {_USE_SCHUR}") from error
        raise


def _positive(pivots: Array, order: Array) -> Array:
    if not (pivots > 0).all():
        raise PivotError(f"the pivot of row {order[np.argmin(pivots > 0)]} is not positive")
    return pivots


@kernel
def _to_multipliers(given_indptr: Array, indices: Array, values: Array, indptr: Array) -> None:
    """Turn the columns of L, in place, into the rows of N = I − (L·diag(L)⁻¹)ᵀ, without padding zeros."""
    size = indptr[0] = 0
    for j in range(len(indptr) - 1):
        k = given_indptr[j]
        while indices[k] != j:
            k += 1
        factor = -1 / values[k]
        for k in range(given_indptr[j], given_indptr[j + 1]):
            row, value = indices[k], values[k]
            indices[size], values[size] = row, factor * value
            size += (row != j) & (value != 0)
        indptr[j + 1] = size
