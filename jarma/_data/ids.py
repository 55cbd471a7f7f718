"""What the series of a batch are called."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .output import make_column, take_rows
from .regressors import ID_COL
from .values import listing


def _is_integer(key: Any) -> bool:
    return isinstance(key, int | np.integer) and not isinstance(key, bool)


@dataclass(frozen=True, eq=False)
class Ids:
    """`keys` is a range if the caller gave no ids. `dtype` is that of the caller's id column."""

    keys: tuple[Any, ...] | range
    name: str = ID_COL
    dtype: Any = None

    @classmethod
    def concat(cls, parts: Sequence[Ids]) -> Ids:
        """The ids of the parts of one frame, which have none in common."""
        first, keys = parts[0], tuple(key for part in parts for key in part.keys)
        kind = type(first.dtype)
        alike = all(type(part.dtype) is kind and part.dtype == first.dtype for part in parts)
        return cls(keys, first.name, first.dtype if alike else None)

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

    def take(self, rows: np.ndarray) -> Ids:
        if not self.given:
            return replace(self, keys=range(len(rows)))
        return replace(self, keys=tuple(self.keys[i] for i in rows.tolist()))

    def column(self, rows: np.ndarray, backend: str) -> Any:
        return take_rows(make_column(self.keys, backend, dtype=self.dtype), rows)
