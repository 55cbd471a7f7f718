"""Times are held as int64 ticks; a `Clock` says what the ticks mean."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from . import zones
from .periods import NUMBER_FORMS, numbers_to_seconds, seconds_to_numbers

NO_TIME = np.iinfo(np.int64).min  # the bits of NaT
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@dataclass(frozen=True)
class Clock:
    """The type of a time axis, in enough detail to give times back as they came.

    `kind` is "position" (no times were given), "index" (pandas row labels), "integer" (a time
    column of whole numbers), "date", "datetime" or "period". Dated ticks count `unit`s since
    1970, in UTC when there is a `zone`; dates count seconds and a period is its first instant.
    For the other kinds `unit` is the integer dtype. `written` says how dates were typed, if not
    in ISO form: as text that names "periods" or "dates", or as whole numbers such as "YYYYMM".
    """

    kind: str = "position"
    unit: str = "int64"
    zone: str | None = None
    period: str | None = None
    written: str | None = None

    @property
    def names_periods(self) -> bool:
        """Whether each time is a whole period, such as a month, and so implies a calendar."""
        spans = self.written not in (None, "dates") and "DD" not in str(self.written)
        return spans or self.period is not None

    def as_numbers(self, ticks: np.ndarray) -> np.ndarray | None:
        """The times as the whole numbers that the caller writes; None if they are not such."""
        if self.written in NUMBER_FORMS:
            return seconds_to_numbers(ticks, self.written)
        if self.dated:
            return None
        narrow = ticks.astype(self.unit)
        return narrow if np.array_equal(narrow, ticks) else ticks.copy()

    @property
    def dated(self) -> bool:
        return self.kind in ("date", "datetime", "period")

    @property
    def per_second(self) -> int:
        return _PER_SECOND[self.unit]

    @property
    def per_day(self) -> int:
        return 86_400 * self.per_second

    def to_wall(self, ticks: np.ndarray) -> np.ndarray:
        return ticks if self.zone is None else zones.to_wall(ticks, self.zone, self.per_second)

    def from_wall(self, wall: np.ndarray) -> np.ndarray:
        return zones.from_wall(wall, self.zone, self.per_second)

    def display(self, ticks: np.ndarray) -> np.ndarray:
        """A fresh array of local datetime64, or of integers."""
        if not self.dated:
            return ticks.copy()
        return self.to_wall(ticks).astype(f"datetime64[{self.unit}]")

    def label(self, tick: int) -> str:
        ticks = np.array([tick], dtype=np.int64)
        if (numbers := self.as_numbers(ticks)) is not None:
            return str(numbers[0])
        shown = self.display(ticks)[0]
        return str(np.datetime_as_string(shown, unit="auto")).replace("T", " ")


class Stamps(NamedTuple):
    """Times as the caller gave them: in any order, with `NO_TIME` where one is missing.

    `frequency` is the `Frequency` that their pandas index declares, if it does.
    """

    ticks: np.ndarray
    clock: Clock
    frequency: Any = None

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for equal times, and hashable."""
        return self.ticks.tobytes(), self.clock, self.frequency

    def on(self, clock: Clock, what: str) -> np.ndarray:
        """The same times as ticks of another clock."""
        if self.clock == clock:
            return self.ticks
        if not self.clock.dated and clock.written in NUMBER_FORMS:
            ticks = numbers_to_seconds(self.ticks, clock.written)
            if (bad := (ticks == NO_TIME) & (self.ticks != NO_TIME)).any():
                raise ValueError(
                    f"{what} has the time {self.ticks[bad.argmax()]}, but the times stand for "
                    f"{NUMBER_FORMS[clock.written][1]}, written {clock.written}, and that is not "
                    "one. Correct it, or convert the times to dates."
                )
            return ticks
        if self.clock.dated != clock.dated:
            mine, theirs = ("dates", "numbers") if self.clock.dated else ("numbers", "dates")
            raise ValueError(
                f"{what} is labelled by {mine} but the series by {theirs}. Label both alike, or "
                "pass a plain array to match rows by position."
            )
        if not clock.dated:
            return self.ticks
        if (self.clock.zone is None) != (clock.zone is None):
            raise ValueError(
                f"The dates of {what} and of the series cannot be compared, because only one has "
                "a time zone. Give both a zone, or neither."
            )
        source = self.ticks.view(f"datetime64[{self.clock.unit}]")
        target = source.astype(f"datetime64[{clock.unit}]")
        if not np.array_equal(target.astype(source.dtype).view(np.int64), self.ticks):
            raise ValueError(
                f"The dates of {what} do not fit the series' resolution of 1 {clock.unit}. "
                "Round them to it."
            )
        return target.view(np.int64)


def sort_order(ticks: np.ndarray, clock: Clock, what: str) -> np.ndarray:
    """The order that sorts times; missing and repeated ones are errors."""
    if (ticks[1:] > ticks[:-1]).all() and NO_TIME not in ticks[:1]:
        return np.arange(len(ticks))
    time = "date" if clock.dated else "time"
    order = np.argsort(ticks, kind="stable")
    ordered = ticks[order]
    if len(ticks) and ordered[0] == NO_TIME:
        raise ValueError(
            f"{what} has a missing {time} at position {order[0]}. Fill it in or drop that row."
        )
    repeated = ordered[1:] == ordered[:-1]
    if repeated.any():
        several = " If the rows are of several series, name every column of ids with id_col=."
        raise ValueError(
            f"{what} has the duplicate {time} {clock.label(ordered[repeated.argmax()])}. "
            f"Keep one row for each {time}, or aggregate them."
            + several
            * bool(3 * repeated.sum() > len(ticks))
        )
    return order
