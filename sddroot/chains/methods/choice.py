"""The choice of method for M⁻¹, by predicted time."""

from dataclasses import dataclass

import numpy as np

from sddroot.chains.algorithm import Builder, Forecast
from sddroot.chains.methods import METHODS
from sddroot.chains.request import Request
from sddroot.core.split import Split

# Up to this size an exact factorization takes milliseconds, however dense.
ALWAYS_EXACT = 1000


@dataclass(frozen=True)
class Choice:
    method: str
    reason: str
    build: Builder | None = None
    #: The predicted time of the exact factor, over that of the choice.
    lead: float = 1.0


def choose(split: Split, request: Request) -> Choice:
    if split.n <= ALWAYS_EXACT:
        return Choice("exact", "chose exact: the matrix is small")
    found: dict[str, Forecast] = {}
    for name, method in METHODS.items():
        rival = min((prediction.seconds for prediction in found.values()), default=np.inf)
        if (predict := method.algorithm.predict) and (prediction := predict(split, request, rival)):
            found[name] = prediction
    ranked = sorted(found, key=lambda name: found[name].seconds)
    times = ", ".join(
        f"{name} {found[name].seconds:.2g} s" for name in ranked if found[name].seconds < np.inf
    )
    reasons = "".join(f"; {prediction.reason}" for prediction in found.values() if prediction.reason)
    reason = f"chose {ranked[0]} for {request.draws:g} draws (predicted: {times}{reasons})"
    return Choice(
        ranked[0], reason, found[ranked[0]].build, found["exact"].seconds / found[ranked[0]].seconds
    )
