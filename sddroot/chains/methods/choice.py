"""What "auto" takes, by predicted time: one method for a factor, and an order of attempts for a solve."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sddroot.chains.algorithm import Builder, Forecast
from sddroot.chains.forecast import CG_STEP
from sddroot.chains.methods import METHODS, PRECONDITIONERS, diagonal, schur
from sddroot.chains.request import Request
from sddroot.core import costs
from sddroot.core.split import Split
from sddroot.solvers.diagonal import has_a_chance

# Up to this size an exact factorization takes milliseconds, however dense.
ALWAYS_EXACT = 1000
# An exact factor that needs more steps than this has been spoiled by cancellation.
EXACT_STEPS = 100
# A preconditioner gives way once it would take this many times its usual steps.
PATIENCE = 4.0
# A preconditioner that needs more steps than this, 20 times the usual number, has failed.
MAX_ITERATIONS = 1000


def forecasts(split: Split, request: Request) -> dict[str, Forecast]:
    """Those of the methods that contend, the fastest first."""
    found: dict[str, Forecast] = {}
    table = PRECONDITIONERS if request.solving else METHODS
    for name, method in sorted(table.items(), key=lambda item: item[1].algorithm.tries):
        rival = min((forecast.seconds for forecast in found.values()), default=np.inf)
        if (predict := method.algorithm.predict) and (forecast := predict(split, request, rival)):
            found[name] = forecast
            # A trial that leaves less to do than any elimination takes has won, and further predictions cost time.
            if forecast.spent and forecast.seconds < costs.seconds("elimination", split.nonzeros):
                break
    return dict(sorted(found.items(), key=lambda item: item[1].seconds))


@dataclass(frozen=True)
class Choice:
    method: str
    request: Request
    #: Those of all contenders. A small matrix needs none.
    forecasts: dict[str, Forecast] = field(default_factory=dict)
    #: The seconds of the checks and the trials, which the job takes by any method.
    spent: float = 0.0

    @property
    def build(self) -> Builder | None:
        return self.forecasts[self.method].build if self.forecasts else None

    @property
    def reason(self) -> str:
        if not self.forecasts:
            return "chose exact: the matrix is small"
        times = ", ".join(
            f"{name} {'at most ' * one.is_bound}{self.spent + one.seconds:.2g} s"
            for name, one in self.forecasts.items()
            if one.seconds < np.inf
        )
        reasons = "".join(f"; {one.reason}" for one in self.forecasts.values() if one.reason)
        return f"chose {self.method} for {self.request.draws:g} draws (predicted: {times}{reasons})"

    @property
    def limit(self) -> float:
        """The condition number at which the exact factor would be the faster after all."""
        crude = self.forecasts[self.method].crude
        assert crude is not None
        return crude.break_even(self.request, self.forecasts["exact"].seconds)

    def at(self, condition: float) -> "Choice":
        """With the prediction made again, for the condition number that has been measured."""
        old = self.forecasts[self.method]
        assert old.crude is not None
        revised = Forecast.of(replace(old.crude, condition=condition, is_measured=False), self.request)
        return replace(self, forecasts=self.forecasts | {self.method: revised}, spent=self.spent - old.spent)


def choose(split: Split, request: Request) -> Choice:
    if split.n <= ALWAYS_EXACT:
        return Choice("exact", request)
    found = forecasts(split, request)
    spent = costs.seconds("checks", 1, 2 * split.nonzeros) + sum(one.spent for one in found.values())
    return Choice(next(iter(found)), request, found, spent)


@dataclass(frozen=True)
class Attempt:
    name: str
    #: The steps after which the next attempt would have been the better. None for as many as it takes.
    steps: int | None = None
    #: It multiplies the samples of a sampled preconditioner.
    boost: int = 1


def attempts(split: Split, request: Request) -> Iterator[Attempt]:
    """No prediction has to be right: conjugate gradients show their rate within ten steps, and then give way."""
    if split.n <= ALWAYS_EXACT:
        yield Attempt("exact", EXACT_STEPS)
    else:
        steps = diagonal.affordable_steps(split, request, schur.predict(split, request, np.inf).seconds)
        if has_a_chance(split, steps):
            yield Attempt("diagonal", min(steps, MAX_ITERATIONS))
        # The forecast of the exact factor holds its analysis, so that the factorization finds it again.
        found = forecasts(split, request)
        for name, forecast in found.items():
            if (crude := forecast.crude) is None:
                continue
            patience = PATIENCE * crude.usual_steps(request.tol)
            yield Attempt(name, int(min(patience, MAX_ITERATIONS)))
            if name == "schur":
                level = found["exact"].seconds / CG_STEP / crude.step.on(request.draws)
                yield Attempt(name, int(min(max(level, patience), MAX_ITERATIONS)), boost=2)
    yield Attempt("schur", boost=2)
    if split.cancels:  # where no SDDM matrix is near, only this is left
        yield Attempt("exact")
