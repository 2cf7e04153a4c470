"""The one check that every transition matrix passes, and the checks of plain arguments."""

import math
import sys
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sddroot.core.digits import COARSEST, half_unit
from sddroot.core.errors import AccuracyWarning, InputError, Remedy, warn
from sddroot.core.limits import MAX_ROWS, require_memory

# Dense roots and generators cost n³ a step. At this size they take minutes.
MAX_DENSE_STATES = 2000
# A table printed in whole percent has rows that sum to 0.99 or 1.01. Further off, something is missing.
ROW_SUM_TOLERANCE = 0.01 + 1e-9
# Floating-point noise, such as a matrix exponential leaves.
NOISE = 1e-12

Labels = tuple[Hashable, ...]


class TooManyStatesError(InputError):
    """The chain is too large for a dense root or generator."""


@dataclass(frozen=True, eq=False)
class Chain:
    """A checked transition matrix.

    Attributes
    ----------
    matrix : ndarray or csr_array
        A float64 copy whose rows sum to 1. If sparse, it has sorted indices and stores no zeros.
    labels : tuple or None
        The names of the states.
    notes : tuple of str
        The repairs made.
    axes : tuple of two pandas.Index, or None
        The index and the aligned columns, if the input was a DataFrame.
    moved : float
        The most by which a row missed a sum of 1.
    rounding : float
        Half a unit in the last digit of the entries as they were given; 0 if they have all the digits of float64.
    totals : ndarray or None
        For a chain that was estimated from counts or other amounts, those of each row.
    amount_rounding : float
        Half a unit in the last digit of those amounts, if they have decimals.
    """

    matrix: Any
    labels: Labels | None = None
    notes: tuple[str, ...] = ()
    axes: tuple[Any, Any] | None = None
    moved: float = 0.0
    rounding: float = 0.0
    totals: np.ndarray | None = None
    amount_rounding: float = 0.0

    @property
    def is_sampled(self) -> bool:
        """Whether the chain comes from whole counts."""
        if self.totals is None or self.amount_rounding:
            return False
        counts = self.totals[:, None] * self.matrix
        return bool(np.allclose(counts, counts.round(), rtol=1e-12, atol=1e-9))

    @property
    def row_rounding(self) -> np.ndarray:
        """How far rounding may have moved the probabilities of each row."""
        if self.totals is None:
            return np.full(self.matrix.shape[0], self.rounding)
        return self.amount_rounding / np.where(self.totals > 0, self.totals, np.inf)

    def warn_if_moved(self, tol: float) -> None:
        """An error is measured against the repaired matrix, so a repair that is larger must not go unsaid."""
        if self.moved > max(tol, NOISE):
            advice = "Divide each row by its sum to make that choice yourself."
            warn(
                f"{self.notes[-1]} The error is measured against the scaled matrix. {advice}", AccuracyWarning
            )

    def name(self, state: int | np.integer) -> str:
        """A state as messages call it."""
        return str(state) if self.labels is None else f"'{self.labels[state]}'"

    def like_input(self, values: np.ndarray) -> Any:
        """The values as a DataFrame if the input was one, else unchanged."""
        if self.axes is None:
            return values
        import pandas

        return pandas.DataFrame(values, index=self.axes[0].copy(), columns=self.axes[1].copy())


def check_transitions(P: Any, *, dense: bool = False, counts: bool = False) -> Chain:
    """Check a transition matrix and repair its rounding, in time proportional to its stored entries.

    Parameters
    ----------
    P : array_like, sparse matrix, DataFrame, or an object with ``.matrix`` and perhaps ``.labels``
        Left unchanged.
    dense : bool
        Return an ndarray, and refuse more than ``MAX_DENSE_STATES`` states.
        Otherwise sparse input stays sparse and dense input dense.
    counts : bool
        P has to hold counts, or to have been read from them. It needs `dense`.

    Returns
    -------
    Chain

    Raises
    ------
    InputError
        If P is not a transition matrix up to rounding.
    """
    chain = _unpack(P)
    values: Any = chain.matrix if sp.issparse(chain.matrix) else _as_array(chain.matrix)
    _check_shape(values.shape, chain.labels)
    if dense and values.shape[0] > MAX_DENSE_STATES:
        raise TooManyStatesError(
            f"P has {values.shape[0]:,} states, and dense roots and generators take at most {MAX_DENSE_STATES:,}.",
            "Merge states.",
        )
    if values.dtype.kind not in "biufOUS":
        raise InputError(f"P has entries of type {values.dtype}.", "Pass real probabilities.")
    if sp.issparse(values):
        require_memory(40 * (values.shape[0] + values.nnz), "checking P", "Pass a smaller chain.")
        matrix = sp.csr_array(values.astype(np.float64, copy=True))
        matrix.sum_duplicates()
        matrix = matrix.toarray() if dense else matrix
    else:
        matrix = _as_floats(values, chain)
    chain = replace(
        chain,
        matrix=matrix,
        rounding=getattr(P, "rounding", None) or (min(half_unit(matrix), COARSEST) if dense else 0.0),
    )
    if (totals := getattr(P, "totals", None)) is not None:
        chain = replace(
            chain, totals=totals, rounding=0.0, amount_rounding=getattr(P, "amount_rounding", 0.0)
        )
    notes = (*chain.notes, *_clean_entries(chain))
    if counts and chain.totals is None:
        chain = _divide_counts(chain)
    with np.errstate(over="ignore"):
        moved = float(np.abs(matrix.sum(axis=1) - 1).max())
    return replace(chain, notes=(*notes, *_scale_rows(chain)), moved=moved)


def aligned_with(chain: Chain, given: Any, name: str) -> Any:
    """The values of a matrix over the same states. If both have labels, they are put in the chain's order."""
    other = _unpack(given)
    if other.labels is None or chain.labels is None:
        return other.matrix
    place = {str(label): k for k, label in enumerate(other.labels)}
    if missing := [label for label in chain.labels if str(label) not in place]:
        raise InputError(f"{name} has no state '{missing[0]}'.", "Label its rows and columns as those of P.")
    order = [place[str(label)] for label in chain.labels]
    return other.matrix[order][:, order]


def _unpack(P: Any) -> Chain:
    """Separate the values, not yet checked, from the labels."""
    pandas = sys.modules.get("pandas")  # whoever holds a DataFrame has imported it
    if pandas is not None and isinstance(P, pandas.DataFrame):
        return _unpack_frame(P)
    if isinstance(P, LinearOperator):
        raise InputError(
            "P is a LinearOperator, and its entries are needed.", "Pass a dense or sparse matrix."
        )
    if hasattr(P, "matrix"):
        inner = _unpack(P.matrix)
        labels = getattr(P, "labels", None)
        return inner if labels is None else replace(inner, labels=tuple(labels))
    return Chain(P)


def _unpack_frame(frame: Any) -> Chain:
    """Match the columns of a DataFrame with its rows."""
    if frame.shape[0] != frame.shape[1]:
        raise InputError(
            f"P has {frame.shape[0]} rows and {frame.shape[1]} columns.",
            "Give each state one of each; if a column holds the labels, make it the index (index_col=0).",
        )
    # As text, because read_csv gives numbers for the index and strings for the columns.
    rows, columns = ([str(label).strip() for label in axis] for axis in frame.axes)
    for kind, names in (("rows", rows), ("columns", columns)):
        if len(set(names)) < len(names):
            twice = next(name for i, name in enumerate(names) if name in names[:i])
            raise InputError(f"two {kind} are labelled '{twice}'.", "Give each state a label of its own.")
    place = {name: j for j, name in enumerate(columns)}
    strays = [name for name in rows if name not in place]
    unlabelled = [str(i) for i in range(len(rows))]
    notes: tuple[str, ...] = ()
    if not strays and rows != columns:
        frame = frame.iloc[:, [place[name] for name in rows]]
        notes = ("The columns were put in the order of the rows.",)
    elif strays and unlabelled not in (rows, columns):
        raise InputError(f"row '{strays[0]}' has no column of that name.", "Label rows and columns alike.")
    labels = frame.columns if strays and rows == unlabelled else frame.index
    return Chain(frame.to_numpy(), tuple(labels), notes, (frame.index, frame.columns))


def _as_array(values: Any) -> np.ndarray:
    if np.ma.is_masked(values):
        raise InputError("P has masked entries.", "Fill them in, with 0 for a move that never happens.")
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(
            "the rows of P differ in length.", "Give each row one entry for each state."
        ) from error


def _as_floats(values: np.ndarray, chain: Chain) -> np.ndarray:
    try:
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        matrix = np.empty(values.shape)
    for i, j in np.ndindex(values.shape):
        try:
            matrix[i, j] = float(values.item(i, j))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"row {chain.name(i)}, column {chain.name(j)} holds {values.item(i, j)!r}, which is not a number.",
                "Write probabilities, with 0 for a move that never happens.",
            ) from error
    return matrix


def _check_shape(shape: tuple[int, ...], labels: Labels | None) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise InputError(
            f"P must be a square matrix, but its shape is {shape}.",
            "Give each state one row and one column; read a file with sddroot.io.read_transitions.",
        )
    n = shape[0]
    if labels is not None and len(labels) != n:
        raise InputError(f"P has {n} states and {len(labels)} labels.", "Give each state one label.")
    if n > MAX_ROWS:
        raise InputError(f"P has {n:,} states, and the limit is {MAX_ROWS:,}.", "Pass a smaller chain.")


def _clean_entries(chain: Chain) -> list[str]:
    """Refuse entries that are no probabilities, and set negative noise to zero, in place."""
    matrix = chain.matrix
    entries = matrix.data if sp.issparse(matrix) else matrix.reshape(-1)
    bad = ~np.isfinite(entries) | (entries < -NOISE)
    if bad.any():
        k = int(bad.argmax())
        if sp.issparse(matrix):
            i = int(np.searchsorted(matrix.indptr, k, side="right")) - 1
            j = matrix.indices[k]
        else:
            i, j = divmod(k, len(matrix))
        place = f"row {chain.name(i)}, column {chain.name(j)}"
        if not math.isfinite(entries[k]):
            raise InputError(f"{place} is {entries[k]}.", "Write 0 for a move that never happens.")
        raise InputError(
            f"{place} is negative ({entries[k]:.3g}).",
            "Probabilities lie between 0 and 1; if this is a generator Q, pass its transition matrix exp(Q).",
        )
    noisy = int((entries < 0).sum())
    np.maximum(entries, 0.0, out=entries)
    if sp.issparse(matrix):
        matrix.eliminate_zeros()
    return [f"Negative entries within {NOISE:g} of zero were set to zero ({noisy} of them)."] if noisy else []


def _divide_counts(chain: Chain) -> Chain:
    """Divide each row by its total, in place. A state that has no counts is absorbing."""
    counts = chain.matrix
    totals = counts.sum(axis=1)
    if (np.abs(totals[totals > 0] - 1) <= ROW_SUM_TOLERANCE).all():
        raise InputError(
            "the likelihood needs counts of moves, and the rows of P sum to 1.",
            Remedy(
                "Multiply each row by the number of cases that began there, or use {}.", method="optimize"
            ),
            Remedy(
                "If a file's counts sum to 100, read it with {}.", call="io.read_transitions", counts=True
            ),
        )
    rounding = half_unit(counts) if (counts % 1).any() else 0.0
    counts += np.diag(totals == 0)
    counts /= counts.sum(axis=1, keepdims=True)
    return replace(chain, totals=totals, rounding=0.0, amount_rounding=rounding)


def _scale_rows(chain: Chain) -> list[str]:
    """Scale rows that miss 1 by rounding, in place, and refuse any others."""
    matrix = chain.matrix
    with np.errstate(over="ignore"):
        rows, columns = matrix.sum(axis=1), matrix.sum(axis=0)
    miss = np.abs(rows - 1)
    worst = int(miss.argmax())
    # Exact column sums beside rough row sums are no accident of rounding.
    transposed = miss[worst] > 1e-3 and np.abs(columns - 1).max() <= 1e-9
    if miss[worst] > ROW_SUM_TOLERANCE or transposed:
        remedy = _row_sum_remedy(rows, columns, worst)
        raise InputError(f"row {chain.name(worst)} sums to {rows[worst]:.6g}, not 1.", remedy)
    if sp.issparse(matrix):
        matrix.data /= np.repeat(rows, np.diff(matrix.indptr))
    else:
        matrix /= rows[:, None]
    if miss[worst] <= NOISE:
        return []
    return [
        f"Rows were scaled to sum to 1 ({(miss > NOISE).sum()} of {len(rows)}); "
        f"the furthest off, row {chain.name(worst)}, summed to {rows[worst]:.13g}."
    ]


def _row_sum_remedy(rows: np.ndarray, columns: np.ndarray, worst: int) -> str:
    def near(sums: np.ndarray, total: float) -> bool:
        return bool(sums.any() and (np.abs(sums[sums > 0] / total - 1) <= ROW_SUM_TOLERANCE).all())

    if near(rows, 100):
        return "The entries look like percentages: divide them by 100."
    if near(columns, 1) and columns.all():
        return "The columns sum to 1, but each row must hold the moves out of a state: pass the transpose."
    if near(columns, 100):
        return "The columns sum to 100: pass the transpose, divided by 100."
    if rows[worst] == 0:
        return "If that state is absorbing, put 1 on its diagonal."
    if rows[worst] < 1:
        return "Add the missing state (such as 'not rated'), or divide each row by its sum."
    return "If the entries are counts or weights, divide each row by its sum."
