"""Read a column or an index of times."""

from __future__ import annotations

import datetime as dt
import re
from typing import Any

import numpy as np

from .clock import NO_TIME, Clock, Stamps
from .tables import Table, as_narwhals, backend_of, column_array, factorize
from .values import is_missing
from .zones import zone_name

_YEAR_FIRST = re.compile(r"(\d{4})[-/](\d\d?)(?:[-/](\d\d?)([T ].+)?)?")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])")
_LIKE_A_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([T ].*)?|\d{4}-\d\d")
_EPOCH = dt.datetime(1970, 1, 1)
_MICROSECOND = dt.timedelta(microseconds=1)


def _parse(text: str) -> dt.datetime | None:
    """A date written year first; every other order is ambiguous."""
    text = text.strip()
    try:
        if match := _QUARTER.fullmatch(text):
            return dt.datetime(int(match[1]), 3 * int(match[2]) - 2, 1)
        if match := _YEAR_FIRST.fullmatch(text):
            year, month, day, rest = match.groups()
            return dt.datetime.fromisoformat(f"{year}-{month:0>2}-{day or 1:0>2}{rest or ''}")
    except ValueError:
        pass
    return None


def _is_date(item: Any) -> bool:
    if isinstance(item, str):
        return _parse(item) is not None or _LIKE_A_DATE.fullmatch(item.strip()) is not None
    return isinstance(item, dt.date)


def _from_objects(items: list[Any], what: str, lenient: bool) -> Stamps:
    dates = [_parse(item) if isinstance(item, str) else item for item in items]
    good = [date for date in dates if isinstance(date, dt.date)]
    if len(good) < len(dates) and not (lenient and good):
        bad = next(i for i, d in zip(items, dates, strict=True) if not isinstance(d, dt.date))
        raise ValueError(
            f"{what} holds {bad!r}, which is ambiguous or not a date. Write dates as YYYY-MM-DD, "
            "or parse them first, for example with pandas.to_datetime(..., format=...)."
        )
    zones = {zone_name(zone) for zone in {getattr(date, "tzinfo", None) for date in good}}
    if None in zones and len(zones) > 1:
        raise ValueError(f"{what} mixes dates with and without a time zone. Give all a zone.")
    ticks = np.full(len(dates), NO_TIME)
    if not any(isinstance(date, dt.datetime) for date in good):
        clock = Clock("date", "s")
    else:
        clock = Clock("datetime", "us", zones.pop() if len(zones) == 1 else "UTC")
    for i, date in enumerate(dates):
        if isinstance(date, dt.datetime):
            epoch = _EPOCH if clock.zone is None else _EPOCH.replace(tzinfo=dt.UTC)
            ticks[i] = (date - epoch) // _MICROSECOND
        elif isinstance(date, dt.date):
            ticks[i] = (date - _EPOCH.date()).days * clock.per_day
    return Stamps(ticks, clock)


def _from_datetime64(array: np.ndarray, zone: str | None) -> Stamps:
    return Stamps(array.astype(np.int64), Clock("datetime", np.datetime_data(array.dtype)[0], zone))


def _from_periods(periods: Any) -> Stamps:
    unit = periods.freqstr if periods.freqstr in ("ms", "us", "ns") else "s"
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
        return _from_datetime64(naive.to_numpy(), zone_name(index.tz))
    import narwhals as nw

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
    items = [item for item in column_array(head) if not is_missing(item)]
    return bool(items) and 2 * sum(map(_is_date, items)) >= len(items)


def _is_numeric(column: Any) -> bool:
    if backend_of(column) == "pandas":
        return column.dtype.kind in "iuf"
    return bool(as_narwhals(column).dtype.is_numeric())


def _from_numbers(array: np.ndarray, what: str, lenient: bool) -> Stamps:
    if array.dtype.kind in "iu":
        return Stamps(array.astype(np.int64), Clock("integer", array.dtype.name))
    whole = (np.abs(array) < 2.0**63) & (array == np.floor(array))
    bad = ~whole & ~np.isnan(array)
    if bad.any() and not (lenient and 2 * bad.sum() < len(bad)):
        raise ValueError(
            f"{what} holds {array[bad.argmax()]}, but times must be dates or whole numbers. "
            "Convert it to dates, or number the periods."
        )
    ticks = np.full(len(array), NO_TIME)
    ticks[whole] = array[whole]
    return Stamps(ticks, Clock("integer"))


def read_times(column: Any, what: str, lenient: bool = False) -> Stamps:
    """Dates or whole numbers. If `lenient`, stray unreadable entries become `NO_TIME`."""
    if (stamps := _typed_dates(column)) is not None:
        return stamps
    if _is_numeric(column):
        return _from_numbers(column_array(column), what, lenient)
    codes, items = factorize(column)
    if all(type(item) is int for item in items):
        ticks, clock = np.array(items, dtype=np.int64), Clock("integer")
    else:
        ticks, clock = _from_objects(items, what, lenient)
    return Stamps(np.append(ticks, NO_TIME)[codes], clock)


def read_index(index: Any, what: str) -> Stamps | None:
    """The dates or integers of a pandas index; None for labels of any other kind."""
    if index.nlevels > 1:
        return None
    if index.dtype.kind in "iu":
        return None if index.hasnans else Stamps(np.array(index, dtype=np.int64), Clock("index"))
    return read_times(index, what) if holds_dates(index) else None


def date_column(table: Table, names: list[str]) -> str | None:
    """The only one of these columns that holds dates, if there is exactly one."""
    found = [name for name in names if holds_dates(table[name])]
    return found[0] if len(found) == 1 else None
