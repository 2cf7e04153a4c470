"""No missed tolerance, no understated error, no wrong value, no false refusal and no foreign exception."""

import inspect

import numpy as np
import pytest

from tests.accuracy import campaign

SEEDS = 500
#: The scale of an intrinsic field over a weak cut, and advice from the reference of a root's chain.
ONCE_WRONG = (282, 332, 367)


@pytest.mark.parametrize(
    "seed", [k if k < 9 or k in ONCE_WRONG else pytest.param(k, marks=pytest.mark.slow) for k in range(SEEDS)]
)
def test_awkward_cases(seed, record_property):
    cases = list(campaign.outcomes(seed))
    record_property("refused", " ".join(name for _, name, found in cases if found == "refused"))
    assert [case for case in cases if case[2] not in ("right", "refused")] == []


def test_the_campaign_makes_every_numerical_call():
    # These only report the figures of other calls, read a file, or draw from a matrix as it is given.
    others = {"compare", "load", "simulate"}
    source = inspect.getsource(campaign)
    for prefix, module in {"sr": campaign.sr, "sr.markov": campaign.sr.markov}.items():
        calls = {name for name in module.__all__ if inspect.isfunction(getattr(module, name))} - others
        assert calls and {name for name in calls if f"{prefix}.{name}(" not in source} == set()


def test_the_campaign_sees_an_error_that_is_understated(monkeypatch):
    true = campaign.sr.inverse_sqrt

    def understating(*arguments, **keywords):
        factor = true(*arguments, **{**keywords, "method": "newton"})
        factor.error /= 100
        return factor

    monkeypatch.setattr(campaign.sr, "inverse_sqrt", understating, raising=False)
    problem = campaign.Problem(np.random.default_rng(0), "float32")
    assert "understated" in campaign.outcome(problem, campaign.check_inverse, 0, 1e-2)
