"""Times are held as int64 ticks, and a `Clock` says what the ticks mean.

Time zones are applied to whole arrays, with the standard library's zone data.
"""

import datetime as dt
import os
import re
import zoneinfo
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .periods import NUMBER_FORMS, numbers_to_seconds, seconds_to_numbers

NO_TIME = np.iinfo(np.int64).min  # the bits of NaT
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DAY = 86_400
_UTC_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_FIXED = re.compile(r"([+-])(\d\d):?(\d\d)")
LOCAL = "tzlocal()"  # pandas' name for the zone of the machine
# One zone for each of the widespread rules of daylight saving.
_COMMON = (
    *(f"Europe/{city}" for city in ("Paris", "London", "Athens")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Halifax")),
    *("America/Anchorage", "America/Santiago", "Asia/Jerusalem", "Africa/Cairo"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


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
    tzinfo: Any = field(default=None, compare=False)  # the caller's own object for the zone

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

    def _offsets(self, ticks: np.ndarray) -> np.ndarray:
        """UTC offsets in ticks. The zone is asked twice a day, and per instant as clocks change."""
        if self.zone == LOCAL:
            _offset.cache_clear()  # a program may change the machine's zone while it runs
        # A zone of pytz has no summer time after 2037, and the caller's dates go by that.
        rules = self.tzinfo if hasattr(self.tzinfo, "localize") else zone_rules(self.zone)
        seconds = ticks.ravel() // self.per_second
        days, which = np.unique(seconds // _DAY, return_inverse=True)
        early = np.array([_offset(rules, day * _DAY) for day in days.tolist()], np.int64)
        late = np.array([_offset(rules, (day + 1) * _DAY) for day in days.tolist()], np.int64)
        offsets, changing = early[which], (early != late)[which]
        offsets[changing] = [_offset(rules, second) for second in seconds[changing].tolist()]
        return offsets.reshape(ticks.shape) * self.per_second

    def to_wall(self, ticks: np.ndarray) -> np.ndarray:
        """Ticks of the local wall clock, from ticks in UTC."""
        if self.zone is None or self.zone == "UTC":
            return ticks
        return ticks + self._offsets(ticks)

    def days(self, ticks: np.ndarray) -> np.ndarray:
        """The local dates, as days since 1970."""
        return self.to_wall(ticks) // self.per_day

    def from_wall(self, wall: np.ndarray) -> np.ndarray:
        """Ticks in UTC. A wall time that occurs twice is the first; a skipped one moves forward."""
        if self.zone is None or self.zone == "UTC":
            return wall
        before = wall - self._offsets(wall - self.per_day)
        after = wall - self._offsets(wall + self.per_day)
        only_after = (self.to_wall(before) != wall) & (self.to_wall(after) == wall)
        return np.where(only_after, after, before)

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

    Attributes:
        frequency: The `DeclaredFrequency` that their pandas index declares, if it does.
        name: The caller's name for their column or index.
        rows: The row that each came from, if they had to be sorted, as a long frame's may be.
    """

    ticks: np.ndarray
    clock: Clock
    frequency: Any = None
    name: str | None = None
    rows: np.ndarray | None = None

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for equal times, and hashable."""
        return self.ticks.tobytes(), self.clock, self.frequency, self.name, self.rows is None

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
            + (several if 3 * repeated.sum() > len(ticks) else "")
        )
    return order


def common_clock(clocks: set[Clock]) -> Clock | None:
    """A clock that can show the times of all of these, if there is one."""
    if len(clocks) == 1:
        return next(iter(clocks))
    if not any(clock.dated for clock in clocks):
        return Clock()
    zones = {clock.zone for clock in clocks}
    if not all(clock.dated for clock in clocks) or (None in zones and len(zones) > 1):
        return None
    unit = max((clock.unit for clock in clocks), key=_PER_SECOND.__getitem__)
    if len(zones) > 1:
        return Clock("datetime", unit, "UTC")
    return Clock("datetime", unit, zones.pop(), tzinfo=next(iter(clocks)).tzinfo)


def zone_name(zone: dt.tzinfo | str | None) -> str | None:
    """An IANA name or a fixed offset such as "+05:30", for zoneinfo, pytz and dateutil zones."""
    if zone is None or isinstance(zone, str):
        return zone
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:
        return str(name)
    if hasattr(zone, "_filename"):
        path = str(zone._filename)  # dateutil offers no public name
        if path.endswith("localtime"):
            return LOCAL
        return re.split(r"zoneinfo[^/]*/", path.replace(os.sep, "/"))[-1]
    if type(zone).__name__ in ("tzlocal", "tzwinlocal"):
        return LOCAL
    offset = zone.utcoffset(None)
    if offset is None:
        raise ValueError(
            f"The time zone {zone!r} has no name. Convert the dates to a named zone, such as "
            "'Europe/Paris' or 'UTC'."
        )
    minutes = round(offset.total_seconds() / 60)
    hours, rest = divmod(abs(minutes), 60)
    return f"{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}" if minutes else "UTC"


def zone_behind(dates: list[dt.datetime]) -> str:
    """A zone that gives dates with several UTC offsets their own local times; failing that, UTC."""
    for name in _COMMON:
        with suppress(ValueError):
            rules = zone_rules(name)
            if all(date.astimezone(rules).utcoffset() == date.utcoffset() for date in dates):
                return name
    return "UTC"


@lru_cache(maxsize=64)
def zone_rules(name: str) -> dt.tzinfo | None:
    if name == LOCAL:
        return None  # which `astimezone` takes for the machine's zone
    if name == "UTC":
        return dt.UTC
    if match := _FIXED.fullmatch(name):
        size = dt.timedelta(hours=int(match[2]), minutes=int(match[3]))
        return dt.timezone(-size if match[1] == "-" else size)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError):
        raise ValueError(
            f"The time zone {name!r} is unknown here. Convert the dates to an IANA zone, such as "
            "'Europe/Paris', or run `pip install tzdata`."
        ) from None


@lru_cache(maxsize=1 << 16)
def _offset(rules: dt.tzinfo | None, second: int) -> int:
    offset = (_UTC_EPOCH + dt.timedelta(seconds=second)).astimezone(rules).utcoffset()
    return int(offset.total_seconds()) if offset else 0
