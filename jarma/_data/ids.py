"""What the series of a batch are called."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from .output import repeated_column
from .tables import ID_COL
from .values import listing


def _is_integer(key: Any) -> bool:
    return isinstance(key, int | np.integer) and not isinstance(key, bool)


@dataclass(frozen=True, eq=False)
class Ids:
    """`keys` is a range if the caller gave no ids.

    `columns` names the caller's id columns, and `dtypes` holds their types if those are known.
    With several columns, each key is a tuple.
    """

    keys: tuple[Any, ...] | range
    columns: tuple[str, ...] = (ID_COL,)
    dtypes: tuple[Any, ...] = ()

    @classmethod
    def concat(cls, parts: Sequence[Ids]) -> Ids:
        """The ids of the parts of one frame, which have none in common."""
        first, keys = parts[0], tuple(key for part in parts for key in part.keys)
        # Categories may differ from one part to the next.
        alike = all(part.dtypes == first.dtypes for part in parts)
        return cls(keys, first.columns, first.dtypes if alike else ())

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def given(self) -> bool:
        return not isinstance(self.keys, range)

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {key: i for i, key in enumerate(self.keys)}

    @cached_property
    def _integers(self) -> bool:
        return self.given and any(map(_is_integer, self.keys))

    def position(self, key: Any) -> int:
        n = len(self)
        if _is_integer(key) and not self._integers:
            if not -n <= key < n:
                raise IndexError(f"There is no position {key} among {n} series.")
            return int(key) % n
        if not self.given:
            raise KeyError(f"The series have no ids, so {key!r} is not one. Use a position.")
        try:
            return self._positions[key]
        except (KeyError, TypeError):
            raise KeyError(
                f"No series has the id {key!r}; the ids are {listing(self.keys[:9])}."
            ) from None

    def positions(self, keys: Sequence[Any]) -> np.ndarray:
        """The position of the series with each of these ids, or -1."""
        return np.array([self._positions.get(key, -1) for key in keys], dtype=np.int64)

    def take(self, rows: np.ndarray) -> Ids:
        if not self.given:
            return replace(self, keys=range(len(rows)))
        return replace(self, keys=tuple(self.keys[i] for i in rows.tolist()))

    def frame_columns(self, rows: np.ndarray, backend: str) -> list[tuple[str, Any]]:
        """The named id columns of a frame whose line j is about series `rows[j]`."""
        parts: list[Any] = [self.keys]
        if len(self.columns) > 1:
            parts = [[key[j] for key in parts[0]] for j in range(len(self.columns))]
        return [
            (name, repeated_column(part, rows, backend, dtype))
            for name, part, dtype in zip_longest(self.columns, parts, self.dtypes)
        ]


def id_columns(id_col: Any) -> tuple[str, ...]:
    """Check the option `id_col`."""
    names = tuple(map(str, id_col)) if isinstance(id_col, list | tuple) else (str(id_col),)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"id_col must name a column, or several different ones; got {id_col!r}.")
    return names
