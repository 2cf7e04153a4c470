"""Making a posterior take a given route."""

from dataclasses import replace

from sddroot.chains.request import HOPELESS_CONDITION
from sddroot.gaussian import plan

ROUTES = [route.name for route in plan.ROUTES]
RANKED = plan.Plan.ranked


def force_route(monkeypatch, name):
    """Put it first in every plan in which it has something to do. The others still serve exact values."""

    def reordered(self, memory):
        options = [replace(option, give_up=HOPELESS_CONDITION) for option in RANKED(self, memory)]
        return sorted(options, key=lambda option: option.route.name != name)

    monkeypatch.setattr(plan.Plan, "ranked", reordered)
