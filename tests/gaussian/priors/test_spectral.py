"""Matérn fields by the cosine and Fourier transforms, against dense algebra."""

import pickle

import numpy as np
import pytest
from scipy.fft import dctn
from scipy.special import gamma

import sddroot as sr
from tests.cases import dense_power
from tests.gaussian.dense import Reference, assert_matches

STEPS = np.array([1.0, 0.7, 1.2])


def precision(sides, nu, periodic, H):
    """From the mean of the energies of all one-sided gradients."""
    d, cells = len(sides), np.eye(np.prod(sides)).reshape(*sides, -1)
    one_sided = []
    for axis in range(d):
        forward = (np.roll(cells, -1, axis) - cells) / STEPS[axis]
        np.moveaxis(forward, axis, 0)[-1] *= periodic
        one_sided.append([part.reshape(cells.shape[-1], -1) for part in (forward, np.roll(forward, 1, axis))])
    K = 0
    for choice in np.ndindex((2,) * d):
        gradient = np.array([pair[side] for pair, side in zip(one_sided, choice, strict=True)])
        K = K + np.einsum("aij,ab,bik->jk", gradient, H, gradient, optimize=True) / 2**d
    kappa, volume = (8 * nu) ** 0.5 / 4, STEPS[:d].prod() / np.linalg.det(H) ** 0.5
    tau = gamma(nu) / (gamma(nu + d / 2) * (4 * np.pi) ** (d / 2) * kappa ** (2 * nu) * 2)
    return tau * volume * dense_power(kappa**2 * np.eye(len(K)) + K, nu + d / 2)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("sides, nu", [((41,), 0.5), ((7, 6), 1), ((7, 6), 0.3), ((5, 2, 4), 1.2)])
@pytest.mark.parametrize("mixed", [0, 0.4])
def test_every_feature(sides, nu, periodic, mixed):
    d = len(sides)
    H = np.diag([1.5, 1, 0.8][:d]) + mixed * (1 - np.eye(d))
    Q, options = (
        precision(sides, nu, periodic, H),
        {"spacing": STEPS[:d], "anisotropy": H, "periodic": periodic},
    )
    h = np.sin(np.arange(len(Q)))
    field = sr.matern(sides, range=4, smoothness=nu, variance=2, potential=h, rng=0, **options)
    assert (field.factor.method == "spectral") == (periodic or not mixed or d == 1)
    assert_matches(field, (reference := Reference(Q, h)).solved())
    for count in (3, 36):
        seen = np.arange(count), np.cos(np.arange(count)), np.r_[0, np.full(count - 1, 0.1)]
        assert_matches(
            field.condition(*seen[:2], noise_variance=seen[2]), reference.condition(*seen).solved()
        )
    other = sr.matern(sides, range=4, smoothness=nu, variance=2, method="schur", **options)
    assert other.log_determinant().value == pytest.approx(reference.log_determinant, abs=1e-7)


@pytest.mark.parametrize("periodic", [False, True])
def test_draws(periodic, tmp_path):
    field = sr.matern((6, 5), range=4, smoothness=0.7, periodic=periodic, mean=3.0, method="spectral")
    x = field.sample(4000, rng=0)
    assert np.abs(np.cov(field.whiten(x - 3).T) - np.eye(30)).max() < 6 / np.sqrt(4000)
    field.factor.save(tmp_path / "factor.npz")
    loaded = sr.GaussianField.from_factor(sr.load(tmp_path / "factor.npz"), mean=3.0)
    for other in (loaded, pickle.loads(pickle.dumps(field))):
        assert np.array_equal(np.vstack(list(other.batches(19, rng=0))), x[:19])


def test_the_error_covers_the_rounding():
    field = sr.matern((40, 40), range=300, smoothness=3, tol=1e-3)
    mixing = np.linalg.qr(np.random.default_rng(0).standard_normal((1600, 1600)))[0]
    C = field.factor @ mixing
    modes = dctn(C.astype(np.longdouble).reshape(40, 40, -1), axes=(0, 1), norm="ortho").reshape(1600, -1)
    whitened = (modes / field.factor.block_map.maps[0].gains[:, None]).astype(float)
    assert field.error / 100 < np.abs(np.log(np.linalg.eigvalsh(whitened @ whitened.T))).max() <= field.error
    with pytest.raises(sr.AccuracyError, match="Raise tol"):
        sr.matern((40, 40), range=300, smoothness=3, tol=field.error / 2)


def test_refusals():
    mesh = sr.Mesh.box([0, 0], [1, 1], (4, 4))
    for domain, options in [
        (mesh, {}),
        ((4, 4), {"anisotropy": [[2, 1], [1, 2]]}),
        ((4, 4), {"range": np.arange(1, 17)}),
    ]:
        with pytest.raises(sr.InputError, match="needs a grid shape"):
            sr.matern(domain, method="spectral", **{"range": 2} | options)
    with pytest.raises(sr.InputError, match="joins the opposite sides"):
        sr.matern(mesh, range=2, periodic=True)
