"""Find a time, a label or the rows of a frame in a timeline."""

from __future__ import annotations

import re
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np

from .clock import Stamps
from .periods import NUMBER_FORMS
from .stamps import date_column, read_index, read_time, read_times
from .tables import TIME_COL, Table
from .timeline import Timeline


def _whole_span(label: Any) -> np.datetime64 | None:
    """A year, a month or a day, as in "2021-03", which stands for the last time in that span."""
    text = str(label)
    with suppress(ValueError):
        return np.datetime64(text) if re.fullmatch(r"\d{4}(-\d\d){0,2}", text) else None
    return None


def position_of(timeline: Timeline, label: Any) -> int:
    """Where a time or a label is. Without times, an integer is a position, negative or not."""
    n, position = len(timeline), -1
    is_integer = isinstance(label, Integral) and not isinstance(label, bool)
    if timeline.labels is not None and not is_integer and label in timeline.labels:
        position = timeline.labels.index(label)
    elif timeline.dated and (whole := _whole_span(label)) is not None:
        within = np.flatnonzero(timeline.past().astype(whole.dtype) == whole)
        position = int(within.max(initial=-1))
    elif timeline.is_calendar:
        stamps = read_time(label, timeline.clock)
        if stamps.clock.dated == timeline.dated or timeline.clock.written in NUMBER_FORMS:
            position = int(timeline.locate(stamps, "The origin")[0])
    elif is_integer and -n <= label < n:
        position = int(label) % n
    elif is_integer and label in timeline.ticks:
        position = int((timeline.ticks == label).argmax())  # a row label, such as a year
    if position < 0:
        span = f"runs from {timeline.where(0)} to {timeline.where(n - 1)}" if n else "is empty"
        wanted = "one of its times" if timeline.is_calendar else "a position in it"
        raise ValueError(f"{label!r} is not in the series, which {span}. Give {wanted}.")
    return position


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


def _times_of(timeline: Timeline, table: Table) -> Stamps | None:
    """The times in the column that the series was read from, in the index, or in another column."""
    name = timeline.name
    if name not in table:
        if timeline.goes_by(stamps := read_index(table.index, "The frame's index", name)):
            return stamps
        name = TIME_COL if TIME_COL in table else date_column(table, table.names)
    return None if name is None else read_times(table[name], "The frame's time column")


def positions_of_rows(timeline: Timeline, table: Table) -> np.ndarray:
    """The position of each row of a frame, or -1: by time, else by index, else as they come."""
    if timeline.is_calendar and (stamps := _times_of(timeline, table)) is not None:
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
