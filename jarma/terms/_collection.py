"""All the terms of one model, and their columns beside the regressors of a panel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jarma._data import Batch

from ._fourier import Fourier, read_fourier
from ._term import Term, Times


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms of a model, in the order of their slots. `offset` is as in `Times`."""

    items: tuple[Term, ...] = ()
    offset: int = 0

    @classmethod
    def read(cls, fourier: Mapping[float, int] | None) -> Terms:
        """Check the options that name terms."""
        waves = None if fourier is None else read_fourier(fourier)
        return cls((waves,) if waves and waves.names else ())

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for term in self.items for name in term.names)

    @property
    def harmonics(self) -> tuple[tuple[float, int], ...]:
        """The period and the number of harmonics of each Fourier term."""
        return next((term.harmonics for term in self.items if isinstance(term, Fourier)), ())

    def _tables(self, panel: Batch, steps: int) -> tuple[list[np.ndarray], np.ndarray]:
        """The (time, name) columns along each time axis of a panel, and each series' table.

        Series without times share one table, as long as the longest of them.
        """
        longest_first = np.argsort(-panel.lengths, kind="stable")
        axes, first = np.unique(panel.timelines.which[longest_first], return_index=True)
        times = [Times(panel.timeline(i), steps, self.offset) for i in longest_first[first]]
        tables = [np.hstack([term._columns(each) for term in self.items]) for each in times]
        return tables, np.searchsorted(axes, panel.timelines.which)

    def added_to(self, panel: Batch) -> Batch:
        """The panel with the terms' columns after its own regressors."""
        return panel.with_columns(self.names, *self._tables(panel, 0)) if self.items else panel

    def added_ahead(self, panel: Batch, future: np.ndarray) -> np.ndarray:
        """The (series, step, regressor) values that follow a panel, with the terms' after them."""
        if not self.items:
            return future
        steps = future.shape[1]
        tables, which = self._tables(panel, steps)
        starts = np.cumsum([0, *map(len, tables)])[which] + panel.lengths
        columns = np.concatenate([np.zeros((0, len(self.names))), *tables])
        return np.concatenate([future, columns[starts[:, None] + np.arange(steps)]], -1)

    def saved(self) -> dict[str, Any]:
        """The keys that describe the terms in a saved file."""
        return {"fourier": {"harmonics": self.harmonics, "offset": self.offset}}

    @classmethod
    def restored(cls, meta: Mapping[str, Any]) -> Terms:
        """Undo `saved`. Format 1 has no terms."""
        fourier = meta.get("fourier", {"harmonics": [], "offset": 0})
        return cls(cls.read(dict(fourier["harmonics"])).items, int(fourier["offset"]))
