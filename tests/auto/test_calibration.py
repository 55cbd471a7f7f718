"""Intervals whose widths come from earlier errors."""

import numpy as np
import pytest
from examples_of_series import walks
from scipy import stats

import jarma

ORDER = (0, 1, 1)


def coverage(lower, upper, actual):
    return np.mean((lower <= actual) & (actual <= upper))


def test_on_a_true_model_the_intervals_hold_and_are_hardly_wider():
    data = walks(400, 66)
    fits = jarma.fit_many(data[:, :60], ORDER, starts=1)
    plain, calibrated = (fits.forecast(6, [0.8, 0.95], calibrate=each) for each in (False, True))
    np.testing.assert_array_equal(calibrated.mean, plain.mean)
    assert 0.76 < coverage(calibrated.lower[0], calibrated.upper[0], data[:, 60:]) < 0.84
    assert 0.93 < coverage(calibrated.lower[1], calibrated.upper[1], data[:, 60:]) < 0.97
    assert np.mean((calibrated.upper - calibrated.lower) / (plain.upper - plain.lower)) < 1.15


def test_on_a_wrong_model_they_hold_where_the_textbook_ones_fail():
    data = np.cumsum(np.cumsum(np.random.default_rng(1).normal(size=(400, 66)), 1), 1)
    fits = jarma.fit_many(data[:, :60], ORDER, starts=1)
    plain, calibrated = (fits.forecast(6, calibrate=each) for each in (False, True))
    assert coverage(plain.lower, plain.upper, data[:, 60:]) < 0.7
    assert 0.92 < coverage(calibrated.lower, calibrated.upper, data[:, 60:]) < 0.98


def test_a_lone_random_walk_follows_the_rule_in_a_plain_loop():
    y = walks(1, 20, seed=2)[0]
    ahead = jarma.fit(y, (0, 1, 0)).forecast(2, level=0.9, calibrate=True)
    for step in (1, 2):

        def stderr(end, step=step):
            return np.sqrt(step * np.sum(np.diff(y[:end]) ** 2) / (end - 3))

        sizes = [abs(y[end + step - 1] - y[end - 1]) / stderr(end) for end in range(10, 21 - step)]
        worth = 1 + (len(sizes) - 1) / step
        scale = (5 + worth * np.mean(sizes) * np.sqrt(np.pi / 2)) / (5 + worth)
        observed = np.interp(0.9 * (len(sizes) + 1), np.arange(len(sizes)) + 1, np.sort(sizes))
        cautious = scale * stats.t.ppf(0.95, 5 + worth)
        multiple = (worth * observed + 50 * cautious) / (worth + 50)
        assert ahead.upper[step - 1] == pytest.approx(y[-1] + multiple * stderr(20))
    assert "10 earlier origins" in ahead.notes[0]


def test_lone_series_of_a_true_model_are_covered():
    data = walks(60, 34, seed=3)
    fits = jarma.fit_many(data[:, :30], ORDER, starts=1)
    alone = [fit.forecast(4, calibrate=True) for fit in fits]
    lower, upper = np.array([(each.lower, each.upper) for each in alone]).transpose(1, 0, 2)
    assert coverage(lower, upper, data[:, 30:]) > 0.92


@pytest.mark.parametrize("bias_adjust", [False, True])
def test_gaps_regressors_and_logs_keep_the_forecast_and_nest_the_levels(bias_adjust):
    x = np.random.default_rng(4).normal(size=64)
    y = np.exp(0.1 * walks(1, 60, seed=4)[0] + x[:60])
    y[[40, 57]] = np.nan
    fit = jarma.fit(y, ORDER, exog=x[:60], boxcox=0)
    options = {"level": [0.1, 0.5, 0.95, 0.999], "exog": x[60:], "bias_adjust": bias_adjust}
    plain, calibrated = fit.forecast(4, **options), fit.forecast(4, calibrate=True, **options)
    np.testing.assert_array_equal(calibrated.mean, plain.mean)
    assert (np.diff(np.r_[calibrated.lower[::-1], calibrated.upper], axis=0) > 0).all()
    # Were the regressor left out of the earlier forecasts, their errors would be tenfold.
    ratio = np.log(calibrated.upper / calibrated.lower) / np.log(plain.upper / plain.lower)
    assert ratio[2] == pytest.approx(np.ones(4), abs=0.35)


def test_a_series_too_short_for_an_earlier_origin_gets_students_t():
    fit = jarma.fit([1.0, 3.0, 2.0], (0, 1, 0))
    ahead = fit.forecast(3, calibrate=True)
    margin = stats.t.ppf(0.975, 5) * np.sqrt(2) * fit.forecast(3).stderr
    np.testing.assert_allclose(ahead.upper, 2 + margin)
    assert "Student's t" in str(ahead)


def test_steps_beyond_the_errors_are_widened_as_the_last_that_has_any():
    fit = jarma.fit(walks(1, 12, seed=5)[0], (0, 1, 0))
    plain, calibrated = fit.forecast(30), fit.forecast(30, calibrate=True)
    ratio = (calibrated.upper - calibrated.mean) / (plain.upper - plain.mean)
    np.testing.assert_allclose(ratio[6:], ratio[5])
    assert "only step 6" in calibrated.notes[1]


def test_an_earlier_origin_is_calibrated_without_what_follows_it():
    y = walks(1, 50, seed=6)[0]
    fit = jarma.fit(y[:40], ORDER)
    later = fit.update(y[40:] * 3).forecast(3, origin=39, calibrate=True)
    np.testing.assert_allclose(later.upper, fit.forecast(3, calibrate=True).upper)


def test_series_with_their_own_orders_or_no_estimate_share_a_batch():
    data = {"a": walks(1, 40)[0], "b": walks(1, 30, 1)[0], "flat": np.ones(20), "bad": [1.0]}
    orders = {"a": ORDER, "b": (0, 1, 0), "flat": ORDER, "bad": ORDER}
    with pytest.warns(jarma.FitWarning):
        fits = jarma.fit_many(data, orders)
    plain, calibrated = fits.forecast(3), fits.forecast(3, calibrate=True)
    ratio = (calibrated.upper - calibrated.mean)[:2] / (plain.upper - plain.mean)[:2]
    # The two share their errors, and differ by their allowances, (n + k)/(n - k - 2).
    np.testing.assert_allclose(ratio[0] / ratio[1], np.sqrt(40 / 36 / (29 / 27)))
    np.testing.assert_array_equal(calibrated.upper[2:], [[1.0] * 3, [np.nan] * 3])
