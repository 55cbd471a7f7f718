"""Turn whatever holds numbers into float64, with NaN for a gap."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Set
from decimal import Decimal
from typing import Any

import numpy as np

from .tables import column_array, is_column

Locator = Callable[[int], str]


def at_position(position: int) -> str:
    return f"position {position}"


def is_missing(item: Any) -> bool:
    """Whether a scalar is one of the spellings of "no value"."""
    if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(item, float | np.floating) and math.isnan(item)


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
        try:
            array = np.asarray(items)
            # NumPy would turn [1, "a"] into text throughout, hiding which item is at fault.
            return array if array.dtype.kind in "biuf" else np.array(items, dtype=object)
        except ValueError:
            pass
    elif len({np.shape(item) for item in items}) == 1:
        return np.stack([as_array(item, what) for item in items])
    return np.fromiter(items, dtype=object, count=len(items))


def _number(item: Any) -> float:
    """The item as a float; infinity stands for anything that is not a usable number."""
    if is_missing(item):
        return math.nan
    scalar = getattr(item, "shape", None) == () and item.dtype.kind in "biuf"
    if scalar or (isinstance(item, numbers.Real | Decimal) and not _is_duration(item)):
        try:
            return float(item)
        except (OverflowError, ValueError):
            pass
    return math.inf


def _is_duration(item: Any) -> bool:
    return isinstance(item, np.timedelta64)  # NumPy registers it as an integer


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
    if isinstance(item, numbers.Real | Decimal) and not _is_duration(item):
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


def blank_end(values: np.ndarray) -> int:
    """How many gaps follow the last value; 0 if there is no value at all."""
    return int(np.isnan(values[::-1]).argmin()) if len(values) and np.isnan(values[-1]) else 0


def checked_floats(array: np.ndarray, what: str, locate: Locator = at_position) -> np.ndarray:
    """A float64 copy of a vector, or an error naming its first bad entry."""
    floats = to_floats(array)
    bad = np.isinf(floats)
    if bad.any():
        first = culprit(array, np.flatnonzero(bad))
        raise ValueError(complaint(what, array[first], locate(first)))
    return floats


def listing(names: Iterable[Any], limit: int = 8) -> str:
    """Names for a message, quoted and cut short."""
    shown = [repr(name) for name in names]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")
