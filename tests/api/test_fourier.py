"""`fourier=` is the regression on sines and cosines that a user would build by hand."""

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

ORDER, FOURIER = (1, 0, 0), {17.5: 1}
ANGLES = 2 * np.pi * np.arange(130) / 17.5
WAVES = np.column_stack([np.sin(ANGLES), np.cos(ANGLES)])
Y = dense.arma(0, 130, [0.5], mean=10) + WAVES @ [3, -2]
DAYS = pd.date_range("2022-01-01", periods=130)


@pytest.fixture(scope="module")
def fit():
    return jarma.fit(pd.Series(Y, DAYS)[:100], ORDER, fourier=FOURIER)


@pytest.fixture(scope="module")
def by_hand():
    return jarma.fit(Y[:100], ORDER, exog=WAVES[:100])


def test_the_fit_its_forecast_and_its_bootstrap(fit, by_hand):
    assert fit.names == ("ar1", "mean", "sin1_17.5", "cos1_17.5", "sigma2")
    assert_allclose(fit.cov, by_hand.cov, 1e-5)
    assert_allclose(fit.fitted, by_hand.fitted)
    assert_allclose(fit.forecast(9).upper, by_hand.forecast(9, exog=WAVES[100:]).upper)
    assert_allclose(
        fit.bootstrap(9).forecast(3).upper,
        by_hand.bootstrap(9).forecast(3, exog=WAVES[100:]).upper,
        1e-6,
    )


def test_the_waves_go_on_through_updates_origins_and_files(fit, tmp_path):
    fit.update(Y[100:110]).save(tmp_path / "fit")
    longer = jarma.load(tmp_path / "fit")
    for origin in (109, 107, 50):
        expected, _ = dense.forecast(fit.spec, fit.params, Y[: origin + 1], 5, WAVES[: origin + 6])
        assert_allclose(longer.forecast(5, origin=DAYS[origin]).mean, expected)
    assert_allclose(longer.refit().loglik, jarma.fit(Y[:110], ORDER, exog=WAVES[:110]).loglik)


def test_applied_to_later_dates_they_keep_their_phase(fit, tmp_path):
    fit.apply(pd.Series(Y, DAYS)[105:125]).save(tmp_path / "fit")
    expected, _ = dense.forecast(fit.spec, fit.params, Y[105:125], 5, WAVES[105:])
    assert_allclose(jarma.load(tmp_path / "fit").forecast(5).mean, expected)


def test_beside_a_regressor_in_a_batch():
    x = np.random.default_rng(0).normal(size=(130, 1))
    fits = jarma.fit_many([Y[:100], Y[:80]], ORDER, exog=[x[:100], x[:80]], fourier=FOURIER)
    fits = fits.update([Y[100:103], Y[80:81]], [x[100:103], x[80:81]])
    both = np.hstack([x, WAVES])
    solo = jarma.fit(Y[:80], ORDER, exog=both[:80]).update(Y[80:81], both[80:81])
    expected = solo.forecast(4, exog=both[81:85]).mean
    assert_allclose(fits.forecast(4, exog=[x[103:107], x[81:85]]).mean[1], expected, 1e-6)
    assert_allclose(fits[1].forecast(4, exog=x[81:85]).mean, expected, 1e-6)


def test_searches_and_comparisons(fit):
    options = {"max_p": 1, "max_q": 0, "d": 0, "fourier": FOURIER}
    for found in (
        jarma.select(Y[:100], **options).best,
        jarma.select_many([Y[:100]], **options).best[0],
        jarma.compare(Y[:100], ORDER, methods=["mom", "ml"], fourier=FOURIER)["ml"],
    ):
        assert_allclose(found.forecast(3).mean, fit.forecast(3).mean, 1e-4)


def test_waves_that_are_zero_repeated_or_differenced_away_cost_nothing():
    assert jarma.fit(Y, ORDER, fourier={4: 2, 8: 2}).names[2:-1] == (
        *("sin1_4", "cos1_4", "cos2_4"),
        *("sin1_8", "cos1_8"),
    )
    model = {"order": ORDER, "seasonal": (0, 1, 0, 4)}
    fit = jarma.fit(Y, **model, fourier={4: 1, 17.5: 1})
    assert_allclose(fit.aic, jarma.fit(Y, **model, exog=WAVES).aic)
    assert any("sin1_4" in note for note in fit.notes)
    with pytest.raises(ValueError, match="'none'"):
        jarma.fit(Y, **model, fourier={4: 1}, exog={"none": 0 * Y})


@pytest.mark.parametrize("fourier", [3, {1: 1}, {"year": 1}, {12: 7}, {12: 1.5}, {1e9: 10**8}])
def test_bad_requests_are_refused(fourier):
    with pytest.raises((TypeError, ValueError), match=r"fourier|harmonics"):
        jarma.fit(Y, ORDER, fourier=fourier)


def test_a_year_of_days_counts_the_weekends_too():
    weekdays = pd.Series(Y, DAYS)[DAYS.day_of_week < 5]
    fit = jarma.fit(weekdays, ORDER, fourier={365.25: 1})
    assert_allclose(fit.loglik, jarma.fit(weekdays.asfreq("D"), ORDER, fourier={365.25: 1}).loglik)
