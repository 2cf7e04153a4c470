"""The principal root and the logarithm as functions of a table, for finding how far they move with it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sddroot.markov.dense.principal import EPS, SchurForm
from sddroot.markov.dense.projection import nearest_rates, project_rows


class MatrixFunction(Protocol):
    @property
    def entry(self) -> str:
        """What an entry of the result is."""

    def scalar(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The function and its derivative at eigenvalues that are not 0."""

    def __call__(self, P: np.ndarray) -> np.ndarray:
        """The real part of the function, for any chain."""

    def project(self, Y: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """The nearest valid result."""

    def clip(self, Y: np.ndarray) -> np.ndarray:
        """Each entry, brought within what it can be."""

    def rivals(self, X: np.ndarray, rounding: float) -> list[np.ndarray]:
        """Other matrices than X that give the same table, up to its rounding."""


@dataclass(frozen=True)
class PrincipalRoot:
    q: float
    entry = "chance"

    def scalar(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        roots = values ** (1 / self.q)
        return roots, roots / (self.q * values)

    def __call__(self, P: np.ndarray) -> np.ndarray:
        return SchurForm(P).root(self.q)

    def project(self, Y: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        return project_rows(Y, allowed)

    def clip(self, Y: np.ndarray) -> np.ndarray:
        return np.clip(Y, 0, 1)

    def rivals(self, X: np.ndarray, rounding: float) -> list[np.ndarray]:
        """A mode whose q-th power is lost in the rounding may as well decay faster, or as slowly as that allows."""
        limit = max(rounding, EPS) ** (1 / self.q)
        return [] if self.q <= 1 else _with_faint_modes(X, np.abs, limit, (limit / 2, limit))


class Logarithm:
    entry = "rate"

    def scalar(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.log(values), 1 / values

    def __call__(self, P: np.ndarray) -> np.ndarray:
        return SchurForm(P).log()

    def project(self, Y: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        moves = allowed & ~np.eye(len(Y), dtype=bool)
        Q = moves * nearest_rates(moves * Y, Y.diagonal())
        return Q - np.diag(Q.sum(axis=1))

    def clip(self, Y: np.ndarray) -> np.ndarray:
        return np.where(np.eye(len(Y), dtype=bool), np.minimum(Y, 0), np.maximum(Y, 0))

    def rivals(self, X: np.ndarray, rounding: float) -> list[np.ndarray]:
        """A mode that is lost in the rounding may decay as slowly as that allows, or as fast as float64 can show."""
        limit = np.log(max(rounding, EPS))
        return _with_faint_modes(X, np.real, limit, (limit, np.log(EPS)))


def _with_faint_modes(
    X: np.ndarray, size: Callable[[np.ndarray], np.ndarray], limit: float, others: tuple[float, ...]
) -> list[np.ndarray]:
    """X with each of the `others` in place of its eigenvalues whose `size` is below the limit, if it has any."""
    values, vectors = np.linalg.eig(X)
    if not (faint := size(values) < limit).any():
        return []
    modes, duals = vectors[:, faint], np.linalg.pinv(vectors)[faint]
    return [X + (modes * (other - values[faint]) @ duals).real for other in others]
