"""Take one series apart into values, times and regressors, still in the caller's row order.

A `RawPanel` holds those parts for one series or for many, until they are put on timelines.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from jarma._time.clock import NO_TIME, Stamps
from jarma._time.periods import require_periods

from . import frames
from .frames import ID_COL, TARGET_COL, TIME_COL, FrameColumns, listing
from .long_frames import Ids, require_oldest_first
from .regressors import ExogBySeries, read_regressors, share_out
from .values import Ragged, as_array, checked_floats, spans, taken

_TIME_NAMES = {TIME_COL, "time", "t", "date", "period", "step", "yyyymm", "yyyyww", "yyyymmdd"}
_TIME_NAMES |= {"year", "quarter", "month", "week", "day"}


@dataclass(frozen=True)
class RawSeries:
    """The rows of one series in the caller's order, before they are put on a timeline."""

    values: np.ndarray
    name: str | None = None
    backend: str | None = None
    stamps: Stamps | None = None
    index: Any = None
    indexed: bool = False  # the times, if any, came from a pandas index
    exog: Any = None
    target: str | None = None  # the column that held the values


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

    what = f"The column {column!r}" if column else "The series"
    return checked_floats(array.reshape(-1), what, index)


def _on_index(rows: RawSeries, index: Any, time_col: str | None = None) -> RawSeries:
    """The rows with their index as times or labels; as times if `time_col` names a level."""
    if index is None:
        return rows
    stamps = frames.read_index(index, "The index of the series", time_col)
    if stamps is None:
        require_periods(index[~np.isnan(rows.values)], "The index")
        return replace(rows, indexed=True)
    if time_col is None and index.nlevels > 1:
        if index.is_unique and not index.get_level_values(-1).is_unique:
            raise _several("an index with several ids")
        index = index.get_level_values(-1)
    named = stamps._replace(name=time_col or frames.name_of(index))
    return replace(rows, stamps=named, indexed=True)


def _time_column(table: FrameColumns, names: list[str], known: str | None) -> str | None:
    for name in (known, TIME_COL):
        if name in names:
            return name
    dated = [name for name in names if frames.holds_dates(table[name])]
    if len(dated) > 1:
        raise ValueError(f"The columns {listing(dated)} all hold dates. Choose one with time_col=.")
    if dated or (table.index is not None and frames.holds_dates(table.index.get_level_values(-1))):
        return next(iter(dated), None)
    # Columns of numbers could be several series, so only a telling name makes one the time.
    named = [name for name in names if name.lower() in _TIME_NAMES]
    is_unique = len(named) == 1 and len(frames.factorize(table[named[0]])[1]) == table.rows
    if is_unique or (len(named) == 1 and len(names) == 2):
        return named[0]
    if len(periods := [name for name in names if frames.holds_periods(table[name])]) == 1:
        return periods[0]
    first = frames.column_array(table[names[0]])
    if len(names) == 2 and first.dtype.kind in "iu" and len(first) > 2:
        spacing = np.abs(np.diff(first.astype(np.int64)))
        if spacing.min() > 0 and np.median(spacing) == 1:
            return names[0]
    return None


def _from_table(
    table: FrameColumns, exog: Any, time_name: str | None, target: str | None, by_index: str | None
) -> RawSeries:
    picked = frames.column_names(exog) or []
    frames.require_columns(picked, table.names, "The frame")
    names = [name for name in table.names if name not in picked]
    if picked:
        # They are in the rows' own order, so a pandas index has nothing to add.
        exog = {name: getattr(table[name], "array", table[name]) for name in picked}
    ids = []
    if ID_COL in names and len(names) > 1:
        names.remove(ID_COL)
        if len(ids := frames.factorize(table[ID_COL])[1]) > 1:
            raise _several(f"a frame with {len(ids)} ids")
    time = _time_column(table, names, time_name) if len(names) > 1 and not by_index else None
    if time == target and time != time_name:
        time = None  # values that happen to count up
    names = [name for name in names if name != time]
    is_long = time is not None and (time == time_name or (time == TIME_COL and (ids or picked)))
    if target is not None and target in names:
        names = [target]
    elif is_long and TARGET_COL in names:
        names = [TARGET_COL]
    if len(names) != 1:
        raise _several(f"a frame with the columns {listing(table.names)}")
    if time is None and not by_index:
        require_oldest_first(table, [name for name in table.names if name not in (*names, *picked)])
    index = table.index if time is None else None
    values = _values(table[names[0]], index, column=names[0] if len(table.names) > 1 else None)
    column = names[0] if table.named else None
    name = str(ids[0]) if ids else column
    rows = RawSeries(values, name, table.backend, index=table.index, exog=exog, target=column)
    if time is None:
        return _on_index(rows, table.index, by_index)
    stamps = frames.read_times(table[time], f"The column {time!r}")
    return replace(rows, stamps=stamps._replace(name=time))


def require_named_columns(y: Any, exog: Any, time_col: str | None, target_col: str | None) -> None:
    """The columns that the caller names must be there."""
    index = frames.index_of(y)
    names = frames.columns_of(y) or list(filter(None, [frames.name_of(y)]))
    levels = [] if index is None else [name for name in index.names if name is not None]
    options = ("time_col", time_col, names + levels), ("target_col", target_col, names)
    for option, name, present in options:
        if name is not None and str(name) not in map(str, present):
            has = f"has only {listing(present)}" if frames.is_table(y) else "is not a frame"
            raise ValueError(
                f"{option} names the column {name!r}, but the data {has}. "
                "Correct the name, or leave it out."
            )
    if target_col is not None and target_col in (time_col, *(frames.column_names(exog) or ())):
        raise ValueError(
            f"{target_col!r} is the series itself, so it cannot be its time or a regressor too."
        )


def read_raw_series(
    y: Any,
    exog: Any,
    time_name: str | None,
    target: str | None,
    index_is_time: bool = False,
    scalar: bool = False,
) -> RawSeries:
    """Read `y`. Regressors named as columns of its frame are picked out; others pass through.

    `time_name` and `target` are the columns to prefer. With `index_is_time`, an index called
    `time_name` holds times even if it is of integers. With `scalar`, one number is a series.
    """
    if isinstance(exog, list | tuple) and not exog:
        exog = None
    index = frames.index_of(y)
    levels = index.names if index_is_time and index is not None else ()
    by_index = time_name if time_name in levels else None
    if frames.is_table(y):
        y = (table := FrameColumns(y)).frame
        rows = _from_table(table, exog, time_name, target, None if by_index in table else by_index)
    elif isinstance(y, Mapping):
        raise TypeError(
            "Expected one series but got a dict. Pass its values as a list or a Series; "
            "to fit several series use jarma.fit_many."
        )
    elif names := frames.column_names(exog):
        raise ValueError(
            f"exog names the columns {listing(names)}, but the series is not a frame. "
            "Pass the regressors' values."
        )
    else:
        values, name = _values(y, index, scalar), frames.name_of(y)
        rows = RawSeries(values, name, frames.backend_of(y), index=index, exog=exog, target=name)
        rows = _on_index(rows, index, by_index)
    if rows.stamps is None or not (undated := rows.stamps.ticks == NO_TIME).any():
        return rows
    if not np.isnan(rows.values[undated]).all():
        return rows  # the error to come should count the rows as the caller does
    # Spreadsheets leave rows behind that have neither a time nor a value.
    y = y[~undated] if rows.backend == "pandas" else y.filter(~undated)
    return read_raw_series(y, exog, rows.stamps.name, rows.target, index_is_time)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Source:
    """How the caller gave a batch, and so how its results are labelled.

    Attributes:
        form: "single", "array", "list", "dict" or "long"; or "added", for new series of a batch.
        backend: The frame library; None for arrays.
        indexed: Whether the times came from a pandas index.
        target_name: What long frames call the values.
        source_column: The column that held a single series, where later frames should hold it.
        faults: Why a series could not be read, by position.
        names: The names of series that have no id, by position.
    """

    form: str
    backend: str | None = None
    indexed: bool = False
    target_name: str = TARGET_COL
    source_column: str | None = None
    exog_names: tuple[str, ...] = ()
    faults: dict[int, str] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)

    def fields(self, of: type) -> dict[str, Any]:
        """The fields that come from a base class, as keyword arguments for another batch."""
        return {entry.name: getattr(self, entry.name) for entry in fields(of)}


@dataclass(frozen=True, eq=False)
class RawPanel(Source):
    """The rows that the caller gave for each series, before they are put on timelines.

    Attributes:
        values: Packed, series after series.
        stamps: The times of the series that have any, by position; equal times are one object.
        indexes: The pandas indexes, by position.
        time_name: The column of times, if one was read.
        picked: Regressors from the data's own columns, with a row for each of `values.flat`.
        shares: Other regressors, still to be lined up with each series.
    """

    ids: Ids
    values: Ragged
    stamps: dict[int, Stamps] = field(default_factory=dict)
    indexes: dict[int, Any] = field(default_factory=dict)
    time_name: str | None = None
    picked: np.ndarray | None = None
    shares: ExogBySeries | None = None

    @classmethod
    def of_one(cls, rows: RawSeries, wanted: tuple[str, ...] | None, time: str | None) -> Self:
        """A lone series. Its regressors are the `wanted` ones, with their times in `time`."""
        given = None if rows.exog is None else read_regressors(rows.exog, time, wanted)
        return cls(
            Ids(range(1) if rows.name is None else (rows.name,)),
            Ragged.of_one(rows.values),
            form="single",
            backend=rows.backend,
            indexed=rows.indexed,
            stamps={} if rows.stamps is None else {0: rows.stamps},
            source_column=rows.target,
            indexes={} if rows.index is None else {0: rows.index},
            exog_names=() if given is None else given.names,
            shares=None if given is None else [given],
        )

    def alike(self) -> list[list[int]]:
        """The positions of the sound series that have times, in sets that have the same ones."""
        groups: dict[int, list[int]] = {}
        for i, stamps in self.stamps.items():
            if i not in self.faults:
                groups.setdefault(id(stamps), []).append(i)
        return list(groups.values())

    def distinct_times(self) -> list[tuple[Stamps, int]]:
        """Each set of times, and how many series have it."""
        return [(self.stamps[members[0]], len(members)) for members in self.alike()]

    def with_regressors(self, exog: Any, wanted: tuple[str, ...] | None = None) -> Self:
        shares, names = share_out(exog, self.ids, self.time_name, wanted)
        return replace(self, shares=shares, exog_names=names)

    def take(self, rows: np.ndarray) -> Self:
        lengths = self.values.lengths[rows]
        kept = spans(self.values.starts[rows], lengths)
        by_position = ("stamps", "indexes", "names", "faults")
        return replace(
            self,
            ids=self.ids.take(rows),
            values=Ragged.packed(self.values.flat[kept], lengths),
            picked=None if self.picked is None else self.picked[kept],
            shares=None if self.shares is None else [self.shares[i] for i in rows.tolist()],
            **{name: taken(getattr(self, name), rows) for name in by_position},  # type: ignore[arg-type]
        )
