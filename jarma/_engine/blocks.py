"""The one way to run work on a panel: cut it into blocks, and spread those over the workers.

The shapes of the blocks are chosen so that they need few compiled programs. One series is a block
of one row, which the caller's own thread takes up; its descents may still spread to idle cores.

Backtests and calibration work on many stretches of many series as one batch. A *window* is a
stretch of one series, and its *origin* is its last value. The windows are cut out of a block where
the block is, so a Dask frame stays in its partitions.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import call
from typing import Any, NamedTuple, Self

import numpy as np

from jarma._data import Batch, Panel, PartitionedPanel
from jarma._runtime.jobs import Workers, run_graph, run_jobs
from jarma._runtime.programs import lanes_for, target_devices
from jarma.core._recursion.arrays import take

from .families import rounded
from .settings import Block, cells_after

MAX_LENGTH = 10**8
# Work is *large* if a program of its own size saves about as much time as it takes to compile, on
# the first few calls. That takes enough series to fill the lanes, and then many descents or values,
# or series that are long or have many regressors for a family.
_FEWEST, _MANY_DESCENTS, _MANY_VALUES, _LONG, _MANY_REGRESSORS = 64, 1024, 500_000, 512, 4
# The series in a block, for each lane of large work, and in all for other work.
_PER_LANE, _NARROW_BLOCK = 128, 256
_MOST_VALUES = 2**22  # in a block
# The most values that are cut out at once, 32 MB of them. It bounds the memory of long series.
_MOST_CELLS = 2**22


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


class Windows(NamedTuple):
    """An element for each window, in the order of the series.

    Attributes:
        series: The position of its series in the batch.
        start: The position of its first value in the series.
        end: The position after its last value.
        sample_start: With `sample_end`, the stretch that estimates come from. That is the window
            itself, unless the estimates of an earlier one are kept.
    """

    series: np.ndarray
    start: np.ndarray
    end: np.ndarray
    sample_start: np.ndarray
    sample_end: np.ndarray

    @classmethod
    def refitted(cls, series: np.ndarray, start: np.ndarray, end: np.ndarray) -> Self:
        return cls(series, start, end, start, end)

    @classmethod
    def whole(cls, panel: Batch) -> Self:
        """One window for each series, with all its values."""
        return cls.refitted(np.arange(len(panel)), np.zeros(len(panel), np.int64), panel.lengths)


@dataclass(frozen=True)
class WindowBlock:
    """Some windows of a block as rows of their own, each with room for `steps` more values.

    `windows.series` counts the rows of `block`.
    """

    block: Block
    windows: Windows
    steps: int
    width: int

    def _cut(self, rows: np.ndarray, start: np.ndarray, end: np.ndarray, width: int) -> Block:
        times = start[:, None] + np.arange(width)
        inside = times < end[:, None]
        cells = rows[:, None], np.where(inside, times, 0)
        return self.block._replace(
            values=np.where(inside, self.block.values[cells], np.nan),
            exog=np.where(inside[..., None], self.block.exog[cells], 0.0),
        )

    @property
    def lengths(self) -> np.ndarray:
        return self.windows.end - self.windows.start

    @cached_property
    def history(self) -> Block:
        """The windows, with nothing of what follows them."""
        return self._cut(self.windows.series, self.windows.start, self.windows.end, self.width)

    @cached_property
    def future(self) -> Block:
        """The `steps` values and regressors after each origin; the values are NaN past the end."""
        end = self.windows.end
        return self._cut(self.windows.series, end, end + self.steps, self.steps)

    def samples(self) -> tuple[Block, np.ndarray]:
        """A fresh block of the distinct stretches to estimate on, and each window's row in it."""
        stretches = np.stack([self.windows.series, *self.windows[3:]], 1)
        distinct, rows = np.unique(stretches, axis=0, return_inverse=True)
        return self._cut(distinct[:, 0], distinct[:, 1], distinct[:, 2], self.width), rows.ravel()


def _on_windows(
    job: Job, block: Block, tables: np.ndarray, lengths: np.ndarray, future_exog: np.ndarray
) -> list[tuple[np.ndarray, Any]]:
    """Cut the windows out of a block, and give their numbers with the result of the job's work.

    `tables` holds an array for each series, of the number and the bounds of each window.
    """
    steps, rows = future_exog.shape[1], np.arange(len(lengths))
    block.exog[cells_after(lengths, steps)] = future_exog
    numbers, *bounds = np.concatenate(list(tables)).T
    windows = Windows(np.repeat(rows, [len(table) for table in tables]), *bounds)
    # Keeping the block's width lets all blocks share a program, which pays unless the windows are
    # much shorter than their series.
    width, needed = block.values.shape[1], int((windows.end - windows.start).max()) + steps
    if 4 * needed < width:
        width = min(width, padded_length(needed, job.startup))
    chunks = min(-(-len(numbers) * width // _MOST_CELLS), len(numbers))
    return [
        (numbers[chunk], job.work(WindowBlock(block, take(windows, chunk), steps, width)))
        for chunk in np.array_split(np.arange(len(numbers)), chunks)
    ]


def map_windows(
    jobs: Sequence[Job], panel: Batch, workers: Workers, windows: Windows, future_exog: np.ndarray
) -> Iterator[tuple[np.ndarray, Any]]:
    """`map_blocks` for jobs whose work takes a `WindowBlock`. It yields the windows' positions.

    Windows of series that no job has are left out. `future_exog` is (series, step, regressor), for
    windows that look past the end of their series. Each block has room for as many steps.
    """
    counts = np.bincount(windows.series, minlength=len(panel))
    table = np.stack([np.arange(len(windows.series)), *windows[1:]], 1)
    tables = np.fromiter(np.split(table, np.cumsum(counts)[:-1]), object, len(panel))

    def on_blocks(job: Job) -> Job:
        series = job.series[(counts[job.series] > 0) & (panel.lengths[job.series] > 0)]
        each = int(counts[series].sum()) // max(len(series), 1)
        return job._replace(work=partial(_on_windows, job), series=series, windows=each)

    per_series, jobs = (tables, panel.lengths, future_exog), list(map(on_blocks, jobs))
    for _, _, results in map_blocks(jobs, panel, workers, per_series, future_exog.shape[1]):
        yield from results
