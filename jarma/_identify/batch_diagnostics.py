"""The checks on the residuals of many fits."""

from __future__ import annotations

import numpy as np

from jarma._data import Batch
from jarma._identify.diagnostics import TESTS, named_tests
from jarma._identify.residual_tests import LEVEL, Checks
from jarma._show.report import Report, Shown, Table, report
from jarma._types import Frame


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
