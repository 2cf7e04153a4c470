"""Resistance estimates for sampling: one sweep of the elimination factor over random signs, with no solves.

This is the projection of Spielman and Srivastava (2011). By the paper's Lemma 3.1, resistances in a graph, or in its
double cover, bound those in the graph of its longer walks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sddroot.core import blocks, series
from sddroot.core.blocks import Array, Block
from sddroot.core.compiled import helper, kernel
from sddroot.core.errors import AccuracyError
from sddroot.core.simd import at, fma, lane_sum, load, prefetch, zero
from sddroot.core.split import Split
from sddroot.core.threads import over_rows, parallel_map
from sddroot.solvers.diagonal import EXPANDER, Diagonal
from sddroot.solvers.elimination import eliminate

# A point is three cache lines; an estimate then has a standard deviation of at most 29%.
LINES = 3
_LANES = (0.0,) * 8


class Metric(NamedTuple):
    """Estimates R(u, v) = far·‖p_u − p_v‖² + near·(1/D_u + 1/D_v).

    With two `sheets` the points lie in the bipartite double cover, and a walk of odd length changes sheet.
    """

    points: Array
    sheets: int
    inverse_totals: Array
    far: float = 1.0
    #: Whether the points came from the elimination factor, and not from the diagonal.
    eliminated: bool = False
    #: If not empty, each vertex's group. The points and totals are then those of the groups.
    groups: Array = np.empty(0, np.int32)

    def after(self, steps: float) -> "Metric":
        """Resistances in the graph of walks that take `steps` steps on average.

        For |x| < 1, 1/(1 − x^r) is within a factor 2 of (1 − s/r) + (s/r)/(1 − x^s), where s is 1 for odd r and
        2 for even r. The last term is the resistance in the graph (s = 1) or in its cover (s = 2).
        """
        return self._replace(far=min(1.0, self.sheets / steps))

    def between(self, heads: Array, tails: Array, parity: int = 0) -> Array:
        """Estimates for pairs joined by walks of that parity; with −1, of whichever parity gives less."""
        out = np.empty(len(heads))
        over_rows(_between, len(out), 8 * len(out), self, heads, tails, parity, out)
        return out


def too_wide(consequence: str) -> AccuracyError:
    return AccuracyError(
        f"{consequence}: some vertices hang together over 1e20 times more tightly than they hang on the rest, which "
        "float64 cannot resolve.",
        "Drop the edges below 1e-15 of the largest weight, or widen the kernel that made them.",
    )


def embed(split: Split, rng: np.random.Generator, *, cover: bool) -> Metric:
    """The metric of a graph or of its double cover."""
    graph = (split.double_cover() if cover else split).grounded()
    # An expander fills in badly under elimination, and does not need it.
    by_series = _series_factor(graph, rng)
    colour = by_series or eliminate(graph, rng, 2 if graph.edges < 2_000_000 else 1).apply
    size, width = graph.n, blocks.full_width()
    points = blocks.empty(size, LINES * width)

    def sweep(task: tuple[int, Array]) -> None:
        line, bits = task
        signs = (np.unpackbits(bits).reshape(size, width) - 0.5) * (2 / np.sqrt(LINES * width))
        points[:, line * width : (line + 1) * width] = colour(signs)

    parallel_map(sweep, list(enumerate(rng.integers(0, 256, (LINES, size), np.uint8))))
    return Metric(points, 2 if cover else 1, split.inverse_totals, eliminated=not by_series)


def _series_factor(graph: Split, rng: np.random.Generator) -> Callable[[Block], Block] | None:
    """A rough factor by a short series after the diagonal, if the graph is an expander."""
    diagonal = Diagonal.of(graph)
    if spectrum := diagonal.spectrum_within(EXPANDER, diagonal.spectra(rng)):
        root = series.approximate(lambda t: t**-0.5, spectrum.low, spectrum.high, 0.05)[0]
        return lambda z: diagonal.apply(root.apply(diagonal.stepper(z), z))
    return None


@helper
def group_of(groups: Array, vertex: int) -> int:
    return at(groups, vertex) if len(groups) else vertex


@helper
def fetch_point(points: Array, sheets: int, vertex: int, sheet: int) -> None:
    for line in range(LINES):
        prefetch(points, 8 * (LINES * (sheets * vertex + (sheet & (sheets - 1))) + line))


@helper
def pair_resistance(
    points: Array, sheets: int, inverse_totals: Array, far: float, u: int, v: int, parity: int
) -> float:
    """The estimate between u on the first sheet and v on the sheet that `parity` reaches."""
    first, second, total = LINES * sheets * u, LINES * (sheets * v + (parity & (sheets - 1))), zero(_LANES)
    for line in range(LINES):
        difference = load(points, first + line, _LANES) - load(points, second + line, _LANES)
        total = fma(difference, difference, total)
    local = (at(inverse_totals, u) + at(inverse_totals, v)) * (first != second)
    # Shorting all other vertices together leaves at least half the local term.
    return far * max(lane_sum(total), local / 2) + (1 - far) * local


@kernel
def _between(
    start: int, stop: int, metric: Metric, heads: Array, tails: Array, parity: int, out: Array
) -> None:
    points, sheets, inverse_totals, far = metric[:4]
    for e in range(start, stop):
        fetch_point(points, sheets, tails[min(e + 8, stop - 1)], max(parity, 0))
        out[e] = pair_resistance(points, sheets, inverse_totals, far, heads[e], tails[e], max(parity, 0))
        if parity < 0 and sheets == 2:
            fetch_point(points, sheets, tails[min(e + 8, stop - 1)], 1)
            out[e] = min(out[e], pair_resistance(points, sheets, inverse_totals, far, heads[e], tails[e], 1))
