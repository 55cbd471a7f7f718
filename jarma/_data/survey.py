"""One pass over a Dask frame, which tells the client the ids and times but none of the values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .axes import NO_AXIS, Axes
from .clock import Stamps
from .entries import Columns, checked_table
from .ids import Ids
from .long_frames import LongFrame, require_no_times, time_column
from .outline import Outline
from .reading import Reading
from .stamps import read_times
from .tables import Table, column_array
from .timeline import Timeline
from .values import blank_end, to_floats


class Survey(NamedTuple):
    """What one partition holds.

    Attributes:
        cells: The distinct cells of its time column, as a pandas index; None if there is none.
        runs: The distinct sequences of rows that its series have. A row is the position of its
            time in `cells`, with the bits flipped if it has no value.
        run_of: The position in `runs` for each of the `ids`.
        doubtful: The ids of the series with a bad cell or a missing regressor.
    """

    ids: Ids
    rows: int
    cells: Any
    runs: list[np.ndarray]
    run_of: list[int]
    doubtful: list[Any]
    checksum: int


def checksum(table: Table, codes: np.ndarray, picked: Sequence[str], columns: Columns) -> int:
    """A sum over the rows. Their order counts only within a series, and only without times."""
    import pandas as pd

    cells = [table[name].array for name in (*columns.ids, columns.target, *picked)]
    times = time_column(table, columns.time)
    cells.append((pd.Series(codes).groupby(codes).cumcount() if times is None else times).array)
    frame = pd.DataFrame(dict(enumerate(cells)))
    return int(pd.util.hash_pandas_object(frame, index=False).to_numpy().sum())


def survey(picked: Sequence[str], columns: Columns, partition: Any) -> Survey:
    import pandas as pd

    table = checked_table(partition, picked, columns)
    times, codes, cells = time_column(table, columns.time), np.zeros(table.rows, np.int64), None
    if times is not None:
        codes, cells = pd.factorize(times, use_na_sentinel=False)
        if isinstance(cells, pd.CategoricalIndex):
            cells = pd.Index(cells.tolist())  # each partition may have categories of its own
    elif columns.time is not None:
        require_no_times(table, columns.ids, columns.time, [columns.target, *picked])
    long = LongFrame(table, columns.ids, None, target=columns.target, row_numbers=False)
    values = to_floats(column_array(table[columns.target]))
    doubtful = np.isinf(values)
    for name in picked:
        doubtful |= ~np.isfinite(to_floats(column_array(table[name]))) & ~np.isnan(values)
    narrow = np.min_scalar_type(-1 - int(codes.max(initial=0)))
    rows = np.where(np.isnan(values), ~codes, codes).astype(narrow)[long.order]
    numbered: dict[bytes, int] = {}
    run_of = [
        numbered.setdefault(rows[long.span(i)].tobytes(), len(numbered))
        for i in range(len(long.ids))
    ]
    return Survey(
        long.ids,
        table.rows,
        cells,
        [np.frombuffer(run, narrow) for run in numbered],
        run_of,
        [long.ids.keys[i] for i in np.unique(long.codes[doubtful]).tolist()],
        checksum(table, long.codes, picked, columns),
    )


# The rows of a series, as the partition and the run in it of each of its parts.
Path = tuple[tuple[int, int], ...]


class Census:
    """The surveys of all the partitions, put together.

    Attributes:
        times: The distinct cells of the time column and what they are read as, if there is one.
            They are read together, since a few of them may not show whether 202103 is a week.
        reading: With the calendars that the series share.
    """

    def __init__(self, surveys: Sequence[Survey], reading: Reading, columns: Columns) -> None:
        self._surveys, self._time_name = surveys, columns.time
        self._ids = Ids.concat([part.ids for part in surveys if len(part.ids)])
        self._doubtful = {key for part in surveys for key in part.doubtful}
        parts: dict[Any, list[tuple[int, int]]] = {}
        for k, part in enumerate(surveys):
            for key, run in zip(part.ids.keys, part.run_of, strict=True):
                parts.setdefault(key, []).append((k, run))
        self._paths = {key: tuple(path) for key, path in parts.items()}
        self.times: tuple[Any, Stamps] | None = None
        self._ticks: dict[int, np.ndarray] = {}
        cells = {k: p.cells for k, p in enumerate(surveys) if p.rows and p.cells is not None}
        reading.require_times(bool(cells))
        if cells:
            first, *others = cells.values()
            distinct = first.append(others).unique()
            what = f"The column {columns.time!r} of the frame"
            ticks, clock, _ = read_times(distinct, what, lenient=True)
            self.times = distinct, Stamps(ticks, clock)
            self._ticks = {k: ticks[distinct.get_indexer(own)] for k, own in cells.items()}
        # Sorted, the times of most series are the same, and are then held only once.
        self._stamps: dict[Path, Stamps] = {}
        interned: dict[bytes, Stamps] = {}
        for path in dict.fromkeys(self._paths.values()) if self.times else ():
            ticks = np.sort(self._ticks_of(path))
            self._stamps[path] = interned.setdefault(ticks.tobytes(), Stamps(ticks, clock))
        counts = Counter(id(self._stamps.get(path)) for path in self._paths.values())
        everyone = list(interned.values())
        self.reading = reading.after_survey(everyone, [counts[id(own)] for own in everyone])
        self._arranged: dict[tuple[int, bool], tuple[Timeline, np.ndarray]] = {}

    def _ticks_of(self, path: Path) -> np.ndarray:
        runs = [(k, self._surveys[k].runs[run]) for k, run in path]
        return np.concatenate([self._ticks[k][np.where(rows < 0, ~rows, rows)] for k, rows in runs])

    def _shape(self, path: Path) -> tuple[Timeline | None, int, int]:
        """The timeline of a series, its length, and the number of gaps at its end."""
        rows = np.concatenate([self._surveys[k].runs[run] for k, run in path])
        values = np.where(rows < 0, np.nan, 0.0)
        if (stamps := self._stamps.get(path)) is None:
            return None, len(values), blank_end(values)
        ticks = self._ticks_of(path)
        was_sorted = bool((ticks[1:] < ticks[:-1]).any())
        if (key := (id(stamps), was_sorted)) not in self._arranged:
            timeline, slots = self.reading.arrange(stamps, self._time_name)
            self._arranged[key] = replace(timeline, was_sorted=was_sorted), slots
        timeline, slots = self._arranged[key]
        placed = np.full(len(timeline), np.nan)
        placed[slots] = values[np.argsort(ticks)]
        return timeline, len(timeline), blank_end(placed)

    def outline(self, keys: tuple[Any, ...], template: Outline) -> Outline | None:
        """The outline of some series; None if only their rows can say what is wrong with one."""
        if not self._doubtful.isdisjoint(keys):
            return None
        paths = [self._paths[key] for key in keys]
        try:
            shapes = {path: self._shape(path) for path in dict.fromkeys(paths)}
        except ValueError:
            return None
        timelines, lengths, blanks = zip(*(shapes[path] for path in paths), strict=True)
        axes = {line: k for k, line in enumerate(dict.fromkeys(timelines)) if line is not None}
        return replace(
            template,
            lengths=np.array(lengths),
            labels=replace(self._ids, keys=keys),
            axes=Axes(tuple(axes), np.array([axes.get(line, NO_AXIS) for line in timelines])),
            blanks={i: count for i, count in enumerate(blanks) if count},
        )
