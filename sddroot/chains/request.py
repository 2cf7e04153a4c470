"""What the caller asked for, checked once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sddroot.chains import maclaurin, newton
from sddroot.chains.refinement import Expansion, chebyshev_power
from sddroot.chains.walk_chain import Scheme
from sddroot.core.arguments import one_of, positive_number
from sddroot.core.errors import InputError
from sddroot.core.random import RngLike, generator

METHODS = ("auto", "newton", "maclaurin", "schur", "exact", "rational")
WALK_METHODS = ("newton", "maclaurin")
REFINEMENTS = ("chebyshev", "maclaurin")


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

    @classmethod
    def checked(
        cls,
        method: Any,
        tol: Any,
        draws: Any,
        rng: RngLike,
        refinement: Any = "chebyshev",
        density: Any = None,
    ) -> "Request":
        if density is not None:
            if method not in WALK_METHODS:
                raise InputError(
                    'density applies to the walk chains only. Pass method="newton" or "maclaurin".'
                )
            density = density if density == np.inf else positive_number(density, "density")
        return cls(
            one_of(method, "method", METHODS),
            # A looser tolerance saves next to nothing, and the budgets assume a small one.
            min(positive_number(tol, "tol"), 1.0),
            positive_number(draws, "draws"),
            generator(rng),
            one_of(refinement, "refinement", REFINEMENTS),
            density,
        )

    @property
    def expansion(self) -> Expansion:
        return maclaurin.maclaurin_power if self.refinement == "maclaurin" else chebyshev_power

    def scheme(self, q: int) -> Scheme:
        return (newton if self.method == "newton" else maclaurin).scheme(q)
