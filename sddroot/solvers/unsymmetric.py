"""Solves with B + s·I for a sparse B that need not be symmetric: by SuperLU if that is affordable, else by pyamg."""

import contextlib
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab, gmres

from sddroot.core.blocks import Array
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint, interruptibly
from sddroot.solvers import cholesky
from sddroot.solvers.lu import LU, coarse_solver

#: An LU factorization costs two of Cholesky's, and about this many shifts are factored.
FACTORS = 4
#: The relative residual that the iterations aim at, near the limit of float64.
RESIDUAL = 1e-13
# Multigrid takes over where BiCGSTAB has not converged in this many iterations.
PLAIN_ITERATIONS = 150


class ShiftedSystems:
    """The systems of one matrix. A factor is made on first use, and is left out of a pickle.

    A solution may be poor, or not finite, if its system is nearly singular. The caller measures the residual.
    """

    def __init__(self, matrix: sp.csr_array) -> None:
        self.matrix = matrix
        self._order = cache(partial(_affordable_order, matrix))
        self._solvers: dict[float, _Factor | _Iteration] = {}
        self._lock = threading.Lock()

    @property
    def are_factored(self) -> bool:
        """Whether the solves use exact factors, and not iterations."""
        with self._lock:
            return self._order() is not None

    def solve(self, shift: float, b: Array, transposed: bool = False) -> Array:
        """The solution of (B + shift·I)·x = b, or of the transposed system."""
        with self._lock:
            if shift not in self._solvers:
                shifted = sp.csr_array(self.matrix + shift * sp.eye_array(len(b)))
                order = self._order()
                self._solvers[shift] = _Iteration(shifted) if order is None else _Factor(shifted, order)
            solver = self._solvers[shift]
        return solver.solve(b, transposed)

    def forget(self, shift: float) -> None:
        """Free the factor of a shift."""
        self._solvers.pop(shift, None)


def plain_solve(matrix: sp.sparray, b: Array, residual: float) -> tuple[Array, bool]:
    """A short run of BiCGSTAB, and whether it reached that norm of the residual."""
    # From a start of zero, BiCGSTAB breaks down at once on a sparse b.
    start = _patternless(len(b)) * np.linalg.norm(b) / np.sqrt(len(b))
    with np.errstate(all="ignore"):
        x, _ = bicgstab(
            matrix, b, start, rtol=0, atol=residual, maxiter=PLAIN_ITERATIONS, callback=lambda _: checkpoint()
        )
        # The residual of the recurrence drifts from the true one by the rounding of a product.
        return x, bool(np.linalg.norm(matrix @ x - b) <= 2 * residual + 1e-14 * np.linalg.norm(x) < np.inf)


def _patternless(n: int) -> Array:
    """A fixed vector that follows no pattern of a graph."""
    return np.sin(np.arange(1, n + 1) ** 2.0)


def _affordable_order(matrix: sp.csr_array) -> Array | None:
    """An order of elimination that every shift can share, or None if the factors would be too large."""
    pattern = Split.from_adjacency(sp.csr_array(abs(matrix) + abs(matrix.T)), np.ones(matrix.shape[0]))
    if not cholesky.is_affordable(pattern, FACTORS):
        return None
    return cholesky.analyze(pattern).columns.order


class _Factor:
    """SuperLU's factors of the transpose, whose pivots stay on the diagonal if the matrix has dominant rows."""

    def __init__(self, matrix: sp.csr_array, order: Array) -> None:
        self.order = order
        self.factor: LU | None = None
        permuted = matrix[order][:, order].T
        options = {"SymmetricMode": True, "Equil": False}
        with contextlib.suppress(RuntimeError):  # a pivot is exactly zero
            self.factor = LU(permuted, permc_spec="NATURAL", diag_pivot_thresh=0.1, options=options)

    def solve(self, b: Array, transposed: bool) -> Array:
        x = np.full(len(b), np.nan)
        if self.factor is not None:
            x[self.order] = self.factor.solve(b[self.order], not transposed)
        return x


class _Iteration:
    """BiCGSTAB alone where that converges soon, and otherwise GMRES with a multigrid cycle."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self.sides = (matrix, sp.csr_array(matrix.T))
        self.cycle: Callable[[bool], Any] = cache(lambda transposed: _multigrid(self.sides[transposed]))
        probe = _patternless(matrix.shape[0])
        self.is_easy = plain_solve(matrix, probe, RESIDUAL * float(np.linalg.norm(probe)))[1]

    def solve(self, b: Array, transposed: bool) -> Array:
        matrix = self.sides[transposed]
        if self.is_easy:
            x, converged = plain_solve(matrix, b, RESIDUAL * float(np.linalg.norm(b)))
            if converged:
                return x
        with np.errstate(all="ignore"):
            try:
                return _refined(matrix, b, self.cycle(transposed))
            except (RuntimeError, ValueError, np.linalg.LinAlgError):
                return np.full(len(b), np.nan)


def _refined(matrix: sp.csr_array, b: Array, cycle: Any) -> Array:
    """Restart GMRES on the true residual, for as long as that halves."""
    x = np.zeros(len(b))
    residual = b
    while np.linalg.norm(residual) > RESIDUAL * np.linalg.norm(b) + 1e-15 * np.linalg.norm(x):
        checkpoint()
        better = x + gmres(matrix, residual, rtol=1e-7, restart=40, maxiter=1, M=cycle)[0]
        smaller = b - matrix @ better
        if not np.linalg.norm(smaller) < np.linalg.norm(residual) / 2:
            break
        x, residual = better, smaller
    return x


def _multigrid(matrix: sp.csr_array) -> Any:
    """Plain aggregation, whose coarse levels cannot fill in, as those of the other methods do round a hub."""
    import pyamg

    indices = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    given = sp.csr_matrix((matrix.data, *indices), shape=matrix.shape)
    return interruptibly(
        lambda: pyamg.smoothed_aggregation_solver(
            given,
            symmetry="nonsymmetric",
            smooth=None,
            improve_candidates=None,
            coarse_solver=coarse_solver(),
        )
    ).aspreconditioner()
