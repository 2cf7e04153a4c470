"""Seeded awkward matrices, graphs and chains. The methods come from the package's own table."""

from dataclasses import dataclass, replace
from functools import cached_property

import mpmath as mp
import numpy as np

from sddroot import gallery
from sddroot.chains.methods import METHODS, method_names
from tests.accuracy.references import exact, laplacian_of, modes_of, rounded, without_slack

#: Every method, and the paper's own chains.
WAYS = [{"method": name} for name in method_names()] + [
    {"method": name, "lump": False} for name, method in METHODS.items() if "unlumped" in method.variants
]
KINDS = [
    "slack",
    "one slack",
    "laplacian",
    "signed",
    "signed singular",
    "units",
    "general",
    "float32",
    "kernel",
]
SINGULAR_KINDS = ("laplacian", "signed singular", "kernel")


def one_of(rng, choices):
    return choices[rng.integers(len(choices))]


def random_graph(rng, n):
    half = n // 2
    shapes = [gallery.path(n), gallery.star(n), gallery.complete_bipartite(half, n - half), 1 - np.eye(n)]
    A = shapes[rng.integers(4)] if rng.random() < 0.7 else gallery.path(n) + gallery.power_law(n, 2, rng)
    A = np.triu(A.toarray() if hasattr(A, "toarray") else A, 1)
    A = A * 10 ** (rng.choice([0, 0, 1, 4, 9]) * rng.random((n, n)))
    if rng.random() < 0.3:  # a weak cut
        A[:half, half:] *= 10.0 ** -rng.integers(3, 18)
    return A + A.T


def random_matrix(rng, kind):
    n = int(rng.integers(2, 13))
    A = random_graph(rng, n)
    slack = (
        10 ** rng.uniform(-13, 0) * A.sum(axis=1).max() * (np.arange(n) == 0 if kind == "one slack" else 1)
    )
    signs = np.where(rng.random(n) < 0.5, -1.0, 1.0)
    if kind == "kernel":
        points = rng.random((n, 2))
        squares = ((points[:, None] - points) ** 2).sum(axis=2)
        A = np.exp(-squares / squares.max() * 10 ** rng.uniform(1, 2.8)) - np.eye(n)
    elif kind == "signed":
        A = np.triu(A * np.where(rng.random((n, n)) < 0.5, -1, 1))
        A = A + A.T if rng.random() < 0.5 else np.abs(A + A.T) * np.outer(signs, signs)
    elif kind == "signed singular":
        A = A * np.outer(signs, signs)
    elif kind == "float32":
        A = 1.0 * (A > 0)
        slack = 2.0 ** -rng.integers(4, 19) * (np.arange(n) < rng.choice([1, n]))
    M = np.diag(np.abs(A).sum(axis=1) + (0 if kind in SINGULAR_KINDS else slack)) - A
    if kind == "general":
        basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
        M = (basis * 10 ** (-rng.uniform(0, 12) * rng.random(n))) @ basis.T
        M = (M + M.T) / 2
    if kind == "units" or (kind in ("general", "signed") and rng.random() < 0.3):
        units = 10 ** (rng.choice([1, 8, 60]) * rng.uniform(-1, 1, n))
        return M * np.outer(units, units)
    return M.astype(np.float32) if kind == "float32" else M * 10.0 ** rng.choice([0, 0, -20, 3])


@dataclass(frozen=True, eq=False)
class Problem:
    """A matrix as the user passes it, and as exact numbers. A singular one has the exact sums on its diagonal."""

    M: np.ndarray
    nullity: int = 0

    @classmethod
    def random(cls, rng, kind):
        while True:
            problem = cls(random_matrix(rng, kind), int(kind in SINGULAR_KINDS))
            if problem.modes[0].min() > 0:  # rounding can make it indefinite
                return problem

    def as_singular(self):
        return replace(self, nullity=1)

    @property
    def n(self):
        return len(self.M)

    @property
    def digits(self):
        """The working precision of its references."""
        return int(60 + 3 * np.ptp(np.log10(np.abs(self.M[self.M != 0]))))

    @property
    def has_positive_edge(self):
        return bool((np.triu(self.M, 1) > 0).any())

    @property
    def is_dominant(self):
        """Whether each diagonal entry outweighs the rest of its row, up to rounding."""
        return bool(
            (np.abs(self.M).sum(axis=1, dtype=float) <= (2 + 1e-12) * self.M.diagonal().astype(float)).all()
        )

    @property
    def is_sddm(self):
        return self.is_dominant and not self.has_positive_edge

    @property
    def spread(self):
        """The ratio of the largest diagonal entry to the smallest."""
        return float(self.M.diagonal().max() / self.M.diagonal().min())

    @property
    def condition(self):
        return float(self.modes[0].max() / self.modes[0].min())

    @property
    def scaled_condition(self):
        """The condition number in the units that make the diagonal 1."""
        with mp.workdps(self.digits):
            units = self.true.diagonal() ** -0.5
            values = modes_of(self.true * np.outer(units, units), self.nullity)[0]
        return float(values.max() / values.min())

    @cached_property
    def true(self):
        with mp.workdps(self.digits):
            return without_slack(exact(self.M)) if self.nullity else exact(self.M)

    @cached_property
    def modes(self):
        with mp.workdps(self.digits):
            return modes_of(self.true, self.nullity)

    def power(self, p):
        values, vectors = self.modes
        return (vectors * values ** mp.mpf(p)) @ vectors.T

    def basis(self, p):
        """X with Xᵀ M^p X = I."""
        return self.modes[1] * self.modes[0] ** (-mp.mpf(p) / 2)


def random_chain(rng, n):
    """A lazy walk, its degrees, and the eigenvalues and right eigenvectors of I − P on its range."""
    A = exact(random_graph(rng, n))
    stay = one_of(rng, [0.5 + 1e-6, 0.51, 0.9])
    degrees = A.sum(axis=1)
    P = rounded(stay * np.eye(n) + (1 - stay) * A / degrees[:, None])
    root = np.array([mp.sqrt(degree) for degree in degrees])
    gaps, V = modes_of((1 - stay) * laplacian_of(A) / np.outer(root, root), 1)
    return P, degrees, gaps, V / root[:, None]
