"""Every rule for a refusal is still needed, and none excuses its message on an input that lacks its cause."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.accuracy import campaign
from tests.accuracy.inputs import Problem
from tests.accuracy.known_refusals import RULES, faults

each_rule = pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.applies.__name__.strip("_"))


@cache
def outcome_of(seed, name):
    return campaign.outcomes(seed, [name])[name]


def as_needless(found, **changes):
    return {"check": replace(found, dense_share=0.0, **changes)}


@each_rule
def test_a_rule_is_the_only_excuse_of_its_witness(rule):
    found = outcome_of(*rule.witness)
    assert rule.is_needed_by(found), f"delete the rule, or give it another witness: {found}"
    assert not faults(as_needless(found))
    assert faults(as_needless(found), [other for other in RULES if other is not rule])


@each_rule
def test_a_rule_does_not_excuse_its_message_on_an_easy_input(rule):
    found = outcome_of(*rule.witness)
    easy = replace(
        found.case,
        problem=Problem(np.array([[3.0, -1.0], [-1.0, 2.0]])),
        chain=None if found.case.chain is None else np.array([[0.9, 0.1], [0.2, 0.8]]),
    )
    assert faults(as_needless(found, case=easy))


@each_rule
def test_a_rule_does_not_excuse_another_cause_on_its_input(rule):
    assert faults(as_needless(outcome_of(*rule.witness), detail="the iteration did not converge"))


def test_a_rule_for_a_named_method_does_not_excuse_the_default():
    named = [
        found
        for rule in RULES
        if (found := outcome_of(*rule.witness)).case.method and found.case.problem.n > 3
    ]
    assert named
    for found in named:
        assert faults(as_needless(found, case=replace(found.case, method="auto", lump=True))), found
