"""The sample autocorrelation and partial autocorrelation functions."""

from dataclasses import dataclass

import numpy as np

from jarma._checks import normal_quantile, whole_number
from jarma._data import Series, make_frame
from jarma._identify import sample
from jarma._show.plot_identify import plot_correlogram
from jarma._show.report import Report, ShownArray, Table, report
from jarma._types import Axes, Frame, Frequency, SeriesLike

_MAX_ROWS = 60


class Correlations(ShownArray):
    """What the results of `acf`, `pacf` and `ccf` share. Their arrays are indexed by lag."""

    lags: np.ndarray
    upper: np.ndarray
    _function: str
    _backend: str | None

    @property
    def lower(self) -> np.ndarray:
        """The bottom of the band."""
        return 0.0 - self.upper

    def to_frame(self) -> Frame:
        """A data frame with the columns lag, acf (or pacf, or ccf), lower and upper, by lag."""
        lags = np.sort(self.lags)
        columns = {self._function: self[lags], "lower": self.lower[lags], "upper": self.upper[lags]}
        return make_frame({"lag": lags} | columns, self._backend)

    def _table(self, lags: np.ndarray) -> Table:
        rows = [
            [str(k), "n/a", "", ""]
            if np.isnan(value)
            else [str(k), f"{value:.3f}", f"+/-{edge:.3f}", "*" * int(abs(value) > edge)]
            for k, value, edge in zip(lags, self[lags], self.upper[lags], strict=True)
        ]
        return Table(["lag", self._function, "band", ""], rows, left=0)


@dataclass(frozen=True, eq=False, repr=False)
class Correlogram(Correlations):
    """Correlations by lag, with a band about zero. It indexes and converts like `values`.

    Attributes:
        values: The correlations from lag 0, so that `values[k]` is that at lag k.
        lags: The lags 0, 1, 2, ...
        upper: The top of the band: Bartlett's for `acf`, white noise's for `pacf`. A value
            outside `lower` to `upper` is significant. Both are 0 at lag 0.
        white_noise: The half-width of the band for a series with no correlation at all.
        level: The coverage of the bands, lag by lag.
        partial: Whether these are partial autocorrelations.
        nobs: The number of observations, gaps not counted.
        name: The name of the series, if it has one.
    """

    values: np.ndarray
    lags: np.ndarray
    upper: np.ndarray
    white_noise: np.ndarray
    level: float
    partial: bool
    nobs: int
    name: str | None
    _function: str
    _backend: str | None

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the correlations from lag 1 over their bands, and return the Axes."""
        white_noise = None if self.partial else self.white_noise
        labels = "Partial autocorrelation" if self.partial else "Autocorrelation", self.name
        drawn = self.lags[1:], self.values, self.upper, white_noise
        return plot_correlogram(*drawn, self.level, labels, ax)

    def summary(self) -> Report:
        """The result as text."""
        band = "white-noise" if self.partial else "Bartlett"
        notes = [f"* outside the {100 * self.level:g}% {band} band; {self.nobs} observations."]
        if np.isnan(self.values).any():
            notes.append("n/a: the gaps leave this lag undefined.")
        if len(self) > _MAX_ROWS + 1:
            notes.append(f"Lags up to {len(self) - 1} are in .values and .to_frame().")
        title = "Partial autocorrelations" if self.partial else "Autocorrelations"
        table = self._table(self.lags[1 : _MAX_ROWS + 1])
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
    every, pairs = np.arange(lags + 1), sample.pair_counts(x, lags)
    divisor = np.where(pairs > 0, pairs + every, np.nan)
    covariances = sample.lagged_products(x, lags) / divisor
    r = np.clip(covariances / covariances[0], -1.0, 1.0)
    white_noise = np.r_[0.0, z / np.sqrt(divisor[1:])]
    if partial:
        values, upper = durbin_levinson(r), white_noise.copy()
    else:
        earlier = np.r_[0.0, 0.0, np.nancumsum(r[1:-1] ** 2)]
        values, upper = r, white_noise * np.sqrt(1 + 2 * earlier)
    labels = series.name, "pacf" if partial else "acf", series.backend
    return Correlogram(values, every, upper, white_noise, float(level), partial, nobs, *labels)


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
