"""Build columns and frames in the caller's library, and add columns to the caller's own frames."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jarma._checks import warn
from jarma._time.clock import NO_TIME, Stamps
from jarma._time.timeline import Timeline

from . import frames
from .frames import TIME_COL, FrameColumns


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

    ticks, clock, *_ = stamps
    if (numbers := clock.as_numbers(ticks)) is not None:
        masked = pd.arrays.IntegerArray(numbers, ticks == NO_TIME) if NO_TIME in ticks else numbers
        return pd.Index(masked, name=name)
    index = pd.DatetimeIndex(ticks.astype(f"datetime64[{clock.unit}]"), name=name)
    if clock.kind == "date":
        return pd.Index(index.date, name=name, dtype=object)
    if clock.kind == "period":
        return pd.PeriodIndex(index, freq=clock.period, name=name)
    return index.tz_localize("UTC").tz_convert(clock.tzinfo or clock.zone) if clock.zone else index


def _time_column(stamps: Stamps, backend: str) -> Any:
    ticks, clock, *_ = stamps
    if backend == "pandas":
        return pandas_times(stamps)
    if (numbers := clock.as_numbers(ticks)) is not None:
        return np.ma.array(numbers, mask=ticks == NO_TIME).tolist() if NO_TIME in ticks else numbers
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
    column = column.dt.replace_time_zone("UTC")
    try:
        return column.dt.convert_time_zone(clock.zone)
    except pl.exceptions.ComputeError:
        return column  # polars has no zone for an offset such as +05:30; the instants are the same


def make_column(values: Any, backend: str, name: str | None = None, dtype: Any = None) -> Any:
    """A native column from times, an array or a list; `dtype` is one of the backend's own."""
    if isinstance(values, Stamps):
        values = _time_column(values, backend)
    elif isinstance(values, tuple):
        values = list(values)
    elif not (isinstance(values, list) or frames.backend_of(values)):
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

    return values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([pa.array(values)])


def _needs_text(values: list[Any]) -> bool:
    """Arrow columns have one type, so ids such as 1 and "a" together can only be shown as text."""
    kinds = set(map(type, values)) - {type(None)}
    return tuple in kinds or (len(kinds) > 1 and any(issubclass(kind, str) for kind in kinds))


def repeated_column(values: Any, rows: np.ndarray, backend: str, dtype: Any) -> Any:
    """A native column of `values[row]` for each of the rows."""
    if backend == "pyarrow":
        column = make_column(values, backend).take(rows)
        return column if dtype is None else column.cast(dtype)
    if str(dtype) == "string_view[pyarrow]":
        dtype = None  # pandas cannot pick rows of these
    column = make_column(values, backend, dtype=dtype)
    return column.gather(rows) if backend == "polars" else column.take(rows)


def with_columns(frame: Any, columns: Mapping[str, np.ndarray], positions: np.ndarray) -> Any:
    """The frame with `column[position]` added to each row; NaN for a position of -1."""
    added = {name: np.append(column, np.nan)[positions] for name, column in columns.items()}
    if len(positions) and positions.max() < 0:
        warn("No row of the frame has the id and the time of a fitted value, so all get NaN.")
    table = FrameColumns(frame)
    if table.backend == "pandas":
        return frame.assign(**added)
    if table.backend == "polars":
        return table.frame.with_columns(make_frame(added, "polars"))
    import pyarrow as pa

    frame = pa.table(frame).drop_columns([name for name in added if name in table])
    for name, column in added.items():
        frame = frame.append_column(name, pa.array(column))
    return frame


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


@dataclass(frozen=True, eq=False)
class SeriesIndex:
    """The name and the times of one series, which label results as the caller's data was.

    Attributes:
        backend: The caller's frame library; None for arrays.
        indexed: Whether the times came from a pandas index, and go back to one in frames.
    """

    name: str | None
    timeline: Timeline
    backend: str | None
    indexed: bool

    def _times(self, steps: int | None) -> Any:
        """The past times, or the next `steps`, ready for `make_column`."""
        line = self.timeline
        if steps is None and line.labels is not None:
            return list(line.labels)
        return Stamps(line.ticks if steps is None else line.future_ticks(steps), line.clock)

    def _pandas_index(self, steps: int | None) -> Any:
        import pandas as pd

        line, times = self.timeline, self._times(steps)
        if not isinstance(times, Stamps):
            index = pd.Index(times)
            return index.rename(line.name) if index.nlevels == 1 else index
        # A short future borrows a week of earlier dates, for pandas to find the frequency by.
        earlier = line.ticks[:0] if steps is None else line.ticks[-7:]
        index = pandas_times(Stamps(np.r_[earlier, times.ticks], line.clock), line.name)
        if isinstance(index, pd.DatetimeIndex) and line.calendar.regular:
            index = pd.DatetimeIndex(index, freq="infer")
        return index[len(earlier) :]

    def wrap(self, values: Any, name: str | None = None, future: bool = False) -> Any:
        """One value for each time, in the caller's kind of column; named as the series if None."""
        if self.backend is None:
            return np.asarray(values)
        column = make_column(np.asarray(values), self.backend, self.name if name is None else name)
        if self.backend == "pandas":
            column.index = self._pandas_index(len(values) if future else None)
        return column

    def frame(self, columns: dict[str, np.ndarray], future: bool = False) -> Any:
        """A frame of the caller's kind, with the times as its index or its first column."""
        steps = len(next(iter(columns.values()), ())) if future else None
        if self.indexed and self.backend == "pandas":
            return make_frame(columns, "pandas").set_axis(self._pandas_index(steps))
        times = (self.timeline.name or TIME_COL, self._times(steps))
        return make_frame(with_keys([times], columns), self.backend)


def require_same_rows(timeline: Timeline, count: int, what: str) -> np.ndarray:
    """The positions of rows that have no times, which must then be the series' own."""
    if timeline.rearranged:
        raise ValueError(
            f"{what} was sorted or filled by its times, but the frame has none to match its rows "
            f"by. Keep the column or index {timeline.name or TIME_COL!r} in it."
        )
    if count != len(timeline):
        raise ValueError(
            f"{what} has {len(timeline):,} values, but the frame has {count:,} rows for it and no "
            "times to match them by. Pass the rows that were fitted."
        )
    return np.arange(count)


def _times_of_rows(timeline: Timeline, table: FrameColumns) -> Stamps | None:
    """The times in the column that the series was read from, in the index, or in another column."""
    name = timeline.name
    if name not in table:
        if timeline.goes_by(stamps := frames.read_index(table.index, "The frame's index", name)):
            return stamps
        name = frames.date_column(table, table.names, TIME_COL)
    return None if name is None else frames.read_times(table[name], "The frame's time column")


def _positions_of_rows(timeline: Timeline, table: FrameColumns) -> np.ndarray:
    """The position of each row of a frame, or -1: by time, else by index, else as they come."""
    if timeline.is_calendar and (stamps := _times_of_rows(timeline, table)) is not None:
        positions = timeline.locate(stamps, "the frame")
        if len(repeated := np.flatnonzero(np.bincount(positions + 1)[1:] > 1)):
            raise ValueError(
                f"The frame has several rows for {timeline.label(repeated[0])}, but the fit is of "
                "one series. Pass that series' rows, or use the augment of a batch."
            )
        return positions
    labelled = timeline.labels is not None or timeline.clock.kind == "index"
    if table.index is not None and labelled:
        import pandas as pd

        known = pd.Index(timeline.ticks if timeline.labels is None else list(timeline.labels))
        if known.is_unique and known.nlevels == table.index.nlevels:
            positions = known.get_indexer(table.index)
            # An index that was reset shares some labels by chance, so one must hold the other.
            if (positions >= 0).sum() >= min(len(known), table.rows):
                return positions
    return require_same_rows(timeline, table.rows, "The series")


def augment_series(timeline: Timeline, frame: Any, columns: Mapping[str, np.ndarray]) -> Any:
    """The rows of one series as the caller has them, with arrays along its timeline added."""
    if frames.is_column(frame) and hasattr(frame, "to_frame"):
        frame = frame.to_frame()
    if not frames.is_table(frame):
        raise TypeError(
            f"augment takes a frame or a Series, not {type(frame).__name__}. For an array, use "
            ".fitted and .residuals."
        )
    return with_columns(frame, columns, _positions_of_rows(timeline, FrameColumns(frame)))
