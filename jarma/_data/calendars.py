"""Recognise the calendar behind sorted times, and step along it.

A calendar numbers its periods (the *ordinals*) so that consecutive observations are `step` apart.
Inference proposes calendars from the coarsest to the finest and keeps the first that reproduces
every time without being mostly empty.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .clock import Clock

LAST_DAY = 31
FIRST_WEEKDAY, LAST_WEEKDAY = -1, -2


def _months(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _first_days(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _weekday(days: np.ndarray) -> np.ndarray:
    return (days + 3) % 7  # Monday is 0; 1970 began on a Thursday


@dataclass(frozen=True)
class Calendar:
    """`step` counts `unit`s: "tick" (elapsed time), "wall" (local time), "day", "weekday", "month".

    A calendar that is not `regular` says only how to go on from the last time.
    """

    unit: str = "tick"
    step: int = 1
    time_of_day: int = 0
    day_of_month: int = 1
    regular: bool = True

    def ordinals(self, ticks: np.ndarray, clock: Clock) -> np.ndarray:
        if self.unit == "tick":
            return ticks
        wall = clock.to_wall(ticks)
        if self.unit == "wall":
            return wall
        days = wall // clock.per_day
        if self.unit == "weekday":
            return (days + 3) // 7 * 5 + np.minimum(_weekday(days), 4)
        return _months(days) if self.unit == "month" else days

    def ticks(self, ordinals: np.ndarray, clock: Clock) -> np.ndarray:
        if self.unit == "tick":
            return ordinals
        if self.unit == "wall":
            return clock.from_wall(ordinals)
        days = ordinals
        if self.unit == "weekday":
            days = ordinals // 5 * 7 + ordinals % 5 - 3
        elif self.unit == "month":
            days = self._days_in(ordinals)
        return clock.from_wall(days * clock.per_day + self.time_of_day)

    def _days_in(self, months: np.ndarray) -> np.ndarray:
        first, last = _first_days(months), _first_days(months + 1) - 1
        if self.day_of_month == FIRST_WEEKDAY:
            return first + np.where(_weekday(first) > 4, 7 - _weekday(first), 0)
        if self.day_of_month == LAST_WEEKDAY:
            return last - np.maximum(_weekday(last) - 4, 0)
        return np.minimum(first + self.day_of_month - 1, last)

    def holds(self, ticks: np.ndarray, clock: Clock) -> np.ndarray:
        """Which times fall on the calendar's days and time of day, whatever the step."""
        rebuilt = self.ticks(self.ordinals(ticks, clock), clock)
        if clock.zone is None:
            return rebuilt == ticks
        return clock.to_wall(rebuilt) == clock.to_wall(ticks)

    def following(self, last: np.ndarray, steps: int, clock: Clock) -> np.ndarray:
        """The `steps` times after each of `last`, with shape (len(last), steps)."""
        start = self.ordinals(last, clock)
        if clock.dated and len(last):
            size = {"tick": 1, "wall": 1, "month": 30.44 * clock.per_day}.get(self.unit)
            size = size or clock.per_day * (1.4 if self.unit == "weekday" else 1)
            if int(last.max()) + self.step * steps * size >= 2**63:
                raise ValueError(
                    f"{steps} more periods run past the last date that datetime64[{clock.unit}] "
                    "can hold. Ask for fewer, or give the dates a coarser unit, such as 'ms'."
                )
        return self.ticks(start[:, None] + self.step * np.arange(1, steps + 1), clock)

    def noun(self, clock: Clock) -> str:
        """What one step is called."""
        if self.unit == "month":
            return {1: "month", 3: "quarter", 12: "year"}.get(self.step, "period")
        if self.unit == "day":
            return {1: "day", 7: "week"}.get(self.step, "period")
        if self.unit == "weekday":
            return "business day"
        if not clock.dated:
            return "period"
        seconds = self.step / clock.per_second
        return {1.0: "second", 60.0: "minute", 3600.0: "hour"}.get(seconds, "period")


def _dense_step(ordinals: np.ndarray) -> int | None:
    """The step of a grid that is at least half full, or is full but for a few long holes."""
    spacing = ordinals[1:] - ordinals[:-1]
    if spacing.min() <= 0:
        return None
    step = int(np.gcd.reduce(spacing))
    size, n = (int(ordinals[-1]) - int(ordinals[0])) // step + 1, len(ordinals)
    if size <= 2 * n:
        return step
    holes = np.count_nonzero(spacing > step)
    return step if holes <= 3 and 4 * holes < n and size <= 10 * n else None


def _by_days(days: np.ndarray, time_of_day: int) -> Iterator[Calendar]:
    spacing = days[1:] - days[:-1]
    if spacing.min() >= 25:
        day = int((days - _first_days(_months(days))).max()) + 1
        for anchor in (LAST_DAY, day, FIRST_WEEKDAY, LAST_WEEKDAY):
            yield Calendar("month", 1, time_of_day, anchor)
    yield Calendar("weekday" if _skips_weekends(days) else "day", 1, time_of_day)


def _skips_weekends(days: np.ndarray) -> bool:
    weekday = _weekday(days)
    if weekday.max() > 4 or weekday[0] + days[-1] - days[0] < 7:
        return False
    spacing = np.diff(days)
    return bool(spacing.min() == 1 or np.median(spacing) <= 4)


def _irregular(ticks: np.ndarray, clock: Clock, days: np.ndarray | None) -> Calendar:
    """Go on by business days, by months or by the median spacing, whichever suits."""

    def median(values: np.ndarray) -> int:
        return int(np.sort(np.diff(values))[(len(values) - 2) // 2])

    if days is None:
        return Calendar("tick", median(ticks), regular=False)
    time_of_day = int(clock.to_wall(ticks[-1:])[0] % clock.per_day)
    if _skips_weekends(days) and median(days) <= 4:
        return Calendar("weekday", 1, time_of_day, regular=False)
    months = _months(days)
    if np.diff(months).min() > 0 and median(days) >= 28:
        day = int(np.median(days - _first_days(months))) + 1
        return Calendar("month", median(months), time_of_day, day, regular=False)
    return Calendar("day", median(days), time_of_day, regular=False)


def _from_one(ticks: np.ndarray, clock: Clock) -> Calendar:
    """One time shows no spacing: go on by its own period, by days, or by 1."""
    if not (clock.dated and len(ticks)):
        return Calendar()
    if clock.period is not None:
        import pandas as pd

        periods = pd.period_range(clock.display(ticks)[0], periods=8, freq=clock.period)
        return infer(periods.asfreq(clock.unit, how="start").asi8, clock)
    return Calendar("day", 1, int(clock.to_wall(ticks)[0] % clock.per_day))


def infer(ticks: np.ndarray, clock: Clock) -> Calendar:
    """The calendar of strictly increasing times."""
    if len(ticks) < 2:
        return _from_one(ticks, clock)
    days = None
    candidates = [Calendar("tick")]
    if clock.dated:
        days, times = np.divmod(clock.to_wall(ticks), clock.per_day)
        if (days[1:] <= days[:-1]).any():
            days = None
        else:
            # The earliest time of day, since a change of the clocks can only push one later.
            candidates = [*_by_days(days, int(times.min())), *candidates]
        if clock.zone is not None:
            candidates.append(Calendar("wall"))
    best, fewest = None, 0
    for calendar in candidates:
        ordinals = calendar.ordinals(ticks, clock)
        step = _dense_step(ordinals)
        if step is None or not calendar.holds(ticks, clock).all():
            continue
        absent = (int(ordinals[-1]) - int(ordinals[0])) // step + 1 - len(ticks)
        if calendar.unit == "weekday" and absent:
            break  # trading days: a holiday is not a lost observation
        if best is None or absent < fewest:
            best, fewest = replace(calendar, step=step), absent
        if not absent or calendar.unit not in ("tick", "wall"):
            break
    return best or _irregular(ticks, clock, days)
