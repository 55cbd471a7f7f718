"""A `Panel` holds one series or many in memory. `place` makes one from the caller's rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from jarma._time.reader import TimeReader, lengthened
from jarma._time.timeline import Note, Timeline

from .frames import TIME_COL, name_of
from .future import FEWEST_REPEATED, Past, read_actual, read_future, read_new_rows, require_new
from .index import NO_TIMELINE, PanelIndex, Timelines
from .long_frames import Ids
from .output import SeriesIndex
from .regressors import align, missing_value
from .series_input import RawPanel, Source
from .values import Ragged, spans, starts_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Panel(PanelIndex):
    """One series or many, in memory: float64 values, oldest first, with NaN for a gap.

    `exog` is None without regressors. It is NaN at a gap for which a regressor was not given.
    """

    values: Ragged
    exog: Ragged | None = None

    @classmethod
    def concat(cls, batches: Sequence[Any]) -> Panel:
        """Several batches as one, in memory. Their ids must differ and their regressors agree."""
        panels = [batch.gathered() for batch in batches]
        exog = [panel.exog for panel in panels if panel.exog is not None]
        return cls(
            **PanelIndex.joined(panels).fields(PanelIndex),
            values=Ragged.concat([panel.values for panel in panels]),
            exog=Ragged.concat(exog) if exog else None,
        )

    def block(self, rows: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Fresh (rows, width) values padded with NaN, and (rows, width, k) regressors with 0."""
        rows = np.asarray(rows, dtype=np.int64)
        values = self.values.block(rows, width, np.nan)
        if self.exog is None:
            return values, np.zeros((len(rows), width, 0))
        exog = self.exog.block(rows, width, 0.0)
        exog[np.isnan(exog)] = 0.0
        return values, exog

    def series(self, i: int) -> Series:
        """The series at a position, as plain arrays. One with a fault has that as its note."""
        i = range(len(self))[i]
        values, index = self.values.row(i).copy(), self.index_of(i)
        exog = np.zeros((len(values), 0)) if self.exog is None else self.exog.row(i)
        unknown = np.isnan(exog)
        return Series(
            **vars(index),
            values=values,
            exog=np.where(unknown, 0.0, exog),
            exog_names=self.exog_names,
            exog_unknown=unknown.any(axis=1) & np.isnan(values),
            notes=self.notes_of(i),
        )

    def row(self, i: int) -> Panel:
        """The series at a position as a single panel, which keeps its fault."""
        i = range(len(self))[i]
        if self.single:
            return self
        index, values = self.index_of(i), Ragged.of_one(self.values.row(i).copy())
        return replace(
            self,
            form="single",
            id_index=Ids(range(1) if index.name is None else (index.name,)),
            timelines=Timelines((index.timeline,), np.zeros(1, np.int64)),
            lengths=values.lengths,
            values=values,
            exog=self.exog and Ragged.of_one(self.exog.row(i).copy()),
            source_column=self.target_name,
            **self._by_position(np.array([i])),
        )

    def rows(self) -> Iterator[Panel]:
        return map(self.row, range(len(self)))

    def head(self, lengths: Any) -> Panel:
        """The first `lengths[i]` values of each series. The times that followed are its future."""
        cut = self._cut_to(lengths)
        exog = self.exog and replace(self.exog, lengths=cut.lengths)
        return replace(cut, values=replace(self.values, lengths=cut.lengths), exog=exog)

    def take(self, rows: Any) -> Panel:
        """Some of the series, under their ids. Without ids, their positions become those."""
        rows = np.asarray(rows, dtype=np.int64)
        exog = self.exog and self.exog.take(rows)
        return replace(self._taken(rows), values=self.values.take(rows), exog=exog)

    def with_columns(
        self,
        names: tuple[str, ...],
        tables: Sequence[np.ndarray],
        which: np.ndarray,
        moved: dict[str, str] | None = None,
    ) -> Panel:
        """Add regressors, of which series i takes the first rows of `tables[which[i]]`.

        Each regressor in `moved` leaves its place, and fills the added column that it maps to.
        """
        if not names:
            return self
        flat = np.concatenate([np.empty((0, len(names))), *tables])
        starts = starts_of(np.array([len(table) for table in tables], np.int64))
        added = Ragged(flat, starts[which], self.lengths)
        if self.exog is not None:
            parts = [rows.flat[spans(rows.starts, self.lengths)] for rows in (self.exog, added)]
            added = Ragged.packed(np.hstack(parts), self.lengths)
        names, moved = (*self.exog_names, *names), moved or {}
        kept, sources = tuple(x for x in names if x not in moved), {v: k for k, v in moved.items()}
        for name in moved:
            if np.isnan(added.flat[:, names.index(name)]).any():
                raise ValueError(
                    f"A transfer function needs {name!r} at every time, but it is missing at a "
                    "gap. Give it a row there too, with NaN as the series' value."
                )
        order = [names.index(sources.get(x, x)) for x in kept] if moved else slice(None)
        return replace(self, exog=replace(added, flat=added.flat[:, order]), exog_names=kept)

    def history(self, of_exog: bool, i: int) -> Past:
        """The values or the regressors that series i has had."""
        values = self.values.row(i)
        rows = np.nan_to_num(self.exog.row(i)) if self.exog and of_exog else values[:, None]
        return Past(rows, ~np.isnan(values))

    def histories(self, of_exog: bool) -> Callable[[int], Past]:
        return partial(self.history, of_exog)

    # The regressors and the actual values of the steps after each series, read from the caller's.
    future_exog, actual = read_future, read_actual

    def append(self, data: Any, exog: Any = None, revise: bool = False) -> Panel:
        """The panel with further rows. A series with none, or with a fault, is unchanged.

        A row may fill a gap, and with `revise` replace a value. Unknown ids become new series, at
        the end.
        """
        positions, known, unknown = read_new_rows(self, data, exog)
        longer = self.extended(positions, known, revise)
        return longer if unknown is None else Panel.concat([longer, new_series(self, unknown)])

    def extended(self, positions: np.ndarray, raw: RawPanel, revise: bool) -> Panel:
        """The panel in which the series at `positions` have these rows too."""
        if not len(positions):
            return self
        placement, wholes = _lay_out_new_rows(self, positions, raw, revise)
        tails = place(raw, placement, may_begin_late=False)
        for j, fault in tails.faults.items():
            raise self.error(positions[j], fault)
        which, timed = self.timelines.which.copy(), placement.which != NO_TIMELINE
        which[positions[timed]] = len(self.timelines.distinct) + placement.which[timed]
        timelines, lengths = [*self.timelines.distinct, *wholes], self.lengths.copy()
        lengths[positions] += tails.lengths
        lengths[positions[timed]] = np.array([*map(len, wholes)], int)[placement.which[timed]]
        # Each tail is written at the end of its series, but over old rows only where it has a row.
        begins = lengths[positions] - tails.lengths
        places = spans(starts_of(lengths)[positions] + begins, tails.lengths)
        values, written = self.values.resized(lengths), np.ones(len(places), bool)
        for j in np.flatnonzero(begins < self.lengths[positions]).tolist():
            i, count = positions[j], self.lengths[positions[j]] - begins[j]
            given = np.isin(np.arange(count), placement.slots.get(j, np.arange(count)))
            written[tails.values.starts[j] :][:count], gaps = given, np.isnan(self.values.row(i))
            if not revise and (given & ~gaps[begins[j] :]).any():
                first, last = map(self.timeline(i).label, (begins[j], self.lengths[i] - 1))
                text = (
                    f"The new data starts at {first}, but the series already runs to {last}. Pass "
                    "only later observations. To replace the values that it has, pass revise=True."
                )
                raise self.error(i, text)
            if (line := timelines[which[i]]).absent and (filled := given & gaps[begins[j] :]).any():
                left = gaps.sum() - filled.sum() + line.absent - self.timeline(i).absent
                which[i] = len(timelines)
                timelines.append(replace(line, absent=int(min(line.absent, left))))
        values[places[written]] = tails.values.flat[written]
        rows, exog = Ragged.packed(values, lengths), None
        if self.exog and tails.exog:
            exog = self.exog.resized(lengths)
            written = written[:, None] & ~np.isnan(tails.exog.flat)
            exog[places] = np.where(written, tails.exog.flat, exog[places])
        return replace(
            self,
            values=rows,
            exog=None if exog is None else replace(rows, flat=exog),
            lengths=lengths,
            timelines=Timelines(tuple(timelines), which).take(np.arange(len(self))),
            blanks=rows.blank_ends(),
            faults={} if self.single else self.faults,
        )

    def gathered(self) -> Panel:
        return self


@dataclass(frozen=True, eq=False)
class Series(SeriesIndex):
    """One series of a panel as plain arrays, for plots and for identifying a model.

    Attributes:
        exog: (n, k), and always finite.
        exog_unknown: Which rows are gaps at which some regressor was not given.
    """

    values: np.ndarray
    exog: np.ndarray
    exog_names: tuple[str, ...]
    exog_unknown: np.ndarray
    notes: tuple[Note, ...]


@dataclass
class Placement:
    """Where the rows of each series go.

    Attributes:
        slots: The position of each row, for the series whose rows do not simply stay in order.
    """

    lengths: np.ndarray
    which: np.ndarray
    faults: dict[int, str]
    timelines: list[Timeline] = field(default_factory=list)
    slots: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def as_given(cls, raw: RawPanel) -> Placement:
        lengths = raw.values.lengths
        return cls(lengths.copy(), np.full(len(lengths), NO_TIMELINE), dict(raw.faults))

    def put(self, members: list[int], timeline: Timeline, slots: np.ndarray) -> None:
        self.which[members], self.lengths[members] = len(self.timelines), len(timeline)
        self.timelines.append(timeline)
        if len(slots) != len(timeline) or (slots[1:] < slots[:-1]).any():
            self.slots |= dict.fromkeys(members, slots)


def panel_of(raw: RawPanel, reader: TimeReader) -> Panel:
    """The panel in which each series is on its timeline. Those with the same times share one."""
    placement = Placement.as_given(raw)
    if len(placement.lengths) > 1:
        reader = reader.for_batch(raw.distinct_times())
    for members in raw.alike():
        try:
            timeline, slots = reader.arrange(raw.stamps[members[0]])
        except ValueError as error:
            placement.faults |= dict.fromkeys(members, str(error))
            continue
        is_typed = timeline.clock.written or timeline.clock.kind == "index"
        index = raw.indexes.get(members[0]) if raw.indexed and is_typed else None
        if index is not None and index.dtype.kind == "O" and not timeline.absent:
            # An index such as "Jan 2021" is kept as it was typed, so that results align with it.
            timeline = replace(timeline, labels=tuple(index[np.argsort(slots)]))
        placement.put(members, timeline, slots)
    for i, index in raw.indexes.items():
        if i not in raw.stamps:
            slots = np.arange(len(index))
            placement.put([i], Timeline(slots, name=name_of(index), labels=tuple(index)), slots)
    if raw.form == "single" and not placement.timelines:
        slots = np.arange(placement.lengths[0])
        placement.put([0], Timeline(slots), slots)
    return place(raw, placement)


def place(raw: RawPanel, placement: Placement, may_begin_late: bool = True) -> Panel:
    """The panel in which the rows are where the placement has them, with gaps between.

    A regressor may be missing at a gap. Where it has not begun yet, as a lagged one has not, the
    value becomes a gap if it `may_begin_late`. Anywhere else a missing regressor is a fault.
    """
    given, exog, faults = raw.values, raw.picked, placement.faults
    values = Ragged.packed(given.flat, placement.lengths) if placement.slots else given
    if placement.slots:
        places = spans(values.starts, given.lengths)
        for i, slots in placement.slots.items():
            places[given.starts[i] :][: len(slots)] = values.starts[i] + slots
        values = replace(values, flat=_scattered(given.flat, places, placement.lengths.sum()))
        exog = None if exog is None else _scattered(exog, places, len(values.flat))
    axes = Timelines(tuple(placement.timelines), placement.which)
    skipped: dict[int, int] = {}
    if raw.shares is not None:
        exog = _aligned(raw, placement, axes, values)
    if exog is not None and not np.isfinite(exog).all():
        if may_begin_late:
            values, skipped = _begun_with_regressors(values, exog)
        bad = np.isinf(exog) | (np.isnan(exog) & ~np.isnan(values.flat)[:, None])
        for i, at in values.first_hits(np.flatnonzero(bad.any(axis=1))):
            where = axes.timeline(i, values.lengths[i]).where(at - values.starts[i])
            faults.setdefault(i, missing_value(raw.exog_names[bad[at].argmax()], where))
    if faults:  # such a series is emptied
        lengths, faults = values.lengths.copy(), dict(sorted(faults.items()))
        lengths[list(faults)], axes.which[list(faults)] = 0, NO_TIMELINE
        values = replace(values, lengths=lengths)
    source: dict[str, Any] = raw.fields(Source) | {"faults": faults}
    return Panel(
        **source,
        values=values,
        exog=replace(values, flat=exog) if exog is not None and raw.exog_names else None,
        lengths=values.lengths,
        id_index=raw.ids,
        timelines=axes,
        skipped=skipped,
        blanks=values.blank_ends(),
        time_name=raw.time_name or TIME_COL,
    )


def _scattered(rows: np.ndarray, places: np.ndarray, size: int) -> np.ndarray:
    scattered = np.full((size, *rows.shape[1:]), np.nan)
    scattered[places] = rows
    return scattered


def _begun_with_regressors(values: Ragged, exog: np.ndarray) -> tuple[Ragged, dict[int, int]]:
    """The packed values with gaps until every regressor begins, and how many each series lost."""
    begins, ends = values.starts.copy(), values.starts + values.lengths
    for column in np.isnan(exog).T:
        present = np.append(np.flatnonzero(~column), len(column))
        first = present[present.searchsorted(values.starts)]
        begins = np.maximum(begins, np.where(first < ends, first, 0))
    early, flat = spans(values.starts, begins - values.starts), values.flat.copy()
    lost = values.starts.searchsorted(early[~np.isnan(flat[early])], "right") - 1
    flat[early] = np.nan
    return replace(values, flat=flat), dict(Counter(lost.tolist()))


def _aligned(raw: RawPanel, placement: Placement, axes: Timelines, values: Ragged) -> np.ndarray:
    """Line up regressors with one series after another, adding to the placement's faults."""
    assert raw.shares is not None
    aligned, faults = np.zeros((len(values.flat), len(raw.exog_names))), placement.faults
    readable = [i for i in np.flatnonzero(placement.lengths).tolist() if i not in faults]
    for i in readable:
        share, given = raw.shares[i], raw.values.row(i)
        if isinstance(share, str):
            faults[i] = share
            continue
        slots = placement.slots[i] if i in placement.slots else np.arange(len(given))
        timeline = axes.timeline(i, len(given))
        try:
            rows = align(share, given, timeline, slots, raw.indexes.get(i))
            aligned[values.starts[i] :][: len(timeline)] = rows
        except ValueError as error:
            faults[i] = str(error)
    if raw.form != "added" and len(readable) > 1 and all(i in faults for i in readable):
        key, fault = raw.ids.keys[readable[0]], faults[readable[0]]
        raise ValueError(f"exog suits no series. Series {key!r}: {fault}")
    return aligned


def _lay_out_new_rows(
    panel: Panel, positions: np.ndarray, raw: RawPanel, revise: bool
) -> tuple[Placement, list[Timeline]]:
    """The placement of new rows, and the whole timeline behind each of its own.

    They are placed from the end of their series, or from the first of them if that is earlier.
    """
    groups: dict[Any, list[int]] = {}
    axes, counts = panel.timelines.which[positions].tolist(), raw.values.lengths.tolist()
    placement, wholes = Placement.as_given(raw), []
    try:
        for j, i in enumerate(positions.tolist()):
            stamps, index, n = raw.stamps.get(j), raw.indexes.get(j), panel.lengths[i]
            held = 0 if revise else n - panel.blanks.get(i, 0)
            line = None if axes[j] == NO_TIMELINE else panel.timeline(i)
            timed = line is not None and (line.goes_by(stamps) or line.goes_by_labels(stamps, held))
            if not timed and (counts[j] >= FEWEST_REPEATED or index is not None):
                require_new(panel.timeline(i), panel.values.row(i), raw.values.row(j), index)
            if line is not None or stamps is not None:
                groups.setdefault((timed, axes[j], n, counts[j], id(stamps)), []).append(j)
        for (timed, *_), members in groups.items():
            j, i = members[0], int(positions[members[0]])
            whole, slots = lengthened(panel.timeline(i), raw.stamps.get(j), counts[j], timed)
            if j in raw.stamps and raw.stamps[j].rows is not None:
                whole = replace(whole, was_sorted=True)
            n = min(panel.lengths[i], slots.min())
            labels = whole.labels and whole.labels[n:]
            placement.put(members, replace(whole, ticks=whole.ticks[n:], labels=labels), slots - n)
            wholes.append(whole)
    except ValueError as error:
        raise panel.error(i, error) from None
    return placement, wholes


def new_series(batch: PanelIndex, raw: RawPanel) -> Panel:
    """The panel of series that join a batch, read on its calendars."""
    reader = TimeReader.like(batch.timelines.distinct)
    return panel_of(replace(raw, form="added", target_name=batch.target_name), reader)
