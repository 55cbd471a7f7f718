"""Calendars, the grids of times that series are observed on, and the frequencies that name them.

A calendar numbers its periods (the *ordinals*) so that consecutive observations are `step` apart.
A frequency is declared by `freq=` or by a pandas index. Everyday ones become calendars that need no
pandas, and all others stay pandas offsets.
"""

from __future__ import annotations

import datetime as dt
import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .clock import Clock
from .offsets import decode_offset, encode_offset, offset_range, parse_offset

LAST_DAY = 31
FIRST_WEEKDAY, LAST_WEEKDAY = -1, -2
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# The rows that people drop to make every year alike, by the days that a year then has.
LEAP_ROWS = {365: ("29 February", "day 366"), 364: ("week 53", "the last of 53 weeks in a year")}
_DAYS_IN = {"day": 1, "half": 15.22, "month": 30.44}
_SAMPLED_STEPS = 120  # of an offset: whole weeks of 5 or 6 days or of 40 hours, and whole years
# Weekly dates that a holiday moves by a day fill half of a grid of two weekdays. That is no grid.
_FULL_PATTERN = 0.6
_SECOND = 10**9
_DAY = 86_400 * _SECOND
# Aliases of pandas, old and new, and of polars: their unit, their size in it, and their day.
_ALIASES: dict[str, tuple[str, int, int | None]] = {
    alias: meaning
    for aliases, meaning in {
        "i": ("count", 1, None),
        "ns": ("nanosecond", 1, None),
        "us": ("nanosecond", 10**3, None),
        "ms": ("nanosecond", 10**6, None),
        "s S": ("nanosecond", _SECOND, None),
        "m min T": ("nanosecond", 60 * _SECOND, None),
        "h H": ("nanosecond", 3600 * _SECOND, None),
        "d D": ("day", 1, None),
        "w W": ("day", 7, None),
        "B": ("weekday", 1, None),
        "mo M": ("month", 1, None),
        "MS": ("month", 1, 1),
        "ME": ("month", 1, LAST_DAY),
        "BMS": ("month", 1, FIRST_WEEKDAY),
        "BME BM": ("month", 1, LAST_WEEKDAY),
        "q Q": ("month", 3, None),
        "QS": ("month", 3, 1),
        "QE": ("month", 3, LAST_DAY),
        "y Y A": ("month", 12, None),
        "YS AS": ("month", 12, 1),
        "YE": ("month", 12, LAST_DAY),
    }.items()
    for alias in aliases.split()
}
_ALIASES |= {f"W-{name[:3].upper()}": ("day", 7, day) for day, name in enumerate(WEEKDAYS)}
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
_ANCHOR_MONTH = re.compile(rf"(?<=[QYASE])-({'|'.join(_MONTHS)})$")
_TERM = r"(\d*)(W-[A-Z]{3}|[A-Za-z]+)"
_ACCEPTED = (
    "freq must be a pandas alias or offset, such as 'MS' or 'B', a polars duration, such as '1mo' "
    "or '30m', a timedelta, or for times that are whole numbers, their step"
)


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
    def weekly(cls, weekdays: ArrayLike, times_of_day: ArrayLike, clock: Clock) -> Calendar:
        """These times on each of these weekdays, both in ascending order."""
        marks = np.add.outer(np.asarray(weekdays) * clock.per_day, np.asarray(times_of_day))
        return cls("mark", marks=tuple(marks.ravel().tolist()))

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
        calendar's own quarter or year.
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
            return dates[:-1], dates[:-1] + self.step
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


def month_anchors(days: np.ndarray) -> tuple[int, ...]:
    """The days of the month that monthly dates may be meant to fall on."""
    latest = int(day_of_month(days).max())
    return LAST_DAY, latest, FIRST_WEEKDAY, LAST_WEEKDAY


@dataclass(frozen=True)
class DeclaredFrequency:
    """`size` units: "count", "nanosecond", "day", "weekday" or "month"; or a pandas `offset`.

    `day` is the day of the month or of the week, if the frequency names one. `months`,
    counted from 0, are those that a frequency such as "QS-FEB" allows.
    """

    name: str
    unit: str
    size: int = 1
    day: int | None = None
    offset: str = ""
    months: range = range(12)

    @property
    def number_form(self) -> str:
        """What a number such as 202103 means at this frequency."""
        if self.unit != "month":
            return "YYYYWW"
        return "YYYYQQ" if self.size == 3 else "YYYYMM"

    def calendars(self, ticks: np.ndarray, clock: Clock) -> list[Calendar]:
        """The calendars of this frequency that increasing times may be on, likeliest first."""
        if not clock.dated:
            if self.unit == "count":
                return [Calendar(step=self.size)]
            if self.unit == "month" and self.size % 12 == 0:
                return [Calendar(step=self.size // 12)]
            raise ValueError(
                f"freq={self.name} needs dates, but the times are plain numbers, such as "
                f"{ticks[0]}. Convert them to dates, or give their step, as with freq=1."
            )
        if self.unit == "count":
            raise ValueError(
                f"freq={self.name} is a step between whole numbers, but the times are dates. "
                "Give it a unit, as in 'D' or '1mo'."
            )
        if self.unit == "offset":
            return [Calendar("offset", offset=self.offset)]
        if self.unit == "nanosecond":
            step, rest = divmod(self.size * clock.per_second, _SECOND)
            if rest or (clock.kind == "date" and self.size % _DAY):
                raise ValueError(f"freq={self.name} is finer than the dates. Give a coarser one.")
            return [Calendar("tick", step), Calendar("wall", step)]
        days, times = np.divmod(clock.to_wall(ticks), clock.per_day)
        time_of_day = int(np.sort(times)[(len(times) - 1) // 2])
        if self.unit == "weekday":
            return [replace(Calendar.weekly(range(5), [time_of_day], clock), step=self.size)]
        # A period such as a month is the same, whatever day stands for it.
        day = None if clock.names_periods else self.day
        if self.unit == "month":
            anchors = month_anchors(days) if day is None else (day,)
            return [Calendar("month", self.size, time_of_day, anchor) for anchor in anchors]
        if day is not None and day != weekday_of(days[0]):
            # The first date is off this grid, which the caller of this method will report.
            return [Calendar.weekly([day], [time_of_day], clock)]
        return [Calendar("day", self.size, time_of_day)]


@lru_cache(maxsize=64)
def _from_alias(alias: str) -> DeclaredFrequency | None:
    text = _ANCHOR_MONTH.sub("", alias.strip())
    terms = re.findall(_TERM, text)
    whole = terms and "".join(count + name for count, name in terms) == text
    # A bare "m" was once pandas' month, so it is not taken for polars' minute.
    if not whole or text == "m" or any(name not in _ALIASES for _, name in terms):
        return None
    parts = [(int(count or 1), *_ALIASES[name]) for count, name in terms]
    units = {unit for _, unit, _, _ in parts}
    if units == {"day", "nanosecond"}:
        total = sum(n * size * (_DAY if unit == "day" else 1) for n, unit, size, _ in parts)
        return DeclaredFrequency(repr(alias), "nanosecond", total)
    if len(units) > 1:
        return None
    total, (_, unit, size, day) = sum(n * size for n, _, size, _ in parts), parts[0]
    months = range(12)
    if day is not None and (anchor := _ANCHOR_MONTH.search(alias.strip())):
        months = range(_MONTHS.index(anchor[1]) % size, 12, size)
    return DeclaredFrequency(repr(alias), unit, total, day, months=months)


def from_offset(offset: Any) -> DeclaredFrequency | None:
    """The frequency of a pandas offset, whichever way it runs; None for a class of the caller's."""
    alias = offset.freqstr.lstrip("-")
    if type(offset).__module__.startswith("pandas.") and (everyday := _from_alias(alias)):
        return everyday
    encoded = encode_offset(offset)
    return None if encoded is None else DeclaredFrequency(repr(alias), "offset", offset=encoded)


def read_frequency(freq: Any) -> DeclaredFrequency | None:
    """Check the option `freq`."""
    if freq is None:
        return None
    if isinstance(freq, np.timedelta64):
        freq = dt.timedelta(microseconds=int(freq.astype("timedelta64[us]").astype(np.int64)))
    if isinstance(freq, dt.timedelta):
        size = freq // dt.timedelta(microseconds=1) * 1000
        unit, size = ("nanosecond", size) if size % _DAY else ("day", size // _DAY)
        frequency: DeclaredFrequency | None = DeclaredFrequency(repr(freq), unit, size)
    elif isinstance(freq, Integral) and not isinstance(freq, bool):
        frequency = DeclaredFrequency(str(freq), "count", int(freq))
    elif isinstance(freq, str):
        frequency = _from_alias(freq) or ((offset := parse_offset(freq)) and from_offset(offset))
    elif hasattr(freq, "freqstr") and hasattr(freq, "kwds"):
        frequency = from_offset(freq) if freq.n else None
    else:
        raise TypeError(f"{_ACCEPTED}; got {freq!r}.")
    if frequency is None or frequency.size < 1:
        raise ValueError(f"{_ACCEPTED}; got {freq!r}.")
    return frequency
