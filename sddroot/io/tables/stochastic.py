"""From probabilities, percentages, counts or rates to rows that sum to 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from sddroot.core.digits import COARSEST, half_unit
from sddroot.core.errors import InputError, Remedy, either
from sddroot.core.spelling import keyword
from sddroot.io.formats.cells import word
from sddroot.io.formats.messages import show, show_some
from sddroot.io.formats.source import Source
from sddroot.io.formats.sparse import position
from sddroot.io.tables.direction import Direction
from sddroot.io.tables.pairing import FINAL

SHORT_ROW_RULES = ("rescale", "diagonal", "exit")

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
    #: Whether the table shows that its whole numbers are counts, whatever their sums.
    counted: bool = False
    #: Whether the starting states are in the file's columns; None until something has shown where they are.
    transposed: bool | None = None
    #: Whether the sums show the chances of survivors only, so that the rest leaves the chain.
    is_life_cycle: bool = False
    #: What `normalize` finds: half a unit in the last place of a probability, or the counts of each row.
    rounding: float = 0.0
    totals: np.ndarray | None = None
    amount_rounding: float = 0.0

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

    @property
    def column_sums(self) -> np.ndarray:
        """The column sums."""
        return np.asarray(self.matrix.sum(axis=0))

    def transpose(self, note: str) -> None:
        """Take the columns for the starting states."""
        self.source.note(note)
        self.matrix = self.matrix.T.tocsr()
        self.places = None
        self.transposed = True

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
        raise InputError("the entries are all zero, or too large to add up.", "Check the file.")
    negative = matrix.data < 0
    if not rates and negative.any() and negative.sum() == (matrix.diagonal() < 0).sum():
        raise InputError(
            f"{chain.state(position(matrix, negative.argmax())[0])} has a negative diagonal entry, like a generator Q.",
            Remedy("Pass {} to read it as the transition matrix exp(Q).", rates=True),
        )
    wrong = negative & (matrix.tocoo().row != matrix.indices)
    if wrong.any():
        row, column = position(matrix, wrong.argmax())
        raise InputError(f"{chain.state(row)} has the negative entry {matrix[row, column]:g}.", "Correct it.")


def orient(chain: StochasticTable, said: Direction, rates: bool, counts: bool | None) -> None:
    """Hold what the headings `said`, already acted on, against the sums. If they said nothing, the sums decide."""
    if rates:
        rows, columns = np.abs(chain.sums).max(), np.abs(chain.column_sums).max()
        by_rows = rows < 0.1 * columns
        by_columns = only_columns = columns < 0.1 * rows
    else:
        slack = _slack(chain.matrix)
        rows, columns = (
            min(_miss(sums, total) / slack[total] for total in slack)
            for sums in (chain.sums, chain.column_sums)
        )
        by_rows = rows <= 1 and rows < columns
        only_columns = chain.column_sums.all() and columns <= 1 < rows and not chain.counted
        # A chain near the identity has both within rounding; then only exact column sums count.
        by_columns = only_columns or (chain.column_sums.all() and columns < 1e-3 < rows / 100 and rows <= 1)
    if said in ("rows", "columns"):
        if only_columns and not counts:
            other = "columns" if said == "rows" else "rows"
            raise InputError(
                f"by the headings the moves start from the {said}, but only the {other} have the sums of a chain.",
                Remedy(f"If they start from the {other}, pass {{}}.", orientation=other),
                "Otherwise correct the numbers.",
            )
    elif by_columns:
        note = "The columns, not the rows, have the sums of a chain, so the table was transposed; "
        chain.transpose(note + keyword("orientation", "rows") + " prevents that.")
    elif said == "unclear" and not by_rows:
        raise InputError(
            "the headings do not settle which states are the earlier ones, and nor do the sums.",
            Remedy("If moves start from the rows (a list's first states), pass {}.", orientation="rows"),
            Remedy("If they start from the columns (the second), pass {}.", orientation="columns"),
        )
    elif not (rates or counts) and _holds_survivors_by_columns(chain):
        chain.is_life_cycle = True
        chain.transpose("A row sums to more than 1 and no column does, so the table was transposed.")


def _holds_survivors_by_columns(chain: StochasticTable) -> bool:
    """Whether the columns, and not the rows, can hold the chances of survivors, with no state for the dead."""
    limit = 1 + _slack(chain.matrix)[1]
    return bool(
        chain.column_sums.max() <= limit < chain.sums.max() and not _has_absorbing_state(chain.matrix.T)
    )


def _has_absorbing_state(matrix: Any) -> bool:
    stays = matrix.diagonal()
    return bool(((np.asarray(matrix.sum(axis=1)) == stays) & np.isin(stays, (0, 1, 100))).any())


def exponentiate(chain: StochasticTable) -> None:
    """Replace a generator Q by exp(Q)."""
    n = chain.matrix.shape[0]
    if n > _MOST_RATE_STATES:
        raise InputError(
            keyword("rates", True) + f" takes at most {_MOST_RATE_STATES} states, not {n}: exp(Q) is dense."
        )
    if chain.unstated is not None:
        chain.add_to_diagonal(-chain.sums * chain.unstated)
    sums = chain.sums
    leaving = -chain.matrix.diagonal()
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
    if not counts and short_rows in (None, "diagonal"):
        _fill_diagonal(chain, certain=counts is False or short_rows == "diagonal")
    sums = chain.sums
    slack = _slack(chain.matrix)
    if percent_signs:
        chain.source.note("Cells with a % sign were divided by 100.")
    if counts or (counts is None and _holds_counts(chain, slack, short_rows)):
        chain.source.note(
            "Read the entries as counts of moves from row to column, and divided each row by its total."
        )
        chain.totals = sums
        chain.amount_rounding = half_unit(chain.matrix.data) if (chain.matrix.data % 1).any() else 0.0
        chain.divide_rows(sums)
        return
    scale = 100 if np.median(sums[sums > 0]) > 10 else 1
    chain.rounding = min(half_unit(chain.matrix.data) / scale, COARSEST)
    deficit = np.where(sums > 0, 1 - sums / scale, 0)
    if deficit.min() < -slack[scale]:
        i = int(deficit.argmin())
        remedies = _excess_remedy(chain, scale, percent_signs)
        raise InputError(f"{chain.state(i)} sums to {sums[i]:.6g}, more than {scale}.", *remedies)
    short = deficit > slack[scale]
    if short.any() and short_rows is None and chain.is_life_cycle:
        short_rows = "exit"
    if short.any() and short_rows is None:
        i = int(deficit.argmax())
        raise InputError(
            f"{short.sum()} rows fall short of {scale}: {chain.state(i)} sums to {sums[i]:.6g}.",
            *_shortfall_remedy(chain, scale),
        )
    if scale == 100:
        chain.source.note("Read the entries as percentages.")
        chain.divide_rows(100.0)
    if short_rows == "exit":
        _add_exit(chain)
        deficit = np.where(chain.sums > 0, 1 - chain.sums, 0)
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


def _excess_remedy(chain: StochasticTable, scale: int, percent_signs: bool) -> list[Remedy | str]:
    """Dividing by the totals hides any fault, so it is advised only for numbers that are plainly no probabilities."""
    matrix = chain.matrix
    survivors = matrix[:, 1:].sum(axis=1) if chain.transposed else matrix[1:].sum(axis=0)
    if matrix.shape[0] > 2 and survivors.max() <= 1 < matrix.max():
        return ["If the first row holds births, as in a projection matrix, take them out."]
    misses = [np.abs(sums[sums > 0] / scale - 1) for sums in (chain.sums, chain.column_sums)]
    mostly_whole = matrix.max() <= scale and min(map(np.median, misses)) <= _MOST_SLACK
    if percent_signs or matrix.max() <= 1 or mostly_whole:
        return [*_by_columns_remedy(chain, scale), "Correct the row."]
    divide = Remedy(
        "If the entries are counts, areas or weights, pass {} to divide each row by its total.", counts=True
    )
    return [divide, *_by_columns_remedy(chain, scale), "Otherwise correct the row."]


def _shortfall_remedy(chain: StochasticTable, scale: int) -> list[Remedy]:
    """The likeliest comes first: a table that has no absorbing state may have left one out."""
    leaves = [Remedy("If what a row lacks leaves the chain, as by death, pass {}.", short_rows="exit")]
    others = [
        Remedy("If what a row lacks went unobserved, like withdrawn ratings, pass {}.", short_rows="rescale"),
        Remedy("If it stays where it is, pass {}.", short_rows="diagonal"),
    ]
    turned = _by_columns_remedy(chain, scale)
    if _has_absorbing_state(chain.matrix) and _miss(chain.column_sums, scale) > _MOST_SLACK:
        return others + leaves + turned
    return turned + leaves + others


def _by_columns_remedy(chain: StochasticTable, scale: int) -> list[Remedy]:
    """The advice to start from the columns, if their sums allow it and nothing has settled the direction."""
    if chain.transposed is not None or chain.column_sums.max() > scale * (1 + _MOST_SLACK):
        return []
    if _miss(chain.column_sums, scale) <= _MOST_SLACK:
        return [Remedy("If moves start from the columns, pass {}.", orientation="columns")]
    wording = "If moves start from the columns and the rest leaves the chain, as in a life cycle, pass {}."
    return [Remedy(wording, orientation="columns", short_rows="exit")]


def _add_exit(chain: StochasticTable) -> None:
    """A further state takes what each row lacks of 1. A row of zeros goes there whole, unless its state is final."""
    sums = chain.sums
    n = chain.matrix.shape[0]
    final = np.array([bool(FINAL.fullmatch(word(label))) for label in chain.labels or [""] * n])
    lacking = np.where(final & (sums == 0), 0, np.maximum(1 - sums, 0)).round(14)
    if not lacking.any():
        return
    chain.matrix = sparse.hstack([chain.matrix, sparse.csr_array(lacking[:, None])], format="csr")
    chain.matrix.resize(n + 1, n + 1)
    if chain.labels:
        chain.labels = [*chain.labels, "exit" if "exit" not in chain.labels else f"exit {n + 1}"]
    chain.source.note(
        f"What each state lacks of 1 (up to {lacking.max():.1%}) leaves the chain, for a further state at the end.",
        Remedy("{} would spread it over the other moves.", short_rows="rescale"),
    )


def _fill_diagonal(chain: StochasticTable, certain: bool) -> None:
    """A diagonal entry that is left out is 1, or 100, less the rest of its row."""
    sums = chain.sums
    slack = _slack(chain.matrix)
    moving = chain.sums > 0
    if chain.unstated is None or not (rows := chain.unstated & moving).any():
        return
    whole = 1 if sums.max() <= 1 + slack[1] else 100
    stated = moving & ~rows
    rows &= sums < whole * (1 - slack[whole])
    if (
        not rows.any()
        or (chain.counted and stated.any())
        or (np.abs(sums[stated] / whole - 1) > slack[whole]).any()
        or sums.max() > whole * (1 + slack[whole])
    ):
        if not stated.any() and not certain and sums.max() > whole * (1 + slack[whole]):
            raise InputError(
                "the table has no diagonal, so it does not say how many stay in each state.",
                Remedy("Add those counts, or if nothing stays, pass {}.", counts=True),
            )
        return
    if whole == 100 and not (certain or stated.any() or (chain.matrix.data % 1).any()):
        raise InputError(
            "the table has no diagonal, and its whole numbers may be percentages or counts.",
            Remedy("For percentages, of which the rest stays, pass {}.", short_rows="diagonal"),
            Remedy("If they count all moves and nothing stays, pass {}.", counts=True),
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
    if chain.counted and short_rows is None:
        return True
    sums = chain.sums[chain.sums > 0]
    amounts = chain.totalled and sums.max() > 2 and (sums.min() < _DOUBTFUL_TOTALS[0] or sums.max() > 105)
    if ((chain.matrix.data % 1).any() and not amounts) or (sums == 1).all() or _miss(sums, 100) <= slack[100]:
        return False
    if short_rows == "exit" and sums.max() <= 100:
        return False
    if sums.min() < _DOUBTFUL_TOTALS[0] or sums.max() > _DOUBTFUL_TOTALS[1] * (1 + slack[100]):
        return True
    if short_rows is None:
        raise InputError(
            f"the rows sum to between {sums.min():g} and {sums.max():g}, so they may hold counts, or "
            f"percentages that fall short.",
            *either("Pass {}.", counts=[True], short_rows=["rescale", "diagonal"]),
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
