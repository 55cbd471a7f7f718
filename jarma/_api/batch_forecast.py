"""The forecasts of a batch."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from jarma._data import Batch
from jarma._engine.prediction import forecast_block
from jarma._show.plot_batch import plot_each
from jarma._show.plot_forecast import plot_fan
from jarma._types import Axes, BatchLike, Figure, Frame, Regressors

from .accuracy import Scorer
from .batch_state import BatchState
from .calibration import CalibratedLaw, calibrate
from .forecast import Request, columns_of, ends_of, fan_of, shown_history
from .law import Law
from .outlook import Outlook, allowance_for, model_job
from .windows import Runner, Windows


class Forecasts:
    """The forecasts of a batch, as (series, step) arrays; NaN for a series with no estimate.

    Attributes:
        mean: The point forecasts. After a Box-Cox transformation they are medians, unless
            `bias_adjust` was set.
        stderr: Their standard errors, on the scale of the data.
        lower: The lower ends of the intervals. For a list of levels, (level, series, step).
        upper: The upper ends.
        level: The coverage of each interval; a tuple for a list of levels.
        notes: What to know about how a series was forecast, by id, for those that have any.
    """

    def __init__(
        self,
        panel: Batch,
        law: Law,
        power: np.ndarray,
        request: Request,
        periods: np.ndarray,
        notes: Mapping[int, tuple[str, ...]],
    ) -> None:
        self._periods, self.notes = periods, {panel.ids[i]: texts for i, texts in notes.items()}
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

    def accuracy(
        self, actual: BatchLike, by: str | None = "series", *, period: int | None = None
    ) -> Frame:
        """Score the forecasts: mae, rmse, mape, smape, mase, coverage and msis.

        A measure with a zero in its denominator is NaN for that series, and leaves the series out
        of a mean over several.

        Args:
            actual: What happened, in any form that `fit_many` takes. Steps and series without a
                value are left out.
            by: "series" or "step" for a row for each, or None for one row.
            period: The lag of the differences that scale MASE and MSIS. By default it is the
                seasonal period of each series' model, or 1.
        """
        panel, request = self._panel, self._request
        scorer = Scorer(panel, Windows.whole(panel), self._columns, request.levels, self._periods)
        return scorer.frame(panel.actual(actual, request.steps), by, period)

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


def _calibrated(state: BatchState, law: Law, steps: int) -> tuple[Law, dict[int, tuple[str, ...]]]:
    """The law with its widths calibrated, and the notes on that. Each series keeps its model."""
    outlook = Outlook.blank(len(state), steps)._replace(centre=law.centre, stderr=law.stderr)
    for settings, rows, _ in state.groups:
        outlook.allowance[rows] = allowance_for(settings.spec, state.estimates.nobs[rows], steps)
    jobs = [model_job(settings, rows) for settings, rows, _ in state.groups]
    runner = Runner(state.regressed, jobs, state.client.get())
    calibration = calibrate(runner, Windows.whole(state.panel), steps)
    return CalibratedLaw(outlook, calibration), calibration.shortfalls(state.usable)


def forecast_many(state: BatchState, request: Request, exog: Regressors | None) -> Forecasts:
    future = state.panel.lengths, state.future_exog(exog, request.steps)
    moments = state.evaluate(forecast_block, (2, request.steps), future, request.steps)
    law, notes = Law(moments[:, 0], moments[:, 1]), dict[int, tuple[str, ...]]()
    if request.calibrate:
        law, notes = _calibrated(state, law, request.steps)
    periods = np.zeros(len(state), np.int64)
    for settings, rows, _ in state.groups:
        periods[rows] = settings.spec.seasonal[3]
    return Forecasts(state.panel, law, state.estimates.boxcox, request, periods, notes)
