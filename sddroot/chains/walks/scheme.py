"""The identity that takes a walk chain from one level to the next."""

from collections.abc import Callable
from dataclasses import dataclass

from sddroot.core.blocks import Array
from sddroot.core.series import Series


@dataclass(frozen=True)
class Scheme:
    """An identity (I − X)^p = h(X)·(I − Σ α_r X^r)^p·h(X)."""

    name: str
    alpha: Array
    #: By how much a small gap grows at each level.
    growth: float
    #: Whether the last levels converge quadratically.
    quadratic: bool
    #: h as a series in G = I − X, given the ends of G's spectrum and a tolerance.
    outer: Callable[[float, float, float], Series]
