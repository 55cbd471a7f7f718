"""A batch whose values stay in the partitions of a Dask frame.

One pass over the frame surveys it, which is enough for the client to settle the calendars and to
plan the work. Each later operation computes the partitions again. Only where the survey met a bad
cell or a missing regressor does reading take a second look, at those partitions alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from operator import methodcaller
from typing import Any

import numpy as np

from jarma._runtime.jobs import Scheduler, task

from .clock import NO_TIME, Stamps
from .entries import Columns, Entries, checked_table, from_long, is_many
from .long_frames import LongFrame, time_column
from .outline import Outline
from .panel import Panel, Series
from .panel_future import read_actual, read_future, read_new_rows
from .panel_reader import panel_of, read_panel, read_single, require_suitable_frequency
from .ragged import starts_of
from .reading import Reading
from .regressors import column_names
from .regrouping import Rows, regroup
from .repeats import Past
from .survey import Census, survey
from .tables import ID_COL, TARGET_COL, TIME_COL, columns_of, is_dask_frame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PartitionedPanel(Outline):
    """The outline of a batch, and the way to its values.

    Attributes:
        pieces: Delayed panels that hold the series, in order.
        firsts: The position of the first series of each piece.
        scheduler: What computes them.
    """

    pieces: tuple[Any, ...]
    firsts: np.ndarray
    scheduler: Scheduler

    def piece_of(self, rows: Any) -> Any:
        return self.firsts.searchsorted(rows, "right") - 1

    def row(self, i: int) -> Panel:
        """As `Panel.row`."""
        i = range(len(self))[i]
        piece = self.piece_of(i)
        fetch = methodcaller("row", int(i - self.firsts[piece]))
        return self.scheduler.run([task(fetch, on=[self.pieces[piece]])])[0]

    def rows(self) -> Iterator[Panel]:
        """Every series as a single panel, with one piece in memory at a time."""
        for piece in self.pieces:
            yield from self.scheduler.run([piece])[0].rows()

    def series(self, i: int) -> Series:
        return self.row(i).series(0)

    def gathered(self) -> Panel:
        return Panel.concat(self.scheduler.run(self.pieces))

    def _pasts(self, method: Callable[[Panel, int], Past]) -> Callable[[int], Past]:
        """A way to the past of each series that holds one piece at a time."""
        fetch = lru_cache(maxsize=1)(lambda piece: self.scheduler.run([self.pieces[piece]])[0])
        return lambda i: method(fetch(self.piece_of(i)), i - self.firsts[self.piece_of(i)])

    def future_exog(self, exog: Any, steps: int) -> np.ndarray:
        """As `Panel.future_exog`."""
        return read_future(self, exog, steps, self._pasts(Panel.past_regressors))

    def actual(self, data: Any, steps: int) -> np.ndarray:
        """As `Panel.actual`."""
        return read_actual(self, data, steps, self._pasts(Panel.past_values))

    def head(self, lengths: Any) -> PartitionedPanel:
        """As `Panel.head`."""
        cut = self._cut_to(lengths)
        parts = zip(self.pieces, np.split(cut.lengths, self.firsts[1:]), strict=True)
        pieces = [task(methodcaller("head", own), on=[piece]) for piece, own in parts]
        return replace(cut, pieces=tuple(pieces))

    def with_columns(
        self, names: tuple[str, ...], tables: Sequence[np.ndarray], which: np.ndarray
    ) -> PartitionedPanel:
        """As `Panel.with_columns`. A piece is sent only the tables that it uses."""
        pieces = []
        for piece, own in zip(self.pieces, np.split(which, self.firsts[1:]), strict=True):
            used, local = np.unique(own, return_inverse=True)
            widen = methodcaller("with_columns", names, [tables[k] for k in used], local)
            pieces.append(task(widen, on=[piece]))
        return replace(self, pieces=tuple(pieces), exog_names=(*self.exog_names, *names))

    def append(self, data: Any, exog: Any = None) -> PartitionedPanel:
        """As `Panel.append`. The new rows are read in memory, and sent to their pieces."""
        positions, entries = read_new_rows(self, data, exog)
        pieces, homes = list(self.pieces), self.piece_of(positions)
        for home in np.unique(homes).tolist():
            rows = np.flatnonzero(homes == home)
            local = positions[rows] - self.firsts[home]
            pieces[home] = task(_extended, local, entries.take(rows), on=[pieces[home]])
        outlines = self.scheduler.run([task(_outline, on=[piece]) for piece in pieces])
        return replace(self, **Outline.joined(outlines).fields(), pieces=tuple(pieces))

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return self.gathered().to_state()

    def __reduce__(self) -> tuple[Any, ...]:
        # Like a saved file, a pickle has to outlive the cluster and the frame's sources.
        return Panel.concat, ([self.gathered()],)


# Many series, in memory or in the partitions of a Dask frame.
Batch = Panel | PartitionedPanel


def _extended(positions: np.ndarray, entries: Entries, panel: Panel) -> Panel:
    return panel.extended(positions, entries)


def _outline(panel: Panel) -> Outline:
    return Outline(**panel.fields())


def _read_piece(
    picked: list[str],
    columns: Columns,
    reading: Reading,
    times: tuple[Any, Stamps] | None,
    keys: tuple[Any, ...],
    *parts: Rows,
) -> Panel:
    """`times` are the distinct cells of the whole time column, and what they were read as."""
    import pandas as pd

    frame = parts[0].frame if len(parts) == 1 else pd.concat([part.frame for part in parts])
    table, stamps = checked_table(frame, picked, columns), None
    if times is not None:
        which = times[0].get_indexer(time_column(table, columns.time))
        stamps = Stamps(np.append(times[1].ticks, NO_TIME)[which], times[1].clock)
    numbers = np.concatenate([part.numbers for part in parts])
    long = LongFrame(table, columns.ids, stamps, target=columns.target, row_numbers=numbers)
    panel = panel_of(from_long(long, picked, columns), reading, columns)
    # After a shuffle of the caller's, the order of the rows differs from one run to the next.
    return panel if panel.ids == keys else panel.take(panel.labels.positions(keys))


def read_batch(
    data: Any,
    exog: Any,
    executor: Any,
    *,
    id_col: Any = ID_COL,
    time_col: str | None = TIME_COL,
    target_col: str = TARGET_COL,
    freq: Any = None,
    period: Any = None,
) -> Batch:
    """`read_panel`, except that a Dask frame is read in its partitions and stays there."""
    read = partial(read_panel, id_col=id_col, time_col=time_col, target_col=target_col)
    if not is_dask_frame(data):
        return read(data, exog, freq=freq, period=period)
    picked = [] if exog is None else column_names(exog)
    if picked is None:
        raise TypeError(
            "With a Dask frame, exog must be the names of its columns. Merge the regressors "
            "into the frame, and pass their names."
        )
    # The frame's empty sample shows a wrong column name before any work is sent out.
    empty, reading = read(data._meta, picked), Reading.of(freq, period)
    columns, scheduler = (
        Columns.of(id_col, time_col, target_col),
        Scheduler(data, executor),
    )
    if time_col is None or time_col in data.columns:
        # Otherwise the other columns are needed, to check that none of them holds the dates.
        used = {*columns.ids, time_col, target_col, *picked}
        data = data[[name for name in data.columns if str(name) in used]]
    partitions = data.to_delayed()
    tasks = [task(survey, picked, columns, on=[partition]) for partition in partitions]
    surveys = scheduler.run(tasks, executor)
    if not any(len(part.ids) for part in surveys):
        return empty
    census = Census(surveys, reading, columns)
    groups = regroup(partitions, surveys, picked, columns)
    constants = picked, columns, census.reading, census.times
    pieces = [task(_read_piece, *constants, group.keys, on=group.sources) for group in groups]
    outlines = [census.outline(group.keys, _outline(empty)) for group in groups]
    unsure = [k for k, outline in enumerate(outlines) if outline is None]
    looks = iter(scheduler.run([task(_outline, on=[pieces[k]]) for k in unsure], executor))
    known = [next(looks) if outline is None else outline for outline in outlines]
    whole = Outline.joined(known)
    require_suitable_frequency(whole, reading)
    return PartitionedPanel(
        **whole.fields(),
        pieces=tuple(pieces),
        firsts=starts_of(np.array([len(outline) for outline in known])),
        scheduler=scheduler,
    )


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
    executor: Any = None,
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
        executor: What computes a Dask frame.
    """
    if single is None and (single := not is_many(data, id_col)):
        # The default names are only a preference: without such columns, others are recognised.
        present = columns_of(data)
        time_col = None if time_col == TIME_COL and TIME_COL not in present else time_col
        target_col = None if target_col == TARGET_COL and TARGET_COL not in present else target_col
    if single:
        return read_single(data, exog, time_col, target_col, freq, period)
    read = partial(read_batch, data, exog, executor, freq=freq, period=period)
    return read(
        id_col=id_col,
        time_col=time_col,
        target_col=TARGET_COL if target_col is None else target_col,
    )


def read_series(y: Any, exog: Any = None, **options: Any) -> Series:
    """One series as plain arrays. The options are those of `read_data`."""
    return read_data(y, exog, single=True, **options).series(0)
