"""The time axis of one series."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .calendars import Calendar, infer
from .clock import NO_TIME, Clock, Stamps


@dataclass(frozen=True, eq=False)
class Timeline:
    """One tick for each value, and the calendar that continues them.

    `name` is the caller's name for the time column or index. `labels` holds pandas labels that
    are neither dates nor integers; the ticks are then positions.
    """

    ticks: np.ndarray
    clock: Clock = field(default_factory=Clock)
    calendar: Calendar = field(default_factory=Calendar)
    name: str | None = None
    labels: tuple[Any, ...] | None = None
    was_sorted: bool = False
    absent: int = 0

    def __post_init__(self) -> None:
        self.ticks.flags.writeable = False

    @classmethod
    def positions(cls, n: int) -> Timeline:
        return cls(np.arange(n, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.ticks)

    @property
    def dated(self) -> bool:
        return self.clock.dated

    @property
    def is_calendar(self) -> bool:
        """Whether the ticks are times, as opposed to positions or row labels."""
        return self.dated or self.clock.kind == "integer"

    @property
    def notes(self) -> tuple[str, ...]:
        times = "dates" if self.dated else "times"
        notes = [f"{times} were sorted"] if self.was_sorted else []
        if self.absent:
            noun = self.calendar.noun(self.clock)
            rest = f"{noun} is treated as a gap"
            rest = rest if self.absent == 1 else f"{noun}s are treated as gaps"
            notes.append(f"{self.absent} absent {rest}")
        if self.is_calendar and not self.calendar.regular:
            notes.append(f"{times} are irregular and were taken in order")
        if self.clock.kind == "index" and (np.diff(self.ticks) < 0).any():
            notes.append("the integer index is not increasing; values were taken as given")
        return tuple(notes)

    @property
    def origin(self) -> int:
        """The tick that the future follows."""
        if not len(self):
            return NO_TIME if self.dated else -1
        return int(self.ticks[-1] if self.calendar.regular else self.ticks.max())

    def future_ticks(self, steps: int) -> np.ndarray:
        if self.origin == NO_TIME:
            return np.full(steps, NO_TIME)
        return self.calendar.following(np.array([self.origin]), steps, self.clock)[0]

    def past(self) -> np.ndarray:
        """Local datetime64 or numbers, for plotting; positions if there are no times."""
        return self.clock.display(self.ticks)

    def future(self, steps: int) -> np.ndarray:
        """The next `steps` times.

        Irregular dates go on by business days if they are close together and all on weekdays,
        by months if there is at most one a month, and otherwise by their median spacing.
        """
        if self.origin == NO_TIME:
            return np.full(steps, "NaT", dtype=f"datetime64[{self.clock.unit}]")
        return self.clock.display(self.future_ticks(steps))

    def label(self, position: int) -> str:
        """The time at a position, which may lie past the end."""
        if position >= len(self):
            return self.clock.label(self.future_ticks(position - len(self) + 1)[-1])
        if self.labels is not None:
            return str(self.labels[position])
        return self.clock.label(self.ticks[position])

    def where(self, position: int) -> str:
        """A place for a message: its label, or its position if there are no labels."""
        plain = self.clock.kind == "position" and self.labels is None
        return f"position {position}" if plain else self.label(position)

    def continued(self, steps: int) -> Timeline:
        """This timeline with its next `steps` times added."""
        ticks = self.future_ticks(steps)
        labels = None if self.labels is None else (*self.labels, *ticks.tolist())
        return replace(self, ticks=np.concatenate([self.ticks, ticks]), labels=labels)

    def extended(self, new: np.ndarray) -> tuple[Timeline, np.ndarray]:
        """This timeline with later times added, and the position of each of those."""
        clock, calendar, n = self.clock, self.calendar, len(self)
        order = sort_order(new, clock, "The new data")
        if new[order[0]] <= self.origin:
            raise ValueError(
                f"The new data starts at {clock.label(new[order[0]])}, but the series already "
                f"runs to {self.label(n - 1)}. Pass only later observations."
            )
        if not calendar.regular:
            ticks = np.concatenate([self.ticks, new[order]])
            return replace(self, ticks=ticks), n + np.argsort(order)
        start = calendar.ordinals(self.ticks[-1:], clock)
        ahead, rest = np.divmod(calendar.ordinals(new, clock) - start, calendar.step)
        off = (rest != 0) | ~calendar.holds(new, clock)
        if off.any():
            raise ValueError(
                f"The new data at {clock.label(new[off.argmax()])} is off the series' calendar, "
                f"which goes on with {self.label(n)}, {self.label(n + 1)}. Correct the dates, or "
                "pass a plain array to continue the calendar."
            )
        steps = int(ahead.max())
        if steps > max(100 * (n + len(new)), 100_000):
            raise ValueError(
                f"The new data at {clock.label(new.max())} is {steps} periods past the end of "
                "the series. Correct the date, or fit the new data by itself."
            )
        return replace(self.continued(steps), absent=self.absent + steps - len(new)), n - 1 + ahead


def sort_order(ticks: np.ndarray, clock: Clock, what: str) -> np.ndarray:
    """The order that sorts times; missing and repeated ones are errors."""
    time = "date" if clock.dated else "time"
    order = np.argsort(ticks, kind="stable")
    ordered = ticks[order]
    if len(ticks) and ordered[0] == NO_TIME:
        raise ValueError(f"{what} has a missing or unreadable {time}. Correct or drop that row.")
    repeated = ordered[1:] == ordered[:-1]
    if repeated.any():
        raise ValueError(
            f"{what} has the duplicate {time} {clock.label(ordered[repeated.argmax()])}. "
            f"Keep one row for each {time}, or aggregate them."
        )
    return order


def arrange(stamps: Stamps, name: str | None, what: str) -> tuple[Timeline, np.ndarray]:
    """The sorted and completed timeline of some times, and the position of each in it."""
    ticks, clock = stamps
    n = len(ticks)
    if clock.kind == "index":
        spacing = np.diff(ticks)
        even = n > 1 and spacing[0] != 0 and (spacing == spacing[0]).all()
        calendar = Calendar(step=int(spacing[0])) if even else Calendar(regular=n < 2)
        return Timeline(ticks, clock, calendar, name), np.arange(n)
    was_sorted = bool((ticks[1:] < ticks[:-1]).any())
    order = sort_order(ticks, clock, what)
    ticks = ticks[order]
    calendar = infer(ticks, clock)
    places = np.arange(n)
    if calendar.regular and n > 2:
        ordinals = calendar.ordinals(ticks, clock)
        places = (ordinals - ordinals[0]) // calendar.step
        if places[-1] >= n:
            grid = calendar.ticks(ordinals[0] + calendar.step * np.arange(places[-1] + 1), clock)
            grid[places] = ticks
            ticks = grid
    slots = np.empty(n, dtype=np.int64)
    slots[order] = places
    return Timeline(ticks, clock, calendar, name, None, was_sorted, len(ticks) - n), slots
