"""Whole powers and sums of precisions: as products, which keep their digits, and as sparse matrices to factor."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sddroot.chains.refinement import measure_chain
from sddroot.chains.request import HOPELESS_CONDITION, Request
from sddroot.chains.triangular import Triangular
from sddroot.core.limits import require_memory
from sddroot.core.maps import Beside, BlockMap, Composition, SparseMap, SplitMap
from sddroot.core.plain import split_with_diagonal
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.core.whitening import Borrowed
from sddroot.gaussian.precisions.base import PowerPrecision
from sddroot.solvers import cholesky
from sddroot.solvers.sweeps import Sweeps

# Columns of a product that are formed to tell its size.
SAMPLED = 16


def whole_product(prior: PowerPrecision, power: int, shift: float = 0.0) -> BlockMap:
    """W·G^(power − 1)·(G + shift)."""
    split = prior.matrix
    step = SplitMap(split), *(() if prior.mass is None else (SparseMap.diagonal(1 / prior.mass),))
    last = SplitMap(split.with_slack(shift * prior.masses) if shift else split)
    return last if power == 1 else Composition((*step * (power - 1), last))


def assembled(prior: PowerPrecision, power: int, shift: float) -> sp.csr_array:
    """The same as a sparse matrix, whose entries are rounded."""
    matrix = prior.matrix.matrix()
    step = sp.csr_array(sp.diags_array(1 / prior.masses) @ matrix)
    total = matrix + sp.diags_array(shift * prior.masses) if shift else matrix
    for _ in range(power - 1):
        entries = np.minimum((total != 0) @ np.diff(step.indptr).astype(float), prior.n).sum()
        require_memory(
            12 * entries, f"the power {power} of this matrix", "Lower the power.", cholesky.TooLargeError
        )
        total = total @ step
    return sp.csr_array(total)


def plus_gram(product: BlockMap, mask: sp.csr_array, rows: sp.csr_array) -> BlockMap:
    """mask·product·mask + rowsᵀ·rows."""
    stacked = SparseMap(sp.vstack([mask, rows], "csr"))
    return Composition((stacked.transposed(), Beside(product, rows.shape[0]), stacked))


def gram_entries(rows: sp.csr_array) -> float:
    """About how many entries rowsᵀ·rows has. Some of its columns show how much the rows overlap."""
    lengths = np.diff(rows.indptr).astype(float)
    if not rows.nnz:
        return 0.0
    pattern = sp.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), rows.shape)
    most = lengths @ pattern
    sample = np.searchsorted(np.cumsum(most), (np.arange(SAMPLED) + 0.5) / SAMPLED * most.sum())
    found = np.diff(sp.csr_array(sp.csr_array(pattern[:, sample].T) @ pattern).indptr)
    return float(most.sum() * np.mean(found / most[sample]))


def as_split(matrix: sp.sparray) -> Split:
    """Of a matrix that is symmetric but for rounding."""
    negated = sp.csr_array((matrix + matrix.T) / -2)
    negated.sort_indices()
    edges = Split.from_adjacency(negated)
    return split_with_diagonal(replace(edges, loops=np.zeros(edges.n)), -edges.loops)


def exact_factor(
    nearby: Split, matrix: BlockMap, request: Request, ungrounding: float, rank: int
) -> Triangular | None:
    """The exact factor of a sparse matrix, measured against the `matrix` that it stands for. None if it is no use."""
    with stage("exact factorization"):
        try:
            factor: Sweeps | None = cholesky.factor_exactly(nearby)
        except cholesky.PivotError:
            factor = cholesky.factor_with_shift(nearby)
    if factor is None:
        return None
    chain = Borrowed(Composition((factor,)), matrix)
    spectrum = measure_chain(chain, request.tol, request.draws, request.rng, HOPELESS_CONDITION)
    return (
        Triangular.of(chain, spectrum, 1.0, ungrounding, rank)
        if spectrum.condition <= HOPELESS_CONDITION
        else None
    )
