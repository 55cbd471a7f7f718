"""The values that were not observed: estimates of the gaps, and draws of the future."""

from __future__ import annotations

import numpy as np

from jarma._api.notes import require_estimate
from jarma._api.options import MAX_STEPS_AHEAD, MAX_VALUES
from jarma._api.state import Row
from jarma._api.uncertainty.derived import SHOWN_ROWS
from jarma._checks import whole_number
from jarma._data import Series
from jarma._engine import prediction
from jarma._engine.boxcox import invert, inverted_moments
from jarma._show.report import Report, Shown, Table, number, report
from jarma._types import Frame, Regressors
from jarma._warnings import warn


class Filled(Shown):
    """A series with each gap estimated from all the observations, before it and after it.

    For pandas or polars input, the columns are of that kind.

    Attributes:
        mean: The observations, and at each gap its expected value. After a Box-Cox transformation
            that is the median.
        stderr: The standard errors, on the scale of the data. They are 0 where the series is
            observed, and infinite where it does not determine the value.
    """

    def __init__(self, series: Series, mean: np.ndarray, stderr: np.ndarray) -> None:
        self._series, self._columns = series, {"mean": mean, "stderr": stderr}
        self.mean, self.stderr = series.wrap(mean.copy()), series.wrap(stderr.copy(), "stderr")

    def __len__(self) -> int:
        return len(self._series.values)

    def to_frame(self) -> Frame:
        """A row for each time: mean and stderr."""
        return self._series.frame(self._columns)

    def summary(self) -> Report:
        """The first gaps and their estimates."""
        gaps = np.flatnonzero(np.isnan(self._series.values)).tolist()
        rows = [
            [self._series.timeline.label(t), *(number(c[t], 5) for c in self._columns.values())]
            for t in gaps[:SHOWN_ROWS]
        ]
        return report(
            f"Gaps filled: {len(gaps):,} of {len(self):,} values",
            Table(["", *self._columns], rows) if rows else "",
            "The others are in to_frame()." * (len(gaps) > len(rows)),
        )


def fill_gaps(state: Row) -> Filled:
    require_estimate(state, "Filling the gaps")
    series, gaps = state.series, np.isnan(state.series.values)
    mean, stderr = series.values.copy(), np.zeros(state.length)
    if gaps.any():
        smoothed = prediction.smooth_block(state.spec, state.block(), state.point)
        centre, variance = (rows[0, : state.length][gaps] for rows in smoothed)
        with np.errstate(invalid="ignore"):
            spread = np.sqrt(np.maximum(variance, 0) * state.params.sigma2)
        if not np.isnan(state.power):
            spread = inverted_moments(centre, spread, state.power)[1]
        mean[gaps], stderr[gaps] = (
            invert(centre, state.power),
            np.where(np.isinf(variance), np.inf, spread),
        )
    if (blind := np.flatnonzero(gaps & series.exog_unknown)).size:
        mean[blind] = stderr[blind] = np.nan
        warn(
            f"The regressors are not known at {len(blind):,} of the gaps, first at "
            f"{series.timeline.where(int(blind[0]))}, so those stay NaN. Give exog there too."
        )
    return Filled(series, mean, stderr)


def paths(state: Row, steps: int, count: int, exog: Regressors | None, seed: int) -> np.ndarray:
    steps, seed = whole_number(steps, "steps", 1, MAX_STEPS_AHEAD), whole_number(seed, "seed")
    count = whole_number(count, "count", 1, MAX_VALUES // steps)
    require_estimate(state, "A path")
    future, block = state.future_exog(exog, steps)[0], state.block(steps)
    drawn = prediction.paths_of(
        state.settings, block, state.point, state.length, future, count, seed
    )
    return invert(drawn, state.power)
