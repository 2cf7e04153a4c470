"""Conditioning by a low-rank correction of the factor: conditioning by kriging (Rue and Held, 2005, section 2.3).

Write the field as x = mean + C z + N c, where the levels c along the null space N have a flat prior, and the
conditions as A (x − mean) + S e = targets, where z and e are white. Combinations of rows that see N fix the
levels. The others, the contrasts, confine (z, e) to a plane, and a draw is projected onto it. That is exact for
the covariance C Cᵀ, so the conditional covariance inherits the factor's error, and adds only rounding.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from sddroot.chains.factorization import Factorization
from sddroot.core import blocks
from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError, rounding_error
from sddroot.core.noise import noise_level, probes, rounding_gap
from sddroot.core.operators import Beside, BlockMap, Composition, Operator, SparseMap, identity_less
from sddroot.core.progress import stage
from sddroot.gaussian.posteriors.conditions import RANK_TOL, Conditions
from sddroot.gaussian.posteriors.law import Law

_DEPENDENT = (
    "the conditions are nearly dependent under this field. Give the observations noise, or drop some."
)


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
    #: As for a `Law`.
    responses: Array | None = None


def krige(law: Law, conditions: Conditions) -> Kriging:
    n, noise = law.precision.n, np.sqrt(conditions.noisy.variances)
    rows = np.hstack([conditions.rows, np.zeros((len(conditions.rows), len(noise)))])
    rows[conditions.exact :, n:] = np.diag(noise)
    factor = Composition((Beside(law.built.block_map, len(noise)),)) if len(noise) else law.built.block_map
    with stage("kriging"):
        levels, readings, contrasts, log_gain = _split_rows(conditions.rows, law.precision.null_space)
        plane = contrasts @ rows
        basis, triangle = _orthonormal_images(Operator(factor), plane)

        def moved(start: Array, targets: Array) -> Array:
            shift = _shift(law, Operator(factor), plane, contrasts @ targets, basis, triangle)
            return start + shift[:n] + levels @ (readings @ (targets - rows @ shift))

        mean, covariates = moved(law.mean, conditions.targets), conditions.noisy.covariates
        starts = np.zeros((n, covariates.shape[1])) if law.responses is None else law.responses
        targets = np.pad(covariates, ((conditions.exact, 0), (0, 0))) - conditions.rows @ starts
        responses = np.transpose(list(map(moved, starts.T, targets.T))) if starts.size else None
    exact, gauges = conditions.observed.exact, readings @ rows
    mean[exact.indices] = exact.values

    # The projection acts on (x, e) and not on z. There its rounding would pass through C, and be magnified.
    gains = Operator(factor).matmat(basis) if len(plane) else plane.T
    gains = _solve_right(gains, plane @ gains)
    noisy = conditions.observed.noisy.indices
    precise = np.flatnonzero(noise[: len(noisy)] < law.precision.scale[noisy])
    closing = _closing(n, exact.indices, noisy[precise], precise, noise)
    padded = np.vstack([levels, np.zeros((len(noise), levels.shape[1]))])
    correction, rounding = _checked(
        law, conditions, factor, closing, (*identity_less(padded, gauges), *identity_less(gains, plane))
    )
    error = law.built.error + rounding
    if not error <= law.precision.tol:
        remedy = "give the observations more noise, or drop conditions that are nearly dependent"
        raise rounding_error("this conditioned field", error - law.built.error, law.precision.tol, remedy)
    built = replace(
        law.built,
        block_map=Composition((*correction.maps, *factor.maps), factor.scale),
        error=error,
        single=False,
    )
    log_gain += 2 * float(np.log(np.abs(np.diag(triangle))).sum() - np.log(noise).sum())
    # The density is per unit of volume on the support, to which the exact rows need not be at right angles.
    exact_rows = conditions.rows[: conditions.exact]
    by_size = np.argsort(-np.abs(exact_rows).max(axis=0, initial=0))
    log_gain -= 2 * float(np.log(np.abs(np.diag(np.linalg.qr(exact_rows.T[by_size], "r")))).sum())
    return Kriging(conditions, built, mean, basis, levels, gauges, log_gain, responses)


def _orthonormal_images(factor: Operator, plane: Array) -> tuple[Array, Array]:
    """The QR factorization of Cᵀ·planeᵀ."""
    if not len(plane):
        return np.empty((factor.shape[1], 0)), np.empty((0, 0))
    basis, triangle = np.linalg.qr(factor.rmatmat(plane.T))
    if not np.diag(triangle).all():
        raise AccuracyError(_DEPENDENT)
    # Where the images nearly cancel, what is left of them is mostly rounding. Then combine the rows first.
    if (np.abs(triangle).max(axis=0) > 1e3 * np.abs(triangle.diagonal())).any():
        basis, second = np.linalg.qr(
            factor.rmatmat(scipy.linalg.solve_triangular(triangle, plane, trans="T").T)
        )
        triangle = second @ triangle
    return basis, triangle


def _split_rows(rows: Array, null_space: sp.csr_array) -> tuple[Array, Array, Array, float]:
    """The null vectors that the rows see, the combinations that read their levels, the contrasts, and log pdet."""
    lengths = np.abs(np.hypot.reduce(rows, axis=1))
    # Rows are brought to about unit length, so that the unit of an observation does not matter.
    units = 2.0 ** np.round(np.log2(lengths + (lengths == 0)))
    seen = rows @ null_space / units[:, None]
    left, values, right = np.linalg.svd(seen, full_matrices=seen.shape[0] > seen.shape[1])
    rank = int((values > RANK_TOL).sum())
    contrasts = (left[:, rank:].T if rank else np.eye(len(rows))) / units
    readings = left[:, :rank].T / values[:rank, None] / units
    return (
        null_space @ right[:rank].T,
        readings,
        contrasts,
        2 * float(np.log(np.r_[values[:rank], units]).sum()),
    )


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
        raise AccuracyError(f"the conditional mean reached a relative error of {reached:.1g}: {_DEPENDENT}")
    return shift + factor @ (basis @ rest)


def _solve_right(columns: Array, square: Array) -> Array:
    """columns·square⁻¹."""
    try:
        return np.linalg.solve(square.T, columns.T).T
    except np.linalg.LinAlgError as error:
        raise AccuracyError(_DEPENDENT) from error


def _closing(n: int, exact: Array, observed: Array, which: Array, noise: Array) -> SparseMap:
    """x out of (x, e). An exactly observed variable is 0, and a precisely observed one −σ·e, which keeps its digits."""
    columns, values = np.arange(n), np.ones(n)
    columns[observed], values[observed], values[exact] = n + which, -noise[which], 0
    return SparseMap(sp.csr_array((values, columns, np.arange(n + 1)), shape=(n, n + len(noise))))


def _checked(
    law: Law, conditions: Conditions, factor: BlockMap, closing: SparseMap, projection: tuple[BlockMap, ...]
) -> tuple[Composition, float]:
    """The correction of a draw, and the error that its rounding adds.

    A second projection would change nothing, and nor would another scale, but for rounding. Where a variable is
    left so small that the first's rounding shows in it, the second is kept.
    """
    rng = np.random.default_rng(0)
    x = factor.apply(probes(factor.shape[1], rng))
    for times in (1, 2):
        correction = Composition((closing, *projection * times))
        result, again = correction.apply(x), Composition((*correction.maps, *projection)).apply(x)
        gap = rounding_gap(correction.apply, x, rng) + (again - result)
        if (np.abs(gap).max(axis=1) <= 1e-11 * np.abs(result).max(axis=1)).all():
            break
    # The gap is spread over all modes, so the diagonal of the posterior precision is enough to weigh it.
    added = np.sqrt(conditions.noisy.whitened.power(2).sum(axis=0))
    weights = np.hypot(2 ** (law.precision.power / 2) / law.precision.scale, added)
    return correction, noise_level(blocks.scaled(gap, weights))
