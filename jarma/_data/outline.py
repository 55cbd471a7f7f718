"""What is known of a batch without its values, and the way back to the caller's frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from .axes import Axes
from .ids import Ids
from .output import frame_backend, make_frame, with_keys
from .panel_regressors import read_future
from .ragged import starts_of
from .regressors import TIME_COL, require_match
from .tables import in_memory


def _joined(parts: list[dict[int, str]], shifts: list[int]) -> dict[int, str]:
    return {i + s: text for part, s in zip(parts, shifts, strict=True) for i, text in part.items()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outline:
    """The ids, lengths, times and faults of a batch, wherever its values are.

    A series that could not be read has length 0, and `faults` holds the reason under its
    position. `names` holds the names of series that have no id.
    """

    lengths: np.ndarray
    labels: Ids
    axes: Axes
    backend: str | None = None
    time_name: str = TIME_COL
    indexed: bool = False
    exog_names: tuple[str, ...] = ()
    faults: dict[int, str] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)

    def fields(self) -> dict[str, Any]:
        """The outline alone, as keyword arguments for another batch."""
        return {entry.name: getattr(self, entry.name) for entry in fields(Outline)}

    @staticmethod
    def joined(parts: Sequence[Outline]) -> Outline:
        """The outline of batches that were read alike, one after another."""
        shifts = starts_of(np.array([len(part) for part in parts])).tolist()
        return replace(
            Outline(**parts[0].fields()),
            lengths=np.concatenate([part.lengths for part in parts]),
            labels=Ids.concat([part.labels for part in parts]),
            axes=Axes.concat([part.axes for part in parts]),
            faults=_joined([part.faults for part in parts], shifts),
            names=_joined([part.names for part in parts], shifts),
        )

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self)} series, {len(self.faults)} with faults>"

    @property
    def ids(self) -> Sequence[Any]:
        return self.labels.keys

    def position(self, key: Any) -> int:
        """An integer is a position, unless the ids were given as integers; all else is an id."""
        return self.labels.position(key)

    @property
    def problems(self) -> dict[int, str]:
        """The former name of `faults`."""
        return self.faults

    def future_exog(self, exog: Any, steps: int) -> np.ndarray:
        """The (n, steps, k) regressors of a forecast. An empty series needs none."""
        require_match(exog, self.exog_names, f"the {steps} steps of the forecast")
        if exog is None:
            return np.zeros((len(self), steps, 0))
        return read_future(
            in_memory(exog),
            steps,
            self.labels,
            self.axes,
            self.lengths,
            self.time_name,
            self.exog_names,
        )

    def _frame(self, rows: np.ndarray, times: list[tuple[str, Any]], columns: Any) -> Any:
        backend = frame_backend(self.backend)
        ids = (self.labels.name, self.labels.column(rows, backend))
        return make_frame(with_keys([ids, *times], columns), backend)

    def frame(self, columns: dict[str, Any]) -> Any:
        """A frame of the caller's kind with one line a series, led by the ids."""
        return self._frame(np.arange(len(self)), [], columns)

    def future_frame(self, columns: dict[str, np.ndarray]) -> Any:
        """A long frame of (n, steps) arrays, led by the ids and the continued times.

        If the series' times cannot share a column, being dates for some and numbers for others,
        a column "step" counts from 1 instead.
        """
        steps = np.shape(next(iter(columns.values())))[1]
        stamps = self.axes.future(self.lengths, steps)
        times: tuple[str, Any] = (self.time_name, stamps)
        if stamps is None:
            times = ("step", np.tile(np.arange(1, steps + 1), len(self)))
        flat = {name: np.asarray(column).reshape(-1) for name, column in columns.items()}
        return self._frame(np.repeat(np.arange(len(self)), steps), [times], flat)
