"""The fields and factors that fields2/ and factors2/ hold as commit ebcb81e wrote them. They are never written again.

A file of fields2/ is a gzipped pickle of three things: the pickle of a new field, that of the same field after it had
given its `answers`, and those answers. factors2/products.npz holds the `products` of each factor there.

The fields whose names end in "refined" were written with that commit's `SMALL_KRIGING` at 0, so that small ones took
the route of large ones.
"""

import numpy as np
import scipy.sparse as sp

import sddroot as sr

GRAPH = sr.gallery.grid((7, 6), decades=1)
MATRIX = sr.gallery.sddm(GRAPH, 0.05)
MESH = sr.Mesh.box([0, 0], [1, 1], (7, 6))
SECOND_DIFFERENCES = np.diff(np.eye(42), 2, axis=0)
LINES = np.c_[np.ones(42), np.arange(42)]
SIGNED = sp.csr_array([[2.0, 1, 0], [1, 3, -1], [0, -1, 1.5]])


def _spectral(**options):
    return sr.matern((7, 6), range=4, potential=np.sin(np.arange(42)), rng=0, **options)


def _on_mesh(**options):
    return sr.matern(MESH, range=0.6, mean=1.0, rng=0, **options)


def _rw2():
    return sr.GaussianField(SECOND_DIFFERENCES.T @ SECOND_DIFFERENCES, null_space=LINES, rng=0)


def _observed(prior, count, covariates=False):
    points = np.random.default_rng(0).random((count, 2))
    columns = np.c_[np.ones(count), points[:, 0]] if covariates else None
    return prior.observe(
        MESH.projector(points), np.cos(np.arange(count)), noise_variance=0.1, covariates=columns
    )


def _everything(prior, count):
    field = _observed(prior, count).observe(np.cos(np.arange(42)), 0.3, noise_variance=0)
    field = field.condition([3, 20, 20, 3], [0.5, -1, -0.8, 0.6], noise_variance=[0, 0.1, 0.3, 0.2])
    return field.constrain(np.ones(42), 2.0)


FIELDS = {
    "spectral": _spectral,
    "periodic": lambda: _spectral(periodic=True, smoothness=0.7),
    "mesh": _on_mesh,
    "mesh_fractional": lambda: _on_mesh(smoothness=0.5, tol=1e-3),
    "fractional": lambda: sr.GaussianField(MATRIX, np.ones(42), power=0.6, method="schur", tol=1e-3, rng=0),
    "null_space": _rw2,
    "scaled": lambda: sr.icar(GRAPH, scale=True, labels=[f"r{k}" for k in range(42)], method="newton", rng=0),
    "from_factor": lambda: sr.GaussianField.from_factor(_spectral().factor, mean=2.0),
    "updated": lambda: _observed(sr.GaussianField(MATRIX, np.ones(42), rng=0), 5).update(2 * MATRIX),
    "covariates": lambda: _observed(_on_mesh(), 40, covariates=True),
    "trend": lambda: _observed(_spectral(), 9, covariates=True).with_trend(np.c_[np.ones(42), MESH.vertices[:, 0]]),
    "intercept_for_a_level": lambda: _observed(sr.icar(GRAPH, rng=0), 9, covariates=True),
    "kriged": lambda: _everything(_on_mesh(), 5),
    "kriged_spectral": lambda: _everything(_spectral(smoothness=0.5), 5),
    "kriged_null_space": lambda: _observed(_rw2(), 1),
    "more_slack": lambda: _everything(sr.GaussianField(MATRIX, method="schur", rng=0), 2),
    "sparse_exact": lambda: _everything(_spectral(), 40),
    "sparse_schur": lambda: _observed(sr.icar(GRAPH, method="schur", rng=0), 40),
    "sparse_newton_squared": lambda: _observed(_on_mesh(method="newton", tol=1e-3), 40),
    "sparse_null_space": lambda: _observed(_rw2(), 40),
    "spectral_refined": lambda: _everything(_spectral(smoothness=0.5), 40),
    "mesh_refined": lambda: _observed(_on_mesh(smoothness=0.5, tol=1e-2), 40, covariates=True),
}  # fmt: skip

FACTORS = {
    "lumped": lambda: sr.inverse_sqrt(sr.gallery.laplacian(GRAPH), method="newton", rng=0),
    "unlumped": lambda: sr.root_factor(MATRIX[:3, :3], 1, method="newton", lump=False, rng=0),
    "walk_root": lambda: sr.root_factor(MATRIX[:3, :3], 2, method="maclaurin", lump=False, tol=0.3, rng=0),
    "signed": lambda: sr.inverse_sqrt(SIGNED, method="schur", rng=0),
    "borrowed": lambda: sr.inverse_sqrt((MATRIX @ MATRIX)[:9, :9], method="newton", rng=0),
    "diagonal": lambda: sr.inverse_sqrt(MATRIX, method="diagonal", rng=0),
    "rising_power": lambda: sr.root_factor(sr.gallery.sddm(sr.gallery.path(4), 1e-3), 2, method="exact", tol=1e-2),
} | {
    name: lambda name=name: FIELDS[name]().factor
    for name in ("periodic", "mesh_fractional", "null_space", "trend", "kriged", "sparse_exact", "spectral_refined")
}  # fmt: skip


def products(factor):
    rows, columns = factor.shape
    return np.r_[factor @ np.sin(np.arange(columns)), factor.T @ np.cos(np.arange(rows)), factor.error]


def answers(field, name):
    found = {"mean": field.mean, "products": products(field.factor), "variances": field.variances().values}
    found["coefficients"] = np.array(field.coefficients)
    field.variances(exact=False, draws=1025 if name == "spectral_refined" else 2, rng=0)  # for what it caches
    if name not in ("trend", "from_factor"):
        x = field.mean + field.colorize(np.sin(np.arange(field.factor.shape[1])))
        found["numbers"] = np.array([field.dimension, field.logpdf(x), field.log_evidence])
        found["conditioned"] = field.condition([7], [0.3], noise_variance=0.5).mean
    return found
