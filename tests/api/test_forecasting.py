"""Several levels, earlier origins and the plots of a batch's forecasts."""

import dense
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jarma

ORDER = (1, 0, 1)
Y = dense.arma(3, 100, [0.6], [0.3], mean=20)
X = np.random.default_rng(1).normal(size=110)
MONTHS = pd.date_range("2010-01-01", periods=100, freq="MS")


@pytest.fixture(scope="module")
def fit():
    return jarma.fit(pd.Series(Y, MONTHS), ORDER, boxcox=0)


@pytest.fixture(scope="module")
def fits():
    return jarma.fit_many({"a": Y, "b": Y[:70], "short": Y[:90]}, ORDER)


@pytest.mark.parametrize("kind", ["fit", "fits", "bootstrap"])
def test_several_levels_are_each_level_alone(fit, fits, kind):
    source = fit.bootstrap(20) if kind == "bootstrap" else {"fit": fit, "fits": fits}[kind]
    both = source.forecast(4, level=[0.8, 0.995])
    frame = both.to_frame()
    assert list(frame)[-6:] == [
        "mean",
        "stderr",
        "lower_80",
        "upper_80",
        "lower_99.5",
        "upper_99.5",
    ]
    for i, (level, suffix) in enumerate([(0.8, "80"), (0.995, "99.5")]):
        alone = source.forecast(4, level)
        np.testing.assert_array_equal(both.lower[i], alone.lower)
        np.testing.assert_array_equal(both.upper[i], alone.upper)
        np.testing.assert_array_equal(frame[f"upper_{suffix}"], np.ravel(alone.upper))


@pytest.mark.parametrize("level", [[], [0.8, 0.8], [80, 95]])
def test_bad_levels_are_refused(fit, level):
    with pytest.raises(ValueError, match="level must"):
        fit.forecast(2, level)


def test_a_forecast_from_an_earlier_date(fit):
    ahead = fit.forecast(5, origin="2015-03-01")
    expected, _ = dense.forecast(fit.spec, fit.params, np.log(Y[:63]), 5)
    np.testing.assert_allclose(ahead.mean, np.exp(expected))
    assert list(ahead.mean.index) == list(MONTHS[63:68])
    np.testing.assert_array_equal(fit.forecast(2, origin=MONTHS[-1]).mean, fit.forecast(2).mean)


@pytest.mark.parametrize(("origin", "exog"), [(60, None), (96, X[100:102]), (96, X[97:102])])
def test_after_an_earlier_origin_the_regressors_are_needed_only_past_the_end(origin, exog):
    y = Y + 2 * X[:100]
    fit = jarma.fit(y, ORDER, exog=X[:100])
    ahead = fit.forecast(5, exog=exog, origin=origin)
    expected = dense.forecast(fit.spec, fit.params, y[: origin + 1], 5, X[: origin + 6])
    np.testing.assert_allclose([ahead.mean, ahead.stderr], expected)


def test_the_plot_of_a_batch_draws_the_chosen_series(fits):
    ahead = fits.forecast(4, [0.8, 0.95])
    figure = ahead.plot(["b", "a"])
    assert [ax.get_ylabel() for ax in figure.axes] == ["b", "a"]
    np.testing.assert_array_equal(figure.axes[0].lines[-1].get_ydata(), ahead.mean[1])
    assert len(ahead.plot("short").axes) == 1 and len(ahead.plot().axes) == 3
    with pytest.raises(KeyError, match="nowhere"):
        ahead.plot(["nowhere"])
    plt.close("all")
