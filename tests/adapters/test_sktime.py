"""The forecasters pass sktime's checks, and give the numbers of jarma's own functions."""

import pickle

import numpy as np
import pytest
from adapter_tools import require, sales_and_price
from numpy.testing import assert_allclose

import jarma

require("sktime")

import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator

from jarma.adapters.sktime import ARIMA, AutoARIMA

SALES, PRICE = sales_and_price(64)
INDEXES = {
    "range": pd.RangeIndex(64),
    "integers": pd.Index(np.arange(1950, 2014), name="year"),
    "periods": pd.period_range("2001Q1", periods=64, freq="Q"),
    "month starts": pd.date_range("2001-01-01", periods=64, freq="MS", name="month"),
    "no frequency": pd.DatetimeIndex(pd.date_range("2001-01-01", periods=64).tolist()),
    "business days": pd.bdate_range("2024-01-01", periods=64),
    "summer time": pd.date_range("2024-03-29", periods=64, freq="h", tz="Europe/Paris"),
}
SEASONAL = {"order": (1, 0, 0), "seasonal": (0, 1, 1, 4)}

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")


def data(index="periods"):
    times = INDEXES[index]
    return pd.Series(SALES, times, name="sales"), pd.DataFrame({"price": PRICE}, times)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("forecaster", [ARIMA, AutoARIMA])
def test_every_check_of_sktime_passes(forecaster):
    outcomes = check_estimator(forecaster, verbose=False)
    assert len(outcomes) > 500
    assert {check: outcome for check, outcome in outcomes.items() if outcome != "PASSED"} == {}


@pytest.mark.parametrize("index", INDEXES)
def test_horizons_on_both_sides_of_the_cutoff(index):
    (y, X), fh = data(index), [-7, 0, 2, 4]
    forecaster = ARIMA(**SEASONAL).fit(y.iloc[:60], X.iloc[:60])
    fit = jarma.fit(SALES[:60], exog=PRICE[:60], **SEASONAL)
    parts = [fit.forecast(1, 0.8, origin=t).to_frame() for t in (51, 58)]
    expected = pd.concat([*parts, fit.forecast(4, 0.8, PRICE[60:]).to_frame().iloc[[1, 3]]])
    times, wanted_rows = y.index[[52, 59, 61, 63]], X.iloc[[61, 63]]

    for horizon in (fh, ForecastingHorizon(times, is_relative=False)):
        predicted = forecaster.predict(horizon, wanted_rows)
        assert predicted.index.tolist() == times.tolist()
        assert (predicted.name, predicted.index.name) == ("sales", times.name)
        assert_allclose(predicted, expected["mean"])
    assert_allclose(forecaster.predict_interval(fh, X, 0.8), expected[["lower", "upper"]])
    assert_allclose(forecaster.predict_var(fh, X)["sales"], expected["stderr"] ** 2)
    quantiles = forecaster.predict_quantiles(fh, X, [0.9, 0.5, 0.1])
    assert_allclose(quantiles, expected[["upper", "mean", "lower"]])


@pytest.mark.parametrize("power", [0, 0.5, -0.5])
def test_intervals_after_a_boxcox_transformation(power):
    forecaster = ARIMA(boxcox=power).fit(data()[0])
    fit = jarma.fit(SALES, (1, 0, 0), boxcox=power)
    expected = pd.concat([fit.forecast(1, 0.9, origin=t).to_frame() for t in (62, 63)])
    assert_allclose(forecaster.predict_interval([0, 1]), expected[["lower", "upper"]])
    # In the sample, the variance is right to first order.
    assert_allclose(forecaster.predict_var([0, 1])["sales"], expected["stderr"] ** 2, rtol=0.03)


def test_differencing_and_times_before_the_series_have_no_prediction():
    predicted = ARIMA((0, 1, 0)).fit(data()[0]).predict([-64, -63, -62])
    assert_allclose(predicted, [np.nan, np.nan, SALES[0]])


@pytest.mark.parametrize("index", ["integers", "periods"])
def test_missing_values_and_absent_times_are_gaps(index):
    y, gappy = data(index)[0], SALES.copy()
    gappy[[20, 21, 40, 63]] = np.nan
    forecaster = ARIMA().fit(pd.Series(gappy, y.index).drop(y.index[40]))
    fit = jarma.fit(gappy, (1, 0, 0))
    (phi,), mean, sigma2 = fit.params.ar, fit.params.mean, fit.params.sigma2
    # Times 21, 22, 40, 63 and 64, each this many steps after the last value before it.
    fh, last, steps = [-42, -41, -23, 0, 1], SALES[[19, 19, 39, 62, 62]], np.array([2, 3, 1, 1, 2])
    assert_allclose(forecaster.predict(fh), mean + phi**steps * (last - mean))
    variance = sigma2 * (1 - phi ** (2 * steps)) / (1 - phi**2)
    assert_allclose(forecaster.predict_var(fh).iloc[:, 0], variance)


@pytest.mark.parametrize("index", ["range", "periods", "no frequency"])
@pytest.mark.parametrize("update_params", [True, False])
def test_update_with_one_row_and_with_rows_seen_before(index, update_params):
    y, X = data(index)
    forecaster = ARIMA(**SEASONAL).fit(y.iloc[:50], X.iloc[:50])
    for rows in (slice(50, 51), slice(45, 59), slice(59, 60)):
        forecaster.update(y.iloc[rows], X.iloc[rows], update_params=update_params)
    known = 60 if update_params else 50
    fit = jarma.fit(SALES[:known], exog=PRICE[:known], **SEASONAL)
    if not update_params:
        fit = fit.update(SALES[50:60], PRICE[50:60])
    predicted = forecaster.predict([1, 2], X.iloc[60:])
    assert predicted.index.tolist() == y.index[60:62].tolist()
    assert_allclose(predicted, fit.forecast(2, exog=PRICE[60:62]).mean)


def test_a_cutoff_that_moves_back_hides_the_later_values():
    y = data()[0]
    forecaster, fit = ARIMA().fit(y), jarma.fit(SALES, (1, 0, 0))
    splitter = ExpandingWindowSplitter(fh=[1], initial_window=61)
    predicted = forecaster.update_predict(y, splitter, update_params=False)
    assert_allclose(predicted, fit.fitted[61:])


def test_a_failed_update_changes_nothing():
    y = data()[0]
    forecaster = ARIMA(boxcox=0).fit(y.iloc[1:60])
    before = forecaster.predict([1])
    for bad, cause in ((-y.iloc[60:], "boxcox"), (y, "before the fitted series")):
        with pytest.raises(ValueError, match=cause):
            forecaster.update(bad)
        pd.testing.assert_series_equal(forecaster.predict([1]), before)


def test_the_search_its_parameters_and_its_copies():
    y, X = data()
    forecaster = AutoARIMA(sp=4, max_p=1, max_q=1).fit(y.iloc[:60], X.iloc[:60])
    best = jarma.select(SALES[:60], 1, 1, period=4, exog={"price": PRICE[:60]}).best
    parameters = forecaster.get_fitted_params()
    assert (parameters["order"], parameters["seasonal"]) == (best.spec.order, best.spec.seasonal)
    assert (parameters["price"], parameters["aicc"]) == (best.coef["price"], best.aicc)
    copies = pickle.loads(pickle.dumps(forecaster)), forecaster.clone().fit(y.iloc[:60], X)
    for copy in copies:
        assert_allclose(copy.predict([1, 2], X), best.forecast(2, exog=PRICE[60:62]).mean)


def test_regressors_are_matched_by_name():
    y, X = data()
    X["age"] = np.arange(64) ** 0.5
    forecaster = ARIMA(fixed={"price": -2}).fit(y.iloc[:60], X.iloc[:60])
    assert forecaster.get_fitted_params()["price"] == -2
    expected = forecaster.model_.forecast(1, exog=X.to_numpy()[60:61]).mean
    assert_allclose(forecaster.predict([1], X[["age", "price"]]), expected)
    with pytest.raises(ValueError, match="lacks the columns"):
        forecaster.predict([1], X[["age"]])
    for too_little in (None, X.iloc[60:61]):
        with pytest.raises(ValueError, match="regressors at 2016Q2"):
            forecaster.predict([2], too_little)


def test_sktimes_names_for_the_season():
    for names in ({"seasonal_order": (0, 1, 1, 4)}, {"seasonal_order": (0, 1, 1), "sp": 4}):
        assert ARIMA(**names).fit(data()[0]).model_.spec.seasonal == (0, 1, 1, 4)
    with pytest.raises(ValueError, match="period=12 and sp=4"):
        AutoARIMA(period=12, sp=4).fit(data()[0])


def test_an_index_that_a_horizon_cannot_count_in_is_refused():
    y = data("month starts")[0]
    with pytest.raises(ValueError, match="asfreq"):
        ARIMA().fit(y.drop(y.index[5]))
    with pytest.raises(ValueError, match="steps of 10"):
        ARIMA().fit(pd.Series(SALES, 10 * np.arange(64)))
    with pytest.raises(ValueError, match="between two steps"):
        ARIMA().fit(y).update(pd.Series([50.0], pd.to_datetime(["2006-05-15"])))


def test_terms_go_by_the_dates_of_the_index():
    months = pd.period_range("2015-01", periods=60, freq="M")
    y = pd.Series(np.random.default_rng(0).standard_normal(60) + 5 * (months.year > 2016), months)
    y.iloc[40] = np.nan
    terms = [jarma.terms.step("2017-01"), jarma.terms.easter()]
    forecaster = ARIMA(order=(1, 0, 0), terms=terms).fit(y[:55])
    fit = jarma.fit(y[:55], (1, 0, 0), terms=terms)
    np.testing.assert_allclose(forecaster.predict([1, 2]), fit.forecast(2).mean)
    gap = fit.forecast(1, origin=months[39]).mean.iloc[0]
    np.testing.assert_allclose(forecaster.predict([-14, 0]), [gap, fit.fitted.iloc[-1]])
    forecaster.update(y[55:], update_params=False)
    np.testing.assert_allclose(forecaster.predict([1, 2]), fit.update(y[55:]).forecast(2).mean)
