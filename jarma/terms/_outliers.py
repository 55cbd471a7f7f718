"""The outliers that a search found, as a term whose columns differ from one series to the next."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jarma._data import Timeline, require_consistent
from jarma._engine.outliers import KINDS, outlier_rows

from ._term import Term, Times


@dataclass(frozen=True, eq=False)
class FoundOutliers(Term):
    """Pulses, steps and decaying changes at the positions where each series has them.

    Attributes:
        finds: (series, outlier, 2): the position of each, and its place in `KINDS`. Both are -1
            where a series has fewer than the others.
        labels: The name of each outlier, if there is one series. In a batch they are numbered.
    """

    finds: np.ndarray
    labels: tuple[str, ...] | None = None

    _key = name = "outliers"

    @property
    def names(self) -> tuple[str, ...]:
        numbers = range(1, self.finds.shape[1] + 1)
        return tuple(f"outlier{j}" for j in numbers) if self.labels is None else self.labels

    def _columns(self, times: Times) -> np.ndarray:
        return outlier_rows(self.finds[times.series], len(times.positions), times.offset).T

    @classmethod
    def concat(cls, parts: list[Any]) -> Self:
        """The outliers of several batches, one after another."""
        most = max(part.finds.shape[1] for part in parts)
        room = [((0, 0), (0, most - part.finds.shape[1]), (0, 0)) for part in parts]
        padded = (np.pad(p.finds, r, constant_values=-1) for p, r in zip(parts, room, strict=True))
        return cls(np.concatenate(list(padded)))

    def row(self, i: int, timeline: Timeline, taken: tuple[str, ...]) -> Self:
        """The outliers of one series, each named by its kind and time unless that name is taken."""
        finds = self.finds[i, self.finds[i, :, 0] >= 0]
        names = (f"{KINDS[kind]}_{timeline.label(position)}" for position, kind in finds.tolist())
        return type(self)(finds[None], tuple(name + "_" * (name in taken) for name in names))

    def _saved(self) -> dict[str, Any]:
        return {"finds": self.finds.tolist(), "names": self.labels}

    @classmethod
    def _restored(cls, saved: dict[str, Any]) -> Term:
        count, names = len(saved["finds"]), saved["names"]
        finds = np.array(saved["finds"], np.int64).reshape(count, len(saved["finds"][0]), 2)
        require_consistent(bool((finds[..., 1] < len(KINDS)).all()))
        return cls(finds, None if names is None else tuple(names))
