"""The maps from a stochastic matrix X to the transitions over a whole period, with their derivatives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np
import scipy.linalg as la

from sddroot.markov.dense.principal import EPS, SchurForm
from sddroot.markov.dense.structure import reachable

#: From the gradient of a function in the transitions over a period, to its gradient in X.
Pullback: TypeAlias = Callable[[np.ndarray], np.ndarray]

# Eigenvectors with a larger condition number than this would cost too many digits.
WELL_PARTED = 1e3
# This many terms give the exponential of a matrix of norm 1 to rounding.
TERMS = 18


class Horizon(Protocol):
    @property
    def slope(self) -> float:
        """The derivative at X = I."""

    def __call__(self, X: np.ndarray) -> tuple[np.ndarray, Pullback]: ...


def power_of(q: float) -> Horizon:
    return WholePower(int(q)) if q == int(q) else RealPower(q)


@dataclass(frozen=True)
class WholePower:
    """X^q by squaring. The gradient goes back through the same O(log q) products."""

    slope: int

    def __call__(self, X: np.ndarray) -> tuple[np.ndarray, Pullback]:
        power, factors = X, []
        for bit in bin(self.slope)[3:]:
            square = power @ power
            factors.append((bit, power, square))
            power = square @ X if bit == "1" else square

        def pullback(back: np.ndarray) -> np.ndarray:
            gradient = np.zeros_like(X)
            for bit, power, square in reversed(factors):
                if bit == "1":
                    gradient += square.T @ back
                    back = back @ X.T
                back = back @ power.T + power.T @ back
            return gradient + back

        return power, pullback


@dataclass(frozen=True)
class RealPower:
    """The real part of the principal X^q. Its derivative has the divided differences of the eigenvalues' powers."""

    slope: float

    def __call__(self, X: np.ndarray) -> tuple[np.ndarray, Pullback]:
        q, (values, vectors) = self.slope, np.linalg.eig(X)
        if np.linalg.cond(vectors) > WELL_PARTED:
            return SchurForm(X).root(1 / q), partial(self._by_blocks, X)
        inverse = np.linalg.inv(vectors)
        power = (vectors * (values + 0j) ** q @ inverse).real
        values = np.where(np.abs(values) > EPS, values, EPS) + 0j
        gaps = values[:, None] - values
        near = np.abs(gaps) < 1e-9
        slopes = np.where(near, q * values ** (q - 1), (values[:, None] ** q - values**q) / (gaps + near))
        return power, lambda back: (inverse.T @ (slopes * (vectors.T @ back @ inverse.T)) @ vectors.T).real

    def _by_blocks(self, X: np.ndarray, back: np.ndarray) -> np.ndarray:
        """The derivative of a function is the corner of that function of a block triangle (Mathias, 1996)."""
        size = 100 * np.abs(back).max() or 1.0
        return (
            size
            * SchurForm(np.block([[X.T, back / size], [0 * X, X.T]])).root(1 / self.slope)[: len(X), len(X) :]
        )


@dataclass(frozen=True)
class Exponential:
    """exp(Q) for the rates Q = slope·(X − I). So every generator whose rates are below the slope has its X."""

    slope: float

    def rates(self, X: np.ndarray) -> np.ndarray:
        moves = self.slope * (X - np.diag(X.diagonal()))
        return moves - np.diag(moves.sum(axis=1))

    def __call__(self, X: np.ndarray) -> tuple[np.ndarray, Pullback]:
        # A series of positive terms for a short time, which is then squared.
        squarings, identity = max(0, math.ceil(math.log2(self.slope))), np.eye(len(X))
        time, sums = self.slope / 2**squarings, [identity]
        for k in range(TERMS, 0, -1):
            sums.append(identity + time / k * (X @ sums[-1]))
        power, outer = WholePower(2**squarings)(math.exp(-time) * sums[-1])

        def pullback(back: np.ndarray) -> np.ndarray:
            back, gradient = math.exp(-time) * outer(back), np.zeros_like(X)
            for k in range(1, TERMS + 1):
                gradient += time / k * (back @ sums[-1 - k].T)
                back = time / k * (X.T @ back)
            return gradient

        return power, pullback


def exponential(Q: np.ndarray, t: float) -> np.ndarray:
    """exp(tQ). Row sums are restored at each squaring, or their rounding would grow in proportion to t."""
    fastest = float(np.abs(Q).max())
    if t == 0 or fastest == 0:
        return np.eye(len(Q))
    squarings = max(0, math.ceil(math.log2(t) + math.log2(fastest)))
    X = np.where(reachable(Q), np.maximum(la.expm(math.ldexp(t, -squarings) * Q), 0.0), 0.0)
    for _ in range(squarings):
        X /= X.sum(axis=1, keepdims=True)
        X = X @ X
    return X / X.sum(axis=1, keepdims=True)
