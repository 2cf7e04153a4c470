"""Making a posterior take a given route."""

from sddroot.gaussian.posteriors import plan, posterior

ROUTES = [route.name for route in plan.ROUTES]


def force_route(monkeypatch, name):
    """Put it first in every plan in which it has something to do. The others still serve exact values."""

    def reordered(*arguments):
        return sorted(plan.plan(*arguments), key=lambda option: option.route.name != name)

    monkeypatch.setattr(posterior, "plan", reordered)
