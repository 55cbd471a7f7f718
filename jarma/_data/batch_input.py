"""Take a batch apart into its series: an array, a list or dict of series, or a long frame."""

import numbers
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from jarma._time.clock import Stamps
from jarma._time.periods import is_missing

from . import frames
from .frames import ID_COL, FrameColumns, listing
from .long_frames import ColumnNames, Ids, LongFrame, long_table, read_time_column, require_no_times
from .series_input import RawPanel, read_raw_series
from .values import Ragged, as_array, complaint, culprit, to_floats

_CHUNK = 1 << 15  # values converted at a time: temporaries stay small and in cache


def _has_id_levels(column: Any, ids: tuple[str, ...]) -> bool:
    index = frames.index_of(column)
    return index is not None and index.nlevels > 1 and set(ids) <= set(index.names)


def is_many(data: Any, id_col: Any = ID_COL) -> bool:
    """Whether data is a batch, as `fit_many` takes it, and not one series."""
    if frames.is_dask_frame(data) or isinstance(data, Mapping):
        return True
    if frames.is_table(data):
        columns = id_columns(id_col)
        table = long_table(data.head(0) if hasattr(data, "collect") else data, columns, None)
        # An id column that the caller named is meant to be there, and reading will say so.
        return columns != (ID_COL,) or ID_COL in table
    if frames.is_column(data):
        return _has_id_levels(data, id_columns(id_col))
    if getattr(data, "ndim", 1) > 1:
        return bool(data.shape[1:] != (1,))
    if not isinstance(data, Sequence | np.ndarray) or not np.ndim(data[:0]):  # as for text
        return False
    first = next((item for item in data if not is_missing(item)), 0)
    if isinstance(first, list | tuple) and all(np.shape(item) == (1,) for item in data):
        return False  # a column
    return frames.is_table(first) or frames.is_column(first) or np.ndim(first) > 0


def _one_series(found: str) -> ValueError:
    return ValueError(
        f"Expected several series but got {found}. Use jarma.fit for one series, or wrap it in "
        "a list, as [y], for a batch of one. If an index holds ids, name its level with id_col=."
    )


def _from_array(array: np.ndarray, columns: ColumnNames) -> RawPanel:
    if array.ndim != 2:
        raise ValueError(f"The data has shape {array.shape}. Reshape it to (series, time).")
    n, width = array.shape
    plain = array.dtype.kind in "biuf" and not np.ma.isMaskedArray(array)
    values, faults = np.empty((n, width)), {}
    size = max(_CHUNK // max(width, 1), 1)
    for start in range(0, n, size):
        raw, chunk = array[start : start + size], values[start : start + size]
        chunk[...] = raw if plain else to_floats(as_array(raw, "The data"))
        if (bad := np.isinf(chunk)).any():
            if array.dtype.kind not in "fO":
                i, t = divmod(culprit(array.ravel(), np.arange(array.size)), width)
                raise ValueError(complaint("The data", array[i, t], f"row {i}, position {t}"))
            for i in np.flatnonzero(bad.any(axis=1)).tolist():
                t = culprit(raw[i], np.flatnonzero(bad[i]))
                faults[start + i] = complaint("The series", raw[i, t], f"position {t}")
    rows = Ragged(values.reshape(-1), np.arange(n) * width, np.full(n, width))
    ids = Ids(range(n), columns.ids[:1])
    return RawPanel(ids, rows, form="array", time_name=columns.time, faults=faults)


def _from_items(items: list[Any], ids: Ids, columns: ColumnNames) -> RawPanel:
    """The items must be frames if any regressors are picked among their columns."""
    stamps, indexes, names, faults, picked = {}, {}, {}, {}, columns.picked
    distinct: dict[Any, Stamps] = {}
    regressors, backend = [None] * len(items), None
    for i, item in enumerate(items):
        if type(item) is np.ndarray and item.ndim == 1 and item.dtype.kind in "biuf" and not picked:
            continue
        try:
            rows = read_raw_series(item, picked, columns.time, columns.target)
        except (TypeError, ValueError) as error:
            items[i], faults[i] = np.empty(0), str(error)
            continue
        items[i], regressors[i], backend = rows.values, rows.exog, backend or rows.backend
        if rows.stamps is not None:
            stamps[i] = distinct.setdefault(rows.stamps.key, rows.stamps)
        if rows.indexed:
            indexes[i] = rows.index
        if rows.name is not None and not ids.given:
            names[i] = rows.name
    flat = np.concatenate([np.empty(0), *items], dtype=np.float64)
    values = Ragged.packed(flat, np.fromiter(map(len, items), np.int64, len(items)))
    for i, at in values.first_hits(np.flatnonzero(np.isinf(flat))):
        faults[i] = complaint("The series", flat[at], f"position {at - values.starts[i]}")
    used = {own.name for own in distinct.values()} or set(map(frames.name_of, indexes.values()))
    time_name = (used.pop() if len(used) == 1 else None) or columns.time
    raw = RawPanel(ids, values, stamps, indexes, time_name, form="dict" if ids.given else "list")
    raw = replace(raw, backend=backend, indexed=bool(indexes), names=names, faults=faults)
    return raw.with_regressors(regressors, columns.exog) if picked else raw


def checked_table(frame: Any, columns: ColumnNames) -> FrameColumns:
    table = long_table(frame, columns.ids, columns.time)
    if absent := [name for name in columns.ids if name not in table]:
        raise ValueError(
            f"The frame has no id column {listing(absent)}; it has {listing(table.names)}. If it "
            "is long, name its columns with id_col=, time_col= and target_col=. If it is wide, "
            "with a column for each series, pass {name: frame[name] for name in frame.columns}."
        )
    if (target := columns.target) in columns.picked:
        raise ValueError(f"exog names {target!r}, which is the series itself. Leave it out.")
    if target not in table:
        raise ValueError(
            f"The frame has no column {target!r}; it has {listing(table.names)}. Name the "
            "column of values with target_col=."
        )
    frames.require_columns(columns.picked, table.names, "The frame")
    return table


def from_long(long: LongFrame, columns: ColumnNames) -> RawPanel:
    values, bad_values = long.numbers(columns.target, "The series")
    wanted = columns.exog if columns.picked else None
    regressors, bad_regressors, names = long.regressors(columns.picked, wanted)
    return RawPanel(
        long.ids,
        Ragged.packed(values, long.counts),
        form="long",
        backend=long.table.backend,
        stamps=long.stamps_by_series(),
        time_name=columns.time,
        faults=bad_regressors | long.time_faults() | bad_values,
        exog_names=names,
        picked=regressors if columns.picked else None,
    )


def _as_batch(data: Any) -> np.ndarray | list[Any]:
    """An array of two or more axes, or a fresh list with one item a series."""
    if frames.is_column(data):
        raise _one_series("one column")
    if hasattr(data, "__array__"):
        array = data if np.ma.isMaskedArray(data) else np.asarray(data)
        if array.ndim > 1:
            return array
        if array.ndim == 0 or array.dtype.kind != "O":
            raise _one_series(f"an array of shape {array.shape}")
    elif isinstance(data, str | bytes | Set) or not isinstance(data, Iterable):
        raise TypeError(
            "The data must be a (series, time) array, a list or dict of series, or a long "
            f"frame, not {type(data).__name__}."
        )
    items = list(data)
    if items and all(item is None or isinstance(item, numbers.Number) for item in items):
        raise _one_series("a flat sequence of numbers")
    return items


def read_raw_batch(data: Any, columns: ColumnNames) -> RawPanel:
    """The series, with any regressors that are picked among their columns."""
    picked = columns.picked
    if frames.is_column(data) and _has_id_levels(data, columns.ids):
        data = data.to_frame(columns.target)
    if frames.is_table(data):
        table = checked_table(data, columns)
        if (stamps := read_time_column(table, columns.time, "the frame")) is None:
            require_no_times(table, columns)
        return from_long(LongFrame(table, columns.ids, stamps, target=columns.target), columns)
    for key in (columns.ids[0], columns.time):
        if isinstance(data, Mapping) and key in data and columns.target in data:
            raise ValueError(
                f"The dict has the keys {key!r} and {columns.target!r}, so it holds columns and "
                "not series. Make it a frame first, as with pandas.DataFrame(data)."
            )
    batch = _as_batch(data.values() if isinstance(data, Mapping) else data)
    if picked and not (isinstance(batch, list) and any(map(frames.is_table, batch))):
        raise ValueError(
            f"exog names the columns {listing(picked)}, but the data is not a frame. "
            "Pass the regressors' values."
        )
    if not isinstance(batch, list):
        return _from_array(batch, columns)
    keys = tuple(data) if isinstance(data, Mapping) else range(len(batch))
    split = all(isinstance(key, tuple) and len(key) == len(columns.ids) for key in keys)
    return _from_items(batch, Ids(keys, columns.ids if split else columns.ids[:1]), columns)


def id_columns(id_col: Any) -> tuple[str, ...]:
    """Check the option `id_col`."""
    names = tuple(map(str, id_col)) if isinstance(id_col, list | tuple) else (str(id_col),)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"id_col must name a column, or several different ones; got {id_col!r}.")
    return names
