"""What follows the end of each series of a batch: regressors, actual values and new rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .axes import NO_AXIS
from .entries import Columns, Entries, read_entries
from .extension import could_be_old, lengthened, require_new
from .future import (
    future_rows,
    missing_step,
    nothing_actual,
    require_every_step,
    too_short,
)
from .long_frames import long_table
from .observations import read_observations
from .outline import Outline
from .panel_regressors import Shares, as_cube, share_out
from .placement import Layout
from .ragged import Ragged
from .regressors import Regressors, column_names, read_regressors, require_match
from .repeats import Past
from .stamps import date_column
from .tables import TIME_COL, Table, as_frame_if_row, in_memory, is_table
from .timeline import Timeline
from .values import listing

# The past of the series at a position. It is asked for in ascending order, and only if needed.
PastOf = Callable[[int], Past]


def _matched(
    batch: Outline, shares: Mapping[int, Regressors], steps: int, past_of: PastOf, what: str
) -> Iterator[tuple[int, np.ndarray, int | None]]:
    """Each position with its `future_rows`. Series with the same times are matched just once."""
    by_time: dict[Any, np.ndarray] = {}
    for i, share in shares.items():
        key = batch.axes.which[i], share.stamps and share.stamps.key, id(share.index)
        if key in by_time:
            yield i, by_time[key], None
            continue
        try:
            rows, repeated = future_rows(share, batch.timeline(i), steps, partial(past_of, i), what)
        except ValueError as error:
            raise batch.error(i, error) from None
        if repeated is None:
            by_time[key] = rows
        yield i, rows, repeated


def read_future(batch: Outline, exog: Any, steps: int, past_of: PastOf) -> np.ndarray:
    """The finite (n, steps, k) regressors for the periods after the end of each series."""
    names, n, exog = batch.exog_names, len(batch), in_memory(exog)
    require_match(exog, names, f"the {steps} steps of the forecast")
    future, used = np.zeros((n, steps, len(names))), np.flatnonzero(batch.lengths)
    if exog is None:
        return future
    cube = None if batch.single else as_cube(exog, n, names)
    table = None if cube is None else cube[0]
    if cube is None and isinstance(exog, np.ndarray) and not batch.single:
        table = read_regressors(exog, None, names).values[None]
    if table is not None and table.shape[1] < steps:
        raise too_short(names, table.shape[1], steps)
    if table is not None and table.shape[1] == steps and (batch.lengths[used] > steps).all():
        future[used] = table if cube is None else table[used]  # too few rows to hold a past
    else:
        if batch.single:
            shares: Shares = [read_regressors(exog, batch.timeline(0).name, names)]
        else:
            shares, _ = share_out(exog, batch.labels, batch.time_name, names)
        given = {}
        for i in used.tolist():
            if isinstance(share := shares[i], str):
                raise batch.error(i, share)
            given[i] = share
        for i, rows, repeated in _matched(batch, given, steps, past_of, "exog"):
            try:
                if rows.min() < 0:
                    require_every_step(rows, names, batch.timeline(i), repeated)
            except ValueError as error:
                raise batch.error(i, error) from None
            future[i] = given[i].values[rows]
    if not (finite := np.isfinite(future).all(axis=(1, 2))).all():
        first = int(finite.argmin())
        raise batch.error(first, missing_step(future[first], names))
    return future


def _later_entries(batch: Outline, data: Any, exog: Any) -> tuple[np.ndarray, Entries]:
    """More rows for a batch, and the position in it of each of their series, or -1."""
    if batch.single:
        timeline, target = batch.timeline(0), batch.source_column
        rows = read_observations(
            as_frame_if_row(data, [target]),
            exog,
            scalar=True,
            time_name=timeline.name,
            target=target,
            index_is_time=timeline.is_calendar,
        )
        return np.zeros(1, np.int64), Entries.of_one(rows, batch.exog_names, timeline.name)
    columns = Columns(batch.labels.columns, batch.time_name, batch.target_name)
    if is_table(data):
        table = long_table(data, columns.ids, columns.time)
        if batch.form == "long" and not batch.axes.timelines:
            columns = columns._replace(time=None)
        elif batch.time_name not in table:
            # A frame is free not to have the default column.
            others = [name for name in table.names if name not in columns.ids]
            columns = columns._replace(time=date_column(table, others) or TIME_COL)
    elif isinstance(data, Mapping):
        data = {key: [rows] if np.isscalar(rows) else rows for key, rows in data.items()}
    entries = read_entries(data, exog, columns)
    if entries.ids.given:
        return batch.labels.positions(entries.ids.keys), entries
    if len(entries.ids) != len(batch):
        raise ValueError(
            f"The data has {len(entries.ids)} series, but the batch has {len(batch)}. Give one "
            "for each, in the same order, or name them in a dict or a long frame."
        )
    return np.arange(len(batch)), replace(entries, ids=batch.labels)


def _usable(batch: Outline, positions: np.ndarray, entries: Entries) -> tuple[np.ndarray, Entries]:
    """The entries that have rows for a sound series, in the batch's order. A fault is an error."""
    sound = (positions >= 0) & (batch.single | ~np.isin(positions, list(batch.faults)))
    for j, fault in entries.faults.items():
        if sound[j]:
            raise batch.error(positions[j], fault)
    kept = np.flatnonzero(sound & (entries.values.lengths > 0))
    kept = kept[np.argsort(positions[kept])]
    return positions[kept], entries.take(kept)


def read_actual(batch: Outline, data: Any, steps: int, past_of: PastOf) -> np.ndarray:
    """The (n, steps) values that `data` has for the periods after the end of each series."""
    positions, entries = _usable(batch, *_later_entries(batch, in_memory(data), None))
    given = {}
    for j, i in enumerate(positions.tolist()):
        values, stamps = entries.values.row(j)[:, None], entries.stamps.get(j)
        given[i] = Regressors(values, (), stamps, entries.indexes.get(j))
    actual = np.full((len(batch), steps), np.nan)
    for i, rows, _ in _matched(batch, given, steps, past_of, "the actual data"):
        actual[i] = np.where(rows >= 0, given[i].values[rows, 0], np.nan)
    if len(batch) and np.isnan(actual).all():
        raise nothing_actual(batch.timeline(int(batch.lengths.argmax())))
    return actual


def _has_columns(data: Any, names: Sequence[str]) -> bool:
    items = data.values() if isinstance(data, Mapping) else data
    first = next(iter(items), None) if isinstance(data, Mapping | list | tuple) else data
    return is_table(first) and set(names) <= set(Table(first).names)


def read_new_rows(batch: Outline, data: Any, exog: Any) -> tuple[np.ndarray, Entries]:
    """The ascending positions of the series that have new rows, and those rows."""
    keys = [batch.source_column] if batch.single else [*batch.labels.columns, batch.target_name]
    data = as_frame_if_row(in_memory(data), keys)
    exog, names = in_memory(exog), batch.exog_names
    if (picked := column_names(exog)) is not None and set(picked) >= set(names):
        exog = list(names) or picked or None
    elif picked is not None and not batch.single:
        raise ValueError(f"exog must name the model's regressors, which are {listing(names)}.")
    elif exog is None and names and _has_columns(data, names):
        exog = list(names)
    require_match(exog, names, "the new observations")
    positions, entries = _later_entries(batch, data, exog)
    if len(unknown := np.flatnonzero(positions < 0)):
        raise ValueError(
            f"The new data has the id {listing(entries.ids.keys[j] for j in unknown[:9])}, which "
            "no fitted series has. Drop its rows, or fit it with fit_many."
        )
    if exog is not None and column_names(exog) is None and not batch.single:
        entries = entries.with_regressors(exog, names)
    return _usable(batch, positions, entries)


def lay_out_new_rows(
    batch: Outline, values: Ragged, positions: np.ndarray, entries: Entries
) -> tuple[Layout, list[Timeline]]:
    """The layout of the new rows by themselves, and the whole timeline behind each of its own."""
    groups: dict[Any, list[int]] = {}
    axes, counts = batch.axes.which[positions].tolist(), entries.values.lengths.tolist()
    for j, i in enumerate(positions.tolist()):
        stamps, index = entries.stamps.get(j), entries.indexes.get(j)
        timed = axes[j] != NO_AXIS and batch.axes.timelines[axes[j]].goes_by(stamps)
        if not timed and could_be_old(counts[j], index):
            try:
                require_new(batch.timeline(i), values.row(i), entries.values.row(j), index)
            except ValueError as error:
                raise batch.error(i, error) from None
        if axes[j] != NO_AXIS or stamps is not None:
            key = axes[j], batch.lengths[i], counts[j], id(stamps)
            groups.setdefault(key, []).append(j)
    layout, wholes = Layout.as_given(entries), []
    for members in groups.values():
        j, i = members[0], int(positions[members[0]])
        try:
            whole, slots = lengthened(batch.timeline(i), entries.stamps.get(j), counts[j])
        except ValueError as error:
            raise batch.error(i, error) from None
        if not entries.was_sorted.isdisjoint(members):
            whole = replace(whole, was_sorted=True)
        n = batch.lengths[i]
        labels = whole.labels and whole.labels[n:]
        layout.put(members, replace(whole, ticks=whole.ticks[n:], labels=labels), slots - n)
        wholes.append(whole)
    return layout, wholes
