"""How far the transitions over a period are from the data."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import xlogy

from sddroot.markov.checks import Chain

# A move that was seen counts as at least this likely, so that the loss and its gradient stay finite.
LEAST_CHANCE = 1e-100


class Loss(Protocol):
    @property
    def weights(self) -> np.ndarray | None:
        """Near its minimum, the loss is half the squared error under these weights, of which the largest is 1."""

    def __call__(self, whole: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss and its gradient."""


@dataclass(frozen=True, eq=False)
class SquaredError:
    P: np.ndarray
    weights: np.ndarray | None

    def __call__(self, whole: np.ndarray) -> tuple[float, np.ndarray]:
        weights = 1.0 if self.weights is None else self.weights
        gap = weights * (whole - self.P)
        return float(np.vdot(gap, gap)) / 2, weights * gap


class Deviance:
    """A multiple of the multinomial log-likelihood of P itself, less that of the transitions."""

    def __init__(self, P: np.ndarray, totals: np.ndarray) -> None:
        counts = totals[:, None] * P
        # A move that was never seen is about as well determined as the rarest that was.
        information = totals[:, None] ** 2 / np.maximum(counts, counts[counts > 0].min())
        # A row without counts cannot move, and a weight of 0 would let its gradient shorten every step.
        information[totals == 0] = information.max()
        self.P = P
        self.weights = np.sqrt(information / information.max())
        self._sizes = totals[:, None] / information.max()

    def __call__(self, whole: np.ndarray) -> tuple[float, np.ndarray]:
        ratios = self.P / np.maximum(whole, LEAST_CHANCE)
        terms = xlogy(self.P, ratios) - self.P + whole
        return max(float((self._sizes * terms).sum()), 0.0), self._sizes * (1 - ratios)


def log_likelihood(chain: Chain, whole: np.ndarray) -> float:
    """Of the counts behind a chain, if `whole` holds the true transitions."""
    return float(np.sum(chain.totals * xlogy(chain.matrix, np.maximum(whole, LEAST_CHANCE)).sum(axis=1)))
