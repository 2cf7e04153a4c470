"""Dense formulas for a field, by restricting the precision to a basis of the support."""

import numpy as np
import scipy.linalg

from tests.cases import dense


class Reference:
    """The density exp(−½ xᵀQx + hᵀx) on A x = b. A level that nothing determines is 0."""

    def __init__(self, Q, h=None, A=None, b=None):
        self.Q = dense(Q)
        n = len(self.Q)
        self.h = np.zeros(n) if h is None else h
        self.A, self.b = (np.empty((0, n)), np.empty(0)) if A is None else (A, b)

    def condition(self, indices, values, noise):
        return self.observe(np.eye(len(self.Q))[indices], values, noise)

    def observe(self, H, values, noise):
        H, noise = dense(H), np.broadcast_to(noise, len(values))
        soft = noise > 0
        Q, h = self.Q + H[soft].T / noise[soft] @ H[soft], self.h + (values[soft] / noise[soft]) @ H[soft]
        return Reference(Q, h, self.A, self.b).constrain(H[~soft], values[~soft])

    def constrain(self, A, b):
        return Reference(self.Q, self.h, np.vstack([self.A, A]), np.r_[self.b, b])

    def solved(self):
        n = len(self.Q)
        free = scipy.linalg.null_space(self.A) if len(self.A) else np.eye(n)
        point = np.linalg.lstsq(self.A, self.b)[0] if len(self.A) else np.zeros(n)
        values, vectors = np.linalg.eigh(free.T @ self.Q @ free)
        kept = values > 1e-12 * values.max()
        self.values, self.basis = values[kept], free @ vectors[:, kept]
        self.root = self.basis / np.sqrt(self.values)
        self.mean = point + self.root @ (self.root.T @ (self.h - self.Q @ point))
        self.variances, self.log_determinant = (self.root**2).sum(axis=1), np.log(self.values).sum()
        return self

    def logpdf(self, x):
        energy = ((x - self.mean) @ self.basis) ** 2 @ self.values
        return (self.log_determinant - len(self.values) * np.log(2 * np.pi) - energy) / 2


def assert_matches(field, reference, tol=1e-6):
    """Every feature of the field against the solved reference."""
    largest = np.sqrt(reference.variances.max())
    assert field.dimension == len(reference.values)
    assert np.abs(field.mean - reference.mean).max() <= 1e-7 * max(np.abs(reference.mean).max(), largest)
    # The covariance on at most 24 random directions of the whitened support: all of them cost n products.
    mix = np.linalg.qr(np.random.default_rng(0).standard_normal((field.dimension, 24)))[0]
    image = field.factor.T @ (reference.basis * np.sqrt(reference.values) @ mix)
    assert np.abs(np.log(np.linalg.eigvalsh(image.T @ image))).max() <= tol
    assert field.error <= tol
    np.testing.assert_allclose(field.variances().values, reference.variances, 1e-7, 1e-12 * largest**2)
    assert abs(field.log_determinant().value - reference.log_determinant) <= 1e-6
    x = field.sample(3, rng=0)
    offsets = x - field.mean
    assert np.abs(offsets - offsets @ reference.basis @ reference.basis.T).max() <= 1e-8 * largest
    np.testing.assert_allclose(field.logpdf(x), reference.logpdf(x), 1e-7, 1e-6)
    back = field.colorize(field.whiten(offsets))
    assert np.linalg.norm(back - offsets) <= 10 * tol * np.linalg.norm(offsets)
