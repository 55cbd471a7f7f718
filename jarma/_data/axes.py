"""The timelines of a batch, each held once however many series share it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .calendars import Calendar
from .clock import NO_TIME, Clock, Stamps
from .timeline import Timeline, arrange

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

    def future(self, lengths: np.ndarray, steps: int) -> Stamps | None:
        """The next times of every series, end to end; None if no one column can hold them."""
        groups: dict[tuple[Clock, Calendar], list[int]] = defaultdict(list)
        for axis in np.unique(self.which[lengths > 0]).tolist():
            if axis != NO_AXIS:
                groups[self.timelines[axis].clock, self.timelines[axis].calendar].append(axis)
        plain = (self.which == NO_AXIS) | (lengths == 0)
        clocks = {clock for clock, _ in groups} | ({Clock()} if lengths[plain].any() else set())
        common = _common_clock(clocks)
        if common is None:
            return None
        by_axis = np.full((len(self.timelines) + 1, steps), NO_TIME)
        for (clock, calendar), members in groups.items():
            origins = np.array([self.timelines[axis].origin for axis in members])
            following = Stamps(calendar.following(origins, steps, clock), clock)
            by_axis[members] = following.on(common, "one series")
        ticks = by_axis[self.which]
        if not common.dated:
            ticks[plain] = lengths[plain, None] + np.arange(steps)
        return Stamps(ticks.reshape(-1), common)


class AxisBuilder:
    """Timelines in order of discovery; series with the same times share one."""

    def __init__(self) -> None:
        self.timelines: list[Timeline] = []
        self._known: dict[Any, tuple[int, np.ndarray]] = {}

    def add(self, timeline: Timeline) -> int:
        self.timelines.append(timeline)
        return len(self.timelines) - 1

    def arrange(
        self, stamps: Stamps, name: str | None, was_sorted: bool = False
    ) -> tuple[int, np.ndarray]:
        """The number of the timeline of these times, and the position of each in it."""
        key = (stamps.ticks.tobytes(), stamps.clock, name, was_sorted)
        if (found := self._known.get(key)) is None:
            timeline, slots = arrange(stamps, name, "The series")
            timeline = replace(timeline, was_sorted=True) if was_sorted else timeline
            found = self._known[key] = self.add(timeline), slots
        return found
