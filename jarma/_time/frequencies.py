"""Frequencies, which `freq=` or a pandas index declares.

Everyday ones become calendars that need no pandas, and all others stay pandas offsets.
"""

import datetime as dt
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from jarma._checks import is_whole

from .calendars import FIRST_WEEKDAY, LAST_DAY, LAST_WEEKDAY, WEEKDAYS, Calendar, weekday_of
from .clock import Clock
from .offsets import encode_offset, parse_offset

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
            anchors = Calendar.anchors(days) if day is None else (day,)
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
    elif is_whole(freq):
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
