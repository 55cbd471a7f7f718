"""Sort the rows of a long frame by id and time, and read its columns in that order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .clock import Stamps
from .ids import Ids
from .ragged import Ragged, starts_of
from .regressors import TIME_COL, require_columns
from .stamps import date_column, holds_dates, read_times
from .tables import Table, column_array, factorize
from .values import complaint, to_floats


def long_table(frame: Any, id_col: str, time_col: str | None) -> Table:
    """The columns of a frame, with any pandas index levels that hold its ids or times."""
    table = Table(frame)
    levels = () if table.index is None else table.index.names
    keys = [name for name in (id_col, time_col) if name and name in levels and name not in table]
    return Table(frame.reset_index(keys)) if keys else table


def read_time_column(table: Table, time_col: str | None, what: str) -> Stamps | None:
    if time_col is None:
        return None
    if time_col in table:
        return read_times(table[time_col], f"The column {time_col!r} of {what}", lenient=True)
    index = table.index
    if index is not None and index.nlevels == 1 and holds_dates(index):
        return read_times(index, f"The index of {what}", lenient=True)
    return None


def require_no_times(table: Table, time_col: str, used: Sequence[str]) -> None:
    """Rows are taken in the order given only if nothing suggests that they have times."""
    if time_col != TIME_COL:
        require_columns([time_col], table.names, "The frame")
    if found := date_column(table, [name for name in table.names if name not in used]):
        raise ValueError(
            f"The frame has no column {time_col!r}, but {found!r} holds dates. Pass "
            f"time_col={found!r}, or time_col=None to take the rows in the order given."
        )


class LongFrame:
    """Series i is the `counts[i]` sorted rows from `starts[i]`; ids go by first appearance.

    If the table is part of a larger frame, `row_numbers` are what messages call its rows.
    """

    def __init__(
        self, table: Table, id_col: str, stamps: Stamps | None, row_numbers: Any = None
    ) -> None:
        column = table[id_col]
        codes, keys = factorize(column)
        if (codes < 0).any():
            raise ValueError(
                f"The column {id_col!r} has no id at row {codes.argmin()}. Fill it in or drop "
                "the row."
            )
        self.table = table
        self.row_numbers = range(table.rows) if row_numbers is None else row_numbers
        dtype = column.type if table.backend == "pyarrow" else column.dtype
        self.ids = Ids(tuple(keys), id_col, dtype)
        self.counts = np.bincount(codes, minlength=len(keys))
        self.starts = starts_of(self.counts)
        self.order = np.argsort(codes, kind="stable")
        self.was_sorted = np.zeros(len(keys), dtype=bool)
        self.stamps = None
        if stamps is not None:
            codes, ticks = codes[self.order], stamps.ticks[self.order]
            backwards = (ticks[1:] < ticks[:-1]) & (codes[1:] == codes[:-1])
            if backwards.any():
                self.was_sorted[codes[1:][backwards]] = True
                by_time = np.lexsort((ticks, codes))
                self.order, ticks = self.order[by_time], ticks[by_time]
            self.stamps = Stamps(ticks, stamps.clock)

    def span(self, i: int) -> slice:
        return slice(self.starts[i], self.starts[i] + self.counts[i])

    def numbers(self, name: str, what: str) -> tuple[np.ndarray, dict[int, str]]:
        """A column as sorted floats, and a complaint for each series with a bad entry in it."""
        raw, shown = column_array(self.table[name]), self.row_numbers
        floats = to_floats(raw)[self.order]
        bad = np.flatnonzero(np.isinf(floats))
        if len(bad) and raw.dtype.kind != "f" and not np.isfinite(floats).any():
            row = self.order[bad[0]]
            raise ValueError(complaint(f"The column {name!r}", raw[row], f"row {shown[row]}"))
        return floats, {
            i: complaint(what, raw[self.order[at]], f"row {shown[self.order[at]]} of the frame")
            for i, at in Ragged(self.order, self.starts, self.counts).first_hits(bad)
        }

    def regressors(self, names: Sequence[str]) -> tuple[np.ndarray, dict[int, str]]:
        """Like `numbers`, for several columns side by side."""
        values = np.empty((self.table.rows, len(names)))
        faults: dict[int, str] = {}
        for j, name in enumerate(names):
            values[:, j], found = self.numbers(name, f"The regressor {name!r}")
            faults = found | faults
        return values, faults
