"""Fits at which a start or float64 itself gives way, and optimisers with special needs."""

from fractions import Fraction

import numpy as np
import optax
import pytest
from scipy.signal import lfilter

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")


def arma21(length):
    noise = np.random.default_rng(1).standard_normal((60, length + 500))
    return 100 + lfilter([1, 0.4], [1, -0.5, 0.2], noise, axis=1)[:, 500:]


def test_one_start_at_a_high_order_ends_above_a_small_model():
    series = arma21(200)
    large, small = (jarma.fit_many(series, order, starts=1) for order in [(5, 0, 5), (1, 0, 0)])
    assert not (large.status == jarma.Status.FAILED).any()
    assert (large.loglik > small.loglik).all()


def test_one_start_with_gaps_reports_the_likelihood_of_its_estimates():
    y = arma21(768)[24]
    y[[1, 384, 385, 765]] = np.nan
    fit = jarma.fit(y, (5, 0, 5), starts=1)
    assert fit.loglik == pytest.approx(fit.apply(y).loglik, abs=1e-3)
    assert fit.loglik > jarma.fit(y, (1, 0, 0)).loglik


def rational_loglik(params, y):
    """The likelihood of an autoregression, by the Durbin-Levinson recursion in exact fractions."""
    rows, variances = [[Fraction(phi) for phi in params.ar]], [Fraction(float(params.sigma2))]
    while row := rows[0]:
        k = row[-1]
        rows.insert(
            0, [(a + k * b) / (1 - k * k) for a, b in zip(row[:-1], row[-2::-1], strict=True)]
        )
        variances.insert(0, variances[0] / (1 - k * k))
    z, total = [Fraction(value) - Fraction(float(params.mean)) for value in y], 0.0
    for t, value in enumerate(z):
        row, variance = rows[min(t, len(rows) - 1)], variances[min(t, len(rows) - 1)]
        error = value - sum(phi * z[t - 1 - j] for j, phi in enumerate(row))
        total -= (np.log(2 * np.pi * float(variance)) + float(error**2 / variance)) / 2
    return total


@pytest.mark.parametrize("order", [3, 5])
def test_several_unit_roots_leave_the_likelihood_that_of_the_estimates(order):
    y = np.random.default_rng(0).standard_normal(150).cumsum().cumsum().cumsum().cumsum()
    fit = jarma.fit(y, (order, 0, 0))
    assert fit.status == jarma.Status.BOUNDARY
    assert fit.loglik == pytest.approx(rational_loglik(fit.params, y), abs=1e-3)
    assert fit.apply(y).loglik == pytest.approx(fit.loglik, abs=1e-3)
    summed = jarma.fit(np.append(0, y.cumsum()), (order, 1, 0), mean=True)
    differences = np.diff(np.append(0, y.cumsum()))
    assert summed.loglik == pytest.approx(rational_loglik(summed.params, differences), abs=1e-3)


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.contrib.sam(optax.sgd(0.3), optax.sgd(0.01)),
        optax.contrib.sophia(0.003, weight_decay=0, gamma=1),
    ],
    ids=["sam", "sophia"],
)
def test_optimisers_that_take_other_arguments(optimizer):
    y = arma21(200)[0]
    fit = jarma.fit(y, (1, 0, 0), method="css", optimizer=optimizer, starts=1)
    assert fit.params.ar[0] == pytest.approx(np.polyfit(y[:-1], y[1:], 1)[0], abs=1e-4)


def test_an_optimiser_of_two_vectors_is_refused():
    with pytest.raises(TypeError, match=r"one plain vector.*optax\.lbfgs"):
        jarma.fit(arma21(200)[0], (1, 0, 0), optimizer=optax.lookahead(optax.sgd(0.1), 5, 0.5))


@pytest.mark.parametrize(("power", "unit"), [(-1, 1e15), (-1, 1e8), (-0.5, 1e30), (2, 1e-9)])
def test_box_cox_gives_the_same_forecasts_in_any_units(power, unit, tmp_path):
    y = 5 + 0.1 * arma21(200)[0]
    y[50] = np.nan

    def on_scale_of_data(y):
        jarma.fit(y[:-2], (1, 0, 0), boxcox=power).save(tmp_path / "fit.jarma")
        fit = jarma.load(tmp_path / "fit.jarma").update(y[-2:])
        ahead = fit.forecast(2, bias_adjust=True)
        tested = jarma.backtest(y, 2, (1, 0, 0), boxcox=power, windows=1).to_frame()
        chosen = jarma.select(y, 1, 0, d=0, boxcox=power).best.forecast(2)
        found = ahead.mean, ahead.stderr, ahead.upper, ahead.paths(2)[0], fit.fitted[-2:]
        return np.array([*found, fit.fill_gaps().mean[49:51], tested["upper"], chosen.mean])

    np.testing.assert_allclose(on_scale_of_data(y * unit) / unit, on_scale_of_data(y), rtol=1e-4)


def test_infinite_paths_and_backtests_under_a_negative_power_get_a_warning():
    y = 100 * 1.05 ** np.arange(60) * np.exp(0.02 * np.random.default_rng(0).standard_normal(60))
    with pytest.warns(jarma.FitWarning, match="forecasts are infinite"):
        jarma.backtest(y, 20, (0, 1, 1), mean=True, boxcox=-1, windows=1)
    with pytest.warns(jarma.FitWarning, match="paths are infinite"):
        jarma.fit(y, (0, 1, 1), mean=True, boxcox=-0.5).paths(36)
