"""`read_data`, the one way from the caller's data to a panel."""

from dataclasses import replace
from typing import Any

import numpy as np

from jarma._checks import warn
from jarma._runtime.jobs import QUIET, Workers
from jarma._time.reader import TimeReader

from . import frames
from .batch_input import id_columns, is_many, read_raw_batch
from .categories import levels_of
from .frames import ID_COL, TARGET_COL, TIME_COL
from .index import PanelIndex
from .long_frames import ColumnNames
from .panel import Panel, Placement, Series, panel_of, place
from .partitioned import Batch, read_dask_frame
from .regressors import is_shared, read_table
from .series_input import RawPanel, read_raw_series, require_named_columns


def _with_array(raw: RawPanel, exog: Any) -> Panel:
    """Add a (series, time, k) array, or (time, k) regressors that are then held only once."""
    lengths, n, placement = raw.values.lengths, len(raw.ids), Placement.as_given(raw)
    table, names = read_table(exog, n)
    if n and table.shape[-2] != lengths[0]:
        raise ValueError(
            f"exog has shape {table.shape}, but the series have {lengths[0]} values. Pass "
            "(time, regressors) to share them, or (series, time, regressors)."
        )
    if not names or (table.ndim == 2 and np.isfinite(table).all()):
        panel = place(raw, placement)
        return replace(panel.with_columns(names, [table], np.zeros(n, np.int64)), exog_names=names)
    table = np.broadcast_to(table, (n, *table.shape[-2:])).reshape(-1, len(names))
    return place(replace(raw, picked=table, exog_names=names), placement)


def _read_batch(
    data: Any, exog: Any, columns: ColumnNames, reader: TimeReader, executor: Any
) -> Batch:
    """Read many series. A Dask frame is read in its partitions and stays there."""
    picked = [] if exog is None else frames.column_names(exog)
    columns = columns._replace(picked=picked or ())
    if frames.is_dask_frame(data):
        if picked is None:
            raise TypeError(
                "With a Dask frame, exog must be the names of its columns. Merge the regressors "
                "into the frame, and pass their names."
            )
        # The frame's empty sample shows a wrong column name before any work is sent out.
        empty = _read_batch(data._meta, picked, columns, TimeReader(), None)
        return read_dask_frame(data, columns, reader, executor) or empty
    exog = frames.in_memory(exog)
    raw = replace(read_raw_batch(data, columns), target_name=columns.target)
    reader.require_times(bool(raw.stamps) or len(raw.faults) == len(raw.ids))
    if picked is None:
        in_one_piece = getattr(exog, "ndim", 0) == 3 or is_shared(exog, raw.ids)
        if raw.form == "array" and in_one_piece:
            return _with_array(raw, exog)
        raw = raw.with_regressors(exog)
    return panel_of(raw, reader)


def read_data(
    data: Any,
    exog: Any = None,
    *,
    single: bool | None,
    id_col: Any = ID_COL,
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Any = None,
    period: Any = None,
    workers: Workers = QUIET,
    like: PanelIndex | None = None,
) -> Batch:
    """Check series and their regressors, sort them by time and mark absent periods as gaps.

    Args:
        single: Whether the data is one series, whose fault is an error, or a batch, in which the
            faults of series go to `faults`. With None the data decides.
        time_col: The column or index of times. With None, that of one series is recognised, and
            the rows of a long frame are taken in the order given.
        target_col: The column of values; that of one series is recognised if this is None.
        freq: The calendar of the times, if it is not to be inferred.
        period: The model's seasonal period, which decides between calendars; "auto" if it will
            be the one that the dates suggest.
        workers: What computes a Dask frame.
        like: A panel whose categorical regressors a single series must have, with their levels.
    """
    reader = TimeReader.of(freq, period)
    time = frames.column_name(time_col, "time_col")
    target = frames.column_name(target_col, "target_col")
    if single is None and (single := not is_many(data, id_col)):
        # The default names are only a preference: without such columns, others are recognised.
        present = frames.columns_of(data)
        time = None if time == TIME_COL and time not in present else time
        target = None if target == TARGET_COL and target not in present else target
    if single:
        if time is not None or target is not None:
            require_named_columns(data, exog, time, target)
        rows = read_raw_series(data, exog, time, target, index_is_time=True)
        reader.require_times(rows.stamps is not None)
        wanted = like.exog_names if like and any(levels_of(like.exog_names).values()) else None
        raw = RawPanel.of_one(rows, wanted, rows.stamps.name if rows.stamps else None)
        raw = replace(raw, time_name=time, target_name=target or TARGET_COL)
        panel: Batch = panel_of(raw, reader)
    else:
        columns = ColumnNames(id_columns(id_col), time, TARGET_COL if target is None else target)
        panel = _read_batch(data, exog, columns, reader, workers.executor)
    if not len(panel) and panel.form == "long":
        warn("The frame has a header but no rows, so there is no series. Check how it was made.")
    # A `freq` that no series is on is a mistake in the call, not in the series.
    if panel.faults and len(panel.faults) == len(panel) and (single or freq is not None):
        raise panel.error(0, panel.faults[0])
    return panel


def read_series(y: Any, exog: Any = None, **options: Any) -> Series:
    """One series as plain arrays. The options are those of `read_data`."""
    return read_data(y, exog, single=True, **options).series(0)
