"""Whether the residuals of a fit look like Gaussian white noise, and the verdict in words."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from jarma._checks import whole_number
from jarma._data import Batch, Series, make_frame
from jarma._identify import residual_tests, sample
from jarma._identify.correlation import acf
from jarma._identify.residual_tests import LEVEL, Checks
from jarma._show.plot_fit import plot_residuals
from jarma._show.report import Report, Shown, Table, number, report
from jarma._types import Axes, Figure, Frame, PerSeries

_MAX_LISTED = 8
_MAX_TESTS = 40  # points in the plot of Ljung-Box p-values
# By attribute of Diagnostics: the row's title, and what a rejection means.
TESTS = {
    "ljung_box": (
        "Autocorrelation (Ljung-Box)",
        "The residuals are autocorrelated, so the model has missed some structure: try more AR "
        "or MA terms, or seasonal ones.",
    ),
    "normality": (
        "Normality (Jarque-Bera)",
        "The residuals are not normal, so forecast intervals may mislead: try {transforming}"
        "the residual bootstrap.",
    ),
    "variance": (
        "Constant variance (H)",
        "The variance differs between the first third of the series and the last: try "
        '{transforming}cov_type="sandwich" for the standard errors.',
    ),
    "arch": (
        "Volatility clusters (McLeod-Li)",
        'Large residuals come in clusters: try cov_type="sandwich" or the wild bootstrap for the '
        "standard errors.",
    ),
}


@dataclass(frozen=True)
class ResidualTest:
    """One test on the residuals.

    Attributes:
        statistic: The test statistic; NaN if the residuals are too few or do not vary.
        pvalue: Its p-value. A small one is evidence against the model.
        df: The degrees of freedom; for the variance test, those of each side of the F-ratio.
        lags: The last lag tested, for the tests that have lags.
    """

    statistic: PerSeries
    pvalue: PerSeries
    df: PerSeries
    lags: PerSeries | None = None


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


def named_tests(
    checks: Checks, shaped: Callable[[np.ndarray], PerSeries]
) -> dict[str, ResidualTest]:
    """The tests under the names in `TESTS`. `shaped` takes an array over the series."""
    tests = {}
    for name, (statistic, pvalue, df) in zip(TESTS, checks.tests.transpose(1, 2, 0), strict=True):
        lags = shaped(checks.lags) if name in ("ljung_box", "arch") else None
        tests[name] = ResidualTest(shaped(statistic), shaped(pvalue), shaped(df.astype(int)), lags)
    return tests


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Shown):
    """Checks on the standardised residuals of a fit. It prints with a verdict in words.

    Each test has `statistic`, `pvalue`, `df` and `lags`. Start-up values and gaps stay out of
    them all. A test that cannot be run has a p-value of NaN.

    Attributes:
        ljung_box: The test for autocorrelation, Q = n(n+2) Σ r_k² / (n - k). Its degrees of
            freedom are the lags less the number of ARMA coefficients estimated.
        normality: The Jarque-Bera test, on skewness and kurtosis.
        variance: The H test: the last third's sum of squares over the first third's.
        arch: The McLeod-Li test for clusters of volatility: Ljung-Box on the squares.
        outliers: The `positions`, `labels` and `values` of the residuals beyond the Bonferroni
            `threshold`.
        nobs: The number of residuals tested.
        shifts: The steps and decaying changes that a search for outliers finds: "step" or
            "decay", by date or position.
    """

    ljung_box: ResidualTest
    normality: ResidualTest
    variance: ResidualTest
    arch: ResidualTest
    outliers: Outliers
    nobs: int
    shifts: dict[str, str]
    _backend: str | None = None
    _positive: bool = True

    def summary(self) -> Report:
        """The tests as a table, then what they mean and what to try."""
        rows = [
            [TESTS[name][0], number(test.statistic), str(test.df), _pvalue(test.pvalue)]
            for name, test in self._tests().items()
        ]
        table = Table(["test", "statistic", "df", "p-value"], rows)
        scope = f"Residuals: {self.nobs}. Lags tested: {self.ljung_box.lags}."
        return report("Residual diagnostics", table, scope, *self._verdict())

    def to_frame(self) -> Frame:
        """A data frame with a row for each test and the columns test, statistic, df and pvalue."""
        tests = self._tests()
        columns: dict[str, Any] = {"test": list(tests)}
        for field in ("statistic", "df", "pvalue"):
            columns[field] = np.array([getattr(test, field) for test in tests.values()])
        return make_frame(columns, self._backend)

    def _tests(self) -> dict[str, ResidualTest]:
        return {name: getattr(self, name) for name in TESTS}

    def _verdict(self) -> list[str]:
        tests, outliers = self._tests(), self.outliers
        transforming = "a Box-Cox transformation or " * self._positive
        findings = [
            TESTS[name][1].format(transforming=transforming)
            for name, test in tests.items()
            if test.pvalue < LEVEL
        ]
        if len(outliers):
            largest = np.argsort(-np.abs(outliers.values))[:_MAX_LISTED]
            listed = [f"{outliers.labels[i]} ({outliers.values[i]:+.1f})" for i in sorted(largest)]
            if len(outliers) > _MAX_LISTED:
                listed.append(f"and {len(outliers) - _MAX_LISTED} smaller")
            findings.append(
                f"Outliers, beyond {outliers.threshold:.2f} standard deviations: "
                f"{', '.join(listed)}. Check the data there; a regressor can absorb a known event, "
                "and outliers=True fits them."
            )
        if self.shifts:
            named = ", ".join(f"a {kind} at {time}" for time, kind in self.shifts.items())
            findings.append(
                f"The level of the series shifts: {named}. Fit with outliers=True, or with a term "
                "from jarma.terms."
            )
        if any(math.isnan(test.pvalue) for test in tests.values()):
            findings.append("n/a: the residuals are too few, or vary too little, for the test.")
        return findings or [
            "No test rejects at the 5% level and there are no outliers: the residuals look like "
            "normal white noise."
        ]


def diagnose(
    residuals: np.ndarray,
    *,
    arma_terms: int,
    period: int | None = None,
    lags: int | None = None,
    label: Callable[[int], str] = str,
    backend: str | None = None,
    shifts: dict[int, str],
    positive: bool,
) -> Diagnostics:
    """Run every check on the residuals of a fit.

    Args:
        residuals: One-step errors of equal variance, aligned with the series; NaN if undefined.
        arma_terms: The number of AR and MA coefficients estimated, seasonal ones included.
        period: The seasonal period, if any.
        lags: The last lag to test; by default, that of `run_checks`.
        label: Gives the date, or other text, for a position in the series.
        backend: The kind of frame that `to_frame` returns.
        shifts: The kind of each shift of level, by position.
        positive: Whether the series is positive, as a Box-Cox transformation needs.
    """
    z = residual_tests.standardised(np.append(residuals, np.nan)[None])  # never without a column
    if lags is not None:
        lags = _check_lags(lags, arma_terms, int(sample.spans(z)[0]))
    checks = residual_tests.run_checks(z, arma_terms, period or 1, lags)
    threshold = residual_tests.outlier_threshold(checks.nobs).item()
    positions = np.flatnonzero(np.abs(z[0]) > threshold)
    labels = tuple(str(label(position)) for position in positions.tolist())
    return Diagnostics(
        **named_tests(checks, np.ndarray.item),
        outliers=Outliers(positions, z[0, positions], labels, threshold),
        nobs=checks.nobs.item(),
        shifts={label(position): kind for position, kind in shifts.items()},
        _backend=backend,
        _positive=positive,
    )


def plot_checks(
    series: Series,
    z: np.ndarray,
    arma_terms: int,
    period: int,
    title: str,
    axes: Sequence[Axes] | None,
) -> Figure:
    """Draw standardised residuals, their correlogram, their quantiles and Ljung-Box p-values."""
    last = min(max(20, 2 * period, arma_terms + 10), len(sample.observed(z)) - 1)
    lags = np.arange(arma_terms + 1, last + 1, 1 + last // _MAX_TESTS)
    p_values = dict(zip(lags, residual_tests.ljung_box(z[None], lags, arma_terms)[1], strict=True))
    panels = plot_residuals(series, z, p_values, title, axes)
    acf(z, last).plot(panels[1]).set_title("Residual autocorrelations")
    return cast(Figure, panels[0].figure)


def _check_lags(lags: int, arma_terms: int, span: int) -> int:
    lags = whole_number(lags, "lags", minimum=1)
    if not arma_terms < lags < span:
        raise ValueError(
            f"lags must be more than the number of ARMA coefficients ({arma_terms}) and less than "
            f"the number of residuals ({span}); got {lags}. Leave it out for the default."
        )
    return lags


def _pvalue(p: float) -> str:
    if math.isnan(p):
        return "n/a"
    return "<0.001" if p < 0.001 else f"{p:.3f}"


class BatchDiagnostics(Shown):
    """The tests of `Fit.diagnostics` for a batch. Each number is an array over the series.

    Statistics and p-values are NaN for a series with no estimate, or too few residuals.

    Attributes:
        ljung_box: The test for autocorrelation, with `statistic`, `pvalue`, `df` and `lags`.
        normality: The Jarque-Bera test.
        variance: The test for a change in variance.
        arch: The McLeod-Li test for clusters of volatility.
        outliers: How many residuals lie beyond the Bonferroni threshold.
        nobs: The number of residuals tested.
    """

    def __init__(self, panel: Batch, checks: Checks) -> None:
        self._panel, self._tests = panel, named_tests(checks, lambda rows: rows)
        self.ljung_box, self.normality, self.variance, self.arch = self._tests.values()
        self.outliers, self.nobs = checks.outliers, checks.nobs

    def __len__(self) -> int:
        return len(self.nobs)

    def to_frame(self) -> Frame:
        """A row for each series: its id, columns such as `ljung_box_pvalue`, outliers and nobs."""
        columns = {
            f"{name}_{field}": getattr(test, field)
            for name, test in self._tests.items()
            for field in ("statistic", "df", "pvalue")
        }
        return self._panel.frame(columns | {"outliers": self.outliers, "nobs": self.nobs})

    def summary(self) -> Report:
        """How many series each test rejects."""
        rows = []
        for name, test in self._tests.items():
            tested, rejected = np.isfinite(test.pvalue).sum(), (test.pvalue < LEVEL).sum()
            share = f"{rejected / tested:.1%}" if tested else "n/a"
            rows.append([TESTS[name][0], f"{tested:,}", f"{rejected:,}", share])
        return report(
            f"Residual diagnostics of {len(self):,} series",
            Table(["test", "tested", "rejected", "share"], rows),
            f"Series with outliers: {np.count_nonzero(self.outliers):,}. Chance alone rejects "
            f"about {LEVEL:.0%} of the series in each test. to_frame() has a row for each series.",
        )
