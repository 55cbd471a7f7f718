"""From the caller's times to timelines: sort them, choose their calendar, and fill it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from .calendars import LEAP_ROWS, Calendar, day_of_month, first_days, is_leap, look_up, months_of
from .clock import NO_TIME, Clock, Stamps, sort_order
from .frequencies import DeclaredFrequency, read_frequency
from .inference import EVIDENCE, FEWEST_TIMES, TimeGrid, from_one, infer, nearly_even, on_calendar
from .periods import NUMBER_FORMS, number_form
from .timeline import Note, Timeline

_MOST_SHARED = 4  # calendars that a panel offers to its sparse series
_FEWEST_JITTERED = 10  # fewer rows of a sparse series can be nearly evenly spaced by chance
_SPARSEST_UNION = 4  # places for each date of a panel; sparser dates are events with no calendar
_COARSER = 1.1  # times the spacing; calendars that differ only in their holidays are closer
_FEW_PLACES = 100_000  # a declared grid of this size is cheap to hold, however empty it is
_SWAPPED = Note(
    "The dates would be regular if day and month were swapped. If they were written day first, "
    "parse them again, as with pandas.to_datetime(..., dayfirst=True).",
    "doubt",
)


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
    def of(cls, freq: Any, period: Any) -> Self:
        """From the options. A period that makes no sense is for the model's checks to refuse."""
        if isinstance(period, Integral):
            return cls(read_frequency(freq), int(period) if int(period) > 1 else 0)
        return cls(read_frequency(freq), int(isinstance(period, str) and period == "auto"))

    @classmethod
    def like(cls, timelines: Sequence[Timeline]) -> Self:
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

    def for_batch(self, everyone: Sequence[tuple[Stamps, int]]) -> Self:
        """The reader for a batch, given each set of times in it and how many series have that."""
        if self.surveyed:
            return self
        form = self._form([stamps for stamps, _ in everyone])
        reader = type(self)(self.frequency, self.period, True, form)
        if self.frequency is not None or len(everyone) < 2:
            return reader
        by_clock = defaultdict(list)
        for stamps, count in everyone:
            # A series whose times cannot be read has no say; `arrange` will give its fault.
            with suppress(ValueError):
                ticks, clock, freq, *_ = reader._as_times(stamps, reader.form)
                if len(ticks) and clock.kind != "index":
                    ticks = ticks[sort_order(ticks, clock, "")]
                    grid = _index_grid(freq, ticks, clock) or reader._own_grid(ticks, clock)
                    by_clock[clock].append(SeriesTimes(ticks, grid, count))
        for clock, members in by_clock.items():
            first, *others = {member.grid.calendar for member in members}
            may_skip = first.marks or _numbers_weeks(first, clock)
            if reader._leap_rows(first, clock):
                may_skip = any(member.grid.absent for member in members)
            if not others and first.regular and not may_skip:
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
                is_dense = len(ticks) > 1 and grid.size <= _SPARSEST_UNION * len(ticks)
                if is_dense and grid.calendar.regular:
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
        may_jitter = not own.calendar.regular and len(ticks) >= _FEWEST_JITTERED
        if may_jitter and nearly_even(ticks) is not None:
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

    def arrange(self, stamps: Stamps, what: str = "The series") -> tuple[Timeline, np.ndarray]:
        """The sorted and completed timeline of some times, and the position of each in it."""
        form = self.form if self.surveyed else self._form([stamps])
        (ticks, clock, index_frequency, *_), name = self._as_times(stamps, form), stamps.name
        if clock.kind == "index":
            return Timeline.of_row_labels(ticks, name), np.arange(len(ticks))
        order = sort_order(ticks, clock, what)
        if not len(order):
            return Timeline(ticks, clock, name=name), order
        given = ticks if stamps.rows is None else ticks[np.argsort(stamps.rows)]
        ticks, shared = ticks[order], self.shared.get(clock)
        was_sorted = bool((given[1:] < given[:-1]).any())
        known = shared.ticks if shared else ticks
        if self.frequency is not None:
            grid = _declared_grid(self.frequency, ticks, clock)
        else:
            grid = _index_grid(index_frequency, ticks, clock) or self._grid(ticks, clock)
        if (shared or grid.absent) and not grid.calendar.declared:
            grid = self._without_leap_rows(grid, ticks, known, clock)
        (calendar, places, _), remarks = grid, self._remarks(grid, ticks, clock)
        if (was_sorted or grid.absent or not calendar.regular) and not calendar.declared:
            remarks += (_SWAPPED,) * _looks_swapped(given, clock, grid)
        filled = _filled(grid, ticks, clock)
        if grid.absent and not calendar.declared:
            held = look_up(known, filled) >= 0
            if not held.all() and self._are_no_periods(filled[~held], calendar, clock):
                if calendar.regular:
                    filled, places = filled[held], np.cumsum(held)[places] - 1
                calendar = replace(calendar, regular=False)
        slots = np.empty(len(ticks), dtype=np.int64)
        slots[order] = places
        absent = len(filled) - len(ticks)
        period = self.period if clock.zone and calendar.unit == "tick" else 0
        reading = was_sorted, absent, remarks, period
        return Timeline(filled, clock, calendar, name, None, *reading), slots

    def _are_no_periods(self, absent: np.ndarray, calendar: Calendar, clock: Clock) -> bool:
        """Whether the times that no series has are outside the calendar, and so are not gaps.

        So it is with the holidays of a five-day week if there is no season, and with week 53 where
        every year is counted as 52 weeks.
        """
        if _numbers_weeks(calendar, clock):
            return bool(is_leap(clock.days(absent), "week 53").all())
        return not self.period and len(calendar.marks) == 5 == len(calendar.marks_by_weekday(clock))

    def _leap_rows(self, calendar: Calendar, clock: Clock) -> tuple[str, ...]:
        """The `LEAP_ROWS` that a year of `period` rows would have no room for."""
        if not (self.period and clock.dated and calendar.regular) or calendar.marks:
            return ()
        days = calendar.spacing(clock) / clock.per_day
        if days == 7 and self.period in (1, 52):
            return LEAP_ROWS[364][: None if self.period > 1 else 1]
        return LEAP_ROWS[365] if days <= 1 and round(days * self.period, 6) == 365 else ()

    def _without_leap_rows(
        self, grid: TimeGrid, ticks: np.ndarray, known: np.ndarray, clock: Clock
    ) -> TimeGrid:
        """The grid without its leap rows, if the `known` times pass some and hold none."""
        for rows in self._leap_rows(grid.calendar, clock):
            days, step = clock.days(known), 7 if rows in LEAP_ROWS[364] else 1
            span = np.arange(days[0] + (clock.days(ticks[:1])[0] - days[0]) % step, days[-1], step)
            if len(leap := span[is_leap(span, rows)]) and look_up(days, leap).max() < 0:
                return on_calendar(replace(grid.calendar, no_leap=rows), ticks, clock, 0) or grid
        return grid

    def _remarks(self, grid: TimeGrid, ticks: np.ndarray, clock: Clock) -> tuple[Note, ...]:
        """Notes on a calendar that may not suit the period, or the rest of the panel."""
        calendar, shared, period = grid.calendar, self.shared.get(clock), self.period
        if self.frequency is not None or not calendar.regular:
            return ()
        said, seasons, finest = {}, calendar.seasons(clock), shared.finest if shared else None
        suited = period > 1 and any(period % season == 0 for season in seasons)
        if finest and calendar.spacing(clock) > _COARSER * finest.spacing(clock):
            said["coarser"] = (
                f"The series keeps its own calendar ({calendar.describe(clock)}), which is coarser "
                f"than that of others in the batch ({finest.describe(clock)}). Pass freq= to put "
                "all on one."
            )
        # A stray gap hardly moves a season, but one place in twenty hints at the wrong grid.
        if period > 1 and seasons and not suited and 20 * grid.absent > grid.size:
            said["doubt"] = (
                f"The period {period} counts the gaps too, on a calendar "
                f"({calendar.describe(clock)}) whose own season is {seasons[0]}. If it should "
                "count only the rows, pass the values alone, or name their calendar with freq=."
            )
        return tuple(Note(text, kind) for kind, text in said.items())


def _numbers_weeks(calendar: Calendar, clock: Clock) -> bool:
    return clock.written in ("YYYYWW", "periods") and (calendar.unit, calendar.step) == ("day", 7)


def _declared_grid(frequency: DeclaredFrequency, ticks: np.ndarray, clock: Clock) -> TimeGrid:
    calendars = [replace(own, declared=True) for own in frequency.calendars(ticks, clock)]
    grids = [TimeGrid(calendar, calendar.places(ticks, clock)) for calendar in calendars]
    grid = min(grids, key=lambda grid: np.count_nonzero(grid.places < 0))
    off = grid.places < 0
    if len(frequency.months) < 12 and clock.dated and not clock.names_periods:
        off[0] |= months_of(clock.days(ticks[:1]))[0] % 12 not in frequency.months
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
    if not grid.absent:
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
        own, slots = TimeReader().arrange(stamps, "The new data")
        return timeline.continued(len(own)), n + slots
    ticks, clock = stamps.on(timeline.clock, "the new data"), timeline.clock
    is_short = n < 2 and timeline.is_calendar and (not n or ticks.min() > timeline.origin)
    if is_short and timeline.calendar == from_one(timeline.ticks, clock):
        # So short a series had no calendar of its own yet.
        joined = Stamps(np.concatenate([timeline.ticks, ticks]), clock, name=timeline.name)
        timeline, slots = TimeReader().arrange(joined, "The new data")
        return timeline, slots[n:]
    longer, slots = timeline.extended(ticks)
    skips = longer.absent > timeline.absent and clock.dated
    if skips and np.array_equal(np.sort(_swapped(ticks, clock)), timeline.future_ticks(count)):
        longer = replace(longer, remarks=(*longer.remarks, _SWAPPED))
    return longer, slots


def _swapped(ticks: np.ndarray, clock: Clock) -> np.ndarray:
    """The times with day and month swapped.

    A parser that takes 01/02 for 2 January still reads 13/02 rightly, so only days up to 12 change.
    """
    days = clock.days(ticks)
    (years, month), day = np.divmod(months_of(days), 12), day_of_month(days)
    meant = np.where(day <= 12, first_days(12 * years + day - 1) + month, days)
    return clock.from_wall(clock.to_wall(ticks) + (meant - days) * clock.per_day)


def _looks_swapped(ticks: np.ndarray, clock: Clock, grid: TimeGrid) -> bool:
    """Whether dates, in the caller's order, are regular only with day and month swapped."""
    if not clock.dated or clock.names_periods or len(ticks) < FEWEST_TIMES:
        return False
    swapped = _swapped(ticks, clock)
    is_ordered, steps = _is_monotonic(swapped), np.diff(np.sort(swapped))
    # Rows that were sorted after they were parsed have lost their order, and must leave no gap.
    if not (is_ordered or steps.max() <= 3 * steps.min()) or np.array_equal(swapped, ticks):
        return False
    other = infer(np.unique(swapped), clock, 0)
    is_shorter = other.size < grid.size or not grid.calendar.regular
    if not is_ordered:
        return other.calendar.regular and is_shorter and not other.absent
    return other.calendar.regular and other.dense and (is_shorter or not _is_monotonic(ticks))


def _is_monotonic(ticks: np.ndarray) -> bool:
    return np.count_nonzero(ticks[1:] > ticks[:-1]) in (0, len(ticks) - 1)
