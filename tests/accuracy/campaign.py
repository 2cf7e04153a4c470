"""Seeded awkward inputs through every public numerical call, against mpmath.

``python -m tests.accuracy.campaign FIRST LAST`` prints the outcomes of those seeds. Each seed makes one matrix or
graph, and one case for each check. Methods and preconditioners come from the package's own tables.
"""

import re
import sys
import warnings
from collections import Counter
from functools import cached_property

import mpmath as mp
import numpy as np

import sddroot as sr
from sddroot import gallery
from sddroot.chains.methods import METHODS, method_names
from sddroot.chains.preconditioners import preconditioner_names
from sddroot.sparsifier.sparsify import SAMPLERS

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


class Wrong(AssertionError):
    pass


def exact(array):
    return np.vectorize(lambda x: mp.mpf(float(x)), otypes=[object])(array)


def rounded(array):
    return np.asarray(array).astype(float)


def within(true, claimed, tol):
    if not true <= tol or not claimed <= tol:
        raise Wrong(f"missed tol {tol:.1e}: true {true:.1e}, claimed {claimed:.1e}")
    if true > 1.05 * claimed + 1e-13:
        raise Wrong(f"understated: true {true:.1e}, claimed {claimed:.1e}")


def one_of(rng, choices):
    return choices[rng.integers(len(choices))]


def log_distance(values):
    return np.abs(np.log(np.maximum(values, 1e-300))).max(initial=0)


def random_graph(rng, n, dyadic=False):
    half = n // 2
    shapes = [gallery.path(n), gallery.star(n), gallery.complete_bipartite(half, n - half), 1 - np.eye(n)]
    A = shapes[rng.integers(4)] if rng.random() < 0.7 else gallery.path(n) + gallery.power_law(n, 2, rng)
    A = np.triu(A.toarray() if hasattr(A, "toarray") else A, 1)
    A = A * 10 ** (rng.choice([0, 0, 1, 4, 9]) * rng.random((n, n)))
    if rng.random() < 0.3:  # a weak cut
        A[:half, half:] *= 10.0 ** -rng.integers(3, 18)
    A = np.where(A > 0, 2.0 ** np.round(np.log2(A + (A == 0))), 0) if dyadic else A
    return A + A.T


class Problem:
    """A matrix as the user passes it, and as exact numbers. A singular one has the exact sums on its diagonal."""

    def __init__(self, rng, kind):
        n = self.n = int(rng.integers(2, 13))
        A, self.nullity = random_graph(rng, n), int(kind in ("laplacian", "signed singular", "kernel"))
        slack = (
            10 ** rng.uniform(-13, 0)
            * A.sum(axis=1).max()
            * (np.arange(n) == 0 if kind == "one slack" else 1)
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
            A, slack = 1.0 * (A > 0), 2.0 ** -rng.integers(4, 19) * (np.arange(n) < rng.choice([1, n]))
        M = np.diag(np.abs(A).sum(axis=1) + (0 if self.nullity else slack)) - A
        if kind == "general":
            basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
            M = (basis * 10 ** (-rng.uniform(0, 12) * rng.random(n))) @ basis.T
            M = (M + M.T) / 2
        if kind == "units" or (kind in ("general", "signed") and rng.random() < 0.3):
            units = 10 ** (rng.choice([1, 8, 60]) * rng.uniform(-1, 1, n))
            M = M * np.outer(units, units)
        elif kind != "float32":
            M = M * 10.0 ** rng.choice([0, 0, -20, 3])
        self.M = M.astype(np.float32) if kind == "float32" else M
        sizes = np.log10(np.abs(M[M != 0]))
        mp.mp.dps = int(60 + 3 * np.ptp(sizes))
        self.true = exact(self.M)
        if self.nullity:
            np.fill_diagonal(self.true, 0)
            np.fill_diagonal(self.true, np.abs(self.true).sum(axis=1))

    @cached_property
    def modes(self):
        values, vectors = mp.eigsy(mp.matrix(self.true.tolist()))
        return np.array(values.tolist())[self.nullity :, 0], np.array(vectors.tolist())[:, self.nullity :]

    def power(self, p):
        values, vectors = self.modes
        return (vectors * values ** mp.mpf(p)) @ vectors.T

    def basis(self, p):
        """X with Xᵀ M^p X = I."""
        return self.modes[1] * self.modes[0] ** (-mp.mpf(p) / 2)


def check_factor(problem, rng, tol, q=None):
    q, options = q or one_of(rng, [1, 2, -2, 3, -4]), {"tol": tol, "rng": 0, **one_of(rng, WAYS)}
    factor = sr.inverse_sqrt(problem.M, **options) if q == -1 else sr.root_factor(problem.M, q, **options)
    C = exact(factor @ np.eye(factor.shape[1]))
    singular = np.linalg.svd(rounded(problem.basis(mp.mpf(1) / q).T @ C), compute_uv=False)
    within(2 * log_distance(singular), factor.error, tol)


def check_inverse(problem, rng, tol):
    check_factor(problem, rng, tol, -1)


def check_power(problem, rng, tol):
    p = float(rng.choice([-2, -1.5, -1, -0.5, -0.05, 0.1, 0.3, 0.5, 0.9, 1.5]))
    power = sr.matrix_power(problem.M, p, tol=tol)
    X = rounded(problem.basis(p))
    gap = rounded(exact(X).T @ (exact(power @ X) - problem.power(p) @ exact(X)))
    within(np.abs(np.linalg.eigvalsh(gap + gap.T)).max() / 2, power.error, tol)


def check_moments(field, covariance):
    found, true = field.variances(), rounded(covariance.diagonal())
    if (np.abs(found.values - true) > 1e-8 * true + 1.1 * found.standard_errors + 1e-40 * true.max()).any():
        raise Wrong(f"variances are off by {np.abs(found.values / (true + 1e-300) - 1).max():.1e}")


def check_field(problem, rng, tol):
    power = one_of(rng, [1, 1, 0.5, 1.5, 2])
    field = sr.GaussianField(problem.M, power=power, tol=tol, rng=0, **one_of(rng, WAYS))
    check_moments(field, problem.power(-power))
    x, values, determinant = field.sample(1, rng=0)[0], problem.modes[0], field.log_determinant()
    energy, log_det = exact(x) @ problem.power(power) @ exact(x), power * sum(map(mp.log, values))
    allowed = 5 * determinant.standard_error + 1e-8 * len(values)
    if abs(determinant.value - log_det) > allowed:
        raise Wrong(f"the log-determinant is off by {float(determinant.value - log_det):.1e}")
    miss = field.logpdf(x) - float(log_det - len(values) * mp.log(2 * mp.pi) - energy) / 2
    if not abs(miss) <= allowed + 2 * tol * len(values):
        raise Wrong(f"logpdf is off by {miss:.1e}")


def check_posterior(problem, rng, tol):
    n, power, way = problem.n, one_of(rng, [1, 1, 0.5, 2]), one_of(rng, WAYS)
    field, Q = sr.GaussianField(problem.M, power=power, tol=tol, rng=0, **way), problem.power(power)
    scale = rounded(Q.diagonal()) ** -0.5
    seen, value = int(rng.integers(n)), rng.standard_normal()
    noise = scale[seen] ** 2 * 10.0 ** rng.choice([-22, -8, 0, 6])
    field, pull = field.condition([seen], [value * scale[seen]], noise_variance=noise), np.zeros(n, object)
    Q[seen, seen] += 1 / mp.mpf(noise)
    pull[seen] = mp.mpf(value * scale[seen]) / noise
    covariance = np.array((mp.matrix(Q.tolist()) ** -1).tolist())
    count = min(int(rng.integers(3)), n - 1)
    if count:
        rows = np.array([np.ones(n), np.arange(n)][:count]) / scale
        field, gains = field.constrain(rows, 0), covariance @ exact(rows).T
        covariance = (
            covariance
            - gains @ np.array((mp.matrix((exact(rows) @ gains).tolist()) ** -1).tolist()) @ gains.T
        )
    C = exact(field.factor @ np.eye(field.factor.shape[1]))
    within(log_distance(np.linalg.eigvalsh(rounded(C.T @ Q @ C))[count - n :]), field.error, tol)
    mean = covariance @ pull
    miss = rounded(np.abs(exact(field.mean) - mean))
    deviations = rounded(np.abs(covariance.diagonal())) ** 0.5
    if (
        miss
        > max(tol, 1e-6) * (deviations + np.abs(rounded(mean)))
        + 1e-12 * np.abs(rounded(mean / scale)).max() * scale
    ).any():
        raise Wrong(f"the mean is off by {(miss / (deviations + np.abs(rounded(mean)))).max():.1e}")
    check_moments(field, covariance)


def check_solve(problem, rng, tol):
    b = rounded(problem.true @ exact(rng.standard_normal(problem.n)))
    options = {"rtol": tol, "preconditioner": one_of(rng, preconditioner_names())}
    solver = sr.Solver(problem.M, **options)
    if not np.array_equal(x := solver.solve(b), sr.solve(problem.M, b, **options)):
        raise Wrong("solve and Solver differ")
    residual = rounded(exact(b) - problem.true @ exact(x))
    within(
        np.linalg.norm(residual / np.abs(b).max()) / np.linalg.norm(b / np.abs(b).max()), solver.residual, tol
    )


def check_spectral_error(problem, rng, tol):
    """Of a matrix against itself with one edge stronger."""
    other, (u, v) = np.array(problem.M, float), rng.choice(np.argwhere(np.triu(problem.M, 1)))
    other[[u, v], [v, u]] *= 3
    ratio = 1.0 if problem.nullity else np.sqrt(other[u, u]) / np.sqrt(other[v, v])
    other[[u, v], [u, v]] += 2 * abs(float(problem.M[u, v])) * np.array([ratio, 1 / ratio])
    true = exact(other)
    if problem.nullity:
        np.fill_diagonal(true, 0)
        np.fill_diagonal(true, np.abs(true).sum(axis=1))
    right = log_distance(np.linalg.eigvalsh(rounded(problem.basis(1).T @ true @ problem.basis(1))))
    if not abs((found := sr.spectral_error(other, problem.M)) - right) <= 0.01 * right + 1e-6:
        raise Wrong(f"spectral_error is {found:.3g}, not {right:.3g}")


def polynomial_of(A, alpha):
    A = exact(A)
    step, term, total = A / A.sum(axis=1)[:, None], A, 0
    for coefficient in alpha:
        total, term = total + mp.mpf(float(coefficient)) * term, term @ step
    return laplacian_of(total)


def laplacian_of(A):
    A = A - np.diag(A.diagonal())
    return np.diag(A.sum(axis=1)) - A


def whitener(matrix):
    """R with R·matrix·Rᵀ = I."""
    return np.array((mp.cholesky(mp.matrix(matrix.tolist()), tol=0) ** -1).tolist())


def check_sparsifier(problem, rng, tol):
    mp.mp.dps = 90
    A, eps = random_graph(rng, one_of(rng, [6, 14, 28])), one_of(rng, [0.4, 1.0])
    alpha, call = one_of(rng, [(1.0,), (0, 0.75, 0.25), (0, 0, 0, 0, 1)]), rng.integers(5)
    options = {"eps": eps, "rng": 0}
    if call == 0:
        M = np.diag(A.sum(axis=1) * (1 + 10 ** rng.uniform(-9, 0))) - A
        step, term, true = exact(A) / exact(M.diagonal())[:, None], exact(A), np.diag(exact(M.diagonal()))
        for coefficient in alpha:
            true, term = true - mp.mpf(coefficient) * term, term @ step
        result, root = sr.sparsify_sddm(M, alpha, **options), whitener(true)
        found = root @ exact(result.matrix.toarray()) @ root.T
        return within(log_distance(np.linalg.eigvalsh(rounded(found))), result.error, eps)
    true = polynomial_of(A, alpha)
    if call == 1:
        miss = np.abs(rounded(true - exact(sr.walk_polynomial(A, alpha) @ np.eye(len(A)))))
        return within((miss / np.sqrt(np.outer(A.sum(axis=1), A.sum(axis=1)))).max(), 0.0, tol)
    root = whitener(true[1:, 1:])
    if call == 2:
        oracle = sr.resistances(A, alpha, **options)
        found = oracle(0, np.arange(1, len(A))) / rounded((root**2).sum(axis=0))
        return within(log_distance(found), oracle.error, eps)
    if len(alpha) == 5 and call == 3:
        result = sr.sparsify_power(A, 5, **options)
    else:
        result = sr.sparsify(A, alpha, sampler=one_of(rng, list(SAMPLERS)), **options)
    found = laplacian_of(exact(result.adjacency.toarray()))[1:, 1:]
    within(log_distance(np.linalg.eigvalsh(rounded(root @ found @ root.T))), result.error, eps)


def function_of(matrix, function, nullity=0):
    """f(matrix) on its range, and f(matrix)^(−1/2) as a basis of that range."""
    values, vectors = (np.array(part.tolist()) for part in mp.eigsy(mp.matrix(matrix.tolist())))
    values, vectors = function(values[nullity:, 0]), vectors[:, nullity:]
    return (vectors * values) @ vectors.T, vectors / values ** mp.mpf(0.5)


def check_prior(problem, rng, tol):
    mp.mp.dps = 120
    A, call = random_graph(rng, problem.n), rng.integers(4)
    options, tau = {"tol": tol, "rng": 0, **one_of(rng, WAYS)}, 10 ** rng.uniform(-6, 6)
    L, unit = laplacian_of(exact(A)), np.eye(len(A), dtype=object)
    if call == 0:
        rho = one_of(rng, [-0.9, 0.5, 1 - 1e-6, 1 - 1e-13])
        field, covariance = sr.car(A, rho, tau=tau, **options), lambda t: 1 / (tau * t)
        L = L + (1 - mp.mpf(rho)) * exact(A)
    elif call == 3:  # on a stiffness matrix in one dimension, with a mass that is not uniform
        nu, mass = one_of(rng, [0.5, 1.0, 1.5]), 10 ** rng.uniform(-2, 0, len(A))
        reach = 10 ** rng.uniform(-1, 3) / np.sqrt(A.max())
        stiffness, kappa = np.diag(A.sum(axis=1)) - A, mp.sqrt(8 * nu) / reach
        field = sr.matern(
            stiffness, mass=mass, dimension=1, range=reach, smoothness=nu, variance=tau, **options
        )
        c = mp.gamma(nu) * kappa / (mp.gamma(nu + 0.5) * mp.sqrt(4 * mp.pi) * tau)
        unit, covariance = np.diag(exact(mass) ** -0.5), lambda t: (1 + t / kappa**2) ** (-nu - 0.5) / c
    else:
        field, scale = sr.icar(A, tau=tau, scale=bool(call == 2), **options), 1
        if call == 2:
            scale = mp.exp(sum(map(mp.log, function_of(L, lambda t: 1 / t, 1)[0].diagonal())) / len(A))

        def covariance(t):
            return 1 / (tau * scale * t)

    true, basis = function_of(unit @ L @ unit, covariance, int(call in (1, 2)))
    C = exact(field.factor @ np.eye(field.factor.shape[1])) / unit.diagonal()[:, None]
    within(2 * log_distance(np.linalg.svd(rounded(basis.T @ C), compute_uv=False)), field.error, tol)
    check_moments(field, unit @ true @ unit)


def random_chain(problem, rng):
    """A lazy walk, its degrees, and the eigenvalues and right eigenvectors of I − P on its range."""
    mp.mp.dps = 70
    A, stay = random_graph(rng, problem.n), one_of(rng, [0.5 + 1e-6, 0.51, 0.9])
    degrees = exact(A).sum(axis=1)
    P = rounded(stay * np.eye(len(A)) + (1 - stay) * exact(A) / degrees[:, None])
    root = np.array([mp.sqrt(degree) for degree in degrees])
    gaps, V = mp.eigsy(mp.matrix(((1 - stay) * laplacian_of(exact(A)) / np.outer(root, root)).tolist()))
    return P, degrees, np.array(gaps.tolist())[1:, 0], np.array(V.tolist())[:, 1:] / root[:, None]


def check_dense_chain(problem, rng, tol):
    P, degrees, _, _ = random_chain(problem, rng)
    balance = sr.markov.detailed_balance(P)
    if not np.abs(balance.stationary / rounded(degrees / degrees.sum()) - 1).max() < 1e-12:
        raise Wrong("the stationary distribution is not the true one")
    method = one_of(rng, [*sr.markov.ROOT_METHODS, *sr.markov.GENERATOR_METHODS])
    wholes = []
    if method in sr.markov.ROOT_METHODS:
        result = sr.markov.root(P, 3, method=method)
        wholes.append((np.linalg.matrix_power(exact(result.matrix), 3), result.error))
    if method in sr.markov.GENERATOR_METHODS:
        result = sr.markov.generator(P, method=method)
        wholes.append((np.array(mp.expm(mp.matrix(result.matrix.tolist())).tolist()), result.error))
    if any(abs(np.linalg.norm(rounded(found - exact(P))) - error) > 1e-13 for found, error in wholes):
        raise Wrong(f"the error by {method} is not the true one")


def check_chain_power(problem, rng, tol):
    (P, degrees, gaps, V), t = random_chain(problem, rng), one_of(rng, [0.125, 0.5, 0.7, 2.5])
    own = [{"method": name} for name in sr.markov.POWER_METHODS if name not in method_names()]
    result, values = sr.markov.power(P, t, tol=tol, **one_of(rng, WAYS + own)), (1 - gaps) ** t
    miss = rounded((V * (values - 1)) @ (V.T * degrees) + np.eye(len(P)) - exact(result @ np.eye(len(P))))
    if result.method == "series":
        return within(np.abs(miss).sum(axis=1).max(), result.error, tol)
    if t > 1:
        root = np.sqrt(rounded(degrees))
        return within(np.linalg.norm(root[:, None] * miss / root, 2), np.expm1(result.error), np.expm1(tol))
    X = exact(rounded(V / values**0.5))
    gram = rounded((X.T * degrees) @ exact(result @ rounded(X)))
    within(log_distance(np.linalg.eigvalsh(gram + gram.T) / 2), result.error, tol)


def check_walk(problem, rng, tol):
    (P, degrees, gaps, V), gamma = random_chain(problem, rng), one_of(rng, [0.125, 0.5, 0.7])
    values = gaps**gamma
    X = exact(rounded(V / values**0.5))
    if rng.random() < 0.15:
        result, tol = sr.markov.sparse_fractional_walk(P, gamma, eps=0.5, rng=0), 0.5
        image, last_step = laplacian_of(exact(result.matrix.toarray())) @ X, 0
    else:
        result = sr.markov.fractional_walk(P, gamma, tol=tol, rng=0, **one_of(rng, WAYS))
        # The error of a fractional walk is that of (I − P)^γ, before it is taken from I.
        image, last_step = X - exact(result @ rounded(X)), 4e-16 / float(values.min())
    gram = rounded((X.T * degrees) @ image)
    within(log_distance(np.linalg.eigvalsh(gram + gram.T) / 2) - last_step, result.error, tol)


def check_observed(problem, rng, tol):
    """Linear observations, made before the matrix is updated to the problem's."""
    n, power, count = problem.n, one_of(rng, [1, 1, 0.5, 2]), int(rng.integers(1, 4))
    field = sr.GaussianField(2 * problem.M, power=power, tol=tol, rng=0, **one_of(rng, WAYS))
    prior, A = problem.power(power), np.zeros((count, n))
    for row in A:
        seen = rng.choice(n, 2, replace=False)
        row[seen] = rng.uniform(0.2, 1, 2) * rounded(prior.diagonal())[seen] ** 0.5
    y, noise = rng.standard_normal(count), 10.0 ** rng.choice([-10, -2, 4])
    field = field.observe(A, y, noise_variance=noise).update(problem.M)
    Q, C = prior + exact(A).T @ exact(A) / noise, exact(field.factor @ np.eye(field.factor.shape[1]))
    root = whitener(Q)
    found = np.array((mp.matrix(root.T.tolist()) ** -1).tolist()) @ C
    within(2 * log_distance(np.linalg.svd(rounded(found), compute_uv=False)), field.error, tol)
    check_moments(field, root.T @ root)
    if not problem.nullity:
        spread = whitener(exact(A) @ problem.power(-power) @ exact(A).T + noise * np.eye(count))
        true = (
            sum(map(mp.log, spread.diagonal()))
            - (sum((spread @ exact(y)) ** 2) + count * mp.log(2 * mp.pi)) / 2
        )
        if not abs(miss := float(field.log_evidence - true)) <= 5 * field.log_evidence.standard_error + max(
            tol, 1e-6
        ) * (n + abs(true)):
            raise Wrong(f"the log evidence is off by {miss:.1e}")


def check_lattice(problem, rng, tol):
    """A Matérn field on a small grid, by the transform or by another method."""
    mp.mp.dps = 120
    shape, nu, reach = (3, int(rng.integers(3, 5))), one_of(rng, [0.3, 1.0, 2.5]), 10 ** rng.uniform(-2, 4)
    way = one_of(rng, [{"method": "spectral"}, one_of(rng, WAYS)])
    field, square = (
        sr.matern(shape, range=reach, smoothness=nu, tol=tol, rng=0, **way),
        8 * nu / mp.mpf(reach) ** 2,
    )
    L = laplacian_of(exact(sr.gallery.grid(shape).toarray()))
    true, basis = function_of(L, lambda t: 4 * mp.pi * nu / square * (1 + t / square) ** (-nu - 1))
    C = exact(field.factor @ np.eye(field.factor.shape[1]))
    within(2 * log_distance(np.linalg.svd(rounded(basis.T @ C), compute_uv=False)), field.error, tol)
    check_moments(field, true)


CHECKS = [
    *(check_inverse, check_factor, check_power, check_field, check_posterior, check_prior, check_solve),
    *(check_spectral_error, check_sparsifier, check_dense_chain, check_chain_power, check_walk),
    *(check_observed, check_lattice),
]


def outcome(problem, check, key, tol, advised=False):
    """ "right", "refused", "warned", or what is wrong."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            check(problem, np.random.default_rng(key), tol)
        except sr.SddrootError as error:
            if "is not positive definite" in str(error) and problem.modes[0].min() > 0:
                return f"wrong: {error}"
            advice = re.search(r"[Rr]aise r?tol to ([\d.e+-]*\d)", str(error))
            if advice and not advised:
                after = outcome(problem, check, key, float(advice[1]), advised=True)
                return "refused" if after in ("right", "warned", "refused") else f"{after}, after advice"
            # A later stage may need more, but the same one must not.
            return f"advice: {error}" if advised and advice and float(advice[1]) <= tol else "refused"
        except Wrong as error:
            return "warned" if any("singular" in str(w.message) for w in caught) else f"wrong: {error}"
        except Exception as error:
            return f"foreign: {error!r}"
    return "right"


def outcomes(seed):
    """The kind, the check and the outcome of each case."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    with mp.workdps(60):
        while (problem := Problem(rng, kind)).modes[0].min() <= 0:
            pass  # rounding made it indefinite
        digits = mp.mp.dps
        for index, check in enumerate(CHECKS):
            mp.mp.dps, tol = digits, float(rng.choice([1e-2, 1e-6, 1e-6, 1e-9]))
            yield kind, check.__name__, outcome(problem, check, (seed, index), tol)


if __name__ == "__main__":
    totals = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        for kind, name, found in outcomes(seed):
            totals[found.partition(":")[0]] += 1
            if found != "right":
                print(seed, kind, name, found[:170], sep=" | ", flush=True)
    print(dict(totals))
