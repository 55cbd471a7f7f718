"""Take one series apart into values, times and regressors, in the caller's row order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .clock import Stamps
from .regressors import ID_COL, TARGET_COL, TIME_COL, column_names, require_columns
from .stamps import date_column, read_index, read_times
from .tables import Table, backend_of, column_array, factorize, index_of, is_table, name_of
from .timeline import Timeline, arrange
from .values import as_array, checked_floats, listing

_TIME_NAMES = (TIME_COL, "time", "t", "date", "year", "period", "step")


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

    def arranged(self) -> tuple[Timeline, np.ndarray]:
        """The timeline, and the position of each value in it."""
        if self.stamps is not None:
            return arrange(self.stamps, self.time_name, "The series")
        timeline = Timeline.positions(len(self.values))
        if self.indexed:
            timeline = replace(timeline, name=self.time_name, labels=tuple(self.index))
        return timeline, np.arange(len(self.values))


def _several(found: str) -> ValueError:
    return ValueError(
        f"Expected one series but got {found}. Pass one column of values, or a frame with one "
        "time column and one value column; to fit several series use jarma.fit_many."
    )


def _values(data: Any, index: Any, scalar: bool = False) -> np.ndarray:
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

    return checked_floats(array.reshape(-1), "The series", locate)


def _on_index(found: Observations, index: Any) -> Observations:
    if index is None:
        return found
    if index.nlevels > 1:
        index = _single_level(index)
    stamps = read_index(index, "The index of the series")
    name = None if index.name is None else str(index.name)
    return replace(found, stamps=stamps, time_name=name, indexed=True)


def _single_level(index: Any) -> Any:
    """The times of an (id, date) index; any other MultiIndex is just labels."""
    last = index.get_level_values(-1)
    stamps = read_index(last, "The index of the series")
    if stamps is None or not stamps.clock.dated:
        return index
    if not last.is_unique and index.is_unique:
        raise _several("an index with several ids")
    return last


def _time_column(table: Table, names: list[str], known: str | None) -> str | None:
    for name in (known, TIME_COL):
        if name in names:
            return name
    if (found := date_column(table, names)) is not None or len(names) != 2:
        return found
    # Two columns of numbers could be two series, so only a telling name makes one the time.
    named = [name for name in names if name.lower() in _TIME_NAMES]
    if len(named) == 1:
        return named[0]
    first = column_array(table[names[0]])
    if first.dtype.kind in "iu" and len(first) > 2:
        spacing = np.abs(np.diff(first.astype(np.int64)))
        if spacing.min() > 0 and np.median(spacing) == 1:
            return names[0]
    return None


def _from_table(table: Table, exog: Any, time_name: str | None, target: str | None) -> Observations:
    picked = column_names(exog) or []
    require_columns(picked, table.names, "The frame")
    names = [name for name in table.names if name not in picked]
    if picked:
        exog = {name: table[name] for name in picked}
    ids = []
    if ID_COL in names and len(names) > 1:
        names.remove(ID_COL)
        if len(ids := factorize(table[ID_COL])[1]) > 1:
            raise _several(f"a frame with {len(ids)} ids")
    time = _time_column(table, names, time_name) if len(names) > 1 else None
    names = [name for name in names if name != time]
    if target is not None and target in names:
        names = [target]
    elif time == TIME_COL and TARGET_COL in names and (ids or picked):
        names = [TARGET_COL]
    if len(names) != 1:
        raise _several(f"a frame with the columns {listing(table.names)}")
    values = _values(table[names[0]], table.index if time is None else None)
    name = str(ids[0]) if ids else names[0] if table.named else None
    found = Observations(values, name, table.backend, index=table.index, exog=exog)
    if time is None:
        return _on_index(found, table.index)
    return replace(found, stamps=read_times(table[time], f"The column {time!r}"), time_name=time)


def read_observations(
    y: Any,
    exog: Any,
    *,
    scalar: bool = False,
    time_name: str | None = None,
    target: str | None = None,
) -> Observations:
    """Read `y`. Regressors named as columns of its frame are picked out; others pass through."""
    if isinstance(exog, list | tuple) and not exog:
        exog = None
    if is_table(y):
        return _from_table(Table(y), exog, time_name, target)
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
    index = index_of(y)
    values = _values(y, index, scalar)
    return _on_index(Observations(values, name_of(y), backend_of(y), index=index, exog=exog), index)
