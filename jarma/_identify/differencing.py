"""How many differences a series needs, and the signs of having taken too many."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jarma._checks import season_length, whole_number
from jarma._identify import sample
from jarma._identify.seasonality import seasonal_strength
from jarma._identify.unit_root import KPSS_CRITICAL, kpss_statistic
from jarma._show.report import Report, Shown, report
from jarma._types import Frequency, SeriesLike
from jarma._warnings import warn

_STRONG_SEASONALITY = 0.64
_FEWEST_FOR_KPSS = 3
_FEWEST_FOR_SIGNS = 8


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
    d = choose_d(x, max_d, source=values)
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
    x = values
    for taken in range(max_seasonal_d):
        if sample.is_constant(x, values) or seasonal_strength(x, period) <= _STRONG_SEASONALITY:
            return taken
        x = sample.difference(x, lag=period)
    return max_seasonal_d


def choose_d(values: np.ndarray, max_d: int = 2, *, source: np.ndarray | None = None) -> int:
    """The number of ordinary differences. Silent; it stops where a test cannot be run.

    If `values` are seasonal differences, give the original series as `source`, so that its
    rounding error is not taken for variation.
    """
    x = values
    for taken in range(max_d):
        if not _needs_difference(x, values if source is None else source):
            return taken
        x = sample.difference(x)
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
