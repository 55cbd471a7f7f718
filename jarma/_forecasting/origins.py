"""Where the cutoffs of a backtest lie."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jarma._checks import whole_number
from jarma._data import Batch
from jarma._engine.blocks import MAX_LENGTH
from jarma._engine.windows import Windows


class Schedule(NamedTuple):
    """The checked options of a backtest's windows. `history` is None if they expand."""

    steps: int
    windows: int
    stride: int
    history: int | None
    refit: bool

    @classmethod
    def read(
        cls, steps: int, windows: int, stride: int | None, history: int | None, refit: bool
    ) -> Schedule:
        return cls(
            steps,
            whole_number(windows, "windows", 1, MAX_LENGTH),
            steps if stride is None else whole_number(stride, "stride", 1, MAX_LENGTH),
            None if history is None else whole_number(history, "history", 1, MAX_LENGTH),
            refit,
        )

    @property
    def held_out(self) -> int:
        """How many values follow the first cutoff."""
        return self.steps + (self.windows - 1) * self.stride

    def windows_of(self, panel: Batch) -> tuple[Windows, np.ndarray]:
        """The windows that lie inside their series, oldest first, and how many follow each."""
        lengths = panel.lengths.copy()
        for i, blanks in panel.blanks.items():
            lengths[i] -= blanks
        if panel.single and lengths[0] <= self.held_out:
            raise ValueError(
                f"{self.windows} windows of {self.steps} steps, {self.stride} apart, hold out "
                f"{self.held_out} values, but the series has only {lengths[0]}. Ask for fewer "
                "windows or steps, or for a smaller stride."
            )
        counts = np.clip(-(-(lengths - self.steps) // self.stride), 0, self.windows)
        series = np.repeat(np.arange(len(lengths)), counts)
        age = np.cumsum(counts)[series] - 1 - np.arange(len(series))
        end = lengths[series] - self.steps - age * self.stride
        start = np.maximum(end - (self.history or MAX_LENGTH), 0)
        source = slice(None) if self.refit else np.searchsorted(series, series)
        return Windows(series, start, end, start[source], end[source]), age
