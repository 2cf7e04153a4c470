"""The arguments that all constructors of a field share, checked before any heavy work."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.chains.powers.power import MAX_POWER
from sddroot.chains.roots import checked_request
from sddroot.core.arguments import positive_number
from sddroot.core.blocks import Array
from sddroot.core.dominance import entry_of
from sddroot.core.errors import InputError
from sddroot.core.inputs import symmetric_split
from sddroot.core.progress import Progress, running
from sddroot.core.random import RngLike
from sddroot.core.spelling import keyword
from sddroot.core.split import Split
from sddroot.gaussian.evidence import one_or_each
from sddroot.gaussian.models import Settings
from sddroot.gaussian.precisions.power import MatrixPower
from sddroot.gaussian.sampler import stream_key
from sddroot.solvers.null_spaces import FOUND, with_null_space


@dataclass(frozen=True, eq=False)
class Options:
    potential: Array
    mean: Array
    settings: Settings
    threads: int | None
    progress: Progress


def checked_options(
    n: int, /, potential: Any, *, mean: Any, tol: float, method: str, draws: int, lump: bool, rng: RngLike,
    threads: int | None, progress: Progress, **unknown: Any,
) -> Options:  # fmt: skip
    if unknown:
        raise InputError(
            f"{next(iter(unknown))}= is not an option of this field.",
            "Choose from potential, mean, tol, method, draws, lump, rng, threads and progress.",
        )
    with running(threads, progress):
        request = checked_request(method, tol, draws, rng, lump=lump)
    settings = Settings(request.method, request.tol, request.draws, stream_key(request.rng), request.lump)
    return Options(*checked_location(n, potential, mean), settings, threads, progress)


def checked_location(n: int, potential: Any, mean: Any) -> tuple[Array, Array]:
    """The potential and the mean, of which at least one is zero."""
    if potential is not None and mean is not None:
        raise InputError(
            "both a potential and a mean were given.", "Pass one: the potential is precision·mean."
        )
    return (
        np.zeros(n) if potential is None else one_or_each(potential, "potential", n, "variable"),
        np.zeros(n) if mean is None else one_or_each(mean, "mean", n, "variable"),
    )


def unwrapped(source: Any) -> tuple[Any, Any]:
    """The matrix and the labels of what `sddroot.io` read. Anything else is its own matrix."""
    if hasattr(source, "matrix") and hasattr(source, "labels"):
        return source.matrix, source.labels
    return source, None


def on_pattern_of(old: Split, precision: Any) -> Split:
    """The split of a matrix that has entries only where the old one has, with the old one's null space."""
    split = symmetric_split(unwrapped(precision)[0], "precision matrix")
    if split.n != old.n:
        raise InputError(
            f"the new matrix has {split.n:,} rows, and the field {old.n:,}.", "Make a new field from it."
        )
    if np.array_equal(split.indptr, old.indptr) and np.array_equal(split.indices, old.indices):
        split = old.same_graph(split)
    else:
        beyond = sp.csr_array((split.graph != 0) > (old.graph != 0))
        if beyond.nnz:
            row, column, _ = entry_of(beyond, 0)
            raise InputError(
                f"the new matrix has an entry at row {row}, column {column}, where the field's has none.",
                "Make a new field from this matrix, since update keeps the pattern.",
            )
    return with_null_space(split, None if old.null is None or FOUND in old.notes else old.null)


def precision_of(
    split: Split, power: Any, options: Options, mass: Array | None = None, least: float | None = None
) -> MatrixPower:
    power = checked_power(power, split.diagonal.max() or 1.0)
    return MatrixPower(split, power, options.settings.tol, mass, least=least)


def checked_power(power: Any, largest: float) -> float:
    """For a matrix with this `largest` entry."""
    if positive_number(power, "power") > MAX_POWER:
        raise InputError(keyword("power", power) + " is above the limit.", f"Pass at most {MAX_POWER}.")
    if abs(power * np.log10(largest)) + power / 3 > 305:
        raise InputError(
            keyword("power", power) + f" of entries near {largest:.1g} overflows float64.",
            "Scale the matrix.",
        )
    return float(power)
