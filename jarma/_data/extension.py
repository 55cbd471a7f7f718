"""Lengthen a timeline for new observations, and refuse old ones that are passed as new."""

from __future__ import annotations

from typing import Any

import numpy as np

from jarma._warnings import warn

from .clock import Stamps
from .inference import from_one
from .reading import Reading
from .repeats import Past, partial_repeat, whole_repeat
from .timeline import Timeline

_FEWEST_REPEATED = 3  # values; fewer may equal earlier ones by chance


def lengthened(
    timeline: Timeline, stamps: Stamps | None, count: int
) -> tuple[Timeline, np.ndarray]:
    """The timeline with `count` new rows, and their positions. Undated ones continue it."""
    n = len(timeline)
    if not timeline.goes_by(stamps):
        timeline = timeline if n else Timeline.positions(0)
        if stamps is None or not stamps.clock.dated:
            return timeline.continued(count), n + np.arange(count)
        # The series has no dates to hold these against, but they still give the order.
        own, slots = Reading().arrange(stamps, None, "The new data")
        return timeline.continued(len(own)), n + slots
    ticks = stamps.on(timeline.clock, "the new data")
    guessed = n < 2 and timeline.calendar == from_one(timeline.ticks, timeline.clock)
    if guessed and (not n or ticks.min() > timeline.origin):
        # So short a series had no calendar of its own yet.
        joined = Stamps(np.concatenate([timeline.ticks, ticks]), timeline.clock)
        timeline, slots = Reading().arrange(joined, timeline.name, "The new data")
        return timeline, slots[n:]
    return timeline.extended(ticks)


def could_be_old(count: int, index: Any) -> bool:
    """Whether `require_new` has anything to go by."""
    return count >= _FEWEST_REPEATED or index is not None


def require_new(timeline: Timeline, values: np.ndarray, new: np.ndarray, index: Any) -> None:
    """Refuse rows without times that repeat the series, as their labels or values show."""
    past, repeated = Past.of_values(values), 0
    observed = values[past.observed]
    if len(observed) >= _FEWEST_REPEATED and observed.min() < observed.max():
        repeated = whole_repeat(past, new[:, None], timeline)
        if not repeated and (stretch := partial_repeat(past, new[:, None])) < len(new):
            repeated = stretch
        elif not repeated:
            warn(
                "The new data is exactly a stretch of values that the series already has. It was "
                "added all the same; leave it out if it was passed before."
            )
    # An index that counts from 0 is pandas' default, and says nothing of where the rows belong.
    if not repeated and index is not None and len(index) and index[0] != 0:
        known = timeline.labels or (() if timeline.is_calendar else timeline.ticks.tolist())
        positions = {label: position for position, label in enumerate(known)}
        at = np.array([positions.get(label, -1) for label in index])
        if np.array_equal(values[at[at >= 0]], new[at >= 0], equal_nan=True):
            repeated = int((at >= 0).sum())
    if repeated:
        raise ValueError(
            f"The new data repeats {repeated:,} of the values that the series already has. Pass "
            f"only later observations, those after {timeline.where(len(timeline) - 1)}."
        )
