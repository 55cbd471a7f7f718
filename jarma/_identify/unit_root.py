"""The KPSS and augmented Dickey-Fuller tests, with their published null distributions.

KPSS: Kwiatkowski, Phillips, Schmidt and Shin (1992), Journal of Econometrics 54, table 1.
Dickey-Fuller: the response surfaces of MacKinnon (1994), Journal of Business and Economic
Statistics 12, for p-values, and of MacKinnon (2010), Queen's University working paper 1227, for
critical values, with the coefficients as statsmodels tabulates them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from jarma._checks import whole_number
from jarma._identify import sample
from jarma._show.report import Report, Shown, Table, number, report
from jarma._types import Frequency, SeriesLike

_TRENDS = {"n": "zero", "c": "a constant", "ct": "a linear trend"}
_TREND_TERMS = {"n": 0, "c": 1, "ct": 2}
_MAX_ADF_LAGS = 1000

KPSS_CRITICAL = {
    "c": {"10%": 0.347, "5%": 0.463, "2.5%": 0.574, "1%": 0.739},
    "ct": {"10%": 0.119, "5%": 0.146, "2.5%": 0.176, "1%": 0.216},
}
_KPSS_LEVELS = (0.10, 0.05, 0.025, 0.01)
# The normal quantile of the p-value is a polynomial in the statistic, constant first. There is one
# from the lowest statistic that is tabulated to a split, and another from there to the highest.
_ADF_RANGES = {
    "n": (-19.04, -1.04, math.inf),
    "c": (-18.83, -1.61, 2.74),
    "ct": (-16.18, -2.89, 0.7),
}
_ADF_QUANTILES = {
    "n": ((0.6344, 1.2378, 0.032496), (0.4797, 0.93557, -0.06999, 0.033066)),
    "c": ((2.1659, 1.4412, 0.038269), (1.7339, 0.93202, -0.12745, -0.010368)),
    "ct": ((3.2512, 1.6047, 0.049588), (2.5261, 0.61654, -0.37956, -0.060285)),
}
# Polynomials in 1/n, constant first.
_ADF_CRITICAL: dict[str, dict[str, tuple[float, ...]]] = {
    "n": {
        "10%": (-1.61682, 0.2656, -2.714, 25.364),
        "5%": (-1.941, -0.2686, -3.365, 31.223),
        "1%": (-2.56574, -2.2358, -3.627),
    },
    "c": {
        "10%": (-2.56677, -1.5384, -2.809),
        "5%": (-2.86154, -2.8903, -4.234, -40.04),
        "1%": (-3.43035, -6.5393, -16.786, -79.433),
    },
    "ct": {
        "10%": (-3.12705, -2.5856, -3.925, -22.38),
        "5%": (-3.41049, -4.3904, -9.036, -45.374),
        "1%": (-3.95877, -9.0531, -28.428, -134.155),
    },
}


@dataclass(frozen=True, repr=False)
class UnitRootTest(Shown):
    """The result of `kpss` or `adf`. It prints with its conclusion in words.

    Attributes:
        test: "KPSS", whose null is stationarity, or "ADF", whose null is a unit root.
        statistic: The test statistic.
        pvalue: Its p-value. The KPSS table covers 0.01 to 0.10, and either end is a bound.
        lags: The lags in the long-run variance (KPSS), or the lagged differences (ADF).
        critical_values: The critical values by level, with keys such as "5%".
        trend: The deterministic terms allowed for.
    """

    test: str
    statistic: float
    pvalue: float
    lags: int
    critical_values: dict[str, float]
    trend: str

    def summary(self) -> Report:
        """The result as text."""
        stationary, rejected = f"stationary about {_TRENDS[self.trend]}", self.pvalue < 0.05
        pvalue = number(self.pvalue, 3)
        if self.test == "KPSS":
            pvalue = {0.01: "< 0.01", 0.1: "> 0.10"}.get(self.pvalue, pvalue)
            null = f"the series is {stationary}"
            advice = "consider differencing" if rejected else "no sign that it needs differencing"
        else:
            null = "the series has a unit root"
            advice = f"it looks {stationary}" if rejected else "it may need differencing"
        rows = [["statistic", number(self.statistic)], ["p-value", pvalue]]
        rows.append(["lags", str(self.lags)])
        rows += [[f"{key} critical value", f"{x:.3f}"] for key, x in self.critical_values.items()]
        outcome = "rejected" if rejected else "not rejected"
        verdict = f"The hypothesis that {null} is {outcome} at the 5% level: {advice}."
        return report(f"{self.test} test", Table([], rows), verdict)


def kpss(
    y: SeriesLike,
    trend: str = "c",
    lags: int | None = None,
    *,
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Frequency | None = None,
) -> UnitRootTest:
    """The KPSS test of stationarity. A small p-value calls for differencing.

    With e the residuals from the trend and S_t = e₁ + … + e_t, the statistic is
    Σ S_t² / (n² s²), where s² is the long-run variance of e under a Bartlett window. Gaps stay
    where they are and add nothing to any sum.

    Args:
        y: The series.
        trend: "c" for stationarity about a constant, "ct" for about a linear trend.
        lags: The lags in s². By default the rule of Hobijn, Franses and Ooms, as in statsmodels.
        time_col: As for `fit`.
        target_col: As for `fit`.
        freq: As for `fit`.

    Raises:
        ValueError: If the series is too short or does not vary about the trend.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import nile
        >>> test = jarma.kpss(nile())
        >>> round(test.statistic, 3), test.pvalue
        (0.869, 0.01)
    """
    _check_trend(trend, ("c", "ct"))
    values = sample.read(y, time_col=time_col, target_col=target_col, freq=freq).values
    e = sample.prepare(values, "the KPSS test", needed=2 + _TREND_TERMS[trend])
    if trend == "ct":
        time = sample.deviations(np.where(np.isnan(e), np.nan, np.arange(e.size)))
        e = e - time * np.nansum(time * e) / np.nansum(time**2)
        if sample.is_constant(e * np.ptp(sample.observed(values)), values):
            raise ValueError(
                "y is a straight line, so nothing is left to test once the trend is removed. "
                'Use trend="c", or pass a series with noise in it.'
            )
    lags = _automatic_bandwidth(e) if lags is None else whole_number(lags, "lags")
    sample.check_span(lags, e)
    statistic = kpss_statistic(e, lags)
    critical = dict(KPSS_CRITICAL[trend])
    pvalue = float(np.interp(statistic, list(critical.values()), _KPSS_LEVELS))
    return UnitRootTest("KPSS", statistic, pvalue, lags, critical, trend)


def kpss_statistic(e: np.ndarray, lags: int) -> float:
    """The KPSS statistic of residuals that are not all zero."""
    products = sample.lagged_products(e, lags)
    long_run = 2 * products @ (1 - np.arange(lags + 1) / (lags + 1)) - products[0]
    sums = sample.observed(e).cumsum()
    return float(sums @ sums / (sums.size * long_run))


def _automatic_bandwidth(e: np.ndarray) -> int:
    n = sample.observed(e).size
    products = sample.lagged_products(e, int(n ** (2 / 9)))
    level = float(2 * products.sum() - products[0])
    slope = float(2 * products @ np.arange(products.size))
    ratio = abs(slope / level) if level else math.inf
    return int(min(1.1447 * ratio ** (2 / 3) * n ** (1 / 3), n - 1))


def adf(
    y: SeriesLike,
    trend: str = "c",
    lags: int | None = None,
    *,
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Frequency | None = None,
) -> UnitRootTest:
    """The augmented Dickey-Fuller test. A small p-value is evidence against a unit root.

    The statistic is the t-ratio of γ in Δy_t = trend + γy_{t-1} + δ₁Δy_{t-1} + … + δ_kΔy_{t-k}
    + e_t. P-values and critical values are MacKinnon's. Rows that touch a gap are left out.

    Args:
        y: The series.
        trend: "c" for a constant, "ct" for a constant and a linear trend, "n" for neither.
        lags: The number k of lagged differences. By default the k up to 12 (n/100)^¼ with the
            lowest AIC on a common sample, as in statsmodels.
        time_col: As for `fit`.
        target_col: As for `fit`.
        freq: As for `fit`.

    Raises:
        ValueError: If there are too few complete rows, or the series has no noise in it.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import nile
        >>> test = jarma.adf(nile())
        >>> round(test.statistic, 3), test.lags
        (-4.049, 1)
    """
    _check_trend(trend, ("n", "c", "ct"))
    terms = _TREND_TERMS[trend]
    values = sample.read(y, time_col=time_col, target_col=target_col, freq=freq).values
    x = sample.prepare(values, "the ADF test", needed=max(2 * terms + 2, 3))
    if trend == "n":  # the level matters when no constant absorbs it
        x = sample.trim(values) / np.ptp(sample.observed(values))
    lags = _lags_by_aic(x, terms) if lags is None else whole_number(lags, "lags")
    if lags > _MAX_ADF_LAGS:
        raise ValueError(f"lags is {lags} and the limit is {_MAX_ADF_LAGS}. Lower it.")
    rows = _adf_rows(x, terms, lags)
    if len(rows) < rows.shape[1]:
        raise ValueError(
            f"The ADF test with lags={lags} needs {rows.shape[1]} runs of {lags + 2} consecutive "
            f"observations and y has {len(rows)}. Use fewer lags, or kpss, which needs no runs."
        )
    # With the lagged level as the last regressor, its t-ratio can be read off the QR factor.
    order = [*range(terms), *range(terms + 1, terms + 1 + lags), terms, -1]
    r = np.asarray(np.linalg.qr(rows[:, order], mode="r"))
    if _dependent_columns(r).any():
        raise ValueError(
            "The ADF regression is collinear or fits y exactly, as it does a straight line, so "
            "the statistic is undefined. Use fewer lags, or pass a series with noise in it."
        )
    sigma = abs(r[-1, -1]) / math.sqrt(len(rows) - len(r) + 1)
    statistic = float(np.sign(r[-2, -2]) * r[-2, -1] / sigma)
    critical = {key: float(polyval(1 / len(rows), c)) for key, c in _ADF_CRITICAL[trend].items()}
    return UnitRootTest("ADF", statistic, _adf_pvalue(statistic, trend), lags, critical, trend)


def _adf_pvalue(statistic: float, trend: str) -> float:
    lowest, split, highest = _ADF_RANGES[trend]
    if not lowest <= statistic <= highest:
        return float(statistic > highest)
    quantile = polyval(statistic, _ADF_QUANTILES[trend][statistic > split])
    return math.erfc(-quantile / math.sqrt(2)) / 2


def _adf_rows(x: np.ndarray, terms: int, lags: int) -> np.ndarray:
    """The complete rows of: trend terms, lagged level, lagged differences, response."""
    if x.size < lags + 2:
        return np.empty((0, terms + lags + 2))
    changes = sample.lag_matrix(np.diff(x), lags)
    powers = np.vander(np.linspace(-1, 1, len(changes)), terms)
    rows = np.column_stack([powers, x[lags:-1], changes[:, 1:], changes[:, 0]])
    return rows[~np.isnan(rows).any(axis=1)]


def _lags_by_aic(x: np.ndarray, terms: int) -> int:
    n = sample.observed(x).size
    for most in range(min(math.ceil(12 * (n / 100) ** 0.25), n // 2 - terms - 1), 0, -1):
        rows = _adf_rows(x, terms, most)
        # Long rows are the likeliest to touch a gap: keep half of what a full series would give.
        if len(rows) < max(rows.shape[1], (n - most - 1) / 2):
            continue
        r = np.asarray(np.linalg.qr(rows, mode="r"))
        if not _dependent_columns(r).any():
            # One factorisation holds the residual sums of squares of all the nested models.
            squares = np.cumsum(r[::-1, -1] ** 2)[::-1][terms + 1 :]
            return int(np.argmin(len(rows) * np.log(squares) + 2 * np.arange(most + 1)))
    return 0


def _dependent_columns(r: np.ndarray) -> np.ndarray:
    return np.abs(np.diag(r)) <= 1e-11 * np.linalg.norm(r, axis=0)


def _check_trend(trend: str, accepted: tuple[str, ...]) -> None:
    if not isinstance(trend, str) or trend not in accepted:
        choices = ", ".join(f'"{key}" (about {_TRENDS[key]})' for key in accepted)
        raise ValueError(f"trend must be one of {choices}; got {trend!r}.")
