"""Read regressors, share them out among the series of a batch, and line them up with each."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jarma._checks import warn
from jarma._time.clock import Stamps
from jarma._time.timeline import Timeline

from . import frames
from .categories import dummies, find_levels, levels_of, names_for, unknown_level
from .frames import ID_COL, TIME_COL, FrameColumns, index_of, listing
from .long_frames import Ids, LongFrame, long_table, read_time_column
from .output import make_frame
from .values import as_array, checked_floats, to_floats

Names = tuple[str, ...]
_ABSENT = "exog has nothing for this series. Add its regressors."


class RawRegressors(NamedTuple):
    """Rows as the caller gave them, NaN included, with their times or pandas index if any."""

    values: np.ndarray
    names: tuple[str, ...]
    stamps: Stamps | None = None
    index: Any = None


def default_names(k: int) -> tuple[str, ...]:
    return tuple(f"x{j + 1}" for j in range(k))


def require_match(exog: Any, names: tuple[str, ...], purpose: str) -> None:
    """Regressors must be given exactly when the model has some."""
    if names and exog is None:
        raise ValueError(
            f"The model has the regressors {listing(levels_of(names))}. Pass their values for "
            f"{purpose} as exog=."
        )
    if exog is not None and not names:
        raise ValueError("exog was given, but the model was fitted without any. Leave it out.")


def choose_columns(present: list[str], named: bool, wanted: Names | None) -> list[str]:
    """Which columns to take: by name, unless one side never had names."""
    if wanted is None:
        frames.require_columns(present, present, "exog")
        return present
    unnamed = wanted == default_names(len(wanted)) and not set(wanted) & set(present)
    if named and not (unnamed and len(present) == len(wanted)):
        frames.require_columns(wanted, present, "exog")
        return list(wanted)
    if len(present) != len(wanted):
        raise ValueError(
            f"exog has {len(present)} columns, but the model has {len(wanted)} regressors: "
            f"{listing(wanted)}. Give one column for each, in that order."
        )
    return present


def read_regressors(
    exog: Any, time_col: str | None = None, wanted: Names | None = None
) -> RawRegressors:
    """Read an array, a column, a frame or a dict of columns; `wanted` are a model's names."""
    model, wanted = wanted, wanted and tuple(levels_of(wanted))
    exog = frames.as_frame_if_row(exog, wanted) if wanted else exog
    time = time_col or TIME_COL
    if wanted and isinstance(exog, Mapping) and time in exog and time not in wanted:
        exog = make_frame({str(k): c if np.ndim(c) else [c] for k, c in exog.items()}, None)
    stamps, index, source = None, frames.index_of(exog), exog
    if frames.is_table(exog):
        source = FrameColumns(exog)
        found = frames.date_column(source, source.names, time)
        if found is not None:
            stamps = frames.read_times(source[found], f"The column {found!r} of exog")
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
        name = frames.name_of(exog)
        if name and wanted and len(wanted) == 1 and wanted not in ((name,), default_names(1)):
            warn(
                f"exog is called {name!r}, but the model's regressor is {wanted[0]!r}. Its values "
                "were used all the same; rename it if that is right."
            )
        given: Any = [exog] if frames.is_column(exog) else array.T
        present = [name] if name else list(default_names(array.shape[1]))
        source, named, rows = dict(zip(present, given, strict=True)), False, len(array)
    chosen = choose_columns(present, named, wanted)
    unnamed_frame = isinstance(source, FrameColumns) and not named
    labels = default_names(len(chosen)) if unnamed_frame else chosen
    given = [source[key] for key in chosen]
    names = model or names_for(dict(zip(labels, map(find_levels, given), strict=True)))
    columns = []
    for column, (name, levels) in zip(given, levels_of(names).items(), strict=True):
        what = f"The regressor {name!r}"
        cells = as_array(column, what).reshape(-1)
        columns.append(dummies(column, levels) if levels else checked_floats(cells, what))
        if levels and (unknown := np.isinf(columns[-1][:, 0])).any():
            raise ValueError(unknown_level(name, cells[unknown.argmax()], levels))
    if len({len(column) for column in columns}) > 1:
        raise ValueError(f"The regressors {listing(names)} differ in length. Make them equal.")
    values = np.column_stack(columns) if columns else np.empty((rows or 0, 0))
    stamps = stamps or frames.read_index(index, "The index of exog", time_col)
    return RawRegressors(values, names, stamps, index)


def misaligned(names: tuple[str, ...], where: str) -> ValueError:
    return ValueError(
        f"exog ({listing(names)}) is not aligned with the series: it has no row for {where}. "
        "Give it the same labels, or pass a plain array to match rows by position."
    )


def missing_value(name: str, where: str) -> str:
    return f"The regressor {name!r} is missing or not finite at {where}. Fill in that value."


def align(
    given: RawRegressors, values: np.ndarray, timeline: Timeline, slots: np.ndarray, index: Any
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
        rows = timeline.rows_at(timeline.ticks, given.stamps, "exog")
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


# For each series, its regressors or the reason why it has none.
ExogBySeries = Sequence[RawRegressors | str]


def read_table(exog: Any, n: int, wanted: Names | None = None) -> tuple[np.ndarray, Names]:
    """The (series, time, k) or shared (time, k) regressors of n series, and their names."""
    if getattr(exog, "ndim", None) != 3:
        return read_regressors(exog, None, wanted)[:2]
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
    if frames.is_table(exog):
        return not set(ids.columns) <= set(long_table(exog, ids.columns, None).names)
    if isinstance(exog, Mapping):
        return set(exog) == set(levels_of(wanted or ())) and set(exog).isdisjoint(ids.keys)
    return not isinstance(exog, list | tuple) and getattr(exog, "ndim", None) != 3


def _require_some(found: Any, ids: Ids) -> None:
    if len(ids) and not any(key in found for key in ids.keys):
        raise ValueError(
            f"exog has none of the series' ids, which are {listing(ids.keys[:9])}. Label it with "
            "those, or pass one array or frame without ids to share among all the series."
        )


def _from_long(
    table: FrameColumns, ids: Ids, time_name: str | None, wanted: Names | None
) -> tuple[ExogBySeries, Names]:
    present = [name for name in table.names if name not in ids.columns]
    time_name = time_name and (frames.date_column(table, present, time_name) or time_name)
    columns = wanted and tuple(levels_of(wanted))
    chosen = choose_columns([name for name in present if name != time_name], True, columns)
    long = LongFrame(table, ids.columns, read_time_column(table, time_name, "exog"))
    values, faults, names = long.regressors(chosen, wanted)
    stamps = long.stamps_by_series()
    by_id = {
        key: faults.get(i) or RawRegressors(values[long.span(i)], names, stamps.get(i))
        for i, key in enumerate(long.ids.keys)
    }
    _require_some(by_id, ids)
    return [by_id.get(key, _ABSENT) for key in ids.keys], names


def _from_list(
    raw: Sequence[Any], time_name: str | None, wanted: Names | None
) -> tuple[ExogBySeries, Names]:
    def read(entry: Any, names: Names | None) -> RawRegressors | str:
        try:
            return _ABSENT if entry is None else read_regressors(entry, time_name, names)
        except (TypeError, ValueError) as error:
            return str(error)

    shares = [read(entry, wanted) for entry in raw]
    # The commonest names are the model's, so that one odd entry spoils only its own series.
    found = [levels_of(share.names) for share in shares if not isinstance(share, str)]
    usual = Counter(map(tuple, found)).most_common(1)[0][0] if found else ()
    names = wanted or (usual and names_for(*(own for own in found if tuple(own) == usual)))
    for i, share in enumerate(shares):
        if not isinstance(share, str) and share.names != names:
            shares[i] = read(raw[i], names)
    return shares, names


def share_out(
    exog: Any, ids: Ids, time_name: str | None, wanted: Names | None = None
) -> tuple[ExogBySeries, Names]:
    """The regressors of each series, and their names; `wanted` are a model's names."""
    n = len(ids)
    if is_shared(exog, ids, wanted):
        shared = read_regressors(exog, time_name, wanted)
        return [shared] * n, shared.names
    if getattr(exog, "ndim", None) == 3:
        cube, names = read_table(exog, n, wanted)
        return [RawRegressors(rows, names) for rows in cube], names
    if frames.is_table(exog):
        return _from_long(long_table(exog, ids.columns, time_name), ids, time_name, wanted)
    if isinstance(exog, Mapping):
        _require_some(exog, ids)
        exog = [exog.get(key) for key in ids.keys]
    if len(exog) != n:
        raise ValueError(
            f"exog is a list of {len(exog)} entries, but there are {n} series. Give one entry "
            "for each, or an array of shape (time, regressors) to share among them."
        )
    return _from_list(exog, time_name, wanted)
