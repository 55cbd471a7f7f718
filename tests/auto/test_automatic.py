"""`jarma.forecast`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from examples_of_series import long_frame, quarterly, walks
from scipy import signal, stats

import jarma


@pytest.mark.filterwarnings("ignore::jarma.FitWarning")  # a search may be cut short
def test_a_series_without_a_season_gets_the_trimmed_mean_of_six_fits():
    y = walks(1, 30, drift=0.2)[0]
    models = [((0, 1, 1), True), ((1, 1, 1), False), ((0, 1, 1), False)]
    batches = [
        jarma.fit_many([y], order, mean=mean, boxcox=power, starts=1, max_steps=40)
        for order, mean in models
        for power in (None, 0)
    ]
    forecasts = np.array([fits.forecast(5).mean[0] for fits in batches])
    ahead = jarma.forecast(y, 5)
    assert isinstance(ahead, jarma.Forecast)
    np.testing.assert_allclose(ahead.mean, stats.trim_mean(forecasts, 0.2), rtol=1e-6)
    assert list(ahead.members["transformation"]) == ["none", "log"] * 3
    assert ahead.members["weight"].sum() == pytest.approx(1)


def test_a_strong_season_is_taken_from_the_dates_and_forecast_well():
    data = quarterly(20, 44)
    ahead = jarma.forecast(long_frame(data[:, :40]), 4, level=[0.8, 0.95])
    assert ahead.period == 4
    assert "period 4 was taken from the dates" in repr(ahead)
    assert np.abs(ahead.mean / data[:, 40:] - 1).mean() < 0.05
    assert (
        ahead.members.query("family == 'season'").groupby("unique_id").weight.sum() > 0.99
    ).all()
    assert ahead.to_frame()["ds"].iloc[0] == pd.Timestamp("2010-01-01")
    ends = np.stack([*ahead.lower[::-1], ahead.mean, *ahead.upper])
    assert (np.diff(ends, axis=0) > 0).all()
    assert ahead.accuracy(data[:, 40:], by=None)["coverage_95"][0] > 0.88


def test_a_series_is_forecast_alike_alone_in_a_batch_and_in_other_units():
    data = quarterly(3, 32, seed=1)
    with ThreadPoolExecutor(2) as pool:
        batch = jarma.forecast(data, 4, period=4, executor=pool, progress=False)
    alone, scaled = (jarma.forecast(factor * data[1], 4, period=4) for factor in (1, 1e-20))
    np.testing.assert_allclose(batch.mean[1], alone.mean, rtol=1e-5)
    np.testing.assert_allclose(1e20 * scaled.upper, alone.upper, rtol=1e-3)
    assert not any("dates" in note for note in alone.notes)


def test_a_stationary_cycle_is_followed():
    y = signal.lfilter([1], [1, -1.2, 0.8], np.random.default_rng(2).normal(size=100))
    members = jarma.forecast(y, 3).members
    assert members.query("family == 'stationary'")["weight"].sum() > 0.8
    assert set(members["transformation"]) == {"none"}


@pytest.mark.parametrize(
    "y",
    [np.full(24, 7.0), np.zeros(24), 3.0 * np.arange(24) - 30, np.resize([1.0, 5, 0, 2], 24)],
    ids=["constant", "zeros", "line", "cycle"],
)
def test_a_series_without_noise_is_continued_exactly(y):
    ahead = jarma.forecast(y[:20], 4, period=4)
    np.testing.assert_allclose(ahead.mean, y[20:], atol=1e-6)
    assert (ahead.lower <= ahead.mean).all()
    assert (ahead.mean <= ahead.upper).all()


def test_odd_series_get_finite_forecasts_in_scale():
    rng, base = np.random.default_rng(3), quarterly(1, 40)[0]
    odd = {
        "explosive": np.exp(0.5 * np.arange(40) + rng.normal(size=40)),
        "dying": np.exp(-0.3 * np.arange(40) + 0.1 * rng.normal(size=40)),
        "near zero": np.r_[base[:-1], 1e-9],
        "spike": np.r_[base[:-2], 1e6, 50],
        "intermittent": rng.poisson(0.2, 40).astype(float),
        "one season unseen": np.where(np.arange(40) % 4 == 1, np.nan, base),
        "huge": 1e304 * base,
    } | {f"{n} values": base[:n] for n in (1, 2, 3, 4, 6, 9)}
    ahead = jarma.forecast(odd, 40, period=4)
    largest = np.array([[np.nanmax(y)] for y in odd.values()])
    assert np.isfinite(ahead.upper).all()
    assert (ahead.lower >= 0).all()
    assert (ahead.mean / largest < 20).all()
    assert (np.delete(ahead.mean, list(odd).index("intermittent"), 0) > 0).all()
    assert "often zero" in ahead.notes["intermittent"][0]
    assert "No seasonal model" in ahead.notes["6 values"][0]


def test_too_short_a_series_gets_the_naive_forecast_and_an_empty_one_none():
    ahead = jarma.forecast([4.0, 6.0, np.nan], 2)
    assert list(ahead.mean) == [6, 6]
    assert list(ahead.members["model"]) == ["naive"]
    assert "naive" in str(ahead)
    with pytest.raises(ValueError, match="no observations"):
        jarma.forecast([np.nan] * 3, 2)
    with pytest.warns(jarma.FitWarning, match="2 could not be forecast"):
        batch = jarma.forecast({"blank": [np.nan] * 3, "empty": [], "sound": walks(1, 20)[0]}, 2)
    assert list(batch.errors) == ["blank", "empty"]
    assert np.isnan(batch.upper).tolist() == [[True, True], [True, True], [False, False]]


def test_regressors_and_waves_are_continued():
    x, wave = np.random.default_rng(4).normal(size=63), np.sin(2 * np.pi * np.arange(63) / 7.5)
    y = walks(1, 63, seed=4)[0] - 100 + 30 * x + 30 * wave
    ahead = jarma.forecast(y[:60], 3, exog=x[:60], future_exog=x[60:], fourier={7.5: 1})
    np.testing.assert_allclose(ahead.mean, y[60:], atol=4)
    assert (ahead.upper - ahead.lower < 12).all()
    days = pd.date_range("2024-01-01", periods=63)
    for data, exog in [
        (y[:60], x),
        (pd.Series(y, days)[:60], pd.Series(x, days)[::-1]),
        (y[None, :60], x[None, :, None]),
        ({"a": y[:60], "b": y[:60]}, {"a": x, "b": x}),
    ]:
        again = jarma.forecast(data, 3, 1, exog=exog, fourier={7.5: 1}).mean
        np.testing.assert_allclose(np.ravel(again)[:3], ahead.mean, rtol=1e-6)
    assert not any("Held at 0" in note for note in ahead.notes)
    idle = jarma.forecast(y[:60], 3, exog=np.arange(63) >= 60, fourier={7.5: 1})
    assert any("Held at 0" in note and "'x1'" in note for note in idle.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exog": np.arange(20.0)}, "future_exog"),
        ({"exog": np.arange(21.0)}, "has 21 rows"),
        ({"future_exog": np.arange(2.0)}, "past values"),
        ({"period": 0}, "period must be"),
        ({"level": 95}, "level must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        jarma.forecast(walks(1, 20)[0], 2, **options)
