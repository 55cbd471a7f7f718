"""The one way to run work on a panel: cut it into blocks, and spread those over the workers.

The shapes of the blocks are chosen so that they need few compiled programs. One series is a block
of one row, which runs in the caller's own thread.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from operator import call
from typing import Any, NamedTuple, Self

import numpy as np

from jarma._data import Batch, Panel, PartitionedPanel
from jarma._runtime.jobs import Workers, run_graph, run_jobs
from jarma._runtime.programs import lanes_for, target_devices
from jarma.core._recursion.arrays import take

from .families import rounded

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

    @classmethod
    def sharing(cls, values: np.ndarray, exog: np.ndarray, large: bool) -> Self:
        """The block of series that all have the same (time, regressor) regressors."""
        return cls(values, np.broadcast_to(exog, (len(values), *exog.shape)), large)

    def take(self, rows: np.ndarray) -> Self:
        return self._replace(values=self.values[rows], exog=self.exog[rows])


class Job(NamedTuple):
    """Some work, and the series of a panel that it is for.

    Attributes:
        work: A function of a block, which can be pickled.
        series: The positions of the series.
        startup: The observations that differencing will use up.
        tasks: About how many descents the work takes for each window.
        fewest_large: With fewer descents than this in all, the work is never large.
        windows: About how many windows of each series it works on. Each counts as a series.
    """

    work: Callable[..., Any]
    series: np.ndarray
    startup: int = 0
    tasks: int = 1
    fewest_large: int = 0
    windows: int = 1


def cells_after(lengths: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The index of the (series, step) cells that follow the first `lengths` of each row."""
    return np.arange(len(lengths))[:, None], lengths[:, None] + np.arange(steps)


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


def block_size(count: int, width: int, tasks: int, large: bool, workers: Workers) -> int:
    """Series in a block: enough to keep the lanes busy, yet leaving work for every worker."""
    lanes = lanes_for(8 * width) * len(target_devices(large)) if large else 1
    full = _PER_LANE * lanes // -(-tasks // 4) if large else _NARROW_BLOCK
    full, at_once = max(min(full, _MOST_VALUES // width), lanes), workers.count
    rounds = -(-count // (full * at_once))
    return -(-count // (rounds * at_once))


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


def single_block(panel: Batch, startup: int = 0, extra: int = 0) -> Block:
    """The block of a panel of one series, with room for `extra` values after it."""
    assert isinstance(panel, Panel)
    check_length(length := int(panel.lengths[0]))
    return Block(*panel.block(np.arange(1), padded_length(length + extra, startup)), False)


def _plan(
    panel: Batch, job: Job, extra: int, workers: Workers, others: int
) -> Iterator[tuple[np.ndarray, int, bool]]:
    """The rows and the width of each block of a job, and whether the work is large.

    The `others`, series of other jobs, also keep the workers busy. Widths are chosen over the whole
    panel, so that partitions share programs.
    """
    check_length(int(panel.lengths.max(initial=0)))
    tasks = job.tasks * job.windows
    for own, longest in _classes(panel.lengths[job.series] + extra, job.startup):
        rows, width = job.series[own], padded_length(longest, job.startup)
        large = is_large(len(rows) * job.windows, longest, len(panel.exog_names), job.tasks)
        size, runs = block_size(len(rows) + others, width, tasks, large, workers), [rows]
        if isinstance(panel, PartitionedPanel):
            runs = np.split(rows, np.flatnonzero(np.diff(panel.piece_of(rows))) + 1)
        for run in runs:
            for block in np.array_split(run, -(-len(run) // size)):
                yield block, width, large and len(job.series) * tasks >= job.fewest_large


def _on_block(work: Callable, shape: tuple, rest: tuple, rows: np.ndarray, panel: Panel) -> Any:
    """Cut a block of this (width, large) `shape` out of a panel, and do the work on it."""
    return work(Block(*panel.block(rows, shape[0]), shape[1]), *rest)


def _in_piece(panel: PartitionedPanel, run: Callable, rows: np.ndarray) -> tuple[Callable, object]:
    piece = panel.piece_of(rows[0])
    return partial(run, rows - panel.firsts[piece]), panel.pieces[piece]


def map_blocks(
    jobs: Sequence[Job], panel: Batch, workers: Workers, per_series: tuple = (), extra: int = 0
) -> Iterator[tuple[int, np.ndarray, Any]]:
    """Yield, for each block, which job it belongs to, the positions of its series, and its result.

    That is `work(block, *their rows of per_series)`. The blocks of all jobs run side by side.

    Args:
        jobs: The work, and the series that it is for.
        panel: The series.
        workers: Where to run.
        per_series: Arrays, or pytrees of them, with a row for each series.
        extra: Room to leave after each series.
    """
    total = sum(len(job.series) for job in jobs)
    plan = [
        (i, *block)
        for i, job in enumerate(jobs)
        for block in _plan(panel, job, extra, workers, total - len(job.series))
    ]
    sizes = [len(rows) for _, rows, _, _ in plan]
    results: Iterable[Any]
    runs = (
        (partial(_on_block, jobs[i].work, (width, large), take(per_series, rows)), rows)
        for i, rows, width, large in plan
    )
    if isinstance(panel, PartitionedPanel):
        placed = (_in_piece(panel, *run) for run in runs)
        results = run_graph(panel.scheduler, placed, sizes, workers)
    else:
        # Sharing memory, a thread can cut its own block. Elsewhere only its series are sent.
        local = ((run, rows, panel) for run, rows in runs)
        if workers.executor is not None:
            local = ((run, np.arange(len(rows)), panel.take(rows)) for run, rows in runs)
        results = run_jobs(call, local, sizes, workers)
    for result, (i, rows, _, _) in zip(results, plan, strict=True):
        yield i, rows, result
