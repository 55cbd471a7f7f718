"""One window as the automatic forecast sees it: its kind, its recent past, and earlier origins."""

import math
from typing import NamedTuple

import numpy as np

from jarma._api.forecasts.distribution import earlier_origins
from jarma._engine.boxcox import transform
from jarma.core._shapes import Shapes

from .effects import CalendarEffects
from .outliers import Cleaned, clean, clean_sales
from .seasons import Seasons

# The AR and MA coefficients are as well known from this many values as forecasts need, and they fit
# the programs that every small fit shares. Hours get four weeks, up to the next size of program.
_SPAN, _DAYS_OF_HOURS, _LONGEST_SPAN = 700, 28, 2900
# The cycles that are kept: of a season with a profile, and of any other.
_PROFILE_CYCLES, _CYCLES = 10, 6
# Up to this length the coefficients are estimated afresh at each earlier origin. Beyond it they
# hardly change, and those of the whole history serve.
_REFITTED = 200
# Zeros before the first sale are no history, if so many values that are not sparse have followed.
_LAUNCHED = 6
# The earlier origins that weigh the members: how many, and how many days or weeks they go back.
_ORIGINS = {"hours": (14, 14), "days": (24, 48)}


class Options(NamedTuple):
    """What an automatic forecast needs to know besides the data.

    Attributes:
        seasons: The periods.
        exog: The names of the caller's regressors and terms. The calendar's columns follow them.
        shapes: The terms among those that have parameters of their own.
        outliers: Whether to search for odd values and shifts.
        bias_adjust: Whether members on logs give their means, and not their medians.
        origins: How many earlier origins a series gets, if they serve only to calibrate.
    """

    seasons: Seasons
    exog: tuple[str, ...]
    shapes: Shapes
    outliers: bool
    bias_adjust: bool
    origins: int


def _is_sparse(values: np.ndarray, lag: int) -> bool:
    """Whether half the values are zeros, or a quarter of those from the first sale to the last.

    Steps of the season that never have a sale, such as the days on which a shop is shut, do not
    count once they have come round four times. Nor is a steady seller sparse for one unbroken run
    of zeros, which is a shift of its level.
    """
    if not ((values == 0).any() and np.nanmax(values) > 0):
        return False
    steps = np.arange(len(values)) % lag
    shut = (np.bincount(steps, values > 0) == 0)[steps] & (len(values) >= 4 * lag)
    seen = values[~np.isnan(values) & ~shut]
    runs, sales = np.diff(np.flatnonzero(np.r_[1, seen, 1])) - 1, np.count_nonzero(seen)
    if sales >= _LAUNCHED and 10 * (runs.sum() - runs.max()) < sales:
        return False
    return max(np.mean(seen == 0), 2 * np.mean(np.trim_zeros(seen) == 0)) >= 0.5


def _kind_of(seasons: Seasons, seen: int, sparse: bool) -> str:
    """`History.kind`, for a series with so many observations."""
    if seasons.profiles and seen >= 7 * seasons.period:
        return "hours"
    is_daily = 5 <= seasons.lag <= 7 and seen >= 15 * seasons.lag
    return "sparse" if sparse else "days" if is_daily else "general"


class History:
    """The recent past of a window, cleaned.

    Args:
        values: The window, which has an observation.
        columns: (time, column): its regressors, and those of the `steps` that follow it.
        kind: The kind to take, where estimates are kept from an earlier window.

    Attributes:
        kind: "hours" or "days" if it has their seasons and is long enough to weigh members by their
            errors; "sparse" for slow sellers; otherwise "general".
        periods: Those that it is long enough for.
        start: The position in the window of the first value that is kept.
        span: How many values before an origin the ARIMA errors are fitted to.
        ends: The lengths up to each origin: its own, and then the earlier ones, falling.
        power: The λ of its transformed members: 0, 0.5 if it has zeros, or NaN if it has negatives.
    """

    def __init__(
        self, values: np.ndarray, columns: np.ndarray, options: Options, kind: str | None = None
    ) -> None:
        seasons, steps, count = options.seasons, len(columns) - len(values), len(options.exog)
        first, last = np.flatnonzero(~np.isnan(values))[[0, -1]]
        launch = np.argmax(np.abs(values) > 0)
        if last - launch >= _LAUNCHED and not _is_sparse(values[launch:], seasons.lag):
            first = launch
        cycles = [
            p * (_PROFILE_CYCLES if p in seasons.profiles else _CYCLES) for p in seasons.periods
        ]
        kept = math.ceil(max(*cycles, _LONGEST_SPAN if count and not seasons.profiles else _SPAN))
        self.start = int(max(first, last + 1 - kept))
        values, columns = values[self.start :], columns[self.start :]
        n, seen = len(values), int(np.count_nonzero(~np.isnan(values)))
        sparse = _is_sparse(values, seasons.lag)
        self.kind = kind or _kind_of(seasons, seen, sparse)
        weighed = self.kind in _ORIGINS
        # Shrinkage lets days use a year that has only begun to repeat, since errors then weigh it.
        fewest = 1.1 if self.kind == "days" else 2
        self.periods = tuple(p for p in seasons.periods if p > 1 and seen >= fewest * p)
        used = tuple(p for p in self.periods if self.kind == "hours" or p not in seasons.profiles)
        unmarked = np.stack([np.arange(len(columns)), np.full(len(columns), -1)], 1)
        marks = columns[:, count:] if columns.shape[1] > count else unmarked
        self.calendar = CalendarEffects(seasons, used, columns[:, :count], marks)
        self.calendar.regressed |= self.kind == "days"
        self.has_effects = bool(weighed or self.calendar.waves or self.calendar.holidays.size)

        self.cleaned = Cleaned(values)
        if options.outliers:
            lags = (1, seasons.lag) if weighed else (seasons.lag, seasons.lag // 4)
            self.cleaned = clean_sales(values) if sparse else clean(values, *lags, self._usual)
        self.values, lowest = self.cleaned.values, np.nanmin(self.cleaned.values)
        self.power = np.nan if lowest < 0 or sparse else 0.5 if lowest == 0 else 0.0
        span = _DAYS_OF_HOURS * seasons.period if self.kind == "hours" else _SPAN
        self.span = kept if count else min(max(span, _SPAN), _LONGEST_SPAN)
        self.refits = n <= _REFITTED and not weighed
        if weighed:
            # Origins at one time of the day or the week err at the same steps as the forecast will.
            origins, cycles_back = _ORIGINS[self.kind]
            reach = min(max(cycles_back, 3 * steps // seasons.period), n // 2 // seasons.period)
            backs = seasons.period * np.unique(-(-reach * np.arange(origins + 1) // origins))
        else:
            backs = np.append(0, earlier_origins(np.array([n]), options.origins, steps)[1])
        self.ends = n - backs

    @property
    def unrest(self) -> float:
        """The factor by which a recent break widens the intervals: 1 + 2/4^(its age in periods).

        A shift or a stretch of odd values is often followed by more, as a lone odd value is not.
        """
        found = {t: kind for t, kind, *_ in self.cleaned.outliers}
        last = max((t for t in found if found[t] == "step" or t - 1 in found), default=-np.inf)
        return 1 + 2 * 4.0 ** ((last - len(self.values)) / self.calendar.seasons.period)

    def _usual(self, x: np.ndarray) -> np.ndarray:
        """All that the calendar and the regressors add to x, for the search for odd values."""
        if not (self.has_effects or self.calendar.regressed):
            return np.zeros(len(x))
        return self.calendar.effects(x, np.array([len(x)]))[0, : len(x)].sum(1)

    def effects(self, power: float) -> np.ndarray:
        """(origin, time, part): the effects of the periods and the holidays, on one scale."""
        x = transform(self.values[None], np.array([power]))[0]
        return self.calendar.effects(x, self.ends)[..., :-1]
