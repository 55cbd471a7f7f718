"""Residual diagnostics against statsmodels, and their verdicts."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from shared_files import shared_series
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

import jarma

pytestmark = pytest.mark.filterwarnings("ignore::jarma.FitWarning")

NOISE = np.random.default_rng(3).normal(size=300)


def diagnose(e):
    """The checks of `e` itself, which a white-noise model leaves as its residuals."""
    return jarma.fit(e, (0, 0, 0), mean=False).diagnostics()


@pytest.mark.parametrize("name", ["color", "ma1.1.s", "ma2.s", "oil.price", "series_a"])
def test_statistics_match_statsmodels(name):
    fit = jarma.fit(shared_series(name), (2, 1, 0))
    e, found = fit.standardized_residuals[1:], fit.diagnostics(8)
    for ours, theirs in [
        (found.ljung_box, acorr_ljungbox(e, [8], model_df=2).iloc[0]),
        (found.arch, acorr_ljungbox(e**2, [8]).iloc[0]),
        (found.normality, jarque_bera(e)[:2]),
        (found.variance, breakvar_heteroskedasticity_test(e)),
    ]:
        assert [ours.statistic, ours.pvalue] == pytest.approx(list(theirs), rel=1e-7)
    assert (found.ljung_box.df, found.nobs) == (6, len(e))


def test_ljung_box_keeps_its_size_with_gaps():
    rng = np.random.default_rng(2)
    samples = np.where(rng.random((400, 150)) < 0.3, np.nan, rng.normal(size=(400, 150)))
    assert 0.02 < np.mean([diagnose(e).ljung_box.pvalue < 0.05 for e in samples]) < 0.09


@pytest.mark.parametrize(
    ("e", "verdict"),
    [
        (NOISE, "look like normal white noise"),
        (NOISE[1:] + NOISE[:-1], "are autocorrelated"),
        (np.exp(NOISE), "not normal"),
        (NOISE * np.linspace(1, 4, 300), "variance differs"),
    ],
)
def test_verdicts(e, verdict):
    fit = jarma.fit(e, (0, 0, 0), mean=False)
    for scale in (1, 1e-200, 1e200):
        assert verdict in " ".join(repr(fit.apply(scale * e).diagnostics()).split())


def test_outliers_are_placed_in_the_series():
    e = NOISE.copy()
    e[:3], e[40] = np.nan, -9
    found = diagnose(pd.Series(e, [f"<day {t}>" for t in range(300)]))
    assert found.outliers.positions.tolist() == [40] and found.outliers.values[0] < -7
    assert "&lt;day 40&gt;" in found._repr_html_() and e[40] == -9
    frame = diagnose(pl.Series(e)).to_frame()
    assert isinstance(frame, pl.DataFrame) and frame.shape == (4, 4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("e", [[1], [1, 2], [np.nan] * 8 + [1], [0] * 30])
def test_untestable_residuals(e):
    found = jarma.fit(NOISE, (1, 0, 0), mean=False).apply(e).diagnostics()
    assert found.to_frame()["pvalue"].isna().all() and "too few" in repr(found)


def test_the_choice_of_lags():
    assert jarma.fit(NOISE, (2, 0, 0)).diagnostics().ljung_box.lags == 10
    assert jarma.fit(NOISE, (2, 0, 0), seasonal=(0, 1, 0, 12)).diagnostics().ljung_box.lags == 24
    assert jarma.fit(NOISE[:20], (4, 0, 0)).diagnostics().ljung_box.df == 3
    with pytest.raises(ValueError, match=r"ARMA coefficients \(4\)"):
        jarma.fit(NOISE, (4, 0, 0)).diagnostics(4)
