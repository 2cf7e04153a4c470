"""Selected inversion: an inverse on the pattern of its exact factor (Takahashi, Fagan and Chen, 1973)."""

import numpy as np
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.columns import squared_images
from sddroot.core.compiled import scalar_kernel
from sddroot.solvers.fronts import inverse_diagonal
from sddroot.solvers.sweeps import Sweeps


def inverse_forms(factor: Sweeps, rows: sp.csr_array) -> tuple[Array, Array]:
    """a·M⁻¹·aᵀ for each row a, from the exact factor of M, and the size of the terms that make it.

    A row whose variables are all neighbours in the factor needs only selected entries. Any other takes a sweep.
    """
    rows = sp.csr_array(rows)
    has_pairs = np.diff(rows.indptr).max(initial=0) > 1
    entries = np.full(len(factor.indices) if has_pairs else 0, np.nan)
    diagonal = inverse_diagonal(factor, factor.analysis.supernodes, entries)
    forms = rows.power(2) @ diagonal
    if has_pairs:
        places = factor.position[rows.indices].astype(np.int64)
        _add_pairs(
            rows.indptr.astype(np.int64), places, rows.data, factor.indptr, factor.indices, entries, forms
        )
    sizes = np.square(abs(rows) @ np.sqrt(diagonal))
    if len(missing := np.flatnonzero(np.isnan(forms))):
        forms[missing] = sizes[missing] = squared_images(factor, rows[missing])
    return forms, sizes


@scalar_kernel
def _add_pairs(
    starts: Array, places: Array, weights: Array, indptr: Array, indices: Array, entries: Array, forms: Array
) -> None:
    """Add the terms off the diagonal. A row that has a pair outside the pattern gets NaN."""
    for row in range(len(forms)):
        for first in range(starts[row], starts[row + 1]):
            for second in range(first + 1, starts[row + 1]):
                if forms[row] != forms[row]:
                    break
                early, late = min(places[first], places[second]), max(places[first], places[second])
                low, high = indptr[early], indptr[early + 1]
                while low < high:
                    middle = (low + high) // 2
                    if indices[middle] < late:
                        low = middle + 1
                    else:
                        high = middle
                found = low < indptr[early + 1] and indices[low] == late
                forms[row] += 2 * weights[first] * weights[second] * entries[low] if found else np.nan
