"""Read a batch: an array, a list or dict of series, or a long frame."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from typing import Any

import numpy as np

from .axes import NO_AXIS, Axes, AxisBuilder
from .clock import Stamps
from .ids import Ids
from .long_frames import LongFrame, long_table, read_time_column, require_no_times
from .observations import read_observations
from .panel import Panel
from .panel_alignment import Placements, attach, attach_to_array, with_exog
from .panel_regressors import is_shared
from .ragged import Ragged, spans, starts_of
from .regressors import (
    ID_COL,
    TARGET_COL,
    TIME_COL,
    column_names,
    require_columns,
)
from .tables import in_memory, is_column, is_table
from .values import as_array, at_position, complaint, listing, to_floats

_CHUNK = 1 << 15  # values converted at a time: temporaries stay small and in cache


def _one_series(found: str) -> ValueError:
    return ValueError(
        f"Expected several series but got {found}. Use jarma.fit for one series, or wrap it in "
        "a list, as [y], for a batch of one."
    )


def _from_array(array: np.ndarray, id_col: str) -> Panel:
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
                raise ValueError(complaint("The data", raw.flat[bad.argmax()], "its start"))
            for i in np.flatnonzero(bad.any(axis=1)).tolist():
                t = int(bad[i].argmax())
                faults[start + i] = complaint("The series", raw[i, t], at_position(t))
    rows = Ragged(values.reshape(-1), np.arange(n) * width, np.full(n, width))
    return Panel(
        values=rows, lengths=rows.lengths, labels=Ids(range(n), id_col), axes=Axes.undated(n)
    ).flagged(faults)


def _from_items(
    items: list[Any], ids: Ids, picked: list[str] | None, time_col: str | None, target_col: str
) -> tuple[Panel, Placements, list[Any]]:
    """Also returns the columns that `picked` names in each item, which must then be frames."""
    n, calendars = len(items), AxisBuilder()
    which, columns = np.full(n, NO_AXIS), [None] * n
    placements: Placements = {}
    faults, names, backend, indexed = {}, {}, None, False
    for i, item in enumerate(items):
        if type(item) is np.ndarray and item.ndim == 1 and item.dtype.kind in "biuf" and not picked:
            continue
        try:
            found = read_observations(item, picked, time_name=time_col, target=target_col)
            values = found.values
            if found.stamps is not None:
                which[i], slots = calendars.arrange(found.stamps, found.time_name)
                values = np.full(len(calendars.timelines[which[i]]), np.nan)
                values[slots], placements[i] = found.values, (slots, found.index)
            elif found.indexed:
                timeline, slots = found.arranged()
                which[i], placements[i] = calendars.add(timeline), (slots, found.index)
        except (TypeError, ValueError) as error:
            items[i], faults[i] = np.empty(0), str(error)
            continue
        items[i], columns[i] = values, found.exog
        backend, indexed = backend or found.backend, indexed or found.indexed
        if found.name is not None and not ids.given:
            names[i] = found.name
    flat = np.concatenate([np.empty(0), *items], dtype=np.float64)
    rows = Ragged.packed(flat, np.fromiter(map(len, items), np.int64, n))
    for i, at in rows.first_hits(np.flatnonzero(np.isinf(flat))):
        faults[i] = complaint("The series", flat[at], at_position(at - rows.starts[i]))
    time_names = {timeline.name for timeline in calendars.timelines}
    time_name = (time_names.pop() if len(time_names) == 1 else None) or time_col or TIME_COL
    axes = Axes(tuple(calendars.timelines), which)
    panel = Panel(
        values=rows,
        lengths=rows.lengths,
        labels=ids,
        axes=axes,
        backend=backend,
        time_name=time_name,
        indexed=indexed,
        names=names,
    )
    return panel.flagged(faults), placements, columns


def _place_rows(long: LongFrame, time_col: str | None) -> tuple[Axes, Placements, dict[int, str]]:
    """The timeline of each series of a long frame, and the faults with their times."""
    axes, calendars = Axes.undated(len(long.ids)), AxisBuilder()
    placements: Placements = {}
    faults = {}
    if long.stamps is not None:
        ticks, clock = long.stamps
        bounds = zip(
            long.starts.tolist(), long.counts.tolist(), long.was_sorted.tolist(), strict=True
        )
        for i, (start, count, was_sorted) in enumerate(bounds):
            try:
                own = Stamps(ticks[start : start + count], clock)
                axis, slots = calendars.arrange(own, time_col, was_sorted)
            except ValueError as error:
                faults[i] = str(error)
                continue
            axes.which[i] = axis
            if calendars.timelines[axis].absent:
                placements[i] = slots, None
    return replace(axes, timelines=tuple(calendars.timelines)), placements, faults


def read_long(
    frame: Any,
    picked: list[str],
    id_col: str,
    time_col: str | None,
    target_col: str,
    row_numbers: np.ndarray | None = None,
) -> tuple[Panel, Placements]:
    table = long_table(frame, id_col, time_col)
    if id_col not in table:
        raise ValueError(
            f"The frame has no id column {id_col!r}; it has {listing(table.names)}. If it is "
            "long, name its columns with id_col=, time_col= and target_col=. If it is wide, with "
            "a column for each series, pass {name: frame[name] for name in frame.columns}."
        )
    if target_col in picked:
        raise ValueError(f"exog names {target_col!r}, which is the series itself. Leave it out.")
    require_columns([target_col, *picked], table.names, "The frame")
    stamps = read_time_column(table, time_col, "the frame")
    if stamps is None and time_col is not None:
        require_no_times(table, time_col, [id_col, target_col, *picked])
    long = LongFrame(table, id_col, stamps, row_numbers)
    values, bad_values = long.numbers(target_col, "The series")
    exog, bad_exog = long.regressors(picked)
    axes, placements, bad_times = _place_rows(long, time_col)
    lengths = long.counts.copy()
    if placements:
        lengths[list(placements)] = [slots[-1] + 1 for slots, _ in placements.values()]
        starts = starts_of(lengths)
        places = spans(starts, long.counts)
        for i, (slots, _) in placements.items():
            places[long.span(i)] = starts[i] + slots
        compact = values, exog
        values, exog = np.full(lengths.sum(), np.nan), np.zeros((lengths.sum(), len(picked)))
        values[places], exog[places] = compact
    rows = Ragged.packed(values, lengths)
    panel = Panel(
        values=rows,
        lengths=lengths,
        labels=long.ids,
        axes=axes,
        backend=table.backend,
        time_name=time_col or TIME_COL,
    )
    if picked:
        panel = with_exog(panel, exog, tuple(picked), bad_exog | bad_times | bad_values)
    return panel.flagged(bad_times | bad_values), placements


def _as_batch(data: Any) -> np.ndarray | list[Any]:
    """An array of two or more axes, or a fresh list with one item a series."""
    if is_column(data):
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


def read_panel(
    data: Any,
    exog: Any = None,
    *,
    id_col: str = ID_COL,
    time_col: str | None = TIME_COL,
    target_col: str = TARGET_COL,
) -> Panel:
    """Read many series. A fault in one of them goes to `faults`; a fault in all is an error.

    With `time_col=None`, the rows of a long frame are taken in the order given.
    """
    if isinstance(exog, list | tuple) and not exog:
        exog = None
    exog = in_memory(exog)
    picked = column_names(exog)
    placements: Placements = {}
    if isinstance(data, Mapping) and id_col in data and target_col in data:
        raise ValueError(
            f"The dict has the keys {id_col!r} and {target_col!r}, so it holds columns and not "
            "series. Make it a frame first, as with pandas.DataFrame(data)."
        )
    if is_table(data):
        panel, placements = read_long(data, picked or [], id_col, time_col, target_col)
        exog = None if picked else exog
    else:
        batch = _as_batch(data.values() if isinstance(data, Mapping) else data)
        if picked and not (isinstance(batch, list) and any(map(is_table, batch))):
            raise ValueError(
                f"exog names the columns {listing(picked)}, but the data is not a frame. "
                "Pass the regressors' values."
            )
        if isinstance(batch, list):
            ids = Ids(tuple(data) if isinstance(data, Mapping) else range(len(batch)), id_col)
            panel, placements, columns = _from_items(batch, ids, picked, time_col, target_col)
            exog = columns if picked else exog
        else:
            panel = _from_array(batch, id_col)
            if exog is not None and (
                getattr(exog, "ndim", 0) == 3 or is_shared(exog, panel.labels)
            ):
                return attach_to_array(panel, exog, batch.shape[1])
    return panel if exog is None else attach(panel, exog, placements, time_col)
