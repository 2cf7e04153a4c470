"""The test of detailed balance, for chains of any size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from sddroot.core.arguments import real_number
from sddroot.markov.checks import Chain, Labels, check_transitions
from sddroot.saved import saved

# The rounding of a sum of logarithms, as a share of the largest of them.
LOG_ROUNDING = 16 * float(np.finfo(float).eps)


@saved
@dataclass(frozen=True, eq=False)
class Balance:
    """Whether π_i P_ij = π_j P_ji for a positive distribution π.

    Attributes
    ----------
    reversible : bool
        Whether the defect is within the tolerance.
    stationary : ndarray or None
        π, or None if the chain is not reversible. Each closed class has the share of the probability
        that it has of the states.
    log_stationary : ndarray or None
        log π, which stays finite where π underflows.
    defect : float
        The largest difference between two opposite flows, over the larger of them: from 0 to 1.
    worst_pair : tuple of two int, or None
        The states (i, j) with that defect; the larger flow goes from i to j. None if no state is ever left.
    labels : tuple or None
        The names of the states.
    notes : tuple of str
        The repairs made to P.

    Examples
    --------
    >>> import sddroot as sr
    >>> cycle = sr.markov.detailed_balance([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    >>> cycle.reversible, cycle.defect
    (False, 1.0)
    """

    reversible: bool
    stationary: np.ndarray | None
    log_stationary: np.ndarray | None
    defect: float
    worst_pair: tuple[int, int] | None
    labels: Labels | None
    notes: tuple[str, ...]


def detailed_balance(P: Any, *, tol: float = 1e-9) -> Balance:
    """Test whether a chain is reversible, and if so find its stationary distribution.

    The ratios π_j / π_i = P_ij / P_ji fix π along a spanning forest, and every other move is checked
    against it. No system is solved. A move with no move back has defect 1, so a chain with
    transient states is not reversible.

    Parameters
    ----------
    P : array_like, sparse matrix or DataFrame
        A row-stochastic matrix, or any result with ``.matrix``.
    tol : float
        The largest defect accepted, beyond the rounding of log π. Raise it for rounded entries.

    Returns
    -------
    Balance
        Whether the chain is ``.reversible``, and its ``.stationary`` distribution if it is.

    Raises
    ------
    InputError
        If P is not a stochastic matrix.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.markov.detailed_balance([[0.9, 0.1], [0.3, 0.7]]).stationary.round(6)
    array([0.75, 0.25])
    """
    tol = real_number(tol, "tol", least=0, hint="It is the relative imbalance to accept, such as 1e-9.")
    return balance_of(check_transitions(P), tol)


def balance_of(chain: Chain, tol: float = 1e-9) -> Balance:
    """`detailed_balance` of a chain that is already checked."""
    forward = sp.csr_array(chain.matrix)
    backward = forward.T.tocsr()
    if not (
        np.array_equal(forward.indptr, backward.indptr) and np.array_equal(forward.indices, backward.indices)
    ):
        return Balance(False, None, None, 1.0, _one_way_move(forward, backward), chain.labels, chain.notes)

    tails = np.repeat(np.arange(forward.shape[0]), np.diff(forward.indptr))
    heads = forward.indices
    imbalance, potential, component = forest_imbalances(forward, backward)
    imbalance[tails == heads] = -np.inf
    worst = int(imbalance.argmax())
    defect = float(-np.expm1(-max(0.0, imbalance[worst])))
    pair = None if tails[worst] == heads[worst] else (int(tails[worst]), int(heads[worst]))
    if defect > tol + LOG_ROUNDING * np.abs(potential).max():
        return Balance(False, None, None, defect, pair, chain.labels, chain.notes)
    log_pi = _normalise(potential, component)
    with np.errstate(under="ignore"):
        return Balance(True, np.exp(log_pi), log_pi, defect, pair, chain.labels, chain.notes)


def forest_imbalances(
    forward: sp.csr_array, backward: sp.csr_array
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a chain and its transpose on one pattern: the log of each flow over the opposite one, log π, and the classes.

    π is fixed along a spanning forest, up to a factor in each class.
    """
    tails = np.repeat(np.arange(forward.shape[0]), np.diff(forward.indptr))
    heads = forward.indices
    log_ratio = np.log(forward.data) - np.log(backward.data)
    _, component = connected_components(forward, directed=False)
    potential = _sum_along_forest(_spanning_forest(forward, component), tails, heads, log_ratio)
    return potential[tails] - potential[heads] + log_ratio, potential, component


def _one_way_move(forward: sp.csr_array, backward: sp.csr_array) -> tuple[int, int]:
    tails, heads = (forward.astype(bool) > backward.astype(bool)).nonzero()
    return int(tails[0]), int(heads[0])


def _spanning_forest(graph: sp.csr_array, component: np.ndarray) -> np.ndarray:
    """The parent of each state; a root is its own. One search from an added hub covers every component."""
    n = len(component)
    _, roots = np.unique(component, return_index=True)
    indices, indptr = np.append(graph.indices, roots), np.append(graph.indptr, graph.nnz + len(roots))
    joined = sp.csr_array((np.ones(len(indices)), indices, indptr), shape=(n + 1, n + 1))
    parent = breadth_first_order(joined, n)[1][:n]
    parent[roots] = roots
    return parent


def _sum_along_forest(
    parent: np.ndarray, tails: np.ndarray, heads: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """The sum of the steps from the root to each state, in log(depth) passes of pointer jumping."""
    in_forest = parent[heads] == tails
    total = np.zeros(len(parent))
    total[heads[in_forest]] = steps[in_forest]
    while not np.array_equal(grandparent := parent[parent], parent):
        total += total[parent]
        parent = grandparent
    return total


def _normalise(potential: np.ndarray, component: np.ndarray) -> np.ndarray:
    """Shift the logarithms so that each component's probability is its share of the states."""
    sizes = np.bincount(component)
    peaks = np.full(len(sizes), -np.inf)
    np.maximum.at(peaks, component, potential)
    shifted = potential - peaks[component]
    with np.errstate(under="ignore"):
        masses = np.bincount(component, weights=np.exp(shifted))
    return shifted + np.log(sizes / (len(component) * masses))[component]
