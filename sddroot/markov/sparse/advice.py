"""What a refusal of a power offers instead."""

from sddroot.core.errors import Remedy

OTHER_CALLS = (
    Remedy("For a transition matrix near a root, up to 2,000 states, use {}.", call="markov.root"),
    Remedy(
        "{} takes every chain, but it is another process and no root of P.", call="markov.fractional_walk"
    ),
)
