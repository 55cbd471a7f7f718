"""Read a column or an index of times."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from jarma._warnings import warn

from .clock import NO_TIME, Clock, Stamps
from .frequency import from_offset
from .periods import counts_on, is_date_text, likely_form, parse_text
from .tables import Table, as_narwhals, backend_of, column_array, factorize
from .values import is_missing
from .zones import zone_behind, zone_name

_EPOCH = dt.datetime(1970, 1, 1)
_MICROSECOND = dt.timedelta(microseconds=1)
_DIGITS = re.compile(r"\s*-?\d{1,18}\s*")


def _is_date(item: Any) -> bool:
    return is_date_text(item) if isinstance(item, str) else isinstance(item, dt.date)


def is_blank(item: Any) -> bool:
    return is_missing(item) or (isinstance(item, str) and not item.strip())


def unreadable(what: str, item: Any, where: str) -> str:
    """Why `item` cannot be a time, and what to do about it."""
    if is_blank(item):
        return f"{what} has a missing date at {where}. Fill it in or drop that row."
    if isinstance(item, float | np.floating):
        return (
            f"{what} holds {item} at {where}, but times must be dates or whole numbers. Convert "
            "it to dates, or number the periods."
        )
    return (
        f"{what} holds {item!r} at {where}, which is ambiguous or not a date. Write dates as "
        "YYYY-MM-DD, or parse them first, for example with pandas.to_datetime(..., format=...)."
    )


def from_objects(items: list[Any], what: str) -> Stamps:
    """Dates, text or whole numbers, whichever most of the items are; NO_TIME for the others."""
    ticks = np.full(len(items), NO_TIME)
    whole = [type(i) is int or (isinstance(i, str) and bool(_DIGITS.fullmatch(i))) for i in items]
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
        zone = zones.pop() if len(zones) == 1 else zone_behind(instants)
        written = min({spelling for _, spelling in parsed if spelling}, default=None)
        clock = Clock("datetime", "us", zone, written=written)
    epoch = _EPOCH if clock.zone is None else _EPOCH.replace(tzinfo=dt.UTC)
    for i, date in dates.items():
        if isinstance(date, dt.datetime):
            ticks[i] = (date - epoch) // _MICROSECOND
        else:
            ticks[i] = (date - _EPOCH.date()).days * clock.per_day
    return Stamps(ticks, clock)


def _from_datetime64(array: np.ndarray, zone: str | None) -> Stamps:
    return Stamps(array.astype(np.int64), Clock("datetime", np.datetime_data(array.dtype)[0], zone))


def _from_periods(periods: Any) -> Stamps:
    base = periods.freqstr.lstrip("0123456789")
    unit = base if base in ("ms", "us", "ns") else "s"
    ticks = periods.asfreq(unit, how="start").asi8.copy()
    return Stamps(ticks, Clock("period", unit, period=periods.freqstr))


def _typed_dates(column: Any) -> Stamps | None:
    """The times of a column whose dtype is itself a date type."""
    if backend_of(column) == "pandas":
        import pandas as pd

        if isinstance(column.dtype, pd.PeriodDtype):
            return _from_periods(pd.PeriodIndex(column))
        if column.dtype.kind != "M" or isinstance(column.dtype, pd.ArrowDtype):
            return None
        index = pd.DatetimeIndex(column)
        naive = index if index.tz is None else index.tz_convert(None)
        stamps = _from_datetime64(naive.to_numpy(), zone_name(index.tz))
        declared = column.freq if isinstance(column, pd.DatetimeIndex) else None
        return stamps if declared is None else stamps._replace(frequency=from_offset(declared))
    import narwhals.stable.v2 as nw

    series = as_narwhals(column)
    if series.dtype == nw.Date:
        return Stamps(series.to_numpy().astype("datetime64[s]").view(np.int64), Clock("date", "s"))
    if series.dtype == nw.Datetime:
        return _from_datetime64(series.to_numpy(), series.dtype.time_zone)
    return None


def holds_dates(column: Any) -> bool:
    """Whether a column or an index is meant as dates, valid or not."""
    if _typed_dates(column) is not None:
        return True
    head = column.iloc[:50] if hasattr(column, "iloc") else column[:50]
    items = [item for item in column_array(head) if not is_blank(item)]
    return bool(items) and 2 * sum(map(_is_date, items)) >= len(items)


def _is_numeric(column: Any) -> bool:
    if backend_of(column) == "pandas":
        return column.dtype.kind in "iuf"
    return bool(as_narwhals(column).dtype.is_numeric())


def _from_numbers(array: np.ndarray) -> Stamps:
    if array.dtype.kind in "iu":
        return Stamps(array.astype(np.int64), Clock("integer", array.dtype.name))
    whole = (np.abs(array) < 2.0**63) & (array == np.floor(array))
    ticks = np.full(len(array), NO_TIME)
    ticks[whole] = array[whole]
    return Stamps(ticks, Clock("integer"))


def read_times(column: Any, what: str, lenient: bool = False) -> Stamps:
    """Dates or whole numbers, with `NO_TIME` for a blank.

    Anything else is an error. If `lenient`, it becomes `NO_TIME` too, unless it is the rule.
    """
    if (stamps := _typed_dates(column)) is not None:
        return stamps
    if _is_numeric(column):
        stamps = _from_numbers(column_array(column))
    else:
        codes, items = factorize(column)
        stamps = from_objects(items, what)
        stamps = stamps._replace(ticks=np.append(stamps.ticks, NO_TIME)[codes])
    if len(unread := np.flatnonzero(stamps.ticks == NO_TIME)):
        cells = column_array(column)
        bad = [row for row in unread.tolist() if not is_blank(cells[row])]
        # Years with fractions are whole now and then, so numbers must be mostly readable.
        stray = 2 * len(bad) < len(cells) if _is_numeric(column) else len(unread) < len(cells)
        if bad and not (lenient and stray):
            raise ValueError(unreadable(what, cells[bad[0]], f"row {bad[0]}"))
    return stamps


def read_time(label: Any, clock: Clock) -> Stamps:
    """One time, in any form that a user types. Without a zone, it is local to the clock's."""
    if hasattr(label, "start_time"):
        label = label.start_time
    elif isinstance(label, np.datetime64):
        label = label.astype("datetime64[us]").item()
    elif isinstance(label, np.generic):
        label = label.item()
    ticks, own, _ = from_objects([label], "The time")
    if ticks[0] == NO_TIME:
        raise ValueError(f"{label!r} is ambiguous or not a time. Write a date as YYYY-MM-DD.")
    if own.dated and own.zone is None:
        own = replace(own, zone=clock.zone)
        ticks = own.from_wall(ticks)
    return Stamps(ticks, own)


def read_index(index: Any, what: str, name: str | None = None) -> Stamps | None:
    """The times or the integer labels of a pandas index; None for labels of any other kind.

    The level called `name` holds times. Otherwise only the last level can, and of several levels
    only by holding dates.
    """
    if index is None:
        return None
    if name is not None and name in index.names:
        return read_times(index.get_level_values(name), f"The index {name!r}")
    level = index.get_level_values(-1)
    if holds_dates(level):
        try:
            return read_times(level, what)
        except ValueError:
            if counts_on(level):
                return None
            raise
    if index.nlevels > 1 or index.hasnans:
        return None
    if index.dtype.kind in "iu":
        return Stamps(np.array(index, dtype=np.int64), Clock("index"))
    return read_times(index, what) if holds_periods(index) else None


def whole_numbers(column: Any) -> np.ndarray | None:
    """A column of integers, or of text that spells them; None for any other."""
    cells = column_array(column)
    if cells.dtype.kind == "O" and all(isinstance(c, str) and _DIGITS.fullmatch(c) for c in cells):
        return cells.astype(np.int64)
    return cells.astype(np.int64) if cells.dtype.kind in "iu" else None


def holds_periods(column: Any) -> bool:
    """Whether a column is of whole numbers that can only be periods, such as 202112 and 202201."""
    numbers = whole_numbers(column)
    return numbers is not None and likely_form(numbers) is not None


def date_column(table: Table, names: list[str]) -> str | None:
    """The only one of these columns that holds dates, if there is exactly one."""
    found = [name for name in names if holds_dates(table[name])]
    return found[0] if len(found) == 1 else None


def _with_part_of_year(years: np.ndarray, table: Table, names: Sequence[str]) -> np.ndarray:
    """Years as a count of months or quarters, if one of these columns numbers those."""
    for part, count in (("month", 12), ("quarter", 4)):
        for name in (name for name in names if name.lower() == part):
            numbers = whole_numbers(table[name])
            if numbers is not None and ((numbers >= 1) & (numbers <= count)).all():
                return count * years + numbers
    return years


def require_oldest_first(table: Table, names: Sequence[str], ids: np.ndarray | None = None) -> None:
    """Rows that are taken as given must not go back in a column of years or of periods.

    If they skip some of the years, or of their months or quarters, that gets a warning.
    """
    ids = np.zeros(table.rows) if ids is None else ids
    for name in names:
        own, is_year = whole_numbers(table[name]), name.lower() == "year"
        if own is None or not (is_year or likely_form(own)):
            continue
        numbers = _with_part_of_year(own, table, names) if is_year else own
        order = np.argsort(ids, kind="stable")
        steps = np.diff(numbers[order])[np.diff(ids[order]) == 0]
        cure = "Name one column of times, such as 100 * year + month, with time_col="
        if (steps < 0).any():
            raise ValueError(
                f"The rows would be taken in the order given, but the column {name!r} goes back in "
                f"time{', with its months or quarters' * (numbers is not own)}. {cure}, or sort "
                "the rows oldest first."
            )
        if is_year and len(steps) and 0 < steps.min() < steps.max():
            warn(f"The rows were taken in the order given, but they skip some periods. {cure}.")
