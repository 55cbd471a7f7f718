"""Rows of unequal length, held in one flat array."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Item = TypeVar("Item")


def starts_of(lengths: np.ndarray) -> np.ndarray:
    """The offsets of rows laid end to end."""
    return np.cumsum(lengths) - lengths


def spans(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Every position of every row, end to end."""
    return np.repeat(starts - starts_of(lengths), lengths) + np.arange(lengths.sum())


def taken(by_position: dict[int, Item], rows: np.ndarray) -> dict[int, Item]:
    """What is held for some rows, under their new positions."""
    if not by_position:
        return {}
    return {j: by_position[i] for j, i in enumerate(rows.tolist()) if i in by_position}


@dataclass(frozen=True, eq=False)
class Ragged:
    """Row i is `flat[starts[i]:][:lengths[i]]`. Rows may share entries, and entries may go unused.

    The arrays are owned, and made read-only.
    """

    flat: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray

    def __post_init__(self) -> None:
        for array in (self.flat, self.starts, self.lengths):
            array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Ragged, (self.flat, self.starts, self.lengths)

    @classmethod
    def packed(cls, flat: np.ndarray, lengths: np.ndarray) -> Ragged:
        return cls(flat, starts_of(lengths), lengths)

    @classmethod
    def of_one(cls, row: np.ndarray) -> Ragged:
        return cls(row, np.zeros(1, np.int64), np.array([len(row)]))

    @classmethod
    def concat(cls, parts: Sequence[Ragged]) -> Ragged:
        shifts = starts_of(np.array([len(part.flat) for part in parts]))
        return cls(
            np.concatenate([part.flat for part in parts]),
            np.concatenate([part.starts + s for part, s in zip(parts, shifts, strict=True)]),
            np.concatenate([part.lengths for part in parts]),
        )

    @property
    def in_bounds(self) -> bool:
        starts, lengths = self.starts, self.lengths
        if starts.ndim != 1 or starts.shape != lengths.shape:
            return False
        return bool(((starts >= 0) & (lengths >= 0) & (starts + lengths <= len(self.flat))).all())

    def row(self, i: int) -> np.ndarray:
        return self.flat[self.starts[i] :][: self.lengths[i]]

    def first_hits(self, positions: np.ndarray) -> Iterable[tuple[int, int]]:
        """Each row that holds one of these ascending flat positions, and the first that it holds.

        The rows must be in order and share nothing.
        """
        rows, first = np.unique(self.starts.searchsorted(positions, "right") - 1, return_index=True)
        return zip(rows.tolist(), positions[first].tolist(), strict=True)

    def blank_ends(self) -> dict[int, int]:
        """How many NaN follow the last number, for the rows that have both."""
        rows = np.flatnonzero(self.lengths)
        ends = (self.starts + self.lengths)[rows]
        blank = np.isnan(self.flat[ends - 1])
        if not blank.any():
            return {}
        rows, ends = rows[blank], ends[blank]
        gap = np.isnan(self.flat)
        first_gaps = np.r_[0, np.flatnonzero(gap[1:] & ~gap[:-1]) + 1]  # of each run of NaN
        counts = ends - first_gaps[first_gaps.searchsorted(ends) - 1]
        some = counts < self.lengths[rows]
        return dict(zip(rows[some].tolist(), counts[some].tolist(), strict=True))

    def lengthened(self, rows: np.ndarray, tails: Ragged) -> Ragged:
        """Packed rows, in which row `rows[j]` goes on with row j of the packed `tails`."""
        lengths = self.lengths.copy()
        lengths[rows] += tails.lengths
        starts = starts_of(lengths)
        flat = np.empty((lengths.sum(), *self.flat.shape[1:]))
        flat[spans(starts, self.lengths)] = self.flat[spans(self.starts, self.lengths)]
        flat[spans((starts + self.lengths)[rows], tails.lengths)] = tails.flat
        return Ragged(flat, starts, lengths)

    def take(self, rows: np.ndarray) -> Ragged:
        """Some rows, holding on to no more memory than they need."""
        starts, lengths = self.starts[rows], self.lengths[rows]
        if lengths.sum() >= len(self.flat):
            return Ragged(self.flat, starts, lengths)
        return Ragged.packed(self.flat[spans(starts, lengths)], lengths)

    def block(self, rows: np.ndarray, width: int, fill: float) -> np.ndarray:
        """A fresh array of some rows, padded on the right."""
        starts, lengths = self.starts[rows], self.lengths[rows]
        longest = int(lengths.max(initial=0))
        if longest > width:
            raise ValueError(f"A series of {longest} values does not fit a width of {width}.")
        block = np.empty((len(starts), width, *self.flat.shape[1:]))
        if not block.size:
            return block
        block[:, longest:] = fill
        # Copy a full window for every row, then blank what belongs to its neighbours.
        windows = np.moveaxis(sliding_window_view(self.flat, longest, axis=0), -1, 1)
        block[:, :longest] = windows[np.minimum(starts, len(windows) - 1)]
        for j in np.flatnonzero(starts >= len(windows)):
            block[j, : lengths[j]] = self.flat[starts[j] :][: lengths[j]]
        if lengths.min() < longest:
            block[:, :longest][np.arange(longest) >= lengths[:, None]] = fill
        return block
