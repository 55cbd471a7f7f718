"""The strength of seasonality, measured on an STL decomposition.

STL is from Cleveland, Cleveland, McRae and Terpenning (1990), Journal of Official Statistics 6.
Without robustness weights each of its smoothers is linear and depends only on the length of the
series, so the weights are computed once and reused.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jarma._identify import sample

_SEASONAL_WINDOW = 11
_PASSES = 2
_GAP_ROUNDS = 8
_MAX_CACHED_LENGTH = 1000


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
