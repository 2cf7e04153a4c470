import pytest

import sddroot.gaussian.field  # noqa: F401  (now, and not while a test has patched what it imports)
from tests.gaussian.routes import ROUTES, force_route


@pytest.fixture(params=ROUTES)
def route(request, monkeypatch):
    force_route(monkeypatch, request.param)
    return request.param
