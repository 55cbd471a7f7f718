"""Notice the past in rows that are passed as new, when no dates say which rows are which."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .timeline import Timeline

_SURPRISE = np.log(1e6)  # a match that chance gives once in a million tries is a repeat
_PROBED_ROWS = 16  # these are compared at every start at once, which leaves few starts to try
_MOST_STARTS = 1000  # if more are left, the past repeats itself and a match means nothing


class Past(NamedTuple):
    """The (n, k) rows of a series' values or regressors, and the (n) mask of those observed."""

    rows: np.ndarray
    observed: np.ndarray

    @classmethod
    def of_values(cls, values: np.ndarray) -> Past:
        return cls(values[:, None], ~np.isnan(values))

    def variety(self) -> float:
        """The share of the observed rows that are distinct."""
        return len(np.unique(self.rows[self.observed], axis=0)) / max(self.observed.sum(), 1)

    def matches(self, given: np.ndarray, start: int) -> bool:
        span = slice(start, start + len(given))
        rows = self.rows[span]
        return bool(((rows == given[: len(rows)]).all(axis=1) | ~self.observed[span]).all())


def whole_repeat(past: Past, given: np.ndarray, timeline: Timeline) -> int:
    """How many leading rows of `given` are all of the past again; 0 if they are not."""
    n, observed = len(past.rows), past.rows[past.observed]
    if not 0 < len(observed) <= len(given):
        return 0
    if len(given) >= n and past.matches(given, 0):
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
