"""Gaussian fields before any observation, by the public interface alone."""

import mpmath as mp
import numpy as np

import sddroot as sr
from tests.accuracy import dense
from tests.accuracy.checks.roots import dense_factor_error
from tests.accuracy.inputs import WAYS, one_of, random_graph
from tests.accuracy.judging import refusable, require, within
from tests.accuracy.measures import entries, factor_error
from tests.accuracy.references import exact, function_of, laplacian_of, rounded

DIGITS = 120


def field_of(problem, power, tol, way, times=1):
    """The field whose precision is (times·M)^power, for a power of two `times`, which rounds nothing."""
    with refusable("GaussianField", lambda: dense_factor_error(problem, -power) / tol, power=-power, **way):
        return sr.GaussianField(times * problem.M, power=power, tol=tol, rng=0, **way)


def check_variances(field, covariance, dense_factor):
    true = rounded(covariance.diagonal())

    def share(values, standard_errors=0.0):
        return (np.abs(values - true) / (1e-8 * true + 1.1 * standard_errors + 1e-40 * true.max())).max()

    with refusable("variances", lambda: share((dense_factor() ** 2).sum(axis=1))):
        found = field.variances()
    require(share(found.values, found.standard_errors), "the variances")


def check_field(problem, rng, tol):
    power = one_of(rng, [1, 1, 0.5, 1.5, 2])
    field = field_of(problem, power, tol, one_of(rng, WAYS))
    within(factor_error(entries(field.factor), problem.basis(-power)), field.error, tol)
    check_variances(field, problem.power(-power), lambda: dense.factor(problem.M, -power, problem.nullity))
    rank = problem.n - problem.nullity
    log_det = power * sum(map(mp.log, problem.modes[0]))

    def miss(found):
        return abs(float(found - log_det))

    def densely():
        return power * dense.log_determinant(problem.M, problem.nullity)

    with refusable("log_determinant", lambda: miss(densely()) / (1e-8 * rank)):
        determinant = field.log_determinant()
    allowed = 5 * determinant.standard_error + 1e-8 * rank
    require(miss(determinant.value) / allowed, "the log-determinant")
    x = field.sample(1, rng=0)[0]
    twice_true = float(log_det - exact(x) @ problem.power(power) @ exact(x))

    def share(twice_found):
        """Of twice the log density, without its constant."""
        return abs(twice_found - twice_true) / 2 / (allowed + 2 * tol * rank)

    with refusable(
        "logpdf", lambda: share(densely() - x @ dense.power(problem.M, power, problem.nullity) @ x)
    ):
        found = field.logpdf(x)
    require(share(2 * found + rank * np.log(2 * np.pi)), "logpdf")


def _check_function(call, make, tol, L, covariance, nullity=0, mass=None):
    """Of the field that `make` gives. Its covariance is U·covariance(U·L·U)·U, where U = mass^(−1/2)."""
    unit = exact(np.ones(len(L)) if mass is None else mass) ** -0.5
    scaled = L * np.outer(unit, unit)
    true, basis = function_of(scaled, covariance, nullity)
    basis = basis / unit[:, None]

    def densely():
        return rounded(unit)[:, None] * dense.factor_of_function(rounded(scaled), covariance, nullity)

    with refusable(call, lambda: factor_error(densely(), basis) / tol):
        field = make()
    within(factor_error(entries(field.factor), basis), field.error, tol)
    check_variances(field, true * np.outer(unit, unit), densely)


def check_prior(problem, rng, tol):
    mp.mp.dps = DIGITS
    A = random_graph(rng, problem.n)
    call = rng.integers(4)
    options = {"tol": tol, "rng": 0, **one_of(rng, WAYS)}
    tau = 10 ** rng.uniform(-6, 6)
    if call == 0:
        _check_car(A, one_of(rng, [-0.9, 0.5, 1 - 1e-6, 1 - 1e-13]), tau, options)
    elif call == 3:
        _check_matern(A, rng, tau, options)
    else:
        _check_icar(A, bool(call == 2), tau, options)


def _check_car(A, rho, tau, options):
    precision = laplacian_of(exact(A)) + (1 - mp.mpf(rho)) * exact(A)
    _check_function(
        "car", lambda: sr.car(A, rho, tau=tau, **options), options["tol"], precision, lambda t: 1 / (tau * t)
    )


def _check_icar(A, scaled, tau, options):
    L, scale = laplacian_of(exact(A)), 1
    if scaled:
        scale = mp.exp(sum(map(mp.log, function_of(L, lambda t: 1 / t, 1)[0].diagonal())) / len(A))

    def make():
        return sr.icar(A, tau=tau, scale=scaled, **options)

    _check_function("icar", make, options["tol"], L, lambda t: 1 / t / (tau * scale), nullity=1)


def _check_matern(A, rng, variance, options):
    """On a stiffness matrix in one dimension, with a mass that is not uniform."""
    nu = one_of(rng, [0.5, 1.0, 1.5])
    mass = 10 ** rng.uniform(-2, 0, len(A))
    reach = 10 ** rng.uniform(-1, 3) / np.sqrt(A.max())
    kappa = mp.sqrt(8 * nu) / reach
    c = mp.gamma(nu) * kappa / (mp.gamma(nu + 0.5) * mp.sqrt(4 * mp.pi) * variance)

    def make():
        return sr.matern(
            laplacian_of(A), mass=mass, dimension=1, range=reach, smoothness=nu, variance=variance, **options
        )

    def covariance(t):
        return (1 + t / kappa**2) ** (-nu - 0.5) / c

    _check_function("matern", make, options["tol"], laplacian_of(exact(A)), covariance, mass=mass)


def check_lattice(problem, rng, tol):
    """A Matérn field on a small grid, by the transform or by another method."""
    mp.mp.dps = DIGITS
    shape = 3, int(rng.integers(3, 5))
    nu = one_of(rng, [0.3, 1.0, 2.5])
    reach = 10 ** rng.uniform(-2, 4)
    way = one_of(rng, [{"method": "spectral"}, one_of(rng, WAYS)])
    square = 8 * nu / mp.mpf(reach) ** 2

    def make():
        return sr.matern(shape, range=reach, smoothness=nu, tol=tol, rng=0, **way)

    def covariance(t):
        return (1 + t / square) ** (-nu - 1) * (4 * mp.pi * nu / square)

    _check_function("matern", make, tol, laplacian_of(exact(sr.gallery.grid(shape).toarray())), covariance)
