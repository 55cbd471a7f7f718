"""Fits, residuals and forecasts against a dense Gaussian calculation, on random models."""

import dense
import numpy as np
import pytest
from parameter_vectors import as_params, is_free
from scipy import linalg, optimize

import jarma
from jarma.core import Spec

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning", "error::RuntimeWarning")

N, STEPS = 70, 9
GAPS = {
    "none": [],
    "ends and a run": [0, 1, 3, 30, 31, 32, N - 1],
    "every other": list(range(11, N, 2)),
}
CASES = [
    (Spec((1, 0, 1)), "none"),
    (Spec((1, 0, 1)), "ends and a run"),
    (Spec((1, 1, 0), mean=True), "every other"),
    (Spec((1, 1, 0), (0, 1, 1, 4), exog=2), "none"),
    (Spec((1, 1, 0), (0, 1, 1, 4), exog=2), "ends and a run"),
    (Spec((0, 2, 1)), "ends and a run"),
]


def example(spec, gaps="none", seed=0):
    rng = np.random.default_rng(seed)
    exog = rng.normal(3, 2, (N + STEPS, len(spec.exog)))
    y = 10 + dense.draw(
        rng, spec, dense.random_params(rng, spec), N, exog[:N] if spec.exog else None
    )
    y[GAPS[gaps]] = np.nan
    return y, exog if spec.exog else None


def fitted(spec, y, exog, **options):
    own = None if exog is None else exog[: len(y)]
    return jarma.fit(y, spec.order, seasonal=spec.seasonal, mean=spec.mean, exog=own, **options)


def over_free(fit, function):
    """A function of `Params`, as one of the free parameters; and their estimates."""
    vector, free = np.hstack(fit.params), is_free(fit.spec)

    def call(values):
        moved = vector.copy()
        moved[free] = values
        return function(as_params(fit.spec, moved))

    return call, vector[free]


def numerical_hessian(function, x, steps):
    def second(a, b):
        return function(x + a + b) - function(x + a - b) - function(x - a + b) + function(x - a - b)

    moves = np.diag(steps)
    return np.array([[second(a, b) for a in moves] for b in moves]) / np.outer(steps, 4 * steps)


@pytest.mark.parametrize(("spec", "gaps"), CASES, ids=str)
def test_likelihood_covariance_and_forecasts(spec, gaps):
    y, exog = example(spec, gaps, seed=3)
    fit, past = fitted(spec, y, exog), None if exog is None else exog[:N]
    loglik, x = over_free(fit, lambda params: dense.loglik(spec, params, y, past))
    assert fit.status == jarma.Status.CONVERGED
    assert fit.loglik == pytest.approx(loglik(x), rel=1e-9)
    assert fit.nobs == np.count_nonzero(~np.isnan(y)) - (len(dense.differencing(spec)) - 1)
    stderr = np.sqrt(np.diag(fit.cov))
    slopes = [loglik(x + move) - loglik(x - move) for move in np.diag(1e-3 * stderr)]
    assert np.abs(slopes).max() < 1e-7
    expected = np.linalg.inv(-numerical_hessian(loglik, x, 3e-3 * stderr))
    np.testing.assert_allclose(
        *(c / np.outer(stderr, stderr) for c in (fit.cov, expected)), atol=2e-3
    )
    forecast = fit.forecast(STEPS, exog=None if exog is None else exog[N:])
    mean, spread = dense.forecast(spec, fit.params, y, STEPS, exog)
    np.testing.assert_allclose([forecast.mean, forecast.stderr], [mean, spread], rtol=1e-7)
    np.testing.assert_allclose(forecast.upper, mean + 1.959964 * spread, rtol=1e-6)


@pytest.mark.parametrize(("spec", "gaps"), CASES, ids=str)
def test_residuals_are_the_cholesky_innovations(spec, gaps):
    y, exog = example(spec, gaps, seed=3)
    fit = fitted(spec, y, exog)
    mean, covariance, rest = dense.joint_law(
        spec, fit.params, y, None if exog is None else exog[:N]
    )
    factor = np.linalg.cholesky(covariance[np.ix_(rest, rest)])
    white = linalg.solve_triangular(factor, (y - mean)[rest], lower=True)
    assert np.flatnonzero(~np.isnan(fit.residuals)).tolist() == rest.tolist()
    np.testing.assert_allclose(fit.standardized_residuals[rest], white, atol=1e-7)
    np.testing.assert_allclose(fit.residuals[rest], white * np.diag(factor), atol=1e-7)
    np.testing.assert_allclose((fit.fitted + fit.residuals)[rest], y[rest])


@pytest.mark.parametrize("method", ["css", "uls"])
def test_least_squares_with_seasons_regressors_and_fixed_terms(method):
    spec = CASES[3][0]
    y, exog = example(spec, seed=3)
    fit = fitted(spec, y, exog, method=method, fixed={"x2": 0.5})

    def squares(params):
        if method == "css":
            return np.square(dense.conditional_errors(spec, params, y, exog[:N])).sum()
        return dense.terms(spec, params._replace(sigma2=1), y, exog[:N])[0]

    loss, x = over_free(fit, squares)
    assert optimize.minimize(loss, x + 0.02).fun == pytest.approx(loss(x), rel=1e-7)
    assert fit.params.sigma2 == pytest.approx(loss(x) / (fit.nobs - (method == "css")))
    assert (fit.params.exog[1], fit.stderr.exog[1]) == (0.5, 0)
    assert fit.aic == pytest.approx(8 - 2 * dense.loglik(spec, fit.params, y, exog[:N]))
    if method == "css":
        errors = dense.conditional_errors(spec, fit.params, y, exog[:N])
        assert np.isnan(fit.residuals[:6]).all()
        np.testing.assert_allclose(fit.residuals[6:], errors[1:], atol=1e-9)


def test_a_subset_model_equals_the_seasonal_one():
    y = dense.arma(0, 120, [0] * 11 + [0.8], [0] * 11 + [0.7])
    zeros = {f"{kind}{lag}": 0 for kind in ("ar", "ma") for lag in range(1, 12)}
    fit = jarma.fit(y, (12, 0, 12), fixed=zeros)
    assert fit.names == ("ar12", "ma12", "mean", "sigma2")
    spec, p = Spec((0, 0, 0), (1, 0, 1, 12)), fit.params

    def loss(v):
        return -dense.loglik(spec, jarma.Params([], [], v[:1], v[1:2], v[2], [], v[3]), y)

    x = [p.ar[-1], p.ma[-1], p.mean, p.sigma2]
    assert -optimize.minimize(loss, x).fun == pytest.approx(fit.loglik, abs=1e-6)


def test_white_noise_and_the_random_walk():
    y = example(Spec((0, 1, 0)))[0]
    fit = jarma.fit(y, (0, 0, 0))
    assert (fit.params.mean, fit.params.sigma2) == pytest.approx((y.mean(), y.var()))
    assert fit.stderr.mean == pytest.approx(y.std() / N**0.5)
    assert fit.stderr.sigma2 == pytest.approx(y.var() * (2 / N) ** 0.5)
    forecast = jarma.fit(y, (0, 1, 0)).forecast(4)
    np.testing.assert_allclose(forecast.mean, y[-1])
    np.testing.assert_allclose(forecast.stderr**2, np.mean(np.diff(y) ** 2) * np.arange(1, 5))


def test_update_keeps_the_estimates_and_refit_moves_them():
    spec = Spec((1, 0, 1))
    y = example(spec, seed=3)[0]
    fit = fitted(spec, y[:50], None)
    longer = fit.update(y[50:-1]).update(y[-1])
    np.testing.assert_array_equal(np.hstack(longer.params), np.hstack(fit.params))
    np.testing.assert_array_equal(longer.cov, fit.cov)
    assert (fit.nobs, longer.nobs, len(longer.residuals)) == (50, N, N)
    assert longer.loglik == pytest.approx(dense.loglik(spec, fit.params, y))
    np.testing.assert_allclose(longer.forecast(3).mean, dense.forecast(spec, fit.params, y, 3)[0])
    fresh = fitted(spec, y, None)
    for again in (longer.refit(), fit.refit(y[50:], starts=1)):
        np.testing.assert_allclose(np.hstack(again.params), np.hstack(fresh.params), atol=1e-5)
    assert fresh.refit(starts=1).steps <= 2


def test_box_cox_forecasts_are_lognormal():
    y = np.exp(dense.arma(0, 100, [0.6], [0.3]) / 2)
    fit, logged = jarma.fit(y, (1, 0, 1), boxcox=0), jarma.fit(np.log(y), (1, 0, 1))
    assert fit.loglik == pytest.approx(logged.loglik)
    np.testing.assert_allclose(fit.fitted, np.exp(logged.fitted))
    own, plain = fit.forecast(4), logged.forecast(4)
    np.testing.assert_allclose([own.mean, own.lower], np.exp([plain.mean, plain.lower]))
    mean = np.exp(plain.mean + plain.stderr**2 / 2)
    np.testing.assert_allclose(fit.forecast(4, bias_adjust=True).mean, mean)
    np.testing.assert_allclose(own.stderr, mean * np.sqrt(np.expm1(plain.stderr**2)))


def test_an_estimated_lambda_maximises_the_likelihood_of_the_raw_series():
    y = (6 + dense.arma(0, 120, [0.6], [0.3])) ** 2
    fit = jarma.fit(y, (1, 0, 1), boxcox="auto")

    def loss(power):
        return -jarma.fit(y, (1, 0, 1), boxcox=power).loglik - (power - 1) * np.log(y).sum()

    assert fit.boxcox == pytest.approx(optimize.minimize_scalar(loss, (0, 1)).x, abs=1e-3)
    curvature = (loss(fit.boxcox + 0.01) - 2 * loss(fit.boxcox) + loss(fit.boxcox - 0.01)) / 1e-4
    assert fit.boxcox_stderr == pytest.approx(curvature**-0.5, rel=0.02)


def test_a_long_season_in_a_batch_on_every_core():
    spec, rng = Spec((0, 0, 0), (0, 0, 1, 52), mean=False), np.random.default_rng(0)
    data = [dense.draw(rng, spec, jarma.Params(seasonal_ma=[-0.5]), 200) for _ in range(256)]
    fits = jarma.fit_many(data, spec.order, seasonal=spec.seasonal, mean=False, starts=1)
    assert fits.converged.all()
    assert fits.loglik[0] == pytest.approx(dense.loglik(spec, fits[0].params, data[0]), rel=1e-9)


def test_a_long_period_with_a_few_gaps():
    spec, rng = Spec((1, 0, 0), (1, 0, 0, 90)), np.random.default_rng(0)
    y = dense.draw(rng, spec, jarma.Params(ar=[0.6], seasonal_ar=[0.9]), 300)
    y[[7, 100, 101, 190, 260]] = np.nan
    fit = fitted(spec, y, None)
    loglik, x = over_free(fit, lambda params: dense.loglik(spec, params, y))
    assert fit.loglik == pytest.approx(loglik(x), rel=1e-9)
    curvature = numerical_hessian(loglik, x, 1e-2 * np.sqrt(np.diag(fit.cov)))
    np.testing.assert_allclose(np.diag(fit.cov), np.diag(np.linalg.inv(-curvature)), rtol=1e-3)
