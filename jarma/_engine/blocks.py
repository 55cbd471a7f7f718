"""Cut a batch into blocks whose shapes need few compiled programs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np

from jarma._data import Panel, PartitionedPanel, Series
from jarma._parallel.jobs import run_graph, run_jobs, worker_count
from jarma._parallel.programs import device_count, lanes_for, take

MAX_LENGTH = 10**8
# From this many series on, a batch gets wide programs, fitted closely to its lengths.
WIDE = 64
QUEUE_DEPTH = 32  # tasks in a queue for each lane
_SHORTEST = 128
_LONG = 2**15


class Block(NamedTuple):
    """Series as rows, padded on the right with NaN.

    Attributes:
        values: (series, time).
        exog: (series, time, regressor).
        wide: Whether the block is part of a large batch.
    """

    values: np.ndarray
    exog: np.ndarray
    wide: bool

    def take(self, rows: Any) -> Block:
        return Block(self.values[rows], self.exog[rows], self.wide)


def check_length(length: int) -> None:
    if length > MAX_LENGTH:
        raise ValueError(
            f"The limit on length is {MAX_LENGTH:,}; got {length:,}. Aggregate the series."
        )


def padded_length(length: int, lost: int, wide: bool) -> int:
    """The width for series up to `length`, such that their differences fill a standard size."""
    rows = max(length - lost, 1)
    if wide or rows > _LONG:
        step = max(1 << max(rows.bit_length() - 4, 0), 8)
        return lost + -(-rows // step) * step
    return lost + max(1 << (rows - 1).bit_length(), _SHORTEST)


def block_size(count: int, width: int, tasks: int, wide: bool, executor: Any) -> int:
    """Series in a block: enough to fill a few queues, yet leaving work for every worker."""
    queue = QUEUE_DEPTH * lanes_for(3 * width, wide) * device_count(wide)
    full = queue if tasks == 1 else 4 * queue // tasks
    full = min(full, max(2**22 // width, lanes_for(3 * width, wide) * device_count(wide)))
    workers = worker_count(executor)
    rounds = -(-count // (max(full, 1) * workers))
    return -(-count // (rounds * workers))


def _classes(lengths: np.ndarray, lost: int) -> Iterator[tuple[np.ndarray, int, bool]]:
    """Sets of series that share a width: each takes in lengths down to a quarter of its longest."""
    rows = np.arange(len(lengths))
    while len(rows):
        own = lengths[rows]
        longest = int(own.max())
        together = own - lost >= (longest - lost) // 4 if longest - lost > 48 else own >= 0
        wide = int(together.sum()) >= WIDE
        width = padded_length(longest, lost, wide)
        if not wide and width - lost <= _SHORTEST:
            together, wide = own >= 0, len(own) >= WIDE
        yield rows[together], width, wide
        rows = rows[~together]


def single_block(series: Series, lost: int = 0, extra: int = 0) -> Block:
    """A block of one series, with room for `extra` values after it."""
    length = len(series.values)
    check_length(length)
    width = padded_length(length + extra, lost, False)
    values, exog = np.full((1, width), np.nan), np.zeros((1, width, len(series.exog_names)))
    values[0, :length], exog[0, :length] = series.values, series.exog
    return Block(values, exog, False)


def _plan(
    panel: Panel, subset: np.ndarray, lost: int, tasks: int, extra: int, executor: Any
) -> Iterator[tuple[np.ndarray, int, bool]]:
    """The blocks. Widths are chosen over the whole batch, so that partitions share programs."""
    for own, width, wide in _classes(panel.lengths[subset] + extra, lost):
        rows = subset[own]
        size, runs = block_size(len(rows), width, tasks, wide, executor), [rows]
        if isinstance(panel, PartitionedPanel):
            runs = np.split(rows, np.flatnonzero(np.diff(panel.piece_of(rows))) + 1)
        for run in runs:
            for block in np.array_split(run, -(-len(run) // size)):
                yield block, width, wide


def _on_block(
    work: Callable[..., Any], width: int, wide: bool, rest: Any, rows: np.ndarray, panel: Panel
) -> Any:
    return work(Block(*panel.block(rows, width), wide), *rest)


def _in_piece(
    panel: PartitionedPanel, run: Callable[..., Any], rows: np.ndarray
) -> tuple[Callable[..., Any], Any]:
    piece = panel.piece_of(rows[0])
    return partial(run, rows - panel.firsts[piece]), panel.pieces[piece]


def map_blocks(
    work: Callable[..., Any],
    panel: Panel,
    lost: int,
    *,
    per_series: tuple[Any, ...] = (),
    subset: np.ndarray | None = None,
    tasks: int = 1,
    extra: int = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield the positions of each block's series with `work(block, *their rows of per_series)`.

    Args:
        work: A function that can be pickled.
        panel: The series.
        lost: The observations that differencing will use up.
        per_series: Arrays, or pytrees of them, with a row for each series.
        subset: The positions of the series to work on, if not all.
        tasks: How many descents a series takes.
        extra: Room to leave after each series.
        executor: Where to run, if not in this process.
        progress: Whether to show a bar; by default, if the work is long and someone is watching.
    """
    subset = np.arange(len(panel)) if subset is None else subset
    plan = list(_plan(panel, subset, lost, tasks, extra, executor))
    sizes = [len(rows) for rows, _, _ in plan]
    results: Iterable[Any]
    jobs = (
        (partial(_on_block, work, width, wide, take(per_series, rows)), rows)
        for rows, width, wide in plan
    )
    if isinstance(panel, PartitionedPanel):
        placed = (_in_piece(panel, *job) for job in jobs)
        results = run_graph(panel.scheduler, placed, sizes, executor=executor, progress=progress)
    else:
        # Sharing memory, a thread can cut its own block. Elsewhere only its series are sent.
        local = (
            (run, rows, panel)
            if executor is None
            else (run, np.arange(len(rows)), panel.take(rows))
            for run, rows in jobs
        )
        results = run_jobs(call, local, sizes, executor=executor, progress=progress)
    for result, (rows, _, _) in zip(results, plan, strict=True):
        yield rows, result
