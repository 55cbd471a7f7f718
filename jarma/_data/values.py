"""The values of series: float64 with NaN for a gap, held end to end in one `Ragged` array."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jarma._time.periods import is_missing

from .frames import column_array, is_column

Item = TypeVar("Item")


def as_array(data: Any, what: str) -> np.ndarray:
    """An array of any dtype and shape. It may share memory with `data`."""
    if is_column(data):
        return column_array(data)
    if isinstance(data, np.ma.MaskedArray):
        dtype = np.float64 if data.dtype.kind in "biuf" else object
        return np.asarray(np.ma.filled(data.astype(dtype), np.nan))
    if hasattr(data, "__array__"):
        return np.asarray(data)
    if isinstance(data, numbers.Number) or is_missing(data):
        return np.array(data, dtype=object)
    if isinstance(data, str | bytes | Mapping | Set) or not isinstance(data, Iterable):
        raise TypeError(
            f"{what} must be numbers in time order, such as an array, a list or a Series, "
            f"not {type(data).__name__}."
        )
    items = list(data)
    if not any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, items))):
        with suppress(ValueError):
            array = np.asarray(items)
            # NumPy would turn [1, "a"] into text throughout, hiding which item is at fault.
            return array if array.dtype.kind in "biuf" else np.array(items, dtype=object)
    elif len({np.shape(item) for item in items}) == 1:
        return np.stack([as_array(item, what) for item in items])
    return np.fromiter(items, dtype=object, count=len(items))


def _number(item: Any) -> float:
    """The item as a float; infinity stands for anything that is not a usable number."""
    if is_missing(item):
        return math.nan
    scalar = getattr(item, "shape", None) == () and item.dtype.kind in "biuf"
    if scalar or _is_real(item):
        with suppress(OverflowError, ValueError):
            return float(item)
    return math.inf


def _is_real(item: Any) -> bool:
    # NumPy registers a duration as an integer.
    return isinstance(item, numbers.Real | Decimal) and not isinstance(item, np.timedelta64)


def to_floats(array: np.ndarray) -> np.ndarray:
    """A float64 copy in which every entry that is not a number or a gap is infinite."""
    # JAX's bfloat16 and float8 types have the kind "V".
    if array.dtype.kind in "biuf" or "float" in array.dtype.name:
        with np.errstate(over="ignore"):
            return array.astype(np.float64)
    if array.dtype.kind != "O":
        return np.full(array.shape, np.inf)
    return np.fromiter(map(_number, array.flat), np.float64, array.size).reshape(array.shape)


def complaint(what: str, item: Any, where: str) -> str:
    """Why `item` cannot be an observation, and what to do about it."""
    if isinstance(item, str | bytes):
        text = item.decode(errors="replace") if isinstance(item, bytes) else str(item)
        return (
            f"{what} holds the text {text[:40]!r} at {where}. Convert it to numbers first, "
            "minding decimal commas and thousands separators, with NaN for a missing value."
        )
    if isinstance(item, complex | np.complexfloating):
        return f"{what} holds the complex number {item} at {where}. Pass its real part or modulus."
    if _is_real(item):
        return (
            f"{what} is infinite, or too large for float64, at {where}. Correct the value; "
            "in the series itself, NaN marks a gap."
        )
    if isinstance(item, list | tuple | np.ndarray):
        return f"{what} holds a sequence at {where}. To fit several series use jarma.fit_many."
    return f"{what} holds a {type(item).__name__} at {where}. Convert it to numbers first."


def culprit(items: np.ndarray, bad: np.ndarray) -> int:
    """Which of the ascending `bad` positions to blame.

    One cell such as "n.a." turns a whole column of a CSV file into text, so text that spells a
    number is blamed only if there is nothing worse.
    """
    if items.dtype.kind == "c":
        return int(bad[(items[bad].imag != 0).argmax()])
    for position in bad.tolist():
        if not isinstance(item := items[position], str | bytes):
            return position
        try:
            float(item)
        except ValueError:
            return position
    return int(bad[0])


def checked_floats(array: np.ndarray, what: str, index: Any = None) -> np.ndarray:
    """A float64 copy of a vector, or an error naming its first bad entry and its pandas label."""
    floats = to_floats(array)
    if (bad := np.isinf(floats)).any():
        at = culprit(array, np.flatnonzero(bad))
        label = "" if index is None or str(index[at]) == str(at) else f" ({index[at]})"
        raise ValueError(complaint(what, array[at], f"position {at}{label}"))
    return floats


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
    def packed(cls, flat: np.ndarray, lengths: np.ndarray) -> Self:
        return cls(flat, starts_of(lengths), lengths)

    @classmethod
    def of_one(cls, row: np.ndarray) -> Self:
        return cls(row, np.zeros(1, np.int64), np.array([len(row)]))

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        shifts = starts_of(np.array([len(part.flat) for part in parts]))
        return cls(
            np.concatenate([part.flat for part in parts]),
            np.concatenate([part.starts + s for part, s in zip(parts, shifts, strict=True)]),
            np.concatenate([part.lengths for part in parts]),
        )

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
        (rows,) = self.lengths.nonzero()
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

    def resized(self, lengths: np.ndarray) -> np.ndarray:
        """A fresh flat array of the rows, end to end, each padded with NaN to a greater length."""
        flat = np.full((lengths.sum(), *self.flat.shape[1:]), np.nan)
        flat[spans(starts_of(lengths), self.lengths)] = self.flat[spans(self.starts, self.lengths)]
        return flat

    def take(self, rows: np.ndarray) -> Self:
        """Some rows, holding on to no more memory than they need."""
        starts, lengths = self.starts[rows], self.lengths[rows]
        if lengths.sum() >= len(self.flat):
            return replace(self, starts=starts, lengths=lengths)
        return self.packed(self.flat[spans(starts, lengths)], lengths)

    def block(self, rows: np.ndarray, width: int, fill: float) -> np.ndarray:
        """A fresh array of some rows, padded on the right."""
        starts, lengths = self.starts[rows], self.lengths[rows]
        longest = int(lengths.max(initial=0))
        if longest > width:
            raise ValueError(f"A series of {longest} values does not fit a width of {width}.")
        block = np.empty((len(starts), width, *self.flat.shape[1:]))
        block[:, longest:] = fill
        if len(block) < 2 or not longest:
            block[:, :longest] = self.flat[starts.sum() :][:longest]
            return block
        # Copy a full window for every row, then blank what belongs to its neighbours.
        windows = np.moveaxis(sliding_window_view(self.flat, longest, axis=0), -1, 1)
        block[:, :longest] = windows[np.minimum(starts, len(windows) - 1)]
        for j in np.flatnonzero(starts >= len(windows)):
            block[j, : lengths[j]] = self.flat[starts[j] :][: lengths[j]]
        if lengths.min() < longest:
            block[:, :longest][np.arange(longest) >= lengths[:, None]] = fill
        return block
