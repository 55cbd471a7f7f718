"""Line up regressors, or what actually happened, with the periods after the end of a series."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .clock import sort_order
from .regressors import Regressors, look_up_rows, misaligned, missing_value
from .repeats import Past, partial_repeat, whole_repeat
from .stamps import read_index
from .timeline import Timeline
from .values import listing


def rows_by_time(given: Regressors, timeline: Timeline, steps: int, what: str) -> np.ndarray | None:
    """The row for each future period, or -1; None if no times or labels say."""
    if timeline.goes_by(given.stamps):
        if timeline.calendar.regular:
            return look_up_rows(given.stamps, timeline.future_ticks(steps), timeline, what)
        # Future dates are only a guess here, so any later ones will do.
        ticks = given.stamps.on(timeline.clock, what)
        rows = sort_order(ticks, timeline.clock, what)
        return _padded(rows[ticks[rows] > timeline.origin], steps)
    if given.index is not None and timeline.clock.kind == "index" and given.index.is_unique:
        labels = read_index(given.index, f"The index of {what}")
        if labels is not None and not labels.clock.dated:
            rows = look_up_rows(labels, timeline.future_ticks(steps), timeline, what)
            # An index that counts from 0 may be pandas' default, so it must cover every step.
            if (rows >= 0).all() or (rows[0] >= 0 and labels.ticks[0] != 0):
                return rows
    return None


def rows_in_order(
    given: np.ndarray, timeline: Timeline, steps: int, past_of: Callable[[], Past]
) -> tuple[np.ndarray, int]:
    """The row for each future period, or -1, and the number of past rows that were skipped."""
    repeated = 0
    if len(given) > steps or len(given) >= len(timeline) - timeline.absent:
        past = past_of()
        repeated = whole_repeat(past, given, timeline)
        if len(given) != steps:
            repeated = repeated or partial_repeat(past, given)
        elif repeated and past.variety() <= 0.5:
            repeated = 0  # one row a step of, say, month dummies: the future is like the past
        if len(given) < repeated + steps and len(np.unique(given, axis=0)) == 1:
            repeated = 0  # rows that are all alike are right whichever are taken
    return _padded(np.arange(repeated, len(given)), steps), repeated


def _padded(rows: np.ndarray, steps: int) -> np.ndarray:
    return np.concatenate([rows[:steps], np.full(max(steps - len(rows), 0), -1)])


def too_short(names: tuple[str, ...], rows: int, steps: int, repeated: int = 0) -> ValueError:
    after = f" after its first {repeated}, which repeat the past" if repeated else ""
    return ValueError(
        f"exog ({listing(names)}) has {rows} future rows{after}, but the forecast has {steps} "
        "steps. Give one row for each step."
    )


def require_every_step(
    rows: np.ndarray, names: tuple[str, ...], timeline: Timeline, repeated: int | None
) -> None:
    """`repeated` is None if the rows were found by time."""
    if (rows >= 0).all():
        return
    if repeated is None and timeline.calendar.regular:
        raise misaligned(names, timeline.label(len(timeline) + int(rows.argmin())))
    raise too_short(names, int((rows >= 0).sum()), len(rows), repeated or 0)


def future_rows(
    given: Regressors, timeline: Timeline, steps: int, past_of: Callable[[], Past], what: str
) -> tuple[np.ndarray, int | None]:
    """The rows by time if they have times, with None; otherwise as `rows_in_order` gives them."""
    rows = rows_by_time(given, timeline, steps, what)
    return rows_in_order(given.values, timeline, steps, past_of) if rows is None else (rows, None)


def missing_step(future: np.ndarray, names: tuple[str, ...]) -> str | None:
    """What is wrong with (steps, k) regressors that are not all finite."""
    if np.isfinite(future).all():
        return None
    step, column = np.argwhere(~np.isfinite(future))[0].tolist()
    return missing_value(names[column], f"forecast step {step + 1}")


def nothing_actual(timeline: Timeline) -> ValueError:
    return ValueError(
        "The actual data has no value for any period of the forecast, which starts at "
        f"{timeline.where(len(timeline))}. Pass the observations that follow the series."
    )
