"""No missed tolerance, no understated error, no wrong value, no needless refusal and no foreign exception."""

import inspect

import pytest

import sddroot as sr
from tests.accuracy import campaign
from tests.accuracy.known_refusals import faults

SEEDS = 500
#: The scale of an intrinsic field over a weak cut, advice from the reference of a root's chain, routes that
#: rounding defeats where the next one serves, and an overflow in the trial of float32.
ONCE_WRONG = (169, 170, 274, 282, 332, 367, 383)


@pytest.mark.parametrize(
    "seed", [k if k < 3 or k in ONCE_WRONG else pytest.param(k, marks=pytest.mark.slow) for k in range(SEEDS)]
)
def test_awkward_cases(seed, record_property):
    outcomes = campaign.outcomes(seed)
    record_property(
        "refused", " ".join(name for name, found in outcomes.items() if found.verdict == "refused")
    )
    assert faults(outcomes) == {}


def test_the_campaign_makes_every_numerical_call():
    source = "".join(map(inspect.getsource, {inspect.getmodule(check) for check in campaign.CHECKS}))
    for prefix, module in {"sr": sr, "sr.markov": sr.markov}.items():
        calls = campaign.numerical_calls(module)
        assert calls
        assert {name for name in calls if f"{prefix}.{name}(" not in source} == set()
