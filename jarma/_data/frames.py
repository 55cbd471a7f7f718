"""Read the columns of pandas, polars and pyarrow objects, as arrays or as times.

None of them is imported until one turns up. pandas is read directly, since its index and non-text
column names matter here; the others go through narwhals.
"""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from jarma._time.clock import NO_TIME, Clock, Stamps, zone_name
from jarma._time.frequencies import from_offset
from jarma._time.parsing import DIGITS, from_objects
from jarma._time.periods import are_years, counts_on, is_blank, is_date_text, likely_form

ID_COL, TIME_COL, TARGET_COL = "unique_id", "ds", "y"
_SUBSECOND = ("ms", "us", "ns")
_LIBRARIES = ("pandas", "polars", "pyarrow")
_COLUMNS = ("Series", "Index", "ExtensionArray", "Array", "ChunkedArray")
_TABLES = ("DataFrame", "LazyFrame", "Table", "RecordBatch")


@lru_cache(maxsize=256)
def _classify(kind: type) -> tuple[str | None, str | None]:
    for base in kind.__mro__:
        library = base.__module__.partition(".")[0]
        if library in _LIBRARIES and base.__name__ in _COLUMNS + _TABLES:
            return library, "column" if base.__name__ in _COLUMNS else "table"
    return None, None


def backend_of(data: Any) -> str | None:
    return _classify(data.__class__)[0]


def is_column(data: Any) -> bool:
    return _classify(data.__class__)[1] == "column"


def is_table(data: Any) -> bool:
    return _classify(data.__class__)[1] == "table"


def _is_dask(data: Any) -> bool:
    return hasattr(type(data), "__dask_graph__")


def is_dask_frame(data: Any) -> bool:
    return _is_dask(data) and hasattr(type(data), "columns") and data.ndim == 2


def in_memory(data: Any) -> Any:
    """A Dask collection computed, and anything else as it is."""
    return data.compute() if _is_dask(data) else data


def columns_of(data: Any) -> list[str]:
    """The names of a frame's columns; none for anything else."""
    return FrameColumns(data).names if is_table(data) else []


def index_of(data: Any) -> Any:
    """The pandas index of a Series or DataFrame, otherwise None."""
    return getattr(data, "index", None) if backend_of(data) == "pandas" else None


def as_frame_if_row(data: Any, names: Iterable[str | None]) -> Any:
    """A pandas Series whose index has these names is a row of a frame, as `iloc[i]` gives it."""
    index = index_of(data) if is_column(data) else None
    is_row = index is not None and index.dtype.kind == "O" and set(names) <= set(map(str, index))
    return data.to_frame().T.infer_objects() if is_row else data


def column_name(name: Any, option: str) -> Any:
    """Check an option that names one column, or is None."""
    if isinstance(name, list | tuple):
        raise TypeError(
            f"{option} must name one column; got {name!r}. Join parts of a date into one column, "
            "such as 100 * year + month, and give several series a column of ids."
        )
    return None if name is None else str(name)


def name_of(column: Any) -> str | None:
    name = getattr(column, "name", None) if is_column(column) else None
    return None if name is None or str(name) == "" else str(name)


def _spelled_out(array: Any) -> Any:
    """An Arrow array without a dictionary or string views, which few Arrow functions take."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        return _spelled_out(array.dictionary).take(array.indices)
    return array.cast(pa.large_string()) if str(array.type) == "string_view" else array


def as_narwhals(column: Any) -> Any:
    """A polars or pyarrow column as a narwhals Series, with categories spelled out."""
    import narwhals.stable.v2 as nw

    if backend_of(column) == "pyarrow":
        import pyarrow as pa

        chunks = [column] if isinstance(column, pa.Array) else column.chunks
        column = pa.chunked_array(map(_spelled_out, chunks or [pa.array([], column.type)]))
    series = nw.from_native(column, series_only=True)
    return series.cast(nw.String) if series.dtype in (nw.Categorical, nw.Enum) else series


def column_array(column: Any) -> np.ndarray:
    """A column as a numeric array if it is one, otherwise as an array of objects."""
    if backend_of(column) == "pandas":
        if column.dtype.kind not in "biuf":
            return np.asarray(column.astype(object))
        if isinstance(column.dtype, np.dtype) or not np.asarray(column.isna()).any():
            return np.asarray(column)
        return np.asarray(column.astype("float64"))
    import narwhals.stable.v2 as nw

    series = as_narwhals(column)
    if series.dtype in (nw.Decimal, nw.Int128, nw.Boolean):
        series = series.cast(nw.Float64)
    if series.dtype.is_numeric():
        return series.to_numpy()
    return np.fromiter(series.to_list(), dtype=object, count=len(series))


def factorize(column: Any) -> tuple[np.ndarray, list[Any]]:
    """Each row's code (-1 if null) and the distinct values, in order of first appearance."""
    if backend_of(column) == "pandas":
        if str(column.dtype).startswith(("string_view", "dictionary")):
            import pyarrow as pa

            return factorize(pa.array(getattr(column, "array", column)))
        codes, distinct = column.factorize()
        return codes, distinct.tolist()
    import narwhals.stable.v2 as nw

    series = as_narwhals(column)
    distinct = series.drop_nulls().unique(maintain_order=True)
    codes = np.full(len(series), -1, dtype=np.int64)
    if len(distinct):
        found = series.drop_nulls().replace_strict(
            distinct.to_list(), list(range(len(distinct))), return_dtype=nw.Int64
        )
        codes[~series.is_null().to_numpy()] = found.to_numpy()
    return codes, distinct.to_list()


class FrameColumns:
    """The columns of a frame by name. A lazy frame is collected."""

    def __init__(self, frame: Any) -> None:
        self.backend = backend_of(frame)
        self.index = index_of(frame)
        if self.backend == "pandas":
            labels = list(frame.columns)
            columns = [column for _, column in frame.items()]
        elif self.backend == "pyarrow":
            labels, columns = frame.column_names, frame.columns
        else:
            frame = frame.collect() if hasattr(frame, "collect") else frame
            labels, columns = frame.columns, frame.get_columns()
        self.frame = frame
        self.names = [str(label) for label in labels]
        # pandas numbers the columns of a frame that was given no names.
        self.named = labels != list(range(len(labels)))
        self.rows = len(frame)
        self._columns = dict(zip(self.names, columns, strict=True))
        if len(labels) == 1 and self.rows and (separator := re.search(r"[;\t|]", self.names[0])):
            self._require_split(separator[0])

    def _require_split(self, separator: str) -> None:
        """A file that was read with the wrong separator keeps that in its header and its rows.

        With decimal commas, pandas puts most of each row in the index and the last digits alone in
        the column, where they would pass for the series.
        """
        label = None if self.index is None else self.index[0]
        if separator in f"{column_array(self[self.names[0]])[0]}{label}":
            raise ValueError(
                f"The frame has the one column {self.names[0]!r}. Read the file with "
                f"{separator!r} as its separator."
            )

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> Any:
        if self.names.count(name) > 1:
            raise ValueError(f"The frame has more than one column called {name!r}. Rename them.")
        return self._columns[name]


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


def unreadable(what: str, item: Any, where: str) -> str:
    """Why `item` cannot be a time, and what to do about it."""
    if is_blank(item):
        return f"{what} has a missing date at {where}. Fill it in or drop that row."
    if isinstance(item, float | np.floating):
        return (
            f"{what} holds {item} at {where}, but times must be dates or whole numbers. Convert "
            "it to dates, or number the periods."
        )
    return (
        f"{what} holds {item!r} at {where}, which is ambiguous or not a date. Write dates as "
        "YYYY-MM-DD, or parse them first, for example with pandas.to_datetime(..., format=...)."
    )


def _typed_dates(column: Any) -> Stamps | None:
    """The times of a column whose dtype is itself a date type."""
    if backend_of(column) == "pandas":
        import pandas as pd

        if isinstance(column.dtype, pd.PeriodDtype):
            periods = pd.PeriodIndex(column)
            unit = base if (base := periods.freqstr.lstrip("0123456789")) in _SUBSECOND else "s"
            ticks = periods.asfreq(unit, how="start").asi8.copy()
            return Stamps(ticks, Clock("period", unit, period=periods.freqstr))
        if column.dtype.kind != "M" or isinstance(column.dtype, pd.ArrowDtype):
            return None
        index = column if isinstance(column, pd.DatetimeIndex) else pd.DatetimeIndex(column)
        clock = Clock("datetime", index.unit, zone_name(index.tz), tzinfo=index.tz)
        declared = from_offset(index.freq) if index is column and index.freq is not None else None
        return Stamps(index.asi8.copy(), clock, declared)
    import narwhals.stable.v2 as nw

    series = as_narwhals(column)
    if series.dtype == nw.Date:
        return Stamps(series.to_numpy().astype("datetime64[s]").view(np.int64), Clock("date", "s"))
    if series.dtype != nw.Datetime:
        return None
    clock = Clock("datetime", series.dtype.time_unit, series.dtype.time_zone)
    return Stamps(series.to_numpy().astype(f"datetime64[{clock.unit}]").view(np.int64), clock)


def holds_dates(column: Any) -> bool:
    """Whether a column or an index is meant as dates, valid or not."""
    if _typed_dates(column) is not None:
        return True
    head = column.iloc[:50] if hasattr(column, "iloc") else column[:50]
    items = [item for item in column_array(head) if not is_blank(item)]
    dates = [is_date_text(c) if isinstance(c, str) else isinstance(c, dt.date) for c in items]
    return bool(items) and 2 * sum(dates) >= len(items)


def _is_numeric(column: Any) -> bool:
    if backend_of(column) == "pandas":
        return column.dtype.kind in "iuf"
    return bool(as_narwhals(column).dtype.is_numeric())


def _from_numbers(array: np.ndarray) -> Stamps:
    if array.dtype.kind in "iu":
        return Stamps(array.astype(np.int64), Clock("integer", array.dtype.name))
    whole = (np.abs(array) < 2.0**63) & (array == np.floor(array))
    ticks = np.full(len(array), NO_TIME)
    ticks[whole] = array[whole]
    return Stamps(ticks, Clock("integer"))


def read_times(column: Any, what: str, lenient: bool = False) -> Stamps:
    """Dates or whole numbers, with `NO_TIME` for a blank.

    Anything else is an error. If `lenient`, it becomes `NO_TIME` too, unless it is the rule.
    """
    if (stamps := _typed_dates(column)) is not None:
        return stamps
    if _is_numeric(column):
        stamps = _from_numbers(column_array(column))
    else:
        codes, items = factorize(column)
        stamps = from_objects(items, what)
        stamps = stamps._replace(ticks=np.append(stamps.ticks, NO_TIME)[codes])
    if len(unread := np.flatnonzero(stamps.ticks == NO_TIME)):
        cells = column_array(column)
        bad = [row for row in unread.tolist() if not is_blank(cells[row])]
        # Years with fractions are whole now and then, so numbers must be mostly readable.
        stray = 2 * len(bad) < len(cells) if _is_numeric(column) else len(unread) < len(cells)
        if bad and not (lenient and stray):
            raise ValueError(unreadable(what, cells[bad[0]], f"row {bad[0]}"))
    return stamps


def read_index(index: Any, what: str, name: str | None = None) -> Stamps | None:
    """The times or the integer labels of a pandas index; None for labels of any other kind.

    The level called `name` holds times. Otherwise only the last level can, and of several levels
    only by holding dates.
    """
    if index is None:
        return None
    if name is not None and name in index.names:
        return read_times(index.get_level_values(name), f"The index {name!r}")
    level = index.get_level_values(-1)
    if (stamps := _typed_dates(level)) is not None:
        return stamps
    if holds_dates(level):
        try:
            return read_times(level, what)
        except ValueError:
            if counts_on(level):
                return None
            raise
    if index.nlevels > 1 or index.hasnans:
        return None
    # Years come as text or floats from a file that had a total or a blank row.
    numbers = whole_numbers(index)
    if numbers is not None and (index.dtype.kind in "iu" or are_years(numbers)):
        return Stamps(numbers, Clock("index"))
    return read_times(index, what) if holds_periods(index) else None


def whole_numbers(column: Any) -> np.ndarray | None:
    """A column of integers, of text that spells them, or of years as floats; None for any other."""
    cells = column_array(column)
    if cells.dtype.kind == "O" and all(isinstance(c, str) and DIGITS.fullmatch(c) for c in cells):
        return cells.astype(np.int64)
    is_yearly = cells.dtype.kind == "f" and are_years(cells) and not (cells % 1).any()
    return cells.astype(np.int64) if cells.dtype.kind in "iu" or is_yearly else None


def holds_periods(column: Any) -> bool:
    """Whether a column is of whole numbers that can only be periods, such as 202112 and 202201."""
    numbers = whole_numbers(column)
    return numbers is not None and likely_form(numbers) is not None


def date_column(table: FrameColumns, names: list[str], usual: str | None = None) -> str | None:
    """The `usual` column if it is there, or else the only one of these that holds dates."""
    found = [usual] if usual in table else [name for name in names if holds_dates(table[name])]
    return found[0] if len(found) == 1 else None


def listing(names: Iterable[Any], limit: int = 8) -> str:
    """Names for a message, quoted and cut short."""
    shown = [repr(name) for name in names]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")
