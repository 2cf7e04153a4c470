"""Rational Arnoldi (Ruhe, 1984): one basis that solves (B + s·I)·y = b for every shift s at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel
from sddroot.core.errors import AccuracyError
from sddroot.core.split import EPSILON

VectorMap = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Mixture:
    """A weighted sum of the solutions of shifted systems."""

    coordinates: Array
    #: A bound on the residual of each system.
    residuals: Array
    #: A bound on the distance of the sum from the range of B.
    distance_from_range: float


class Arnoldi:
    """Orthonormal vectors V, and Hessenberg matrices H and K with B·V·K = V·H up to a defect in each column.

    A vector of the space is V·K·d, and d is called its coordinates. Sizes are taken in the norm of the given
    `order`, which is 1 or infinity.
    """

    def __init__(self, product: VectorMap, start: Array, order: float, capacity: int) -> None:
        self.product = product
        self.order = order
        self.steps = 0
        self.length = float(np.linalg.norm(start))
        self._basis = np.empty((capacity + 1, len(start)))
        self._sizes = np.zeros(capacity + 1)
        self._defects = np.zeros(capacity)
        # Row j of these arrays is column j of the matrices, so that the kernel reads along rows.
        self._h = np.zeros((capacity, capacity + 1))
        self._k = np.zeros((capacity, capacity + 1))
        self._basis[0] = start / self.length
        self._sizes[0] = self._norm(self._basis[0])

    @property
    def is_full(self) -> bool:
        """Whether the basis has reached its capacity, or spans an invariant subspace."""
        return self.steps == len(self._h) or self._sizes[self.steps] == 0

    def multiply(self) -> None:
        """Extend the basis by B times its last vector."""
        j = self.steps
        self._h[j, : j + 2], defect = self._append(self.product(self._basis[j]))
        self._k[j, j] = 1
        self._defects[j] = defect + EPSILON * self._sizes[j]

    def divide(self, pole: float, solve: VectorMap) -> None:
        """Extend the basis by (B + pole·I)⁻¹ times its last vector. The miss of `solve` joins the defect."""
        j = self.steps
        solution = solve(self._basis[j])
        if not np.isfinite(solution).all():
            raise AccuracyError(
                f"the solve with the shift {pole:.1e} broke down, so a product cannot be made."
            )
        miss = self._norm(self.product(solution) + pole * solution - self._basis[j])
        self._k[j, : j + 2], defect = self._append(solution)
        self._h[j] = -pole * self._k[j]
        self._h[j, j] += 1
        self._defects[j] = miss + defect * (1 + pole)

    def solve(self, shifts: Array, weights: Array, zero: float) -> Mixture:
        """Solve for every shift, and sum the solutions by their weights.

        If B is singular, rounding lets its null vectors into the space, where a small shift would magnify them.
        So the solutions are cleared of the directions in which H has a singular value below `zero`.
        """
        m = self.steps
        h = self._h[:m, : m + 1]
        k = self._k[:m, : m + 1]
        solutions = np.zeros((len(shifts), m))
        _solve_hessenberg(self._h, self._k, shifts, solutions)
        solutions *= self.length
        inputs, values, outputs = np.linalg.svd(h[:, :m])
        is_null = values <= zero
        null_vectors = inputs[:, is_null].T
        null_parts = k[:, :m] @ outputs[is_null].T
        solutions -= solutions @ null_parts @ np.linalg.pinv(null_vectors @ null_parts) @ null_vectors

        residuals = solutions @ h + shifts[:, None] * (solutions @ k)
        residuals[:, 0] -= self.length
        coordinates = weights @ solutions
        entries = coordinates @ k
        preimage = inputs[:, ~is_null] @ (outputs[~is_null] @ entries[:m] / values[~is_null])
        distance = self._size(entries - preimage @ h, preimage)
        return Mixture(coordinates, self._size(residuals, solutions), float(distance))

    def vector(self, coordinates: Array) -> Array:
        m = len(coordinates)
        return coordinates @ self._k[:m, : m + 1] @ self._basis[: m + 1]

    def _append(self, vector: Array) -> tuple[Array, float]:
        """Orthogonalize and store a vector. Return its entries in the basis, and what those fail to hold."""
        self.steps += 1
        m = self.steps
        entries = np.zeros(m + 1)
        original = length = np.linalg.norm(vector)
        # Most of the cancellation is with the last two vectors. Taking those first often saves a whole pass.
        for first in (max(m - 2, 0), 0, 0):
            overlaps = self._basis[first:m] @ vector
            vector -= overlaps @ self._basis[first:m]
            entries[first:m] += overlaps
            before = length
            length = np.linalg.norm(vector)
            # The test of Daniel, Gragg, Kaufman and Stewart (1976): a pass without cancellation is the last.
            if first == 0 and length > before / np.sqrt(2):
                break
        rounding = EPSILON * float(np.abs(entries) @ self._sizes[: m + 1] + self._norm(vector))
        if length <= EPSILON * original or m == len(vector):
            self._basis[m] = 0
            return entries, rounding + self._norm(vector)
        entries[m] = length
        np.divide(vector, length, out=self._basis[m])
        self._sizes[m] = self._norm(self._basis[m])
        return entries, rounding

    def _size(self, entries: Array, coordinates: Array) -> Array:
        """A bound on a vector with these entries in the basis, plus the defects that these coordinates bring in."""
        m = self.steps
        return np.abs(entries) @ self._sizes[: m + 1] + np.abs(coordinates) @ self._defects[:m]

    def _norm(self, vector: Array) -> float:
        return float(np.linalg.norm(vector, self.order))


@kernel
def _solve_hessenberg(h: Array, k: Array, shifts: Array, out: Array) -> None:
    """Solve (H + s·K)·d = e₁ for each shift by Hyman's recurrence, which is scaled so that it cannot overflow."""
    m = out.shape[1]
    image = np.empty(m)
    for node in range(len(shifts)):
        shift = shifts[node]
        d = out[node]
        image[:] = 0.0
        d[m - 1] = 1.0
        for j in range(m - 1, -1, -1):
            entry = d[j]
            for i in range(j + 1):
                image[i] += (h[j, i] + shift * k[j, i]) * entry
            if j == 0:
                break
            below = h[j - 1, j] + shift * k[j - 1, j]
            if abs(image[j]) > abs(below):
                scale = below / image[j]
                for i in range(j):
                    image[i] *= scale
                for i in range(j, m):
                    d[i] *= scale
                d[j - 1] = -1.0
            elif below != 0:
                d[j - 1] = -image[j] / below
        scale = 1 / image[0] if image[0] != 0 else np.inf
        for i in range(m):
            d[i] *= scale
