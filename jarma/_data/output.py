"""Build columns and frames in the caller's library."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from .clock import NO_TIME, Clock, Stamps
from .tables import backend_of


def installed(backend: str | None) -> str | None:
    """The backend if it can be imported, otherwise None."""
    if backend not in ("pandas", "polars", "pyarrow"):
        return None
    try:
        importlib.import_module(backend)
    except ImportError:
        return None
    return backend


def frame_backend(backend: str | None) -> str:
    """The library to build a frame with: the caller's, else pandas, else polars."""
    found = installed(backend) or installed("pandas") or installed("polars")
    if found is None:
        raise ImportError('A data frame needs pandas or polars: pip install "jarma[pandas]"')
    return found


def pandas_times(stamps: Stamps, name: str | None = None) -> Any:
    import pandas as pd

    ticks, clock = stamps
    if not clock.dated:
        return pd.Index(_integers(ticks, clock), name=name)
    index = pd.DatetimeIndex(ticks.astype(f"datetime64[{clock.unit}]"), name=name)
    if clock.kind == "date":
        return pd.Index(index.date, name=name, dtype=object)
    if clock.kind == "period":
        return pd.PeriodIndex(index, freq=clock.period, name=name)
    return index if clock.zone is None else index.tz_localize("UTC").tz_convert(clock.zone)


def _integers(ticks: np.ndarray, clock: Clock) -> np.ndarray:
    narrow = ticks.astype(clock.unit)
    return narrow if np.array_equal(narrow, ticks) else ticks.copy()


def _time_column(stamps: Stamps, backend: str) -> Any:
    ticks, clock = stamps
    if backend == "pandas":
        return pandas_times(stamps)
    if not clock.dated:
        return _integers(ticks, clock)
    times = ticks.astype(f"datetime64[{clock.unit}]")
    if clock.kind == "date":
        return times.astype("datetime64[D]")
    if backend == "pyarrow":
        import pyarrow as pa

        return pa.array(ticks, pa.timestamp(clock.unit, clock.zone), mask=ticks == NO_TIME)
    import polars as pl

    column = pl.Series(times.astype("datetime64[ms]") if clock.unit == "s" else times)
    if clock.zone is None:
        return column
    return column.dt.replace_time_zone("UTC").dt.convert_time_zone(clock.zone)


def make_column(values: Any, backend: str, name: str | None = None, dtype: Any = None) -> Any:
    """A native column from times, an array or a list; `dtype` is one of the backend's own."""
    if isinstance(values, Stamps):
        values = _time_column(values, backend)
    elif isinstance(values, range):
        values = np.arange(values.start, values.stop, values.step)
    elif isinstance(values, tuple):
        values = list(values)
    elif hasattr(values, "__array__") and backend_of(values) is None:
        values = np.array(values)
        values = values.tolist() if values.dtype.kind == "O" else values
    if backend == "pandas":
        import pandas as pd

        return pd.Series(values, name=name, dtype=dtype).reset_index(drop=True)
    if isinstance(values, list) and _needs_text(values):
        values = [None if value is None else str(value) for value in values]
    if backend == "polars":
        import polars as pl

        return pl.Series(name or "", values, dtype=dtype, strict=False)
    import pyarrow as pa

    if not isinstance(values, pa.ChunkedArray):
        values = pa.chunked_array([pa.array(values)])
    return values if dtype is None else values.cast(dtype)


def _needs_text(values: list[Any]) -> bool:
    """Arrow columns have one type, so ids such as 1 and "a" together can only be shown as text."""
    kinds = set(map(type, values)) - {type(None)}
    if tuple in kinds:
        return True
    return len(kinds) > 1 and any(issubclass(kind, str) for kind in kinds)


def take_rows(column: Any, rows: np.ndarray) -> Any:
    return column.gather(rows) if backend_of(column) == "polars" else column.take(rows)


def make_frame(columns: dict[str, Any], backend: str | None) -> Any:
    """A frame of the given library; with None, of pandas if it is installed, else of polars."""
    backend = frame_backend(backend)
    built = {name: make_column(values, backend, name) for name, values in columns.items()}
    library = importlib.import_module(backend)
    return library.table(built) if backend == "pyarrow" else library.DataFrame(built)


def with_keys(keys: list[tuple[str, Any]], columns: dict[str, Any]) -> dict[str, Any]:
    """Id and time columns before the others; one whose name is taken gains an underscore."""
    joined: dict[str, Any] = {}
    for name, values in keys:
        while name in columns or name in joined:
            name += "_"
        joined[name] = values
    return joined | columns
