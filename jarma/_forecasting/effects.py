"""What seasons and holidays add to a series, estimated before the ARIMA errors are.

A year of days and a country's holidays make about a hundred regressors, and a week of hours 168.
Least squares finds those in milliseconds, at any number of origins, where a joint search with the
AR and MA coefficients would take seconds for each.
"""

from functools import cached_property

import numpy as np

from .seasons import Seasons

# A year's harmonics stop at a wave of two weeks. Beforehand, the k-th is expected to have k^-1.5 of
# the size of the first, which describes a smooth curve that may have a few corners.
_HARMONICS, _DECAY = 26, 1.5
# Each day or week counts for this share of the next in a profile, so the last five matter most.
_MEMORY = 0.8
# The values of θ that are tried for the errors of the regression, from a random walk to noise.
_SMOOTHING = (0.0, 0.5, 0.8, 0.9, 0.96, 0.99)
_TINY = 1e-30


def medians(table: np.ndarray) -> np.ndarray:
    """The median of each column without its NaN. This is many times as fast as `np.nanmedian`."""
    ordered, count = np.sort(table, 0), (~np.isnan(table)).sum(0)
    columns = np.arange(table.shape[1])
    return (ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2


def interpolated(x: np.ndarray) -> np.ndarray:
    """The series with straight lines across the gaps between its observations."""
    seen = np.flatnonzero(~np.isnan(x))
    return np.interp(np.arange(len(x)), seen, x[seen], np.nan, np.nan) if len(seen) else x


def _profile(x: np.ndarray, ticks: np.ndarray, period: int) -> np.ndarray:
    """The usual value at each step of a period, less their mean.

    It is a mean that favours recent cycles, and in which a value counts less the farther it lies
    beyond 1.5 median deviations from the median: Huber's weights.
    """
    cycles = (ticks.max() - ticks) // period
    table = np.full((cycles.max() + 1, period), np.nan)
    table[cycles, ticks % period] = x
    away = np.abs(table - medians(table)) + _TINY
    weights = np.minimum(1.5 * medians(away) / away, 1) * _MEMORY ** np.arange(len(table))[:, None]
    usual = np.nansum(weights * table, 0) / np.nansum(weights, 0)
    return np.nan_to_num(usual - np.nansum(usual) / np.isfinite(usual).sum())


def _whitened(columns: np.ndarray, theta: float, phi: float = 0.0) -> np.ndarray:
    """The one-step errors of each column under (1 - φB)(1 - B) x = (1 - θB) e."""
    from scipy.signal import lfilter

    return lfilter([1, -1 - phi, phi], [1, -theta], columns - columns[:7].mean(0), axis=0)


def _error_model(residuals: np.ndarray) -> tuple[float, float]:
    """The θ and φ of `_whitened` that leave the smallest errors."""
    trials = []
    for theta in _SMOOTHING:
        errors = _whitened(residuals, theta)
        phi = np.clip(errors[1:] @ errors[:-1] / (errors @ errors + _TINY), 0, 0.8)
        trials.append((np.abs(errors[1:] - phi * errors[:-1]).sum(), theta, phi))
    return min(trials)[1:]


def _ridge(x: np.ndarray, design: np.ndarray, groups: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(end, column): the coefficients of a regression with ARIMA(1,1,1) errors, up to each end.

    The columns of group 0 are free. Those of each other group are shrunk towards 0 by one penalty,
    which MacKay's update takes from the data: an effect that they do not show all but vanishes.
    """
    seen = np.flatnonzero(~np.isnan(x))
    table, model = np.column_stack([design[seen], x[seen]]), (0.9, 0.0)
    penalty = np.where(groups > 0, 1.0, 1e-6)
    for _ in range(2):
        white = _whitened(table, *model)
        gram = white.T @ white
        for _ in range(2):
            inverse = np.linalg.inv(gram[:-1, :-1] + np.diag(penalty))
            beta = inverse @ gram[:-1, -1]
            noise = np.mean((white[:, -1] - white[:, :-1] @ beta) ** 2)
            spent = np.bincount(groups, 1 - penalty * np.diag(inverse))
            ratio = noise * spent / (np.bincount(groups, beta**2) + _TINY)
            penalty = np.where(groups > 0, np.clip(ratio[groups], 1e-6, 1e6), penalty)
        model = _error_model(table[:, -1] - table[:, :-1] @ beta)
    coefficients, stop = [], len(seen)
    for cut in np.searchsorted(seen, ends):
        gram, stop = gram - white[cut:stop].T @ white[cut:stop], cut
        coefficients.append(np.linalg.solve(gram[:-1, :-1] + np.diag(penalty), gram[:-1, -1]))
    return np.array(coefficients)


class CalendarEffects:
    """The seasons, holidays and regressors of one window, over its past and its future.

    Its effects come in *parts*: one for each period, then the holidays', then the regressors'.

    Args:
        seasons: The periods.
        used: Those of them that the window is long enough for.
        exog: (time, regressor): the caller's regressors and terms.
        marks: (time, column): a column for each holiday, and then those of `LocalClock`.
    """

    def __init__(
        self, seasons: Seasons, used: tuple[float, ...], exog: np.ndarray, marks: np.ndarray
    ) -> None:
        self.seasons, self.exog = seasons, exog
        self.holidays = marks[:, :-2][:, marks[:, :-2].any(0)]
        self.ticks, self.weekdays = marks[:, -2:].T.astype(np.int64)
        self.profiles = [period for period in seasons.profiles if period in used]
        self.waves = [period for period in seasons.waves if period in used]
        # In a full week of hours a holiday takes the shape of a Sunday.
        self.as_sunday = 7 * seasons.period in self.profiles and self.weekdays.max() == 6
        self._named_holidays = self.holidays.size > 0 and not self.as_sunday
        self.regressed = bool(self.waves or exog.size or self._named_holidays)

    def _holiday_columns(self) -> list[np.ndarray]:
        """What all holidays share, what each adds, and for days what the days beside them add."""
        named, day = self.holidays, self.weekdays[:, None]
        off, weekend = named.any(1, keepdims=True), day >= 5
        groups = [off & np.hstack([~weekend, day == 5, day == 6]), named]
        if day.min() >= 0 and np.diff(self.weekdays).all():
            padded, beside = np.pad(named, ((1, 1), (0, 0))), []
            for near, bridge in ((padded[2:] * ~off, 4), (padded[:-2] * ~off, 0)):
                kinds = np.hstack([~weekend, weekend, day == bridge])
                beside += [near, near.any(1, keepdims=True) & kinds]
            groups.append(np.hstack(beside))
        return groups

    @cached_property
    def _design(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The columns of the regression, the group of each for `_ridge`, and its part or -1."""
        periods, lag, t = self.seasons.periods, self.seasons.lag, self.ticks[:, None]
        exog = self.exog / (np.ptp(self.exog, axis=0) + _TINY)
        free = [(t / len(t), -1), (exog, len(periods) + 1)]
        if periods[0] not in self.seasons.waves:
            free.append((t % lag == np.arange(1, lag), -1 if self.profiles else 0))
        shrunk = []
        for period in self.waves:
            k = np.arange(1, min(_HARMONICS + 1, period / 2))
            waves = np.exp(2j * np.pi * k * t / period) * k**-_DECAY
            shrunk.append((np.hstack([waves.real, waves.imag]), periods.index(period)))
        if self._named_holidays:
            shrunk += [(columns, len(periods)) for columns in self._holiday_columns()]
        blocks, parts = zip(*free, *shrunk, strict=True)
        sizes = [block.shape[1] for block in blocks]
        groups = np.maximum(np.arange(len(blocks)) + 1 - len(free), 0)
        return np.hstack(blocks), np.repeat(groups, sizes), np.repeat(parts, sizes)

    def effects(self, x: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """(end, time, part): the effects, as estimated from x up to each of the falling `ends`."""
        periods, unit = self.seasons.periods, np.nanmax(np.abs(x)) + _TINY
        x, effects = x / unit, np.zeros((len(ends), len(self.ticks), len(periods) + 2))
        if self.regressed:
            design, groups, parts = self._design
            beta = _ridge(x, design, groups, ends)
            for part in np.unique(parts[parts >= 0]):
                effects[..., part] = beta[:, parts == part] @ design[:, parts == part].T
            for period in self.waves:
                effects[ends < period, :, periods.index(period)] = 0
        off = np.logical_and(self.holidays.any(1), self.as_sunday)
        ticks = self.ticks + off * (6 - self.weekdays) * self.seasons.period
        for own, end in zip(effects, ends, strict=True) if self.profiles else ():
            rest, shorter = x[:end] - own[:end].sum(1), 0.0
            rest[off[:end] & (self.weekdays[:end] < 6)] = np.nan
            for period in self.profiles:
                usual = _profile(rest, self.ticks[:end], period)
                own[:, periods.index(period)] = usual[self.ticks % period] - shorter
                shorter = usual[self.ticks % period]
            own[:, -2] += usual[ticks % period] - shorter
        return effects * unit
