"""The dense model against textbook algebra."""

import pickle

import numpy as np
import pytest

import sddroot as sr
from tests.fitting import dense

RNG = np.random.default_rng(0)
POINTS, TARGETS = RNG.uniform(0, 1000, (80, 2)), RNG.uniform(-100, 1100, (50, 2))
HEIGHTS, TARGET_HEIGHTS = RNG.normal(size=(80, 2)), RNG.normal(size=(50, 2))
VALUES = 5 + dense.draw(POINTS, 300, 2, 0.1)
NOISES = {"none": 0.0, "one": 0.1, "each": RNG.uniform(0, 0.3, 80) * (np.arange(80) % 3 > 0)}
GIVEN = {"range": 300, "variance": 2}


def assert_predicts(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(found.mean, expected[0], atol=tolerance, rtol=0)
    np.testing.assert_allclose(found.deviations, expected[1], atol=tolerance, rtol=0)


@pytest.mark.parametrize("nu", [0.1, 0.5, 1, 1.5, 2.7])
@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_given_parameters_give_universal_kriging(nu, noise):
    fit = sr.fit_matern(POINTS, VALUES, smoothness=nu, covariates=HEIGHTS, noise_variance=noise, **GIVEN)
    model = 300, 2, noise, nu
    expected = dense.krige(POINTS, VALUES, TARGETS, *model, (HEIGHTS, TARGET_HEIGHTS))
    assert_predicts(fit.predict(TARGETS, TARGET_HEIGHTS), expected)
    evidence, *coefficients = dense.regression(POINTS, VALUES, *model, covariates=HEIGHTS)
    assert fit.log_evidence == pytest.approx(evidence, rel=1e-7) and fit.method == "dense"
    np.testing.assert_allclose(fit.coefficients, coefficients, atol=1e-6)


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_cross_validation_leaves_each_point_out(noise):
    fit = sr.fit_matern(POINTS, VALUES, covariates=HEIGHTS, noise_variance=noise, **GIVEN)
    assert_predicts(fit.cross_validate(), dense.left_out(POINTS, VALUES, 300, 2, noise, 1, HEIGHTS))


def test_a_very_smooth_field_keeps_its_covariance():
    fit = sr.fit_matern(POINTS, VALUES, smoothness=40, noise_variance=0.1, **GIVEN)
    assert_predicts(fit.predict(TARGETS), dense.krige(POINTS, VALUES, TARGETS, 300, 2, 0.1, 40))


@pytest.mark.parametrize(
    ("points", "nu"), [(POINTS, 0.5), (POINTS, 1), (POINTS, 1.5), (dense.boreholes(12), 0.5)]
)
def test_the_fit_reaches_the_dense_optimum(points, nu):
    values = dense.draw(points, 300, 1, 0.1, nu)
    fit = sr.fit_matern(points, values, smoothness=nu)
    own = dense.regression(points, values, fit.range, fit.variance, fit.noise_variance, nu)[0]
    assert fit.log_evidence == pytest.approx(own, abs=1e-6) and own > dense.fit(points, values, nu)[1] - 1e-3


@pytest.mark.parametrize(
    "given",
    [{"range": 200}, {"variance": 3}, {"range": 200, "noise_variance": 0}]
    + [{"noise_variance": noise} for noise in NOISES.values()],
)
def test_what_is_given_stays_and_the_rest_is_best(given):
    fit = sr.fit_matern(POINTS, VALUES, **given)
    found = {name: getattr(fit, name) for name in ("range", "variance", "noise_variance")}
    assert all(np.array_equal(found[name], value) for name, value in given.items())
    for name in found.keys() - given.keys():
        for factor in (0.97, 1.03):
            other = found | {name: factor * found[name]}
            assert dense.regression(POINTS, VALUES, *other.values())[0] < fit.log_evidence


@pytest.mark.parametrize(("length", "unit"), [(1e-6, 1e8), (1e3, 1e-9)])
def test_units_and_offsets_change_nothing(length, unit):
    fit = sr.fit_matern(POINTS, VALUES, covariates=POINTS)
    moved = length * (POINTS + 5e6)
    other = sr.fit_matern(moved, unit * (VALUES + 1e7), covariates=moved)
    assert (other.range / length, other.variance / unit**2) == pytest.approx(
        (fit.range, fit.variance), rel=1e-3
    )
    found = other.predict(length * (TARGETS + 5e6), length * (TARGETS + 5e6))
    np.testing.assert_allclose(found.mean / unit - 1e7, fit.predict(TARGETS, TARGETS).mean, atol=1e-3)


def test_every_way_to_state_an_anisotropy():
    turn = np.array([[3**0.5, -1], [1, 3**0.5]]) / 2
    H = turn @ np.diag([4, 0.25]) @ turn.T
    expected = dense.krige(POINTS @ turn / [2, 0.5], VALUES, TARGETS @ turn / [2, 0.5], 300, 2, 0.1)
    for anisotropy in (H, (2, 0.5, 30)):
        fit = sr.fit_matern(POINTS, VALUES, anisotropy=anisotropy, noise_variance=0.1, **GIVEN)
        assert_predicts(fit.predict(TARGETS), expected)
        np.testing.assert_allclose(fit.anisotropy, H)
    points = np.random.default_rng(1).uniform(0, 1000, (300, 2))
    values = dense.draw(points @ turn / [2, 0.5], 300, 2, 0.01)
    fit = sr.fit_matern(points, values, anisotropy="fit")
    assert fit.log_evidence > sr.fit_matern(points, values, anisotropy=H).log_evidence
    np.testing.assert_allclose(fit.anisotropy, H, rtol=0.3)


def test_repeated_places():
    points, values = np.vstack([POINTS, POINTS[:5]]), np.r_[VALUES, VALUES[:5] + 0.3]
    fit = sr.fit_matern(points, values)
    expected = dense.krige(points, values, TARGETS, fit.range, fit.variance, fit.noise_variance)
    assert_predicts(fit.predict(TARGETS), expected)
    with pytest.raises(sr.InputError, match="points 0 and 80"):
        sr.fit_matern(points, values, noise_variance=0)
    fit = sr.fit_matern(points, np.r_[VALUES, VALUES[:5]], noise_variance=0, **GIVEN)
    assert_predicts(fit.predict(TARGETS), dense.krige(POINTS, VALUES, TARGETS, 300, 2, 0))
    left_out = fit.cross_validate()
    assert np.array_equal(left_out.mean[80:], VALUES[:5]) and (left_out.deviations > 0).sum() == 75


def test_the_pole_and_the_date_line_are_ordinary_places():
    rng = np.random.default_rng(0)
    points = np.vstack([[[0, 90], [180, 85]], rng.uniform([-180, 80], [180, 90], (60, 2))])
    values = dense.draw(dense.in_space(points), 800, 1, 0)
    twins = np.vstack([points, [[77, 90], [-180, 85]]]), np.r_[values, values[:2]]
    fit = sr.fit_matern(*twins, geographic=True, range=800, variance=1, noise_variance=0)
    targets = np.array([[-120, 90], [179.9, 82], [-179.9, 82], [200, 88]])
    expected = dense.krige(dense.in_space(points), values, dense.in_space(targets), 800, 1, 0)
    assert_predicts(fit.predict(targets), expected)


def test_a_smooth_field_without_noise_is_fitted_or_refused_with_advice_that_works():
    x = np.linspace(0, 1, 60)
    fit = sr.fit_matern(x, np.sin(4 * x), smoothness=4, noise_variance=0)
    assert any("rounding would spoil" in note for note in fit.notes)
    np.testing.assert_allclose(fit.predict([0.31]).mean, np.sin(1.24), atol=1e-5)
    with pytest.raises(sr.AccuracyError, match="1e-8 times"):
        sr.fit_matern(x, np.sin(4 * x), smoothness=4, range=9, variance=1, noise_variance=0)
    assert (
        sr.fit_matern(x, np.sin(4 * x), smoothness=4, range=9, variance=1, noise_variance=1e-8).error < 1e-4
    )


def test_a_parameter_that_the_data_leave_open_gets_a_note():
    fit = sr.fit_matern(POINTS, POINTS[:, 0] + RNG.normal(size=80), smoothness=0.5)
    assert any("range is at the end of its search" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": VALUES[1:]}, "shapes"),
        ({"values": np.full(80, 3.3)}, "differ so little"),
        ({"points": np.zeros((80, 2))}, "differ so little"),
        ({"noise_variance": -1}, "0 or a positive"),
        ({"covariates": np.c_[HEIGHTS, HEIGHTS.sum(axis=1) + 1]}, "covariate 2"),
        ({"geographic": True}, "no longitude and latitude"),
        ({"points": POINTS / 20, "geographic": True, "anisotropy": "fit"}, "sphere has none"),
        ({"anisotropy": [1, 0]}, "positive factor"),
        ({"smoothness": 100}, "at most"),
        ({"method": "mesh"}, "unknown method"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(sr.InputError, match=message):
        sr.fit_matern(**{"points": POINTS, "values": VALUES} | changes)


def test_refusals_of_a_fit():
    fit = sr.fit_matern(POINTS, VALUES, covariates=np.arange(80) == 7, noise_variance=0.1, **GIVEN)
    with pytest.raises(sr.InputError, match="fit has 1 covariates"):
        fit.predict(TARGETS)
    with pytest.raises(sr.InputError, match="like the fitted points"):
        fit.predict(np.zeros((4, 3)), 0)
    with pytest.raises(sr.InputError, match="points 7 "):
        fit.cross_validate()


def test_a_fit_keeps_its_own_data_and_can_be_pickled():
    points, values = POINTS.copy(), VALUES.copy()
    fit = sr.fit_matern(points, values, noise_variance=0.1, **GIVEN)
    points[:] = values[:] = 0
    assert_predicts(
        pickle.loads(pickle.dumps(fit)).predict(TARGETS), dense.krige(POINTS, VALUES, TARGETS, 300, 2, 0.1)
    )


def test_a_weak_field_is_not_lost_in_the_noise(data):
    """The dense optimum is at a range of 2.13, where the field has a tenth of the noise's variance."""
    wells = sr.io.read_points(data / "points" / "VerticalWells.csv", 3)
    best = dense.regression(wells.coordinates, wells.values, 2.13, 4.45e-5, 4.32e-4, 0.5)[0]
    assert sr.fit_matern(wells.coordinates, wells.values, smoothness=0.5).log_evidence > best - 1e-3


@pytest.mark.parametrize("method", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("fitted", "held_back", "axes", "value", "error", "coverage"),
    [
        ("sic_obs", "sic_full", "X,Y", "rainfall", 60.5, 0.91),
        ("jura_pred", "jura_val", "Xloc,Yloc", "Ni", 6.41, 0.95),
    ],
)
def test_public_surveys_score_as_with_dense_kriging(
    data, method, fitted, held_back, axes, value, error, coverage
):
    known, new = (
        sr.io.read_points(data / "points" / f"{name}.csv", axes=axes, value=value)
        for name in (fitted, held_back)
    )
    is_new = ~(new.coordinates[:, None] == known.coordinates).all(axis=2).any(axis=1)
    fit = sr.fit_matern(known.coordinates, known.values, method=method)
    found = fit.predict(new.coordinates[is_new])
    errors = new.values[is_new] - found.mean
    assert np.mean(errors**2) ** 0.5 == pytest.approx(error, rel=0.02)
    covered = np.abs(errors) < 1.96 * np.sqrt(found.values + fit.noise_variance)
    assert covered.mean() == pytest.approx(coverage, rel=0.02)
