"""Random paths of an explicit chain."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sddroot.core.arguments import whole_number
from sddroot.core.errors import InputError
from sddroot.core.limits import MAX_ENTRIES, require_memory
from sddroot.core.random import RngLike, generator
from sddroot.markov.checks import Chain, check_transitions


def simulate(P: Any, start: ArrayLike, steps: int, *, rng: RngLike = None) -> np.ndarray:
    """Draw independent paths of a Markov chain, all at once.

    Parameters
    ----------
    P : array_like, sparse matrix or DataFrame
        A row-stochastic matrix, or any result with ``.matrix``.
    start : int, str or array_like of them
        The first state of each path. Integers are positions, counted from 0; strings are labels.
    steps : int
        The number of moves in a path.
    rng : None, int or numpy.random.Generator
        The source of randomness, as `numpy.random.default_rng` takes it.

    Returns
    -------
    ndarray of int, shape ``np.shape(start) + (steps + 1,)``
        The positions of the states visited, beginning with `start`.

    Raises
    ------
    InputError
        If P is not a stochastic matrix, or a state is unknown.

    Notes
    -----
    With n states, probabilities are resolved to about n · 1e-16. A move of probability 0 is never drawn.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.markov.simulate([[0, 1], [1, 0]], [0, 1], 3)
    array([[0, 1, 0, 1],
           [1, 0, 1, 0]])
    """
    steps = whole_number(
        steps, "steps", least=0, most=MAX_ENTRIES, hint="It is the number of moves in a path."
    )
    chain = check_transitions(P)
    first = _positions(start, chain)
    rng = generator(rng)
    require_memory(
        8 * first.size * (steps + 6), "storing the paths", "Draw fewer or shorter paths at a time."
    )

    moves = sp.csr_array(chain.matrix)
    # One running sum over all rows lets one search move every path.
    ends = np.cumsum(moves.data)
    last = moves.indptr[1:] - 1
    floors = np.append(0.0, ends[last[:-1]])
    widths = ends[last] - floors

    state = first.reshape(-1)
    paths = np.empty((state.size, steps + 1), dtype=np.intp)
    paths[:, 0] = state
    for step in range(1, steps + 1):
        drawn = ends.searchsorted(floors[state] + widths[state] * rng.random(state.size), side="right")
        paths[:, step] = state = moves.indices[np.minimum(drawn, last[state])]
    return paths.reshape(*first.shape, steps + 1)


def _positions(start: ArrayLike, chain: Chain) -> np.ndarray:
    n = chain.matrix.shape[0]
    remedy = f"Give positions from 0 to {n - 1}{'' if chain.labels is None else ', or labels'}."
    try:
        states = np.asarray(start)
    except ValueError as error:
        raise InputError("start is not a rectangular array.", remedy) from error
    if chain.labels is not None and all(isinstance(state, str) for state in states.flat):
        place = {str(label): i for i, label in enumerate(chain.labels)}
        if unknown := [state for state in states.flat if state not in place]:
            raise InputError(f"start holds '{unknown[0]}', which is not the label of a state.", remedy)
        return np.array([place[state] for state in states.flat], dtype=np.intp).reshape(states.shape)
    if states.size and states.dtype.kind not in "iu":
        raise InputError(f"start holds values of type {states.dtype}, not integers.", remedy)
    outside = (states < 0) | (states >= n)
    if outside.any():
        raise InputError(f"start holds {states[outside][0]}, which is not a state.", remedy)
    return states.astype(np.intp)
