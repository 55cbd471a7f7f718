"""Notice the past in rows that are passed as new, when no dates say which rows are which."""

from typing import Any, NamedTuple

import numpy as np

from jarma._time.periods import go_back
from jarma._time.timeline import NOT_INCREASING, Timeline
from jarma._warnings import warn

_SURPRISE = np.log(1e6)  # a match that chance gives once in a million tries is a repeat
_PROBED_ROWS = 16  # these are compared at every start at once, which leaves few starts to try
_MOST_STARTS = 1000  # if more are left, the past repeats itself and a match means nothing
_ROUNDING = 0.01  # of the usual change from one row to the next
_UNREVISED = 0.8  # the share of its rows that a revised past keeps
FEWEST_REPEATED = 3  # values; fewer may equal earlier ones by chance


class History(NamedTuple):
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


def whole_repeat(past: History, given: np.ndarray, timeline: Timeline) -> int:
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


def partial_repeat(past: History, given: np.ndarray) -> int:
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
    past, repeated = History(values[:, None], ~np.isnan(values)), 0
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
