"""The rounding of a finished operator, measured from end to end."""

from collections.abc import Callable

import numpy as np

from sddroot.core import blocks
from sddroot.core.blocks import Block
from sddroot.core.split import EPSILON

# Rounding is measured on one block. Even noise in a single mode shows a third of its size 999 times in 1,000.
PROBES, NOISE_MARGIN = 8, 3.0


def probes(rows: int, rng: np.random.Generator) -> Block:
    """White noise that float32 holds exactly."""
    return blocks.pack(rng.standard_normal((rows, PROBES)).astype(np.float32))


def rounding_gap(
    apply: Callable[[Block], Block], x: Block, rng: np.random.Generator, dtype: type = np.float64
) -> Block:
    """The difference of two results that only their rounding sets apart. The first is computed in `dtype`.

    A small term that a large one absorbs is lost in both, so noise in the last bit is added.
    """
    first = apply(blocks.pack(x, dtype))[:, :PROBES]
    return blocks.pack(
        first - apply(blocks.scaled(x, 0.7)) / 0.7 + EPSILON / 4 * first * rng.standard_normal(first.shape)
    )


def noise_level(gap: Block, weighed: Block | None = None) -> float:
    """The Frobenius norm of the noise, with a margin. With `weighed` = W·gap it is measured in the norm of W."""
    return NOISE_MARGIN * float(
        np.sqrt(np.abs(blocks.dot(gap, gap if weighed is None else weighed)).sum() / PROBES)
    )
