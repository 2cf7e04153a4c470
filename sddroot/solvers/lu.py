"""SuperLU's factors, copied into arrays of our own.

SciPy ties the memory of a SuperLU object to the thread that made it. Freed on another, it leaks, and if a thread that
made one ends first, the process exits with an error. So no such object outlives the call that makes it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel
from sddroot.core.threads import interruptibly


class LU:
    """The factors of a square matrix. The options, and the error if it is singular, are those of `splu`."""

    def __init__(self, matrix: Any, **options: Any) -> None:
        factors = interruptibly(lambda: splu(sp.csc_array(matrix), **options))
        self.rows = factors.perm_r.copy()
        self.columns = factors.perm_c.copy()
        self.lower = _Triangle(factors.L, is_lower=True)
        self.upper = _Triangle(factors.U, is_lower=False)

    def solve(self, b: Array, transposed: bool = False) -> Array:
        """The solution of A·x = b, or of the transposed system, for one vector."""
        entering, leaving = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        x = np.empty(len(b))
        x[entering] = b
        for triangle in (self.upper, self.lower) if transposed else (self.lower, self.upper):
            triangle.solve_in_place(x, transposed)
        return x[leaving]


class _Triangle:
    def __init__(self, matrix: Any, *, is_lower: bool) -> None:
        self.diagonal = matrix.diagonal()
        matrix.setdiag(0)
        self.arrays = matrix.indptr, matrix.indices, matrix.data
        self.is_lower = is_lower

    def solve_in_place(self, x: Array, transposed: bool) -> None:
        _substitute(*self.arrays, self.diagonal, x, self.is_lower != transposed, transposed)


def coarse_solver(**options: Any) -> Callable[[Any, Array], Array]:
    """A solver for the last level of one of pyamg's hierarchies. It factors that level on first use."""
    made = list[LU]()

    def solve(matrix: Any, b: Array) -> Array:
        if not made:
            made.append(LU(matrix, **options))
        return made[0].solve(b.ravel())

    return solve


@kernel
def _substitute(
    indptr: Array, indices: Array, entries: Array, diagonal: Array, x: Array, forward: bool, by_rows: bool
) -> None:
    for step in range(len(x)):
        i = step if forward else len(x) - 1 - step
        span = range(np.uint64(indptr[i]), np.uint64(indptr[i + 1]))
        if by_rows:
            total = x[i]
            for k in span:
                total -= entries[k] * x[np.uint32(indices[k])]
            x[i] = total / diagonal[i]
        else:
            x[i] = solved = x[i] / diagonal[i]
            for k in span:
                x[np.uint32(indices[k])] -= entries[k] * solved
