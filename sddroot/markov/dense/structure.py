"""What the pattern of a small chain says: who reaches whom, closed classes, periods."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, shortest_path


def reachable(P: np.ndarray) -> np.ndarray:
    """Entry (i, j) tells whether state i reaches j in some number of steps, zero included."""
    found, count = (P > 0) | np.eye(len(P), dtype=bool), 0
    while count < (count := int(found.sum())) < found.size:  # each squaring doubles the steps
        found = (square := found.astype(np.float32)) @ square > 0
    return found


def closed_classes(P: np.ndarray) -> list[np.ndarray]:
    """The sets of states that reach each other and nothing else."""
    count, component = connected_components(sp.csr_array(P > 0), connection="strong")
    members = (component == c for c in range(count))
    return [np.flatnonzero(inside) for inside in members if not P[np.ix_(inside, ~inside)].any()]


def period(P: np.ndarray) -> int:
    """The greatest common divisor of the cycle lengths of an irreducible chain."""
    depth = shortest_path(sp.csr_array(P > 0), unweighted=True, indices=0).astype(int)
    tails, heads = np.nonzero(P)
    return int(np.gcd.reduce(depth[tails] + 1 - depth[heads]))


def stationary(P: np.ndarray) -> np.ndarray:
    """The stationary distribution of an irreducible chain.

    This is the elimination of Grassmann, Taksar and Heyman. It never subtracts, so rare states
    keep their digits.
    """
    A, n = P.copy(), len(P)
    outflow = np.ones(n)
    for k in range(n - 1, 0, -1):
        outflow[k] = max(A[k, :k].sum(), np.finfo(float).tiny)
        A[:k, :k] += np.outer(A[:k, k], A[k, :k] / outflow[k])
    pi = np.zeros(n)
    pi[0] = 1.0
    for k in range(1, n):
        inflow = pi[:k] @ A[:k, k]
        pi[:k] *= outflow[k] / (inflow + outflow[k])  # normalised as it grows, against overflow
        pi[k] = inflow / (inflow + outflow[k])
    return pi
