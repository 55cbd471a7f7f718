"""From the caller's times to timelines: sort them, choose their calendar, and fill it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from . import notes
from .calendars import (
    Calendar,
    DeclaredFrequency,
    TimeGrid,
    day_of_month,
    first_days,
    look_up,
    months_of,
    read_frequency,
)
from .clock import NO_TIME, Clock, Stamps, sort_order
from .inference import EVIDENCE, FEWEST_TIMES, from_one, infer, nearly_even, on_calendar
from .periods import NUMBER_FORMS, number_form
from .timeline import Timeline

_MOST_SHARED = 4  # calendars that a panel offers to its sparse series
_FEWEST_JITTERED = 10  # fewer rows of a sparse series can be nearly evenly spaced by chance
_SPARSEST_UNION = 4  # places for each date of a panel; sparser dates are events with no calendar
_COARSER = 1.1  # times the spacing; calendars that differ only in their holidays are closer
_WITHOUT_LEAP = ((1, 365), (7, 52), (7, 1))  # the days in a step, and the period
_FEW_PLACES = 100_000  # a declared grid of this size is cheap to hold, however empty it is


class SeriesTimes(NamedTuple):
    """Increasing times, their grid when taken alone, and how many series have them."""

    ticks: np.ndarray
    grid: TimeGrid
    series: int


class SharedTimes(NamedTuple):
    """What the series of a panel that are on one clock tell about each other.

    Attributes:
        calendars: Those that its series are on, the one with the most rows first.
        ticks: Every time that some series has, in ascending order.
        longest: The most places that one of those series takes.
        finest: The finest calendar that a series is given.
    """

    calendars: tuple[Calendar, ...]
    ticks: np.ndarray
    longest: int
    finest: Calendar | None = None


@dataclass(frozen=True)
class TimeReader:
    """How times are read.

    Attributes:
        frequency: The one that the caller declared.
        period: The model's season: 0 for none, and 1 for the one that the dates suggest.
        surveyed: Whether `form` and `shared` have been settled from all the series.
        form: What the whole numbers of a time column stand for, such as "YYYYMM".
        shared: For each clock of a panel, what its series have in common.
    """

    frequency: DeclaredFrequency | None = None
    period: int = 0
    surveyed: bool = False
    form: str | None = None
    shared: dict[Clock, SharedTimes] = field(default_factory=dict)
    _inferred: dict[Any, TimeGrid] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(cls, freq: Any, period: Any) -> TimeReader:
        """From the options. A period that makes no sense is for the model's checks to refuse."""
        if isinstance(period, Integral):
            return cls(read_frequency(freq), int(period) if int(period) > 1 else 0)
        return cls(read_frequency(freq), int(isinstance(period, str) and period == "auto"))

    @classmethod
    def like(cls, timelines: Sequence[Timeline]) -> TimeReader:
        """The reader for more series of a panel, which offers them the calendars that it has."""
        clocks = Counter(timeline.clock for timeline in timelines if timeline.is_calendar)
        form = next((clock.written for clock in clocks if clock.written in NUMBER_FORMS), None)
        reader = cls(surveyed=True, form=form)
        for clock in clocks:
            own = [timeline for timeline in timelines if timeline.clock == clock]
            grids = Counter(t.calendar for t in own if t.calendar.regular or t.calendar.marks)
            calendars = [replace(grid, regular=True) for grid, _ in grids.most_common(_MOST_SHARED)]
            union = np.unique(np.concatenate([timeline.ticks for timeline in own]))
            reader.shared[clock] = SharedTimes(tuple(calendars), union, len(union))
        return reader

    def __reduce__(self) -> tuple[Any, ...]:
        return TimeReader, (self.frequency, self.period, self.surveyed, self.form, self.shared)

    def require_times(self, given: bool) -> None:
        if self.frequency is not None and not given:
            raise ValueError(
                f"freq={self.frequency.name} was given, but the data has no dates. Give it a time "
                "column or an index of dates, or leave freq out."
            )

    def for_batch(self, everyone: Sequence[tuple[Stamps, int]]) -> TimeReader:
        """The reader for a batch, given each set of times in it and how many series have that."""
        if self.surveyed:
            return self
        form = self._form([stamps for stamps, _ in everyone])
        reader = TimeReader(self.frequency, self.period, True, form)
        if self.frequency is not None or len(everyone) < 2:
            return reader
        by_clock = defaultdict(list)
        for stamps, count in everyone:
            # A series whose times cannot be read has no say; `arrange` will give its fault.
            with suppress(ValueError):
                ticks, clock, freq = reader._as_times(stamps, reader.form)
                if len(ticks) and clock.kind != "index":
                    ticks = ticks[sort_order(ticks, clock, "")]
                    grid = _index_grid(freq, ticks, clock) or reader._own_grid(ticks, clock)
                    by_clock[clock].append(SeriesTimes(ticks, grid, count))
        for clock, members in by_clock.items():
            first, *others = {member.grid.calendar for member in members}
            if not others and first.regular and not (first.marks or _numbers_weeks(first, clock)):
                continue  # all agree
            reader.shared[clock] = shared = reader._in_common(members, clock)
            given = {
                grid.calendar if grid.calendar.declared else reader._grid(ticks, clock).calendar
                for ticks, grid, _ in members
                if len(ticks) >= FEWEST_TIMES
            }
            regular = [calendar for calendar in given if calendar.regular]
            finest = min(regular, key=lambda calendar: calendar.spacing(clock), default=None)
            reader.shared[clock] = shared._replace(finest=finest)
        return reader

    def _form(self, everyone: Sequence[Stamps]) -> str | None:
        kinds = ("integer", "index") if self.frequency else ("integer",)
        numbers = [stamps.ticks for stamps in everyone if stamps.clock.kind in kinds]
        if not numbers or (self.frequency and self.frequency.unit == "count"):
            return None
        distinct = np.unique(np.concatenate(numbers))
        declared = self.frequency.number_form if self.frequency else None
        return number_form(distinct[distinct != NO_TIME], declared)

    def _as_times(self, stamps: Stamps, form: str | None) -> Stamps:
        """Whole numbers as the periods they stand for. `freq` makes times of row labels."""
        if stamps.clock.kind == "index" and self.frequency:
            stamps = Stamps(stamps.ticks, Clock("integer"))
        if stamps.clock.kind != "integer" or form is None:
            return stamps
        clock = Clock("datetime", "s", written=form)
        return Stamps(stamps.on(clock, "The series"), clock)

    def _own_grid(self, ticks: np.ndarray, clock: Clock) -> TimeGrid:
        key = ticks.tobytes(), clock
        if key not in self._inferred:
            self._inferred[key] = infer(ticks, clock, self.period)
        return self._inferred[key]

    def _in_common(self, members: list[SeriesTimes], clock: Clock) -> SharedTimes:
        every_time = np.concatenate([ticks for ticks, _, _ in members])
        union, holders = np.unique(every_time, return_counts=True)
        grids, rows = [], Counter[Calendar]()
        for ticks, grid, count in members:
            if len(ticks) >= FEWEST_TIMES:
                grids.append(grid)
                calendar = replace(grid.calendar, declared=False)
                rows[calendar] += count * len(ticks) * calendar.regular
        calendars = [calendar for calendar, count in rows.most_common(_MOST_SHARED) if count]
        # If every series is sparse, only their dates together show the calendar. Leaving out the
        # dates that just one series has gets rid of a mistyped one.
        for ticks in (union, union[holders > 1]):
            with suppress(ValueError):
                grid = infer(ticks, clock, self.period or 1)
                if (
                    len(ticks) > 1
                    and grid.calendar.regular
                    and grid.size <= _SPARSEST_UNION * len(ticks)
                ):
                    calendars.append(grid.calendar)
                    grids.append(grid)
                    break
        longest = max((grid.size for grid in grids), default=0)
        return SharedTimes(tuple(dict.fromkeys(calendars)), union, longest)

    def _grid(self, ticks: np.ndarray, clock: Clock) -> TimeGrid:
        """The panel's grid, unless the series is clearly on one of its own."""
        own, shared = self._own_grid(ticks, clock), self.shared.get(clock)
        if shared is None or not len(ticks) or own.calendar in shared.calendars[:1]:
            return own
        if (
            not own.calendar.regular
            and len(ticks) >= _FEWEST_JITTERED
            and nearly_even(ticks) is not None
        ):
            return own
        grids = []
        for rank, calendar in enumerate(shared.calendars):
            cost = own.cost * (calendar == own.calendar) + EVIDENCE * (rank > 0)
            grid = on_calendar(calendar, ticks, clock, cost)
            if grid and grid.size <= 2 * max(shared.longest, own.size):
                grids.append(grid)
        if own.calendar.regular:
            grids.append(own._replace(cost=own.cost + EVIDENCE))
        return min(grids, key=lambda grid: grid.score, default=own)

    def arrange(
        self, stamps: Stamps, name: str | None, what: str = "The series"
    ) -> tuple[Timeline, np.ndarray]:
        """The sorted and completed timeline of some times, and the position of each in it."""
        ticks, clock, index_frequency = self._as_times(
            stamps, self.form if self.surveyed else self._form([stamps])
        )
        if clock.kind == "index":
            return Timeline.of_row_labels(ticks, name), np.arange(len(ticks))
        was_sorted = bool((ticks[1:] < ticks[:-1]).any())
        order = sort_order(ticks, clock, what)
        ticks = ticks[order]
        grid = _index_grid(index_frequency, ticks, clock)
        if self.frequency is not None and len(ticks):
            grid = _declared_grid(self.frequency, ticks, clock)
        calendar, places, _ = grid = grid or self._grid(ticks, clock)
        remarks = self._remarks(grid, ticks, clock) if len(ticks) else ()
        if (was_sorted or grid.absent or not calendar.regular) and not calendar.declared:
            remarks += _if_swapped(ticks[np.argsort(order)], clock, grid)
        filled = _filled(grid, ticks, clock)
        if len(filled) > len(ticks) and not calendar.declared:
            shared = self.shared.get(clock)
            held = look_up(ticks if shared is None else shared.ticks, filled) >= 0
            if self._are_no_periods(filled[~held], calendar, clock):
                calendar = replace(calendar, regular=bool(held.all()))
            elif (leap := self._leap_rows(filled, calendar, clock)).any() and not held[leap].any():
                calendar, held = replace(calendar, regular=False, no_leap=True), ~leap
            if not calendar.regular and grid.calendar.regular:
                filled, places = filled[held], np.cumsum(held)[places] - 1
        slots = np.empty(len(ticks), dtype=np.int64)
        slots[order] = places
        absent = len(filled) - len(ticks)
        return Timeline(filled, clock, calendar, name, None, was_sorted, absent, remarks), slots

    def _are_no_periods(self, absent: np.ndarray, calendar: Calendar, clock: Clock) -> bool:
        """Whether the times that no series has are outside the calendar, and so are not gaps.

        So it is with the holidays of a five-day week if there is no season, and with week 53 where
        every year is counted as 52 weeks.
        """
        if _numbers_weeks(calendar, clock):
            return all(day.isocalendar().week == 53 for day in clock.display(absent).tolist())
        return not self.period and len(calendar.marks) == 5 == len(calendar.marks_by_weekday(clock))

    def _leap_rows(self, ticks: np.ndarray, calendar: Calendar, clock: Clock) -> np.ndarray:
        """Which times a year of `period` rows has no room for: 29 February, or week 53."""
        yearly = calendar.unit == "day" and (calendar.step, self.period) in _WITHOUT_LEAP
        return calendar.is_leap(ticks, clock) if yearly else np.zeros(len(ticks), bool)

    def _remarks(self, grid: TimeGrid, ticks: np.ndarray, clock: Clock) -> tuple[notes.Note, ...]:
        calendar, shared = grid.calendar, self.shared.get(clock)
        remarks, seasons = [], calendar.seasons(clock)
        suited = self.period > 1 and any(self.period % season == 0 for season in seasons)
        if suited and clock.zone and calendar.unit == "tick":
            # Elapsed time leaves local time where the clocks change, as they may in the week ahead.
            times = np.append(ticks, ticks[-1] + clock.per_day // 24 * np.arange(1, 7 * 24))
            if len(changes := np.flatnonzero(np.diff(clock.to_wall(times) - times))):
                remarks.append(notes.clocks_change(self.period, clock, times[changes[0] + 1]))
        if self.frequency is not None or not calendar.regular:
            return tuple(remarks)
        if (
            shared
            and shared.finest
            and calendar.spacing(clock) > _COARSER * shared.finest.spacing(clock)
        ):
            remarks.append(notes.coarser(calendar, shared.finest, clock))
        # A stray gap hardly moves a season, but one place in twenty hints at the wrong grid.
        if self.period > 1 and seasons and not suited and 20 * grid.absent > grid.size:
            remarks.append(notes.unsuited_period(self.period, calendar, clock))
        return tuple(remarks)


def _numbers_weeks(calendar: Calendar, clock: Clock) -> bool:
    return clock.written in ("YYYYWW", "periods") and (calendar.unit, calendar.step) == ("day", 7)


def _declared_grid(frequency: DeclaredFrequency, ticks: np.ndarray, clock: Clock) -> TimeGrid:
    calendars = frequency.calendars(ticks, clock)
    grids = [TimeGrid(calendar, calendar.places(ticks, clock)) for calendar in calendars]
    grid = min(grids, key=lambda grid: np.count_nonzero(grid.places < 0))
    off = grid.places < 0
    if len(frequency.months) < 12 and clock.dated and not clock.names_periods:
        off[0] |= (
            months_of(clock.to_wall(ticks[:1]) // clock.per_day)[0] % 12 not in frequency.months
        )
    if off.any():
        start = "" if off[0] else f" that starts at {clock.label(ticks[0])}"
        raise ValueError(
            f"The time {clock.label(ticks[off.argmax()])} is not on the grid of "
            f"freq={frequency.name}{start}. Correct it, round or aggregate the times to that "
            "frequency, or give the frequency that the data has."
        )
    if grid.size > max(1000 * len(ticks), _FEW_PLACES):
        raise ValueError(
            f"At freq={frequency.name}, {len(ticks):,} rows from {clock.label(ticks[0])} to "
            f"{clock.label(ticks[-1])} would leave {grid.absent:,} gaps. Give a coarser frequency, "
            "or correct the dates."
        )
    return grid


def _index_grid(
    frequency: DeclaredFrequency | None, ticks: np.ndarray, clock: Clock
) -> TimeGrid | None:
    """The grid that a pandas index declares, unless a change of zone has moved it off that."""
    with suppress(ValueError):
        return _declared_grid(frequency, ticks, clock) if frequency and len(ticks) else None
    return None


def _filled(grid: TimeGrid, ticks: np.ndarray, clock: Clock) -> np.ndarray:
    """The time at every place of the grid."""
    if not len(ticks) or not grid.absent:
        return ticks
    if grid.calendar.regular:
        filled = np.r_[ticks[:1], grid.calendar.following(ticks[:1], grid.size - 1, clock)[0]]
    else:
        # Jittered times have no exact grid, so the absent ones go evenly between their neighbours.
        grain = int(np.gcd.reduce(ticks - ticks[0]))
        between = np.interp(np.arange(grid.size), grid.places, (ticks - ticks[0]) // grain)
        filled = ticks[0] + grain * np.rint(between).astype(np.int64)
    filled[grid.places] = ticks
    return filled


def lengthened(
    timeline: Timeline, stamps: Stamps | None, count: int, by_time: bool
) -> tuple[Timeline, np.ndarray]:
    """The timeline with `count` new rows, and their positions. Those not `by_time` go on."""
    n = len(timeline)
    if stamps is None or not by_time:
        timeline = timeline if n else Timeline.positions(0)
        if stamps is None or not stamps.clock.dated:
            return timeline.continued(count), n + np.arange(count)
        # The series has no dates to hold these against, but they still give the order.
        own, slots = TimeReader().arrange(stamps, None, "The new data")
        return timeline.continued(len(own)), n + slots
    ticks = stamps.on(timeline.clock, "the new data")
    guessed = (
        n < 2
        and timeline.is_calendar
        and timeline.calendar == from_one(timeline.ticks, timeline.clock)
    )
    if guessed and (not n or ticks.min() > timeline.origin):
        # So short a series had no calendar of its own yet.
        joined = Stamps(np.concatenate([timeline.ticks, ticks]), timeline.clock)
        timeline, slots = TimeReader().arrange(joined, timeline.name, "The new data")
        return timeline, slots[n:]
    return timeline.extended(ticks)


def _if_swapped(ticks: np.ndarray, clock: Clock, grid: TimeGrid) -> tuple[notes.Note, ...]:
    """A note if the dates, in the caller's order, are regular only with day and month swapped.

    A parser that takes 01/02 for 2 January still reads 13/02 rightly, so only days up to 12 change.
    """
    if not clock.dated or clock.names_periods or len(ticks) < FEWEST_TIMES:
        return ()
    days = (wall := clock.to_wall(ticks)) // clock.per_day
    (years, month), day = np.divmod(months_of(days), 12), day_of_month(days)
    meant = np.where(day <= 12, first_days(12 * years + day - 1) + month, days)
    swapped, steps = wall + (meant - days) * clock.per_day, np.diff(ticks)
    in_order = abs(np.sign(steps).sum()) == len(steps)
    if abs(np.sign(np.diff(swapped)).sum()) < len(steps) or np.array_equal(meant, days):
        return ()
    other = infer(np.sort(swapped), replace(clock, zone=None), 0)
    is_better = not in_order or other.size < grid.size or not grid.calendar.regular
    return (notes.swapped(),) if other.calendar.regular and other.dense and is_better else ()
