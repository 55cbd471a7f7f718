"""One series, ready for estimation, and the way back to the caller's types."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .clock import Stamps
from .observations import Observations, read_observations
from .output import installed, make_column, make_frame, pandas_times, with_keys
from .regressors import TIME_COL, align, align_future, read_regressors, require_match
from .state import pack_timelines, require_consistent, unpack_timelines
from .timeline import Timeline, arrange


@dataclass(frozen=True, eq=False)
class Series:
    """Float64 values, oldest first, with NaN for a gap; `exog` is (n, k) and always finite.

    `indexed` says that the times came from a pandas index, and go back to one in frames.
    """

    values: np.ndarray
    exog: np.ndarray
    exog_names: tuple[str, ...]
    name: str | None
    timeline: Timeline
    backend: str | None
    notes: tuple[str, ...]
    indexed: bool = False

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
            # pandas needs three dates to find a frequency, so a short future borrows some.
            earlier = self.timeline.ticks[: 0 if steps is None else None][-3:]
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

    def append(self, new_y: Any, exog: Any = None) -> Series:
        """The series with later observations added. Undated ones continue the calendar."""
        new = read_observations(new_y, exog, scalar=True, time_name=self.timeline.name)
        require_match(new.exog, self.exog_names, "the new observations")
        if not len(new.values):
            return self
        timeline, old, slots = self._lengthened(new)
        values = np.full(len(timeline), np.nan)
        values[old], values[slots] = self.values, new.values
        regressors = np.zeros((len(timeline), len(self.exog_names)))
        if self.exog_names:
            given = read_regressors(new.exog, timeline.name, self.exog_names)
            regressors = align(given, new.values, timeline, slots, new.index)
            regressors[old] = self.exog
        return replace(
            self, values=values, exog=regressors, timeline=timeline, notes=timeline.notes
        )

    def _lengthened(self, new: Observations) -> tuple[Timeline, np.ndarray, np.ndarray]:
        """The longer timeline, and the positions in it of the old and the new values."""
        timeline, stamps = self.timeline, new.stamps
        n, steps = len(timeline), len(new.values)
        if stamps is None or stamps.clock.kind == "index" or not timeline.is_calendar:
            if not n:
                timeline = Timeline.positions(0)
            if stamps is None or not stamps.clock.dated:
                return timeline.continued(steps), np.arange(n), n + np.arange(steps)
            # The series has no dates to hold these against, but they still give the order.
            own, slots = new.arranged()
            return timeline.continued(len(own)), np.arange(n), n + slots
        ticks = stamps.on(timeline.clock, "the new data")
        if n < 2 and (not n or ticks.min() > timeline.origin):
            # So short a series had no calendar of its own yet.
            joined = Stamps(np.concatenate([timeline.ticks, ticks]), timeline.clock)
            timeline, slots = arrange(joined, timeline.name, "The new data")
            return timeline, slots[:n], slots[n:]
        timeline, slots = timeline.extended(ticks)
        return timeline, np.arange(n), slots

    def future_exog(self, exog: Any, steps: int) -> np.ndarray:
        """The (steps, k) regressors of a forecast. Frames are matched by name and by date."""
        require_match(exog, self.exog_names, f"the {steps} steps of the forecast")
        if exog is None:
            return np.zeros((steps, 0))
        given = read_regressors(exog, self.timeline.name, self.exog_names)
        return align_future(given, self.timeline, steps)

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """A JSON-able dict and numeric arrays, from which `from_state` rebuilds the series."""
        meta, arrays = pack_timelines([self.timeline])
        meta |= {
            "name": self.name,
            "exog_names": list(self.exog_names),
            "backend": self.backend,
            "indexed": self.indexed,
            "notes": list(self.notes),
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
        backend, notes = installed(meta["backend"]), tuple(meta["notes"])
        return cls(values, exog, names, meta["name"], timeline, backend, notes, meta["indexed"])


def read_series(y: Any, exog: Any = None) -> Series:
    """Check one series and its regressors, sort it by time and mark absent periods as gaps."""
    found = read_observations(y, exog)
    timeline, slots = found.arranged()
    values = np.full(len(timeline), np.nan)
    values[slots] = found.values
    regressors = np.zeros((len(timeline), 0))
    names: tuple[str, ...] = ()
    if found.exog is not None:
        given = read_regressors(found.exog, timeline.name)
        regressors, names = align(given, found.values, timeline, slots, found.index), given.names
    notes = timeline.notes
    return Series(
        values, regressors, names, found.name, timeline, found.backend, notes, found.indexed
    )
