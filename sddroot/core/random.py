"""Seeds for chunks of work, and the small generator that kernels draw from."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from sddroot.core.compiled import helper
from sddroot.core.errors import InputError

RngLike: TypeAlias = (
    int
    | np.integer
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)


def generator(rng: RngLike) -> np.random.Generator:
    """The generator that a SPEC 7 ``rng`` argument stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng={rng!r} is not a seed ({error}).", "Pass a nonnegative integer, a NumPy Generator or None."
        ) from error


def seeds(rng: np.random.Generator, count: int) -> np.ndarray:
    """One starting state for each of `count` chunks."""
    return rng.integers(0, 2**64, size=count, dtype=np.uint64)


@helper
def uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state of SplitMix64, and a number in [0, 1)."""
    state += np.uint64(0x9E3779B97F4A7C15)
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53
