"""The cross-correlations of two series, which show the delay and shape of a transfer function."""

from dataclasses import dataclass

import numpy as np

from jarma._checks import normal_quantile, whole_number
from jarma._identify import sample
from jarma._identify.correlation import CorrelationsByLag, pacf
from jarma._show.plots import Axes, plot_correlogram
from jarma._show.report import Report, report
from jarma._types import SeriesLike

from .fitting import fit


@dataclass(frozen=True, eq=False, repr=False)
class CrossCorrelogram(CorrelationsByLag):
    """cor(y[t+k], x[t]) by lag k, with a band about zero. It indexes and converts like `values`.

    Attributes:
        values: The correlations, such that `values[k]` is that at lag k, negative or not.
        lags: The lag of each: 0, 1, 2, … and then …, -2, -1. At a positive lag, x leads.
        upper: The top of the band for unrelated series, one of which is white noise.
        level: The coverage of the band, lag by lag.
        order: The order of the autoregression that both series were filtered by.
        nobs: The number of pairs at lag 0.
    """

    values: np.ndarray
    lags: np.ndarray
    upper: np.ndarray
    level: float
    order: int
    nobs: int
    _backend: str | None
    _function = "ccf"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the correlations over their band, and return the Axes."""
        drawn = np.sort(self.lags), self.values, self.upper, None
        return plot_correlogram(*drawn, self.level, ("Correlation of y[t+k] with x[t]", None), ax)

    def summary(self) -> Report:
        """The result as text."""
        filtered = f" Both series were filtered by the AR({self.order}) of x." * bool(self.order)
        note = f"* outside the {100 * self.level:g}% band; {self.nobs} pairs.{filtered}"
        return report("Correlations of y[t+k] with x[t]", self._table(np.sort(self.lags)), note)


def _order_by_bic(x: np.ndarray) -> int:
    """The order of an autoregression for x, by the variances that its `pacf` implies."""
    partials = pacf(x)
    log_variances, n = np.cumsum(np.log1p(-(np.r_[0, partials[1:]] ** 2))), partials.nobs
    return int(np.nanargmin(n * log_variances + partials.lags * np.log(n)))


def ccf(
    x: SeriesLike,
    y: SeriesLike,
    lags: int | None = None,
    prewhiten: bool | int = True,
    *,
    level: float = 0.95,
) -> CrossCorrelogram:
    """The sample cross-correlation function, cor(y[t+k], x[t]) for k from -lags to lags.

    Two autocorrelated series look related even when they are not. Prewhitening filters both by the
    autoregression, fitted by exact ML, that turns x into white noise. The correlations at k ≥ 0
    are then proportional to the response of y to x, and the band ±z/√n holds.

    Args:
        x: The input series. If both have dates, they are matched by those.
        y: The output series.
        lags: The last lag on each side. By default 10 log₁₀(n/2).
        prewhiten: True chooses the order of the autoregression by BIC, a whole number gives it,
            and False leaves the series as they are.
        level: The coverage of the band.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import sunspots
        >>> int(jarma.ccf(sunspots()[2:], sunspots()[:-2]).values.argmax())
        2
    """
    z, output = normal_quantile(level), sample.read(y)
    given = sample.read(x)
    shift = output.timeline.offset(given.timeline)
    both_timed = output.timeline.is_calendar and given.timeline.is_calendar
    if shift is None and (both_timed or len(given.values) != len(output.values)):
        raise ValueError(
            f"x has {len(given.values):,} values and y has {len(output.values):,}, and no shared "
            "dates match them. Put both on one calendar, or pass two arrays of one length."
        )
    inputs, outputs = given.values[max(-(shift or 0), 0) :], output.values[max(shift or 0, 0) :]
    pair = np.array([inputs[: len(outputs)], outputs[: len(inputs)]])
    for name, values in zip("xy", pair, strict=True):
        if sample.is_constant(values):
            raise ValueError(
                f"{name} is constant where both series have values, so it has no correlations."
            )
    pair, n = np.array([sample.deviations(values) for values in pair]), pair.shape[1]
    if isinstance(prewhiten, bool | np.bool_):
        order = min(_order_by_bic(pair[0]), n // 4) if prewhiten else 0
    else:
        order = whole_number(prewhiten, "prewhiten", 0, n // 2)
    weights = np.r_[1, -fit(pair[0], (order, 0, 0)).params.ar] if order else np.ones(1)
    pair = np.array([sample.lag_matrix(values, order) @ weights for values in pair])
    last = min(int(10 * np.log10(n / 2)), n - order - 1) if lags is None else lags
    sample.check_span(last := whole_number(last, "lags"), pair[0])
    centred, seen = np.nan_to_num(pair - np.nanmean(pair, 1, keepdims=True)), 1.0 * ~np.isnan(pair)
    every = np.r_[: last + 1, -last:0]

    def sums(rows: np.ndarray) -> np.ndarray:
        return np.correlate(np.pad(rows[1], last), rows[0])[last + every]

    # As for `acf`, m complete pairs at lag k count as m + |k| observations.
    counts, spreads = sums(seen) + np.abs(every), np.sqrt((centred**2).sum(1) / seen.sum(1))
    with np.errstate(all="ignore"):
        values, upper = np.clip(sums(centred) / counts / spreads.prod(), -1, 1), z / np.sqrt(counts)
    return CrossCorrelogram(values, every, upper, level, order, int(counts[0]), output.backend)
