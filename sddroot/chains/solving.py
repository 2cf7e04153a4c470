"""Solves as accurate as float64 allows, which a factor of any tolerance preconditions."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factor import Factor
from sddroot.chains.factorization import Factorization
from sddroot.core import blocks
from sddroot.core.blocks import Block
from sddroot.core.errors import AccuracyError
from sddroot.core.maps import BlockMap
from sddroot.solvers.cg import conjugate_gradients

# The relative error of a solution in the norm of the matrix, and the steps allowed for it.
SOLVE_RTOL, SOLVE_STEPS = 1e-13, 20_000


@dataclass(frozen=True, eq=False)
class Solving(BlockMap):
    """The pseudo-inverse of a matrix by conjugate gradients. It is linear but for rounding."""

    matrix: BlockMap
    factor: Factorization
    null_space: sp.csr_array

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    @property
    def nonzeros(self) -> int:
        return self.matrix.nonzeros + self.factor.block_map.nonzeros

    def apply(self, x: Block) -> Block:
        crude = Factor(self.factor, -1).aspreconditioner(refined=False).block_map
        if self.null_space.shape[1]:
            once = x - self.null_space @ (self.null_space.T @ x)
            x = once - self.null_space @ (self.null_space.T @ once)
            # What the first projection leaves of a null vector is rounding, and can be a null vector again.
            x *= np.abs(x).max(axis=0) > 1e-8 * np.abs(once).max(axis=0)
        sizes = np.abs(x).max(axis=0)
        sizes[sizes == 0] = 1
        loads = np.divide(x, sizes, out=blocks.empty_like(x))
        outcome = conjugate_gradients(self.matrix, crude.apply, loads, SOLVE_RTOL, SOLVE_STEPS, energy=True)
        if not outcome.converged:
            raise AccuracyError(
                f"the mean did not converge in {outcome.steps} steps: the precision matrix is nearly singular.",
                "Add to its diagonal.",
            )
        return np.multiply(outcome.x, sizes, out=outcome.x)
