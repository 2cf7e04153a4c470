"""No missed tolerance, no understated error, no wrong value, no false refusal and no foreign exception."""

import numpy as np
import pytest

from tests.accuracy import campaign

SEEDS = 500


@pytest.mark.parametrize(
    "seed", [k if k < 9 else pytest.param(k, marks=pytest.mark.slow) for k in range(SEEDS)]
)
def test_ten_awkward_cases(seed, record_property):
    cases = list(campaign.outcomes(seed))
    record_property("refused", " ".join(name for _, name, found in cases if found == "refused"))
    assert [case for case in cases if case[2] not in ("right", "refused")] == []


def test_the_campaign_sees_an_error_that_is_understated(monkeypatch):
    true = campaign.sr.root_factor

    def understating(*arguments, **keywords):
        factor = true(*arguments, **{**keywords, "method": "newton"})
        factor.error /= 100
        return factor

    monkeypatch.setattr(campaign.sr, "root_factor", understating, raising=False)
    problem = campaign.Problem(np.random.default_rng(0), "float32")
    assert "understated" in campaign.outcome(problem, campaign.check_inverse, 0, 1e-2)
