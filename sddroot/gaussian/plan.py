"""How a model is to be worked out: by which route, and what is to be exact. A plan reads no work, and does none."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from sddroot.chains.powers.timing import likely_chain
from sddroot.chains.request import HOPELESS_CONDITION, Request
from sddroot.core import costs
from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.limits import available_memory, format_bytes
from sddroot.gaussian.estimates.determinant import EVERY_COLUMN
from sddroot.gaussian.models import Model
from sddroot.gaussian.posteriors import dense, iterated, kriging, sparse
from sddroot.gaussian.posteriors.route import Cost, Route
from sddroot.gaussian.precisions.base import TIGHT, Precision
from sddroot.gaussian.precisions.updated import Updated, updated

#: Those that project the prior's draws. The sparse route puts rows into the precision instead.
PROJECTING = (kriging.ROUTE, dense.ROUTE, iterated.ROUTE)
ROUTES = (sparse.ROUTE, *PROJECTING)
# At a whole power the sparse route is worth this many seconds more, because its factor is square.
SQUARE_SECONDS = 0.02
# A route gives way once its measured condition number makes it this many times as slow as the next.
RIVAL_RATIO = 1.3


@dataclass(frozen=True, eq=False)
class Option:
    route: Route
    #: Which rows go into the precision, and the precision with them.
    absorbed: Array
    precision: Precision
    cost: Cost
    #: For the set-up and all draws.
    seconds: float
    #: The condition number of its crude factor beyond which the next option is the faster.
    give_up: float = HOPELESS_CONDITION

    def seconds_at(self, condition: float) -> float:
        return self.seconds + self.cost.slope * (math.sqrt(condition) - math.sqrt(self.cost.condition))


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model

    @cached_property
    def budget(self) -> float:
        """The seconds that exact variances or an exact determinant may take: some, or as many as the prior's draws."""
        prior, request = self.model.precision, self.model.settings.request()
        if request.method == "exact":
            return max(costs.AFFORDABLE_SECONDS, prior.exact_seconds(np.inf))
        chain = likely_chain(prior.size, prior.likely_condition, replace(request, method="schur"))
        return max(costs.AFFORDABLE_SECONDS, 2 * chain.seconds(request))

    def has_exact_variances(self) -> bool:
        """Whether the prior's are the default."""
        prior = self.model.precision
        return prior.n <= EVERY_COLUMN or prior.exact_seconds(self.budget, variances=True) <= self.budget

    @cached_property
    def absorbed(self) -> Array:
        """The rows that the sparse route puts into the precision."""
        return sparse.absorbs(self.model.precision, self.model.reduced)

    @cached_property
    def updated(self) -> Updated:
        """That precision."""
        rows = self.model.reduced[self.absorbed]
        return updated(
            self.model.precision, rows.whitened, rows.rows[rows.is_exact].indices, self.model.settings.draws
        )

    @cached_property
    def options(self) -> list[Option]:
        memory = available_memory()
        if not (options := self.ranked(memory)):
            raise InputError(
                f"conditioning on {len(self.model.reduced):,} rows needs more than the {format_bytes(memory)} of "
                "memory that is free.",
                "Use fewer.",
            )
        return options

    def ranked(self, memory: float) -> list[Option]:
        """The routes that fit in so many bytes, the best first."""
        request = self.model.settings.request()
        bonus = SQUARE_SECONDS * self.model.precision.is_whole

        def fitting(options: list[Option]) -> list[Option]:
            fit = (option for option in options if option.cost.memory <= memory and option.seconds < np.inf)
            return sorted(fit, key=lambda option: option.seconds - bonus * (option.route is sparse.ROUTE))

        others = fitting([self._projecting(route, request) for route in PROJECTING])
        if not self.absorbed.any():
            return _with_limits(others)
        own = self._sparse(request, closely=False)
        # A close look assembles the precision. That is worth it only if the route is in the lead without one.
        if fitting([own, *others])[:1] == [own]:
            own = self._sparse(request, closely=True)
        return _with_limits(fitting([own, *others]))

    def _projecting(self, route: Route, request: Request) -> Option:
        prior, evidence = self.model.precision, self.model.reduced
        cost = route.cost(prior, evidence, request)
        return Option(route, np.zeros(len(evidence), bool), prior, cost, cost.timing.total(request.draws))

    def _sparse(self, request: Request, closely: bool) -> Option:
        cost = sparse.cost(self.updated, self.model.reduced[~self.absorbed], request, closely)
        return Option(sparse.ROUTE, self.absorbed, self.updated, cost, cost.timing.total(request.draws))

    def for_exact_values(
        self, ran: Option, *, variances: bool, with_prior: bool = True, at_any_cost: bool = False
    ) -> Option | None:
        """The quickest way to exact variances, or else to an exact determinant, if one is within the budget.

        Of the options, those before the one that `ran` have failed.
        """
        prior = self.model.precision
        request = replace(self.model.settings.accurate(TIGHT[0]), draws=0)

        def seconds(option: Option) -> float:
            if option.route is sparse.ROUTE:
                return 0.0 if option is ran and prior.is_whole else option.precision.exact_seconds(within=0)
            cost = option.route.cost(prior, self.model.reduced, request)
            return cost.timing.total(0) + (cost.variances if variances or cost.variances == np.inf else 0)

        def is_within_budget(option: Option) -> bool:
            if option.route is sparse.ROUTE:
                return option.precision.exact_seconds(self.budget) <= self.budget
            if seconds(option) > self.budget:
                return False
            return not with_prior or prior.exact_seconds(self.budget, variances) <= self.budget

        options = sorted(self.options[self.options.index(ran) :], key=seconds)
        return next(
            (o for o in options if at_any_cost or prior.n <= EVERY_COLUMN or is_within_budget(o)), None
        )

    def for_a_twin(self) -> Option | None:
        """The sparse route, if it is open and has an exact factor of a nearby whole power within the budget."""
        option = next((option for option in self.options if option.route is sparse.ROUTE), None)
        return option if option and self.updated.nearby_seconds(self.budget) <= self.budget else None

    def reason(self, ran: Option, condition: float | None) -> str:
        """The prediction for the route that ran is that at the condition number which was measured."""
        seconds = {option: option.seconds for option in self.options}
        if condition is not None:
            seconds[ran] = ran.seconds_at(condition)
        times = ", ".join(f"{option.route.name} {time:.2g} s" for option, time in seconds.items())
        passed = "" if ran is self.options[0] else "; those before it were measured to miss tol or to be slow"
        draws = self.model.settings.draws
        return f"conditioned by the {ran.route.name} route (predicted for {draws:g} draws: {times}{passed})"


def _with_limits(options: list[Option]) -> list[Option]:
    """Each with the condition number at which it gives way to the next."""
    limited = options.copy()
    for k, (option, rival) in enumerate(pairwise(options)):
        if option.cost.slope:
            spare = RIVAL_RATIO * rival.seconds + 2 * SQUARE_SECONDS - option.seconds
            limit = (math.sqrt(option.cost.condition) + spare / option.cost.slope) ** 2
            limited[k] = replace(option, give_up=min(limit, HOPELESS_CONDITION))
    return limited
