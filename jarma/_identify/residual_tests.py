"""Tests on residuals whose undefined values are NaN. A test that cannot be run gives NaN."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from jarma._identify import sample

LEVEL = 0.05
_FEWEST = 4


@dataclass(frozen=True)
class ResidualTest:
    """One test on the residuals.

    Attributes:
        statistic: The test statistic; NaN if the residuals are too few or do not vary.
        pvalue: Its p-value. A small one is evidence against the model.
        df: The degrees of freedom; for the variance test, those of each side of the F-ratio.
        lags: The last lag tested, for the tests that have lags.
    """

    statistic: float
    pvalue: float
    df: int
    lags: int | None = None


@dataclass(frozen=True, eq=False)
class Outliers:
    """The residuals too large for a normal sample of their size.

    Attributes:
        positions: Where they are in the series, counting from 0.
        values: Their sizes, in standard deviations.
        labels: Their dates or positions, as text.
        threshold: The Bonferroni bound, which normal noise crosses in 5% of samples at most.
    """

    positions: np.ndarray
    values: np.ndarray
    labels: tuple[str, ...]
    threshold: float

    def __len__(self) -> int:
        return len(self.positions)


def ljung_box(e: np.ndarray, lags: int, fitted_terms: int = 0) -> ResidualTest:
    """Q = n(n+2) Σ r_k² / m_k, where m_k counts the pairs k apart: n - k without gaps.

    A lag at which the gaps leave no pair adds neither a term nor a degree of freedom.
    """
    from scipy.special import chdtrc

    if not _testable(e) or lags >= e.size:
        return ResidualTest(math.nan, math.nan, max(lags - fitted_terms, 0), lags)
    products = sample.lagged_products(sample.deviations(e), lags)
    counts = sample.pair_counts(e, lags)
    n, used = counts[0], np.flatnonzero(counts)[1:]
    statistic = float(n * (n + 2) * np.sum((products[used] / products[0]) ** 2 / counts[used]))
    df = max(used.size - fitted_terms, 0)
    return ResidualTest(statistic, float(chdtrc(df, statistic)) if df else math.nan, df, lags)


def jarque_bera(e: np.ndarray) -> ResidualTest:
    """n (S² + (K - 3)² / 4) / 6, for skewness S and kurtosis K."""
    if not _testable(e):
        return ResidualTest(math.nan, math.nan, 2)
    z = sample.observed(sample.deviations(e))
    z /= z.std()
    statistic = float(z.size * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4) / 6)
    return ResidualTest(statistic, math.exp(-statistic / 2), 2)


def break_variance(e: np.ndarray) -> ResidualTest:
    """H, the sum of squares of the last third over that of the first; a two-sided F-test."""
    from scipy.special import fdtr, fdtrc

    squares = sample.observed(e) ** 2
    third = round(squares.size / 3)
    first, last = float(squares[:third].sum()), float(squares[-third:].sum())
    if not _testable(e) or third < 2 or first == last == 0:
        return ResidualTest(math.nan, math.nan, third)
    if first == 0:
        return ResidualTest(math.inf, 0.0, third)
    ratio = last / first
    tail = min(fdtr(third, third, ratio), fdtrc(third, third, ratio))
    return ResidualTest(ratio, float(2 * tail), third)


def outlier_threshold(n: int) -> float:
    """The normal quantile that leaves 5% / n in the two tails together."""
    return -NormalDist().inv_cdf(LEVEL / (2 * n)) if n else math.nan


def _testable(e: np.ndarray) -> bool:
    return sample.observed(e).size >= _FEWEST and not sample.is_constant(e)
