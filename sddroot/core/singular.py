"""The one repair that a matrix gets: a component whose row sums are mere rounding is taken to be singular.

No error can be measured against such a component as it was given, since the rounding would decide its inverse. So
where the row sums could be meant, the choice gets a warning. Elsewhere a slack that rounding made negative stays.
"""

from dataclasses import replace

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.dominance import is_signed, rounding_of, why_not_dominant
from sddroot.core.errors import AccuracyWarning, warn
from sddroot.core.split import EPSILON, Split, round_to_bits, summation_error

# Entries that end this many bits before the diagonal does were not rounded, and nor was their sum.
SPARE_BITS = 8
# Shorter decimals are round numbers that were meant, and longer ones are within the rounding of float64.
DIGITS = range(4, 15)
_HOW_TO_CHOOSE = (
    "For a singular matrix, set each diagonal entry to the absolute sum of the rest of its row, in float64. "
    "For a positive definite one, {}"
)


def settle_rounding(split: Split) -> Split:
    """Decide which components are singular, and leave them no slack to spare."""
    if is_signed(split):
        for settle in (_settle_binary, _settle_decimal):
            split = settle(split, split.surplus)
        if not why_not_dominant(split):
            return split
    for settle in (_settle_binary, _settle_decimal):
        split = settle(split, split.slack)
    return split


def _settle_binary(split: Split, surplus: Array) -> Split:
    small = np.abs(surplus) <= rounding_of(split)
    diagonal = split.diagonal
    if not (small & (surplus != 0)).any():
        return split
    summed = summation_error(split.indptr, diagonal, split.precision)
    exact = _sums_exactly(split)
    small &= ~exact | (surplus <= 4 * split.precision * diagonal)
    tight = (
        _all_in(split, small)
        & (_sums(split, surplus - summed) <= 0)
        & ~_all_in(split, exact & (surplus >= 0))
    )
    # A few roundings of float64 are what every computed Laplacian has, and a negative total cannot be meant.
    doubtful = (split.precision > EPSILON) | (_sums(split, surplus - 4 * EPSILON * diagonal) > 0)
    remedy = "convert it to float64." if split.precision > EPSILON else "add more to its diagonal."
    precision = f"float{64 if split.precision == EPSILON else 32 if split.precision < 1e-6 else 16}"
    return _as_singular(split, surplus, tight, tight & doubtful, precision, remedy)


def _settle_decimal(split: Split, surplus: Array) -> Split:
    """A Laplacian that was written as text."""
    diagonal = split.diagonal
    beyond_binary = np.abs(surplus) > rounding_of(split)
    if not (beyond_binary & (np.abs(surplus) <= 10.0 ** (1 - DIGITS[0]) * diagonal)).any():
        return split
    if (digits := _written_digits(split.weights)) not in DIGITS:
        return split
    bound = 10.0 ** (1 - digits) * diagonal
    within = _all_in(split, np.abs(surplus) <= bound) & ~_all_in(split, ~beyond_binary)
    scattered = ~_all_in(split, surplus >= 0) & (_sums(split, surplus) <= np.sqrt(_sums(split, bound**2)))
    remedy = f"add more than {bound[within].max(initial=0.0):.1g} to each diagonal entry."
    if (within & ~scattered).any():
        split = _noting(
            split,
            f"the row sums are within the rounding of entries with {digits} digits, but they are mostly positive, so "
            f"they were taken as given. {_HOW_TO_CHOOSE.format(remedy)}",
        )
    return _as_singular(split, surplus, within & scattered, within & scattered, f"{digits} digits", remedy)


def _as_singular(
    split: Split, surplus: Array, rows: Array, doubtful: Array, precision: str, remedy: str
) -> Split:
    if (doubtful := doubtful & (surplus != 0)).any():
        row = int(np.argmax(np.abs(surplus) * doubtful))
        split = _noting(
            split,
            f"the row sums (such as {surplus[row]:.2g} in row {row}) are within the rounding of {precision}, so the "
            f"matrix was taken to be singular, as a Laplacian is. {_HOW_TO_CHOOSE.format(remedy)}",
        )
    if not rows.any():
        return split
    settled = split.with_slack(np.where(rows, -surplus, 0.0))
    return settled if is_signed(settled) or settled.cancels else _with_differences(settled)


def _with_differences(split: Split) -> Split:
    return replace(split.with_weights(split.weights), notes=split.notes)


def _noting(split: Split, note: str) -> Split:
    warn(note, AccuracyWarning)
    return replace(split, notes=(*split.notes, note))


def _sums(split: Split, values: Array) -> Array:
    """For each row, the sum over its component."""
    return np.bincount(split.traversal.component, values)[split.traversal.component]


def _all_in(split: Split, holds: Array) -> Array:
    return _sums(split, ~holds) == 0


def _sums_exactly(split: Split) -> Array:
    """The rows whose off-diagonal entries are such round numbers that rounding cannot have touched them."""
    last_bit = np.ldexp(split.precision, np.frexp(split.diagonal)[1] - 1 + SPARE_BITS)
    units = split.weights / np.repeat(np.maximum(last_bit, 1e-300), np.diff(split.indptr))
    return split.with_weights(1.0 * (units != np.round(units))).degrees == 0


def has_round_entries(split: Split) -> bool:
    """Whether rounding cannot have touched any entry, so that even a tiny eigenvalue is meant."""
    entries = np.r_[split.weights, split.diagonal]
    return bool((round_to_bits(entries.copy(), 53 - 2 * SPARE_BITS) == entries).all())


def _written_digits(values: Array) -> int:
    """The most significant decimal digits that a sample of the values needs."""
    sample = np.abs(values[:: 1 + len(values) // 200]).tolist()
    return max(
        (len(np.format_float_scientific(x).partition("e")[0].replace(".", "")) for x in sample), default=0
    )
