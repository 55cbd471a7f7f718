"""Times are held as int64 ticks; a `Clock` says what the ticks mean."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import zones

NO_TIME = np.iinfo(np.int64).min  # the bits of NaT
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@dataclass(frozen=True)
class Clock:
    """The type of a time axis, in enough detail to give times back as they came.

    `kind` is "position" (no times were given), "index" (pandas row labels), "integer" (a time
    column of whole numbers), "date", "datetime" or "period". Dated ticks count `unit`s since
    1970, in UTC when there is a `zone`; dates count seconds and a period is its first instant.
    For the other kinds `unit` is the integer dtype.
    """

    kind: str = "position"
    unit: str = "int64"
    zone: str | None = None
    period: str | None = None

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
        return zones.to_wall(ticks, self.zone, self.per_second)

    def from_wall(self, wall: np.ndarray) -> np.ndarray:
        return zones.from_wall(wall, self.zone, self.per_second)

    def display(self, ticks: np.ndarray) -> np.ndarray:
        """A fresh array of local datetime64, or of integers."""
        if not self.dated:
            return ticks.copy()
        return self.to_wall(ticks).astype(f"datetime64[{self.unit}]")

    def label(self, tick: int) -> str:
        shown = self.display(np.array([tick], dtype=np.int64))[0]
        if not self.dated:
            return str(shown)
        return str(np.datetime_as_string(shown, unit="auto")).replace("T", " ")


class Stamps(NamedTuple):
    """Times as the caller gave them: in any order, with `NO_TIME` where one is missing."""

    ticks: np.ndarray
    clock: Clock

    def on(self, clock: Clock, what: str) -> np.ndarray:
        """The same times as ticks of another clock."""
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
