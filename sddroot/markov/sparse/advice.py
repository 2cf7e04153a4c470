"""What a refusal of a power offers instead."""

OTHER_CALLS = (
    "For a transition matrix near a root, up to 2,000 states, call markov.root. "
    "markov.fractional_walk takes every chain, but it is another process and no root of P."
)
