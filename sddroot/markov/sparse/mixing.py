"""How slowly a chain can mix, from the time that it takes to reach one state in each closed class."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sddroot.core.blocks import Array
from sddroot.core.split import EPSILON


def laplacian_of(matrix: sp.csr_array) -> sp.csr_array:
    """I − P. The diagonal is the sum of the moves, because 1 − P_ii would cancel the digits of a rare move."""
    moves = matrix - sp.diags_array(matrix.diagonal())
    return sp.csr_array(sp.diags_array(moves.sum(axis=1)) - moves)


def class_labels(laplacian: sp.csr_array) -> Array:
    """For each state a label of its closed class, or −1 if it is transient."""
    count, labels = connected_components(laplacian, connection="strong")
    tails = np.repeat(labels, np.diff(laplacian.indptr))
    is_left = np.zeros(count, bool)
    is_left[tails[tails != labels[laplacian.indices]]] = True
    return np.where(is_left[labels], -1, labels)


def commonest_states(classes: Array, mass: Array) -> Array:
    """The state with the most mass in each closed class."""
    recurrent = np.flatnonzero(classes >= 0)
    by_mass = recurrent[np.argsort(-mass[recurrent], kind="stable")]
    return by_mass[np.unique(classes[by_mass], return_index=True)[1]]


def hitting_time(
    laplacian: sp.csr_array, targets: Array, solve: Callable[[sp.csr_array, Array], Array]
) -> float:
    """A bound on the expected time to reach the targets from any state, or infinity if `solve` yields none.

    Any h that is 0 on the targets, with (I − P)·h ≥ δ > 0 elsewhere, bounds the times by h/δ. So a rough solve does.
    """
    others = np.ones(laplacian.shape[0])
    others[targets] = 0
    if not others.any():
        return 1.0
    keep = sp.diags_array(others)
    grounded = sp.csr_array(keep @ laplacian @ keep + sp.diags_array(1 - others))
    with np.errstate(all="ignore"):
        times = others * solve(grounded, others)
        least = (grounded @ times - 4 * EPSILON * (abs(grounded) @ np.abs(times)))[others > 0].min()
    return float(times.max() / least) if least > 0 else np.inf
