"""Small operations on a series whose gaps are NaN, and the checks the statistics share."""

from typing import Any

import numpy as np

from jarma._checks import warn
from jarma._data import Series, read_series
from jarma._types import SeriesLike
from jarma.core._recursion import arrays, matrices

# Variation this small beside the values themselves is what a few subtractions leave behind.
ROUNDING = 16 * np.finfo(np.float64).eps


def read(y: SeriesLike, **options: Any) -> Series:
    """The series, with a warning of gaps that it gained, since a statistic carries no notes."""
    series = read_series(y, **options)
    if alarms := [note for note in series.notes if note.kind in ("gaps", "doubt")]:
        warn(" ".join(alarms))
    return series


def observed(values: np.ndarray) -> np.ndarray:
    """The values that are not gaps, for statistics to which time order does not matter."""
    return values[~np.isnan(values)]


def trim(values: np.ndarray) -> np.ndarray:
    """The series from its first observation to its last."""
    present = np.flatnonzero(~np.isnan(values))
    return values[present[0] : present[-1] + 1] if present.size else values[:0]


def difference(values: np.ndarray, times: int = 1, lag: int = 1) -> np.ndarray:
    """Apply (1 - B^lag)^times. A difference that touches a gap is a gap."""
    return arrays.difference(values, (lag,) * times)


def is_constant(values: np.ndarray, source: np.ndarray | None = None) -> bool:
    """Whether nothing varies, up to the rounding error of `source`, whence the values came."""
    seen = observed(values)
    if seen.size < 2:
        return True
    size = np.abs(seen if source is None else observed(source)).max()
    return bool(seen.max() - seen.min() <= ROUNDING * size)


def deviations(values: np.ndarray) -> np.ndarray:
    """A series that varies, centred and scaled into [-1, 1] so that its units cannot matter."""
    seen = observed(values)
    shifted = seen - seen[0]  # exact for a large offset, which a plain mean would round
    return (values - seen[0] - shifted.mean()) / (seen.max() - seen.min())


def spans(x: np.ndarray) -> np.ndarray:
    """The length of each row from its first observation to its last."""
    seen = ~np.isnan(x)
    return seen.any(1) * (x.shape[1] - seen.argmax(1) - seen[:, ::-1].argmax(1))


def lagged_products(x: np.ndarray, lags: int) -> np.ndarray:
    """The sums of x[t] x[t-k] along the last axis for k = 0 ... lags < n, without the gaps."""
    return matrices.lagged_products(np.where(np.isnan(x), 0.0, x), lags + 1)


def pair_counts(x: np.ndarray, lags: int) -> np.ndarray:
    """How many pairs of observations lie k apart, for k = 0 ... lags."""
    return np.rint(lagged_products(np.where(np.isnan(x), 0.0, 1.0), lags))


def lag_matrix(x: np.ndarray, lags: int) -> np.ndarray:
    """A view whose rows are x[t], x[t-1], ..., x[t-lags]."""
    return np.lib.stride_tricks.sliding_window_view(x, lags + 1)[:, ::-1]


def prepare(values: np.ndarray, statistic: str, needed: int) -> np.ndarray:
    """The trimmed `deviations` of a series, or the reason `statistic` cannot be computed."""
    given = observed(values).size
    if given < needed:
        raise ValueError(
            f"{statistic} needs at least {needed} observations and y has {given}. "
            "Use a longer series."
        )
    if is_constant(values):
        raise ValueError(
            f"y is constant, so {statistic} is undefined: it divides by the variance. "
            "Pass a series that varies; if this one was differenced, difference it less."
        )
    return deviations(trim(values))


def check_span(lags: int, x: np.ndarray) -> None:
    if lags >= x.size:
        raise ValueError(
            f"lags={lags} needs {lags + 1} points and y spans {x.size}. "
            f"Use lags={x.size - 1} or fewer."
        )
