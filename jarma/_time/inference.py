"""Recognise the calendar behind increasing times.

Many calendars hold the same times: every day holds those of Monday to Saturday too. The one that
is taken describes them most briefly. Saying which n of a grid's N places are filled takes
log C(N, n), so an emptier grid costs more, and a grid on part of the week pays for naming its days
and hours. So Sundays are closed if they are absent more often than chance would explain.

The model's seasonal period overrules that choice when it fits another of the grids.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .calendars import WEEKDAYS, Calendar, day_of_month, months_of, weekday_of
from .clock import Clock

# A less usual reading must be 20 times as likely as the usual one: a test at the 5% level.
EVIDENCE = math.log(20)
FEWEST_TIMES = 5  # fewer can be evenly spaced by chance
_SPARSEST = 50  # places for each time; a grid emptier than this comes from a mistyped date
_JITTER = 0.3  # of a step; months of 4, 4 and 5 weeks are off by 0.25
# Weekly dates that a holiday moves by a day fill half of a grid of two weekdays. That is no grid.
_FULL_PATTERN = 0.6


class TimeGrid(NamedTuple):
    """A calendar, the place of each time on it, and the cost of naming the calendar."""

    calendar: Calendar
    places: np.ndarray
    cost: float = 0.0

    @property
    def size(self) -> int:
        return int(self.places[-1]) + 1

    @property
    def absent(self) -> int:
        return self.size - len(self.places)

    @property
    def score(self) -> float:
        """The length of the description. The first and the last place are always filled."""
        return self.cost + log_choices(self.size - 2, len(self.places) - 2)

    @property
    def dense(self) -> bool:
        """Whether the grid is at least half full, or is full but for a few long holes."""
        n = len(self.places)
        if n >= (_FULL_PATTERN if self.calendar.marks else 0.5) * self.size:
            return True
        holes = np.count_nonzero(np.diff(self.places) > 1)
        return bool(holes <= 3 and 4 * holes < n and self.size <= 10 * n)


def log_choices(n: int, k: int) -> float:
    """log C(n, k): the cost of saying which k of n places are filled."""
    if not 0 < k < n:
        return 0.0
    k = min(k, n - k)
    if n > 10**12:  # where the difference of two log-gammas has no digits left
        return k * math.log(n) - math.lgamma(k + 1)
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def on_calendar(
    calendar: Calendar, ticks: np.ndarray, clock: Clock, cost: float
) -> TimeGrid | None:
    places = calendar.places(ticks, clock)
    return TimeGrid(calendar, places, cost) if places.min() >= 0 else None


def _even_grids(ticks: np.ndarray, clock: Clock) -> Iterator[TimeGrid]:
    """The grids with equal steps, each with the longest step that holds the times."""
    calendars = [Calendar("tick")] + [Calendar("wall")] * (clock.zone is not None)
    if clock.dated:
        days, times = np.divmod(clock.to_wall(ticks), clock.per_day)
        if (closest := (days[1:] - days[:-1]).min()) > 0:
            # The earliest time of day, since a change of the clocks can only push one later.
            time_of_day = int(times.min())
            anchors = Calendar.anchors(days) if closest >= 25 else ()
            monthly = [Calendar("month", 1, time_of_day, anchor) for anchor in anchors]
            is_sparse = closest < 25 and days[-1] - days[0] > 10 * len(days)
            if is_sparse and len(days) >= FEWEST_TIMES and (np.diff(days) % 7).any():
                half = Calendar("half", 1, time_of_day, int(day_of_month(days).min()))
                monthly = [replace(half, second_day=day) for day in Calendar.anchors(days)[:2]]
            calendars = [*monthly, Calendar("day", 1, time_of_day), *calendars]
    for calendar in calendars:
        if grid := on_calendar(calendar, ticks, clock, 0.0):
            step = int(np.gcd.reduce(grid.places))
            yield TimeGrid(replace(calendar, step=step), grid.places // step)
            if calendar.unit == "day":
                return  # counting ticks instead of days gives nothing new


def _skips_weekends(days: np.ndarray) -> bool:
    weekday = weekday_of(days)
    if weekday.max() > 4 or weekday[0] + days[-1] - days[0] < 7:
        return False
    spacing = np.diff(days)
    return bool(spacing.min() <= 1 or np.median(spacing) <= 4)


def _weekly_grids(ticks: np.ndarray, clock: Clock) -> Iterator[TimeGrid]:
    """The grids made of some weekdays and some times of day."""
    wall = clock.to_wall(ticks)
    days, times = np.divmod(wall, clock.per_day)
    one_a_day = (days[1:] > days[:-1]).all()
    if one_a_day and np.bincount(weekday_of(days), minlength=7).all():
        return
    hours = times[[times.argmin()]] if one_a_day else np.unique(times)
    step = int(np.gcd.reduce(np.append(hours - hours[0], clock.per_day)))
    weekdays, day_length = np.unique(weekday_of(days)), clock.per_day // step
    if len(weekdays) * len(hours) == 1 or (len(hours) > 1 and 2 * len(hours) > len(ticks) + 1):
        return  # a weekly series has an even grid, and times of day that never recur are no pattern
    hours_cost = log_choices(day_length, len(hours)) + EVIDENCE * (len(hours) < day_length)
    days_cost = log_choices(7, len(weekdays)) + EVIDENCE
    # Monday to Friday is so usual that one absent weekend is evidence enough.
    choices = [(np.arange(5), 0.0)] * _skips_weekends(days) + [(weekdays, days_cost)]
    calendars = []
    for open_days, cost in [*choices, (np.arange(7), 0.0)]:
        if len(open_days) < 7 or len(hours) < day_length:
            calendars.append((Calendar.weekly(open_days, hours, clock), cost + hours_cost))
        if len(open_days) < 7 and len(hours) < day_length <= 1440:
            all_day = np.arange(hours[0] % step, clock.per_day, step)
            calendars.append((Calendar.weekly(open_days, all_day, clock), cost))
    marks = np.unique(weekday_of(days) * clock.per_day + times)
    if not one_a_day and len(marks) < len(weekdays) * len(hours):
        # The hours differ by weekday, as when a shop closes early on Saturdays.
        cost = days_cost + hours_cost + log_choices(len(weekdays) * len(hours), len(marks))
        calendars.append((Calendar("mark", marks=tuple(marks.tolist())), cost + EVIDENCE))
    for calendar, cost in calendars:
        if grid := on_calendar(calendar, ticks, clock, cost):
            yield grid


def _for_period(grids: Sequence[TimeGrid], clock: Clock, period: int) -> TimeGrid | None:
    """A grid that has `period` steps in a day, week or year, or in two or four of them.

    The first grid is preferred, then a full calendar, and only then another part of the week.
    """
    grids = [*grids[:1], *sorted(grids[1:], key=lambda grid: bool(grid.calendar.marks))]
    for multiple in (1, 2, 4):
        for grid in grids:
            if period / multiple in grid.calendar.seasons(clock):
                return grid
    return None


def _refuse_strays(ticks: np.ndarray, clock: Clock, period: int) -> None:
    """A few rows on a closed weekday, or at a closed hour, would put the season out of phase."""
    days, times = np.divmod(clock.to_wall(ticks), clock.per_day)
    daily = bool((np.diff(days) > 0).all())
    _, which, counts = np.unique(weekday_of(days) if daily else times, False, True, True)
    usual = 4 * counts > counts.max()
    if usual.sum() == period < len(counts):
        stray = np.flatnonzero(~usual[which])
        what, other = ("times of day", "not")
        if daily:
            what, other = "weekdays", f"a {WEEKDAYS[weekday_of(days[stray[0]])]}"
        raise ValueError(
            f"The period {period} suits the {period} {what} that most rows fall on, but "
            f"{clock.label(ticks[stray[0]])} is {other} ({len(stray):,} such in all). Drop those "
            "rows, or pass freq= and the period of the full calendar, such as 'D' and 7."
        )


def _refuse_closed_places(places: np.ndarray, period: int) -> None:
    """Numbers that skip the same places in every cycle are dates that leave out closed times."""
    if len(places) < 4 * period or len(np.unique(places % period)) < period:
        return
    cycle = int(np.median(places[period:] - places[:-period]))
    # A change of the clocks moves opening hours by one, in Unix time.
    if len(np.unique(places % cycle)) <= min(period + 1, cycle - 1):
        raise ValueError(
            f"The times are whole numbers that skip the same places in every {cycle}, so the "
            f"period {period} counts the rows and not the numbers. If they are serial dates or "
            "Unix times, convert them to dates. Otherwise pass the values alone, or freq= for gaps."
        )


def _period_counts_rows(ticks: np.ndarray, clock: Clock, period: int) -> bool:
    """Whether every whole day, or every whole year, has just `period` rows.

    So it is with opening hours in UTC, which move with the clocks, and with summer months alone.
    """
    days = clock.days(ticks)
    for cycle in (days, months_of(days) // 12):
        counts = np.unique(cycle, return_counts=True)[1]
        if len(counts) > 3 and counts.max() == period == counts[1:-1].min():
            return True
    return False


def _irregular(ticks: np.ndarray, clock: Clock) -> Calendar:
    """Go on by business days, by months or by the median spacing, whichever suits."""

    def median(values: np.ndarray) -> int:
        return int(np.sort(np.diff(values))[(len(values) - 2) // 2])

    if not clock.dated:
        return Calendar("tick", median(ticks), regular=False)
    days, times = np.divmod(clock.to_wall(ticks), clock.per_day)
    if (days[1:] <= days[:-1]).any():
        return Calendar("tick", median(ticks), regular=False)
    if _skips_weekends(days) and median(days) <= 4:
        return replace(Calendar.weekly(range(5), times[-1:], clock), regular=False)
    months = months_of(days)
    if np.diff(months).min() > 0 and median(days) >= 28:
        day = int(np.median(day_of_month(days)))
        return Calendar("month", median(months), int(times[-1]), day, regular=False)
    return Calendar("day", median(days), int(times[-1]), regular=False)


def nearly_even(ticks: np.ndarray) -> np.ndarray | None:
    """The places of times that are even but for jitter and a few holes; otherwise None."""
    if len(ticks) < FEWEST_TIMES:
        return None
    spacing = np.diff(ticks)
    steps = spacing / np.median(spacing)
    whole = np.maximum(np.rint(steps), 1)
    # A long hole multiplies the error of the median, so it is given more room.
    close = (np.abs(steps - whole) <= _JITTER * np.sqrt(whole)).all()
    if not close or np.mean(whole == 1) < 0.8 or whole.sum() > 2 * len(ticks):
        return None
    return np.cumsum(np.r_[0, whole], dtype=np.int64)


def from_one(ticks: np.ndarray, clock: Clock) -> Calendar:
    """One time shows no spacing: go on by its own period, by days, or by 1."""
    if not (clock.dated and len(ticks)):
        return Calendar()
    if clock.period is not None:
        import pandas as pd

        periods = pd.period_range(clock.display(ticks)[0], periods=8, freq=clock.period)
        return infer(periods.asfreq(clock.unit, how="start").asi8, clock, 0).calendar
    if months := {"YYYYMM": 1, "YYYYQQ": 3, "YYYYQ": 3}.get(clock.written or ""):
        return Calendar("month", months)
    days = 7 if clock.written == "YYYYWW" else 1
    return Calendar("day", days, int(clock.to_wall(ticks)[0] % clock.per_day))


def infer(ticks: np.ndarray, clock: Clock, period: int) -> TimeGrid:
    """The grid of strictly increasing times.

    `period` is the model's season: 0 for none, and 1 for the one that the dates suggest.
    """
    in_order = np.arange(len(ticks))
    if len(ticks) < 2:
        return TimeGrid(from_one(ticks, clock), in_order)
    grids = []
    for grid in _even_grids(ticks, clock):
        if not grid.absent:
            return grid
        grids.append(grid)
    if clock.dated and not any(grid.calendar.unit == "month" for grid in grids):
        grids += _weekly_grids(ticks, clock)
    grids.sort(key=lambda grid: grid.score)
    dense = bool(grids) and grids[0].dense
    roomy = [grid for grid in grids if grid.size <= _SPARSEST * len(ticks)]
    jittered = None if dense else nearly_even(ticks)
    if period > 1 and clock.dated and jittered is None:
        if suited := _for_period(roomy, clock, period):
            return suited
        if not (dense and not grids[0].absent) and _period_counts_rows(ticks, clock, period):
            return TimeGrid(_irregular(ticks, clock), in_order)
        if dense and grids[0].calendar.spacing(clock) < 7 * clock.per_day:
            _refuse_strays(ticks, clock, period)
    if period > 1 and roomy and not clock.dated:
        _refuse_closed_places(roomy[0].places, period)
    if dense:
        return grids[0]
    # A season keeps its phase only on a grid, and periods such as months name their own.
    if jittered is None and roomy and (period or clock.names_periods):
        return roomy[0]
    places = jittered if period and jittered is not None else in_order
    return TimeGrid(_irregular(ticks, clock), places)
