"""The entries of a symmetric `Transform` in closed form, from a table over the lags between cells.

On a periodic grid an entry depends on the lag alone. A reflecting boundary adds the mirror images of a cell: along an
axis of m cells, the lags between i and j are |i − j| and m − |i + j + 1 − m|, and an entry sums over all choices.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.compiled import helper, kernel
from sddroot.core.simd import at
from sddroot.core.threads import parallel_map, spans
from sddroot.solvers.transforms import Transform

#: A sparse matrix's row starts, the cell of each entry as one coordinate an axis, and the entries.
CellRows = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Lags:
    sides: tuple[int, ...]
    table: Array
    periodic: bool

    @classmethod
    def of(cls, transform: Transform) -> "Lags":
        gains = transform.gains.reshape(transform.sides)
        if transform.periodic:
            return cls(transform.sides, np.ascontiguousarray(scipy.fft.ifftn(gains).real), True)
        table = scipy.fft.dctn(np.pad(gains, (0, 1)), type=1) / (gains.size * 2**gains.ndim)
        return cls(transform.sides, table, False)

    def diagonal_blocks(self, left: sp.csr_array, right: sp.csr_array, count: int) -> Array:
        """Those of left·T·rightᵀ, where the rows on each side fall into `count` runs of equal length."""
        out = np.empty((count, left.shape[0] // count, right.shape[0] // count))
        _fill(0, out.shape[1], self._grid, self._rows(left), self._rows(right), out, False)
        return out

    def lower_triangle(self, rows: sp.csr_array) -> Array:
        """That of rows·T·rowsᵀ, with zeros above it."""
        out = np.zeros((1, rows.shape[0], rows.shape[0]))
        located = self._rows(rows)
        parallel_map(
            lambda span: _fill(*span, self._grid, located, located, out, True), spans(rows.shape[0], 64)
        )
        return out[0]

    def diagonal(self, rows: sp.csr_array) -> Array:
        """That of rows·T·rowsᵀ."""
        out = np.empty(rows.shape[0])
        _fill_diagonal(self._grid, self._rows(rows), out)
        return out

    @property
    def _grid(self) -> tuple[Array, tuple[int, ...], tuple[int, ...], bool]:
        strides = tuple(stride // self.table.itemsize for stride in self.table.strides)
        return self.table.ravel(), self.sides, strides, self.periodic

    def _rows(self, rows: sp.csr_array) -> CellRows:
        cells = np.stack(np.unravel_index(rows.indices, self.sides), axis=1).astype(np.int64)
        return rows.indptr.astype(np.int64), cells.ravel(), rows.data


@helper
def _form(grid: tuple, left: CellRows, a: int, right: CellRows, b: int) -> float:
    """Row a of `left`, times T, times row b of `right`. The number of axes is known when this is compiled."""
    table, sides, strides, periodic = grid
    axes = len(sides)
    total = 0.0
    for first in range(at(left[0], a), at(left[0], a + 1)):
        for second in range(at(right[0], b), at(right[0], b + 1)):
            entry = 0.0
            for mirrors in range(1 if periodic else 1 << axes):
                place = 0
                for axis in range(axes):
                    i = at(left[1], first * axes + axis)
                    j = at(right[1], second * axes + axis)
                    side = sides[axis]
                    if periodic:
                        lag = i - j + side * (i < j)
                    else:
                        lag = side - abs(i + j + 1 - side) if mirrors >> axis & 1 else abs(i - j)
                    place += lag * strides[axis]
                entry += at(table, place)
            total += at(left[2], first) * at(right[2], second) * entry
    return total


@kernel
def _fill(
    start: int, stop: int, grid: tuple, left: CellRows, right: CellRows, out: Array, lower: bool
) -> None:
    count, height, width = out.shape
    for block in range(count):
        for a in range(start, stop):
            for b in range(a + 1 if lower else width):
                out[block, a, b] = _form(grid, left, block * height + a, right, block * width + b)


@kernel
def _fill_diagonal(grid: tuple, rows: CellRows, out: Array) -> None:
    for a in range(len(out)):
        out[a] = _form(grid, rows, a, rows, a)
