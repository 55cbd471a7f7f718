"""Read what follows the end of each series: future regressors, actual values and new rows.

Where no dates say which rows are which, it notices the past in rows that are passed as new.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jarma._checks import warn
from jarma._time.clock import sort_order
from jarma._time.periods import go_back
from jarma._time.timeline import NOT_INCREASING, Timeline

from . import frames, regressors
from .batch_input import read_raw_batch
from .categories import levels_of
from .frames import TIME_COL, FrameColumns, listing
from .index import PanelIndex
from .long_frames import ColumnNames, long_table
from .regressors import ExogBySeries, RawRegressors, misaligned, read_table
from .series_input import RawPanel, read_raw_series

_SURPRISE = np.log(1e6)  # a match that chance gives once in a million tries is a repeat
_PROBED_ROWS = 16  # these are compared at every start at once, which leaves few starts to try
_MOST_STARTS = 1000  # if more are left, the past repeats itself and a match means nothing
_ROUNDING = 0.01  # of the usual change from one row to the next
_UNREVISED = 0.8  # the share of its rows that a revised past keeps
FEWEST_REPEATED = 3  # values; fewer may equal earlier ones by chance


class Past(NamedTuple):
    """The (n, k) rows of a series' values or regressors, and the (n) mask of those observed."""

    rows: np.ndarray
    observed: np.ndarray

    def variety(self) -> float:
        """The share of the observed rows that are distinct."""
        rows = self.rows[self.observed]
        rows = np.round(rows / np.maximum(np.abs(rows).max(0, initial=0), 1e-300), 12)
        return len(np.unique(rows, axis=0)) / max(len(rows), 1)

    def resembles(self, given: np.ndarray) -> bool:
        """Whether these rows are the past again, but for rounding and a few revised values."""
        rows, given = self.rows[self.observed], given[: len(self.rows)][self.observed]
        if len(rows) < _PROBED_ROWS or self.variety() <= 0.5:
            return False
        slack = _ROUNDING * np.median(np.abs(np.diff(rows, axis=0)), axis=0)
        return bool((np.abs(given - rows) <= slack).all(axis=1).mean() >= _UNREVISED)

    def matches(self, given: np.ndarray, start: int) -> bool:
        span = slice(start, start + len(given))
        rows = self.rows[span]
        return bool(((rows == given[: len(rows)]).all(axis=1) | ~self.observed[span]).all())


def whole_repeat(past: Past, given: np.ndarray, timeline: Timeline) -> int:
    """How many leading rows of `given` are all of the past again; 0 if they are not."""
    n, observed = len(past.rows), past.rows[past.observed]
    if not 0 < len(observed) <= len(given):
        return 0
    if len(given) >= n and (past.matches(given, 0) or past.resembles(given)):
        return n
    if timeline.rearranged and len(given) >= (count := n - timeline.absent):
        # The caller's own rows lack the absent periods, and may be in another order.
        if np.array_equal(observed, given[:count]):
            return count
        if past.variety() > 0.5 and np.isin(observed, given[:count]).all():
            return count
    return 0


def partial_repeat(past: Past, given: np.ndarray) -> int:
    """How many leading rows of `given` are a stretch of the past, too odd to recur by chance."""
    n = len(past.rows)
    starts = np.flatnonzero((past.rows == given[:1]).all(axis=1)) if len(given) else np.arange(0)
    for ahead in range(1, min(len(given), _PROBED_ROWS) if len(starts) else 0):
        at = np.minimum(starts + ahead, n - 1)
        same = (past.rows[at] == given[ahead]).all(axis=1) | ~past.observed[at]
        starts = starts[same | (starts + ahead >= n)]
    if not 0 < len(starts) <= _MOST_STARTS:
        return 0
    _, which, counts = np.unique(past.rows, axis=0, return_inverse=True, return_counts=True)
    surprise = np.log(n / counts[which.ravel()]) * past.observed
    stretches = [
        min(n - start, len(given))
        for start in starts.tolist()
        if surprise[start : start + len(given)].sum() > _SURPRISE and past.matches(given, start)
    ]
    # A stretch that the past holds twice is a season, which the future may well hold again.
    return stretches[0] if len(stretches) == 1 else 0


def require_new(timeline: Timeline, values: np.ndarray, new: np.ndarray, index: Any) -> None:
    """Refuse rows without times that repeat the series, as their labels or values show."""
    past, repeated = Past(values[:, None], ~np.isnan(values)), 0
    observed = values[past.observed]
    if len(observed) >= FEWEST_REPEATED and observed.min() < observed.max():
        repeated = whole_repeat(past, new[:, None], timeline)
        if not repeated and (stretch := partial_repeat(past, new[:, None])) < len(new):
            repeated = stretch
        elif not repeated:
            warn(
                "The new data is exactly a stretch of values that the series already has. It was "
                "added all the same; leave it out if it was passed before."
            )
    if index is not None and index.dtype.kind == "O" and go_back(index):
        warn(NOT_INCREASING.format("The index of the new data"))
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


def _rows_by_time(
    given: RawRegressors, timeline: Timeline, steps: int, what: str
) -> np.ndarray | None:
    """The row for each future period, or -1; None if no times or labels say."""
    if timeline.goes_by(given.stamps):
        if timeline.calendar.regular:
            return timeline.rows_at(timeline.future_ticks(steps), given.stamps, what)
        # Future dates are only a guess here, so any later ones will do.
        ticks = given.stamps.on(timeline.clock, what)
        rows = sort_order(ticks, timeline.clock, what)
        return _padded(rows[ticks[rows] > timeline.origin], steps)
    if given.index is not None and timeline.clock.kind == "index" and given.index.is_unique:
        labels = frames.read_index(given.index, f"The index of {what}")
        if labels is not None and len(labels.ticks) and not labels.clock.dated:
            rows = timeline.rows_at(timeline.future_ticks(steps), labels, what)
            # An index that counts from 0 may be pandas' default, so it must cover every step.
            is_later = labels.ticks[0] != 0 and labels.ticks.max() > timeline.origin
            expected = timeline.calendar.regular and timeline.calendar.step > 0
            if (rows >= 0).all() or (rows[0] >= 0 and labels.ticks[0]) or (is_later and expected):
                return rows
            is_past = labels.ticks[0] != 0 and np.isin(labels.ticks, timeline.ticks).all()
            if is_past or (is_later and np.median(np.diff(timeline.ticks)) == 1):
                warn(
                    f"The rows of {what} were taken in order, although their labels start at "
                    f"{labels.ticks[0]} and the forecast at {timeline.label(len(timeline))}."
                )
    return None


def _rows_in_order(
    given: np.ndarray, timeline: Timeline, steps: int, history_of: Callable[[], Past]
) -> tuple[np.ndarray, int]:
    """The row for each future period, or -1, and the number of past rows that were skipped."""
    repeated = 0
    if len(given) > steps or len(given) >= len(timeline) - timeline.absent:
        past = history_of()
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


def _too_short(names: tuple[str, ...], rows: int, steps: int, repeated: int = 0) -> ValueError:
    after = f" after its first {repeated}, which repeat the past" if repeated else ""
    return ValueError(
        f"exog ({listing(names)}) has {rows} future rows{after}, but the forecast has {steps} "
        "steps. Give one row for each step."
    )


def _matcher(batch: Any, steps: int, of_exog: bool) -> Callable:
    """A function from a position and its given rows to the row for each future period, or -1.

    It also returns how many past rows were skipped, or None if the rows were found by time. Series
    with the same times are matched just once.
    """
    by_time: dict[Any, np.ndarray | None] = {}
    # The past of a series is asked for in ascending order, and only if it is needed.
    history_of, what = batch.histories(of_exog), "exog" if of_exog else "the actual data"

    def match(i: int, given: RawRegressors) -> tuple[np.ndarray, int | None]:
        key = batch.timelines.which[i], given.stamps and given.stamps.key, id(given.index)
        if key not in by_time:
            by_time[key] = _rows_by_time(given, batch.timeline(i), steps, what)
        if (rows := by_time[key]) is None:
            return _rows_in_order(given.values, batch.timeline(i), steps, partial(history_of, i))
        return rows, None

    return match


def read_future(batch: PanelIndex, exog: Any, steps: int) -> tuple[np.ndarray, dict[int, str]]:
    """The (n, steps, k) regressors after the end of each series, and why any series has none.

    Such a series has NaN throughout. If no series has its regressors, that is an error.
    """
    names, n, exog = batch.exog_names, len(batch), frames.in_memory(exog)
    regressors.require_match(exog, names, f"the {steps} steps of the forecast")
    future, used = np.zeros((n, steps, len(names))), np.flatnonzero(batch.lengths)
    if exog is None:
        return future, {}
    shares: ExogBySeries = ()
    if batch.single:
        shares = [regressors.read_regressors(exog, batch.timeline(0).name, names)]
    elif isinstance(exog, np.ndarray) or getattr(exog, "ndim", None) == 3:
        table = read_table(exog, n, names)[0]
        if table.shape[-2] < steps:
            raise _too_short(names, table.shape[-2], steps)
        if table.shape[-2] == steps and (batch.lengths[used] > steps).all():
            # There are too few rows to hold a past, so all are taken at once.
            future[used], used = table[used] if table.ndim == 3 else table, used[:0]
    if len(used) and not shares:
        shares, _ = regressors.share_out(exog, batch.id_index, batch.time_name, names)
    match, reasons = _matcher(batch, steps, True), {}
    for i in used.tolist():
        try:
            if isinstance(given := shares[i], str):
                raise ValueError(given)
            rows, repeated = match(i, given)
            if rows.min() < 0 and repeated is None and batch.timeline(i).calendar.regular:
                raise misaligned(names, batch.timeline(i).label(batch.lengths[i] + rows.argmin()))
            if rows.min() < 0:
                raise _too_short(names, int((rows >= 0).sum()), steps, repeated or 0)
            future[i] = given.values[rows]
        except ValueError as error:
            reasons[i] = str(error)
    for i in np.flatnonzero(~np.isfinite(future).all(axis=(1, 2))).tolist():
        step, column = np.argwhere(~np.isfinite(future[i]))[0]
        reasons[i] = regressors.missing_value(names[column], f"forecast step {step + 1}")
    if reasons and len(reasons) == np.count_nonzero(batch.lengths):
        raise batch.error(min(reasons), reasons[min(reasons)])
    future[list(reasons)] = np.nan
    return future, dict(sorted(reasons.items()))


def _later_rows(batch: PanelIndex, data: Any, exog: Any) -> tuple[np.ndarray, RawPanel]:
    """More rows for a batch, and the position in it of each of their series, or -1."""
    if batch.single:
        timeline, target = batch.timeline(0), batch.source_column
        data = frames.as_frame_if_row(data, [target])
        rows = read_raw_series(data, exog, timeline.name, target, timeline.is_calendar, True)
        return np.zeros(1, np.int64), RawPanel.of_one(rows, batch.exog_names, timeline.name)
    ids, picked = batch.id_index.columns, frames.column_names(exog) or ()
    time: str | None = batch.time_name
    if frames.is_table(data):
        # A frame is free not to have the default column.
        table = long_table(data, ids, time)
        others = [name for name in table.names if name not in ids]
        is_timed = batch.form != "long" or batch.timelines.distinct
        time = (frames.date_column(table, others, time) or TIME_COL) if is_timed else None
    elif isinstance(data, Mapping):
        data = {key: [rows] if np.isscalar(rows) else rows for key, rows in data.items()}
    raw = read_raw_batch(data, ColumnNames(ids, time, batch.target_name, picked, batch.exog_names))
    if raw.ids.given:
        return batch.id_index.positions(raw.ids.keys), raw
    if len(raw.ids) != len(batch):
        raise ValueError(
            f"The data has {len(raw.ids)} series, but the batch has {len(batch)}. Give one "
            "for each, in the same order, or name them in a dict or a long frame."
        )
    return np.arange(len(batch)), replace(raw, ids=batch.id_index)


def _usable(batch: PanelIndex, positions: np.ndarray, raw: RawPanel) -> tuple[np.ndarray, RawPanel]:
    """The rows that are given for a sound series, in the batch's order. A fault is an error."""
    sound = (positions >= 0) & (batch.single | ~np.isin(positions, list(batch.faults)))
    for j, fault in raw.faults.items():
        if sound[j]:
            raise batch.error(positions[j], fault)
    kept = np.flatnonzero(sound & (raw.values.lengths > 0))
    kept = kept[np.argsort(positions[kept])]
    return positions[kept], raw.take(kept)


def read_actual(batch: PanelIndex, data: Any, steps: int) -> np.ndarray:
    """The (n, steps) values that `data` has for the periods after the end of each series."""
    positions, raw = _usable(batch, *_later_rows(batch, frames.in_memory(data), None))
    actual = np.full((len(batch), steps), np.nan)
    match = _matcher(batch, steps, False)
    for j, i in enumerate(positions.tolist()):
        values = raw.values.row(j)
        given = RawRegressors(values[:, None], (), raw.stamps.get(j), raw.indexes.get(j))
        try:
            rows, _ = match(i, given)
        except ValueError as error:
            raise batch.error(i, error) from None
        actual[i] = np.where(rows >= 0, values[rows], np.nan)
    if len(batch) and np.isnan(actual).all():
        timeline = batch.timeline(int(batch.lengths.argmax()))
        raise ValueError(
            "The actual data has no value for any period of the forecast, which starts at "
            f"{timeline.where(len(timeline))}. Pass the observations that follow the series."
        )
    return actual


def _has_columns(data: Any, names: Sequence[str]) -> bool:
    items = data.values() if isinstance(data, Mapping) else data
    first = next(iter(items), None) if isinstance(data, Mapping | list | tuple) else data
    return frames.is_table(first) and set(names) <= set(FrameColumns(first).names)


def read_new_rows(
    batch: PanelIndex, data: Any, exog: Any
) -> tuple[np.ndarray, RawPanel, RawPanel | None]:
    """The sorted positions of the series with new rows, their rows, and those of unknown ids."""
    keys = [batch.source_column] if batch.single else [*batch.id_index.columns, batch.target_name]
    data = frames.as_frame_if_row(frames.in_memory(data), keys)
    exog, names = frames.in_memory(exog), tuple(levels_of(batch.exog_names))
    if (picked := frames.column_names(exog)) is not None and set(picked) >= set(names):
        exog = list(names) or picked or None
    elif picked is not None and not batch.single:
        raise ValueError(f"exog must name the model's regressors, which are {listing(names)}.")
    elif exog is None and names and _has_columns(data, names):
        exog = list(names)
    regressors.require_match(exog, names, "the new observations")
    positions, raw = _later_rows(batch, data, exog)
    if exog is not None and frames.column_names(exog) is None and not batch.single:
        raw = raw.with_regressors(exog, batch.exog_names)
    unknown = np.flatnonzero(positions < 0)
    known = {str(key): key for key in batch.ids} if len(unknown) else {}
    for key in (raw.ids.keys[j] for j in unknown if str(raw.ids.keys[j]) in known):
        raise ValueError(f"The batch has the id {known[str(key)]!r}, not {key!r}. Convert the ids.")
    return *_usable(batch, positions, raw), raw.take(unknown) if len(unknown) else None
