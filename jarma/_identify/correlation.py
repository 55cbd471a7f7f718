"""The sample autocorrelations: plain, partial, and the extended ones of Tsay and Tiao (1984)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from jarma._checks import normal_quantile, whole_number
from jarma._data import Series, make_frame
from jarma._show.plots import Axes, plot_correlogram, plot_extended
from jarma._show.report import Report, Shown, ShownArray, Table, report
from jarma._types import Frame, Frequency, SeriesLike

from . import sample

_MAX_ROWS = 60
_MAX_ORDER_SUM = 100


class CorrelationsByLag(ShownArray):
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
class Correlogram(CorrelationsByLag):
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


@dataclass(frozen=True, eq=False, repr=False)
class ExtendedCorrelogram(Shown):
    """The extended autocorrelation table: AR orders down, MA orders across.

    Attributes:
        values: The correlations, `values[p, q]`; NaN where a regression has no unique solution.
        significant: Where a correlation lies more than two standard errors from zero.
        name: The name of the series, if it has one.
    """

    values: np.ndarray
    significant: np.ndarray
    name: str | None = None
    _backend: str | None = None

    def to_frame(self) -> Frame:
        """A data frame with a row for each cell and the columns p, q, eacf and significant."""
        p, q = np.indices(self.values.shape).reshape(2, -1)
        cells = {"eacf": self.values.ravel(), "significant": self.significant.ravel()}
        return make_frame({"p": p, "q": q} | cells, self._backend)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the table with its significant cells shaded, and return the Axes."""
        return plot_extended(self.values, self._symbols(), self._title(), ax)

    def _title(self) -> str:
        return "Extended autocorrelations" + f" of {self.name}" * bool(self.name)

    def _symbols(self) -> np.ndarray:
        return np.where(np.isnan(self.values), "?", np.where(self.significant, "x", "o"))

    def summary(self) -> Report:
        """The result as text."""
        headers = ["AR/MA", *map(str, range(self.values.shape[1]))]
        rows = [[str(p), *row] for p, row in enumerate(self._symbols().tolist())]
        key = "x is significant. ARMA(p,q) shows as a triangle of o with its top left at (p,q)."
        if np.isnan(self.values).any():
            key += " ? is undefined: the lags of the series are collinear."
        return report(self._title(), Table(headers, rows), key)


def eacf(
    y: SeriesLike,
    max_p: int = 7,
    max_q: int = 13,
    *,
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Frequency | None = None,
) -> ExtendedCorrelogram:
    """The extended autocorrelation table, which suggests both orders of a mixed model.

    For each cell (p, q), q + 1 iterated regressions estimate AR coefficients that are
    consistent if the series is ARMA(p,q). The cell is the autocorrelation at lag q + 1 of
    w_t = y_t - φ₁y_{t-1} - … - φ_p y_{t-p}, and is significant beyond ±2 / √(n - p - q - 1).
    An ARMA(p,q) series gives a triangle of zeros whose top left corner is (p, q). Unit roots
    count toward p. The method is from Tsay and Tiao (1984), JASA 79, 84-96.

    Args:
        y: The series, with no gaps between its first and last observation.
        max_p: The last AR order.
        max_q: The last MA order.
        time_col: As for `fit`.
        target_col: As for `fit`.
        freq: As for `fit`.

    Raises:
        ValueError: If the series has gaps, is constant, or has fewer than
            2 (max_p + max_q) + 3 points.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import nile
        >>> jarma.eacf(nile(), max_p=1, max_q=3).significant
        array([[ True,  True,  True,  True],
               [ True, False, False, False]])
    """
    max_p, max_q = whole_number(max_p, "max_p"), whole_number(max_q, "max_q")
    if max_p + max_q > _MAX_ORDER_SUM:
        raise ValueError(
            f"max_p + max_q is {max_p + max_q} and the limit is {_MAX_ORDER_SUM}. Lower them."
        )
    series = sample.read(y, time_col=time_col, target_col=target_col, freq=freq)
    x = sample.prepare(series.values, "eacf", needed=3)
    highest = max_p + max_q + 1
    if np.isnan(x).any():
        position = np.isnan(series.values).argmin() + np.isnan(x).argmax()
        raise ValueError(
            f"eacf cannot take gaps, and y has one at position {position}. "
            "Pass a stretch without gaps, or use acf, pacf or select, which take them."
        )
    if x.size <= 2 * highest:
        raise ValueError(
            f"eacf with max_p={max_p} and max_q={max_q} needs {2 * highest + 1} points and y has "
            f"{x.size}. Lower them so that max_p + max_q is at most {(x.size - 3) // 2}."
        )
    values = np.empty((max_p + 1, max_q + 1))
    filters = [_ar_filter(x, order) for order in range(highest + 1)]
    for q in range(max_q + 1):
        filters = _iterate(filters)
        for p in range(max_p + 1):
            values[p, q] = _autocorrelation(np.convolve(x, filters[p], "valid"), q + 1, x)
    pairs = x.size - 1 - np.indices(values.shape).sum(axis=0)
    significant = np.abs(values) > 2 / np.sqrt(pairs)
    return ExtendedCorrelogram(values, significant, series.name, series.backend)


def _ar_filter(x: np.ndarray, order: int) -> np.ndarray:
    """The polynomial 1, -φ₁, ..., -φ_order of the least-squares autoregression."""
    rows = sample.lag_matrix(x, order)
    phi, _, rank, _ = np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=1e-11)
    return np.r_[1.0, -phi if rank == order else np.full(order, np.nan)]


def _iterate(filters: list[np.ndarray]) -> list[np.ndarray]:
    """The next iterated regression of each order, without running it.

    It spans the same regressors as the current one of the next order up. So take that filter,
    and cancel its last term with a multiple of this order's filter, delayed by one step.
    """
    result = [filters[0]]
    for current, longer in pairwise(filters[1:]):
        multiple = longer[-1] / current[-1] if abs(current[-1]) > 1e-12 else np.nan
        result.append(longer[:-1] - multiple * np.r_[0.0, current[:-1]])
    return result


def _autocorrelation(w: np.ndarray, lag: int, source: np.ndarray) -> float:
    if sample.is_constant(w, source):
        return np.nan
    w = w - w.mean()
    return float(w[lag:] @ w[:-lag] / (w @ w))
