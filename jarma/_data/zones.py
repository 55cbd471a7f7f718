"""Convert between UTC and wall time for whole arrays, with the standard library's zone data."""

from __future__ import annotations

import datetime as dt
import os
import re
import zoneinfo
from contextlib import suppress
from functools import lru_cache

import numpy as np

_DAY = 86_400
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_FIXED = re.compile(r"([+-])(\d\d):?(\d\d)")
LOCAL = "tzlocal()"  # pandas' name for the zone of the machine
# One zone for each of the widespread rules of daylight saving.
_COMMON = (
    *(f"Europe/{city}" for city in ("Paris", "London", "Athens")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Halifax")),
    *("America/Anchorage", "America/Santiago", "Asia/Jerusalem", "Africa/Cairo"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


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
            if all(date.astimezone(_rules(name)).utcoffset() == date.utcoffset() for date in dates):
                return name
    return "UTC"


@lru_cache(maxsize=64)
def _rules(name: str) -> dt.tzinfo | None:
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
def _offset(name: str, second: int) -> int:
    offset = (_EPOCH + dt.timedelta(seconds=second)).astimezone(_rules(name)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def _offsets(name: str, ticks: np.ndarray, per_second: int) -> np.ndarray:
    """UTC offsets in ticks. Zone data is asked twice a day, and per instant when clocks change."""
    if name == LOCAL:
        _offset.cache_clear()  # a program may change the machine's zone while it runs
    seconds = ticks.ravel() // per_second
    days, which = np.unique(seconds // _DAY, return_inverse=True)
    early = np.array([_offset(name, day * _DAY) for day in days.tolist()], dtype=np.int64)
    late = np.array([_offset(name, (day + 1) * _DAY) for day in days.tolist()], dtype=np.int64)
    offsets = early[which]
    changing = (early != late)[which]
    offsets[changing] = [_offset(name, second) for second in seconds[changing].tolist()]
    return offsets.reshape(ticks.shape) * per_second


def to_wall(ticks: np.ndarray, zone: str | None, per_second: int) -> np.ndarray:
    if zone is None or zone == "UTC":
        return ticks
    return ticks + _offsets(zone, ticks, per_second)


def from_wall(wall: np.ndarray, zone: str | None, per_second: int) -> np.ndarray:
    """A wall time that occurs twice is the first one; one that is skipped moves forward."""
    if zone is None or zone == "UTC":
        return wall
    day = _DAY * per_second
    before = wall - _offsets(zone, wall - day, per_second)
    after = wall - _offsets(zone, wall + day, per_second)
    only_after = (to_wall(before, zone, per_second) != wall) & (
        to_wall(after, zone, per_second) == wall
    )
    return np.where(only_after, after, before)
