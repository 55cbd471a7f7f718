"""Read a Dask frame where it is, with the rows of each series brought into one piece.

Dask's own shuffle would move every row and lose their order. Here the series keep the order in
which they first appear, so a frame that is sorted by id moves only the rows at its seams.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jarma._runtime.jobs import Scheduler, task
from jarma._time.clock import NO_TIME, Stamps

from .batch_input import ColumnNames, checked_table, from_long
from .categories import Levels, find_levels, names_for
from .frames import FrameColumns, read_times
from .long_frames import LongFrame, read_ids, require_no_times, time_column
from .series_input import RawPanel
from .values import starts_of

CHANGED = (
    "The Dask frame no longer gives the rows that it gave at first. Persist it or write it to "
    "files that stay as they are, and fit again."
)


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
    levels: dict[str, Levels]


def checksum(
    table: FrameColumns, codes: np.ndarray, picked: Sequence[str], columns: ColumnNames
) -> int:
    """A sum over the rows. Their order counts only within a series, and only without times."""
    import pandas as pd

    cells = [table[name].array for name in (*columns.ids, columns.target, *picked)]
    times = time_column(table, columns.time)
    cells.append((pd.Series(codes).groupby(codes).cumcount() if times is None else times).array)
    frame = pd.DataFrame(dict(enumerate(cells)))
    return int(pd.util.hash_pandas_object(frame, index=False).to_numpy().sum())


def _summarise(picked: Sequence[str], columns: ColumnNames, partition: Any) -> PartitionSummary:
    import pandas as pd

    table = checked_table(partition, picked, columns)
    times, cells = time_column(table, columns.time), None
    if times is not None:
        cells = pd.factorize(times, use_na_sentinel=False)[1]
        if isinstance(cells, pd.CategoricalIndex):
            cells = pd.Index(cells.tolist())  # each partition may have categories of its own
    elif columns.time is not None:
        require_no_times(table, columns.ids, columns.time, [columns.target, *picked])
    long = LongFrame(table, columns.ids, None, target=columns.target, row_numbers=False)
    counts = dict(zip(long.ids.keys, long.counts.tolist(), strict=True))
    total = checksum(table, long.codes, picked, columns)
    levels = {name: find_levels(table[name]) for name in picked}
    return PartitionSummary(counts, table.rows, cells, total, levels)


class NumberedRows(NamedTuple):
    """Part of a pandas frame, with the number that each row has in the whole Dask frame."""

    frame: Any
    numbers: np.ndarray


def _sort_rows(
    picked: Sequence[str],
    columns: ColumnNames,
    surveyed: int,
    homes: dict[Any, int],
    first: int,
    partition: Any,
) -> tuple[NumberedRows, np.ndarray]:
    """The rows of a partition in the order of their groups, and the group of each."""
    table = checked_table(partition, picked, columns)
    codes, ids = read_ids(table, columns.ids)
    if checksum(table, codes, picked, columns) != surveyed:
        raise RuntimeError(CHANGED)
    home = np.array([*(homes[key] for key in ids.keys), -1])[codes]
    order = np.argsort(home, kind="stable")
    return NumberedRows(partition.iloc[order], first + order), home[order]


def _share(home: int, ordered: tuple[NumberedRows, np.ndarray]) -> NumberedRows:
    rows, homes = ordered
    span = slice(*homes.searchsorted([home, home + 1]))
    return NumberedRows(rows.frame.iloc[span], rows.numbers[span])


def _regroup(
    partitions: Sequence[Any],
    summaries: Sequence[PartitionSummary],
    picked: Sequence[str],
    columns: ColumnNames,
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
        ordered = task(_sort_rows, picked, columns, part.checksum, its_homes, first, on=[partition])
        for home in set(its_homes.values()):
            sources[home].append(task(_share, home, on=[ordered]))
    return [(tuple(keys), sources[home]) for home, keys in members.items()]


def _read_piece(
    picked: list[str], columns: ColumnNames, times: Any, keys: tuple[Any, ...], *parts: NumberedRows
) -> RawPanel:
    """The rows of a group of series.

    `times` is None, or the distinct cells of the whole time column and their `Stamps`.
    """
    import pandas as pd

    frame = parts[0].frame if len(parts) == 1 else pd.concat([part.frame for part in parts])
    table, stamps = checked_table(frame, picked, columns), None
    if times is not None:
        # A copy, since an index builds its hash table in a way that threads cannot share.
        which = times[0].copy(deep=True).get_indexer(time_column(table, columns.time))
        stamps = Stamps(np.append(times[1].ticks, NO_TIME)[which], times[1].clock)
    numbers = np.concatenate([part.numbers for part in parts])
    long = LongFrame(table, columns.ids, stamps, target=columns.target, row_numbers=numbers)
    raw = from_long(long, picked, columns)
    # After a shuffle of the caller's, the order of the rows differs from one run to the next.
    return raw if raw.ids.keys == keys else raw.take(raw.ids.positions(keys))


def read_partitions(
    data: Any, picked: list[str], columns: ColumnNames, scheduler: Scheduler, executor: Any
) -> list[Any]:
    """A delayed `RawPanel` for each group of whole series. The frame is computed once, and kept."""
    if columns.time is None or columns.time in data.columns:
        # Otherwise the other columns are needed, to check that none of them holds the dates.
        used = {*columns.ids, columns.time, columns.target, *picked}
        data = data[[name for name in data.columns if str(name) in used]]
    partitions, times = data.to_delayed(), None
    summaries = scheduler.keep(partitions, partial(_summarise, picked, columns), executor)
    if cells := [part.cells for part in summaries if part.rows and part.cells is not None]:
        # The times are read together, since a few of them may not show whether 202103 is a week.
        distinct = cells[0].append(cells[1:]).unique()
        what = f"The column {columns.time!r} of the frame"
        times = distinct, read_times(distinct, what, lenient=True)
    columns = columns._replace(exog=names_for(*(part.levels for part in summaries)))
    groups = _regroup(partitions, summaries, picked, columns)
    return [task(_read_piece, picked, columns, times, keys, on=rows) for keys, rows in groups]
