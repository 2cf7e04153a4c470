"""Exact variances, of single variables or of any linear functions of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.refinement import measure_chain
from sddroot.chains.triangular import Triangular
from sddroot.core.blocks import Array
from sddroot.core.columns import map_columns, squared_images, squared_rows
from sddroot.core.maps import Composition, SparseMap
from sddroot.core.split import EPSILON, Split
from sddroot.gaussian.estimates.determinant import EVERY_COLUMN, NEGLIGIBLE
from sddroot.saved import saved
from sddroot.solvers.null_spaces import is_disjoint

# Up to so many variances are worked out one by one, each by a product with the factor.
FEW_ROWS = 256
# Unless they were asked for, "exact" variances with a larger relative error than this give way to sampled ones.
USABLE = 1e-2


@saved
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


@dataclass(frozen=True, eq=False)
class Prediction(Variances):
    """The mean and the variance of some linear functions of a field.

    Attributes
    ----------
    mean : ndarray of shape (m,)
        The mean of each.
    values : ndarray of shape (m,)
        Their variances. `deviations` gives the roots of these.
    standard_errors : ndarray of shape (m,)
        Those of the variances: 0 where they are exact to rounding.

    Examples
    --------
    >>> import sddroot as sr
    >>> total = sr.GaussianField([[1.0, 0], [0, 1]], mean=3).predict([[3, 4]])
    >>> total.mean, total.deviations.round(6)
    (array([21.]), array([5.]))
    """

    mean: Array


def repaired(
    found: tuple[Array, Array] | None,
    rows: sp.csr_array,
    factor: Callable[[], Factorization],
    at_any_cost: bool,
) -> Variances | None:
    """Variances with bounds on their errors, once an accurate `factor` has replaced those that cancellation spoiled.

    None where they would be neither exact nor cheap.
    """
    count, n = rows.shape
    values, errors = (np.zeros(count), np.full(count, np.inf)) if found is None else found
    inexact, unusable = (np.flatnonzero(errors > share * values) for share in (NEGLIGIBLE, USABLE))
    if len(unusable) > FEW_ROWS and n > EVERY_COLUMN and not at_any_cost:
        return None
    if len(again := inexact if len(inexact) <= FEW_ROWS or n <= EVERY_COLUMN else unusable):
        better = by_factor(factor(), rows[again])
        values[again], errors[again] = better.values, better.standard_errors
    return Variances(values, np.where(errors > NEGLIGIBLE * values, errors, 0.0))


def by_factor(factor: Factorization, rows: sp.csr_array) -> Variances:
    """The diagonal of A·C·Cᵀ·Aᵀ. Where C is small, by products with C, since that is how its error was measured."""
    product = factor.block_map
    if product.shape[1] <= max(rows.shape[0], EVERY_COLUMN // 10):
        values = squared_rows(Composition((SparseMap(rows), product)))
    else:
        values = squared_images(product, rows)
    return Variances(values, values * (factor.error if factor.error > NEGLIGIBLE else 0.0))


def by_selected_inversion(
    found: Triangular, null: sp.csr_array, graph: Split, rows: sp.csr_array
) -> tuple[Array, Array]:
    """The diagonal of A·Π·Σ·Π·Aᵀ, for the inverse Σ of the grounded matrix and the projection Π onto the range."""
    error = found.spectrum.error
    if error > NEGLIGIBLE / 4:  # it was measured only as far as the field's tol asked
        error = min(error, measure_chain(found.chain, NEGLIGIBLE, 1, np.random.default_rng(0)).error)
    values, sizes = found.inverse_forms(rows)
    if null.shape[1]:
        images = null_images(lambda columns: map_columns(found.solve, columns, graph.n), null, graph)
        along = sp.csr_array(rows @ null)
        squares = (along @ (null.T @ images)).multiply(along).sum(axis=1)
        values, sizes = values - 2 * (rows @ images).multiply(along).sum(axis=1) + squares, sizes + squares
    return values, (np.expm1(error) + found.null_error) * np.abs(values) + 64 * EPSILON * sizes


def null_images(solve: Callable[[Array], Array], null: sp.csr_array, graph: Split) -> sp.csr_array:
    """The images of the null vectors. Those on separate components, which no solve mixes, share one column."""
    component = graph.traversal.component
    entries = null.tocoo()
    pairs = np.unique(np.c_[component[entries.row], entries.col], axis=0)
    if not (is_disjoint(null) and len(pairs) == null.shape[1] == len(np.unique(pairs[:, 0]))):
        return sp.csr_array(solve(null.toarray()))
    column = np.full(graph.n, -1)
    column[pairs[:, 0]] = pairs[:, 1]
    rows = np.flatnonzero(column[component] >= 0)
    return sp.csr_array(
        (solve(null.sum(axis=1)[:, None])[rows, 0], (rows, column[component[rows]])), null.shape
    )
