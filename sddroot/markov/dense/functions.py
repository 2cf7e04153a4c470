"""The principal root and the logarithm as functions of a table, for finding how far they move with it."""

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
        values, vectors = np.linalg.eig(X)
        limit = max(rounding, EPS) ** (1 / self.q)
        if not (faint := np.abs(values) < limit).any() or self.q <= 1:
            return []
        modes, duals = vectors[:, faint], np.linalg.pinv(vectors)[faint]
        return [X + (modes * (size - values[faint]) @ duals).real for size in (limit / 2, limit)]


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
        values, vectors = np.linalg.eig(X)
        limit = np.log(max(rounding, EPS))
        if not (faint := values.real < limit).any():
            return []
        modes, duals = vectors[:, faint], np.linalg.pinv(vectors)[faint]
        return [X + (modes * (rate - values[faint]) @ duals).real for rate in (limit, np.log(EPS))]
