"""What the caller asked for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sddroot.core.split import Split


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
