"""Sort the rows of a long frame by id and time, and read its columns in that order."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .clock import NO_TIME, Stamps
from .ids import Ids
from .ragged import Ragged, starts_of
from .regressors import require_columns
from .stamps import date_column, holds_dates, read_times, require_oldest_first, unreadable
from .tables import TIME_COL, Table, column_array, factorize
from .values import complaint, culprit, to_floats


def long_table(frame: Any, id_names: Sequence[str], time_col: str | None) -> Table:
    """The columns of a frame, with any pandas index levels that hold its ids or times."""
    table = Table(frame)
    levels = () if table.index is None else table.index.names
    keys = [name for name in (*id_names, time_col) if name and name in levels and name not in table]
    return Table(frame.reset_index(keys)) if keys else table


def time_column(table: Table, time_col: str | None) -> Any:
    """The column or the index that holds the times, or None."""
    if time_col is None or time_col in table:
        return time_col and table[time_col]
    index = table.index
    return index if index is not None and index.nlevels == 1 and holds_dates(index) else None


def read_time_column(table: Table, time_col: str | None, what: str) -> Stamps | None:
    if (column := time_column(table, time_col)) is None:
        return None
    place = f"The column {time_col!r}" if time_col in table else "The index"
    return read_times(column, f"{place} of {what}", lenient=True)


def read_ids(table: Table, names: Sequence[str]) -> tuple[np.ndarray, Ids]:
    """The number of each row's id, or -1, and the ids in order of first appearance."""
    columns = [table[name] for name in names]
    dtypes = tuple(c.type if table.backend == "pyarrow" else c.dtype for c in columns)
    factors = [factorize(column) for column in columns]
    codes, keys = factors[0]
    if len(names) > 1:
        named = np.all([part >= 0 for part, _ in factors], axis=0)
        combined = np.zeros(named.sum(), np.int64)
        for part, distinct in factors:
            pairs = combined * len(distinct) + part[named]
            _, first, combined = np.unique(pairs, return_index=True, return_inverse=True)
        codes = np.full(table.rows, -1)
        codes[named] = np.argsort(np.argsort(first))[combined]
        rows = np.flatnonzero(named)[np.sort(first)]
        parts = [[distinct[code] for code in part[rows].tolist()] for part, distinct in factors]
        keys = list(zip(*parts, strict=True))
    return codes, Ids(tuple(keys), tuple(names), dtypes)


def require_no_times(table: Table, ids: Sequence[str], time_col: str, used: Sequence[str]) -> None:
    """Rows are taken in the order given only if nothing suggests that they have times."""
    if time_col != TIME_COL:
        require_columns([time_col], table.names, "The frame")
    others = [name for name in table.names if name not in (*ids, *used)]
    if found := date_column(table, others):
        raise ValueError(
            f"The frame has no column {time_col!r}, but {found!r} holds dates. Pass "
            f"time_col={found!r}, or time_col=None to take the rows in the order given."
        )
    if others:
        require_oldest_first(table, others, read_ids(table, ids)[0])


class LongFrame:
    """Series i is the `counts[i]` sorted rows from `starts[i]`; ids go by first appearance.

    Args:
        target: The column of values. A row with no value, and no id or no time, is left out.
        skip_unnamed: Whether to leave out every row with no id.
        row_numbers: What messages call the rows, if the table is part of a larger frame; False
            if that is not known yet.
    """

    def __init__(
        self,
        table: Table,
        id_names: Sequence[str],
        stamps: Stamps | None,
        *,
        target: str | None = None,
        skip_unnamed: bool = False,
        row_numbers: Any = None,
    ) -> None:
        self.table = table
        self.codes, self.ids = codes, ids = read_ids(table, id_names)
        self.row_numbers = range(table.rows) if row_numbers is None else row_numbers
        unplaced = codes < 0 if stamps is None else (codes < 0) | (stamps.ticks == NO_TIME)
        left_out = codes < 0 if skip_unnamed else np.zeros(table.rows, bool)
        if target is not None and unplaced.any():
            left_out = unplaced & np.isnan(to_floats(column_array(table[target])))
        if (unnamed := (codes < 0) & ~left_out).any():
            row = int(unnamed.argmax())
            name = next(name for name in id_names if factorize(table[name])[0][row] < 0)
            where = "a row with no id" if row_numbers is False else f"no id at row {row}"
            raise ValueError(f"The column {name!r} has {where}. Fill it in or drop the row.")
        self.order = np.argsort(codes, kind="stable")
        if left_out.any():
            self.order = self.order[~left_out[self.order]]
        self.counts = np.bincount(codes[~left_out], minlength=len(ids))
        self.starts = starts_of(self.counts)
        self.was_sorted = np.zeros(len(ids), dtype=bool)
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

    def stamps_by_series(self) -> dict[int, Stamps]:
        """The times of each series. Series with the same times share one object."""
        if self.stamps is None:
            return {}
        ticks, clock, _ = self.stamps
        distinct: dict[bytes, Stamps] = {}
        by_series = {}
        bounds = zip(self.starts.tolist(), (self.starts + self.counts).tolist(), strict=True)
        for i, (start, stop) in enumerate(bounds):
            if (key := ticks[start:stop].tobytes()) not in distinct:
                distinct[key] = Stamps(ticks[start:stop], clock)
            by_series[i] = distinct[key]
        return by_series

    def _first_hits(self, sorted_rows: np.ndarray) -> Iterable[tuple[int, int]]:
        return Ragged(self.order, self.starts, self.counts).first_hits(sorted_rows)

    def _where(self, row: int) -> str:
        return f"row {self.row_numbers[row]} of the frame"

    def time_faults(self, time_col: str | None) -> dict[int, str]:
        """A complaint for each series with a time that is missing or cannot be read."""
        if self.stamps is None or not len(bad := np.flatnonzero(self.stamps.ticks == NO_TIME)):
            return {}
        cells = column_array(time_column(self.table, time_col))
        rows = {i: self.order[at] for i, at in self._first_hits(bad)}
        return {
            i: unreadable("The series", cells[row], self._where(row)) for i, row in rows.items()
        }

    def numbers(self, name: str, what: str) -> tuple[np.ndarray, dict[int, str]]:
        """A column as sorted floats, and a complaint for each series with a bad entry in it."""
        raw = column_array(self.table[name])
        floats = to_floats(raw)[self.order]
        bad = np.flatnonzero(np.isinf(floats))
        if len(bad) and raw.dtype.kind != "f" and not np.isfinite(floats).any():
            row = culprit(raw, np.sort(self.order[bad]))
            raise ValueError(complaint(f"The column {name!r}", raw[row], self._where(row)))
        faults = {}
        for i, at in self._first_hits(bad):
            rest = slice(at, self.span(i).stop)
            row = culprit(raw, self.order[rest][np.isinf(floats[rest])])
            faults[i] = complaint(what, raw[row], self._where(row))
        return floats, faults

    def regressors(self, names: Sequence[str]) -> tuple[np.ndarray, dict[int, str]]:
        """Like `numbers`, for several columns side by side."""
        values = np.empty((len(self.order), len(names)))
        faults: dict[int, str] = {}
        for j, name in enumerate(names):
            values[:, j], its_faults = self.numbers(name, f"The regressor {name!r}")
            faults = its_faults | faults
        return values, faults
