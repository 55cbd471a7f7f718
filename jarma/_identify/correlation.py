"""The sample autocorrelation and partial autocorrelation functions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jarma._checks import normal_quantile, whole_number
from jarma._data import Series, make_frame
from jarma._identify import sample
from jarma._show.plot_identify import plot_correlogram
from jarma._show.report import Report, ShownArray, Table, report
from jarma._types import Axes, Frame, Frequency, SeriesLike

_MAX_ROWS = 60


@dataclass(frozen=True, eq=False, repr=False)
class Correlogram(ShownArray):
    """Correlations by lag, with a band about zero. It indexes and converts like `values`.

    Attributes:
        values: The correlations from lag 0, so that `values[k]` is that at lag k.
        upper: The top of the band: Bartlett's for `acf`, white noise's for `pacf`. A value
            outside `lower` to `upper` is significant. Both are 0 at lag 0.
        white_noise: The half-width of the band for a series with no correlation at all.
        level: The coverage of the bands, lag by lag.
        partial: Whether these are partial autocorrelations.
        nobs: The number of observations, gaps not counted.
        name: The name of the series, if it has one.
    """

    values: np.ndarray
    upper: np.ndarray
    white_noise: np.ndarray
    level: float
    partial: bool
    nobs: int
    name: str | None = None
    _backend: str | None = None

    @property
    def lags(self) -> np.ndarray:
        """The lags 0, 1, 2, ..."""
        return np.arange(len(self))

    @property
    def lower(self) -> np.ndarray:
        """The bottom of the band."""
        return 0.0 - self.upper

    def to_frame(self) -> Frame:
        """A data frame with the columns lag, acf (or pacf), lower and upper."""
        kind = "pacf" if self.partial else "acf"
        columns = {"lag": self.lags, kind: self.values, "lower": self.lower, "upper": self.upper}
        return make_frame(columns, self._backend)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the correlations from lag 1 over their bands, and return the Axes."""
        white_noise = None if self.partial else self.white_noise
        labels = "Partial autocorrelation" if self.partial else "Autocorrelation", self.name
        drawn = self.lags[1:], self.values, self.upper, white_noise
        return plot_correlogram(*drawn, self.level, labels, ax)

    def summary(self) -> Report:
        """The result as text."""
        rows = [
            [str(k), "n/a", "", ""]
            if np.isnan(self[k])
            else [str(k), f"{self[k]:.3f}", f"+/-{edge:.3f}", "*" * int(abs(self[k]) > edge)]
            for k, edge in enumerate(self.upper[1 : _MAX_ROWS + 1], start=1)
        ]
        band = "white-noise" if self.partial else "Bartlett"
        notes = [f"* outside the {100 * self.level:g}% {band} band; {self.nobs} observations."]
        if np.isnan(self.values).any():
            notes.append("n/a: the gaps leave this lag undefined.")
        if len(self) > _MAX_ROWS + 1:
            notes.append(f"Lags up to {len(self) - 1} are in .values and .to_frame().")
        title = "Partial autocorrelations" if self.partial else "Autocorrelations"
        table = Table(["lag", "pacf" if self.partial else "acf", "band", ""], rows, left=0)
        return report(f"{title} of {self.name}" if self.name else title, table, " ".join(notes))


def acf(
    y: SeriesLike,
    lags: int | None = None,
    *,
    level: float = 0.95,
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Frequency | None = None,
) -> Correlogram:
    """The sample autocorrelation function. That of an MA(q) series cuts off after lag q.

    r_k = Σ (y_t - ȳ)(y_{t-k} - ȳ) / Σ (y_t - ȳ)². The band at lag k is Bartlett's,
    ±z √((1 + 2r₁² + … + 2r²_{k-1}) / n), which holds if the series is MA(k-1); the narrower
    band for white noise is ±z / √n.

    Gaps stay where they are. As in R, each lag uses its m complete pairs, with m + k in the
    place of n. A lag with no pair is NaN.

    Args:
        y: The series.
        lags: The last lag. By default 10 log₁₀ n, and at most n - 1.
        level: The coverage of the bands.
        time_col: As for `fit`.
        target_col: As for `fit`.
        freq: As for `fit`.

    Raises:
        ValueError: If the series is constant, or too short for `lags`.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import sunspots
        >>> jarma.acf(sunspots(), 3).values.round(2)
        array([1.  , 0.82, 0.45, 0.04])
    """
    series = sample.read(y, time_col=time_col, target_col=target_col, freq=freq)
    return _correlogram(series, lags, level, partial=False)


def pacf(
    y: SeriesLike,
    lags: int | None = None,
    *,
    level: float = 0.95,
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Frequency | None = None,
) -> Correlogram:
    """The sample partial autocorrelation function. That of an AR(p) cuts off after lag p.

    The value at lag k is the last coefficient of the Yule-Walker AR(k) fit, found from `acf`
    by the Durbin-Levinson recursion, as in R and statsmodels' `method="ldb"`. The band is
    ±z / √n.

    With gaps, the autocorrelations may be those of no stationary process. The values are NaN
    from the lag at which that happens.

    Args:
        y: The series.
        lags: The last lag. By default 10 log₁₀ n, and at most n - 1.
        level: The coverage of the band.
        time_col: As for `fit`.
        target_col: As for `fit`.
        freq: As for `fit`.

    Raises:
        ValueError: If the series is constant, or too short for `lags`.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import sunspots
        >>> jarma.pacf(sunspots(), 3).values.round(2)
        array([ 1.  ,  0.82, -0.68, -0.15])
    """
    series = sample.read(y, time_col=time_col, target_col=target_col, freq=freq)
    return _correlogram(series, lags, level, partial=True)


def _correlogram(series: Series, lags: int | None, level: float, *, partial: bool) -> Correlogram:
    z = normal_quantile(level)
    x = sample.prepare(series.values, "the autocorrelation", needed=2)
    nobs = sample.observed(x).size
    if lags is None:
        lags = min(int(10 * np.log10(nobs)), nobs - 1)
    lags = whole_number(lags, "lags", minimum=1)
    sample.check_span(lags, x)
    pairs = sample.pair_counts(x, lags)
    divisor = np.where(pairs > 0, pairs + np.arange(lags + 1), np.nan)
    covariances = sample.lagged_products(x, lags) / divisor
    r = np.clip(covariances / covariances[0], -1.0, 1.0)
    white_noise = np.r_[0.0, z / np.sqrt(divisor[1:])]
    if partial:
        values, upper = durbin_levinson(r), white_noise.copy()
    else:
        earlier = np.r_[0.0, 0.0, np.nancumsum(r[1:-1] ** 2)]
        values, upper = r, white_noise * np.sqrt(1 + 2 * earlier)
    return Correlogram(
        values, upper, white_noise, float(level), partial, nobs, series.name, series.backend
    )


def durbin_levinson(r: np.ndarray) -> np.ndarray:
    partials = np.r_[1.0, np.full(r.size - 1, np.nan)]
    phi, variance = np.empty(0), 1.0
    for k in range(1, r.size):
        unexplained = r[k] - phi @ r[k - 1 : 0 : -1]
        if not abs(unexplained) < variance:
            break
        last = partials[k] = unexplained / variance
        phi = np.append(phi - last * phi[::-1], last)
        variance *= 1 - last**2
    return partials
