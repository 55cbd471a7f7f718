"""Calendars, the grids of times that series are observed on.

A calendar numbers its periods (the *ordinals*) so that consecutive observations are `step` apart.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .clock import Clock
from .offsets import decode_offset, offset_range

LAST_DAY = 31
FIRST_WEEKDAY, LAST_WEEKDAY = -1, -2
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# The rows that people drop to make every year alike, by the days that a year then has.
LEAP_ROWS = {365: ("29 February", "day 366"), 364: ("week 53", "the last of 53 weeks in a year")}
_DAYS_IN = {"day": 1, "half": 15.22, "month": 30.44}
_SAMPLED_STEPS = 120  # of an offset: whole weeks of 5 or 6 days or of 40 hours, and whole years


def months_of(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def first_days(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def day_of_month(days: np.ndarray) -> np.ndarray:
    return days - first_days(months_of(days)) + 1


def weekday_of(days: np.ndarray) -> np.ndarray:
    return (days + 3) % 7  # Monday is 0; 1970 began on a Thursday


def is_leap(days: np.ndarray, rows: str) -> np.ndarray:
    """Which days are among these `LEAP_ROWS`."""
    if rows == "29 February":
        return (months_of(days) % 12 == 1) & (day_of_month(days) == 29)
    if rows == "week 53":
        days = days - weekday_of(days) + 3  # an ISO week belongs to the year of its Thursday
    return days - first_days(months_of(days) // 12 * 12) >= (365 if rows == "day 366" else 364)


@dataclass(frozen=True)
class Calendar:
    """A grid of times, or if it is not `regular`, only a way to go on from the last time.

    Attributes:
        unit: What `step` counts: "tick" (elapsed time), "wall" (local time), "day", "month",
            "half" (half-months, on `day_of_month` and `second_day`),
            "mark" (the `marks` of every week) or "offset" (a pandas offset).
        time_of_day: Ticks after local midnight, for days and months.
        day_of_month: Cut to the month's length; or `FIRST_WEEKDAY` or `LAST_WEEKDAY`.
        marks: The times of the week that are on the grid, as ticks after Monday's midnight.
        offset: The pandas offset, as `encode_offset` writes it. It has no ordinals.
        declared: Whether the caller named this calendar.
        no_leap: Which of the `LEAP_ROWS` it leaves out, if any.
    """

    unit: str = "tick"
    step: int = 1
    time_of_day: int = 0
    day_of_month: int = 1
    regular: bool = True
    marks: tuple[int, ...] = ()
    offset: str = ""
    declared: bool = False
    second_day: int = 0
    no_leap: str = ""

    @classmethod
    def weekly(cls, weekdays: ArrayLike, times_of_day: ArrayLike, clock: Clock) -> Self:
        """These times on each of these weekdays, both in ascending order."""
        marks = np.add.outer(np.asarray(weekdays) * clock.per_day, np.asarray(times_of_day))
        return cls("mark", marks=tuple(marks.ravel().tolist()))

    @staticmethod
    def anchors(days: np.ndarray) -> tuple[int, ...]:
        """The values of `day_of_month` that monthly dates may be meant to fall on."""
        return LAST_DAY, int(day_of_month(days).max()), FIRST_WEEKDAY, LAST_WEEKDAY

    def ordinals(self, ticks: np.ndarray, clock: Clock) -> np.ndarray:
        if self.unit == "tick":
            return ticks
        wall = clock.to_wall(ticks)
        if self.unit == "wall":
            return wall
        if self.unit == "mark":
            weeks, within = np.divmod(wall + 3 * clock.per_day, 7 * clock.per_day)
            return weeks * len(self.marks) + np.searchsorted(self.marks, within, "right") - 1
        days = wall // clock.per_day
        if self.unit == "half":
            return 2 * months_of(days) + (day_of_month(days) > self.day_of_month)
        return months_of(days) if self.unit == "month" else days

    def ticks(self, ordinals: np.ndarray, clock: Clock) -> np.ndarray:
        if self.unit == "tick":
            return ordinals
        if self.unit == "wall":
            return clock.from_wall(ordinals)
        if self.unit == "mark":
            weeks, within = np.divmod(ordinals, len(self.marks))
            return clock.from_wall((7 * weeks - 3) * clock.per_day + np.array(self.marks)[within])
        days = self._days_in(ordinals) if self.unit == "month" else ordinals
        if self.unit == "half":
            second = replace(self, day_of_month=self.second_day)._days_in(ordinals // 2)
            days = np.where(ordinals % 2, second, self._days_in(ordinals // 2))
        return clock.from_wall(days * clock.per_day + self.time_of_day)

    def _days_in(self, months: np.ndarray) -> np.ndarray:
        first, last = first_days(months), first_days(months + 1) - 1
        if self.day_of_month == FIRST_WEEKDAY:
            return first + np.where(weekday_of(first) > 4, 7 - weekday_of(first), 0)
        if self.day_of_month == LAST_WEEKDAY:
            return last - np.maximum(weekday_of(last) - 4, 0)
        return np.minimum(first + self.day_of_month - 1, last)

    def places(self, ticks: np.ndarray, clock: Clock) -> np.ndarray:
        """The steps from the first of some increasing times to each; -1 for one off the grid."""
        if self.unit == "offset":
            return look_up(offset_range(self.offset, clock, ticks[0], end=ticks[-1]), ticks)
        ordinals = self.ordinals(ticks, clock)
        places, rest = np.divmod(ordinals - ordinals[0], self.step)
        if self.no_leap:
            return look_up(np.r_[ticks[0], self.following(ticks[:1], places[-1], clock)[0]], ticks)
        on_grid = clock.to_wall(self.ticks(ordinals, clock)) == clock.to_wall(ticks)
        on_grid[1:] &= ordinals[1:] > ordinals[:-1]
        return np.where(on_grid & (rest == 0), places, -1)

    def following(self, last: np.ndarray, steps: int, clock: Clock) -> np.ndarray:
        """The `steps` times after each of `last`, with shape (len(last), steps)."""
        if self.unit == "offset":
            distinct, which = np.unique(last, return_inverse=True)
            ranges = [offset_range(self.offset, clock, tick, count=steps + 1) for tick in distinct]
            return np.array(ranges)[which, 1:]
        if clock.dated and len(last) and int(last.max()) + steps * self.spacing(clock) >= 2**63:
            raise ValueError(
                f"{steps} more periods run past the last date that datetime64[{clock.unit}] "
                "can hold. Ask for fewer, or give the dates a coarser unit, such as 'ms'."
            )
        spare = steps // 52 + 2 + int(clock.per_day / self.spacing(clock)) if self.no_leap else 0
        ordinals = self.ordinals(last, clock)[:, None] + self.step * np.arange(1, steps + spare + 1)
        ticks = self.ticks(ordinals, clock)
        if self.no_leap:
            kept = np.argsort(is_leap(clock.days(ticks), self.no_leap), axis=1, kind="stable")
            return np.take_along_axis(ticks, kept[:, :steps], axis=1)
        return ticks

    def spacing(self, clock: Clock) -> float:
        """The mean number of ticks from one time to the next."""
        if self.unit in ("tick", "wall"):
            return self.step
        if self.unit == "offset":
            sample = offset_range(self.offset, Clock("datetime", "s"), 0, count=_SAMPLED_STEPS + 1)
            return float(sample[-1] - sample[0]) / _SAMPLED_STEPS * clock.per_second
        days = _DAYS_IN.get(self.unit) or 7 / len(self.marks)
        return self.step * days * clock.per_day

    def spans(self, ticks: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
        """The local datetime64 at which the period of each time but the last begins and ends.

        A quarter or a year that is dated by the first day of a month begins then, and one that is
        dated by the last day ends then, so fiscal ones are kept. Any other day stands for the
        calendar's own quarter or year. A week that is dated by a Friday, a Saturday or a Sunday
        ends then, as pandas' weeks do, and any other begins on its date.
        """
        times, days = clock.display(ticks), self.spacing(clock) / clock.per_day
        dates = times.astype("datetime64[D]")
        if self.unit in ("month", "offset") and days >= 28:
            size, months = round(days / _DAYS_IN["month"]), dates[:-1].astype("datetime64[M]")
            day = np.median(day_of_month(dates.astype(np.int64)))
            if day >= 28:
                months -= size - 1
            elif day > 3 and 12 % size == 0:  # the first weekday may be the 3rd
                months -= months.astype(np.int64) % size
            return months, months + size
        if self.unit == "day":
            is_last = self.step % 7 == 0 and weekday_of(dates[:1].astype(np.int64))[0] >= 4
            starts = dates[:-1] - (self.step - 1) * (is_last and not clock.names_periods)
            return starts, starts + self.step
        if self.unit in ("tick", "wall"):
            return times[:-1], times[:-1] + self.step
        if days >= 7:
            return dates[:-1], dates[1:]
        if days >= 1:
            return dates[:-1], dates[:-1] + 1
        return times[:-1], times[:-1] + min(np.diff(ticks), default=0)

    def marks_by_weekday(self, clock: Clock) -> dict[int, int]:
        return Counter(mark // clock.per_day for mark in self.marks)

    def is_business_week(self, clock: Clock) -> bool:
        return self.unit == "mark" and self.marks_by_weekday(clock) == dict.fromkeys(range(5), 1)

    def seasons(self, clock: Clock) -> tuple[int, ...]:
        """The steps in a day, a week or a year, where they are whole; the likeliest is first."""
        if not clock.dated:
            return ()
        if self.unit == "mark":
            daily = set(self.marks_by_weekday(clock).values())
            counts = [*daily] * (len(daily) == 1) + [len(self.marks)]
            return tuple(n // self.step for n in counts if n > self.step and n % self.step == 0)
        days = self.spacing(clock) / clock.per_day
        if days > 1:
            # A year has about 52 weeks or 24 half-months; five days of slack take in 364 and 366.
            count = round(365.25 / days)
            return (count,) if count > 1 and abs(count * days - 365.25) < 5 else ()
        if days == 1:
            return (7, 364, 365)
        steps = (1 / days, 7 / days)
        return tuple(round(count) for count in steps if abs(count - round(count)) < 1e-6)

    def noun(self, clock: Clock) -> str:
        """What one step is called."""
        if self.unit == "month":
            return {1: "month", 3: "quarter", 12: "year"}.get(self.step, "period")
        if self.unit == "day":
            return {1: "day", 7: "week"}.get(self.step, "period")
        if self.unit == "mark" and set(self.marks_by_weekday(clock).values()) == {1}:
            return "business day" if self.step == 1 else "period"
        if not clock.dated or self.unit in ("mark", "offset", "half"):
            return "period"
        seconds = self.step / clock.per_second
        return {1.0: "second", 60.0: "minute", 3600.0: "hour"}.get(seconds, "period")

    def describe(self, clock: Clock) -> str:
        """The grid in words, such as "every month" or "Monday to Saturday"."""
        if self.unit == "offset":
            return f"the frequency {decode_offset(self.offset).freqstr}"
        if self.unit == "mark":
            return self._describe_marks(clock)
        if (noun := self.noun(clock)) != "period":
            return f"every {noun}"
        if not clock.dated:
            return f"steps of {self.step}"
        if self.unit in _DAYS_IN:
            return f"every {self.step} {self.unit}s".replace("1 halfs", "half-month")
        return f"every {self.step / clock.per_second / 60:g} minutes"

    def _describe_marks(self, clock: Clock) -> str:
        days = self.marks_by_weekday(clock)
        firsts = [day for day in days if (day - 1) % 7 not in days]
        if len(firsts) == 1 and len(days) > 2:
            text = f"{WEEKDAYS[firsts[0]]} to {WEEKDAYS[(firsts[0] + len(days) - 1) % 7]}"
        else:
            text = ", ".join(WEEKDAYS[day] for day in days) if firsts else "every day"
        if len(self.marks) == len(days):
            return text
        minutes = [mark % clock.per_day // clock.per_second // 60 for mark in self.marks]
        first, last = ("{:02}:{:02}".format(*divmod(pick(minutes), 60)) for pick in (min, max))
        return f"{text}, from {first} to {last}"


def look_up(known: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """The position of each tick among the ascending `known` ones, or -1."""
    if not len(known):
        return np.full(len(ticks), -1)
    positions = np.searchsorted(known, ticks, "right") - 1
    return np.where(known[positions] == ticks, positions, -1)
