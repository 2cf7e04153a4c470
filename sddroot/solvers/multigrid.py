"""pyamg's classical multigrid cycle (Ruge and Stüben, 1987) as a preconditioner."""

import contextlib
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sddroot.core import blocks
from sddroot.core.blocks import Block
from sddroot.core.errors import AccuracyError, Remedy
from sddroot.core.split import Split
from sddroot.core.threads import interruptibly
from sddroot.solvers.cg import Preconditioner
from sddroot.solvers.lu import coarse_solver


def multigrid_preconditioner(split: Split) -> Preconditioner:
    """One symmetric V-cycle for each column. The classical method draws no random numbers."""
    import pyamg

    split, unit = split.normalized()
    # Coarsening can stall on a large level, and pyamg's default coarse solver would make that dense.
    coarse = coarse_solver(permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    with _translating_errors():
        matrix = sp.csr_matrix(split.matrix())
        hierarchy = interruptibly(
            lambda: pyamg.ruge_stuben_solver(matrix, max_coarse=50, coarse_solver=coarse)
        )
    cycle = hierarchy.aspreconditioner()

    def precondition(residual: Block) -> Block:
        out = blocks.zeros_like(residual)
        for column in np.flatnonzero(residual.any(axis=0)):
            with _translating_errors():
                out[:, column] = cycle @ np.ascontiguousarray(residual[:, column]) / unit
        return out

    return precondition


@contextlib.contextmanager
def _translating_errors() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (RuntimeError, ValueError, np.linalg.LinAlgError) as error:
        raise AccuracyError(
            f"pyamg failed on this matrix ({error}).", Remedy("Use {}.", preconditioner="schur")
        ) from error
