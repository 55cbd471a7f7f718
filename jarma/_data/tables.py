"""Read pandas, polars and pyarrow objects, importing nothing until one turns up.

pandas is read directly, since its index and non-text column names matter here; the others go
through narwhals.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

ID_COL, TIME_COL, TARGET_COL = "unique_id", "ds", "y"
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
    kind: type = type(data)
    return _classify(kind)[0]


def is_column(data: Any) -> bool:
    kind: type = type(data)
    return _classify(kind)[1] == "column"


def is_table(data: Any) -> bool:
    kind: type = type(data)
    return _classify(kind)[1] == "table"


def _is_dask(data: Any) -> bool:
    return hasattr(type(data), "__dask_graph__")


def is_dask_frame(data: Any) -> bool:
    return _is_dask(data) and hasattr(type(data), "columns") and data.ndim == 2


def in_memory(data: Any) -> Any:
    """A Dask collection computed, and anything else as it is."""
    return data.compute() if _is_dask(data) else data


def columns_of(data: Any) -> list[str]:
    """The names of a frame's columns; none for anything else."""
    return Table(data).names if is_table(data) else []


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
        column = pa.chunked_array(
            [_spelled_out(chunk) for chunk in chunks or [pa.array([], column.type)]]
        )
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
        if str(column.dtype) == "string_view[pyarrow]":
            import pyarrow as pa

            return factorize(pa.array(column.array))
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


class Table:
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
