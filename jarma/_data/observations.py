"""Take one series apart into values, times and regressors, in the caller's row order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .clock import NO_TIME, Stamps
from .regressors import column_names, require_columns
from .stamps import holds_dates, holds_periods, read_index, read_times, require_oldest_first
from .tables import (
    ID_COL,
    TARGET_COL,
    TIME_COL,
    Table,
    backend_of,
    column_array,
    factorize,
    index_of,
    is_table,
    name_of,
)
from .timeline import Timeline
from .values import as_array, checked_floats, listing

_TIME_NAMES = {TIME_COL, "time", "t", "date", "period", "step", "yyyymm", "yyyyww", "yyyymmdd"}
_TIME_NAMES |= {"year", "quarter", "month", "week", "day"}


@dataclass(frozen=True)
class Observations:
    values: np.ndarray
    name: str | None = None
    backend: str | None = None
    stamps: Stamps | None = None
    time_name: str | None = None
    index: Any = None
    indexed: bool = False  # the times, if any, came from a pandas index
    exog: Any = None
    target: str | None = None  # the column that held the values

    def without_blank_rows(self, picked: bool) -> Observations:
        """Drop the rows with neither a time nor a value, which spreadsheets leave behind."""
        if self.stamps is None or NO_TIME not in self.stamps.ticks:
            return self
        kept = (self.stamps.ticks != NO_TIME) | ~np.isnan(self.values)
        if (self.stamps.ticks[kept] == NO_TIME).any():
            return self  # the error to come should count the rows as the caller does
        return replace(
            self,
            values=self.values[kept],
            stamps=self.stamps._replace(ticks=self.stamps.ticks[kept]),
            index=None if self.index is None else self.index[kept],
            exog={name: column[kept] for name, column in self.exog.items()}
            if picked
            else self.exog,
        )


def label_timeline(index: Any, name: str | None) -> Timeline:
    """The timeline of a pandas index whose labels are not times."""
    return replace(Timeline.positions(len(index)), name=name, labels=tuple(index))


def with_typed_labels(timeline: Timeline, slots: np.ndarray, index: Any) -> Timeline:
    """Keep an index such as "Jan 2021" as it was typed, so that results align with it."""
    if index is None or timeline.absent or not timeline.clock.written or index.dtype.kind != "O":
        return timeline
    return replace(timeline, labels=tuple(index[np.argsort(slots)]))


def _several(found: str) -> ValueError:
    return ValueError(
        f"Expected one series but got {found}. Pass one column of values, or name a frame's "
        "columns with time_col= and target_col=; to fit several series use jarma.fit_many."
    )


def _values(data: Any, index: Any, scalar: bool = False, column: str | None = None) -> np.ndarray:
    array = as_array(data, "The series")
    if array.ndim == 0 and not scalar:
        raise TypeError(
            f"The series must be numbers in time order, such as an array or a list, not {data!r}."
        )
    if array.ndim > 1 and array.shape[1:] != (1,):
        raise _several(f"an array of shape {array.shape}")

    def locate(position: int) -> str:
        plain = index is None or str(index[position]) == str(position)
        return f"position {position}" + ("" if plain else f" ({index[position]})")

    return checked_floats(
        array.reshape(-1), f"The column {column!r}" if column else "The series", locate
    )


def _on_index(rows: Observations, index: Any, time_col: str | None = None) -> Observations:
    """The rows with their index as times or labels; as times if `time_col` names a level."""
    if index is None:
        return rows
    stamps = read_index(index, "The index of the series", time_col)
    if stamps is not None and time_col is None and index.nlevels > 1:
        if index.is_unique and not index.get_level_values(-1).is_unique:
            raise _several("an index with several ids")
        index = index.get_level_values(-1)
    name = time_col or (None if index.name is None else str(index.name))
    return replace(rows, stamps=stamps, time_name=name, indexed=True)


def _time_column(table: Table, names: list[str], known: str | None) -> str | None:
    for name in (known, TIME_COL):
        if name in names:
            return name
    dated = [name for name in names if holds_dates(table[name])]
    if len(dated) > 1:
        raise ValueError(f"The columns {listing(dated)} all hold dates. Choose one with time_col=.")
    if dated or (table.index is not None and holds_dates(table.index.get_level_values(-1))):
        return next(iter(dated), None)
    # Columns of numbers could be several series, so only a telling name makes one the time.
    named = [name for name in names if name.lower() in _TIME_NAMES]
    if len(named) == 1 and (len(names) == 2 or len(factorize(table[named[0]])[1]) == table.rows):
        return named[0]
    if len(periods := [name for name in names if holds_periods(table[name])]) == 1:
        return periods[0]
    first = column_array(table[names[0]])
    if len(names) == 2 and first.dtype.kind in "iu" and len(first) > 2:
        spacing = np.abs(np.diff(first.astype(np.int64)))
        if spacing.min() > 0 and np.median(spacing) == 1:
            return names[0]
    return None


def _from_table(
    table: Table, exog: Any, time_name: str | None, target: str | None, by_index: str | None
) -> Observations:
    picked = column_names(exog) or []
    require_columns(picked, table.names, "The frame")
    names = [name for name in table.names if name not in picked]
    if picked:
        exog = {name: column_array(table[name]) for name in picked}
    ids = []
    if ID_COL in names and len(names) > 1:
        names.remove(ID_COL)
        if len(ids := factorize(table[ID_COL])[1]) > 1:
            raise _several(f"a frame with {len(ids)} ids")
    time = _time_column(table, names, time_name) if len(names) > 1 and not by_index else None
    if time == target and time != time_name:
        time = None  # values that happen to count up
    names = [name for name in names if name != time]
    if target is not None and target in names:
        names = [target]
    elif (
        time is not None
        and TARGET_COL in names
        and (time == time_name or (time == TIME_COL and (ids or picked)))
    ):
        names = [TARGET_COL]
    if len(names) != 1:
        raise _several(f"a frame with the columns {listing(table.names)}")
    if time is None and not by_index:
        require_oldest_first(table, [name for name in table.names if name not in (*names, *picked)])
    values = _values(
        table[names[0]],
        table.index if time is None else None,
        column=names[0] if len(table.names) > 1 else None,
    )
    column = names[0] if table.named else None
    name = str(ids[0]) if ids else column
    rows = Observations(values, name, table.backend, index=table.index, exog=exog, target=column)
    if time is None:
        return _on_index(rows, table.index, by_index)
    return replace(rows, stamps=read_times(table[time], f"The column {time!r}"), time_name=time)


def require_named_columns(y: Any, exog: Any, time_col: str | None, target_col: str | None) -> None:
    """The columns that the caller names must be there."""
    index = index_of(y)
    names = Table(y).names if is_table(y) else [name_of(y)] * (name_of(y) is not None)
    levels = [] if index is None else [name for name in index.names if name is not None]
    for option, name, present in (
        ("time_col", time_col, names + levels),
        ("target_col", target_col, names),
    ):
        if name is not None and str(name) not in map(str, present):
            has = f"has only {listing(present)}" if is_table(y) else "is not a frame"
            raise ValueError(
                f"{option} names the column {name!r}, but the data {has}. "
                "Correct the name, or leave it out."
            )
    if target_col is not None and target_col in (time_col, *(column_names(exog) or ())):
        raise ValueError(
            f"{target_col!r} is the series itself, so it cannot be its time or a regressor too."
        )


def read_observations(
    y: Any,
    exog: Any,
    *,
    scalar: bool = False,
    time_name: str | None = None,
    target: str | None = None,
    index_is_time: bool = False,
) -> Observations:
    """Read `y`. Regressors named as columns of its frame are picked out; others pass through.

    `time_name` and `target` are the columns to prefer. With `index_is_time`, an index called
    `time_name` holds times even if it is of integers.
    """
    if isinstance(exog, list | tuple) and not exog:
        exog = None
    index = index_of(y)
    by_index = (
        time_name if index_is_time and index is not None and time_name in index.names else None
    )
    if is_table(y):
        table = Table(y)
        rows = _from_table(table, exog, time_name, target, None if by_index in table else by_index)
        return rows.without_blank_rows(bool(column_names(exog)))
    if isinstance(y, Mapping):
        raise TypeError(
            "Expected one series but got a dict. Pass its values as a list or a Series; "
            "to fit several series use jarma.fit_many."
        )
    if names := column_names(exog):
        raise ValueError(
            f"exog names the columns {listing(names)}, but the series is not a frame. "
            "Pass the regressors' values."
        )
    values = _values(y, index, scalar)
    rows = Observations(
        values, name_of(y), backend_of(y), index=index, exog=exog, target=name_of(y)
    )
    return _on_index(rows, index, by_index).without_blank_rows(False)
