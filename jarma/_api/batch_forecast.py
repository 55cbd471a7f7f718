"""The forecasts of a batch."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from jarma._data import Batch
from jarma._engine.prediction import forecast_block
from jarma._show.plot_batch import plot_each
from jarma._show.plot_forecast import plot_fan
from jarma._types import Axes, Figure, Frame, Regressors

from .batch_state import BatchState
from .forecast import Law, Request, columns_of, ends_of, fan_of, shown_history


class Forecasts:
    """The forecasts of a batch, as (series, step) arrays; NaN for a series with no estimate.

    Attributes:
        mean: The point forecasts. After a Box-Cox transformation they are medians, unless
            `bias_adjust` was set.
        stderr: Their standard errors, on the scale of the data.
        lower: The lower ends of the intervals. For a list of levels, (level, series, step).
        upper: The upper ends.
        level: The coverage of each interval; a tuple for a list of levels.
    """

    def __init__(self, panel: Batch, law: Law, power: np.ndarray, request: Request) -> None:
        self._panel, self._law, self._power, self._request = panel, law, power[:, None], request
        self._columns, self.level = columns_of(law, self._power, request), request.level
        self.mean, self.stderr = self._columns["mean"], self._columns["stderr"]
        self.lower, self.upper = (ends_of(self._columns, request, s) for s in ("lower", "upper"))

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        count, steps = self.mean.shape
        return f"<Forecasts of {count:,} series, {steps:,} steps ahead; see .mean and .to_frame()>"

    def to_frame(self) -> Frame:
        """A long frame with a row for each series and step: id, time and the forecasts."""
        return self._panel.future_frame(self._columns)

    def plot(
        self,
        ids: Hashable | Iterable[Hashable] | None = None,
        axes: Axes | Sequence[Axes] | None = None,
        *,
        history: int | None = None,
    ) -> Figure:
        """Draw the end of each chosen series and its fan of intervals.

        Args:
            ids: One id or position, or a list of them; by default, the first six series.
            axes: One axes for each; by default, those of a new figure.
            history: How many past values to show; by default, six for each step and at least 60.
        """
        past, fan = (
            shown_history(history, self._request.steps),
            fan_of(self._law, self._power, self._request),
        )

        def draw(i: int, ax: Axes) -> None:
            bands = {level: ends[:, i] for level, ends in fan.items()}
            plot_fan(self._panel.series(i), past, self.mean[i], bands, ax)

        return plot_each(self._panel, ids, axes, draw)


def forecast_many(state: BatchState, request: Request, exog: Regressors | None) -> Forecasts:
    future = state.panel.lengths, state.future_exog(exog, request.steps)
    moments = state.evaluate(forecast_block, (2, request.steps), future, request.steps)
    return Forecasts(
        state.panel, Law(moments[:, 0], moments[:, 1]), state.estimates.boxcox, request
    )
