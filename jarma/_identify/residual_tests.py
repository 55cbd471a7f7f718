"""Tests on residuals, given as an array (series, time) with NaN where they are undefined.

Each test gives an array (3, series): the statistic, its p-value and the degrees of freedom. A test
that cannot be run gives NaN for the first two.
"""

from typing import NamedTuple

import numpy as np

from jarma._identify import sample

LEVEL = 0.05
_FEWEST = 4  # the kurtosis needs as many


class Checks(NamedTuple):
    """All the tests on some series.

    Attributes:
        tests: (series, test, 3), for Ljung-Box, Jarque-Bera, the variance test and McLeod-Li.
        lags: The last lag tested.
        nobs: The number of residuals.
        outliers: How many of them lie beyond `outlier_threshold`.
    """

    tests: np.ndarray
    lags: np.ndarray
    nobs: np.ndarray
    outliers: np.ndarray


def _counts(e: np.ndarray) -> np.ndarray:
    return (~np.isnan(e)).sum(1)


def _mean(e: np.ndarray) -> np.ndarray:
    return np.nansum(e, 1, keepdims=True) / _counts(e)[:, None]


def _testable(e: np.ndarray) -> np.ndarray:
    highest, lowest = np.fmax.reduce(e, 1), np.fmin.reduce(e, 1)
    varies = highest - lowest > sample.ROUNDING * np.maximum(highest, -lowest)
    return (_counts(e) >= _FEWEST) & varies


@np.errstate(all="ignore")
def standardised(e: np.ndarray) -> np.ndarray:
    """Residuals over their root mean square, in two steps so that no square overflows."""
    e = np.where(np.isfinite(e), e, np.nan)
    largest = np.fmax.reduce(np.abs(e), 1, keepdims=True)
    return np.where(largest > 0, e / largest / np.sqrt(_mean((e / largest) ** 2)), e)


@np.errstate(all="ignore")
def ljung_box(e: np.ndarray, lags: np.ndarray, fitted_terms: int = 0) -> np.ndarray:
    """Q = n(n+2) Σ r_k² / m_k, where m_k counts the pairs k apart: n - k without gaps.

    `lags` has the last lag for each series, or several for one. A lag at which the gaps leave no
    pair adds neither a term nor a degree of freedom.
    """
    from scipy.special import chdtrc

    last, rows = min(int(lags.max(initial=0)), e.shape[1] - 1), np.arange(len(e))
    products, pairs = sample.lagged_products(e - _mean(e), last), sample.pair_counts(e, last)
    n, paired = pairs[:, 0], (pairs > 0) & (np.arange(last + 1) > 0)
    terms = np.where(paired, (products / products[:, :1]) ** 2 / pairs, 0)
    at, runs = (rows, np.minimum(lags, last)), _testable(e) & (lags < sample.spans(e))
    statistic = np.where(runs, n * (n + 2) * terms.cumsum(1)[at], np.nan)
    df = np.maximum(np.where(runs, paired.cumsum(1)[at], lags) - fitted_terms, 0)
    return np.array([statistic, np.where(df > 0, chdtrc(df, statistic), np.nan), df])


@np.errstate(all="ignore")
def jarque_bera(e: np.ndarray) -> np.ndarray:
    """n (S² + (K - 3)² / 4) / 6, for skewness S and kurtosis K."""
    z = standardised(e - _mean(e))
    shape = (_mean(z * z * z) ** 2 + (_mean((z * z) ** 2) - 3) ** 2 / 4)[:, 0]
    statistic = np.where(_testable(e), _counts(e) * shape / 6, np.nan)
    return np.array([statistic, np.exp(-statistic / 2), np.full(len(e), 2)])


@np.errstate(all="ignore")
def break_variance(e: np.ndarray) -> np.ndarray:
    """H, the sum of squares of the last third over that of the first; a two-sided F-test."""
    from scipy.special import fdtr, fdtrc

    n, rank = _counts(e), (~np.isnan(e)).cumsum(1)
    third = np.rint(n / 3)
    first = np.nansum(e**2 * (rank <= third[:, None]), 1)
    last = np.nansum(e**2 * (rank > (n - third)[:, None]), 1)
    ratio = np.where(_testable(e) & (third >= 2), last / first, np.nan)
    tail = np.minimum(fdtr(third, third, ratio), fdtrc(third, third, ratio))
    return np.array([ratio, np.where(np.isinf(ratio), 0, 2 * tail), third])


def outlier_threshold(n: np.ndarray) -> np.ndarray:
    """The normal quantile that leaves 5% / n in the two tails together."""
    from scipy.special import ndtri

    return -ndtri(LEVEL / (2 * np.where(n > 0, n, np.nan)))


def run_checks(z: np.ndarray, arma_terms: int, period: int, lags: int | None) -> Checks:
    """Every test, on `standardised` residuals after a fit of `arma_terms` coefficients.

    By default the last lag is 10, or two periods if that is more, cut to a fifth of the residuals,
    but enough to leave three degrees of freedom.
    """
    n = _counts(z)
    usual = np.maximum(np.minimum(max(10, 2 * period), n // 5), arma_terms + 3)
    last = np.maximum(np.minimum(usual, n - 1), 0) if lags is None else np.full(len(z), lags)
    tests = ljung_box(z, last, arma_terms), jarque_bera(z), break_variance(z), ljung_box(z**2, last)
    outliers = (np.abs(z) > outlier_threshold(n)[:, None]).sum(1)
    return Checks(np.transpose(tests, (2, 0, 1)), last, n, outliers)
