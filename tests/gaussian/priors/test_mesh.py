"""Meshes against scikit-fem and closed forms, and Matérn fields on them."""

import numpy as np
import pytest
import scipy.linalg
import skfem
from scipy.spatial import ConvexHull, Delaunay
from scipy.special import gamma, kv
from skfem.models.poisson import laplace, mass

import sddroot as sr
from tests.cases import dense
from tests.gaussian.dense import Reference, assert_matches


def disturbed(d, side, seed=0):
    box = sr.Mesh.box([0] * d, [1] * d, [side] * d)
    return sr.Mesh(
        box.vertices + np.random.default_rng(seed).uniform(-0.15, 0.15, (box.n, d)) / side, box.cells
    )


def sphere(n):
    height, angle = 1 - (2 * np.arange(n) + 1) / n, np.pi * (3 - 5**0.5) * np.arange(n)
    points = np.c_[np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height]
    return sr.Mesh(points, ConvexHull(points).simplices)


def covariances(field, vertex):
    return field.factor @ (field.factor.T @ np.eye(1, field.n, vertex)[0])


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_matrices_are_those_of_scikit_fem(d):
    mesh = disturbed(d, 5)
    theirs = [skfem.MeshLine1, skfem.MeshTri, skfem.MeshTet][d - 1](
        mesh.vertices.T.copy(), mesh.cells.T.copy()
    )
    basis = skfem.Basis(theirs, theirs.elem())
    np.testing.assert_allclose(dense(mesh.stiffness), dense(laplace.assemble(basis)), atol=1e-13)
    np.testing.assert_allclose(dense(mesh.mass), dense(mass.assemble(basis)), atol=1e-15)
    np.testing.assert_allclose(mesh.lumped_mass, mesh.mass.sum(axis=1))
    points = np.random.default_rng(0).uniform(0.1, 0.9, (30, d))
    np.testing.assert_allclose(dense(mesh.projector(points)), dense(basis.probes(points.T)), atol=1e-12)


def test_the_sphere_has_the_spherical_harmonics():
    mesh = sphere(600)
    values = scipy.linalg.eigh(dense(mesh.stiffness), np.diag(mesh.lumped_mass), subset_by_index=(0, 8))[0]
    np.testing.assert_allclose(values, [0, 2, 2, 2, 6, 6, 6, 6, 6], 0.02, 1e-9)
    points = np.random.default_rng(0).normal(size=(3000, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    assert np.abs(mesh.projector(points) @ mesh.vertices - points).max() < 0.01
    with pytest.raises(sr.InputError, match=r"points 0, 1 .* outside"):
        mesh.projector([[0, 0, 0], [0, 0, 1.2]])


@pytest.mark.parametrize("d", [2, 3])
def test_points_are_found_in_a_graded_mesh_with_slivers(d):
    rng = np.random.default_rng(d)
    vertices = rng.normal(size=(400, d)) * 10 ** rng.uniform(-3, 0, (400, 1))
    mesh = sr.Mesh(vertices + 5e5, (triangulation := Delaunay(vertices)).simplices)
    points = np.vstack([rng.normal(size=(500, d)) * 10 ** rng.uniform(-3, 0, (500, 1)), vertices])
    inside = triangulation.find_simplex(points) >= 0
    A = mesh.projector(points[inside] + 5e5)
    assert A.data.min() > 0 and np.abs(A @ vertices - points[inside]).max() < 1e-8
    with pytest.raises(sr.InputError, match=f"points {np.argmin(inside)}\\b"):
        mesh.projector(points + 5e5)


@pytest.mark.parametrize(
    "vertices, cells, message",
    [
        (
            [[0, 0], [1, 0], [2, 0], [0, 1]],
            [[0, 1, 3], [0, 1, 2], [1, 1, 3]],
            r"cells 1, 2 .* \[0, 1, 2\].* no area",
        ),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]], [[0, 1, 2, 3]], "no volume"),
        ([[0, 0], [1, 0], [0, 1], [5, 5]], [[0, 1, 2]], "vertices 3 .* in no cell"),
        ([[0, 0], [1, 0], [0, 1]], [[1, 2, 3]], "from 0 to 2"),
        ([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]], "quadrilateral"),
        ([[0, 0], [1, np.nan], [0, 1]], [[0, 1, 2]], r"vertices\[1, 1\] is nan"),
    ],
)
def test_bad_meshes(vertices, cells, message):
    with pytest.raises(sr.InputError, match=message):
        sr.Mesh(vertices, cells)


@pytest.mark.parametrize("method", ["auto", pytest.param("newton", marks=pytest.mark.slow), "schur"])
@pytest.mark.parametrize(
    "mesh, nu", [(disturbed(2, 7), 1), (disturbed(3, 4), 0.5), (disturbed(3, 4), 1), (sphere(50), 0.5)]
)
def test_the_field_is_the_dense_one(mesh, nu, method):
    d, kappa, root = mesh.dimension, (8 * nu) ** 0.5 / 0.9, mesh.lumped_mass**0.5
    values, vectors = np.linalg.eigh(dense(mesh.stiffness) / np.outer(root, root))
    tau = gamma(nu) / (gamma(nu + d / 2) * (4 * np.pi) ** (d / 2) * kappa ** (2 * nu) * 2.0)
    Q = tau * np.outer(root, root) * (vectors * (kappa**2 + values) ** (nu + d / 2) @ vectors.T)
    field = sr.matern(mesh, range=0.9, smoothness=nu, variance=2.0, method=method, rng=0)
    assert_matches(field, Reference(Q).solved())
    A, y = mesh.projector(mesh.vertices[mesh.cells[:60]].mean(axis=1)), np.sin(np.arange(60))
    assert_matches(field.observe(A, y, noise_variance=0.2), Reference(Q).observe(A, y, 0.2).solved())


@pytest.mark.parametrize("on_mesh", [True, False])
def test_anisotropy_stretches_the_covariance(on_mesh):
    mesh, turn = sr.Mesh.box([-1, -1], [1, 1], (81, 81)), np.array([[0.8, -0.6], [0.6, 0.8]])
    H = turn @ np.diag([2.0, 0.7]) @ turn.T
    domain = {"domain": mesh} if on_mesh else {"domain": (81, 81), "spacing": 0.025}
    found = covariances(sr.matern(**domain, range=0.4, anisotropy=H, rng=0), 3280)
    distance = (
        8**0.5 / 0.4 * np.sqrt(np.einsum("ij,jk,ik->i", mesh.vertices, np.linalg.inv(H), mesh.vertices))
        + 1e-9
    )
    assert np.abs(found - distance * kv(1, distance))[distance < 4].max() < 0.04


@pytest.mark.parametrize("on_mesh", [True, False])
@pytest.mark.parametrize("d, side, nu", [(1, 1601, 1.5), (2, 161, 1)])
def test_a_varying_range_keeps_the_variance(d, side, nu, on_mesh):
    mesh = sr.Mesh.box([0] * d, [1] * d, [side] * d)
    ranges = 0.1 * 2 ** mesh.vertices[:, 0]
    domain = {"domain": mesh} if on_mesh else {"domain": (side,) * d, "spacing": 1 / (side - 1)}
    field = sr.matern(**domain, range=ranges, smoothness=nu, variance=3.0, rng=0)
    for place in (0.25, 0.7):
        vertex = mesh.projector([[place, 0.5][:d]]).argmax()
        found, away = covariances(field, vertex), np.array([place + 0.03] if d == 1 else [place, 0.58])
        distance = (8 * nu) ** 0.5 * np.linalg.norm(away - mesh.vertices[vertex]) / ranges[vertex]
        right = 2 ** (1 - nu) / gamma(nu) * distance**nu * kv(nu, distance)
        assert (found[vertex] / 3, (mesh.projector([away]) @ found)[0] / 3) == pytest.approx(
            (1, right), abs=0.04
        )


def test_a_range_that_does_not_vary_is_a_number():
    mesh = disturbed(3, 4)
    one, each = (
        sr.matern(mesh, range=reach, smoothness=0.5).variances().values for reach in (0.7, np.full(64, 0.7))
    )
    np.testing.assert_allclose(one, each, 1e-10)


def test_quadratic_elements_are_lumped_by_their_diagonal():
    basis = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementTriP2())
    field = sr.matern(laplace.assemble(basis), mass=mass.assemble(basis), dimension=2, range=0.3, rng=0)
    centre = np.linalg.norm(basis.doflocs.T - 0.5, axis=1).argmin()
    linear = sr.matern(sr.Mesh.box([0, 0], [1, 1], (33, 33)), range=0.3, rng=0)
    assert field.variances().values[centre] == pytest.approx(linear.variances().values[544], rel=0.05)
    assert "diagonal" in field.notes[1]
