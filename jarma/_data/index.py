"""The index of a panel: all that is known of its series without their values.

It holds their ids, lengths, timelines and faults, and with those labels results for the caller.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from jarma._time.calendars import Calendar
from jarma._time.clock import NO_TIME, Clock, Stamps, common_clock
from jarma._time.inference import infer
from jarma._time.parsing import position_of
from jarma._time.timeline import Note, Timeline

from . import frames, output
from .categories import levels_of
from .frames import TIME_COL
from .long_frames import Ids, LongFrame, long_table, read_time_column
from .output import SeriesIndex, require_same_rows
from .series_input import Source
from .values import spans, starts_of, taken

NO_TIMELINE = -1
BY_POSITION = ("faults", "names", "skipped", "blanks")


@dataclass(frozen=True, eq=False)
class Timelines:
    """The timelines of a panel, each held once however many series share it.

    Series i runs along `distinct[which[i]]`, or has only positions if that is `NO_TIMELINE`.
    """

    distinct: tuple[Timeline, ...]
    which: np.ndarray

    @classmethod
    def concat(cls, parts: Sequence[Timelines]) -> Timelines:
        distinct: tuple[Timeline, ...] = ()
        which = []
        for part in parts:
            which.append(part.which + len(distinct) * (part.which != NO_TIMELINE))
            distinct += part.distinct
        return cls(distinct, np.concatenate(which))

    def timeline(self, i: int, length: int) -> Timeline:
        axis = self.which[i]
        return Timeline.positions(length) if axis == NO_TIMELINE else self.distinct[axis]

    def take(self, rows: np.ndarray) -> Timelines:
        used, which = np.unique(np.append(self.which[rows], NO_TIMELINE), return_inverse=True)
        return Timelines(tuple(self.distinct[axis] for axis in used[1:]), which[:-1] - 1)

    def head(self, lengths: np.ndarray) -> Timelines:
        """The first `lengths[i]` times of each series."""
        timed, which = self.which != NO_TIMELINE, self.which.copy()
        pairs = np.column_stack([self.which, lengths])[timed]
        distinct, numbers = np.unique(pairs, axis=0, return_inverse=True)
        which[timed] = numbers.ravel()
        return Timelines(tuple(self.distinct[axis].head(n) for axis, n in distinct.tolist()), which)

    def _clock(self, rows: np.ndarray, lengths: np.ndarray) -> Clock | None:
        """The clock for a column of the times of these series, if one column can hold them."""
        axes = np.unique(self.which[rows][lengths[rows] > 0]).tolist()
        return common_clock({Clock() if a == NO_TIMELINE else self.distinct[a].clock for a in axes})

    def at(self, rows: np.ndarray, positions: np.ndarray, lengths: np.ndarray) -> Stamps:
        """The time of series `rows[j]` at `positions[j]`; the positions if no column holds them."""
        clock, axes = self._clock(rows, lengths), self.which[rows]
        if clock is None or not self.distinct:
            return Stamps(positions, Clock())
        timed = axes != NO_TIMELINE
        used, which = np.unique(axes[timed], return_inverse=True)
        timelines = [self.distinct[axis] for axis in used]
        parts = [Stamps(line.ticks, line.clock).on(clock, "one series") for line in timelines]
        starts = starts_of(np.array([len(part) for part in parts], np.int64))
        ticks = np.full(len(rows), NO_TIME) if clock.dated else positions.copy()
        ticks[timed] = np.concatenate([ticks[:0], *parts])[starts[which] + positions[timed]]
        return Stamps(ticks, clock)

    def future(self, lengths: np.ndarray, steps: int) -> Stamps | None:
        """The next times of every series, end to end; None if no one column can hold them."""
        if (common := self._clock(np.arange(len(lengths)), lengths)) is None:
            return None
        groups: dict[tuple[Clock, Calendar], list[int]] = defaultdict(list)
        for axis in np.unique(self.which[lengths > 0]).tolist():
            if axis != NO_TIMELINE:
                groups[self.distinct[axis].clock, self.distinct[axis].calendar].append(axis)
        by_axis = np.full((len(self.distinct) + 1, steps), NO_TIME)
        for (clock, calendar), members in groups.items():
            origins = np.array([self.distinct[axis].origin for axis in members])
            following = calendar.following(origins, steps, clock)
            for j, axis in enumerate(members):
                if self.distinct[axis].cut_off is not None:
                    following[j] = self.distinct[axis].future_ticks(steps)
            by_axis[members] = Stamps(following, clock).on(common, "one series")
        ticks = by_axis[self.which]
        if not common.dated:
            plain = (self.which == NO_TIMELINE) | (lengths == 0)
            ticks[plain] = lengths[plain, None] + np.arange(steps)
        return Stamps(ticks.reshape(-1), common)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PanelIndex(Source):
    """The ids, lengths, times and faults of a batch, wherever its values are.

    A per-time array of a batch is flat: it has the series end to end.

    Attributes:
        lengths: That of a series with a fault is 0.
        time_name: What long frames call the times.
        skipped: How many leading values lacked a regressor and became gaps, by position.
        blanks: How many gaps follow the last value, by position.
    """

    lengths: np.ndarray
    id_index: Ids
    timelines: Timelines
    time_name: str = TIME_COL
    skipped: dict[int, int] = field(default_factory=dict)
    blanks: dict[int, int] = field(default_factory=dict)

    @staticmethod
    def joined(parts: Sequence[PanelIndex]) -> PanelIndex:
        """The index of several batches, one after another. Results are labelled as the first's."""
        first = parts[0]
        columns = list(map(_columns_and_levels, parts))
        if other := [own for own in columns if own != columns[0]]:
            raise ValueError(
                f"Some series have the regressors {columns[0]} and others {other[0]}. Fit them "
                "with the same ones, in the same order."
            )
        shifts = starts_of(np.array([len(part) for part in parts])).tolist()
        by_position: dict[str, Any] = {name: {} for name in BY_POSITION}
        for part, shift in zip(parts, shifts, strict=True):
            for name, entries in by_position.items():
                entries |= {i + shift: entry for i, entry in getattr(part, name).items()}
        return replace(
            PanelIndex(**first.fields(PanelIndex)),
            form="dict" if first.single else first.form,
            lengths=np.concatenate([part.lengths for part in parts]),
            id_index=Ids.concat([part.id_index for part in parts]),
            timelines=Timelines.concat([part.timelines for part in parts]),
            **by_position,
        )

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def single(self) -> bool:
        """Whether this is one series by itself, whose faults are errors and results columns."""
        return self.form == "single"

    def error(self, i: int, message: Any) -> ValueError:
        """An error about a series, which names it if it is one of a batch."""
        return ValueError(str(message) if self.single else f"Series {self.ids[i]!r}: {message}")

    @property
    def ids(self) -> Sequence[Any]:
        return self.id_index.keys

    def position(self, key: Any) -> int:
        """An integer is a position, unless the ids were given as integers; all else is an id."""
        return self.id_index.position(key)

    def positions_of(self, keys: Any) -> list[int]:
        """The positions of one id, of several, or of the series that a mask picks."""
        # A tuple is one id where the series are keyed by several columns.
        one = isinstance(keys, str) or (isinstance(keys, tuple) and keys in self.ids)
        listed = list(keys) if isinstance(keys, Iterable) and not one else [keys]
        if len(listed) == len(self) and all(isinstance(key, bool | np.bool_) for key in listed):
            return np.flatnonzero(listed).tolist()
        return [self.position(key) for key in listed]

    def timeline(self, i: int) -> Timeline:
        return self.timelines.timeline(i, int(self.lengths[i]))

    def locate(self, i: int, time: Any) -> int:
        """Where a time or a label is in series i. Without times, an integer is a position."""
        return position_of(self.timeline(i), time)

    def times_at(self, rows: np.ndarray, positions: np.ndarray) -> Stamps:
        """The time of series `rows[j]` at `positions[j]`; the positions if no column holds them."""
        return self.timelines.at(rows, np.asarray(positions, np.int64), self.lengths)

    def _taken(self, rows: np.ndarray) -> Self:
        """The ids, lengths, times and faults of some of the series."""
        ids, timelines = self.id_index.take(rows), self.timelines.take(rows)
        own = self._by_position(rows)
        return replace(self, lengths=self.lengths[rows], id_index=ids, timelines=timelines, **own)

    def _cut_to(self, lengths: np.ndarray) -> Self:
        """The lengths and times of the first `lengths[i]` values of each series."""
        lengths = np.minimum(lengths, self.lengths)
        blanks = {i: count for i, count in self.blanks.items() if lengths[i] == self.lengths[i]}
        return replace(self, lengths=lengths, timelines=self.timelines.head(lengths), blanks=blanks)

    @property
    def seasons(self) -> np.ndarray:
        """The seasonal period that the dates of each series suggest, or 0."""
        seasons = [timeline.season or 0 for timeline in self.timelines.distinct]
        return np.array([*seasons, 0], dtype=np.int64)[self.timelines.which]

    def require_calendars_for(self, periods: np.ndarray) -> None:
        """No series may be on part of the week if its own period would choose another grid."""
        pairs = zip(self.timelines.which.tolist(), periods.tolist(), strict=True)
        for (_, period), i in {pair: i for i, pair in enumerate(pairs) if pair[1] > 1}.items():
            timeline = self.timeline(i)
            calendar, clock = timeline.calendar, timeline.clock
            if not calendar.marks or calendar.declared or period in calendar.seasons(clock):
                continue
            if infer(timeline.ticks, clock, period).size > len(timeline):
                raise ValueError(
                    f"Series {self.ids[i]!r} was read on the calendar {calendar.describe(clock)}, "
                    f"since the batch has several periods, but its period {period} counts the "
                    "other times too. Pass freq=, or fit each period in a call of its own."
                )

    @cached_property
    def notes(self) -> dict[int, tuple[Note, ...]]:
        """What reading has to say, by position, for the sound series that have anything."""
        noted = [k for k, timeline in enumerate(self.timelines.distinct) if timeline.notes]
        positions = np.flatnonzero(np.isin(self.timelines.which, noted)).tolist() if noted else []
        alike: dict[Any, tuple[Note, ...]] = {}
        notes = {}
        for i in sorted({*positions, *self.skipped, *self.blanks} - self.faults.keys()):
            key = self.timelines.which[i], self.lengths[i], self.skipped.get(i), self.blanks.get(i)
            if key not in alike:
                alike[key] = self.notes_of(i)
            notes[i] = alike[key]
        return notes

    def notes_of(self, i: int) -> tuple[Note, ...]:
        """What reading has to say of the series at a position; its fault, if it has one."""
        if i in self.faults:
            return (Note(self.faults[i], "fault"),)
        return self.timeline(i).notes_with(self.skipped.get(i, 0), self.blanks.get(i, 0))

    def index_of(self, i: int) -> SeriesIndex:
        """The name and the times of the series at a position."""
        name = self.names.get(i, str(self.ids[i]) if self.id_index.given else None)
        return SeriesIndex(name, self.timeline(i), self.backend, self.indexed)

    def _by_position(self, rows: np.ndarray) -> dict[str, Any]:
        return {name: taken(getattr(self, name), rows) for name in BY_POSITION}

    def _frame(self, rows: np.ndarray, times: list, columns: Any, with_ids: bool = True) -> Any:
        backend = output.frame_backend(self.backend)
        ids = self.id_index.frame_columns(rows, backend) if with_ids else []
        return output.make_frame(output.with_keys([*ids, *times], columns), backend)

    def frame(self, columns: dict[str, Any]) -> Any:
        """A frame of the caller's kind with one line a series, led by the ids."""
        return self._frame(np.arange(len(self)), [], columns)

    def frame_at(
        self,
        rows: np.ndarray,
        positions: np.ndarray | None,
        columns: dict[str, Any],
        cutoffs: np.ndarray | None = None,
    ) -> Any:
        """A long frame whose line j has the id of series `rows[j]` and its time at `positions[j]`.

        `cutoffs` are the positions for a second column of times, "cutoff".
        """
        rows = np.asarray(rows, np.int64)
        wanted = (self.time_name, positions), ("cutoff", cutoffs)
        times = [(name, self.times_at(rows, at)) for name, at in wanted if at is not None]
        return self._frame(rows, times, columns)

    def listed(self, rows: np.ndarray, positions: Any, columns: dict[str, Any]) -> Any:
        """`frame_at` for a list of finds, which needs no ids if there is only the one series."""
        times = [] if positions is None else [(self.time_name, self.times_at(rows, positions))]
        return self._frame(rows, times, columns, not self.single)

    def future_frame(self, columns: dict[str, np.ndarray]) -> Any:
        """A long frame of (n, steps) arrays, led by the ids and the continued times.

        If the series' times cannot share a column, being dates for some and numbers for others,
        a column "step" counts from 1 instead.
        """
        flat = {name: np.asarray(column).reshape(-1) for name, column in columns.items()}
        if self.single:
            return self.index_of(0).frame(flat, future=True)
        steps = np.shape(next(iter(columns.values())))[1]
        stamps = self.timelines.future(self.lengths, steps)
        times: tuple[str, Any] = (self.time_name, stamps)
        if stamps is None:
            times = ("step", np.tile(np.arange(1, steps + 1), len(self)))
        return self._frame(np.repeat(np.arange(len(self)), steps), [times], flat)

    def past_frame(self, flat: dict[str, np.ndarray]) -> Any:
        """A frame of per-time arrays with their times, and in a batch with their ids."""
        if self.single:
            return self.index_of(0).frame(flat)
        rows = np.repeat(np.arange(len(self)), self.lengths)
        return self.frame_at(rows, spans(0 * self.lengths, self.lengths), flat)

    def wrap_future(self, ahead: np.ndarray, name: str | None = None) -> Any:
        """An (n, steps) array as it is, or for a single series as the caller's kind of column."""
        return self.index_of(0).wrap(ahead[0], name, future=True) if self.single else ahead

    def wrap(self, flat: np.ndarray, name: str | None = None) -> Any:
        """A per-time array as the data came: a column, padded array, list, dict or long frame."""
        if self.single:
            return self.index_of(0).wrap(flat.copy(), name)
        if self.form == "long":
            return self.past_frame({name or self.target_name: flat})
        if self.form == "array":
            padded = np.full((len(self), self.lengths.max(initial=0)), np.nan)
            padded[np.arange(padded.shape[1]) < self.lengths[:, None]] = flat
            return padded
        items = np.split(flat.copy(), np.cumsum(self.lengths))[:-1]
        if self.backend is not None:
            items = [self.index_of(i).wrap(item) for i, item in enumerate(items)]
        return dict(zip(self.ids, items, strict=True)) if self.form == "dict" else items

    def augment(self, frame: Any, flat: Mapping[str, np.ndarray]) -> Any:
        """The caller's rows, order and index, with per-time arrays added as columns.

        A row that belongs to no series or time of the batch gets NaN. A list or dict of frames
        comes back as one.
        """
        if self.single:
            return output.augment_series(self.timeline(0), frame, flat)
        if frames.is_dask_frame(frame) and self.timelines.distinct:
            widen = partial(PanelIndex(**self.fields(PanelIndex)).augment, flat=flat)
            return frame.map_partitions(widen, meta=widen(frame._meta))
        if frames.is_table(frame) or frames.is_dask_frame(frame):
            return self._augment_long(frames.in_memory(frame), flat)
        starts = starts_of(self.lengths)

        def one(i: int, item: Any) -> Any:
            own = {name: column[starts[i] :][: self.lengths[i]] for name, column in flat.items()}
            return output.augment_series(self.timeline(i), item, own)

        if isinstance(frame, Mapping):
            return {key: one(self.position(key), item) for key, item in frame.items()}
        if isinstance(frame, list | tuple) and len(frame) == len(self):
            return [one(i, item) for i, item in enumerate(frame)]
        raise TypeError(
            "augment takes a long frame, or a list or dict with a frame for each series, not "
            f"{type(frame).__name__}. For arrays, use .fitted and .residuals."
        )

    def _augment_long(self, frame: Any, flat: Mapping[str, np.ndarray]) -> Any:
        time_name = self.time_name if self.timelines.distinct else None
        table = long_table(frame, self.id_index.columns, time_name)
        frames.require_columns(self.id_index.columns, table.names, "The frame")
        stamps = read_time_column(table, time_name, "the frame")
        long = LongFrame(table, self.id_index.columns, stamps, skip_unnamed=True)
        by_series, starts = long.stamps_by_series(), starts_of(self.lengths)
        places, located = np.full(table.rows, -1), {}
        for j, i in enumerate(self.id_index.positions(long.ids.keys).tolist()):
            if i < 0 or not self.lengths[i]:
                continue
            axis, count = self.timelines.which[i], int(long.counts[j])
            if j in by_series and axis != NO_TIMELINE and self.timeline(i).is_calendar:
                if (key := (axis, id(by_series[j]))) not in located:
                    located[key] = self.timeline(i).locate(by_series[j], "the frame")
                positions = located[key]
            else:
                positions = require_same_rows(self.timeline(i), count, f"Series {self.ids[i]!r}")
            places[long.order[long.span(j)]] = np.where(positions < 0, -1, starts[i] + positions)
        return output.with_columns(frame, flat, places)


def _columns_and_levels(index: PanelIndex) -> list[Any]:
    return [(name, *own) if own else name for name, own in levels_of(index.exog_names).items()]
