"""Read regressors and line them up with a series."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jarma._warnings import warn

from .calendars import look_up
from .clock import Stamps, sort_order
from .output import make_frame
from .ragged import Ragged, spans
from .stamps import date_column, read_index, read_times
from .tables import ID_COL, TIME_COL, Table, as_frame_if_row, index_of, is_table, name_of
from .timeline import Timeline
from .values import as_array, checked_floats, listing


@dataclass(frozen=True)
class Regressors:
    """Rows as the caller gave them, NaN included, with their times or pandas index if any."""

    values: np.ndarray
    names: tuple[str, ...]
    stamps: Stamps | None = None
    index: Any = None


def default_names(k: int) -> tuple[str, ...]:
    return tuple(f"x{j + 1}" for j in range(k))


def column_names(exog: Any) -> list[str] | None:
    """The names, if `exog` picks columns of the data's own frame."""
    if isinstance(exog, str):
        return [exog]
    if isinstance(exog, list | tuple) and all(isinstance(name, str) for name in exog):
        return list(exog)
    return None


def require_columns(wanted: Sequence[str], present: Sequence[str], what: str) -> None:
    if repeated := [name for name, count in Counter(wanted).items() if count > 1]:
        raise ValueError(f"The regressor name {listing(repeated)} is used twice. Rename one.")
    if missing := [name for name in wanted if name not in present]:
        raise ValueError(
            f"{what} has no column {listing(missing)}; it has {listing(present)}. "
            "Add or rename the column."
        )


def require_match(exog: Any, names: tuple[str, ...], purpose: str) -> None:
    """Regressors must be given exactly when the model has some."""
    if names and exog is None:
        raise ValueError(
            f"The model has the regressors {listing(names)}. Pass their values for {purpose} "
            "as exog=."
        )
    if exog is not None and not names:
        raise ValueError("exog was given, but the model was fitted without any. Leave it out.")


def choose_columns(present: list[str], named: bool, wanted: tuple[str, ...] | None) -> list[str]:
    """Which columns to take: by name, unless one side never had names."""
    if wanted is None:
        require_columns(present, present, "exog")
        return present
    unnamed = wanted == default_names(len(wanted)) and not set(wanted) & set(present)
    if named and not (unnamed and len(present) == len(wanted)):
        require_columns(wanted, present, "exog")
        return list(wanted)
    if len(present) != len(wanted):
        raise ValueError(
            f"exog has {len(present)} columns, but the model has {len(wanted)} regressors: "
            f"{listing(wanted)}. Give one column for each, in that order."
        )
    return present


def read_regressors(
    exog: Any, time_col: str | None = None, wanted: tuple[str, ...] | None = None
) -> Regressors:
    """Read an array, a column, a frame or a dict of columns; `wanted` are a model's names."""
    exog = as_frame_if_row(exog, wanted) if wanted else exog
    time = time_col or TIME_COL
    if wanted and isinstance(exog, Mapping) and time in exog and time not in wanted:
        exog = make_frame({str(k): c if np.ndim(c) else [c] for k, c in exog.items()}, None)
    stamps, index, source = None, index_of(exog), exog
    if is_table(exog):
        source = Table(exog)
        found = time if time in source else date_column(source, source.names)
        if found is not None:
            stamps = read_times(source[found], f"The column {found!r} of exog")
        present = [name for name in source.names if name not in (found, ID_COL)]
        named, rows = source.named, source.rows
    elif isinstance(exog, Mapping):
        source = {str(name): column for name, column in exog.items()}
        present, named, rows = list(source), True, None
        indexes = [found for found in map(index_of, source.values()) if found is not None]
        if any(not other.equals(indexes[0]) for other in indexes[1:]):
            raise ValueError(
                f"The regressors {listing(present)} have different indexes. Join them in a frame."
            )
        index = indexes[0] if indexes else None
    else:
        array = as_array(exog, "exog")
        if array.ndim > 2:
            raise ValueError(f"exog has shape {array.shape}. Pass (times, regressors).")
        if array.ndim < 2:
            one_row = wanted is not None and array.size == len(wanted) and index is None
            array = array.reshape((1, -1) if one_row else (-1, 1))
        name = name_of(exog)
        if name and wanted and len(wanted) == 1 and wanted not in ((name,), default_names(1)):
            warn(
                f"exog is called {name!r}, but the model's regressor is {wanted[0]!r}. Its values "
                "were used all the same; rename it if that is right."
            )
        present = [name] if name else list(default_names(array.shape[1]))
        source, named, rows = dict(zip(present, array.T, strict=True)), False, len(array)
    chosen = choose_columns(present, named, wanted)
    unnamed_frame = isinstance(source, Table) and not named
    names = wanted or (default_names(len(chosen)) if unnamed_frame else tuple(chosen))
    columns = []
    for key, name in zip(chosen, names, strict=True):
        what = f"The regressor {name!r}"
        columns.append(checked_floats(as_array(source[key], what).reshape(-1), what))
    if len({len(column) for column in columns}) > 1:
        raise ValueError(f"The regressors {listing(names)} differ in length. Make them equal.")
    values = np.stack(columns, axis=1) if columns else np.empty((rows or 0, 0))
    stamps = stamps or read_index(index, "The index of exog", time_col)
    return Regressors(values, names, stamps, index)


def look_up_rows(stamps: Stamps, ticks: np.ndarray, timeline: Timeline, what: str) -> np.ndarray:
    """The row of `stamps` at each of the timeline's `ticks`, or -1."""
    own = stamps.on(timeline.clock, what)
    order = sort_order(own, timeline.clock, what)
    return np.append(order, -1)[look_up(own[order], ticks)]


def misaligned(names: tuple[str, ...], where: str) -> ValueError:
    return ValueError(
        f"exog ({listing(names)}) is not aligned with the series: it has no row for {where}. "
        "Give it the same labels, or pass a plain array to match rows by position."
    )


def missing_value(name: str, where: str) -> str:
    return f"The regressor {name!r} is missing or not finite at {where}. Fill in that value."


def align(
    given: Regressors, values: np.ndarray, timeline: Timeline, slots: np.ndarray, index: Any
) -> np.ndarray:
    """Regressors for the caller's `values`, which carry `index` and go to `slots` of `timeline`.

    The result has a row for each time of the timeline, with NaN where they give none.
    """
    n, names = len(values), given.names
    aligned = np.full((len(timeline), len(names)), np.nan)
    observed = np.zeros(len(timeline), dtype=bool)
    observed[slots] = ~np.isnan(values)
    if not names:
        return aligned
    rows = np.full(len(timeline), -1)
    if timeline.goes_by(given.stamps):
        rows = look_up_rows(given.stamps, timeline.ticks, timeline, "exog")
    elif index is not None and given.index is not None and not index.equals(given.index):
        if not given.index.is_unique:
            raise ValueError(
                f"exog ({listing(names)}) has duplicate labels, so it cannot be aligned with the "
                "series. Give both the same index, or pass a plain array."
            )
        if given.index.nlevels == index.nlevels:
            rows[slots] = given.index.get_indexer(index)
    elif len(given.values) == n:
        rows[slots] = np.arange(n)
    else:
        raise ValueError(
            f"exog ({listing(names)}) has {len(given.values)} rows, but the series has {n} "
            "values. Give one row for each value."
        )
    if (lacking := observed & (rows < 0)).any():
        raise misaligned(names, timeline.label(int(lacking.argmax())))
    aligned[rows >= 0] = given.values[rows[rows >= 0]]
    return aligned


def settle(
    values: Ragged,
    exog: np.ndarray,
    names: tuple[str, ...],
    where: Callable[[int, int], str],
    may_begin_late: bool,
) -> tuple[Ragged, np.ndarray, dict[int, int], dict[int, str]]:
    """Deal with the NaN in regressors that have a row for each of the packed values.

    At a gap they stay, and count as 0. Where a regressor has not begun yet, as a lagged one has
    not, the value becomes a gap. Anywhere else NaN is a fault.

    Returns:
        The values, the regressors, and by series the number of values left out and the faults.
    """
    if np.isfinite(exog).all():
        return values, exog, {}, {}
    missing, skipped = np.isnan(exog), {}
    if may_begin_late:
        begins, ends = values.starts.copy(), values.starts + values.lengths
        for column in missing.T:
            present = np.append(np.flatnonzero(~column), len(column))
            first = present[present.searchsorted(values.starts)]
            begins = np.maximum(begins, np.where(first < ends, first, 0))
        early = spans(values.starts, begins - values.starts)
        early = early[~np.isnan(values.flat[early])]
        series, counts = np.unique(
            values.starts.searchsorted(early, "right") - 1, return_counts=True
        )
        skipped = dict(zip(series.tolist(), counts.tolist(), strict=True))
        flat = values.flat.copy()
        flat[early] = np.nan
        values = replace(values, flat=flat)
    bad = np.isinf(exog) | (missing & ~np.isnan(values.flat)[:, None])
    faults = {
        i: missing_value(names[bad[at].argmax()], where(i, at - values.starts[i]))
        for i, at in values.first_hits(np.flatnonzero(bad.any(axis=1)))
    }
    return values, exog, skipped, faults
