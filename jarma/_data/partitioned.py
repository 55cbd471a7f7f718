"""A panel whose values stay in the partitions of a Dask frame."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from jarma._parallel.schedulers import Scheduler, task

from .outline import Outline
from .panel import Panel
from .panel_reader import read_long, read_panel
from .ragged import starts_of
from .regressors import column_names
from .regrouping import CHANGED, Rows, regroup
from .series import Series
from .tables import is_dask_frame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PartitionedPanel(Outline):
    """The ids, lengths, calendars and faults of a batch, without its values or regressors.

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

    def series(self, i: int) -> Series:
        i = range(len(self))[i]
        piece = self.piece_of(i)
        fetch = methodcaller("series", int(i - self.firsts[piece]))
        return self.scheduler.run([task(fetch, on=[self.pieces[piece]])])[0]

    def each_series(self) -> Iterator[Series]:
        for piece in self.pieces:
            yield from self.scheduler.run([piece])[0].each_series()

    def gathered(self) -> Panel:
        return Panel.concat(self.scheduler.run(self.pieces))

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return self.gathered().to_state()

    def __reduce__(self) -> tuple[Any, ...]:
        # Like a saved file, a pickle has to outlive the cluster and the frame's sources.
        return Panel.concat, ([self.gathered()],)


# Many series, in memory or in the partitions of a Dask frame.
Batch = Panel | PartitionedPanel


def _read_piece(read: Callable[..., Any], keys: tuple[Any, ...], *parts: Rows) -> Panel:
    import pandas as pd

    frame = parts[0].frame if len(parts) == 1 else pd.concat([part.frame for part in parts])
    panel = read(frame, row_numbers=np.concatenate([part.numbers for part in parts]))[0]
    # After a shuffle of the caller's, the order of the rows differs from one run to the next.
    return panel if panel.ids == keys else panel.take([panel.position(key) for key in keys])


def _checksum(panel: Panel) -> int:
    total = zlib.crc32(panel.lengths.tobytes())
    for rows in filter(None, (panel.values, panel.exog)):
        for i in range(len(panel)):
            total = zlib.crc32(np.ascontiguousarray(rows.row(i)).data, total)
    return total


def _outline(panel: Panel) -> tuple[Outline, int]:
    return Outline(**panel.fields()), _checksum(panel)


def _unchanged(checksum: int, panel: Panel) -> Panel:
    if _checksum(panel) != checksum:
        raise RuntimeError(CHANGED)
    return panel


def read_batch(data: Any, exog: Any, executor: Any, **columns: Any) -> Batch:
    """`read_panel`, except that a Dask frame is read in its partitions and stays there."""
    if not is_dask_frame(data):
        return read_panel(data, exog, **columns)
    picked = [] if exog is None else column_names(exog)
    if picked is None:
        raise TypeError(
            "With a Dask frame, exog must be the names of its columns. Merge the regressors "
            "into the frame, and pass their names."
        )
    # The frame's empty sample shows a wrong column name before any work is sent out.
    empty = read_panel(data._meta, picked, **columns)
    read, scheduler = partial(read_long, picked=picked, **columns), Scheduler(data, executor)
    if columns["time_col"] is None or columns["time_col"] in data.columns:
        # Otherwise the other columns are needed, to check that none of them holds the dates.
        used = {*columns.values(), *picked}
        data = data[[name for name in data.columns if str(name) in used]]
    groups = regroup(data, columns["id_col"], scheduler, executor)
    if not groups:
        return empty
    pieces = [task(_read_piece, read, group.keys, on=group.sources) for group in groups]
    found = scheduler.run([task(_outline, on=[piece]) for piece in pieces], executor)
    outlines, checksums = zip(*found, strict=True)
    return PartitionedPanel(
        **Outline.joined(outlines).fields(),
        pieces=tuple(
            task(_unchanged, checksum, on=[piece])
            for checksum, piece in zip(checksums, pieces, strict=True)
        ),
        firsts=starts_of(np.array([len(outline) for outline in outlines])),
        scheduler=scheduler,
    )
