"""What the caller asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from sddroot.core.lanczos import Spectrum
from sddroot.core.split import Split

T = TypeVar("T")

# Beyond this cond(ZᵀMZ) a draw takes thousands of steps, and the measurement cannot find the lower end.
HOPELESS_CONDITION = 1e5


class Once(Generic[T]):
    """Work on a matrix that several calls need. Whichever comes first does it, and none can tell which did."""

    def __init__(self) -> None:
        self._done: list[tuple[Split, T]] = []

    def of(self, split: Split, work: Callable[[], T]) -> T:
        for known, result in self._done:
            if type(known) is type(split) and all(map(np.array_equal, _arrays(known), _arrays(split))):
                return result
        self._done.append((split, result := work()))
        return result


def _arrays(split: Split) -> tuple[Any, ...]:
    return split.slack, split.weights, split.indptr, split.indices, split.diagonal


@dataclass(frozen=True)
class Request:
    method: str
    tol: float
    #: How many vectors the result is expected to serve.
    draws: float
    rng: np.random.Generator
    refinement: str = "chebyshev"
    #: Edges for each vertex at each level of a walk chain; None lets the method choose.
    density: float | None = None
    #: Whether a walk chain may lump vertices.
    lump: bool = True
    #: The form of a lumped Newton step.
    step: str = "triangular"
    #: For one of the shifted solves of a power: how many factors are kept at once.
    shifts: int = 1
    #: The matrices of the shifts that are still to come.
    later: tuple[Split, ...] = ()
    #: Work that one method or one shift leaves to the next.
    shared: dict[str, Any] = field(default_factory=dict)
    #: Whether the vectors are right-hand sides for conjugate gradients, whose residual is `tol`, and not draws.
    solving: bool = False
    #: Whether a factor that rounding keeps from `tol` is refused, or else returned with its larger error.
    refuses: bool = True
    #: The cond(ZᵀMZ) beyond which the caller would rather go another way.
    give_up: float = HOPELESS_CONDITION
    #: The exact chains of the matrix, where its owner asks for several things.
    exact: Once[Any] | None = None

    def accepts(self, spectrum: Spectrum) -> bool:
        return spectrum.condition <= HOPELESS_CONDITION and spectrum.seen_condition <= self.give_up
