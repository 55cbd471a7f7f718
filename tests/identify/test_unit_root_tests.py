"""KPSS and ADF against statsmodels."""

import numpy as np
import pytest
from shared_files import shared_series
from statsmodels.tsa import stattools

from jarma import adf, kpss

NAMES = ["ar1.s", "co2", "color", "hare", "ma2.s", "oil.price", "series_a", "series_g"]
NOISE = np.random.default_rng(0).normal(size=300)


@pytest.mark.filterwarnings("ignore:The test statistic is outside")
@pytest.mark.parametrize("lags", [None, 3])
@pytest.mark.parametrize("trend", ["c", "ct"])
@pytest.mark.parametrize("name", NAMES)
def test_kpss_matches_statsmodels(name, trend, lags):
    y = shared_series(name)
    ours, theirs = (
        kpss(y, trend, lags),
        stattools.kpss(y, trend, lags or "auto", result_object=False),
    )
    assert (ours.statistic, ours.pvalue, ours.lags) == pytest.approx(theirs[:3], rel=1e-8)
    assert ours.critical_values == theirs[3]


@pytest.mark.parametrize("lags", [None, 0, 3])
@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize("name", NAMES)
def test_adf_matches_statsmodels(name, trend, lags):
    y = shared_series(name)
    ours = adf(y, trend, lags)
    theirs = stattools.adfuller(
        y, lags, trend, "AIC" if lags is None else None, result_object=False
    )
    assert (ours.statistic, ours.pvalue, ours.lags) == pytest.approx(theirs[:3], rel=1e-6)
    assert ours.critical_values == pytest.approx(theirs[4])


@pytest.mark.parametrize("test", [kpss, adf])
def test_units_and_gaps_at_the_ends_do_not_matter(test):
    for y in (1e-200 * NOISE, 1e200 * NOISE, 1e9 + NOISE, [np.nan, *NOISE, np.nan]):
        assert test(y).statistic == pytest.approx(test(NOISE).statistic, rel=1e-5)


def test_verdicts_with_gaps():
    gaps = np.where(np.arange(300) % 37 == 5, np.nan, 0)
    noise, walk = NOISE + gaps, NOISE.cumsum() + gaps
    assert kpss(noise).pvalue > 0.05 > kpss(walk).pvalue
    assert adf(walk).pvalue > 0.05 > adf(noise).pvalue
    assert "consider differencing" in " ".join(repr(kpss(walk)).split())
    assert "looks stationary" in " ".join(repr(adf(noise)).split())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kpss([7] * 30), "constant"),
        (lambda: kpss(0.1 * np.arange(30), "ct"), "straight line"),
        (lambda: adf(0.1 * np.arange(30)), "straight line"),
        (lambda: kpss(NOISE, "n"), 'one of "c"'),
        (lambda: kpss(NOISE, lags=300), "299 or fewer"),
        (lambda: adf([1, 2]), "at least 4"),
        (lambda: adf(NOISE, lags=200), "fewer lags"),
        (lambda: adf(NOISE, lags=10_000), "limit is 1000"),
        (lambda: adf(np.where(np.arange(300) % 2, np.nan, NOISE)), "consecutive"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
