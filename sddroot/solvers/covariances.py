"""Factors Z of the inverse of a dense covariance S: exact from S itself, or crude and sparse from some draws."""

import numpy as np
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.threads import checkpoint, parallel_map, spans
from sddroot.solvers.sweeps import Sweeps

# A variable is regressed on this many earlier ones.
NEIGHBOURS = 24
# A correlation counts from this many standard errors on. Among thousands, chance alone gives the best about as much.
SIGNIFICANT = 3.5
# Correlations that are searched at a time.
_TILE = 2**22


def upper_triangle(columns: Array) -> Array:
    """The R of the QR factorization, whose RᵀR is the columns' Gram matrix."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


def cholesky_whitening(lower: Array) -> Sweeps:
    """L⁻ᵀ, for a dense lower triangle L. Unlike BLAS, a sweep gives a vector the same bits in any block."""
    size = len(lower)
    indptr = np.r_[0, np.cumsum(np.arange(size - 1, -1, -1))]
    order = np.arange(size, dtype=np.int32)
    indices, multipliers = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    scale = 1 / lower.diagonal()

    def copy(span: tuple[int, int]) -> None:
        start, stop = span
        columns = lower[start:, start:stop].T * -scale[start:stop, None]
        for k, column in enumerate(columns, start):
            indices[indptr[k] : indptr[k + 1]] = order[k + 1 :]
            multipliers[indptr[k] : indptr[k + 1]] = column[k + 1 - start :]

    parallel_map(copy, spans(size, 32))
    return Sweeps(indptr, indices, multipliers, np.abs(scale), order, (0,))


def vecchia_whitening(draws: Array, noise: Array, rng: np.random.Generator) -> tuple[sp.csr_array, float]:
    """Z with Z Zᵀ near the inverse of Cov(draws) + diag(noise), and −log det Z Zᵀ. Each variable has a row of draws.

    Each variable, in a random order, is regressed on the earlier ones that it is most correlated with (Vecchia, 1988).
    """
    count = len(draws)
    size = draws.shape[1]
    order = rng.permutation(count)
    draws = draws[order] / np.sqrt(size)
    noise = noise[order]
    neighbours = _earlier_neighbours(draws, noise)
    weights = np.empty(neighbours.shape)

    def regress(span: tuple[int, int]) -> None:
        members = neighbours[slice(*span)]
        present = members >= 0
        local = draws[members] * present[:, :, None]
        covariances = local @ local.transpose(0, 2, 1)
        diagonal = np.einsum("ijj->ij", covariances)
        diagonal += np.where(present, noise[members] + 1e-14 * diagonal, 1.0)
        last = np.linalg.solve(covariances, np.eye(members.shape[1])[:, -1:])[:, :, 0]
        weights[slice(*span)] = last / np.sqrt(np.abs(last[:, -1:]))

    parallel_map(regress, spans(count, 256))
    present = neighbours >= 0
    entries = weights[present], (order[neighbours[present]], np.nonzero(present)[0])
    return sp.csr_array(entries, (count, count)), -2 * float(np.log(np.abs(weights[:, -1])).sum())


def _earlier_neighbours(draws: Array, noise: Array) -> Array:
    """For each variable its neighbours, or −1 for none, and last the variable itself."""
    count, size = draws.shape
    lengths = np.sqrt(np.einsum("ij,ij->i", draws, draws) + noise)
    directions = (draws / lengths[:, None]).astype(np.float32)
    found = np.full((count, NEIGHBOURS + 1), -1)
    found[:, -1] = np.arange(count)
    for start, stop in spans(count, max(_TILE // count, 16)):
        checkpoint()
        closeness = np.abs(directions[start:stop] @ directions[:stop].T)
        closeness[:, start:] = np.tril(closeness[:, start:], -1)
        kept = min(NEIGHBOURS, stop)
        best = np.argpartition(closeness, -kept, axis=1)[:, -kept:]
        chance = SIGNIFICANT / np.sqrt(size) * np.linalg.norm(directions[start:stop], axis=1, keepdims=True)
        found[start:stop, :kept] = np.where(np.take_along_axis(closeness, best, 1) > chance, best, -1)
    return found
