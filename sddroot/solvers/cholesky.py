"""An unsampled factor. Its order is a dissection, or CHOLMOD's with the extra ``cholmod``, or else SuperLU's."""

import contextlib
import sys
import weakref
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from sddroot.core import costs
from sddroot.core.blocks import Array
from sddroot.core.dominance import SQUARE_HINT, not_positive_definite
from sddroot.core.errors import AccuracyError, InputError, Remedy
from sddroot.core.limits import available_memory, require_memory
from sddroot.core.plain import as_plain
from sddroot.core.split import EPSILON, Split
from sddroot.core.threads import interruptibly
from sddroot.core.traversal import inverse_permutation
from sddroot.solvers.dissection import dissect
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.fill import Columns, Fill, Size, count_columns, fill_bound, guess_fill
from sddroot.solvers.fronts import factorize
from sddroot.solvers.supernodes import Supernodes, supernodes
from sddroot.solvers.sweeps import Sweeps

# Peak bytes for each nonzero of the factor: 12 for itself, and the rest for the fronts of a problem in 3-D.
BYTES_A_NONZERO = 24
# Beyond this, the libraries' 32-bit counts could overflow.
MAX_NONZEROS = 1.5e9
# A factor with so few nonzeros is not worth asking the system about.
ALWAYS_FITS = 4e6
# Bytes more for each row, for the ordering's work space.
BYTES_A_ROW = 500
# A guess of the fill can be this many times too high in time, so the true fill is counted before a factor is dropped.
OVERESTIMATE = 4.0
# Rounding in the elimination cannot make up for this share of the diagonal, so a matrix that needs more is indefinite.
CLEARLY_INDEFINITE = 1e-10
# So many analyses of matrices with up to so many entries outlive their factors, for a loop that makes one at a time.
KEPT, KEPT_ENTRIES = 4, 3_000_000
# From this size on, a dissection is tried. On meshes in 3-D it leaves 2 to 6 times n² operations.
DISSECTED, MESH_FLOPS = 5000, 8.0
_SYMMETRIC = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
_USE_SCHUR = Remedy("Use {}.", method="schur")


class TooLargeError(InputError):
    """The exact factor would not fit in memory."""


class SingularError(InputError):
    """A pivot of a matrix that is not SDDM was zero to rounding."""


class PivotError(AccuracyError):
    """A pivot was not positive: the matrix is indefinite, or cancellation made it look so."""

    def __init__(self, finding: str = "") -> None:
        super().__init__(f"cancellation in float64 spoiled the exact factorization: {finding}.", _USE_SCHUR)
        self.finding = finding
        self.args = (finding,)  # what a pickle passes to this method


@cache
def _cholmod() -> Any:
    try:
        from sksparse import cholmod
    except ImportError:
        return None
    return cholmod if hasattr(cholmod, "analyze") else None


def order_note(factor: Sweeps) -> str:
    """What found the order, and why not CHOLMOD if scikit-sparse is there."""
    if factor.analysis.dissected:
        return "ordered by nested dissection"
    if (
        _cholmod()
        or "sksparse.cholmod" not in sys.modules
        or hasattr(sys.modules["sksparse.cholmod"], "analyze")
    ):
        return f"ordered by {library()}"
    return (
        "ordered by SuperLU, since scikit-sparse 0.5 and later have another interface to CHOLMOD: "
        'pip install "scikit-sparse<0.5" to use it'
    )


def library() -> str:
    return "CHOLMOD" if _cholmod() else "SuperLU"


def affordable_nonzeros(n: int) -> float:
    return min(max(available_memory() - BYTES_A_ROW * n, 0) / BYTES_A_NONZERO, MAX_NONZEROS)


def fits(nonzeros: float, n: int) -> bool:
    return nonzeros <= min(ALWAYS_FITS, MAX_NONZEROS) or nonzeros <= affordable_nonzeros(n)


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that comes before the arithmetic. It depends only on where a matrix's entries are."""

    indptr: Array
    indices: Array
    columns: Columns
    dissected: bool

    @cached_property
    def supernodes(self) -> Supernodes:
        return supernodes(self.indptr, self.indices, self.columns)


_analyses: weakref.WeakValueDictionary[tuple[Any, ...], Analysis] = weakref.WeakValueDictionary()
_kept: deque[Analysis] = deque(maxlen=KEPT)


def analyze(split: Split) -> Analysis:
    """The analysis of a pattern is made once, and found again for as long as a factor on that pattern lives."""
    key = library(), split.n, len(split.indices), zlib.crc32(split.indices[:: 1 + split.n // 1000].tobytes())
    found = _analyses.get(key)
    if not (
        found and np.array_equal(found.indptr, split.indptr) and np.array_equal(found.indices, split.indices)
    ):
        found = _analyses[key] = Analysis(split.indptr, split.indices, *_best_columns(split))
        if len(split.indices) + split.n <= KEPT_ENTRIES:
            _kept.append(found)
    return found


def _best_columns(split: Split) -> tuple[Columns, bool]:
    """On a regular mesh, dissection is the quicker to find and the better. Elsewhere the library's order competes."""
    _require_room(split.edges + split.n, split.n)
    found = [count_columns(split, dissect(split))] if split.n >= DISSECTED else []
    if not (found and split.is_regular and found[0].fill.flops <= MESH_FLOPS * split.n**2):
        found.append(count_columns(split, _order(split)))
    best = min(found, key=lambda columns: columns.fill.flops)
    return best, split.n >= DISSECTED and best is found[0]


def _order(split: Split) -> Array:
    if split.n > 500 and split.n**2 > affordable_nonzeros(split.n) < fill_bound(split):
        _refuse_expander(split)
    pattern = sp.csc_matrix(_unweighted(split).matrix().T)

    def order() -> Array:
        if _cholmod():
            return _cholmod().analyze(pattern).P().astype(np.int32)
        # An incomplete factorization that keeps nothing is SciPy's only way to SuperLU's order.
        return inverse_permutation(
            spilu(pattern, drop_tol=1e9, fill_factor=1, **_superlu_options(split.n)).perm_c
        )

    with _translating_errors():
        return interruptibly(order)


def _unweighted(split: Split) -> Split:
    return replace(split.with_weights(np.ones(len(split.weights))), slack=np.ones(split.n))


def _superlu_options(n: int) -> dict[str, Any]:
    """SuperLU counts its work space in a C int: 8 bytes a row for each column of a panel, and 24 more."""
    if (2**31 - 1) // (8 * n) < 5:
        raise TooLargeError(f"SuperLU takes at most 53 million rows, not {n:,}.", _USE_SCHUR)
    return {**_SYMMETRIC, "panel_size": 1, "relax": 1}


def ordering_seconds(size: Size) -> float:
    return costs.seconds("ordering", *costs.irregular_counts(size.nonzeros, size))


def factoring_seconds(size: Size) -> float:
    """Forever, if the factor would not fit in memory."""
    if not fits(size.fill.nonzeros, size.n):
        return np.inf
    return costs.seconds("exact", size.n, size.fill.nonzeros, size.fill.flops)


def exact_seconds(guess: Size, assemble: Callable[[], Split], within: float, count: int = 1) -> float:
    """Of `count` exact factors on one pattern, each with what is then read off it, which takes as long again.

    The guess spares the assembly and the ordering of a matrix that is far from being done `within` so many seconds.
    """

    def seconds(size: Size) -> float:
        return ordering_seconds(size) + 2 * count * factoring_seconds(size)

    least = replace(guess, fill=Fill(guess.fill.nonzeros / OVERESTIMATE, guess.fill.flops / OVERESTIMATE**2))
    if seconds(least) > within:
        return seconds(guess)
    try:
        return seconds(counted(assemble()))
    except TooLargeError:
        return np.inf


def counted(split: Split) -> Size:
    """The size with the true fill."""
    return Size(split.n, split.nonzeros, split.is_regular, split.cancels, analyze(split).columns.fill)


def is_affordable(split: Split, count: int = 1) -> bool:
    """Whether `count` exact factors in turn take no more than some seconds, and fit in memory."""
    limit = costs.AFFORDABLE_SECONDS
    return exact_seconds(Size.of(split), lambda: split, limit, count) <= limit


def factor_exactly(split: Split) -> Sweeps:
    analysis = analyze(split)
    _require_room(analysis.columns.fill.nonzeros, split.n)
    factor = factorize(split, analysis.supernodes)
    if not (sound := (factor.scale > 0) & (factor.scale < np.inf)).all():
        raise PivotError(f"the pivot of row {factor.order[sound.argmin()]} is not positive")
    return replace(factor, analysis=analysis)


def factor_with_shift(split: Split) -> Sweeps | None:
    """The factor of M plus a few roundings of its diagonal, for an M whose least eigenvalues are smaller than those.

    It is only a crude factor of M. None if the matrix is not positive semidefinite even so.
    """
    for roundings in (2, 16, 128):
        with contextlib.suppress(PivotError):
            return factor_exactly(as_plain(split).with_slack(roundings * EPSILON * split.diagonal))
    return None


def factor_general(split: Split, obstacle: str) -> Sweeps:
    """Factor a matrix that no scaling or cover makes SDDM, or refuse it with its worst row, the `obstacle`."""
    try:
        return _with_clear_pivots(split)
    except PivotError as error:
        try:
            _with_clear_pivots(split.with_slack(CLEARLY_INDEFINITE * split.diagonal))
        except PivotError:
            raise not_positive_definite(error.finding, obstacle) from error
        raise singular(error.finding, obstacle) from error
    except TooLargeError as error:
        raise TooLargeError(f"{obstacle}, and " + error.cause, *error.remedies, SQUARE_HINT) from error


def singular(sign: str, obstacle: str) -> SingularError:
    return SingularError(
        f"the matrix is singular, or too nearly so for float64 ({sign}), and {obstacle}.",
        "Add to its diagonal.",
        Remedy(
            "If it is meant to be singular, give a GaussianField its null vectors as {}.",
            keyword="null_space",
        ),
    )


def _with_clear_pivots(split: Split) -> Sweeps:
    factor = factor_exactly(split)
    shares = factor.scale**-2 / split.diagonal[factor.order]
    if shares.min() < 16 * EPSILON * np.sqrt(split.n):
        raise PivotError(f"the pivot of row {factor.order[shares.argmin()]} is zero to rounding")
    return factor


def _require_room(nonzeros: float, n: int) -> None:
    what = f"an exact factor with {nonzeros:.2g} nonzeros or more"
    require_memory(nonzeros * BYTES_A_NONZERO + BYTES_A_ROW * n, what, _USE_SCHUR, TooLargeError)
    if nonzeros > MAX_NONZEROS:
        raise TooLargeError(f"{what} is above the limit of {MAX_NONZEROS:.2g}.", _USE_SCHUR)


def _refuse_expander(split: Split) -> None:
    """Ordering a large expander takes the libraries many minutes, only to find that its factor is too large.

    The sampled elimination gives an order in seconds. Where that fills a twentieth of the whole triangle, its
    fill was 1.4 to 25 times theirs.
    """
    if guess_fill(split).nonzeros > 10 * affordable_nonzeros(split.n):
        nonzeros = count_columns(
            split, eliminate(_unweighted(split), np.random.default_rng(0), 1).order
        ).fill.nonzeros
        if nonzeros > split.n**2 / 40:
            _require_room(nonzeros / 12, split.n)


@contextlib.contextmanager
def _translating_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        name = type(error).__name__
        if (
            name in ("MemoryError", "CholmodOutOfMemoryError", "CholmodTooLargeError")
            or "MALLOC" in str(error).upper()
        ):
            raise TooLargeError(f"{library()} ran out of memory.", _USE_SCHUR) from error
        raise
