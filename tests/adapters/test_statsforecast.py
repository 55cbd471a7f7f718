"""The models inside StatsForecast give the numbers of jarma's own functions."""

import pickle

import numpy as np
import pytest
from adapter_tools import require, sales_and_price
from numpy.testing import assert_allclose

import jarma

require("statsforecast")

import pandas as pd
from statsforecast import StatsForecast, models
from statsforecast.utils import ConformalIntervals

from jarma.adapters.statsforecast import ARIMA, AutoARIMA

STEPS = 4
SERIES = {"rice": sales_and_price(64, 1), "tea": sales_and_price(56, 2)}
WHOLE = pd.concat(
    pd.DataFrame({"unique_id": name, "ds": np.arange(len(y)), "y": y, "price": price})
    for name, (y, price) in SERIES.items()
).reset_index(drop=True)
FUTURE = WHOLE.groupby("unique_id").tail(STEPS).drop(columns="y")
PAST = WHOLE.drop(FUTURE.index)
SEASONAL = {"order": (1, 0, 0), "seasonal": (0, 1, 1, 4)}
SEARCH = {"period": 4, "max_p": 1, "max_q": 1}
MODELS = {
    "ARIMA": (ARIMA(**SEASONAL), lambda y, x: jarma.fit(y, exog=x, **SEASONAL)),
    "AutoARIMA": (AutoARIMA(**SEARCH), lambda y, x: jarma.select(y, exog=x, **SEARCH).best),
}

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")


def assert_forecast(rows, name, fit, future_price):
    expected = fit.forecast(STEPS, [0.8, 0.95], future_price)
    columns = [name + suffix for suffix in ("", "-lo-95", "-lo-80", "-hi-80", "-hi-95")]
    assert list(rows.columns[-5:]) == columns
    assert_allclose(rows[columns].T, [expected.mean, *expected.lower[::-1], *expected.upper])


@pytest.mark.parametrize("name", MODELS)
def test_forecast_and_fit_then_predict(name):
    model, estimate = MODELS[name]
    runner = StatsForecast([model.new()], freq=1)
    ahead = runner.forecast(STEPS, PAST, FUTURE, level=[95, 80], fitted=True)
    fitted = runner.forecast_fitted_values()
    assert not hasattr(runner.models[0], "model_")
    restored = pickle.loads(pickle.dumps(runner.fit(PAST)))
    pd.testing.assert_frame_equal(restored.predict(STEPS, FUTURE, level=[95, 80]), ahead)
    for key, (y, price) in SERIES.items():
        fit = estimate(y[:-STEPS], price[:-STEPS])
        assert_forecast(ahead[ahead.unique_id == key], name, fit, price[-STEPS:])
        rows = fitted[fitted.unique_id == key]
        assert_allclose(rows[name], fit.fitted)
        earlier = fit.forecast(1, 0.8, origin=9)
        ends = rows[[f"{name}-lo-80", f"{name}-hi-80"]].iloc[10]
        assert_allclose(ends, [earlier.lower[0], earlier.upper[0]])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("refit", "window"), [(True, None), (False, None), (False, 40)])
def test_cross_validation(name, refit, window):
    model, estimate = MODELS[name]
    table = StatsForecast([model.new()], freq=1).cross_validation(
        STEPS, WHOLE, n_windows=2, step_size=STEPS, level=[80, 95], refit=refit, input_size=window
    )
    assert len(table) == 2 * 2 * STEPS
    first_fits = {}
    for (key, cutoff), rows in table.groupby(["unique_id", "cutoff"]):
        (y, price), end = SERIES[key], cutoff + 1
        seen = slice(end - (window or end), end)
        fit = estimate(y[seen], price[seen])
        if not refit:
            fit = first_fits.setdefault(key, fit).apply(y[seen], price[seen])
        assert_forecast(rows, name, fit, price[end : end + STEPS])


def test_beside_statsforecasts_own_model_under_its_argument_names():
    arguments = {"order": (1, 0, 0), "seasonal_order": (1, 0, 0), "season_length": 4}
    both = [ARIMA(**arguments, alias="jarma"), models.ARIMA(**arguments)]
    ahead = StatsForecast(both, freq=1).forecast(STEPS, PAST, FUTURE, level=[90])
    assert list(ahead.columns[2:5]) == ["jarma", "jarma-lo-90", "jarma-hi-90"]
    assert_allclose(ahead["jarma"], ahead["ARIMA"], atol=0.05)
    assert AutoARIMA(season_length=4).options == AutoARIMA(period=4).options


def test_options_and_gaps_at_the_end_reach_jarma():
    y, options = SERIES["tea"][0], {"boxcox": 0, "fourier": {4: 1}, "method": "uls"}
    ahead = ARIMA((1, 0, 0), **options).forecast(np.append(y, np.nan), 2, level=[99.5])
    expected = jarma.fit(y, (1, 0, 0), **options).forecast(3, 0.995)
    assert_allclose(ahead["hi-99.5"], expected.upper[1:], rtol=1e-6)


def test_an_exact_prediction_has_an_interval():
    counts = np.round(SERIES["tea"][0]).repeat(2)[:60]
    fitted = ARIMA((0, 1, 0)).fit(counts).predict_in_sample([95])
    margin = 1.959963985 * np.sqrt(np.mean(np.diff(counts) ** 2))
    assert_allclose(fitted["fitted-hi-95"][1:], counts[:-1] + margin)


def test_conformal_intervals_are_statsforecasts():
    # A random walk's forecasts are the naive ones, so their conformal intervals are too.
    frame, intervals = PAST.drop(columns="price"), ConformalIntervals(n_windows=3, h=2)
    runner = StatsForecast([ARIMA((0, 1, 0)), models.Naive()], freq=1)
    for ahead in (
        runner.forecast(2, frame, level=[80], prediction_intervals=intervals),
        runner.fit(frame, prediction_intervals=intervals).predict(2, level=[80]),
    ):
        assert_allclose(ahead.filter(like="ARIMA"), ahead.filter(like="Naive"))


def test_a_bad_series_raises_or_goes_to_the_fallback():
    frame = PAST.drop(columns="price").query("unique_id == 'rice' or ds < 2")
    with pytest.raises(ValueError, match="observations"):
        StatsForecast([ARIMA((1, 0, 0))], freq=1).forecast(1, frame)
    runner = StatsForecast([ARIMA((1, 0, 0))], freq=1, fallback_model=models.Naive())
    assert runner.forecast(1, frame)["ARIMA"].iloc[-1] == frame.y.iloc[-1]


def test_mistakes_are_named():
    y = SERIES["tea"][0]
    with pytest.raises(TypeError, match=r"'include_mean'.* mean,"):
        ARIMA(include_mean=False)
    with pytest.raises(ValueError, match="season_length"):
        ARIMA(seasonal_order=(0, 1, 1))
    with pytest.raises(ValueError, match="s=12 and season_length=4"):
        ARIMA(seasonal=(0, 1, 1, 12), season_length=4)
    with pytest.raises(ValueError, match="period=12 and season_length=4"):
        AutoARIMA(12, season_length=4)
    with pytest.raises(ValueError, match=r"\(p, d, q\)"):
        ARIMA((1, 0))
    with pytest.raises(ValueError, match="fit first"):
        ARIMA().predict(1)
    with pytest.raises(ValueError, match="percentages"):
        ARIMA((1, 0, 0)).forecast(y, 1, level=[100])
    with pytest.raises(ValueError, match="phase"):
        ARIMA((1, 0, 0), fourier={4: 1}).fit(y[:40]).forward(y[1:41], 1)
