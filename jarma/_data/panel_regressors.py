"""Share regressors out among the series of a batch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .ids import Ids
from .long_frames import LongFrame, long_table, read_time_column
from .regressors import (
    Regressors,
    choose_columns,
    default_names,
    read_regressors,
)
from .stamps import date_column
from .tables import Table, is_table
from .values import as_array, listing, to_floats

Names = tuple[str, ...]
# For each series, its regressors or the reason why it has none.
Shares = Sequence[Regressors | str]
_ABSENT = "exog has nothing for this series. Add its regressors."


def as_cube(exog: Any, n: int, wanted: Names | None = None) -> tuple[np.ndarray, Names] | None:
    """A float64 copy of a (series, time, k) array, and its names; None for anything else."""
    if getattr(exog, "ndim", None) != 3:
        return None
    if len(exog) != n:
        raise ValueError(
            f"exog has shape {exog.shape}, but there are {n} series. Pass (series, time, "
            "regressors), or (time, regressors) to share them."
        )
    names = default_names(exog.shape[2])
    choose_columns(list(names), False, wanted)
    return to_floats(as_array(exog, "exog")), wanted or names


def is_shared(exog: Any, ids: Ids, wanted: Names | None = None) -> bool:
    """Whether `exog` is one set of regressors for all the series."""
    if is_table(exog):
        return not set(ids.columns) <= set(long_table(exog, ids.columns, None).names)
    if isinstance(exog, Mapping):
        return set(exog) == set(wanted or ()) and set(exog).isdisjoint(ids.keys)
    return not isinstance(exog, list | tuple) and getattr(exog, "ndim", None) != 3


def _require_some(found: Any, ids: Ids) -> None:
    if len(ids) and not any(key in found for key in ids.keys):
        raise ValueError(
            f"exog has none of the series' ids, which are {listing(ids.keys[:9])}. Label it with "
            "those, or pass one array or frame without ids to share among all the series."
        )


def _from_long(
    table: Table, ids: Ids, time_name: str | None, wanted: Names | None
) -> tuple[Shares, Names]:
    present = [name for name in table.names if name not in ids.columns]
    if time_name is not None and time_name not in table:
        time_name = date_column(table, present) or time_name
    chosen = choose_columns([name for name in present if name != time_name], True, wanted)
    names = wanted or tuple(chosen)
    long = LongFrame(table, ids.columns, read_time_column(table, time_name, "exog"))
    values, faults = long.regressors(chosen)
    stamps = long.stamps_by_series()
    by_id = {
        key: faults.get(i) or Regressors(values[long.span(i)], names, stamps.get(i))
        for i, key in enumerate(long.ids.keys)
    }
    _require_some(by_id, ids)
    return [by_id.get(key, _ABSENT) for key in ids.keys], names


def _from_entries(
    entries: Sequence[Any], time_name: str | None, wanted: Names | None
) -> tuple[Shares, Names]:
    def read(entry: Any, names: Names | None) -> Regressors | str:
        try:
            return _ABSENT if entry is None else read_regressors(entry, time_name, names)
        except (TypeError, ValueError) as error:
            return str(error)

    shares = [read(entry, wanted) for entry in entries]
    # The commonest names are the model's, so that one odd entry spoils only its own series.
    votes = Counter(share.names for share in shares if not isinstance(share, str))
    names = wanted or (votes.most_common(1)[0][0] if votes else ())
    for i, share in enumerate(shares):
        if not isinstance(share, str) and share.names != names:
            shares[i] = read(entries[i], names)
    return shares, names


def share_out(
    exog: Any, ids: Ids, time_name: str | None, wanted: Names | None = None
) -> tuple[Shares, Names]:
    """The regressors of each series, and their names; `wanted` are a model's names."""
    n = len(ids)
    if is_shared(exog, ids, wanted):
        shared = read_regressors(exog, time_name, wanted)
        return [shared] * n, shared.names
    if (cube := as_cube(exog, n, wanted)) is not None:
        return [Regressors(rows, cube[1]) for rows in cube[0]], cube[1]
    if is_table(exog):
        return _from_long(long_table(exog, ids.columns, time_name), ids, time_name, wanted)
    if isinstance(exog, Mapping):
        _require_some(exog, ids)
        exog = [exog.get(key) for key in ids.keys]
    if len(exog) != n:
        raise ValueError(
            f"exog is a list of {len(exog)} entries, but there are {n} series. Give one entry "
            "for each, or an array of shape (time, regressors) to share among them."
        )
    return _from_entries(exog, time_name, wanted)
