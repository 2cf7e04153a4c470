"""Exact marginal variances: by selected inversion, with corrections of low rank for levels and conditions."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sddroot.chains.powers.poles import approximate_power
from sddroot.chains.refinement import measure_chain
from sddroot.chains.triangular import Triangular
from sddroot.core import blocks
from sddroot.core.blocks import Array, Block
from sddroot.core.operators import BlockMap, Operator, map_columns
from sddroot.core.progress import stage
from sddroot.core.split import EPSILON
from sddroot.core.threads import spans
from sddroot.gaussian.estimates import capacitance, determinant
from sddroot.gaussian.estimates.determinant import EVERY_COLUMN, NEGLIGIBLE
from sddroot.gaussian.posteriors.kriging import Kriging
from sddroot.gaussian.posteriors.model import Model
from sddroot.gaussian.posteriors.updated import Updated
from sddroot.gaussian.precision import Precision
from sddroot.gaussian.spectral import Spectral
from sddroot.solvers import cholesky
from sddroot.solvers.null_spaces import is_disjoint

# A fractional power takes about this many exact factors, one for each pole.
POLES = 20
# So many variances that cancellation has spoiled are worked out again, each from its row of the factor.
DOUBTFUL_ROWS = 256
# Unless they were asked for, "exact" variances with a larger relative error than this give way to sampled ones.
USABLE = 1e-2


@dataclass(frozen=True, eq=False)
class Variances:
    """The variance of each variable.

    Attributes
    ----------
    values : ndarray of shape (n,)
        The variances.
    standard_errors : ndarray of shape (n,)
        0 where the values are exact to rounding.

    Examples
    --------
    >>> import sddroot as sr
    >>> variances = sr.GaussianField([[4.0]]).variances()
    >>> variances.values, variances.deviations, variances.standard_errors
    (array([0.25]), array([0.5]), array([0.]))
    """

    values: Array
    standard_errors: Array

    @property
    def deviations(self) -> Array:
        """The standard deviations."""
        return self.values**0.5

    @property
    def deviation_errors(self) -> Array:
        """The standard errors of the `deviations`, to first order."""
        return self.standard_errors / (2 * self.deviations + (self.values == 0))


def is_affordable(precision: Precision) -> bool:
    """Whether the exact variances take no more than some seconds."""
    if precision.n <= EVERY_COLUMN or isinstance(precision, Spectral):
        return True
    if isinstance(precision, Updated):
        return determinant.is_affordable(precision) and (precision.is_whole or is_affordable(precision.prior))
    if precision.power == 1 or not precision.is_affordable:
        return precision.is_affordable
    try:
        assembled = Updated.of(precision.whole(math.ceil(precision.power), 0.0)).nearby
    except cholesky.TooLargeError:
        return False
    return cholesky.is_affordable(assembled, 1 if precision.is_whole else POLES)


def exact_variances(model: Model, at_any_cost: bool) -> Variances | None:
    """Those of the field at β = 0. None where they would be neither exact nor cheap."""
    model = model.exact if model.kriging else model
    n, found = model.prior.n, _of_precision(model.law.precision)
    values, doubt = (np.zeros(n), np.full(n, np.inf)) if found is None else found
    if model.kriging is not None and found is not None:
        values, doubt = _kriged(model, model.kriging, values, doubt)
    fixed = model.observed.exact.indices
    values[fixed] = doubt[fixed] = 0
    doubtful = np.flatnonzero(doubt > NEGLIGIBLE * values)
    unusable = (doubt > USABLE * values).sum() > DOUBTFUL_ROWS
    if unusable and n > EVERY_COLUMN and not at_any_cost:
        return None
    if len(doubtful) and (n <= EVERY_COLUMN or unusable):
        return of_factor((built := model.exact.given.built).block_map, built.error)
    if len(rows := doubtful if len(doubtful) <= DOUBTFUL_ROWS else np.flatnonzero(doubt > USABLE * values)):
        built = model.exact.given.built
        values[rows] = _squares(
            built.block_map.apply_transposed, n, built.block_map.shape[1], rows, "ij,ij->j"
        )
        doubt[rows] = built.error * values[rows]
    return Variances(values, np.where(doubt > NEGLIGIBLE * values, doubt, 0.0))


def of_factor(factor: BlockMap, error: float) -> Variances:
    """The diagonal of C Cᵀ, from every column of C."""
    rows, columns = factor.shape
    values = _squares(factor.apply, columns, rows, np.arange(columns), "ij,ij->i")
    return Variances(values, values * (error if error > NEGLIGIBLE else 0.0))


def _squares(product: Callable[[Block], Block], inputs: int, outputs: int, units: Array, sums: str) -> Array:
    """The squares of the images of some unit vectors, summed by rows or by columns."""
    width, by_rows = blocks.full_width() * int(np.clip(500_000 // outputs, 4, 32)), sums.endswith("i")
    total = np.zeros(outputs if by_rows else len(units))
    with stage("exact variances", len(units)) as advance:
        for start, stop in spans(len(units), width):
            part = map_columns(product, 1.0 * (np.arange(inputs)[:, None] == units[start:stop]), outputs)
            total[slice(None) if by_rows else slice(start, stop)] += np.einsum(sums, part, part)
            advance(stop - start)
    return total


def _of_precision(precision: Precision) -> tuple[Array, Array] | None:
    """The diagonal of Q⁺ and a bound on its error, unless an exact factor is not to be had."""
    if not isinstance(precision, Updated):
        return _of_prior(precision)
    if precision.is_whole:
        return _of_triangular(precision.triangular, precision)
    if not capacitance.applies(precision) or (found := _of_prior(precision.prior)) is None:
        return None
    covariance = capacitance.Capacitance(precision)
    explained = covariance.explained()
    return found[0] - explained, found[1] + covariance.error * explained


def _of_prior(precision: Precision) -> tuple[Array, Array] | None:
    """G^(−power) is a sum of positive terms G^(−k)·(G + σ)⁻¹, each the inverse of a sparse matrix."""
    if isinstance(precision, Spectral):
        values = precision.transform(-precision.power / 2, False).gram_diagonal()
        return values, 64 * EPSILON * values
    whole, terms, error = int(precision.power), [(1.0, int(precision.power), 0.0)], 0.0
    if not precision.is_whole:
        poles = approximate_power(precision.power - whole, *precision.ends, NEGLIGIBLE / 10)
        terms = [
            (poles.constant, whole, 0.0),
            *zip(poles.weights, [whole + 1] * len(poles.shifts), poles.shifts, strict=True),
        ]
        error = poles.error
    total = np.zeros((2, precision.n))
    with stage("exact variances", len(terms)) as advance:
        for weight, power, shift in terms:
            if power == 0:
                total[0] += weight * (1 / precision.masses - precision.null_space.power(2).sum(axis=1))
                continue
            term = precision if power == 1 and not shift else precision.whole(power, shift)
            exact = term.triangular if power == 1 else Updated.of(term).triangular
            if (found := _of_triangular(exact, precision)) is None:
                return None
            total += weight * np.array(found)
            advance(1)
    return total[0], total[1] + error * total[0]


def _of_triangular(found: Triangular | None, precision: Precision) -> tuple[Array, Array] | None:
    """The diagonal of Π·Σ·Π, for the inverse Σ of the grounded matrix and the projection Π onto the range."""
    if found is None:
        return None
    error = found.spectrum.error
    if error > NEGLIGIBLE / 4:  # it was measured only as far as the field's tol asked
        error = min(error, measure_chain(found.chain, NEGLIGIBLE, 1, np.random.default_rng(0)).error)
    values, error = found.inverse_diagonal(), np.expm1(error) + found.leak
    if not precision.null_space.shape[1]:
        return values, error * values
    columns, squares_of = packed(precision)
    images = map_columns(found.solve, columns, precision.n)
    squares = squares_of(images)
    return (
        projected := values - 2 * row_dots(columns, images) + squares,
        error * np.abs(projected) + 64 * EPSILON * (values + squares),
    )


def packed(precision: Precision) -> tuple[Array, Callable[[Array], Array]]:
    """The null vectors N as dense columns, and the diagonal of N·(NᵀY)·Nᵀ as a function of their images Y.

    Null vectors on separate components, which no product mixes, share one column.
    """
    null: sp.csr_array = precision.null_space
    rows, component = (
        np.repeat(np.arange(precision.n), np.diff(null.indptr)),
        precision.split.traversal.component,
    )
    pairs = np.unique(null.indices.astype(np.int64) * precision.n + component[rows])
    if is_disjoint(null) and len(pairs) == null.shape[1] == len(np.unique(component[rows])):
        return null.sum(axis=1)[:, None], lambda images: null.power(2) @ (null.T @ images[:, 0])
    columns = null.toarray()
    return columns, lambda images: row_dots(columns @ (columns.T @ images), columns)


def _kriged(model: Model, kriging: Kriging, values: Array, doubt: Array) -> tuple[Array, Array]:
    """The conditions remove some directions of the white noise, and add the levels that they read off the rest."""
    factor, basis, n = Operator(model.law.built.block_map), kriging.basis, len(values)
    inputs, size = factor.shape[1], values.copy()
    if basis.shape[1]:
        removed = factor.matmat(basis[:inputs])
        values = values - row_dots(removed, removed)
    if kriging.levels.shape[1]:
        loads = np.vstack([factor.rmatmat(kriging.gauges[:, :n].T), kriging.gauges[:, n:].T])
        loads -= basis @ (basis.T @ loads)
        added = row_dots(kriging.levels @ (loads.T @ loads), kriging.levels)
        values, size = (
            values - 2 * row_dots(factor.matmat(loads[:inputs]), kriging.levels) + added,
            size + added,
        )
    return values, doubt + (2 * kriging.built.error + 64 * EPSILON) * size


def row_dots(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)
