"""Read a batch that is in memory."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .axes import Axes
from .entries import Columns, Entries, read_entries
from .observations import read_observations, require_named_columns
from .outline import Outline
from .panel import Panel
from .panel_regressors import as_cube, is_shared
from .placement import Placed, lay_out, place, settled
from .ragged import Ragged
from .reading import Reading
from .regressors import column_names, read_regressors
from .tables import ID_COL, TARGET_COL, TIME_COL, column_name, in_memory


def _panel(
    entries: Entries, placed: Placed, axes: Axes, exog_names: tuple[str, ...], columns: Columns
) -> Panel:
    return Panel(
        values=placed.values,
        exog=placed.exog,
        lengths=placed.values.lengths,
        labels=entries.ids,
        axes=axes,
        form=entries.form,
        backend=entries.backend,
        time_name=entries.time_name or TIME_COL,
        target_name=columns.target,
        indexed=entries.indexed,
        exog_names=exog_names,
        names=entries.names,
        skipped=placed.skipped,
        blanks=placed.values.blank_ends(),
    ).flagged(placed.faults)


def panel_of(entries: Entries, reading: Reading, columns: Columns) -> Panel:
    layout = lay_out(entries, reading)
    return _panel(entries, place(entries, layout), layout.axes, entries.exog_names, columns)


def require_suitable_frequency(batch: Outline, reading: Reading) -> None:
    """A `freq` that no series is on is a mistake in the call, not in the series."""
    if reading.frequency is not None and len(batch.faults) == len(batch) > 0:
        raise batch.error(0, batch.faults[0])


def _with_array(entries: Entries, exog: Any, columns: Columns) -> Panel:
    """Add a (series, time, k) array, or (time, k) regressors that are then held only once."""
    values, n = entries.values, len(entries.ids)
    if (cube := as_cube(exog, n)) is not None:
        table, names = cube
    else:
        shared = read_regressors(exog)
        table, names = shared.values, shared.names
    if n and table.shape[-2] != values.lengths[0]:
        raise ValueError(
            f"exog has shape {table.shape}, but the series have {values.lengths[0]} values. Pass "
            "(time, regressors) to share them, or (series, time, regressors)."
        )
    axes = Axes.undated(n)
    if not names or (cube is None and np.isfinite(table).all()):
        rows = Ragged(table, np.zeros(n, dtype=np.int64), values.lengths) if names else None
        placed = Placed(values, rows, entries.faults, {})
    else:
        table = table if cube is not None else np.tile(table, (n, 1))
        placed = settled(values, table.reshape(-1, len(names)), names, axes, entries.faults)
    return _panel(entries, placed, axes, names, columns)


def read_panel(
    data: Any,
    exog: Any = None,
    *,
    id_col: Any = ID_COL,
    time_col: str | None = TIME_COL,
    target_col: str = TARGET_COL,
    freq: Any = None,
    period: Any = None,
) -> Panel:
    """Read many series. What is wrong with one of them goes to `faults`; with all, it is an error.

    With `time_col=None`, the rows of a long frame are taken in the order given. `freq` and
    `period` are those of `read_series`.
    """
    reading, columns = Reading.of(freq, period), Columns.of(id_col, time_col, target_col)
    exog = in_memory(exog)
    entries = read_entries(data, exog, columns)
    reading.require_times(bool(entries.stamps) or len(entries.faults) == len(entries.ids))
    if exog is not None and column_names(exog) is None:
        in_one_piece = getattr(exog, "ndim", 0) == 3 or is_shared(exog, entries.ids)
        if entries.form == "array" and in_one_piece:
            return _with_array(entries, exog, columns)
        entries = entries.with_regressors(exog)
    panel = panel_of(entries, reading, columns)
    require_suitable_frequency(panel, reading)
    return panel


def read_single(y: Any, exog: Any, time_col: Any, target_col: Any, freq: Any, period: Any) -> Panel:
    """Read one series by itself, raising its fault. A column that is not named is recognised."""
    reading = Reading.of(freq, period)
    time_col, target_col = column_name(time_col, "time_col"), column_name(target_col, "target_col")
    if time_col is not None or target_col is not None:
        require_named_columns(y, exog, time_col, target_col)
    rows = read_observations(y, exog, time_name=time_col, target=target_col, index_is_time=True)
    reading.require_times(rows.stamps is not None)
    entries = Entries.of_one(rows, None, rows.time_name)
    panel = panel_of(entries, reading, Columns(target=target_col or TARGET_COL))
    if panel.faults:
        raise panel.error(0, panel.faults[0])
    return replace(panel, time_name=time_col or TIME_COL, source_column=rows.target)
