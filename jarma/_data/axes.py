"""The timelines of a batch, each held once however many series share it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .calendars import Calendar
from .clock import NO_TIME, Clock, Stamps
from .ragged import starts_of
from .timeline import Timeline

NO_AXIS = -1
_UNITS = ("s", "ms", "us", "ns")


def _common_clock(clocks: set[Clock]) -> Clock | None:
    """A clock that can show the times of all of these, if there is one."""
    if len(clocks) == 1:
        return next(iter(clocks))
    if not any(clock.dated for clock in clocks):
        return Clock()
    zones = {clock.zone for clock in clocks}
    if not all(clock.dated for clock in clocks) or (None in zones and len(zones) > 1):
        return None
    unit = max((clock.unit for clock in clocks), key=_UNITS.index)
    return Clock("datetime", unit, zones.pop() if len(zones) == 1 else "UTC")


@dataclass(frozen=True, eq=False)
class Axes:
    """Series i runs along `timelines[which[i]]`, or has only positions if that is `NO_AXIS`."""

    timelines: tuple[Timeline, ...]
    which: np.ndarray

    @classmethod
    def undated(cls, n: int) -> Axes:
        return cls((), np.full(n, NO_AXIS))

    @classmethod
    def concat(cls, parts: Sequence[Axes]) -> Axes:
        timelines: list[Timeline] = []
        which = []
        for part in parts:
            which.append(np.where(part.which == NO_AXIS, NO_AXIS, part.which + len(timelines)))
            timelines += part.timelines
        return cls(tuple(timelines), np.concatenate(which))

    def timeline(self, i: int, length: int) -> Timeline:
        axis = self.which[i]
        return Timeline.positions(length) if axis == NO_AXIS else self.timelines[axis]

    def take(self, rows: np.ndarray) -> Axes:
        used, which = np.unique(np.append(self.which[rows], NO_AXIS), return_inverse=True)
        return Axes(tuple(self.timelines[axis] for axis in used[1:]), which[:-1] - 1)

    def head(self, lengths: np.ndarray) -> Axes:
        """The first `lengths[i]` times of each series."""
        timed, which = self.which != NO_AXIS, self.which.copy()
        pairs = np.column_stack([self.which, lengths])[timed]
        distinct, numbers = np.unique(pairs, axis=0, return_inverse=True)
        which[timed] = numbers.ravel()
        return Axes(tuple(self.timelines[axis].head(n) for axis, n in distinct.tolist()), which)

    def _clock(self, rows: np.ndarray, lengths: np.ndarray) -> Clock | None:
        """The clock for a column of the times of these series, if one column can hold them."""
        axes = np.unique(self.which[rows][lengths[rows] > 0]).tolist()
        return _common_clock({Clock() if a == NO_AXIS else self.timelines[a].clock for a in axes})

    def at(self, rows: np.ndarray, positions: np.ndarray, lengths: np.ndarray) -> Stamps:
        """The time of series `rows[j]` at `positions[j]`; the positions if no column holds them."""
        clock, axes = self._clock(rows, lengths), self.which[rows]
        if clock is None or not self.timelines:
            return Stamps(positions, Clock())
        timed = axes != NO_AXIS
        used, which = np.unique(axes[timed], return_inverse=True)
        timelines = [self.timelines[axis] for axis in used]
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
            if axis != NO_AXIS:
                groups[self.timelines[axis].clock, self.timelines[axis].calendar].append(axis)
        by_axis = np.full((len(self.timelines) + 1, steps), NO_TIME)
        for (clock, calendar), members in groups.items():
            origins = np.array([self.timelines[axis].origin for axis in members])
            following = calendar.following(origins, steps, clock)
            for j, axis in enumerate(members):
                if self.timelines[axis].cut_off is not None:
                    following[j] = self.timelines[axis].future_ticks(steps)
            by_axis[members] = Stamps(following, clock).on(common, "one series")
        ticks = by_axis[self.which]
        if not common.dated:
            plain = (self.which == NO_AXIS) | (lengths == 0)
            ticks[plain] = lengths[plain, None] + np.arange(steps)
        return Stamps(ticks.reshape(-1), common)
