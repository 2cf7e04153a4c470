"""The chain that a graph stands for, and the distributions that start it."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.blocks import Array


def lazy_walk(graph: Any) -> sp.csr_array:
    """The walk that stays put with probability ½, and otherwise follows an edge by its weight. Islands stay."""
    degrees = graph.sum(axis=1)
    islands = degrees == 0
    moves = sp.diags_array(0.5 / (degrees + islands)) @ graph
    return sp.csr_array(moves + sp.diags_array(0.5 + 0.5 * islands))


def point_masses(n: int, states: Array) -> Array:
    """One column for each of the `states`, with all its mass there."""
    return (np.arange(n)[:, None] == states).astype(float)
