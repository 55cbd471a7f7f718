"""Cut a batch into blocks whose shapes need few compiled programs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from operator import call
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jarma._data import Batch, Panel, PartitionedPanel, Series
from jarma._runtime.devices import lanes_for, target_devices
from jarma._runtime.jobs import run_graph, run_jobs, worker_count
from jarma._types import Executor
from jarma.core._recursion.arrays import take

from .families import rounded

Result = TypeVar("Result")

MAX_LENGTH = 10**8
# Work is *large* if a program of its own size saves about as much time as it takes to compile, on
# the first few calls. That takes enough series to fill the lanes, and then many descents or values,
# or series that are long or have many regressors for a family.
_FEWEST, _MANY_DESCENTS, _MANY_VALUES, _LONG, _MANY_REGRESSORS = 64, 1024, 500_000, 512, 4
# The series in a block, for each lane of large work, and in all for other work.
_PER_LANE, _NARROW_BLOCK = 128, 256
_MOST_VALUES = 2**22  # in a block


class Block(NamedTuple):
    """Series as rows, padded on the right with NaN.

    Attributes:
        values: (series, time).
        exog: (series, time, regressor).
        large: Whether the block is part of a large batch.
    """

    values: np.ndarray
    exog: np.ndarray
    large: bool

    def take(self, rows: np.ndarray) -> Block:
        return Block(self.values[rows], self.exog[rows], self.large)


class Part(NamedTuple):
    """The series of a batch that get the same work.

    Attributes:
        work: A function of a block, which can be pickled.
        startup: The observations that differencing will use up.
        subset: The positions of the series.
    """

    work: Callable
    startup: int
    subset: np.ndarray


def check_length(length: int) -> None:
    if length > MAX_LENGTH:
        raise ValueError(
            f"The limit on length is {MAX_LENGTH:,}; got {length:,}. Aggregate the series."
        )


def is_large(count: int, length: int, regressors: int = 0, tasks: int = 1) -> bool:
    """Whether so many series, which each take about `tasks` descents, get programs of their own."""
    many = count * tasks > _MANY_DESCENTS or count * length > _MANY_VALUES
    return count >= _FEWEST and (many or length > _LONG or regressors > _MANY_REGRESSORS)


def padded_length(length: int, startup: int) -> int:
    """The width for series up to `length`, such that their differences fill a standard size."""
    return startup + rounded(max(length - startup, 1))


def block_size(count: int, width: int, tasks: int, large: bool, executor: Executor | None) -> int:
    """Series in a block: enough to keep the lanes busy, yet leaving work for every worker."""
    lanes = lanes_for(8 * width) * len(target_devices(large)) if large else 1
    full = _PER_LANE * lanes // -(-tasks // 4) if large else _NARROW_BLOCK
    full, workers = max(min(full, _MOST_VALUES // width), lanes), worker_count(executor)
    rounds = -(-count // (full * workers))
    return -(-count // (rounds * workers))


def _classes(lengths: np.ndarray, startup: int) -> Iterator[tuple[np.ndarray, int]]:
    """Sets of series that share a width, with the longest length in each.

    Each takes in lengths down to a quarter of that. Padding short series further costs little.
    """
    rows = np.arange(len(lengths))
    while len(rows):
        own = lengths[rows] - startup
        together = (own >= own.max() // 4) | (own.max() <= 256)
        yield rows[together], int(own.max()) + startup
        rows = rows[~together]


def single_block(series: Series, startup: int = 0, extra: int = 0) -> Block:
    """A block of one series, with room for `extra` values after it."""
    length = len(series.values)
    check_length(length)
    width = padded_length(length + extra, startup)
    values, exog = np.full((1, width), np.nan), np.zeros((1, width, len(series.exog_names)))
    values[0, :length], exog[0, :length] = series.values, series.exog
    return Block(values, exog, False)


def _plan(
    panel: Batch, part: Part, tasks: int, extra: int, executor: Executor | None, others: int
) -> Iterator[tuple[np.ndarray, int, bool]]:
    """The blocks of a part. The `others`, series of other parts, also keep the workers busy.

    Widths are chosen over the whole batch, so that partitions share programs.
    """
    for own, longest in _classes(panel.lengths[part.subset] + extra, part.startup):
        rows, width = part.subset[own], padded_length(longest, part.startup)
        large = is_large(len(rows), longest, len(panel.exog_names), tasks)
        size, runs = block_size(len(rows) + others, width, tasks, large, executor), [rows]
        if isinstance(panel, PartitionedPanel):
            runs = np.split(rows, np.flatnonzero(np.diff(panel.piece_of(rows))) + 1)
        for run in runs:
            for block in np.array_split(run, -(-len(run) // size)):
                yield block, width, large


def _on_block(
    work: Callable[..., Result],
    width: int,
    large: bool,
    rest: tuple,
    rows: np.ndarray,
    panel: Panel,
) -> Result:
    return work(Block(*panel.block(rows, width), large), *rest)


def _in_piece(
    panel: PartitionedPanel, run: Callable[..., Result], rows: np.ndarray
) -> tuple[Callable[..., Result], object]:
    piece = panel.piece_of(rows[0])
    return partial(run, rows - panel.firsts[piece]), panel.pieces[piece]


def map_parts(
    parts: Sequence[Part],
    panel: Batch,
    *,
    per_series: tuple = (),
    tasks: int = 1,
    extra: int = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Iterator[tuple[int, np.ndarray, Any]]:
    """Yield, for each block, which part it is of, the positions of its series, and its result.

    That is `work(block, *their rows of per_series)`. The blocks of all parts run side by side.

    Args:
        parts: The work, and the series that it is for.
        panel: The series.
        per_series: Arrays, or pytrees of them, with a row for each series.
        tasks: About how many descents a series takes.
        extra: Room to leave after each series.
        executor: Where to run, if not in this process.
        progress: Whether to show a bar; by default, if the work is long and someone is watching.
    """
    total = sum(len(part.subset) for part in parts)
    plan = [
        (i, *block)
        for i, part in enumerate(parts)
        for block in _plan(panel, part, tasks, extra, executor, total - len(part.subset))
    ]
    sizes = [len(rows) for _, rows, _, _ in plan]
    results: Iterable[Any]
    jobs = (
        (partial(_on_block, parts[i].work, width, large, take(per_series, rows)), rows)
        for i, rows, width, large in plan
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
    for result, (i, rows, _, _) in zip(results, plan, strict=True):
        yield i, rows, result


def map_blocks(
    work: Callable[..., Result],
    panel: Batch,
    startup: int,
    subset: np.ndarray | None = None,
    **options: Any,
) -> Iterator[tuple[np.ndarray, Result]]:
    """`map_parts` for one part, which is the whole panel unless a `subset` is given."""
    part = Part(work, startup, np.arange(len(panel)) if subset is None else subset)
    for _, rows, result in map_parts([part], panel, **options):
        yield rows, result
