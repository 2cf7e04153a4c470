"""The principal root and logarithm of a small chain, singular and defective ones included.

SciPy's ``logm`` and ``fractional_matrix_power`` draw from the global random state, issue warnings,
and go wrong on a defective zero eigenvalue, so the Schur method is spelled out here.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

EPS = float(np.finfo(float).eps)
# The branch cut is turned by this angle, so that rounding cannot scatter equal negative eigenvalues
# to both sides of it. It exceeds √EPS, the spread of a defective pair.
CUT_ANGLE = 1e-6
# Eight Gauss-Legendre nodes give log(I + E) to full precision while ‖E‖ is at most 1/4.
LOG_NODES, LOG_RADIUS = 8, 0.25
# Each square root about halves the logarithm, and no float exceeds 2^1024.
MAX_SQUARE_ROOTS = 1100


class SchurForm:
    """A chain in the form P = U [[N, B], [0, C]] Uᵀ, with U orthogonal, N nilpotent and C invertible.

    Attributes
    ----------
    ascent : list of int
        Item k is the number of Jordan blocks of the eigenvalue 0 that are larger than k.
    smallest_kept : float
        The least singular value that was not taken for zero. If it is tiny, `ascent` is in doubt.
    eigenvalues : ndarray
        Those of C.
    negative : ndarray
        The eigenvalues on the negative real axis, in ascending order.
    """

    def __init__(self, P: np.ndarray) -> None:
        self.ascent: list[int] = []
        self.smallest_kept = 1.0
        self._basis = np.eye(len(P))
        core = P
        done = 0
        while True:  # ends, because the eigenvalue 1 remains
            _, singular, right = np.linalg.svd(core)
            null = singular <= 8 * len(P) * EPS
            self.smallest_kept = min(self.smallest_kept, float(singular[~null].min()))
            if not null.any():
                break
            self._basis[:, done:] = self._basis[:, done:] @ right[::-1].T
            self.ascent.append(int(null.sum()))
            done += self.ascent[-1]
            core = self._basis[:, done:].T @ P @ self._basis[:, done:]
        self._form = self._basis.T @ P @ self._basis
        triangle, self._vectors = la.schur(core, output="complex")
        self.eigenvalues = triangle.diagonal().copy()
        on_cut = np.abs(np.angle(self.eigenvalues)) >= np.pi - CUT_ANGLE
        self.negative = np.sort(self.eigenvalues[on_cut].real)
        turn = 1j * CUT_ANGLE if on_cut.any() else 0.0
        with np.errstate(all="ignore"):
            self._log = _triangular_log(triangle * np.exp(-turn)) + turn * np.eye(len(core))

    @property
    def singular_rows(self) -> np.ndarray:
        """For each row, whether a function of P depends there on its value at the eigenvalue 0."""
        return np.linalg.norm(self._basis[:, : sum(self.ascent)], axis=1) > np.sqrt(EPS)

    def root(self, q: float, at_zero: float = 0.0) -> np.ndarray:
        """The real part of the principal q-th root, taken as `at_zero` on the nilpotent part."""
        return self._assemble(lambda log: la.expm(log / q), at_zero)

    def log(self) -> np.ndarray:
        """The real part of the principal logarithm, taken as log(EPS) on the nilpotent part."""
        return self._assemble(lambda log: log, at_zero=np.log(EPS))

    def _assemble(self, of_log: Callable[[np.ndarray], np.ndarray], at_zero: float) -> np.ndarray:
        """A function of P, from its value on C. Entries that overflow come back as zero."""
        k = sum(self.ascent)
        n = len(self._form)
        F = np.zeros((n, n))
        with np.errstate(all="ignore"):
            core = (self._vectors @ of_log(self._log) @ self._vectors.conj().T).real
            F[k:, k:] = _finite(core) - at_zero * np.eye(n - k)
            if k:  # F commutes with P, which fixes the corner
                N, B, C = self._form[:k, :k], self._form[:k, k:], self._form[k:, k:]
                F[:k, k:] = la.solve_sylvester(-N, C, B @ F[k:, k:])
            return _finite(self._basis @ F @ self._basis.T) + at_zero * np.eye(n)


def _finite(A: np.ndarray) -> np.ndarray:
    return np.where(np.abs(A) < 1e100, A, 0.0)


def _triangular_log(T: np.ndarray) -> np.ndarray:
    """Take square roots until T is near I, then integrate log(I + E) = ∫₀¹ (I + sE)⁻¹ E ds."""
    identity = np.eye(len(T))
    halvings = 0
    while np.linalg.norm(T - identity, 1) > LOG_RADIUS and halvings < MAX_SQUARE_ROOTS:
        T = _triangular_sqrt(T)
        halvings += 1
    E = _finite(T - identity)
    nodes, weights = np.polynomial.legendre.leggauss(LOG_NODES)
    log = sum(
        w / 2 * la.blas.ztrsm(1.0, identity + (x + 1) / 2 * E, E) for x, w in zip(nodes, weights, strict=True)
    )
    return _finite(log * np.exp2(halvings))


def _triangular_sqrt(T: np.ndarray) -> np.ndarray:
    if len(T) == 1:
        return np.sqrt(T)
    half = len(T) // 2
    R = np.zeros_like(T)
    R[:half, :half] = _triangular_sqrt(T[:half, :half])
    R[half:, half:] = _triangular_sqrt(T[half:, half:])
    corner, scale, _ = la.lapack.ztrsyl(R[:half, :half], R[half:, half:], T[:half, half:])
    R[:half, half:] = corner / scale
    return R
