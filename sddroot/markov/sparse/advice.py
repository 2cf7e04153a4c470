"""What a refusal of a power offers instead."""

from sddroot.core.spelling import call


def other_calls() -> str:
    return (
        f"For a transition matrix near a root, up to 2,000 states, use {call('markov.root')}. "
        f"{call('markov.fractional_walk')} takes every chain, but it is another process and no root of P."
    )
