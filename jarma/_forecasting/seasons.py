"""The seasons of an automatic forecast, and the way in which each is modelled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from jarma._checks import is_finite, whole_number
from jarma._data import Timeline
from jarma.terms._term import Term, Times

Periods: TypeAlias = float | Sequence[float] | None

YEAR = 365.25
# The filter's work grows with the square of a seasonal lag. This admits quarters of an hour.
_LONGEST_LAG = 100
_DAY = np.timedelta64(1, "D")


class Seasons(NamedTuple):
    """The periods of a series in steps, shortest first. Without a season they are (1,)."""

    periods: tuple[float, ...]

    @property
    def period(self) -> int:
        return round(self.periods[0])

    @property
    def reading_period(self) -> int:
        """The period that decides which calendar the dates are read on."""
        return int(self.periods[0])

    @property
    def lag(self) -> int:
        """The lag of the members' seasonal terms, or 1. A year of weeks is near enough to 52."""
        whole = math.isclose(self.period, self.periods[0], rel_tol=0.005)
        return self.period if whole and self.period <= _LONGEST_LAG else 1

    @property
    def profiles(self) -> tuple[int, ...]:
        """The periods that get a value for each of their steps: a day of hours, and its week."""
        first, *later = self.periods
        if first % 1 or first in (12, 52, 53, 364, 365, 366) or first < (8 if later else 20):
            return ()
        return tuple(int(p) for p in self.periods if p % first == 0 and p <= 7 * first)

    @property
    def waves(self) -> tuple[float, ...]:
        """The periods that get harmonics: any that neither a profile nor a short lag serves."""
        served = (*self.profiles, 1 if self.lag >= 52 else self.lag)
        return tuple(p for p in self.periods if p not in served)


def read_periods(period: Periods) -> Seasons | None:
    """Check the option `period`. None leaves the seasons to the dates."""
    if period is None:
        return None
    listed = list(period) if np.iterable(period) and not isinstance(period, str) else [period]  # type: ignore[arg-type]
    periods = {
        float(p) if is_finite(p) and 2 < p < 1e9 and p % 1 else whole_number(p, "period", 1)
        for p in listed
    }
    return Seasons(tuple(sorted(periods - {1})) or (1,))


def seasons_of(timeline: Timeline) -> Seasons:
    """The day and the week for hours, the week and the year for days, and otherwise the year."""
    if not (first := timeline.season):
        return Seasons((1,))
    starts = timeline.spans(7 * first)[0][-7 * first - 1 :]
    days = (starts[first] - starts[0]) / _DAY
    if days > 7:
        return Seasons((round(YEAR / 7, 2) if first == 52 else first,))
    if np.diff(starts).min() >= _DAY:
        return Seasons((first, round(first * YEAR / 7, 2)))
    week = int((starts < starts[0] + 7 * _DAY).sum())
    # A change of the clocks adds an hour to that week, or takes one away.
    return Seasons(tuple(sorted({first, first * round(week / first)})))


@dataclass(frozen=True)
class LocalClock(Term):
    """Two columns that place a row: its number by the local clock, and its weekday from Monday.

    The number is the position, except that it jumps when the clocks change. The weekday is -1 where
    a row is longer than a day, or has no date.
    """

    @property
    def names(self) -> tuple[str, ...]:
        return ("tick", "weekday")

    def _columns(self, times: Times) -> np.ndarray:
        ticks, weekdays = times.positions, np.full(len(times.positions), -1)
        if times.timeline.dated and len(times.timeline) > 1:
            starts = times.timeline.spans(times.steps)[0]
            gaps, days = np.diff(starts), starts.astype("datetime64[D]").astype(np.int64)
            step = np.median(gaps)
            if step <= _DAY:
                weekdays = (days + 3) % 7
            if 0 < step / _DAY < 1 and (np.abs(gaps - step) <= np.timedelta64(1, "h")).all():
                ticks = np.round((starts - starts[0]) / step)
        return np.stack([ticks, weekdays], 1).astype(float)
