"""Automatic forecasts of series with odd values, shifts of level and many zeros."""

import numpy as np
import pandas as pd
import pytest

import jarma
from jarma.datasets import co2

SHAPE = 1000 + np.resize([-200, -150, 0, 50, 100, 200, 300, 250, 50, -100, -200, -300], 99)


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def monthly(seed=0):
    return 100 + 10 * np.sin(2 * np.pi * np.arange(60) / 12) + 3 * noise(60, seed)


def dated(y):
    return pd.Series(y, pd.date_range("2016-01-01", periods=len(y), freq="MS"))


def test_a_code_for_a_missing_value_is_listed_and_moves_nothing():
    y = np.where(np.arange(60) == 25, -9999, monthly())
    ahead, clean = (jarma.forecast(each, 12, period=12) for each in (y, monthly()))
    np.testing.assert_allclose(ahead.mean, clean.mean, atol=2)
    ((time, kind, effect, _),) = ahead.outliers.to_numpy()
    assert (time, kind, effect) == (25, "pulse", pytest.approx(-9999 - monthly()[25], abs=10))
    assert clean.outliers.empty
    unsearched = jarma.forecast(y, 12, period=12, outliers=False)
    assert unsearched.outliers.empty
    assert unsearched.lower.min() < 0


def test_a_bad_series_does_not_widen_its_neighbours():
    clean = np.array([monthly(seed) for seed in range(4)])
    spoilt = clean.copy()
    spoilt[0, 52] *= 100
    before, after = (jarma.forecast(data, 12, period=12) for data in (clean, spoilt))
    np.testing.assert_allclose(after.upper - after.lower, before.upper - before.lower, rtol=0.15)
    assert after.outliers[["unique_id", "ds"]].to_numpy().tolist() == [[0, 52]]


def test_one_halved_month_leaves_the_widths_as_they_were():
    y = co2(dated=True)["1985":].copy()
    usual = jarma.forecast(y, 12)
    y.iloc[-18] *= 0.5
    ahead = jarma.forecast(y, 12)
    np.testing.assert_allclose(ahead.upper - ahead.lower, usual.upper - usual.lower, rtol=0.3)


def test_an_old_lockdown_is_named_and_set_aside():
    y = (SHAPE + 20 * noise(99))[:87]
    y[51:54] = 100
    ahead = jarma.forecast(dated(y), 12)
    assert list(ahead.outliers["ds"]) == list(dated(y).index[51:54])
    assert any("Unusual" in note and "2020-04" in note for note in ahead.notes)
    assert np.abs(ahead.mean - SHAPE[87:]).mean() < 20


def test_an_odd_last_value_is_named_and_both_readings_are_covered():
    ahead = jarma.forecast(dated(np.r_[100 + 5 * noise(47), 500]), 12)
    assert any("last value" in note for note in ahead.notes)
    assert ahead.mean.between(95, 200).all()
    assert (ahead.lower < 100).all()
    assert (ahead.upper > 500).all()


def test_a_shift_of_level_is_followed_and_does_not_count_as_noise():
    ahead = jarma.forecast(monthly() + 500 * (np.arange(60) >= 40), 12, period=12)
    assert 560 < ahead.lower.min() < ahead.upper.max() < 640
    ((time, kind, effect, _),) = ahead.outliers.to_numpy()
    assert (time, kind, effect) == (40, "step", pytest.approx(500, abs=10))


def test_a_withdrawn_item_is_forecast_near_zero():
    ahead = jarma.forecast(dated(np.r_[SHAPE[:40] + 20 * noise(40), np.zeros(8)]), 12)
    assert ahead.mean.max() < 100
    assert ahead.upper.max() < SHAPE.max()


def test_zeros_before_a_launch_are_no_history():
    padded, own = (jarma.forecast(np.r_[np.zeros(n), monthly()], 6, period=12) for n in (72, 0))
    np.testing.assert_allclose(padded.upper, own.upper, rtol=1e-6)


def test_a_forecast_that_was_held_back_is_not_certain():
    ahead = jarma.forecast(1.3 ** np.arange(60), 12, period=12)
    assert ahead.upper[-1] > 1.1 * ahead.lower[-1]


@pytest.mark.parametrize("kind", ["lumpy", "rare", "few"])
def test_forecasts_of_counts_add_up_to_the_demand(kind):
    rng, shape = np.random.default_rng(1), (40, 104)
    lumpy = (rng.random(shape) < 0.1) * (1.0 + rng.poisson(9, shape))
    sales = {"lumpy": lumpy, "rare": rng.poisson(0.4, shape), "few": rng.poisson(2, shape)}[kind]
    assert jarma.forecast(sales, 8).mean.mean() == pytest.approx(sales.mean(), rel=0.1)


def test_bias_adjust_raises_a_skewed_series_from_its_median_to_its_mean():
    data = np.exp(0.8 * noise((8, 104)))
    median, mean = (jarma.forecast(data, 4, bias_adjust=each).mean.mean() for each in (False, True))
    assert median < 0.92 * mean
    assert mean == pytest.approx(data.mean(), rel=0.08)


def daily(count):
    return 100 - 15 * (np.arange(count) % 7 > 4) + 3 * noise(count)


def test_a_code_for_a_missing_value_does_not_hide_that_a_shift_multiplies():
    y = daily(700) * np.where(np.arange(700) >= 660, 3, 1)
    y[100] = -9999
    ahead = jarma.forecast(y, 7, period=7)
    assert ahead.outliers[["ds", "kind"]].to_numpy().tolist() == [[100, "pulse"], [660, "step"]]
    np.testing.assert_allclose(ahead.mean, [300] * 5 + [255] * 2, rtol=0.03)


def test_a_long_outage_makes_no_outliers_and_no_narrow_intervals():
    hours = np.arange(24 * 120)
    y = 100 + 20 * np.sin(2 * np.pi * hours / 24) + 3 * noise(len(hours))
    y[1500:2800] = np.nan
    ahead = jarma.forecast(y, 24, period=[24, 168])
    assert ahead.outliers.empty
    assert 0.8 < (ahead.upper - ahead.lower).mean() / (2 * 1.96 * 3) < 2


def test_steady_growth_goes_on():
    y = 100 * np.exp((0.05 + 0.01 * noise(24)).cumsum())
    ahead = jarma.forecast(y, 4)
    assert ahead.mean[-1] / y[-1] > np.exp(4 * 0.03)
    assert ahead.upper[-1] / y[-1] > np.exp(4 * 0.05)


def by_day(y):
    return pd.Series(y, pd.date_range("2019-01-01", periods=len(y)))


@pytest.mark.parametrize("code", [-9999, 1000, 0])
def test_several_gross_values_do_not_hide_each_other(code):
    rows = 100 + 4 * noise((8, 60))
    for seed, row in enumerate(rows):
        row[np.random.default_rng(seed).choice(56, 4, replace=False)] = code
    ahead = jarma.forecast(rows, 12, period=12)
    np.testing.assert_allclose(ahead.mean, 100, atol=10)
    assert (ahead.upper - ahead.lower).max() < 50


def test_more_than_ten_gross_values_are_all_found():
    y, places = 100 + 4 * noise(400), np.random.default_rng(1).choice(390, 15, replace=False)
    y[places] = -9999
    ahead = jarma.forecast(by_day(y), 12)
    assert list(ahead.outliers.ds) == list(by_day(y).index[np.sort(places)])
    np.testing.assert_allclose(ahead.mean, 100, atol=4)


@pytest.mark.parametrize("level", [0, 300])
def test_the_limits_cover_the_level_before_a_shift_of_a_few_days(level):
    y = (100 + 4 * noise(400)) * np.where(np.arange(400) < 396, 1, level / 100)
    ahead = jarma.forecast(by_day(y), 28)
    np.testing.assert_allclose(ahead.mean, level, atol=15)
    assert (ahead.lower < 100).all() and (ahead.upper > 90).all()


@pytest.mark.parametrize(("zeros", "length", "level"), [((24, 48), 48, 0), ((40, 56), 60, 100)])
def test_one_run_of_zeros_does_not_make_a_steady_seller_sparse(zeros, length, level):
    y = 100 + 4 * noise(length)
    y[slice(*zeros)] = 0
    ahead = jarma.forecast(dated(y), 12)
    np.testing.assert_allclose(ahead.mean, level, atol=10)
    assert ahead.upper.max() < 200


@pytest.mark.parametrize("last", [-9999, 10_000])
def test_a_wild_last_value_hardly_moves_the_forecast(last):
    ahead = jarma.forecast(dated(np.r_[100 + 4 * noise(59), last]), 12)
    np.testing.assert_allclose(ahead.mean, 100, atol=10)
    assert any("last value" in note for note in ahead.notes)


@pytest.mark.parametrize(("value", "found"), [(9999, [90]), (-9999, [90]), (-1, [])])
def test_a_slow_seller_survives_a_typing_slip_or_a_return(value, found):
    sales = np.random.default_rng(0).poisson(0.4, 104).astype(float)
    sales[90] = value
    ahead = jarma.forecast(sales, 8)
    np.testing.assert_allclose(ahead.mean, 0.4, atol=0.1)
    assert list(ahead.outliers.ds) == found
    assert any("often zero" in note for note in ahead.notes)
