"""From probabilities, percentages, counts or rates to rows that sum to 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from sddroot.core.digits import COARSEST, half_unit
from sddroot.core.errors import InputError
from sddroot.io.formats.messages import flag, show, show_some
from sddroot.io.formats.source import Source
from sddroot.io.formats.sparse import position

SHORT_ROW_RULES = ("rescale", "diagonal")

# A row may miss 1 by half a unit in the last printed place for each entry, kept within these bounds.
_LEAST_SLACK, _MOST_SLACK = 0.002, 0.025
_EXACT = 1e-12
# Whole numbers with totals in this range may be counts, or percentages without the withdrawn ratings.
_DOUBTFUL_TOTALS = (80, 100)
_MOST_RATE_STATES = 2000


@dataclass
class StochasticTable:
    """A square csr_array on its way to being row-stochastic, and what is needed to report on it."""

    source: Source
    matrix: Any
    labels: list[str] | None
    places: list[str] | None = None
    #: The rows whose diagonal entry the table leaves out.
    unstated: np.ndarray | None = None
    #: Whether the table gave the totals of its rows, which shows that they need not be 1.
    totalled: bool = False
    #: What `normalize` finds: half a unit in the last place of a probability, or the counts of each row.
    rounding: float = 0.0
    totals: np.ndarray | None = None

    def state(self, i: int) -> str:
        """A row in the user's terms."""
        name = show(self.labels[i]) if self.labels else f"{i + 1} (counted from 1)"
        return f"the row {name}" + (f" on {self.places[i]}" if self.places and i < len(self.places) else "")

    def states(self, rows: np.ndarray) -> str:
        """Several rows, briefly."""
        return show_some([self.labels[i] if self.labels else i + 1 for i in rows])

    @property
    def sums(self) -> np.ndarray:
        """The row sums."""
        return np.asarray(self.matrix.sum(axis=1))

    def divide_rows(self, by: np.ndarray | float) -> None:
        """Divide each row by its number, and leave the rows whose number is 0."""
        by = np.broadcast_to(np.where(np.equal(by, 0), 1.0, by), self.matrix.shape[0])
        self.matrix.data /= np.repeat(by, np.diff(self.matrix.indptr))

    def add_to_diagonal(self, values: np.ndarray) -> None:
        """Add one number to each diagonal entry."""
        self.matrix = (self.matrix + sparse.diags_array(values)).tocsr()


def check_entries(chain: StochasticTable, rates: bool) -> None:
    """Refuse negative entries, other than on the diagonal of a matrix of rates, and absurd ones."""
    matrix = chain.matrix
    if not matrix.nnz or np.abs(matrix.data).max() > 1e290:
        raise InputError("the entries are all zero, or too large to add up. Check the file.")
    negative = matrix.data < 0
    if not rates and negative.any() and negative.sum() == (matrix.diagonal() < 0).sum():
        raise InputError(
            f"{chain.state(position(matrix, negative.argmax())[0])} has a negative diagonal entry, "
            f"as a generator Q has. Pass {flag('rates')} to read it as the transition matrix exp(Q)."
        )
    wrong = negative & (matrix.tocoo().row != matrix.indices)
    if wrong.any():
        row, column = position(matrix, wrong.argmax())
        raise InputError(f"{chain.state(row)} has the negative entry {matrix[row, column]:g}. Correct it.")


def orient(chain: StochasticTable, orientation: str | None, rates: bool) -> None:
    """Transpose if told to, or if the columns have the sums that the rows should have and lack."""
    if orientation is None:
        rows, columns = chain.sums, np.asarray(chain.matrix.sum(axis=0))
        if rates:
            turned = np.abs(columns).max() < 0.1 * np.abs(rows).max()
        else:
            slack = _slack(chain.matrix)
            misses = [
                min(_miss(sums, 1) / slack[1], _miss(sums, 100) / slack[100]) for sums in (rows, columns)
            ]
            # A chain near the identity has both within rounding; then only exact column sums count.
            turned = (
                columns.all() and misses[1] <= 1 and (misses[0] > 1 or misses[1] < 1e-3 < misses[0] / 100)
            )
        if not turned:
            return
        chain.source.note(
            f"The columns, not the rows, have the sums of a chain, so the table was transposed; "
            f"{flag('orientation', 'rows')} prevents that."
        )
    elif orientation == "columns":
        chain.source.note("The table was transposed.")
    else:
        return
    chain.matrix, chain.places = chain.matrix.T.tocsr(), None


def exponentiate(chain: StochasticTable) -> None:
    """Replace a generator Q by exp(Q)."""
    n = chain.matrix.shape[0]
    if n > _MOST_RATE_STATES:
        raise InputError(
            f"exp(Q) is dense, so {flag('rates')} takes at most {_MOST_RATE_STATES} states, not {n}."
        )
    if chain.unstated is not None:
        chain.add_to_diagonal(-chain.sums * chain.unstated)
    sums, leaving = chain.sums, -chain.matrix.diagonal()
    wrong = np.abs(sums) > np.maximum(_MOST_SLACK * np.abs(leaving), _LEAST_SLACK)
    if wrong.any() or leaving.max() > 1e9:
        i = int(wrong.argmax() if wrong.any() else leaving.argmax())
        raise InputError(
            f"{chain.state(i)} sums to {sums[i]:.6g} with the diagonal {-leaving[i]:.6g}. "
            "The rates in a row must sum to 0, and stay below 1e9."
        )
    if np.abs(sums).max() > _EXACT:
        chain.source.note(
            f"Rows of rates missed 0 by up to {np.abs(sums).max():.2g}; the diagonal took that up."
        )
    chain.add_to_diagonal(-sums)
    chain.matrix = sparse.csr_array(np.maximum(linalg.expm(chain.matrix.toarray()), 0))
    chain.divide_rows(chain.sums)
    chain.source.note("Read the table as a generator Q; the result is exp(Q), over one unit of time.")


def normalize(
    chain: StochasticTable, short_rows: str | None, counts: bool | None, percent_signs: bool
) -> None:
    """Make every row that is not all zero sum to 1."""
    if not counts and short_rows != "rescale":
        _fill_diagonal(chain, certain=counts is False or short_rows == "diagonal")
    sums, slack = chain.sums, _slack(chain.matrix)
    if percent_signs:
        chain.source.note("Cells with a % sign were divided by 100.")
    if counts or (counts is None and _holds_counts(chain, slack, short_rows)):
        chain.source.note(
            "Read the entries as counts of moves from row to column, and divided each row by its total."
        )
        chain.totals = None if (chain.matrix.data % 1).any() else sums
        chain.divide_rows(sums)
        return
    scale = 100 if np.median(sums[sums > 0]) > 10 else 1
    chain.rounding = min(half_unit(chain.matrix.data) / scale, COARSEST)
    deficit = np.where(sums > 0, 1 - sums / scale, 0)
    if deficit.min() < -slack[scale]:
        i = int(deficit.argmin())
        raise InputError(
            f"{chain.state(i)} sums to {sums[i]:.6g}, more than {scale}. Correct it, or, if the entries are "
            f"counts or weights, pass {flag('counts')} to divide each row by its total."
        )
    short = deficit > slack[scale]
    if short.any() and short_rows is None:
        i = int(deficit.argmax())
        raise InputError(
            f"{short.sum()} rows fall short of {scale}: {chain.state(i)} sums to {sums[i]:.6g}. "
            f"A column may be left out, such as withdrawn ratings. "
            f"Pass {flag('short_rows', 'rescale')} to scale each row up, "
            f"or {flag('short_rows', 'diagonal')} to add what it lacks to its diagonal."
        )
    if scale == 100:
        chain.source.note("Read the entries as percentages.")
        chain.divide_rows(100.0)
    missed = np.abs(deficit) > _EXACT
    if not missed.any():
        return
    if short_rows == "diagonal":
        chain.add_to_diagonal(np.maximum(deficit, 0))
    chain.divide_rows(chain.sums)
    how = (
        "deficits went to the diagonal, any excess was scaled away"
        if short_rows == "diagonal"
        else "they were rescaled"
    )
    low, high = 1 - deficit[missed].max(), 1 - deficit[missed].min()
    chain.source.note(f"{missed.sum()} rows summed to between {low:.10g} and {high:.10g}; {how}.")


def _fill_diagonal(chain: StochasticTable, certain: bool) -> None:
    """A diagonal entry that is left out is 1, or 100, less the rest of its row."""
    sums, slack, moving = chain.sums, _slack(chain.matrix), chain.sums > 0
    if chain.unstated is None or not (rows := chain.unstated & moving).any():
        return
    whole, stated = 1 if sums.max() <= 1 + slack[1] else 100, moving & ~rows
    rows &= sums < whole * (1 - slack[whole])
    if (
        not rows.any()
        or (np.abs(sums[stated] / whole - 1) > slack[whole]).any()
        or sums.max() > whole * (1 + slack[whole])
    ):
        if not stated.any() and not certain and sums.max() > whole * (1 + slack[whole]):
            raise InputError(
                "the table has no diagonal, so it does not say how many stay in each state. Add those counts, or if "
                f"nothing stays, pass {flag('counts')}."
            )
        return
    if whole == 100 and not (certain or stated.any() or (chain.matrix.data % 1).any()):
        raise InputError(
            "the table has no diagonal, and its whole numbers may be percentages or counts. For percentages, of which "
            f"the rest stays, pass {flag('short_rows', 'diagonal')}. If they count all moves and nothing stays, pass "
            f"{flag('counts')}."
        )
    chain.add_to_diagonal(np.where(rows, whole - sums, 0.0).round(14))
    chain.source.note(f"Where the diagonal is left out, it was taken as {whole} less the rest of its row.")


def absorb_empty_rows(chain: StochasticTable, reported: int) -> None:
    """Make a state with no way out stay where it is. Rows from `reported` on have been noted already."""
    empty = chain.sums == 0
    if empty[:reported].any():
        chain.source.note(
            f"Made absorbing, as the row is all zero: {chain.states(np.flatnonzero(empty[:reported]))}."
        )
    chain.add_to_diagonal(empty.astype(float))


def _holds_counts(chain: StochasticTable, slack: dict[int, float], short_rows: str | None) -> bool:
    sums = chain.sums[chain.sums > 0]
    amounts = chain.totalled and sums.max() > 2 and (sums.min() < _DOUBTFUL_TOTALS[0] or sums.max() > 105)
    if ((chain.matrix.data % 1).any() and not amounts) or (sums == 1).all() or _miss(sums, 100) <= slack[100]:
        return False
    if sums.min() < _DOUBTFUL_TOTALS[0] or sums.max() > _DOUBTFUL_TOTALS[1] * (1 + slack[100]):
        return True
    if short_rows is None:
        raise InputError(
            f"the rows sum to between {sums.min():g} and {sums.max():g}, so they may hold counts, or "
            f"percentages that fall short. Pass {flag('counts')}, "
            f" {flag('short_rows', 'rescale')} or {flag('short_rows', 'diagonal')}."
        )
    return False


def _miss(sums: np.ndarray, total: int) -> float:
    return float(np.abs(sums[sums > 0] / total - 1).max())


def _slack(matrix: Any) -> dict[int, float]:
    """The relative miss that rounding explains, for sums of 1 and of 100."""
    unit = 2 * half_unit(matrix.data)
    # Entries such as 0.5 and 0.25 are exact more often than rounded to one or two places.
    worst = 0.5 * int(np.diff(matrix.indptr).max())
    return {
        total: float(np.clip(worst * min(unit / total, 0.01), _LEAST_SLACK, _MOST_SLACK))
        for total in (1, 100)
    }
