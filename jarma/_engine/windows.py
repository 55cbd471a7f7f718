"""Work on many stretches of many series as one batch: the ground of backtests and calibration.

A *window* is a stretch of one series, and its *origin* is its last value. The windows are cut out
of a block where the block is, so a Dask frame stays in its partitions.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from jarma._data import Batch
from jarma._runtime.jobs import Workers
from jarma.core._recursion.arrays import take

from .blocks import Block, Job, cells_after, map_blocks, padded_length

# The most values that are cut out at once, 32 MB of them. It bounds the memory of long series.
_MOST_CELLS = 2**22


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
    def refitted(cls, series: np.ndarray, start: np.ndarray, end: np.ndarray) -> Windows:
        return cls(series, start, end, start, end)

    @classmethod
    def whole(cls, panel: Batch) -> Windows:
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


def _on_block(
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
        return job._replace(work=partial(_on_block, job), series=series, windows=each)

    per_series, jobs = (tables, panel.lengths, future_exog), list(map(on_blocks, jobs))
    for _, _, results in map_blocks(jobs, panel, workers, per_series, future_exog.shape[1]):
        yield from results
