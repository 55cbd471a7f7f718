"""Another series, the gaps and the paths of a fit, against the dense covariance matrix."""

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

X = np.random.default_rng(2).normal(size=(110, 2))
Y = dense.arma(4, 100, [0.6], [0.3], mean=30) + X[:100] @ [1, -2]
MODELS = {
    "stationary": {"order": (1, 0, 1)},
    "drift and logs": {"order": (0, 1, 1), "mean": True, "boxcox": 0},
    "seasonal": {"order": (1, 0, 0), "seasonal": (0, 1, 1, 4)},
}


def with_gaps(*positions):
    y = Y.copy()
    y[list(positions)] = np.nan
    return y


def conditional_law(fit, y, exog):
    """The mean and covariance of every value given those observed, on the scale of the model."""
    y = y if fit.boxcox is None else np.log(y)
    mean, covariance, rest = dense.joint_law(fit.spec, fit.params, y, exog)
    weights = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest]).T
    return mean + weights @ (y - mean)[rest], covariance - weights @ covariance[rest]


def test_coef_has_every_row_of_the_summary():
    fit = jarma.fit(Y, (2, 1, 0), fixed={"ar2": 0.1})
    assert fit.coef == {"ar1": fit.params.ar[0], "ar2": 0.1, "sigma2": fit.params.sigma2}


@pytest.mark.parametrize("name", MODELS)
def test_gaps_are_filled_with_their_conditional_law(name):
    y = with_gaps(0, 2, 40, 41, 42, 77, 99)
    fit, gaps = jarma.fit(y, **MODELS[name], exog=X[:100]), np.isnan(y)
    mean, covariance = conditional_law(fit, y, X[:100])
    mean, variance, filled = mean[gaps], np.diag(covariance)[gaps], fit.fill_gaps()
    if fit.boxcox is not None:
        mean, variance = np.exp(mean), np.expm1(variance) * np.exp(2 * mean + variance)
    assert_allclose([filled.mean[gaps], filled.stderr[gaps] ** 2], [mean, variance], 1e-6)
    assert_array_equal(filled.mean[~gaps], y[~gaps])
    assert not filled.stderr[~gaps].any() and "7 of 100" in str(filled)


def test_a_gap_without_its_regressors_is_not_filled():
    frame = pd.DataFrame({"y": with_gaps(9), "x": X[:100, 0]}, pd.date_range("2020", periods=100))
    frame = frame.drop(frame.index[50])
    with pytest.warns(jarma.FitWarning, match="not known at 1 of the gaps"):
        filled = jarma.fit(frame.y, (1, 0, 1), exog=frame[["x"]]).fill_gaps().to_frame()
    assert np.flatnonzero(filled["mean"].isna()).tolist() == [50]


@pytest.mark.parametrize("name", MODELS)
def test_paths_have_the_joint_law_of_the_future(name):
    y, count = with_gaps(98), 20_000
    fit = jarma.fit(y, **MODELS[name], exog=X[:100])
    mean, covariance = conditional_law(fit, np.r_[y, [np.nan] * 6], X[:106])
    paths = fit.paths(6, count, X[100:106], seed=3)
    assert_array_equal(paths, fit.paths(6, count, X[100:106], seed=3))
    errors = (paths if fit.boxcox is None else np.log(paths)) - mean[100:]
    white = np.linalg.solve(np.linalg.cholesky(covariance[100:, 100:]), errors.T)
    assert np.abs(white.mean(1)).max() < 4 / count**0.5
    assert np.abs(np.cov(white) - np.eye(6)).max() < 6 / count**0.5


def test_apply_keeps_the_estimates_and_describes_the_other_series(tmp_path):
    exog = pd.DataFrame(X, columns=["price", "rain"])
    fit, other = jarma.fit(Y, (1, 0, 1), exog=exog[:100]), with_gaps(5)[:60] + 1
    fit.apply(other, exog[["rain", "price"]][:60]).save(tmp_path / "fit")
    for applied in (fit.apply(other, X[:60]), jarma.load(tmp_path / "fit")):
        assert applied.coef == fit.coef and applied.nobs == 59
        assert_allclose(applied.cov, fit.cov)
        assert_allclose(applied.loglik, dense.loglik(fit.spec, fit.params, other, X[:60]))
        expected = dense.forecast(fit.spec, fit.params, other, 3, X[:63])
        assert_allclose(applied.forecast(3, exog=X[60:63]).mean, expected[0])
        assert "another series" in applied.summary()
    assert_allclose(
        applied.bootstrap(5, "wild").replicates.ar, fit.bootstrap(5, "wild").replicates.ar
    )
    assert_allclose(applied.refit().loglik, jarma.fit(other, (1, 0, 1), exog=X[:60]).loglik)
    with pytest.raises(ValueError, match="price"):
        fit.apply(other)
    with pytest.raises(ValueError, match="at least 1 obs"):
        fit.apply([np.nan], X[:1])
