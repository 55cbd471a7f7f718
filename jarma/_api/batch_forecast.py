"""The forecasts of a batch."""

from __future__ import annotations

import numpy as np

from jarma._data import Batch
from jarma._engine.prediction import forecast_block
from jarma._types import Frame, Regressors

from .batch_state import BatchState
from .forecast import Law, check_forecast, columns_of


class Forecasts:
    """The forecasts of a batch, as (series, step) arrays; NaN for a series with no estimate.

    Attributes:
        mean: The point forecasts. After a Box-Cox transformation they are medians, unless
            `bias_adjust` was set.
        stderr: Their standard errors, on the scale of the data.
        lower: The lower ends of the intervals.
        upper: The upper ends.
        level: The coverage of each interval.
    """

    def __init__(self, panel: Batch, columns: dict[str, np.ndarray], level: float) -> None:
        self._panel, self._columns, self.level = panel, columns, level
        self.mean, self.stderr, self.lower, self.upper = columns.values()

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        count, steps = self.mean.shape
        return f"<Forecasts of {count:,} series, {steps:,} steps ahead; see .mean and .to_frame()>"

    def to_frame(self) -> Frame:
        """A long frame with a row for each series and step: id, time, and the four arrays."""
        return self._panel.future_frame(self._columns)


def forecast_many(
    state: BatchState, steps: int, level: float, exog: Regressors | None, bias_adjust: bool
) -> Forecasts:
    steps = check_forecast(steps, level, bias_adjust)
    future = state.panel.lengths, state.future_exog(exog, steps)
    moments = state.evaluate(forecast_block, (2, steps), future, steps)
    law, power = Law(moments[:, 0], moments[:, 1]), state.estimates.boxcox[:, None]
    return Forecasts(state.panel, columns_of(law, power, level, bias_adjust), level)
