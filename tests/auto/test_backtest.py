"""`jarma.backtest`."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from examples_of_series import long_frame, quarterly, walks

import jarma

ORDER = (0, 1, 1)
X = np.random.default_rng(0).normal(size=50)
Y = walks(1, 50)[0] + X


@pytest.mark.parametrize("history", [None, 25])
@pytest.mark.parametrize("refit", [True, False])
def test_each_window_is_the_forecast_of_a_fit(history, refit):
    options = {"boxcox": 0.5, "bias_adjust": True, "level": [0.8, 0.9]}
    test = jarma.backtest(Y, 4, ORDER, 3, 2, history, refit, exog=X, **options)
    fit = None
    for window, end in enumerate([42, 44, 46]):
        past = slice(end - (history or end), end)
        if refit or fit is None:
            fit = jarma.fit(Y[past], ORDER, exog=X[past], boxcox=0.5)
        applied = fit.apply(Y[past], X[past])
        ahead = applied.forecast(4, [0.8, 0.9], X[end : end + 4], bias_adjust=True)
        np.testing.assert_allclose(test.mean[0, window], ahead.mean, rtol=1e-6)
        np.testing.assert_allclose(test.upper[:, 0, window], ahead.upper, rtol=1e-6)
        np.testing.assert_array_equal(test.actual[0, window], Y[end : end + 4])


@pytest.mark.parametrize("refit", [True, False])
def test_each_window_has_the_terms_and_the_outliers_of_a_fit(refit):
    y = Y - X + 30 * (np.arange(50) >= 20) + 25 * (np.arange(50) == 44)
    options = {"terms": [jarma.terms.pulse(10)], "outliers": True}
    test = jarma.backtest(y, 4, ORDER, 3, 2, refit=refit, **options)
    first = jarma.fit(y[:42], ORDER, **options)
    assert list(first.outliers["kind"]) == ["step"]
    for window, end in enumerate([42, 44, 46]):
        fit = jarma.fit(y[:end], ORDER, **options) if refit else first.update(y[42:end])
        np.testing.assert_allclose(test.upper[0, window], fit.forecast(4).upper, rtol=1e-5)


def test_kept_outliers_stay_in_place_in_a_sliding_window():
    y = Y - X + 30 * (np.arange(50) >= 30)
    test = jarma.backtest(y, 2, ORDER, 4, history=30, refit=False, outliers=True)
    np.testing.assert_allclose(test.mean, test.actual, atol=4)
    assert (test.upper - test.lower < 6).all()


def test_without_an_order_each_window_is_the_automatic_forecast():
    data = quarterly(3, 30)
    test = jarma.backtest(long_frame(data), 3, windows=2)
    for window, end in enumerate([24, 27]):
        ahead = jarma.forecast(data[:, :end], 3, period=4)
        np.testing.assert_allclose(test.mean[:, window], ahead.mean, rtol=1e-5)
        np.testing.assert_allclose(test.lower[:, window], ahead.lower, rtol=1e-4)
    assert "period 4 was taken from the dates" in " ".join(str(test).split())


@pytest.mark.parametrize(
    "options",
    [
        {"order": ORDER, "boxcox": "auto", "starts": 1},
        {"order": ORDER, "calibrate": True, "history": 16},
        {"order": ORDER, "outliers": True},
        {},
        {"refit": False},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::jarma.FitWarning")  # Box-Cox refuses negative data
@pytest.mark.parametrize("factor", [3.0, -1.0])
def test_nothing_after_a_cutoff_touches_its_forecast_in_any_series(options, factor):
    frame = long_frame(quarterly(3, 28), starts=[0, 1, 5])
    date = pd.Timestamp("2006-01-01")
    changed = frame.assign(y=frame["y"].where(frame["ds"] <= date, factor * frame["y"]))
    before, after = (
        jarma.backtest(each, 2, windows=4, **options).to_frame().drop(columns="y")
        for each in (frame, changed)
    )
    early = before["cutoff"] <= date
    assert 0 < early.mean() < 1
    assert before[early].notna().all(axis=None)
    pd.testing.assert_frame_equal(before[early], after[early], rtol=1e-9)
    assert (before["mean"] != after["mean"])[~early].all()


def test_the_frame_has_the_layout_of_statsforecast():
    frame = long_frame([Y[:20], np.r_[Y[:21], np.nan]])
    table = jarma.backtest(frame, 2, ORDER, windows=2, stride=3).to_frame()
    assert list(table) == ["unique_id", "ds", "cutoff", "y", "mean", "lower", "upper"]
    dates = pd.Index(frame["ds"].unique())
    assert list(dates.get_indexer(table["ds"])) == [15, 16, 18, 19, 16, 17, 19, 20]
    assert list(dates.get_indexer(table["cutoff"])) == [14, 14, 17, 17, 15, 15, 18, 18]
    assert len(table.merge(frame, on=["unique_id", "ds", "y"])) == 8
    assert list(jarma.backtest(Y, 2, ORDER).to_frame()) == list(table)


def test_polars_dask_and_other_column_names_give_the_same_numbers():
    import dask.dataframe as dd

    frame = long_frame(walks(3, 30)).set_axis(["shop", "quarter", "sales"], axis=1)
    options = {"id_col": "shop", "time_col": "quarter", "target_col": "sales", "calibrate": True}
    kinds = frame, pl.from_pandas(frame), dd.from_pandas(frame, npartitions=2)
    first, *others = (jarma.backtest(data, 2, ORDER, **options) for data in kinds)
    assert isinstance(others[0].to_frame(), pl.DataFrame)
    for other in others:
        assert list(other.to_frame().columns)[:4] == ["shop", "quarter", "cutoff", "sales"]
        np.testing.assert_allclose(other.upper, first.upper, rtol=1e-6)
        np.testing.assert_allclose(other.accuracy()["msis"], first.accuracy()["msis"], rtol=1e-5)


def test_waves_keep_their_phase_in_a_sliding_window():
    y = Y - X + 20 * np.cos(2 * np.pi * np.arange(50) / 7.5)
    test = jarma.backtest(y, 3, ORDER, history=30, refit=False, fourier={7.5: 1})
    np.testing.assert_allclose(test.mean, test.actual, atol=5)


def test_a_short_series_loses_its_early_windows_and_costs_the_others_nothing():
    data, orders = {"long": Y, "short": Y[:9], "bad": [np.inf]}, {"long": (0, 1, 0)}
    with pytest.warns(jarma.FitWarning, match="no forecast, in 2 of 3"):
        test = jarma.backtest(data, 4, dict.fromkeys(data, ORDER) | orders, windows=3)
    np.testing.assert_allclose(test.mean[0, :, 0], Y[[37, 41, 45]])
    assert np.isnan(test.mean[1, :, 0]).tolist() == [True, True, False]
    assert list(test.errors) == ["short", "bad"]
    assert np.isnan(test.accuracy()["mae"]).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": ORDER, "windows": 10}, "hold out 50 values"),
        ({"order": ORDER, "history": 2}, "At the cutoff position 24: .* needs at least"),
        ({"order": ORDER, "stride": 0}, "stride must be"),
        ({"seasonal": (0, 1, 1, 4)}, "seasonal belongs to a model"),
        ({"calibrate": False}, "always calibrates"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        jarma.backtest(Y, 5, **options)


def test_the_plot_draws_each_window_at_its_times():
    test = jarma.backtest(Y, 3, ORDER, windows=2)
    figure = test.plot(history=4)
    observed, *forecasts = figure.axes[0].lines
    np.testing.assert_array_equal(observed.get_ydata(), Y[40:])
    assert [list(line.get_xdata()) for line in forecasts] == [[44, 45, 46], [47, 48, 49]]
    np.testing.assert_array_equal([line.get_ydata() for line in forecasts], test.mean[0])
    plt.close(figure)
