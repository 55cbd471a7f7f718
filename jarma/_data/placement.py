"""Put the rows of a batch on their timelines, with gaps, and their regressors beside them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .axes import NO_AXIS, Axes
from .entries import Entries
from .observations import label_timeline, with_typed_labels
from .ragged import Ragged, spans, starts_of
from .reading import Reading
from .regressors import align, settle
from .timeline import Timeline


@dataclass
class Layout:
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
    def as_given(cls, entries: Entries) -> Layout:
        lengths = entries.values.lengths
        return cls(lengths.copy(), np.full(len(lengths), NO_AXIS), dict(entries.faults))

    @property
    def axes(self) -> Axes:
        return Axes(tuple(self.timelines), self.which)

    def put(self, members: list[int], timeline: Timeline, slots: np.ndarray) -> None:
        self.which[members], self.lengths[members] = len(self.timelines), len(timeline)
        self.timelines.append(timeline)
        if len(slots) != len(timeline) or (slots[1:] < slots[:-1]).any():
            self.slots |= dict.fromkeys(members, slots)


def _alike(entries: Entries) -> Iterator[list[int]]:
    """Sets of sound series that have the same times."""
    groups: dict[Any, list[int]] = {}
    for i, stamps in entries.stamps.items():
        if i not in entries.faults:
            name = entries.time_names.get(i, entries.time_name)
            groups.setdefault((id(stamps), name, i in entries.was_sorted), []).append(i)
    return iter(groups.values())


def lay_out(entries: Entries, reading: Reading) -> Layout:
    """The timeline of each series. Those with the same times share one."""
    layout, groups = Layout.as_given(entries), list(_alike(entries))
    reading = reading.after_survey(
        [entries.stamps[members[0]] for members in groups], [len(members) for members in groups]
    )
    for members in groups:
        first = members[0]
        try:
            name = entries.time_names.get(first, entries.time_name)
            timeline, slots = reading.arrange(entries.stamps[first], name)
        except ValueError as error:
            layout.faults |= dict.fromkeys(members, str(error))
            continue
        if first in entries.was_sorted:
            timeline = replace(timeline, was_sorted=True)
        index = entries.indexes.get(first) if entries.indexed else None
        layout.put(members, with_typed_labels(timeline, slots, index), slots)
    for i, index in entries.indexes.items():
        if i not in entries.stamps:
            layout.put([i], label_timeline(index, entries.time_names[i]), np.arange(len(index)))
    if entries.form == "single" and not layout.timelines:
        layout.put([0], Timeline.positions(layout.lengths[0]), np.arange(layout.lengths[0]))
    return layout


@dataclass(frozen=True)
class Placed:
    """Packed values, their regressors, and what went wrong or was left out, by position."""

    values: Ragged
    exog: Ragged | None
    faults: dict[int, str]
    skipped: dict[int, int]


def place(entries: Entries, layout: Layout, may_begin_late: bool = True) -> Placed:
    """Move the rows to where the layout has them."""
    given, exog, faults = entries.values, entries.picked, dict(layout.faults)
    flat, starts = given.flat, starts_of(layout.lengths)
    if layout.slots:
        places = spans(starts, given.lengths)
        for i, slots in layout.slots.items():
            places[given.starts[i] :][: len(slots)] = starts[i] + slots
        flat = np.full(layout.lengths.sum(), np.nan)
        flat[places] = given.flat
        if entries.picked is not None:
            exog = np.full((len(flat), len(entries.exog_names)), np.nan)
            exog[places] = entries.picked
    values = Ragged(flat, starts, layout.lengths.copy())
    if entries.shares is not None:
        exog = _aligned(entries, layout, values, faults)
    if exog is None or not entries.exog_names:
        return Placed(values, None, faults, {})
    return settled(values, exog, entries.exog_names, layout.axes, faults, may_begin_late)


def settled(
    values: Ragged,
    exog: np.ndarray,
    names: tuple[str, ...],
    axes: Axes,
    faults: dict[int, str],
    may_begin_late: bool = True,
) -> Placed:
    """Packed values with the regressors that line up with them, NaN included."""

    def where(i: int, position: int) -> str:
        return axes.timeline(i, int(values.lengths[i])).where(position)

    values, exog, skipped, holes = settle(values, exog, names, where, may_begin_late)
    return Placed(values, replace(values, flat=exog), holes | faults, skipped)


def _aligned(
    entries: Entries, layout: Layout, values: Ragged, faults: dict[int, str]
) -> np.ndarray:
    """Line up regressors of any form with one series after another, adding to `faults`."""
    assert entries.shares is not None
    aligned, axes = np.zeros((len(values.flat), len(entries.exog_names))), layout.axes
    readable = [i for i in np.flatnonzero(layout.lengths).tolist() if i not in faults]
    for i in readable:
        share, given = entries.shares[i], entries.values.row(i)
        if isinstance(share, str):
            faults[i] = share
            continue
        slots = layout.slots[i] if i in layout.slots else np.arange(len(given))
        timeline = axes.timeline(i, len(given))
        try:
            rows = align(share, given, timeline, slots, entries.indexes.get(i))
            aligned[values.starts[i] :][: len(timeline)] = rows
        except ValueError as error:
            faults[i] = str(error)
    if len(readable) > 1 and all(i in faults for i in readable):
        key, fault = entries.ids.keys[readable[0]], faults[readable[0]]
        raise ValueError(f"exog suits no series. Series {key!r}: {fault}")
    return aligned
