"""A batch whose values stay in the partitions of a Dask frame.

The client gets the distinct times, to settle the calendars, and then the index of the batch, to
plan the work. Each operation on the values runs where they are.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from operator import methodcaller
from typing import Any

import numpy as np

from jarma._runtime.jobs import Scheduler, task
from jarma._time.clock import Stamps
from jarma._time.reader import TimeReader

from .batch_input import ColumnNames
from .future import read_actual, read_future, read_new_rows
from .index import PanelIndex
from .panel import Panel, Series, lay_out, new_series, place
from .partitions import read_partitions
from .repeats import History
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

    def _histories(self, of_exog: bool) -> Callable[[int], History]:
        """A way to the history of each series that holds one piece at a time."""
        fetch = lru_cache(maxsize=1)(lambda piece: self.scheduler.run([self.pieces[piece]])[0])
        return lambda i: fetch(k := self.piece_of(i)).history(of_exog, i - self.firsts[k])

    def future_exog(self, exog: Any, steps: int) -> tuple[np.ndarray, dict[int, str]]:
        """As `Panel.future_exog`."""
        return read_future(self, exog, steps, self._histories(True))

    def actual(self, data: Any, steps: int) -> np.ndarray:
        """As `Panel.actual`."""
        return read_actual(self, data, steps, self._histories(False))

    def head(self, lengths: Any) -> PartitionedPanel:
        """As `Panel.head`."""
        cut = self._cut_to(lengths)
        parts = zip(self.pieces, np.split(cut.lengths, self.firsts[1:]), strict=True)
        pieces = [task(methodcaller("head", own), on=[piece]) for piece, own in parts]
        return replace(cut, pieces=tuple(pieces))

    def with_columns(
        self,
        names: tuple[str, ...],
        tables: Sequence[np.ndarray],
        which: np.ndarray,
        moved: dict[str, str] | None = None,
    ) -> PartitionedPanel:
        """As `Panel.with_columns`. A piece is sent only the tables that it uses."""
        pieces = []
        for piece, own in zip(self.pieces, np.split(which, self.firsts[1:]), strict=True):
            used, local = np.unique(own, return_inverse=True)
            widen = methodcaller("with_columns", names, [tables[k] for k in used], local, moved)
            pieces.append(task(widen, on=[piece]))
        kept = tuple(name for name in self.exog_names if name not in (moved or ()))
        return replace(self, pieces=tuple(pieces), exog_names=kept + names)

    def take(self, rows: Any) -> PartitionedPanel:
        """As `Panel.take`. Each run of series from one piece becomes a piece."""
        rows = np.asarray(rows, dtype=np.int64)
        firsts, pieces = np.r_[0, np.flatnonzero(np.diff(self.piece_of(rows))) + 1], []
        for run in np.split(rows, firsts[1:]):
            home = self.piece_of(run.max(initial=0))
            pieces.append(
                task(methodcaller("take", run - self.firsts[home]), on=[self.pieces[home]])
            )
        return replace(self._taken(rows), pieces=tuple(pieces), firsts=firsts)

    def append(self, data: Any, exog: Any = None, revise: bool = False) -> PartitionedPanel:
        """As `Panel.append`. The new rows are read in memory, and sent to their pieces."""
        positions, known, unknown = read_new_rows(self, data, exog)
        pieces, homes, firsts = list(self.pieces), self.piece_of(positions), self.firsts
        for home in np.unique(homes).tolist():
            rows = np.flatnonzero(homes == home)
            extend = methodcaller(
                "extended", positions[rows] - firsts[home], known.take(rows), revise
            )
            pieces[home] = task(extend, on=[pieces[home]])
        if unknown is not None:
            pieces.append(task(Panel.concat, [new_series(self, unknown)], on=[]))
            firsts = np.append(firsts, len(self))
        parts = self.scheduler.run([task(_index_alone, on=[piece]) for piece in pieces])
        return replace(
            self, **PanelIndex.joined(parts).fields(), pieces=tuple(pieces), firsts=firsts
        )

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return self.gathered().to_state()

    def __reduce__(self) -> tuple[Any, ...]:
        # Like a saved file, a pickle has to outlive the cluster and the frame's sources.
        return Panel.concat, ([self.gathered()],)


# Many series, in memory or in the partitions of a Dask frame.
Batch = Panel | PartitionedPanel


def _index_alone(panel: Panel) -> PanelIndex:
    return PanelIndex(**panel.fields())


def _panel_of(reader: TimeReader, target: str, raw: RawPanel) -> Panel:
    return place(raw, lay_out(raw, reader), target_name=target)


def read_dask_frame(
    data: Any, picked: list[str], columns: ColumnNames, reader: TimeReader, executor: Any
) -> PartitionedPanel | None:
    """The batch in a Dask frame; None if it has no series."""
    scheduler = Scheduler(data, executor)
    if not (groups := read_partitions(data, picked, columns, scheduler, executor)):
        return None
    times: dict[Any, tuple[Stamps, int]] = {}
    for stamps, count in chain(*scheduler.keep(groups, RawPanel.distinct_times, executor)):
        times[stamps.key] = stamps, count + times.get(stamps.key, (None, 0))[1]
    reader = reader.for_batch(list(times.values()))
    pieces = tuple(task(_panel_of, reader, columns.target, on=[group]) for group in groups)
    parts = scheduler.run([task(_index_alone, on=[piece]) for piece in pieces], executor)
    whole, firsts = PanelIndex.joined(parts), starts_of(np.array([len(part) for part in parts]))
    reader.require_times(bool(times) or len(whole.faults) == len(whole))
    return PartitionedPanel(**whole.fields(), pieces=pieces, firsts=firsts, scheduler=scheduler)
