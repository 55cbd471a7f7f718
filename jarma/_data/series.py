"""One series, ready for estimation, and the way back to the caller's types."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .clock import Stamps
from .extension import could_be_old, lengthened, require_new
from .future import future_rows, missing_step, nothing_actual, require_every_step
from .locating import position_of, positions_of_rows
from .notes import Note
from .observations import Observations, read_observations, require_named_columns
from .output import installed, make_column, make_frame, pandas_times, with_columns, with_keys
from .reading import Reading
from .regressors import TIME_COL, Regressors, align, read_regressors, require_match, settle_one
from .repeats import Past
from .state import pack_timelines, require_consistent, unpack_timelines
from .tables import Table, as_frame_if_row, column_name, in_memory, is_column, is_table
from .timeline import Timeline
from .values import blank_end


@dataclass(frozen=True, eq=False)
class Series:
    """Float64 values, oldest first, with NaN for a gap; `exog` is (n, k) and always finite.

    Attributes:
        indexed: Whether the times came from a pandas index, and go back to one in frames.
        target: The column that held the values, where later frames are expected to hold them.
        skipped: How many leading values lacked a regressor and became gaps.
    """

    values: np.ndarray
    exog: np.ndarray
    exog_names: tuple[str, ...]
    name: str | None
    timeline: Timeline
    backend: str | None
    notes: tuple[Note, ...]
    indexed: bool = False
    target: str | None = None
    skipped: int = 0

    @property
    def season(self) -> int | None:
        """The seasonal period that the dates suggest."""
        return self.timeline.season

    @property
    def exog_unknown(self) -> np.ndarray:
        """Which rows are gaps at which some regressor was not given."""
        not_given = (self.exog == 0) & np.signbit(self.exog)
        return not_given.any(axis=1) & np.isnan(self.values)

    def _noted(self) -> Series:
        notes = self.timeline.notes_with(self.skipped, blank_end(self.values))
        return self if notes == self.notes else replace(self, notes=notes)

    def head(self, n: int) -> Series:
        """The first n values. Their future times are those that did follow."""
        return replace(
            self, values=self.values[:n], exog=self.exog[:n], timeline=self.timeline.head(n)
        )

    def position(self, label: Any) -> int:
        """Where a time or a label is. Without times, an integer is a position."""
        return position_of(self.timeline, label)

    def _times(self, steps: int | None) -> Any:
        """The past times, or the next `steps`, ready for `make_column`."""
        timeline = self.timeline
        if steps is not None:
            return Stamps(timeline.future_ticks(steps), timeline.clock)
        if timeline.labels is not None:
            return list(timeline.labels)
        return Stamps(timeline.ticks, timeline.clock)

    def _index(self, steps: int | None) -> Any:
        import pandas as pd

        times = self._times(steps)
        if isinstance(times, Stamps):
            # A short future borrows a week of earlier dates, for pandas to find the frequency by.
            earlier = self.timeline.ticks[: 0 if steps is None else None][-7:]
            index = pandas_times(
                times._replace(ticks=np.r_[earlier, times.ticks]), self.timeline.name
            )
            if isinstance(index, pd.DatetimeIndex) and self.timeline.calendar.regular:
                index = pd.DatetimeIndex(index, freq="infer")
            return index[len(earlier) :]
        index = pd.Index(times)
        return index.rename(self.timeline.name) if index.nlevels == 1 else index

    def _wrap(self, values: Any, name: str | None, future: bool) -> Any:
        values = np.asarray(values)
        if self.backend is None:
            return values
        column = make_column(values, self.backend, self.name if name is None else name)
        if self.backend == "pandas":
            column.index = self._index(len(values) if future else None)
        return column

    def wrap(self, values: Any, name: str | None = None) -> Any:
        """One value for each time, in the caller's kind of column; named as the series if None."""
        return self._wrap(values, name, future=False)

    def wrap_future(self, values: Any, name: str | None = None) -> Any:
        """Like `wrap`, for the periods after the end."""
        return self._wrap(values, name, future=True)

    def frame(self, columns: dict[str, np.ndarray], future: bool = False) -> Any:
        """A frame of the caller's kind, with the times as its index or its first column."""
        steps = len(next(iter(columns.values()), ())) if future else None
        if self.indexed and self.backend == "pandas":
            frame = make_frame(columns, "pandas")
            frame.index = self._index(steps)
            return frame
        times = (self.timeline.name or TIME_COL, self._times(steps))
        return make_frame(with_keys([times], columns), self.backend)

    def augment(self, frame: Any, columns: Mapping[str, np.ndarray]) -> Any:
        """The caller's rows, order and index, with arrays along the timeline added as columns.

        A row whose time the series does not have gets NaN.
        """
        if is_column(frame) and hasattr(frame, "to_frame"):
            frame = frame.to_frame()
        if not is_table(frame):
            raise TypeError(
                f"augment takes a frame or a Series, not {type(frame).__name__}. For an array, use "
                ".fitted and .residuals."
            )
        return with_columns(frame, columns, positions_of_rows(self.timeline, Table(frame)))

    def _later(self, data: Any, exog: Any = None) -> Observations:
        timeline = self.timeline
        return read_observations(
            as_frame_if_row(in_memory(data), [self.target]),
            exog,
            scalar=True,
            time_name=timeline.name,
            target=self.target,
            index_is_time=timeline.is_calendar,
        )

    def append(self, new_y: Any, exog: Any = None) -> Series:
        """The series with later observations added. Undated ones continue the calendar."""
        names, new_y = self.exog_names, as_frame_if_row(new_y, [self.target])
        if exog is None and is_table(new_y) and set(names) <= set(Table(new_y).names):
            exog = list(names)
        new = self._later(new_y, exog)
        require_match(new.exog, names, "the new observations")
        n, count, index = len(self.values), len(new.values), new.index
        if not count:
            return self
        if not self.timeline.goes_by(new.stamps) and could_be_old(count, index):
            require_new(self.timeline, self.values, new.values, index)
        timeline, slots = lengthened(self.timeline, new.stamps, count)
        values = np.full(len(timeline), np.nan)
        values[:n], values[slots] = self.values, new.values
        regressors = np.zeros((len(timeline), len(names)))
        if names:
            given = read_regressors(new.exog, timeline.name, names)
            regressors = align(given, new.values, timeline, slots, index)
            regressors[:n] = 0.0
            values, regressors, _ = settle_one(values, regressors, names, timeline, False)
            regressors[:n] = self.exog
        return replace(self, values=values, exog=regressors, timeline=timeline)._noted()

    def future_exog(self, exog: Any, steps: int) -> np.ndarray:
        """The (steps, k) regressors of a forecast. Frames are matched by name and by date."""
        names, timeline = self.exog_names, self.timeline
        require_match(exog, names, f"the {steps} steps of the forecast")
        if exog is None:
            return np.zeros((steps, 0))
        given = read_regressors(exog, timeline.name, names)
        past = Past(self.exog, ~np.isnan(self.values))
        rows, repeated = future_rows(given, timeline, steps, lambda: past, "exog")
        require_every_step(rows, names, timeline, repeated)
        if fault := missing_step(given.values[rows], names):
            raise ValueError(fault)
        return given.values[rows]

    def actual(self, data: Any, steps: int) -> np.ndarray:
        """What `data` has for each of the `steps` periods after the end; NaN where nothing."""
        new, past = self._later(data), Past.of_values(self.values)
        given = Regressors(new.values[:, None], (), new.stamps, new.index)
        rows, _ = future_rows(given, self.timeline, steps, lambda: past, "the actual data")
        actual = np.append(new.values, np.nan)[rows]
        if np.isnan(actual).all():
            raise nothing_actual(self.timeline)
        return actual

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """A JSON-able dict and numeric arrays, from which `from_state` rebuilds the series."""
        meta, arrays = pack_timelines([self.timeline])
        meta |= {
            "name": self.name,
            "exog_names": list(self.exog_names),
            "backend": self.backend,
            "indexed": self.indexed,
            "notes": list(map(str, self.notes)),
            "target_name": self.target,
            "skipped": self.skipped,
        }
        return meta, arrays | {"values": self.values, "exog": self.exog}

    @classmethod
    def from_state(cls, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Series:
        """Rebuild a series. Without its frame library, it answers with arrays."""
        (timeline,) = unpack_timelines(meta, arrays)
        values = np.array(arrays["values"], dtype=np.float64)
        exog = np.array(arrays["exog"], dtype=np.float64)
        names, n = tuple(meta["exog_names"]), len(timeline)
        require_consistent(values.shape == (n,) and exog.shape == (n, len(names)))
        backend, target = installed(meta["backend"]), meta.get("target_name", meta["name"])
        series = cls(
            values,
            exog,
            names,
            meta["name"],
            timeline,
            backend,
            (),
            meta["indexed"],
            target,
            int(meta.get("skipped", 0)),
        )._noted()
        # Notes on reading follow from the timeline. Only a fault has to be taken from the file,
        # where the first format began every other note with a small letter or a digit.
        saved = meta["notes"]
        if len(saved) == 1 and saved[0][:1].isupper() and saved[0] not in series.notes:
            return replace(series, notes=(Note(saved[0], "fault"),))
        return series


def read_series(
    y: Any,
    exog: Any = None,
    *,
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Any = None,
    period: Any = None,
) -> Series:
    """Check one series and its regressors, sort it by time and mark absent periods as gaps.

    Args:
        time_col: The column or index of times, if it is not to be recognised.
        target_col: Likewise the column of values.
        freq: The calendar of the times, if it is not to be inferred.
        period: The model's seasonal period, which decides between calendars; "auto" if it will
            be the one that the dates suggest.
    """
    reading = Reading.of(freq, period)
    time_col, target_col = column_name(time_col, "time_col"), column_name(target_col, "target_col")
    if time_col is not None or target_col is not None:
        require_named_columns(y, exog, time_col, target_col)
    rows = read_observations(y, exog, time_name=time_col, target=target_col, index_is_time=True)
    timeline, slots = rows.arranged(reading)
    values = np.full(len(timeline), np.nan)
    values[slots] = rows.values
    regressors, skipped = np.zeros((len(timeline), 0)), 0
    names: tuple[str, ...] = ()
    if rows.exog is not None:
        given = read_regressors(rows.exog, timeline.name)
        regressors, names = align(given, rows.values, timeline, slots, rows.index), given.names
        values, regressors, skipped = settle_one(values, regressors, names, timeline, True)
    return Series(
        values,
        regressors,
        names,
        rows.name,
        timeline,
        rows.backend,
        (),
        rows.indexed,
        rows.target,
        skipped,
    )._noted()
