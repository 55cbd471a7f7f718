"""Random futures of a batch, in which the errors of one date are drawn together."""

import numpy as np
import pandas as pd
import pytest
from shared_files import shared_path

import jarma

AR1 = (1, 0, 0)


def related(n=400):
    """Three AR(1) series. The errors of the first two have the correlation 0.8."""
    errors = np.random.default_rng(0).standard_normal((3, n))
    errors[1] = 0.8 * errors[0] + 0.6 * errors[1]
    for t in range(1, n):
        errors[:, t] += 0.6 * errors[:, t - 1]
    return 20 + errors


@pytest.mark.parametrize("options", [{}, {"calibrate": True}])
def test_paths_agree_with_the_intervals(options):
    ahead = jarma.fit_many(related(), AR1, boxcox=0).forecast(3, level=0.9, **options)
    paths = ahead.paths(20_000)
    assert paths.shape == (20_000, 3, 3)
    np.testing.assert_allclose((paths < ahead.lower).mean(0), 0.05, atol=0.007)
    np.testing.assert_allclose((paths > ahead.upper).mean(0), 0.05, atol=0.007)


def test_paths_have_the_correlations_of_the_model_and_of_the_residuals():
    fits = jarma.fit_many(related(), AR1)
    paths = fits.paths(2, 20_000)
    residuals = np.array([fits[i].residuals for i in range(3)])
    np.testing.assert_allclose(np.corrcoef(paths[:, :, 0].T), np.corrcoef(residuals), atol=0.03)
    phi = fits[0].params.ar[0]
    assert np.corrcoef(paths[:, 0].T)[0, 1] == pytest.approx(phi / np.hypot(1, phi), abs=0.02)
    np.testing.assert_array_equal(paths, fits.paths(2, 20_000))
    assert not np.allclose(paths, fits.paths(2, 20_000, seed=1))


def test_errors_are_matched_by_date_where_the_series_end_on_different_days():
    values, dates = related(), pd.date_range("2020-01-01", periods=400)
    series = {"a": pd.Series(values[0], dates), "b": pd.Series(values[1], dates)[30:-1]}
    paths = jarma.fit_many(series, AR1).paths(2, 20_000)
    # The first step of b is the last day of a, and its second step is the first of a.
    assert abs(np.corrcoef(paths[:, 0, 0], paths[:, 1, 0])[0, 1]) < 0.03
    assert np.corrcoef(paths[:, 0, 0], paths[:, 1, 1])[0, 1] > 0.55


def test_a_series_without_an_estimate_has_no_paths_and_spoils_no_others():
    values = related()
    values[1] = np.nan
    with pytest.warns(UserWarning):
        paths = jarma.fit_many(values, AR1).paths(2, 50)
    assert np.isnan(paths[:, 1]).all() and np.isfinite(paths[:, [0, 2]]).all()


def test_intervals_hold_the_weekly_totals_of_madrid_transport():
    rows = pd.read_csv(shared_path("series/madrid_transport.csv.gz"), parse_dates=["ds"])
    cutoffs, held = np.sort(rows.ds.unique())[-8:-430:-7][::-1], []
    fits = jarma.fit_many(rows[rows.ds <= cutoffs[0]], (1, 0, 1), seasonal=(0, 1, 1, 7))
    for cutoff in cutoffs:
        week = rows[(rows.ds > cutoff) & (rows.ds <= cutoff + np.timedelta64(7, "D"))]
        low, high = np.quantile(fits.paths(7).sum(axis=(1, 2)), [0.025, 0.975])
        held.append(low <= week.y.sum() <= high)
        fits = fits.update(week)
    assert np.mean(held) >= 0.88


def test_a_forecast_that_a_negative_power_makes_infinite_has_a_note():
    y = 100 * 1.05 ** np.arange(60) * np.exp(0.02 * np.random.default_rng(0).standard_normal(60))
    ahead = jarma.fit(y, (0, 1, 1), mean=True, boxcox=-0.5).forecast(36)
    first = np.isinf(ahead.mean).argmax() + 1
    assert first > 1 and f"infinite at step {first}" in ahead.notes[-1]
