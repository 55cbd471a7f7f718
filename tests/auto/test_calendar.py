"""Automatic forecasts of hours and days: seasons, holidays, terms, components and paths."""

import numpy as np
import pandas as pd
import pytest
from examples_of_series import long_frame, walks
from shared_files import shared_path

import jarma

DAYS = pd.date_range("2021-01-01", periods=3 * 365 + 20)
FEASTS = {"feast": DAYS[(DAYS.day == 10) & (DAYS.month % 3 == 1)]}
PARTS = pd.DataFrame(
    {
        "season_7": np.array([0, 2, 4, 6, 8, -5, -15])[DAYS.day_of_week],
        "season_365.25": 20 * np.cos(2 * np.pi * np.arange(len(DAYS)) / 365.25),
        "holidays": -40.0 * DAYS.isin(FEASTS["feast"]),
        "base": 100.0,
    },
    DAYS,
)
DAILY = PARTS.sum(axis=1) + np.random.default_rng(0).standard_normal(len(DAYS))


def test_days_get_the_week_the_year_and_their_holidays():
    ahead = jarma.forecast(DAILY[:-20], 20, holidays=FEASTS)
    assert (ahead.period, ahead.periods) == (7, (7, 365.25))
    np.testing.assert_allclose(ahead.mean, PARTS[-20:].sum(axis=1), rtol=0.04)
    parts = ahead.components()[list(PARTS)]
    np.testing.assert_allclose(parts.sum(axis=1), ahead.mean)
    np.testing.assert_allclose(parts["holidays"], PARTS["holidays"][-20:], rtol=0.1, atol=0.5)
    np.testing.assert_allclose(parts["season_365.25"], PARTS["season_365.25"][-20:], atol=3)
    assert not any("holidays" in note for note in ahead.notes)


def test_periods_can_be_listed_and_the_notes_say_what_would_help():
    listed = jarma.forecast(DAILY[:800].to_numpy(), 7, period=[365.25, 7])
    np.testing.assert_allclose(listed.mean, jarma.forecast(DAILY[:800], 7).mean, rtol=1e-6)
    short = jarma.forecast(DAILY[:200], 7)
    assert short.periods == (7,)
    assert "too short for the season of 365.25" in " ".join(short.notes)
    assert 'holidays="US"' in " ".join(short.notes)


def test_a_backtest_with_holidays_is_the_forecast_at_each_cutoff():
    test = jarma.backtest(DAILY, 10, windows=2, holidays=FEASTS)
    ahead = jarma.forecast(DAILY[:-20], 10, holidays=FEASTS)
    np.testing.assert_allclose(test.mean[0, 0], ahead.mean, rtol=1e-6)
    np.testing.assert_allclose(test.upper[0, 0], ahead.upper, rtol=1e-5)


def test_a_shop_that_shuts_at_weekends_is_no_slow_seller():
    opened = DAYS.day_of_week < 5
    ahead = jarma.forecast((DAILY * opened)[:-20], 20, holidays=FEASTS)
    np.testing.assert_allclose(ahead.mean, (PARTS.sum(axis=1) * opened)[-20:], atol=6)


def test_office_hours_keep_to_the_local_clock():
    def load(times):
        return 100 + 50 * ((times.hour >= 8) & (times.hour < 18) & (times.day_of_week != 2))

    hours = pd.date_range("2024-03-01", "2024-03-30 23:00", freq="h", tz="Europe/Berlin")
    y = pd.Series(load(hours) + np.random.default_rng(0).standard_normal(len(hours)), hours)
    y.iloc[[100, 650]], y.iloc[500] = np.nan, -9999
    ahead = jarma.forecast(y, 96)
    assert ahead.periods == (24, 168)
    assert list(ahead.outliers["ds"]) == [hours[500]]
    np.testing.assert_allclose(ahead.mean, load(ahead.mean.index), atol=3)


@pytest.mark.parametrize("decay", [0.9, "fit"])
def test_a_term_goes_on_into_the_forecast(decay):
    effect = 200 * 0.9 ** np.arange(-50.0, 14) * (np.arange(64) >= 50)
    term = jarma.terms.pulse(50, decay, name="launch")
    ahead = jarma.forecast((1000 + walks(1, 64)[0] + effect)[:60], 4, terms=[term])
    np.testing.assert_allclose(ahead.components()["launch"], effect[60:], rtol=0.1)
    assert ahead.outliers.empty


def test_dask_gives_the_same_forecasts_with_terms_and_outliers():
    import dask.dataframe as dd

    frame = long_frame(walks(3, 40) + 30 * (np.arange(40) == 20) + 10 * (np.arange(40) >= 32))
    options = {"period": 1, "terms": [jarma.terms.step("2008-01-01")]}
    local, spread = (jarma.forecast(d, 2, **options) for d in (frame, dd.from_pandas(frame, 2)))
    np.testing.assert_allclose(spread.upper, local.upper, rtol=1e-6)
    assert list(spread.outliers["ds"]) == [pd.Timestamp("2005-01-01")] * 3
    tests = [
        jarma.backtest(data, 2, (0, 1, 1), 2, outliers=True, **options)
        for data in (frame, dd.from_pandas(frame, 2))
    ]
    np.testing.assert_allclose(tests[0].upper, tests[1].upper, rtol=1e-6)


def test_missing_future_regressors_cost_the_other_series_nothing():
    rows = long_frame(walks(2, 42)).assign(x=np.random.default_rng(1).normal(size=84))
    past, future = rows[rows.ds < "2010"], rows[(rows.ds >= "2010") & (rows.unique_id == "s0")]
    with pytest.warns(jarma.FitWarning, match="1 could not be forecast"):
        ahead = jarma.forecast(past, 2, 1, exog=["x"], future_exog=future)
    assert list(ahead.errors) == ["s1"]
    assert np.isnan(ahead.paths(5)).all((0, 2)).tolist() == [False, True]
    alone = jarma.forecast(past[past.unique_id == "s0"], 2, 1, exog=["x"], future_exog=future)
    np.testing.assert_allclose(ahead.mean[0], alone.mean[0], rtol=1e-6)


def test_paths_agree_with_the_intervals_and_move_together_as_the_series_do():
    first, second = walks(2, 120, seed=3)
    ahead = jarma.forecast([first, 2 * first + 0.1 * second, second], 6, level=0.9)
    paths = ahead.paths(20_000, seed=1)
    ends = np.quantile(paths, [0.05, 0.95], axis=0)
    assert (np.abs(ends - [ahead.lower, ahead.upper]) < 0.04 * (ahead.upper - ahead.lower)).all()
    between = np.corrcoef(paths.sum(2).T)
    assert between[0, 1] > 0.9 > 0.6 > abs(between[0, 2])
    assert np.corrcoef(paths[:, 0, 4], paths[:, 0, 5])[0, 1] > 0.3
    np.testing.assert_array_equal(ahead.paths(3, seed=2), ahead.paths(3, seed=2))


def test_intervals_for_the_weekly_total_of_related_series_hold():
    rows = pd.read_csv(shared_path("series/madrid_transport.csv.gz"), parse_dates=["ds"])
    table, held = rows.pivot(index="ds", columns="unique_id", values="y"), []
    for end in len(table) - 7 - 17 * np.arange(20):
        past = rows[rows.ds.isin(table.index[end - 300 : end])]
        totals = jarma.forecast(past, 7).paths(400).sum((1, 2))
        held.append(0.025 < np.mean(totals < table[end : end + 7].sum().sum()) < 0.975)
    assert np.mean(held) >= 0.88
