"""The choice among the routes to a posterior, by predicted time."""

from typing import NamedTuple

from sddroot.chains.request import Request
from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.posteriors import dense, iterated, kriging, sparse
from sddroot.gaussian.posteriors.route import Cost, Route
from sddroot.gaussian.precisions.base import PowerPrecision

ROUTES = (sparse.ROUTE, kriging.ROUTE, dense.ROUTE, iterated.ROUTE)
# At a whole power the sparse route is worth this many seconds more, because its factor is square. Where the user has
# named the method of that factor, it is worth this many times as long.
SQUARE_SECONDS, SQUARE_RATIO = 0.02, 2.0


class Option(NamedTuple):
    route: Route
    cost: Cost
    #: For the set-up and all draws.
    seconds: float


def plan(prior: PowerPrecision, evidence: Evidence, request: Request, memory: float) -> list[Option]:
    """The routes that fit in so many bytes, the best first. It factors nothing, and changes nothing."""
    costs = ((route, route.cost(prior, evidence, request)) for route in ROUTES)
    options = (
        Option(route, cost, cost.setup + request.draws * cost.draw)
        for route, cost in costs
        if cost is not None and cost.memory <= memory
    )

    def rank(option: Option) -> float:
        if option.route is not sparse.ROUTE or not prior.is_whole:
            return option.seconds
        return option.seconds / (1 if request.method == "auto" else SQUARE_RATIO) - SQUARE_SECONDS

    return sorted(options, key=rank)


def reason(route: Route, options: list[Option], request: Request) -> str:
    times = ", ".join(f"{option.route.name} {option.seconds:.2g} s" for option in options)
    passed_over = "" if route is options[0].route else "; those before it were measured to miss tol"
    return (
        f"conditioned by the {route.name} route (predicted for {request.draws:g} draws: {times}{passed_over})"
    )
