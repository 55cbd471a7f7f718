"""Inputs that break other ARIMA software."""

from decimal import Decimal

import dense
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jarma
from jarma import Params, Status

pytestmark = [
    pytest.mark.filterwarnings("ignore::jarma.FitWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
METHODS = ("mom", "css", "uls", "ml")
Y = dense.arma(0, 100, [0.6], [0.3], 5)


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def assert_usable(fit):
    assert fit.converged
    assert np.isfinite(np.hstack([*fit.params, fit.loglik, fit.aic])).all()
    assert not np.isnan(np.hstack(fit.stderr)).any()
    forecast = fit.forecast(3)
    assert np.isfinite([forecast.mean, forecast.stderr]).all()


def test_an_infeasible_first_guess():
    y = 6 + 0.15 * np.arange(33) + np.cumsum(0.1 * noise(33))
    fit = jarma.fit(y, (4, 0, 1))
    assert_usable(fit)
    assert "differencing" in fit.summary()


def test_too_few_rows_for_the_starting_regression():
    assert_usable(jarma.fit(noise(20), (0, 0, 4)))


def test_a_recursion_that_can_overflow():
    fit = jarma.fit(np.diff(noise(50_001)), (2, 0, 2))
    assert fit.converged
    assert fit.params.sigma2 == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_near_a_double_unit_root(seed):
    assert_usable(jarma.fit(noise(60, seed).cumsum().cumsum(), (3, 0, 2)))


def test_a_wrong_model_gets_its_own_optimum():
    y = dense.arma(1, 100, [0.99])
    fit = jarma.fit(y, (0, 0, 1))

    def loss(v):
        return -dense.loglik(fit.spec, Params(ma=[np.sin(v[0])], mean=v[1], sigma2=v[2] ** 2), y)

    assert fit.loglik == pytest.approx(-optimize.minimize(loss, [1, 0, 2]).fun, abs=1e-5)
    assert_usable(fit)


def test_a_boundary_estimate_says_so():
    with pytest.warns(jarma.FitWarning, match="Hessian standard errors do not apply.*profile"):
        fit = jarma.fit(noise(100, 1), (0, 1, 1))
    assert fit.status == Status.BOUNDARY
    assert fit.params.ma == pytest.approx([-1], abs=1e-5)
    assert "overdifferenced" in fit.summary()


@pytest.mark.parametrize("seed", range(8))
def test_cancelling_roots_are_named(seed):
    assert any("redundant" in note for note in jarma.fit(noise(120, seed), (1, 0, 1)).notes)


def test_a_sound_fit_has_no_notes():
    assert jarma.fit(Y, (1, 0, 1)).notes == ()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("scale", "level"), [(1e-12, 0), (1e12, 0), (-3, 0), (1, 1e9)])
def test_units(method, scale, level):
    plain, moved = (jarma.fit(y, (1, 0, 1), method=method) for y in (Y, level + scale * Y))
    for name in ("params", "stderr"):
        a, b = getattr(plain, name), getattr(moved, name)
        np.testing.assert_allclose([b.ar, b.ma], [a.ar, a.ma], rtol=1e-5)
        assert b.sigma2 == pytest.approx(a.sigma2 * scale**2, rel=1e-5, abs=0)
    assert moved.loglik == pytest.approx(plain.loglik - 100 * np.log(abs(scale)), abs=1e-4)
    np.testing.assert_allclose(
        (moved.forecast(2).mean - level) / scale, plain.forecast(2).mean, 1e-5
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("d", "slope"), [(0, 0), (1, 0.1)])
def test_no_variation(method, d, slope):
    line = 7 + slope * np.arange(33)
    with pytest.warns(jarma.FitWarning, match="exactly"):
        fit = jarma.fit(line[:30], (1, d, 1), method=method, mean=True)
    assert (fit.status, fit.converged, fit.params.sigma2) == (Status.DEGENERATE, False, 0)
    forecast = fit.forecast(3)
    np.testing.assert_allclose([forecast.mean, forecast.lower, forecast.upper], [line[30:]] * 3)
    assert "DEGENERATE" in fit.summary()
    with pytest.raises(ValueError, match="errors that vary"):
        fit.bootstrap(10)


@pytest.mark.parametrize("method", METHODS)
def test_one_spike_anywhere(method):
    for y in np.eye(30):
        fit = jarma.fit(y, (1, 0, 1), method=method)
        assert fit.status == Status.CONVERGED or fit.notes
        if fit.converged:
            assert np.isfinite(np.hstack([*fit.params, fit.loglik])).all()
            assert not np.isnan(np.hstack(fit.stderr)).any()


@pytest.mark.parametrize(
    ("y", "order", "message"),
    [
        ([3, 1, 4, 1, 5], (4, 1, 4), "at least 10 observations; the series has 5"),
        ([], (0, 0, 0), "at least 2 observations; the series has 0"),
        ([1], (1, 2, 0), "at least 4 observations; the series has 1"),
        ([np.nan] * 9, (1, 0, 0), "the series has 0"),
    ],
)
def test_too_short(y, order, message):
    with pytest.raises(ValueError, match=message):
        jarma.fit(y, order)


def test_other_dtypes_give_the_float64_result():
    whole = np.round(10 * Y + 20)
    frozen = whole.copy()
    frozen.flags.writeable = False
    expected = np.hstack(jarma.fit(whole, (1, 1, 1)).params)
    for y in (
        whole.astype(np.uint8),
        whole.astype(np.float32),
        whole.tolist(),
        [Decimal(v) for v in whole],
        pd.Series(whole, dtype="Int64"),
        whole[:, None],
        frozen,
    ):
        np.testing.assert_array_equal(np.hstack(jarma.fit(y, (1, 1, 1)).params), expected)
    np.testing.assert_array_equal(whole, frozen)


def test_start_up_residuals_are_left_out():
    fit = jarma.fit(1e4 + noise(100).cumsum(), (1, 1, 1))
    assert np.flatnonzero(np.isnan(fit.residuals)).tolist() == [0]
    assert fit.diagnostics().nobs == 99
    assert fit.bootstrap(30, kind="residual").replicates.sigma2.max() < 2


def test_aicc_is_infinite_on_a_short_series():
    fit = jarma.fit([3, 1, 4, 1, 5, 9], (2, 0, 1))
    assert fit.aicc == np.inf
    assert np.isfinite(fit.aic)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"order": (-1, 0, 0)}, ValueError, "whole numbers"),
        ({"order": (1.5, 0, 0)}, ValueError, "whole numbers"),
        ({"order": (10_000, 0, 0)}, ValueError, "limit on an AR or MA order is 500"),
        ({"method": "mle"}, ValueError, "'mom', 'css', 'uls', 'ml'"),
        ({"fixed": {"ar2": 0}}, ValueError, "accepts: ar1, ma1, mean"),
        ({"cov_type": "robust"}, ValueError, "'hessian', 'opg', 'sandwich'"),
        ({"boxcox": "log"}, ValueError, '"auto" or a number'),
        ({"y": Y - 5, "boxcox": 0}, ValueError, "above 0.*at position"),
        ({"starts": 0}, ValueError, "1 or more"),
        ({"optimizer": "adam"}, TypeError, "optax"),
        ({"y": np.r_[Y, np.inf]}, ValueError, "position 100"),
        ({"y": np.ones((5, 50))}, ValueError, "fit_many"),
        ({"y": np.r_[Y, np.nan, Y], "method": "mom"}, ValueError, 'gaps. Use method="ml"'),
        ({"method": "mom", "cov_type": "opg"}, ValueError, 'Use method="ml"'),
        ({"exog": {"a": Y**2, "b": 2 * Y**2}}, ValueError, "'b' is a linear combination"),
        ({"exog": {"one": np.ones(100)}}, ValueError, "'one' is constant"),
        ({"exog": {"one": np.ones(100)}, "order": (1, 1, 1)}, ValueError, "'one' is zero"),
        ({"y": 1e200 * Y}, ValueError, "Rescale"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        jarma.fit(**{"y": Y, "order": (1, 0, 1)} | options)


def test_bad_options_of_a_fit():
    fit = jarma.fit(Y, (1, 0, 1))
    for call, message in [
        (lambda: fit.conf_int(95), "such as 0.95"),
        (lambda: fit.forecast(3, level=95), "such as 0.95"),
        (lambda: fit.forecast(0), "1 or more"),
        (lambda: fit.forecast(10**12), "limit on steps"),
        (lambda: fit.forecast(2, exog=[1, 2]), "without any"),
        (lambda: fit.bootstrap(10**12), "limit on replicates is 100,000,000"),
        (lambda: fit.bootstrap(kind="sieve"), "'parametric', 'residual', 'wild', 'block'"),
        (lambda: fit.profile("ar2"), "'ar1', 'ma1', 'mean', 'sigma2'"),
        (lambda: fit.summary(ma_sign="-"), "'plus', 'minus'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("method", METHODS)
def test_bad_series_in_a_batch_cost_the_others_nothing(method):
    good = [dense.arma(seed, 60 + seed, [0.6], [0.3]) for seed in range(4)]
    bad = [np.full(50, 7.0), np.full(50, np.nan), [1.0], [1, np.inf, 2], 1e12 * good[0]]
    with pytest.warns(jarma.FitWarning, match="1 DEGENERATE, 3 INVALID_INPUT"):
        fits = jarma.fit_many(good + bad, (1, 0, 1), method=method)
    assert fits.status[4:].tolist() == [
        Status.DEGENERATE,
        *[Status.INVALID_INPUT] * 3,
        fits.status[0],
    ]
    assert list(fits.errors) == [5, 6, 7]
    forecast = fits.forecast(2)
    for i, y in enumerate(good):
        solo = jarma.fit(y, (1, 0, 1), method=method)
        found = fits.params.ar[i, 0], fits.stderr.ma[i, 0], fits.aic[i], forecast.upper[i, 1]
        expected = solo.params.ar[0], solo.stderr.ma[0], solo.aic, solo.forecast(2).upper[1]
        np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert forecast.mean[4].tolist() == [7, 7]
    assert np.isnan(forecast.mean[5:8]).all()
    assert "the series has 1" in fits[6].notes[0]
    assert fits.to_frame().status[5] == "INVALID_INPUT"


def test_names_are_shown_as_typed():
    fit = jarma.fit(pd.Series(Y, name="<script>"), (1, 0, 0), exog={"$x_1$": noise(100, 3)})
    assert "<script>[t]" in fit.summary()
    assert fit.names == ("ar1", "mean", "$x_1$", "sigma2")
    for result in (fit, fit.forecast(1, exog={"$x_1$": [0]})):
        assert "&lt;script&gt;" in result._repr_html_()
        assert "<script>" not in result._repr_html_()


def test_an_explosive_css_fit_says_so():
    y = dense.signal.lfilter([1], [1, -1.1], noise(60))
    with pytest.warns(jarma.FitWarning, match="explosive"):
        fit = jarma.fit(y, (1, 0, 0), method="css")
    slope, intercept = np.polyfit(y[:-1], y[1:], 1)
    assert (fit.params.ar[0], fit.intercept) == pytest.approx((slope, intercept), rel=1e-5)
    assert np.isnan([fit.aic, fit.aicc, fit.bic]).all()
    assert fit.forecast(1).mean == pytest.approx([intercept + slope * y[-1]])
    with pytest.warns(jarma.FitWarning, match="conditional"):
        assert fit.bootstrap(20).conditional


def test_running_out_of_steps():
    with pytest.warns(jarma.FitWarning, match="Raise max_steps"):
        fit = jarma.fit(Y, (1, 0, 1), max_steps=2)
    assert (fit.status, fit.converged, fit.steps) == (Status.MAX_STEPS, False, 2)
    assert fit.stop_reason == "the steps ran out"


def test_fixed_values_that_allow_no_model():
    with pytest.warns(jarma.FitWarning, match="fixed values"):
        fit = jarma.fit(Y, (1, 0, 1), fixed={"ar1": 1.5})
    assert fit.status == Status.FAILED
    assert "FAILED" in fit.summary()


def test_css_updated_across_a_gap_has_the_likelihood_of_its_conditional_errors():
    y = dense.arma(0, 84, [0.6])
    y[81] = np.nan
    fit = jarma.fit(y[:80], (1, 0, 0), method="css")
    (phi,), z, sigma2 = fit.params.ar, y - fit.params.mean, fit.params.sigma2
    errors, variances = z[1:] - phi * z[:-1], np.full(83, sigma2)
    errors[81], variances[81] = z[82] - phi**2 * z[80], sigma2 * (1 + phi**2)
    expected = -0.5 * 83 * np.nanmean(np.log(2 * np.pi * variances) + errors**2 / variances)
    assert fit.update(y[80:]).loglik == pytest.approx(expected)


@pytest.mark.parametrize("method", ["css", "mom"])
def test_an_update_across_a_gap_keeps_the_exact_criteria_and_a_refit_names_ml(method):
    y = dense.arma(0, 84, [0.6])
    y[81] = np.nan
    updated = jarma.fit(y[:80], (1, 0, 0), method=method).update(y[80:])
    assert updated.aic == pytest.approx(6 - 2 * dense.loglik(updated.spec, updated.params, y))
    assert "n/a" not in updated.summary()
    with pytest.raises(ValueError, match='method="ml"'):
        updated.refit()


@pytest.mark.parametrize("seed", range(3))
def test_an_autoregression_reaches_its_peak_on_a_long_series_that_needs_two_differences(seed):
    y = np.random.default_rng(seed).normal(size=5000).cumsum().cumsum()
    fit = jarma.fit(y, (3, 0, 0))
    lags = np.column_stack([y[2:-1], y[1:-2], y[:-3], np.ones(len(y) - 3)])
    errors = y[3:] - lags @ np.linalg.lstsq(lags, y[3:])[0]
    assert fit.params.sigma2 == pytest.approx(np.mean(errors**2), rel=0.005)


def test_a_model_without_coefficients_on_a_series_too_long_for_a_family():
    steps = np.random.default_rng(0).normal(size=13_000)
    fit = jarma.fit(np.append(0, steps.cumsum()), (0, 1, 0))
    assert fit.params.sigma2 == pytest.approx(np.mean(steps**2), rel=1e-9)
