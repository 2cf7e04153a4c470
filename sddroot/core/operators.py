"""The public face of a map on blocks: a SciPy LinearOperator."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sddroot.core.blocks import Array, Block
from sddroot.core.columns import map_columns
from sddroot.core.errors import InputError
from sddroot.core.maps import BlockMap
from sddroot.core.threads import using_threads
from sddroot.saved import reducing, saved


@saved
class Operator(LinearOperator):
    """A SciPy LinearOperator that carries its measured error. Use ``A @ X`` and ``A.T @ X``.

    Attributes
    ----------
    error : float
        The measured error against the matrix that it stands for.
    threads : int or None
        Threads for its products; None for all cores.

    Examples
    --------
    >>> import numpy as np
    >>> import sddroot as sr
    >>> root = sr.matrix_power([[5, -4], [-4, 5]], 0.5)
    >>> (root @ np.eye(2)).round(4), root.error <= 1e-6
    (array([[ 2., -1.],
           [-1.,  2.]]), True)
    """

    def __init__(self, block_map: BlockMap, error: float = 0.0, threads: int | None = None) -> None:
        super().__init__(np.dtype(np.float64), block_map.shape)
        self.block_map, self.error, self.threads = block_map, error, threads

    def _transpose(self) -> LinearOperator:
        return Transposed(self)

    _adjoint = _transpose

    def _matmat(self, columns: Any) -> Array:
        return self._product(self.block_map.apply, columns, self.shape[0])

    def _rmatmat(self, columns: Any) -> Array:
        return self._product(self.block_map.apply_transposed, columns, self.shape[1])

    def _rmatvec(self, vector: Any) -> Array:
        return self._on_vectors(self._rmatmat, vector, self.shape[0])

    def _matvec(self, vector: Any) -> Array:
        return self._on_vectors(self._matmat, vector, self.shape[1])

    def _on_vectors(self, product: Callable[[Any], Array], vector: Any, length: int) -> Array:
        """One vector, as a row or a column; or from SciPy 1.18 on, a batch of them along the last axis."""
        vector = np.asarray(vector)
        if vector.shape[-1] != length:
            return product(vector)
        out = product(vector.reshape(-1, length).T).T
        return out.reshape(*vector.shape[:-1], out.shape[1])

    def _product(self, function: Callable[[Block], Block], columns: Any, rows: int) -> Array:
        columns = columns.toarray() if sp.issparse(columns) else np.asarray(columns)
        if columns.dtype.kind == "c":
            return self._product(function, columns.real, rows) + 1j * self._product(
                function, columns.imag, rows
            )
        if columns.ndim > 2:  # a batch of matrices
            moved = np.moveaxis(columns, -2, 0)
            out = self._product(function, moved.reshape(len(moved), -1), rows)
            return np.moveaxis(out.reshape(rows, *moved.shape[1:]), 0, -2)
        if len(columns) != sum(self.shape) - rows:
            raise InputError(
                f"the operand has {len(columns)} rows.", f"Pass one with {sum(self.shape) - rows}."
            )
        with using_threads(self.threads):
            return map_columns(function, columns, rows)


@reducing
class Transposed(LinearOperator):
    """``A.T``. A pickle of SciPy's own would name a private class of SciPy."""

    def __init__(self, A: Operator) -> None:
        super().__init__(A.dtype, A.shape[::-1])
        self.A = A

    @property
    def args(self) -> tuple[Operator]:
        return (self.A,)

    def _matmat(self, columns: Any) -> Array:
        return self.A._rmatmat(columns)

    def _rmatmat(self, columns: Any) -> Array:
        return self.A._matmat(columns)

    def _matvec(self, vector: Any) -> Array:
        return self.A._rmatvec(vector)

    def _rmatvec(self, vector: Any) -> Array:
        return self.A._matvec(vector)

    def _transpose(self) -> Operator:
        return self.A

    _adjoint = _transpose


def set_up(operator: Operator) -> None:
    """SciPy's own attributes differ between its versions, so those of a restored operator are made afresh."""
    LinearOperator.__init__(operator, np.dtype(np.float64), operator.block_map.shape)
