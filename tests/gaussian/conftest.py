import pytest

import sddroot.gaussian.field  # noqa: F401  (now, and not while a test has patched what it imports)
from tests.gaussian.routes import ROUTES, force_route


@pytest.fixture(
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name == "iterated")) for name in ROUTES]
)
def route(request, monkeypatch):
    force_route(monkeypatch, request.param)
    return request.param
