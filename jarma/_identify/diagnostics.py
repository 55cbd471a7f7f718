"""Whether the residuals of a fit look like Gaussian white noise, and the verdict in words."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jarma._data import Batch, Series, make_frame
from jarma._identify.residual_tests import LEVEL, Checks, outlier_threshold
from jarma._show.report import Report, Shown, Table, number, report
from jarma._types import Frame, PerSeries

_MAX_LISTED = 8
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


def diagnose(series: Series, z: np.ndarray, checks: Checks, shifts: dict[int, str]) -> Diagnostics:
    """Label the checks on the standardised residuals `z` of a series, and its shifts of level."""
    label, threshold = series.timeline.label, outlier_threshold(checks.nobs).item()
    positions = np.flatnonzero(np.abs(z) > threshold)
    labels = tuple(map(label, positions.tolist()))
    return Diagnostics(
        **named_tests(checks, np.ndarray.item),
        outliers=Outliers(positions, z[positions], labels, threshold),
        nobs=checks.nobs.item(),
        shifts={label(position): kind for position, kind in shifts.items()},
        _backend=series.backend,
        _positive=not (series.values <= 0).any(),
    )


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
