"""The ids of a batch, and long frames, whose rows are sorted by id and time and then read."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any, NamedTuple, Self

import numpy as np

from jarma._checks import is_whole, warn
from jarma._time.clock import NO_TIME, Stamps
from jarma._time.periods import are_numbered, go_back, likely_form, require_periods
from jarma._time.timeline import NOT_INCREASING

from . import frames
from .categories import dummies, find_levels, levels_of, names_for, unknown_level
from .frames import ID_COL, TIME_COL, FrameColumns, listing
from .output import repeated_column
from .values import Ragged, complaint, culprit, starts_of, to_floats


class ColumnNames(NamedTuple):
    """The names of a long frame's columns. With no `time`, the rows are taken as given.

    Attributes:
        picked: The columns that are regressors.
        exog: The regressors' names, if their levels are settled.
    """

    ids: tuple[str, ...]
    time: str | None
    target: str
    picked: Sequence[str] = ()
    exog: tuple[str, ...] | None = None

    @property
    def used(self) -> tuple[str, ...]:
        """The columns that are read, but for the times."""
        return (*self.ids, self.target, *self.picked)


@dataclass(frozen=True, eq=False)
class Ids:
    """`keys` is a range if the caller gave no ids.

    `columns` names the caller's id columns, and `dtypes` holds their types if those are known.
    With several columns, each key is a tuple.
    """

    keys: tuple[Any, ...] | range
    columns: tuple[str, ...] = (ID_COL,)
    dtypes: tuple[Any, ...] = ()

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        """The ids of several batches, which must differ. Batches without any are numbered on."""
        first, keys = parts[0], tuple(key for part in parts for key in part.keys)
        if not any(part.given for part in parts):
            return replace(first, keys=range(len(keys)))
        if clashes := [key for key, count in Counter(keys).items() if count > 1]:
            raise ValueError(
                f"The id {listing(clashes)} is in more than one batch. Leave it out of all but "
                "one, with subset."
            )
        if other := [part for part in parts if len(part.columns) != len(first.columns)]:
            raise ValueError(
                f"Some ids are of the columns {listing(first.columns)} and others of "
                f"{listing(other[0].columns)}. Name the series alike."
            )
        # Categories may differ from one part to the next.
        alike = all(part.dtypes == first.dtypes for part in parts)
        return cls(keys, first.columns, first.dtypes if alike else ())

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def given(self) -> bool:
        return not isinstance(self.keys, range)

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {key: i for i, key in enumerate(self.keys)}

    @cached_property
    def _integers(self) -> bool:
        return self.given and any(map(is_whole, self.keys))

    def position(self, key: Any) -> int:
        n = len(self)
        if is_whole(key) and not self._integers:
            if not -n <= key < n:
                raise IndexError(f"There is no position {key} among {n} series.")
            return int(key) % n
        if not self.given:
            raise KeyError(f"The series have no ids, so {key!r} is not one. Use a position.")
        try:
            return self._positions[key]
        except (KeyError, TypeError):
            raise KeyError(
                f"No series has the id {key!r}; the ids are {listing(self.keys[:9])}."
            ) from None

    def positions(self, keys: Sequence[Any]) -> np.ndarray:
        """The position of the series with each of these ids, or -1."""
        return np.array([self._positions.get(key, -1) for key in keys], dtype=np.int64)

    def take(self, rows: np.ndarray) -> Self:
        """Some of the ids. Positions become ids."""
        return replace(self, keys=tuple(self.keys[i] for i in rows.tolist()))

    def frame_columns(self, rows: np.ndarray, backend: str) -> list[tuple[str, Any]]:
        """The named id columns of a frame whose line j is about series `rows[j]`."""
        parts: list[Any] = [self.keys]
        if len(self.columns) > 1:
            parts = [[key[j] for key in parts[0]] for j in range(len(self.columns))]
        return [
            (name, repeated_column(part, rows, backend, dtype))
            for name, part, dtype in zip_longest(self.columns, parts, self.dtypes)
        ]


def long_table(frame: Any, id_names: Sequence[str], time_col: str | None) -> FrameColumns:
    """The columns of a frame, with any pandas index levels that hold its ids or times."""
    table = FrameColumns(frame)
    levels = () if table.index is None else table.index.names
    keys = [name for name in (*id_names, time_col) if name and name in levels and name not in table]
    return FrameColumns(frame.reset_index(keys)) if keys else table


def time_column(table: FrameColumns, time_col: str | None) -> Any:
    """The column or the index that holds the times, or None."""
    if time_col is None or time_col in table:
        return time_col and table[time_col]
    index = table.index
    return index if index is not None and index.nlevels == 1 and frames.holds_dates(index) else None


def read_time_column(table: FrameColumns, time_col: str | None, what: str) -> Stamps | None:
    if (column := time_column(table, time_col)) is None:
        return None
    place = f"The column {time_col!r}" if time_col in table else "The index"
    return frames.read_times(column, f"{place} of {what}", lenient=True)._replace(name=time_col)


def read_ids(table: FrameColumns, names: Sequence[str]) -> tuple[np.ndarray, Ids]:
    """The number of each row's id, or -1, and the ids in order of first appearance."""
    columns = [table[name] for name in names]
    dtypes = tuple(c.type if table.backend == "pyarrow" else c.dtype for c in columns)
    factors = [frames.factorize(column) for column in columns]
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


def require_no_times(table: FrameColumns, columns: ColumnNames) -> None:
    """Rows are taken in the order given only if nothing suggests that they have times."""
    if columns.time is None:
        return
    if columns.time != TIME_COL:
        frames.require_columns([columns.time], table.names, "The frame")
    others = [name for name in table.names if name not in columns.used]
    if found := frames.date_column(table, others):
        raise ValueError(
            f"The frame has no column {columns.time!r}, but {found!r} holds dates. Pass "
            f"time_col={found!r}, or time_col=None to take the rows in the order given."
        )
    if others:
        require_oldest_first(table, others, read_ids(table, columns.ids)[0])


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
        table: FrameColumns,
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
            left_out = unplaced & np.isnan(to_floats(frames.column_array(table[target])))
        if (unnamed := (codes < 0) & ~left_out).any():
            row = int(unnamed.argmax())
            name = next(name for name in id_names if frames.factorize(table[name])[0][row] < 0)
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
            self.stamps = Stamps(ticks, stamps.clock, name=stamps.name)

    def span(self, i: int) -> slice:
        return slice(self.starts[i], self.starts[i] + self.counts[i])

    def stamps_by_series(self) -> dict[int, Stamps]:
        """The times of each series. Series with the same times share one object."""
        if self.stamps is None:
            return {}
        distinct: dict[tuple[bytes, int], Stamps] = {}
        by_series, bounds = {}, np.c_[self.starts, self.starts + self.counts, self.was_sorted]
        for i, (start, stop, was_sorted) in enumerate(bounds.tolist()):
            ticks = self.stamps.ticks[start:stop]
            if (key := (ticks.tobytes(), was_sorted)) not in distinct:
                rows = self.order[start:stop] if was_sorted else None
                distinct[key] = self.stamps._replace(ticks=ticks, rows=rows)
            by_series[i] = distinct[key]
        return by_series

    def _first_hits(self, sorted_rows: np.ndarray) -> Iterable[tuple[int, int]]:
        return Ragged(self.order, self.starts, self.counts).first_hits(sorted_rows)

    def _where(self, row: int) -> str:
        return f"row {self.row_numbers[row]} of the frame"

    def time_faults(self) -> dict[int, str]:
        """A complaint for each series with a time that is missing or cannot be read."""
        if self.stamps is None or not len(bad := np.flatnonzero(self.stamps.ticks == NO_TIME)):
            return {}
        cells = frames.column_array(time_column(self.table, self.stamps.name))
        rows = {i: self.order[at] for i, at in self._first_hits(bad)}.items()
        return {i: frames.unreadable("The series", cells[row], self._where(row)) for i, row in rows}

    def numbers(self, name: str, what: str) -> tuple[np.ndarray, dict[int, str]]:
        """A column as sorted floats, and a complaint for each series with a bad entry in it."""
        raw = frames.column_array(self.table[name])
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

    def regressors(
        self, columns: Sequence[str], names: tuple[str, ...] | None
    ) -> tuple[np.ndarray, dict[int, str], tuple[str, ...]]:
        """Like `numbers`, for several columns side by side; and their `names`, if not yet known."""
        names = names or names_for({column: find_levels(self.table[column]) for column in columns})
        parts, faults = [np.empty((len(self.order), 0))], dict[int, str]()
        for column, levels in zip(columns, levels_of(names).values(), strict=True):
            if levels:
                values, own = dummies(self.table[column], levels)[self.order], {}
                if len(bad := np.flatnonzero(np.isinf(values[:, 0]))):
                    cells = frames.column_array(self.table[column])[self.order]
                    hits = self._first_hits(bad)
                    own = {i: unknown_level(column, cells[at], levels) for i, at in hits}
            else:
                values, own = self.numbers(column, f"The regressor {column!r}")
            parts, faults = [*parts, values], own | faults
        return np.column_stack(parts), faults, names


def _with_part_of_year(years: np.ndarray, table: FrameColumns, names: Sequence[str]) -> np.ndarray:
    """Years as a count of months or quarters, if one of these columns numbers those."""
    for part, count in (("month", 12), ("quarter", 4)):
        for name in (name for name in names if name.lower() == part):
            numbers = frames.whole_numbers(table[name])
            if numbers is not None and ((numbers >= 1) & (numbers <= count)).all():
                return count * years + numbers
    return years


def require_oldest_first(
    table: FrameColumns, names: Sequence[str], ids: np.ndarray | None = None
) -> None:
    """Rows that are taken as given must not go back in a column of years or of periods.

    If they skip some of the years, or of their months or quarters, that gets a warning. A column of
    labels such as "Q4 FY19" is checked as an index of them is, in the longest series.
    """
    ids = np.zeros(table.rows, np.int64) if ids is None else ids
    longest = ids + 1 == np.bincount(ids + 1, minlength=1).argmax()
    for name in names:
        own, is_year = frames.whole_numbers(table[name]), name.lower() == "year"
        if own is None and (cells := frames.column_array(table[name])[longest]).dtype.kind == "O":
            labels = [cell for cell in cells if isinstance(cell, str)]
            if len(set(labels)) == len(cells) and are_numbered(labels):
                require_periods(labels, f"The column {name!r}")
                if go_back(labels):
                    warn(NOT_INCREASING.format(f"The column {name!r}"))
        if own is None or not (is_year or likely_form(own)):
            continue
        numbers = _with_part_of_year(own, table, names) if is_year else own
        order = np.argsort(ids, kind="stable")
        steps = np.diff(numbers[order])[np.diff(ids[order]) == 0]
        cure = "Name one column of times, such as 100 * year + month, with time_col="
        if (steps < 0).any():
            raise ValueError(
                f"The rows would be taken in the order given, but the column {name!r} goes back in "
                f"time{', with its months or quarters' * (numbers is not own)}. {cure}, or sort "
                "the rows oldest first."
            )
        if is_year and len(steps) and 0 < steps.min() < steps.max():
            warn(f"The rows were taken in the order given, but they skip some periods. {cure}.")
