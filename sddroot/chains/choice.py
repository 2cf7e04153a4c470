"""The choice of method for M⁻¹, by predicted time.

The constants are seconds measured on two cores of an AMD EPYC; only their ratios matter.
"""

from dataclasses import dataclass

import numpy as np

from sddroot.core.series import expected_degree
from sddroot.core.split import Split
from sddroot.solvers import cholesky
from sddroot.solvers.diagonal import Diagonal
from sddroot.solvers.fill import Fill, guess_fill

# Up to this size an exact factorization takes milliseconds, however dense.
SMALL = 1000
# A guess of the fill can be this many times too high in time, so the true fill is counted before exact is dropped.
DOUBT = 2.0
# Above this condition number, plain Chebyshev loses to the elimination factor on every graph measured.
DIAGONAL_LIMIT = 150.0

# For the exact factor: a vertex, a nonzero and a floating-point operation.
_FACTORING = {"CHOLMOD": (1e-6, 9e-8, 3e-11), "SuperLU": (2.5e-6, 1.0e-7, 2.5e-10)}
# A matrix entry and a vertex, for a single vector and for one in a full block.
_SINGLE, _BLOCKED = (0.7e-9, 3e-9), (0.22e-9, 1.5e-9)
_ELIMINATING_AN_ENTRY = 1.4e-7
_LANCZOS_STEPS = 35


@dataclass(frozen=True)
class Choice:
    method: str
    reason: str
    analysis: cholesky.Analysis | None = None


def choose(split: Split, tol: float, draws: float, rng: np.random.Generator) -> Choice:
    if split.n <= SMALL:
        return Choice("exact", "chose exact: the matrix is small")
    times = {"schur": _schur_time(split, tol, draws)}
    if condition := _diagonal_condition(split, rng):
        times["rational"] = _iteration_time(split, 0, condition, tol, draws)
    analysis, fill = None, guess_fill(split)
    room = cholesky.affordable_nonzeros()
    if _exact_time(split, fill, draws) < DOUBT * min(times.values()) and fill.nonzeros < DOUBT * room:
        analysis = cholesky.Analysis(split)
        # Where exact wins even if the guess is far too low, counting would only cost time.
        if DOUBT * _exact_time(split, fill, draws) > min(times.values()) or 5 * fill.nonzeros > room:
            fill = analysis.fill
    if fill.nonzeros <= room:
        times["exact"] = _exact_time(split, fill, draws)
    method = (
        min(times, key=times.__getitem__)
        if analysis
        else min(times.keys() - {"exact"}, key=times.__getitem__)
    )
    predictions = ", ".join(
        f"{name} {seconds:.2g} s" for name, seconds in sorted(times.items(), key=lambda item: item[1])
    )
    no_room = "" if "exact" in times else "; an exact factor would not fit in memory"
    return Choice(method, f"chose {method} for {draws:g} draws (predicted: {predictions}{no_room})", analysis)


def _diagonal_condition(split: Split, rng: np.random.Generator) -> float | None:
    """What the diagonal alone achieves, where a large slack or a small diameter gives it a chance."""
    if split.slack.min() > 0 and (bound := 2 * (split.diagonal / split.slack).max()) < DIAGONAL_LIMIT:
        return float(bound)
    found = split.traversal
    # Layers count on across components, so this is the mean depth of one.
    if found.layer.max() / found.components < 2 * np.log2(split.n):
        spectrum = Diagonal.of(split).spectrum_within(DIAGONAL_LIMIT, rng)
        return spectrum.seen_condition if spectrum else None
    return None


def _passes(entries: float, vertices: float, single: float, draws: float) -> float:
    """The time of `single` passes with one vector, and of one pass with all draws."""
    one, each = (entries * entry + vertices * vertex for entry, vertex in (_SINGLE, _BLOCKED))
    return single * one + max(one, draws * each)


def _iteration_time(split: Split, factor_entries: float, condition: float, tol: float, draws: float) -> float:
    entries, vertices = 2 * factor_entries + len(split.indices), split.n * (2 if factor_entries else 1.5)
    degree = expected_degree(condition, tol) + 1
    return degree * _passes(entries, vertices, max(1.0, _LANCZOS_STEPS / degree), draws)


def _schur_time(split: Split, tol: float, draws: float) -> float:
    # The sampled factor has 3 entries an edge on a 2-D grid, 4.6 on a 3-D grid, and 7 on a power-law graph.
    entries = split.edges * min(7.0, max(2.5, 1.5 * split.edges / split.n))
    return _ELIMINATING_AN_ENTRY * entries + _iteration_time(
        split, entries, 5.0 if draws >= 32 else 7.0, tol, draws
    )


def _exact_time(split: Split, fill: Fill, draws: float) -> float:
    factoring = np.dot(_FACTORING[cholesky.library()], (split.n, fill.nonzeros, fill.flops))
    return float(factoring) + _passes(fill.nonzeros, split.n, 4, draws)
