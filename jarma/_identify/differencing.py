"""How many differences a series needs, and the signs of having taken too many.

A seasonal difference depends on the strength of seasonality, measured on an STL decomposition.
STL is from Cleveland, Cleveland, McRae and Terpenning (1990), Journal of Official Statistics 6.
Without robustness weights each of its smoothers is linear and depends only on the length of the
series, so the weights are computed once and reused.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jarma._checks import season_length, warn, whole_number
from jarma._show.report import Report, Shown, report
from jarma._types import Frequency, SeriesLike

from . import sample
from .unit_root import KPSS_CRITICAL, kpss_statistic

_SEASONAL_WINDOW = 11
_PASSES = 2
_GAP_ROUNDS = 8
_MAX_CACHED_LENGTH = 1000
_STRONG_SEASONALITY = 0.64
_FEWEST_FOR_KPSS = 3
_FEWEST_FOR_SIGNS = 8


class _Loess(NamedTuple):
    """Local fits at a few knots, and the linear interpolation between them."""

    neighbours: np.ndarray
    weights: np.ndarray
    knot_before: np.ndarray
    fraction: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Smooth along the last axis."""
        fits = np.einsum("...kw,kw->...k", x.take(self.neighbours, axis=-1), self.weights)
        before = fits.take(self.knot_before, axis=-1)
        return before + self.fraction * (fits.take(self.knot_before + 1, axis=-1) - before)


def seasonal_strength(values: np.ndarray, period: int) -> float:
    """1 - Var(remainder) / Var(seasonal + remainder), or 0 where that cannot be measured."""
    values = sample.trim(values)
    present = ~np.isnan(values)
    if period < 2 or present.sum() <= 2 * period:
        return 0.0
    time = np.arange(values.size)
    slopes = np.diff(values[present]) / np.diff(time[present])
    if sample.is_constant(slopes, values):  # a line would leave a ratio of two artefacts
        return 0.0
    x = sample.deviations(values)
    if not present.all():
        # Gaps take the decomposition's own fitted values, and stay out of the variances.
        x = np.interp(time, time[present], x[present])
        for _ in range(_GAP_ROUNDS):
            x = np.where(present, x, np.add(*decompose(x, period)))
    trend, seasonal = decompose(x, period)
    detrended = (x - trend)[present]
    total = detrended.var()
    return max(0.0, float(1 - (detrended - seasonal[present]).var() / total)) if total else 0.0


def decompose(x: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """The trend and the seasonal part of a series with no gaps and at least two cycles."""
    trend_window = math.ceil(1.5 * period / (1 - 1.5 / _SEASONAL_WINDOW)) | 1
    smooth_trend, smooth_low = _loess(x.size, trend_window, 1), _loess(x.size, period | 1, 1)
    trend = np.zeros(x.size)
    for _ in range(_PASSES):
        cycles = _smooth_seasons(x - trend, period)
        low = _moving_average(_moving_average(_moving_average(cycles, period), period), 3)
        seasonal = cycles[period:-period] - smooth_low(low)
        trend = smooth_trend(x - seasonal)
    return trend, seasonal


def _smooth_seasons(x: np.ndarray, period: int) -> np.ndarray:
    """Smooth each season across the cycles, and carry it one cycle past both ends."""
    full, extra = divmod(x.size, period)
    seasons = np.concatenate([x, np.zeros(period - extra)]).reshape(full + 1, period).T
    result = np.zeros((period, full + 3))
    result[extra:, :-1] = _loess(full, _SEASONAL_WINDOW, 0, 1)(seasons[extra:, :-1])
    if extra:
        result[:extra] = _loess(full + 1, _SEASONAL_WINDOW, 0, 1)(seasons[:extra])
    return result.T.ravel()[: x.size + 2 * period]


def _moving_average(x: np.ndarray, window: int) -> np.ndarray:
    return np.correlate(x, np.full(window, 1 / window))


def _loess(n: int, window: int, degree: int, overhang: int = 0) -> _Loess:
    build = _cached_loess if n <= _MAX_CACHED_LENGTH else _build_loess
    return build(n, window, degree, overhang)


def _build_loess(n: int, window: int, degree: int, overhang: int) -> _Loess:
    """The tricube smoother of n points, evaluated at each and `overhang` more on either side."""
    ends = [-overhang, n - 1, n - 1 + overhang]
    knots = np.array(sorted({*range(0, n, math.ceil(window / 10)), *ends}))
    width = min(window, n)
    neighbours = np.clip(knots - window // 2, 0, n - width)[:, None] + np.arange(width)
    offsets = neighbours - knots[:, None]
    radius = np.abs(offsets).max(axis=1, keepdims=True) + (window - width) // 2
    weights = (1 - (np.abs(offsets) / radius) ** 3) ** 3
    weights /= weights.sum(axis=1, keepdims=True)
    if degree:
        centre = (weights * offsets).sum(axis=1, keepdims=True)
        spread = (weights * (offsets - centre) ** 2).sum(axis=1, keepdims=True)
        weights *= 1 - centre * (offsets - centre) / np.where(spread > 0, spread, 1.0)
    points = np.arange(-overhang, n + overhang)
    before = np.minimum(np.searchsorted(knots, points, side="right") - 1, knots.size - 2)
    fraction = (points - knots[before]) / (knots[before + 1] - knots[before])
    return _Loess(neighbours, weights, before, fraction)


_cached_loess = lru_cache(maxsize=512)(_build_loess)


@dataclass(frozen=True, repr=False)
class Differences(Shown):
    """The orders of differencing that `differences` chose. It unpacks as `d, D`.

    Attributes:
        d: The number of ordinary differences.
        seasonal_d: The number of seasonal differences, D.
        notes: What to know before relying on them, such as signs of overdifferencing.
    """

    d: int
    seasonal_d: int
    notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[int]:
        return iter((self.d, self.seasonal_d))

    def summary(self) -> Report:
        """The result as text."""
        return report("", f"Differences: d={self.d}, seasonal_d={self.seasonal_d}", *self.notes)


def differences(
    y: SeriesLike,
    period: int | None = None,
    *,
    max_d: int = 2,
    max_seasonal_d: int = 1,
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Frequency | None = None,
) -> Differences:
    """Choose the orders of differencing d and D, by the rules of Hyndman's `auto.arima`.

    First take seasonal differences while the seasonal strength of an STL decomposition,
    1 - Var(remainder) / Var(seasonal + remainder), is above 0.64. Then take ordinary ones while
    the KPSS test with ⌊3√n / 13⌋ lags rejects stationarity at 5%. Gaps stay where they are.

    Args:
        y: The series.
        period: The length of the seasonal cycle, such as 12. Without it D is 0.
        max_d: The most ordinary differences to take.
        max_seasonal_d: The most seasonal differences to take.
        time_col: As for `fit`.
        target_col: As for `fit`.
        freq: As for `fit`.

    Warns:
        FitWarning: If the result shows signs of overdifferencing: the last difference raised
            the variance, or left an autocorrelation of -0.5 or below at its own lag.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import co2
        >>> d, D = jarma.differences(co2(), period=12)
        >>> d, D
        (1, 1)
    """
    period = season_length(period)
    max_d = whole_number(max_d, "max_d")
    max_seasonal_d = whole_number(max_seasonal_d, "max_seasonal_d")
    series = sample.read(y, time_col=time_col, target_col=target_col, freq=freq, period=period)
    values = series.values
    nobs = sample.observed(values).size
    if nobs == 0:
        raise ValueError("y has no observations. Pass a series with at least one number in it.")
    seasonal_d = choose_seasonal_d(values, period, max_seasonal_d)
    x = sample.difference(values, seasonal_d, period)
    d = choose_d(x, values, max_d)
    x = sample.difference(x, d)

    notes = [str(note) for note in series.notes if note.warns]
    if period > 1 and max_seasonal_d and nobs <= 2 * period:
        notes.append(
            f"Seasonality was not measured: that needs {2 * period + 1} observations and the "
            f"series has {nobs}."
        )
    if sample.observed(x).size < _FEWEST_FOR_KPSS:
        notes.append("Too few values are left to test whether another difference is needed.")
    elif sample.is_constant(x, values):
        notes.append(f"The {'differenced ' if d + seasonal_d else ''}series is constant.")
    elif _needs_difference(x, values):
        notes.append(f"The KPSS test still rejects stationarity at max_d={max_d}.")
    if sign := overdifferenced(values, d, seasonal_d, period):
        notes.append(sign)
        warn(sign)
    return Differences(d, seasonal_d, tuple(notes))


def choose_seasonal_d(values: np.ndarray, period: int, max_seasonal_d: int = 1) -> int:
    """The number of seasonal differences. Silent; 0 where seasonality cannot be measured."""
    for taken in range(max_seasonal_d):
        x = sample.difference(values, taken, period)
        if sample.is_constant(x, values) or seasonal_strength(x, period) <= _STRONG_SEASONALITY:
            return taken
    return max_seasonal_d


def choose_d(values: np.ndarray, source: np.ndarray, max_d: int = 2) -> int:
    """The number of ordinary differences. Silent; it stops where a test cannot be run.

    `source` is the series before any seasonal differences, whose rounding error is no variation.
    """
    for taken in range(max_d):
        if not _needs_difference(sample.difference(values, taken), source):
            return taken
    return max_d


def _needs_difference(x: np.ndarray, source: np.ndarray) -> bool:
    n = sample.observed(x).size
    if n < _FEWEST_FOR_KPSS or sample.is_constant(x, source):
        return False
    statistic = kpss_statistic(sample.deviations(x), int(3 * math.sqrt(n) / 13))
    return statistic > KPSS_CRITICAL["c"]["5%"]


def overdifferenced(values: np.ndarray, d: int, seasonal_d: int, period: int) -> str | None:
    """A sentence on the signs that the series has been differenced too often, if it shows any.

    A difference of white noise doubles the variance and has an autocorrelation of -0.5 at its
    own lag. The last difference of each kind is examined with all the others already taken.
    """
    if d:
        before = sample.difference(sample.difference(values, seasonal_d, period), d - 1)
        if sign := _sign_of_excess(before, 1, values):
            return (
                f"d={d} may be one difference too many: the last one {sign}. If the fit has an "
                f"MA root near 1, try d={d - 1}, with a trend if there is one."
            )
    if seasonal_d:
        before = sample.difference(sample.difference(values, seasonal_d - 1, period), d)
        if sign := _sign_of_excess(before, period, values):
            return (
                f"D={seasonal_d} may be one seasonal difference too many: the last one {sign}. "
                f"If the fit has a seasonal MA root near 1, try D={seasonal_d - 1}, with "
                "seasonal regressors if the pattern is fixed."
            )
    return None


def _sign_of_excess(before: np.ndarray, lag: int, source: np.ndarray) -> str | None:
    after = sample.difference(before, lag=lag)
    seen = sample.observed(after)
    if seen.size < _FEWEST_FOR_SIGNS or sample.is_constant(after, source):
        return None
    scale = np.ptp(seen)
    ratio = np.var(seen / scale) / np.var(sample.observed(before) / scale)
    if ratio > 1:
        return f"raised the variance by {ratio - 1:.0%}"
    e = sample.deviations(after)
    r = np.nansum(e[lag:] * e[:-lag]) / np.nansum(e**2)
    return f"left an autocorrelation of {r:.2f} at lag {lag}" if r <= -0.5 else None
