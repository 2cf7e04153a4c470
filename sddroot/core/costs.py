"""The one table of costs, from which every method and route is chosen.

The entries are seconds on two cores of an AMD EPYC, for units that the code counts. examples/benchmarks/costs.py
measures them afresh, and rewrites the table.
"""

from dataclasses import dataclass, replace
from typing import Protocol

#: For each job, the seconds of each of its units. A step is timed for one vector: alone, or as one of a block.
SECONDS = {
    "checks": {"matrix": 0.0015, "entry": 1.5e-08},
    "ordering": {"entry": 9.5e-08, "irregular entry": 4e-07},
    "exact": {"row": 1.1e-07, "nonzero": 1.5e-08, "operation": 7e-12},
    "pyamg, set-up": {"entry": 2.2e-07, "entry of a long row": 2.3e-07},
    "pyamg, a solve": {"entry": 1.9e-07, "entry of a long row": 0.0},
    "elimination": {"entry": 9.9e-08},
    "lumping": {"entry": 2.1e-08, "irregular entry": 1.3e-08, "chain": 0.0095},
    "triangular levels": {"entry": 3.1e-08, "irregular": 2.5e-08, "of a long row": 4.6e-08, "chain": 0.0075},
    "triangular chain, alone": {"entry": 3.5e-10, "irregular entry": 4.6e-10, "uncached entry": 1.8e-10},
    "triangular chain, in a block": {"entry": 5.9e-11, "irregular entry": 2.9e-11, "uncached entry": 6e-11},
    "sweeps, alone": {"entry": 4e-10, "irregular entry": 2.8e-10, "uncached entry": 3.3e-10},
    "sweeps, in a block": {"entry": 9.2e-11, "irregular entry": 6.6e-12, "uncached entry": 5.9e-11},
    "diagonal, alone": {"entry": 3.8e-10, "irregular entry": 1.1e-10, "uncached entry": 1.3e-10},
    "diagonal, in a block": {"entry": 7.6e-11, "irregular entry": 0.0, "uncached entry": 1.4e-10},
    "lumped chain, alone": {"entry": 2.8e-10, "irregular entry": 1.4e-10, "uncached entry": 1.5e-11},
    "lumped chain, in a block": {"entry": 4.5e-11, "irregular entry": 1.1e-11, "uncached entry": 2e-11},
    "compensated, alone": {"entry": 6.4e-10},
    "compensated, in a block": {"entry": 1.1e-10},
    "transform, alone": {"cell and axis": 2.9e-09},
    "transform, in a block": {"cell and axis": 2e-09},
    "Python": {"step": 2.6e-05, "step of a measurement": 5.6e-05, "series": 0.046},
    "copy": {"number": 1.2e-09},
    "closed form": {"lookup": 9.8e-10},
    "assembly": {"entry": 7.6e-09, "operation": 6.4e-10},
    "dense gain": {"entry": 1.1e-07, "operation": 1.4e-10},
    "dense covariance": {"entry": 6.2e-09, "operation": 1.2e-11},
    "regressions": {"row": 3.5e-05, "pair of rows": 7.9e-09},
    "projection": {"posterior": 0.029, "variable": 8.9e-07},
    "absorption": {"posterior": 0.0024, "variable": 2.9e-07},
}
#: An exact determinant or exact variances are the default wherever they are predicted to take at most this long.
AFFORDABLE_SECONDS = 10.0
# A block of this many rows is twice the size of the last cache.
UNCACHED_ROWS = 1e6
# Vectors in a block.
BLOCK_VECTORS = 8


class Sized(Protocol):
    """What a cost needs to know of a sparse matrix."""

    @property
    def n(self) -> int: ...

    @property
    def nonzeros(self) -> float: ...

    @property
    def is_regular(self) -> bool: ...

    @property
    def cancels(self) -> bool: ...


@dataclass(frozen=True)
class Timing:
    """The predicted seconds of a linear map: to set it up, to apply it to a vector alone, and to each of many."""

    setup: float = 0.0
    alone: float = 0.0
    each: float = 0.0
    #: Further set-up for the exact factor of the matrix itself, which all maps of one field share.
    factoring: float = 0.0

    def __add__(self, other: "Timing") -> "Timing":
        factoring = max(self.factoring, other.factoring)
        return Timing(self.setup + other.setup, self.alone + other.alone, self.each + other.each, factoring)

    def repeated(self, steps: float) -> "Timing":
        """Set up once, and applied so many times over."""
        return replace(self, alone=steps * self.alone, each=steps * self.each)

    def spent(self, vectors: float, times: float = 1.0) -> "Timing":
        """As a part of something else's set-up, in which it is applied so many times to so many vectors."""
        return Timing(self.setup + times * self.on(vectors), factoring=self.factoring)

    def on(self, vectors: float) -> float:
        """Of applying it to so many vectors. A few take as long as a whole block."""
        return max(self.alone, self.each * (vectors if vectors <= 1 else max(vectors, BLOCK_VECTORS)))

    def shared(self, vectors: float) -> float:
        """Of applying it to one block. Threads gain less from sharing that than from a block each."""
        return 1.5 * self.on(vectors)

    def total(self, vectors: float) -> float:
        return self.setup + self.factoring + self.on(vectors)


def seconds(job: str, *counts: float) -> float:
    return float(sum(unit * count for unit, count in zip(SECONDS[job].values(), counts, strict=True)))


def irregular_counts(entries: float, matrix: Sized) -> tuple[float, float]:
    """An irregular graph misses the cache more, and is harder to share among threads."""
    return entries, entries * (not matrix.is_regular)


def step_counts(entries: float, matrix: Sized) -> tuple[float, float, float]:
    return *irregular_counts(entries, matrix), entries * min(1.0, matrix.n / UNCACHED_ROWS)


def step(job: str, *counts: float) -> Timing:
    """One call of a kernel from Python."""
    call = seconds("Python", 1, 0, 0)
    alone, each = seconds(f"{job}, alone", *counts), seconds(f"{job}, in a block", *counts)
    return Timing(0.0, alone + call, each + call / BLOCK_VECTORS)


def product_step(matrix: Sized) -> Timing:
    """A step of a series in the matrix itself."""
    if matrix.cancels:
        return step("compensated", matrix.nonzeros + 4 * matrix.n)
    return step("diagonal", *step_counts(matrix.nonzeros + 4 * matrix.n, matrix))


def copies(numbers: float) -> Timing:
    """Passes by NumPy over so many numbers of each vector."""
    return Timing(0.0, seconds("copy", numbers) + seconds("Python", 1, 0, 0), seconds("copy", numbers))
