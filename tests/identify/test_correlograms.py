"""acf and pacf against statsmodels and R; eacf against the regressions that define it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from shared_files import shared_series
from statsmodels.tsa import stattools

from jarma import acf, eacf, pacf

NAMES = ["ar2.s", "arma11.s", "color", "hare", "ma1.1.s", "oil.price", "series_a", "series_g"]
NOISE = np.random.default_rng(0).normal(size=300)


@pytest.mark.parametrize("name", NAMES)
def test_correlations_and_bands_match_statsmodels(name):
    y = shared_series(name)
    for ours, (values, band) in [
        (acf(y, 12, level=0.9), stattools.acf(y, nlags=12, alpha=0.1, result_object=False)),
        (pacf(y, 12, level=0.9), stattools.pacf(y, nlags=12, alpha=0.1, method="ldb")),
    ]:
        assert_allclose(ours.values, values, atol=1e-10)
        assert_allclose(ours.upper, band[:, 1] - values, atol=1e-10)


def test_many_lags():
    assert_allclose(acf(NOISE, 299), stattools.acf(NOISE, nlags=299), atol=1e-12)
    assert len(acf(NOISE)) == len(stattools.acf(NOISE))


def test_gaps_match_r():
    """The figures are those of R's acf and pacf with na.action = na.pass."""
    y = shared_series("hare")
    y[[3, 9, 10]] = np.nan
    assert_allclose(
        acf(y, 4), [1.000000000, 0.719494488, 0.224378920, -0.241679952, -0.515837312], atol=1e-7
    )
    assert_allclose(
        pacf(y, 4)[1:], [0.719494488, -0.608079134, -0.209807398, -0.117405502], atol=1e-7
    )


def test_a_lag_without_pairs_is_undefined():
    result = acf(np.where(np.arange(300) % 2, np.nan, NOISE), 4)
    assert np.isnan(result.values).tolist() == [False, True, False, True, False]
    assert "n/a" in repr(result)


@pytest.mark.parametrize("function", [acf, pacf, eacf])
def test_units_do_not_matter(function):
    for y in (1e-200 * NOISE, 1e200 * NOISE, 1e6 + NOISE):
        assert_allclose(function(y).values, function(NOISE).values, atol=1e-5)


@pytest.mark.parametrize("function", [acf, pacf, eacf])
def test_names_and_frames(function):
    result = function(pl.Series("<script>", NOISE))
    assert isinstance(result.to_frame(), pl.DataFrame)
    assert result.to_frame()[function.__name__].to_list() == result.values.ravel().tolist()
    assert "<script>" in repr(result) and "&lt;script&gt;" in result._repr_html_()
    assert isinstance(function(NOISE).to_frame(), pd.DataFrame)


def iterated_regressions(y, max_p, max_q):
    """Tsay and Tiao's definition: each regression adds the lagged residuals of the earlier ones."""
    y = pd.Series(y - y.mean())
    table = np.empty((max_p + 1, max_q + 1))
    for p in range(max_p + 1):
        lags, residuals = [y.shift(k) for k in range(1, p + 1)], []
        for j in range(max_q + 2):
            w = y
            if p:
                earlier = [e.shift(k) for k, e in enumerate(reversed(residuals), start=1)]
                x = np.column_stack(lags + earlier)
                beta = np.linalg.lstsq(x[p + j :], y[p + j :])[0]
                residuals.append(y - x @ beta)
                w = (y - x[:, :p] @ beta[:p]).dropna()
            if j:
                table[p, j - 1] = stattools.acf(w, nlags=j)[j]
    return table


@pytest.mark.parametrize("name", ["arma11.s", "oil.price", "series_a"])
def test_eacf_matches_its_definition(name):
    y = shared_series(name)
    assert_allclose(eacf(y, 4, 5).values, iterated_regressions(y, 4, 5), atol=1e-6)


def test_eacf_of_an_arma11_has_its_corner_there():
    table = eacf(shared_series("arma11.s")).significant
    assert table[0].tolist() == [True] * 4 + [False] * 10
    assert table[:, 0].all()
    assert not np.triu(table[1:, 1:]).any()


def test_eacf_of_collinear_lags_is_marked_undefined():
    result = eacf(np.tile([1.0, -1.0], 30), 3, 3)
    assert np.isnan(result.values[2:]).all() and "collinear" in repr(result)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: acf([7] * 30), "constant"),
        (lambda: pacf([1]), "at least 2 observations and y has 1"),
        (lambda: acf(NOISE, 300), "lags=299 or fewer"),
        (lambda: acf(NOISE, 2.5), "whole number"),
        (lambda: acf(NOISE, level=95), "between 0 and 1"),
        (lambda: eacf(NOISE[:20]), "needs 43 points"),
        (lambda: eacf(NOISE, 10_000), "limit is 100"),
        (lambda: eacf([np.nan, 1, np.nan, *NOISE]), "gaps.*position 2"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
