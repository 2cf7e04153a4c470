"""A reversible chain as a weighted graph: with D = diag(π), the flows A = D·P are symmetric, and I − P = D⁻¹L."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyWarning, InputError, Remedy, warn
from sddroot.core.maps import BlockMap
from sddroot.core.operators import Operator
from sddroot.core.spelling import joined
from sddroot.core.split import Split
from sddroot.markov.balance import Balance
from sddroot.markov.checks import Chain, Labels

# Errors are measured in the norm that π weighs, so at a state this much rarer than another they may be 1e4 larger.
WIDE_RANGE = 1e8
# Beyond this ratio, products of flows underflow.
WIDEST_RANGE = 1e120


class Transition(Operator):
    """A transition matrix T as a LinearOperator: ``T @ f`` takes expectations, and ``mu @ T`` moves distributions.

    Attributes
    ----------
    error : float
        The measured error; the function that made T says in which sense.
    method : str
        The method that ran.
    reason : str
        What it did, in words.
    labels : tuple or None
        The names of the states.

    Examples
    --------
    >>> import numpy as np
    >>> import sddroot as sr
    >>> half = sr.markov.power([[0.82, 0.18], [0.18, 0.82]], 0.5)
    >>> (np.array([1, 0]) @ half).round(4)
    array([0.9, 0.1])
    """

    def __init__(
        self,
        block_map: BlockMap,
        error: float,
        method: str,
        labels: Labels | None,
        threads: int | None,
        notes: tuple[str, ...] = (),
    ) -> None:
        super().__init__(block_map, error, threads)
        self.method = method
        self.labels = labels
        self.reason = joined("; ", notes)


@dataclass(frozen=True, eq=False)
class Flows:
    """The Laplacian's split, whose D is a multiple of `stationary`."""

    split: Split
    stationary: Array


def stationary_range(balance: Balance) -> float:
    """The ratio of the largest stationary probability to the smallest, or infinity if the chain is not reversible."""
    return (
        np.inf if balance.log_stationary is None else float(np.exp(min(np.ptp(balance.log_stationary), 700)))
    )


def flows_of(chain: Chain, balance: Balance, remedy: Remedy) -> Flows:
    """The flows of a reversible chain. The `remedy` names a call that does without them."""
    if balance.stationary is None:
        assert balance.worst_pair is not None
        first, second = map(chain.name, balance.worst_pair)
        raise InputError(
            f"P is not reversible: the flows between states {first} and {second} differ by "
            f"{100 * balance.defect:.2g}%.",
            remedy,
        )
    assert balance.log_stationary is not None
    ratio = stationary_range(balance)
    rarest = chain.name(balance.log_stationary.argmin())
    if ratio > WIDEST_RANGE:
        raise InputError(
            f"state {rarest} is over {WIDEST_RANGE:g} times rarer than the commonest, which float64 cannot resolve.",
            remedy,
        )
    if ratio > WIDE_RANGE:
        warn(
            f"state {rarest} is {ratio:.1g} times rarer than the commonest. The error is measured in the norm "
            f"that the stationary distribution weighs; in that state's row it may be {ratio**0.5:.1g} times larger.",
            AccuracyWarning,
        )
    flows = sp.diags_array(balance.stationary / balance.stationary.max()) @ sp.csr_array(chain.matrix)
    split = Split.from_adjacency(sp.csr_array((flows + flows.T) / 2))
    # Evening out the flows must not move a diagonal of ½, below which the eigenvalue 0 of a lazy walk turns negative.
    loops = np.where(chain.matrix.diagonal() == 0.5, split.degrees, split.loops)
    return Flows(replace(split, loops=loops), balance.stationary)
