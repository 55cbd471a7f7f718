"""The measures of accuracy, against a plain loop and utilsforecast."""

import numpy as np
import pandas as pd
import pytest
from examples_of_series import long_frame, quarterly, walks
from scipy import stats
from shared_files import reference_lines, shared_path

import jarma
from jarma._api.forecasts.accuracy import diebold_mariano
from jarma.datasets import nile

ORDER, SEASONAL = (0, 1, 1), (0, 1, 1, 4)
DATA = quarterly(3, 40)
MEASURES = ["mae", "rmse", "mape", "smape", "mase", "coverage", "msis", "rmsse", "bias"]


def terms(past, y, mean, lower, upper, lag, level=0.8):
    """The measures of one forecast of one value, with the squares for the RMSE and the RMSSE."""
    scale, miss = np.nanmean(np.abs(past[lag:] - past[:-lag])), abs(y - mean)
    score = upper - lower + 2 / (1 - level) * (max(lower - y, 0) + max(y - upper, 0))
    percentages = 100 * miss / abs(y), 200 * miss / (abs(y) + abs(mean))
    scaled = miss / scale, lower <= y <= upper, score / scale
    square = np.nanmean((past[lag:] - past[:-lag]) ** 2)
    return miss, miss**2, *percentages, *scaled, miss**2 / square, mean - y


def averaged(table, axis):
    means = np.nanmean(table, axis).reshape(-1, len(MEASURES))
    means[:, [1, 7]] **= 0.5
    return means


@pytest.mark.parametrize("period", [None, 1])
def test_a_backtest_is_scored_as_by_a_plain_loop(period):
    data = DATA.copy()
    data[0, [20, 37]] = np.nan
    test = jarma.backtest(data, 3, ORDER, 2, history=24, level=0.8, seasonal=SEASONAL)
    table = np.full((3, 2, 3, len(MEASURES)), np.nan)
    for at in zip(*np.nonzero(~np.isnan(test.actual)), strict=True):
        past = data[at[0], : 34 + 3 * at[1]][-24:]
        numbers = (array[at] for array in (test.actual, test.mean, test.lower, test.upper))
        table[at] = terms(past, *numbers, period or 4)
    assert 0 < np.nanmean(table[..., 5]) < 1
    for by, axis in (("series", (1, 2)), ("step", (0, 1)), ("cutoff", (0, 2)), (None, (0, 1, 2))):
        scores = test.accuracy(by, period=period)
        assert list(scores) == {"series": ["unique_id"], None: []}.get(by, [by]) + MEASURES
        np.testing.assert_allclose(scores[MEASURES], averaged(table, axis))


def test_utilsforecast_scores_the_frame_alike():
    losses = pytest.importorskip("utilsforecast.losses")
    frame = long_frame(DATA)
    test = jarma.backtest(frame, 4, ORDER, windows=2, seasonal=SEASONAL)
    table, scores = test.to_frame(), test.accuracy()
    for name, factor, options in [
        ("mae", 1, {}),
        ("mape", 100, {}),
        ("smape", 200, {}),
        ("mase", 1, {"seasonality": 4, "train_df": frame}),
    ]:
        theirs = getattr(losses, name)(table, ["mean"], **options).groupby("unique_id")["mean"]
        np.testing.assert_allclose(scores[name], factor * theirs.mean())


def test_a_forecast_is_scored_on_the_dates_that_have_a_value():
    y = pd.Series(DATA[0], pd.date_range("2000-01-01", periods=40, freq="QS"))
    ahead = jarma.fit(y[:36], ORDER, seasonal=SEASONAL).forecast(4, level=0.8)
    rows = ahead.to_frame()[["mean", "lower", "upper"]].to_numpy()
    table = np.array([terms(DATA[0, :36], DATA[0, 36 + h], *rows[h], 4) for h in (1, 2)])
    np.testing.assert_allclose(ahead.accuracy(y[37:39]), averaged(table, 0))
    by_step = ahead.accuracy(y[37:39], by="step")["mae"]
    np.testing.assert_allclose(by_step, [np.nan, *table[:, 0], np.nan])


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_zero_denominator_gives_nan_for_that_series_only():
    y = walks(1, 22)[0]
    with pytest.warns(jarma.FitWarning):
        fits = jarma.fit_many({"sound": y[:20], "zeros": np.zeros(20)}, ORDER)
    ahead, actual = fits.forecast(2, level=[0.8, 0.95]), {"sound": y[20:], "zeros": [0.0, 1.0]}
    sound, zeros = (row for _, row in ahead.accuracy(actual).set_index("unique_id").iterrows())
    assert sound.notna().all()
    assert zeros.dropna().to_dict() == pytest.approx(
        {"mae": 0.5, "rmse": 0.5**0.5, "coverage_80": 0.5, "coverage_95": 0.5, "bias": -0.5}
    )
    overall = ahead.accuracy(actual, by=None).iloc[0]
    assert overall["mase"] == pytest.approx(sound["mase"])
    assert overall["mae"] == pytest.approx((sound["mae"] + 0.5) / 2)
    with pytest.raises(ValueError, match='"series", "step" or None'):
        ahead.accuracy(actual, by="horizon")


def test_changes_that_are_only_rounding_give_no_scale():
    meter = np.r_[np.diff(np.cumsum(np.full(58, 0.1))), 0.3, 0.2, 0.4]
    test = jarma.backtest({"meter": meter, "other": walks(1, 60)[0]}, 3, (0, 1, 0), windows=1)
    each, overall = test.accuracy(), test.accuracy(by=None)
    assert each[["mase", "msis", "rmsse"]].isna().to_numpy().tolist() == [[True] * 3, [False] * 3]
    assert overall["mase"][0] == pytest.approx(each["mase"][1])


def test_the_diebold_mariano_statistic_is_that_of_r():
    """R's forecasts begin after one value, which is too early for a backtest."""
    shared_path("reference/likelihoods.jsonl")
    (line,) = (each for each in reference_lines("likelihoods.jsonl") if each["id"] == "nile_dm")
    y = np.asarray(nile())
    gaps = np.diff(y) ** 2 - (y[1:] - y.cumsum()[:-1] / np.arange(1, len(y))) ** 2
    for test in line["tests"]:
        expected = test["stat"], 98, test["p"]
        assert diebold_mariano(gaps, test["h"] - 1) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("loss", "power"), [("squared", 2), ("absolute", 1)])
def test_without_overlap_two_backtests_are_compared_by_a_paired_t_test(loss, power):
    data = walks(2, 60) * [[1], [1000]]
    walk, level = (jarma.backtest(data, 2, (0, d, 0), windows=12) for d in (1, 0))
    scale = np.abs(np.diff(data[:, :58])).mean(1)[:, None, None]
    losses = ((abs(each.mean - each.actual) / scale) ** power for each in (walk, level))
    expected = stats.ttest_rel(*(each.mean((0, 2)) for each in losses))
    found = walk.compare(level, loss)
    assert (found.statistic, found.p_value, found.df) == pytest.approx((*expected, 11))
    assert level.compare(walk, loss).statistic == pytest.approx(-found.statistic)
    assert walk.compare(walk).p_value == 1


def test_a_comparison_allows_for_overlap_and_refuses_other_windows():
    walk, level = (jarma.backtest(nile(), 3, (0, d, 0), 30, stride=1) for d in (1, 0))
    assert walk.compare(level) == walk.compare(level, lags=2) != walk.compare(level, lags=0)
    with pytest.raises(ValueError, match="needs 31 cutoffs"):
        walk.compare(level, lags=29)
    with pytest.raises(ValueError, match="different values"):
        walk.compare(jarma.backtest(nile(), 3, (0, 0, 0), 30))
