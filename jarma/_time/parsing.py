"""Read times from Python objects and text, and find one that a user typed in a timeline."""

import datetime as dt
import re
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from jarma._checks import is_whole

from .clock import NO_TIME, Clock, Stamps, zone_behind, zone_name
from .periods import NUMBER_FORMS, is_blank, parse_text
from .timeline import Timeline

_EPOCH = dt.datetime(1970, 1, 1)
_MICROSECOND = dt.timedelta(microseconds=1)
DIGITS = re.compile(r"\s*-?\d{1,18}\s*")


def from_objects(items: list[Any], what: str) -> Stamps:
    """Dates, text or whole numbers, whichever most of the items are; NO_TIME for the others."""
    ticks = np.full(len(items), NO_TIME)
    whole = [type(i) is int or (isinstance(i, str) and bool(DIGITS.fullmatch(i))) for i in items]
    if 2 * sum(whole) >= sum(not is_blank(item) for item in items):
        ticks[whole] = [int(item) for item in compress(items, whole)]
        return Stamps(ticks, Clock("integer"))
    parsed = [parse_text(item) if isinstance(item, str) else (item, None) for item in items]
    dates = {i: date for i, (date, _) in enumerate(parsed) if isinstance(date, dt.date)}
    instants = [date for date in dates.values() if isinstance(date, dt.datetime)]
    zones = {zone_name(zone) for zone in {getattr(date, "tzinfo", None) for date in dates.values()}}
    if None in zones and len(zones) > 1:
        raise ValueError(f"{what} mixes dates with and without a time zone. Give all a zone.")
    clock = Clock("date", "s")
    if instants:
        tzinfo = instants[0].tzinfo if len(zones) == 1 else None
        zone = zone_name(tzinfo) if len(zones) == 1 else zone_behind(instants)
        written = min({spelling for _, spelling in parsed if spelling}, default=None)
        clock = Clock("datetime", "us", zone, written=written, tzinfo=tzinfo)
    epoch = _EPOCH if clock.zone is None else _EPOCH.replace(tzinfo=dt.UTC)
    for i, date in dates.items():
        if isinstance(date, dt.datetime):
            ticks[i] = (date - epoch) // _MICROSECOND
        else:
            ticks[i] = (date - _EPOCH.date()).days * clock.per_day
    return Stamps(ticks, clock)


def read_time(label: Any, clock: Clock) -> Stamps:
    """One time, in any form that a user types. Without a zone, it is local to the clock's."""
    if hasattr(label, "start_time"):
        label = label.start_time
    elif isinstance(label, np.datetime64):
        label = label.astype("datetime64[us]").item()
    elif isinstance(label, np.generic):
        label = label.item()
    ticks, own, *_ = from_objects([label], "The time")
    if ticks[0] == NO_TIME:
        raise ValueError(f"{label!r} is ambiguous or not a time. Write a date as YYYY-MM-DD.")
    if own.dated and own.zone is None:
        own = replace(own, zone=clock.zone)
        ticks = own.from_wall(ticks)
    return Stamps(ticks, own)


def whole_span(label: Any) -> np.datetime64 | None:
    """A year, a month or a day, as in "2021-03", which stands for the last time in that span."""
    text = str(label)
    with suppress(ValueError):
        return np.datetime64(text) if re.fullmatch(r"\d{4}(-\d\d){0,2}", text) else None
    return None


def position_of(timeline: Timeline, label: Any) -> int:
    """Where a time or a label is. Without times, an integer is a position, negative or not."""
    n, position, is_integer = len(timeline), -1, is_whole(label)
    if timeline.labels is not None and not is_integer and label in timeline.labels:
        position = timeline.labels.index(label)
    elif timeline.dated and (whole := whole_span(label)) is not None:
        within = np.flatnonzero(timeline.past().astype(whole.dtype) == whole)
        position = int(within.max(initial=-1))
    elif timeline.is_calendar:
        stamps = read_time(label, timeline.clock)
        if stamps.clock.dated == timeline.dated or timeline.clock.written in NUMBER_FORMS:
            position = int(timeline.locate(stamps, "The origin")[0])
    elif is_integer and -n <= label < n:
        position = int(label) % n
    elif is_integer and label in timeline.ticks:
        position = int((timeline.ticks == label).argmax())  # a row label, such as a year
    if position < 0:
        span = f"runs from {timeline.where(0)} to {timeline.where(n - 1)}" if n else "is empty"
        wanted = "one of its times" if timeline.is_calendar else "a position in it"
        raise ValueError(f"{label!r} is not in the series, which {span}. Give {wanted}.")
    return position
