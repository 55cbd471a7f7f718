"""A regressor of a categorical dtype becomes a dummy for each of its levels but the first."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jarma._time.periods import is_missing

from . import frames
from .frames import listing
from .values import as_array

# The levels of one regressor, as text, each with its rank among the categories. A number has none.
LevelRanks = dict[str, int]


class ExogNames(tuple[str, ...]):
    """The names of regressors, such as ("price", "sky=rain", "sky=sun"), and where they come from.

    Attributes:
        levels: Those of each of the caller's columns, here "price" and "sky", in their order.
    """

    levels: dict[str, LevelRanks]


def levels_of(names: Sequence[str]) -> dict[str, LevelRanks]:
    """The caller's columns behind the names of some regressors, with the levels of each."""
    return getattr(names, "levels", None) or {name: {} for name in names}


def names_for(*found: Mapping[str, LevelRanks]) -> ExogNames:
    """The names for columns with these levels, which may have been found in several parts."""
    levels, names = {}, []
    for column in found[0]:
        ranks = {level: rank for part in found for level, rank in part[column].items()}
        levels[column] = dict(sorted(ranks.items(), key=lambda pair: pair[::-1]))
        own = list(levels[column])
        names += [f"{column}={level}" for level in own[1:] or own] or [column]
    joined = ExogNames(names)
    joined.levels = levels
    return joined


def _as_level(cell: Any) -> str:
    """A cell as text, which is the same for 2 and 2.0."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def find_levels(column: Any) -> LevelRanks:
    """The levels that occur in a categorical column. One of 0 and 1 is a dummy already."""
    kind = str(getattr(column, "type" if frames.backend_of(column) == "pyarrow" else "dtype", ""))
    if not kind.lower().startswith(("categor", "enum", "dictionary")):
        return {}
    # Only pandas' categories and polars' Enum have an order; other levels go by the alphabet.
    order = getattr(column.dtype, "categories", ()) if kind.startswith(("cat", "Enum")) else ()
    ranks, cells = {cell: rank for rank, cell in enumerate(order)}, frames.factorize(column)[1]
    if set(ranks or cells) <= {0, 1}:
        return {}
    return {_as_level(cell): ranks.get(cell, 0) for cell in cells}


def dummies(column: Any, levels: LevelRanks) -> np.ndarray:
    """A column of 0 and 1 for each level but the first; NaN if blank, and inf if unknown."""
    cells = as_array(column, "exog").ravel().tolist() if not frames.is_column(column) else None
    codes, cells = frames.factorize(column) if cells is None else (np.arange(len(cells)), cells)
    rows = dict(zip(levels, np.eye(len(levels))[:, len(levels) > 1 :], strict=True))
    table = np.full((len(cells) + 1, max(len(levels) - 1, 1)), np.nan)
    for j, cell in enumerate(cells):
        table[j] = np.nan if is_missing(cell) else rows.get(_as_level(cell), np.inf)
    return table[codes]


def unknown_level(name: str, cell: Any, levels: LevelRanks) -> str:
    return (
        f"The regressor {name!r} has the level {_as_level(cell)!r}, but the model knows only "
        f"{listing(levels)}. Use one of those, or fit again on data that has it."
    )
