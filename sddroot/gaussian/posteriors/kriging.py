"""Conditioning by a low-rank correction of the factor: conditioning by kriging (Rue and Held, 2005, section 2.3).

Write the field as x = mean + C z + N c, where the levels c along the null space N have a flat prior, and the
conditions as A (x − mean) + S e = targets, where z and e are white. Combinations of rows that see N fix the
levels. The others, the contrasts, confine (z, e) to a plane, and a draw is projected onto it. That is exact for
the covariance C Cᵀ, so the conditional covariance inherits the factor's error and adds none.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from sddroot.chains.factor import Factor
from sddroot.chains.factorization import Factorization
from sddroot.core import blocks
from sddroot.core.atomic import PathLike
from sddroot.core.blocks import Array, Block
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.operators import BlockMap, Composition, Operator, SparseMap
from sddroot.core.progress import stage
from sddroot.gaussian.posteriors.conditions import RANK_TOL, Conditions
from sddroot.gaussian.posteriors.law import Law, zeroing


@dataclass(frozen=True, eq=False)
class Beside(BlockMap):
    """diag(C, I): further inputs pass by the factor unchanged."""

    factor: BlockMap
    extra: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.factor.shape[0] + self.extra, self.factor.shape[1] + self.extra

    @property
    def nonzeros(self) -> int:
        return self.factor.nonzeros

    def apply(self, x: Block) -> Block:
        return np.vstack([self.factor.apply(blocks.scaled(x[: -self.extra], 1.0)), x[-self.extra :]])

    def apply_transposed(self, x: Block) -> Block:
        head = self.factor.apply_transposed(blocks.scaled(x[: -self.extra], 1.0))
        return np.vstack([head, x[-self.extra :]])


class NoisyFactor(Factor):
    """A factor with a `Beside` in it, which the file format has no place for."""

    def save(self, path: PathLike) -> None:
        raise InputError(
            "the factor of a field with noisy observations can be saved only if its power is 1. "
            "Save the prior's factor, or pickle the field."
        )


def factor_of(built: Factorization, power: float, threads: int | None) -> Factor:
    noisy = any(isinstance(part, Beside) for part in built.block_map.maps)
    return (NoisyFactor if noisy else Factor)(built, power, threads)


@dataclass(frozen=True, eq=False)
class Kriging:
    """A law under conditions."""

    conditions: Conditions
    built: Factorization
    mean: Array
    #: An orthonormal basis of the directions of (z, e) that the contrasts remove.
    basis: Array
    #: Orthonormal null vectors whose levels the conditions fix, and the rows that read these levels off (x, e).
    levels: Array
    gauges: Array
    #: What the conditions add to the log pseudo-determinant of the precision.
    log_gain: float


def krige(law: Law, conditions: Conditions) -> Kriging:
    n, noise = law.precision.n, conditions.noise
    rows = np.hstack([conditions.rows, np.zeros((len(conditions.rows), len(noise)))])
    rows[conditions.exact :, n:] = np.diag(noise)
    factor = Composition((Beside(law.built.block_map, len(noise)),)) if len(noise) else law.built.block_map
    with stage("kriging"):
        levels, readings, contrasts, log_gain = _split_rows(conditions.rows, law.precision.null_space)
        plane, offsets = contrasts @ rows, contrasts @ conditions.targets
        images = Operator(factor).rmatmat(plane.T) if len(plane) else np.empty((factor.shape[1], 0))
        basis, triangle = np.linalg.qr(images)
        shift = _shift(law, Operator(factor), plane, offsets, basis, triangle)
    mean = law.mean + shift[:n] + levels @ (readings @ (conditions.targets - rows @ shift))
    exact, gauges = conditions.observed.exact, readings @ rows
    mean[exact.indices] = exact.values

    before = (zeroing(exact.indices, n),) if len(exact) else ()
    maps = (*before, *_less(levels, gauges), *factor.maps, *_less(basis, basis.T))
    built = replace(law.built, block_map=Composition(maps, factor.scale), single=False)
    log_gain += 2 * float(np.log(np.abs(np.diag(triangle))).sum() - np.log(noise).sum())
    return Kriging(conditions, built, mean, basis, levels, gauges, log_gain)


def _split_rows(rows: Array, null_space: sp.csr_array) -> tuple[Array, Array, Array, float]:
    """The null vectors that the rows see, the combinations that read their levels, the contrasts, and log pdet."""
    seen = rows @ null_space
    left, values, right = np.linalg.svd(seen, full_matrices=seen.shape[0] > seen.shape[1])
    rank = int((values > RANK_TOL).sum())
    contrasts = left[:, rank:].T if rank else np.eye(len(rows))
    readings = left[:, :rank].T / values[:rank, None]
    return null_space @ right[:rank].T, readings, contrasts, 2 * float(np.log(values[:rank]).sum())


def _shift(law: Law, factor: Operator, plane: Array, offsets: Array, basis: Array, triangle: Array) -> Array:
    """The mean of (x − mean, e) on the plane. The factor only preconditions, so `tol` does not limit it."""
    n = law.precision.n
    if not offsets.any():
        return np.zeros(plane.shape[1])

    def whitened(misfit: Array) -> Array:
        return scipy.linalg.solve_triangular(triangle, misfit, trans="T")

    def response(weights: Array) -> Array:
        load = scipy.linalg.solve_triangular(triangle, weights) @ plane
        return np.r_[law.covariance_times(load[:n]), load[n:]]

    goal = whitened(offsets)
    size = np.abs(goal).max()
    system = LinearOperator(triangle.shape, lambda weights: whitened(plane @ response(weights)), dtype=float)
    shift = size * response(cg(system, goal / size, rtol=1e-11, maxiter=40)[0])
    rest = whitened(offsets - plane @ shift)
    if not (reached := np.abs(rest).max() / size) <= max(law.precision.tol, 1e-9):
        raise AccuracyError(
            f"the conditional mean reached a relative error of {reached:.1g}: the conditions are nearly "
            "dependent under this field. Give the observations a noise_variance, drop some, or raise tol."
        )
    return shift + factor @ (basis @ rest)


def _less(columns: Array, rows: Array) -> tuple[BlockMap, ...]:
    """[I 0] − columns·rows as sparse products. BLAS would make a draw depend on its neighbours in the block."""
    n, width = len(columns), rows.shape[1]
    if not len(rows):
        return () if n == width else (SparseMap(sp.eye_array(n, width, format="csr")),)
    return (
        SparseMap(sp.hstack([sp.eye_array(n, format="csr"), sp.csr_array(-columns)], "csr")),
        SparseMap(sp.vstack([sp.eye_array(n, width, format="csr"), sp.csr_array(rows)], "csr")),
    )
