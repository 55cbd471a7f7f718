"""A batch whose values stay in the partitions of a Dask frame.

The client gets the distinct times, to settle the calendars, and then the index of the batch, to
plan the work. Each operation on the values runs where they are.

The rows of each series are first brought into one piece. Dask's own shuffle would move every row
and lose their order. Here the series keep the order in which they first appear, so a frame that is
sorted by id moves only the rows at its seams.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from jarma._runtime.jobs import Scheduler, task
from jarma._time.clock import NO_TIME, Stamps
from jarma._time.reader import TimeReader

from .batch_input import checked_table, from_long
from .categories import LevelRanks, find_levels, names_for
from .frames import FrameColumns, read_times
from .future import Past, read_actual, read_future, read_new_rows
from .index import PanelIndex
from .long_frames import ColumnNames, LongFrame, read_ids, require_no_times, time_column
from .panel import Panel, Series, new_series, panel_of
from .series_input import RawPanel
from .values import starts_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PartitionedPanel(PanelIndex):
    """The index of a batch, and the way to its values.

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

    def _call(self, piece: int, method: str, *arguments: Any) -> Any:
        """A delayed call of a method of `Panel` on a piece."""
        return task(methodcaller(method, *arguments), on=[self.pieces[piece]])

    def row(self, i: int) -> Panel:
        """As `Panel.row`."""
        piece = self.piece_of(i := range(len(self))[i])
        return self.scheduler.run([self._call(piece, "row", int(i - self.firsts[piece]))])[0]

    def rows(self) -> Iterator[Panel]:
        """Every series as a single panel, with one piece in memory at a time."""
        for piece in self.pieces:
            yield from self.scheduler.run([piece])[0].rows()

    def series(self, i: int) -> Series:
        return self.row(i).series(0)

    def gathered(self) -> Panel:
        return Panel.concat(self.scheduler.run(self.pieces))

    def histories(self, of_exog: bool) -> Callable[[int], Past]:
        """A way to the history of each series that holds one piece at a time."""
        fetch = lru_cache(maxsize=1)(lambda piece: self.scheduler.run([self.pieces[piece]])[0])
        return lambda i: fetch(k := self.piece_of(i)).history(of_exog, i - self.firsts[k])

    future_exog, actual = read_future, read_actual

    def head(self, lengths: Any) -> PartitionedPanel:
        """As `Panel.head`."""
        cut = self._cut_to(lengths)
        parts = enumerate(np.split(cut.lengths, self.firsts[1:]))
        return replace(cut, pieces=tuple(self._call(k, "head", own) for k, own in parts))

    def with_columns(
        self,
        names: tuple[str, ...],
        tables: Sequence[np.ndarray],
        which: np.ndarray,
        moved: dict[str, str] | None = None,
    ) -> PartitionedPanel:
        """As `Panel.with_columns`. A piece is sent only the tables that it uses."""
        pieces = []
        for piece, own in enumerate(np.split(which, self.firsts[1:])):
            used, local = np.unique(own, return_inverse=True)
            sent = [tables[k] for k in used]
            pieces.append(self._call(piece, "with_columns", names, sent, local, moved))
        kept = tuple(name for name in self.exog_names if name not in (moved or ()))
        return replace(self, pieces=tuple(pieces), exog_names=kept + names)

    def take(self, rows: Any) -> PartitionedPanel:
        """As `Panel.take`. Each run of series from one piece becomes a piece."""
        rows = np.asarray(rows, dtype=np.int64)
        firsts, pieces = np.r_[0, np.flatnonzero(np.diff(self.piece_of(rows))) + 1], []
        for run in np.split(rows, firsts[1:]):
            home = self.piece_of(run.max(initial=0))
            pieces.append(self._call(home, "take", run - self.firsts[home]))
        return replace(self._taken(rows), pieces=tuple(pieces), firsts=firsts)

    def append(self, data: Any, exog: Any = None, revise: bool = False) -> PartitionedPanel:
        """As `Panel.append`. The new rows are read in memory, and sent to their pieces."""
        positions, known, unknown = read_new_rows(self, data, exog)
        pieces, homes = list(self.pieces), self.piece_of(positions)
        for home in np.unique(homes).tolist():
            rows = np.flatnonzero(homes == home)
            within = positions[rows] - self.firsts[home]
            pieces[home] = self._call(home, "extended", within, known.take(rows), revise)
        if unknown is not None:
            pieces.append(task(Panel.concat, [new_series(self, unknown)], on=[]))
        return _joined(pieces, self.scheduler, None)

    def __reduce__(self) -> tuple[Any, ...]:
        # Like a saved file, a pickle has to outlive the cluster and the frame's sources.
        return Panel.concat, ([self.gathered()],)


# Many series, in memory or in the partitions of a Dask frame.
Batch = Panel | PartitionedPanel


def _index_alone(panel: Panel) -> PanelIndex:
    return PanelIndex(**panel.fields(PanelIndex))


def _joined(pieces: Sequence[Any], scheduler: Scheduler, executor: Any) -> PartitionedPanel:
    """The batch that some delayed panels make."""
    parts = scheduler.run([task(_index_alone, on=[piece]) for piece in pieces], executor)
    whole = PanelIndex.joined(parts).fields(PanelIndex)
    firsts = starts_of(np.array([*map(len, parts)]))
    return PartitionedPanel(**whole, pieces=tuple(pieces), firsts=firsts, scheduler=scheduler)


class PartitionSummary(NamedTuple):
    """What one partition holds.

    Attributes:
        counts: The number of rows of each id.
        cells: The distinct cells of its time column, as a pandas index; None if there is none.
    """

    counts: dict[Any, int]
    rows: int
    cells: Any
    checksum: int
    levels: dict[str, LevelRanks]


def _checksum(table: FrameColumns, codes: np.ndarray, columns: ColumnNames) -> int:
    """A sum over the rows. Their order counts only within a series, and only without times."""
    import pandas as pd

    cells = [table[name].array for name in columns.used]
    times = time_column(table, columns.time)
    cells.append((pd.Series(codes).groupby(codes).cumcount() if times is None else times).array)
    frame = pd.DataFrame(dict(enumerate(cells)))
    return int(pd.util.hash_pandas_object(frame, index=False).to_numpy().sum())


def _summarise(columns: ColumnNames, partition: Any) -> PartitionSummary:
    import pandas as pd

    table = checked_table(partition, columns)
    times, cells = time_column(table, columns.time), None
    if times is not None:
        cells = pd.factorize(times, use_na_sentinel=False)[1]
        if isinstance(cells, pd.CategoricalIndex):
            cells = pd.Index(cells.tolist())  # each partition may have categories of its own
    else:
        require_no_times(table, columns)
    long = LongFrame(table, columns.ids, None, target=columns.target, row_numbers=False)
    counts = dict(zip(long.ids.keys, long.counts.tolist(), strict=True))
    total = _checksum(table, long.codes, columns)
    levels = {name: find_levels(table[name]) for name in columns.picked}
    return PartitionSummary(counts, table.rows, cells, total, levels)


class NumberedRows(NamedTuple):
    """Part of a pandas frame, with the number that each row has in the whole Dask frame."""

    frame: Any
    numbers: np.ndarray


def _sort_rows(
    columns: ColumnNames, surveyed: int, homes: dict[Any, int], first: int, partition: Any
) -> tuple[NumberedRows, np.ndarray]:
    """The rows of a partition in the order of their groups, and the group of each."""
    table = checked_table(partition, columns)
    codes, ids = read_ids(table, columns.ids)
    if _checksum(table, codes, columns) != surveyed:
        raise RuntimeError(
            "The Dask frame no longer gives the rows that it gave at first. Persist it or write it "
            "to files that stay as they are, and fit again."
        )
    home = np.array([*(homes[key] for key in ids.keys), -1])[codes]
    order = np.argsort(home, kind="stable")
    return NumberedRows(partition.iloc[order], first + order), home[order]


def _share(home: int, ordered: tuple[NumberedRows, np.ndarray]) -> NumberedRows:
    rows, homes = ordered
    span = slice(*homes.searchsorted([home, home + 1]))
    return NumberedRows(rows.frame.iloc[span], rows.numbers[span])


def _regroup(
    partitions: Sequence[Any], summaries: Sequence[PartitionSummary], columns: ColumnNames
) -> list[tuple[tuple[Any, ...], list[Any]]]:
    """Groups of whole series, each about as large as a partition. None is empty.

    A group is the ids of its series, and delayed `NumberedRows` that hold all of their rows.
    """
    totals: Counter[Any] = Counter()
    for part in summaries:
        totals.update(part.counts)
    firsts = starts_of(np.array([part.rows for part in summaries], np.int64))
    # A series goes to the partition where it would start if all were laid end to end.
    starts = starts_of(np.array(list(totals.values()), np.int64))
    homes = dict(zip(totals, (firsts.searchsorted(starts, "right") - 1).tolist(), strict=True))
    members, sources = defaultdict(list), defaultdict(list)
    for key, home in homes.items():
        members[home].append(key)
    for partition, part, first in zip(partitions, summaries, firsts.tolist(), strict=True):
        its_homes = {key: homes[key] for key in part.counts}
        ordered = task(_sort_rows, columns, part.checksum, its_homes, first, on=[partition])
        for home in set(its_homes.values()):
            sources[home].append(task(_share, home, on=[ordered]))
    return [(tuple(keys), sources[home]) for home, keys in members.items()]


def _read_piece(
    columns: ColumnNames, times: Any, keys: tuple[Any, ...], *parts: NumberedRows
) -> RawPanel:
    """The rows of a group of series.

    `times` is None, or the distinct cells of the whole time column and their `Stamps`.
    """
    import pandas as pd

    frame = parts[0].frame if len(parts) == 1 else pd.concat([part.frame for part in parts])
    table, stamps = checked_table(frame, columns), None
    if times is not None:
        # A copy, since an index builds its hash table in a way that threads cannot share.
        which = times[0].copy(deep=True).get_indexer(time_column(table, columns.time))
        ticks = np.append(times[1].ticks, NO_TIME)[which]
        stamps = Stamps(ticks, times[1].clock, name=columns.time)
    numbers = np.concatenate([part.numbers for part in parts])
    long = LongFrame(table, columns.ids, stamps, target=columns.target, row_numbers=numbers)
    raw = replace(from_long(long, columns), target_name=columns.target)
    # After a shuffle of the caller's, the order of the rows differs from one run to the next.
    return raw if raw.ids.keys == keys else raw.take(raw.ids.positions(keys))


def read_dask_frame(
    data: Any, columns: ColumnNames, reader: TimeReader, executor: Any
) -> PartitionedPanel | None:
    """The batch in a Dask frame, which is computed once and kept; None if it has no series."""
    scheduler = Scheduler(data, executor)
    if columns.time is None or columns.time in data.columns:
        # Otherwise the other columns are needed, to check that none of them holds the dates.
        data = data[[name for name in data.columns if str(name) in (columns.time, *columns.used)]]
    partitions, times = data.to_delayed(), None
    summaries = scheduler.keep(partitions, partial(_summarise, columns), executor)
    if cells := [part.cells for part in summaries if part.rows and part.cells is not None]:
        # The times are read together, since a few of them may not show whether 202103 is a week.
        distinct = cells[0].append(cells[1:]).unique()
        what = f"The column {columns.time!r} of the frame"
        times = distinct, read_times(distinct, what, lenient=True)
    columns = columns._replace(exog=names_for(*(part.levels for part in summaries)))
    if not (groups := _regroup(partitions, summaries, columns)):
        return None
    raw = [task(_read_piece, columns, times, keys, on=rows) for keys, rows in groups]
    shared: dict[Any, tuple[Stamps, int]] = {}
    for stamps, count in chain(*scheduler.keep(raw, RawPanel.distinct_times, executor)):
        shared[stamps.key] = stamps, count + shared.get(stamps.key, (None, 0))[1]
    read = partial(panel_of, reader=reader.for_batch(list(shared.values())))
    batch = _joined([task(read, on=[group]) for group in raw], scheduler, executor)
    reader.require_times(bool(shared) or len(batch.faults) == len(batch))
    return batch
