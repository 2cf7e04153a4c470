"""Posteriors of 3,000 to 60,000 variables, where the plan matters, against SciPy's sparse LU and cosine transform.

The reference conditions in the space of the data, with a dense covariance of the observations.
"""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.fft import dctn, idctn
from scipy.sparse.linalg import splu
from scipy.special import gamma

import sddroot as sr
from sddroot import gallery
from tests.gaussian.routes import ROUTES, force_route

CASES = 150


def on_a_grid(rng, n, options):
    """A field, and the product with its covariance."""
    d = int(rng.choice([2, 3]))
    shape = tuple(int(n ** (1 / d)) + 1 + k for k in range(d))
    nu, reach = rng.choice([0.5, 1, 1.5, 2]), rng.uniform(5, 12)
    waves = sum(np.ix_(*((2 * np.sin(np.pi * np.arange(m) / (2 * m))) ** 2 for m in shape)))
    square, alpha = 8 * nu / reach**2, nu + d / 2
    spectrum = gamma(alpha) * (4 * np.pi) ** (d / 2) * square**nu / gamma(nu) / (square + waves) ** alpha

    def covariance(columns):
        modes = dctn(columns.T.reshape(-1, *shape), axes=range(1, d + 1), norm="ortho")
        return idctn(modes * spectrum, axes=range(1, d + 1), norm="ortho").reshape(len(modes), -1).T

    return sr.matern(shape, range=reach, smoothness=nu, **options), covariance


def solver(matrix):
    return splu(
        sp.csc_matrix(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).solve


def on_a_mesh(rng, n, options):
    d = int(rng.choice([2, 3])) if n < 15_000 else 2
    side = int(n ** (1 / d)) + 1
    box = sr.Mesh.box([0] * d, [side - 1] * d, [side] * d)
    mesh = sr.Mesh(box.vertices + rng.uniform(-0.15, 0.15, box.vertices.shape), box.cells)
    alpha, reach = int(rng.choice([2, 3])), rng.uniform(5, 12)
    nu, mass = alpha - d / 2, mesh.lumped_mass
    square = 8 * nu / reach**2
    solve = solver(mesh.stiffness + sp.diags_array(square * mass))

    def covariance(columns):
        columns = solve(columns)
        for _ in range(alpha - 1):
            columns = solve(mass[:, None] * columns)
        return columns * (gamma(alpha) * (4 * np.pi) ** (d / 2) * square**nu / gamma(nu))

    return sr.matern(mesh, range=reach, smoothness=nu, **options), covariance


def on_a_graph(rng, n, options):
    M, power = gallery.sddm(gallery.grid2d(int(n**0.5) + 1, decades=2), 0.05), int(rng.choice([1, 2]))
    solve = solver(M)
    return sr.GaussianField(M, power=power, **options), lambda x: solve(x if power == 1 else solve(x))


def random_rows(rng, count, n):
    """Single variables, or means of neighbouring pairs."""
    first = 2 * rng.choice(n // 2, count, replace=False)
    rows = sp.eye_array(n, format="csr")
    return rows[first] if rng.random() < 0.5 else (rows[first] + rows[first + 1]) / 2


@pytest.mark.parametrize(
    "seed", [k if k < 4 else pytest.param(k, marks=pytest.mark.slow) for k in range(CASES)]
)
def test_against_a_sparse_solve(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    n = int(3000 * 20 ** (rng.random() ** 3 if seed >= 4 else 0))
    options = {
        "method": rng.choice(["auto", "auto", "auto", "schur", "newton", "exact"]),
        "rng": seed,
        "draws": 16,
    }
    prior, covariance = (on_a_grid, on_a_mesh, on_a_graph)[seed % 3](rng, n, options)
    count, n = int(10 * 60 ** rng.random()), prior.n
    if seed % 4 == 3:  # the routes in the space of the data, also where another is faster
        force_route(monkeypatch, ROUTES[1 + seed // 4 % 3])
    A = random_rows(rng, count, n)
    if rng.random() < 0.3:
        A = sp.vstack([A, np.full((1, n), 1 / n)], "csr")
    cross = covariance(A.T.toarray())
    noise = (A @ cross).diagonal() * rng.choice([0, 1e-4, 1e-2, 1])
    F = np.c_[np.ones(len(noise)), 4e6 + rng.standard_normal(len(noise))][:, : rng.choice([0, 2])]
    y = A @ prior.sample(1, rng=seed)[0] + noise**0.5 * rng.standard_normal(len(noise))
    field = prior.observe(A, y, noise_variance=noise, covariates=F if F.size else None)

    # Contrasts that the covariates cannot reach hold all that the data say of the field.
    centred = F - [0, 4e6][: F.shape[1]]
    contrasts = np.linalg.qr(centred, "complete")[0][:, F.shape[1] :]
    lower = np.linalg.cholesky(contrasts.T @ (A @ cross + np.diag(noise)) @ contrasts)
    whitening = scipy.linalg.solve_triangular(lower, contrasts.T, lower=True)
    explaining, white = cross @ whitening.T, whitening @ y
    assert np.abs(field.mean - explaining @ white).max() <= 1e-7 * np.abs(cross).max() ** 0.5
    evidence = (
        -(white @ white + len(white) * np.log(2 * np.pi) + np.linalg.slogdet(centred.T @ centred)[1]) / 2
    )
    evidence -= np.log(lower.diagonal()).sum()
    assert abs(field.log_evidence - evidence) <= 5 * field.log_evidence.standard_error + 1e-6

    # Functions of the field: some variables, some observations that have noise, and some that are spread out.
    places = rng.choice(np.setdiff1d(np.arange(n), A[:count].indices), 40, replace=False)
    functions = np.hstack(
        [np.arange(n)[:, None] == places, A[:8][noise[:8] > 0].T.toarray(), rng.standard_normal((n, 4))]
    )
    true = functions.T @ covariance(functions) - (explained := functions.T @ explaining) @ explained.T
    images = field.factor.T @ functions
    assert (
        np.abs(np.log(scipy.linalg.eigvalsh(images.T @ images, true))).max() <= field.error + 1e-8 <= 1.01e-6
    )
    z = rng.standard_normal(field.factor.shape[1])
    assert np.allclose(functions.T @ (field.factor @ z), z @ images, 0, 1e-7 * np.abs(z @ images).max())
    draws = field.sample(16, rng=seed) - field.mean
    scores = scipy.linalg.solve_triangular(np.linalg.cholesky(true), (draws @ functions).T, lower=True)
    assert abs(np.mean(scores**2) - 1) < 5 * np.sqrt(2 / scores.size)

    prediction = field.predict(functions.T)
    assert (
        np.abs(prediction.values - true.diagonal()) <= prediction.standard_errors + 1e-7 * true.diagonal()
    ).all()
    variances = field.variances(draws=64, exact=False if seed % 2 else None, rng=seed)
    misses, errors = variances.values[places] - true.diagonal()[:40], variances.standard_errors[places]
    assert (np.abs(misses) <= 8 * errors + 1e-7 * true.diagonal()[:40]).all()
    if (errors > 1e-3 * true.diagonal()[:40]).all():
        assert 0.4 < np.sqrt(np.mean((misses / errors) ** 2)) < 1.8
