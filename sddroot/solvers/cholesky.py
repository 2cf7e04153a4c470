"""An unsampled factor from CHOLMOD, if the ``cholmod`` extra is installed, or else from SciPy's SuperLU."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel
from sddroot.core.dominance import SQUARE_HINT, not_positive_definite
from sddroot.core.errors import AccuracyError, InputError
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
# Bytes more for each row, for SuperLU's work space and SciPy's copies. A path of 12.5 million rows takes 460 in all.
BYTES_A_ROW = 500
# Rounding in the elimination cannot make up for this share of the diagonal, so a matrix that needs more is indefinite.
CLEARLY_INDEFINITE = 1e-10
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
    return cholmod if hasattr(cholmod, "analyze") else None


def library_note() -> str:
    """Which library factors, and why not CHOLMOD if scikit-sparse is there."""
    if (
        _cholmod()
        or "sksparse.cholmod" not in sys.modules
        or hasattr(sys.modules["sksparse.cholmod"], "analyze")
    ):
        return f"factored by {library()}"
    return (
        "factored by SuperLU, since scikit-sparse 0.5 and later have another interface to CHOLMOD: "
        'pip install "scikit-sparse<0.5" to use it'
    )


def library() -> str:
    return "CHOLMOD" if _cholmod() else "SuperLU"


def affordable_nonzeros(n: int) -> float:
    return min(max(available_memory() - BYTES_A_ROW * n, 0) / BYTES_A_NONZERO[library()], MAX_NONZEROS)


class Analysis:
    """The library's elimination order for a positive definite matrix: all that comes before the arithmetic."""

    def __init__(self, split: Split) -> None:
        self.split, self._matrix = split, sp.csc_matrix(split.matrix().T)
        _require_room(split.edges + split.n, split.n)
        self._at_risk = split.n > 500 and split.n**2 > affordable_nonzeros(split.n) < fill_bound(split)
        if self._at_risk:
            _refuse_expander(split)
        with _translating_errors():
            self._symbolic = (
                self._waiting_for(lambda: _cholmod().analyze(self._matrix)) if _cholmod() else None
            )

    @cached_property
    def fill(self) -> Fill:
        if self._symbolic is not None:
            return count_fill(self.split, self._symbolic.P().astype(np.int32))
        # An incomplete factorization that keeps nothing is SciPy's only way to SuperLU's order.
        with _translating_errors():
            position = self._waiting_for(
                lambda: spilu(
                    self._matrix, drop_tol=1e9, fill_factor=1, **self._superlu_options
                ).perm_c.copy()
            )
        return count_fill(self.split, inverse_permutation(position))

    def _waiting_for(self, call: Callable[[], Any]) -> Any:
        """A small matrix is done before a thread could start."""
        return call() if self.split.n <= 300 else interruptibly(call)

    @property
    def _superlu_options(self) -> dict[str, Any]:
        """SuperLU counts its work space in a C int: 8 bytes a row for each column of a panel, and 24 more."""
        panel = min(20, (2**31 - 1) // (8 * self.split.n) - 4)
        if panel < 1:
            raise TooLargeError(f"SuperLU takes at most 53 million rows, not {self.split.n:,}. {_USE_SCHUR}")
        return _SYMMETRIC if panel == 20 else {**_SYMMETRIC, "panel_size": panel, "relax": min(panel, 10)}

    def factor(self) -> Sweeps:
        """Do the arithmetic. Where memory could run short, the fill is counted first."""
        if self._at_risk:
            _require_room(self.fill.nonzeros, self.split.n)
        with _translating_errors():
            lower, scale, order = self._waiting_for(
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
        factor = splu(self._matrix, **self._superlu_options)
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
        return _with_clear_pivots(split)
    except PivotError as error:
        try:
            _with_clear_pivots(split.with_slack(CLEARLY_INDEFINITE * split.diagonal))
        except PivotError:
            raise not_positive_definite(error.args[0], obstacle) from error
        raise InputError(
            f"the matrix is singular, or too nearly so for float64 ({error.args[0]}), and {obstacle}. "
            "Add to its diagonal."
        ) from error
    except TooLargeError as error:
        raise TooLargeError(
            f"{obstacle}, and {str(error).removesuffix(_USE_SCHUR)}{_USE_SCHUR} {SQUARE_HINT}"
        ) from error


def _with_clear_pivots(split: Split) -> Sweeps:
    factor = factor_exactly(split)
    shares = factor.scale**-2 / split.diagonal[factor.order]
    if shares.min() < 16 * EPSILON * np.sqrt(split.n):
        raise PivotError(f"the pivot of row {factor.order[shares.argmin()]} is zero to rounding")
    return factor


def _require_room(nonzeros: float, n: int) -> None:
    what, remedy = f"an exact factor with {nonzeros:.2g} nonzeros or more", _USE_SCHUR
    require_memory(nonzeros * BYTES_A_NONZERO[library()] + BYTES_A_ROW * n, what, remedy, TooLargeError)
    if nonzeros > MAX_NONZEROS:
        raise TooLargeError(f"{what} is above the limit of {MAX_NONZEROS:.2g}. {remedy}")


def _refuse_expander(split: Split) -> None:
    """Ordering a large expander takes the libraries many minutes, only to find that its factor is too large.

    The sampled elimination gives an order in seconds. Where that fills a twentieth of the whole triangle, its
    fill was 1.4 to 25 times theirs.
    """
    if guess_fill(split).nonzeros > 10 * affordable_nonzeros(split.n):
        pattern = replace(split.with_weights(np.ones(len(split.weights))), slack=np.ones(split.n))
        nonzeros = count_fill(split, eliminate(pattern, np.random.default_rng(0), 1).order).nonzeros
        if nonzeros > split.n**2 / 40:
            _require_room(nonzeros / 12, split.n)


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
