"""Forecasts, carried back to the scale of the data and labelled with their dates."""

from __future__ import annotations

import numpy as np

from jarma._checks import flag, normal_quantile, whole_number
from jarma._data import Series
from jarma._engine.boxcox import invert, inverted_moments
from jarma._engine.prediction import forecast_block
from jarma._show.plot_forecast import plot_fan
from jarma._show.report import Report, Shown, Table, number, report
from jarma._types import (
    Axes,
    Frame,
    Regressors,
)

from .notes import require_estimate
from .options import MAX_STEPS_AHEAD
from .state import FitState

_ROWS = 24
_FAN = (0.5, 0.8)
COLUMNS = ("mean", "stderr", "lower", "upper")


def check_forecast(steps: int, level: float, bias_adjust: bool) -> int:
    normal_quantile(level)
    flag(bias_adjust, "bias_adjust")
    return whole_number(steps, "steps", 1, MAX_STEPS_AHEAD)


class Law:
    """The distribution of the future values, on the scale of the model: here, a normal one."""

    def __init__(self, centre: np.ndarray, stderr: np.ndarray) -> None:
        self.centre, self.stderr = centre, stderr

    def interval(self, level: float) -> np.ndarray:
        margin = normal_quantile(level) * self.stderr
        undetermined = np.isinf(margin)
        return np.where(undetermined, 0, self.centre) + np.stack([-margin, margin])


def columns_of(
    law: Law, power: float | np.ndarray, level: float, bias_adjust: bool
) -> dict[str, np.ndarray]:
    """The `COLUMNS` on the scale of the data. `power` is λ, or NaN."""
    mean, stderr = law.centre, law.stderr
    if not np.isnan(power).all():
        mean, stderr = inverted_moments(law.centre, law.stderr, power)
        mean = mean if bias_adjust else invert(law.centre, power)
    return dict(zip(COLUMNS, (mean, stderr, *invert(law.interval(level), power)), strict=True))


class Forecast(Shown):
    """The forecast of one series. For pandas or polars input, the columns are of that kind.

    Attributes:
        mean: The point forecasts. After a Box-Cox transformation they are medians, unless
            `bias_adjust` was set.
        stderr: Their standard errors, on the scale of the data.
        lower: The lower ends of the intervals.
        upper: The upper ends.
        level: The coverage of each interval.
    """

    def __init__(
        self, series: Series, law: Law, power: float, level: float, bias_adjust: bool
    ) -> None:
        self._series, self._law, self._power, self.level = series, law, power, level
        self._columns = columns_of(law, power, level, bias_adjust)
        self.mean, self.stderr, self.lower, self.upper = (
            series.wrap_future(column.copy(), name) for name, column in self._columns.items()
        )

    def __len__(self) -> int:
        return len(self._law.centre)

    def summary(self) -> Report:
        """The result as text."""
        series, length = self._series, len(self._series.values)
        rows = [
            [series.timeline.label(length + h), *(number(c[h], 5) for c in self._columns.values())]
            for h in range(min(len(self), _ROWS))
        ]
        rest = f"{len(self) - _ROWS} more steps are in to_frame()." * (len(self) > _ROWS)
        title = f"Forecast{f' of {series.name}' * bool(series.name)}"
        return report(
            f"{title}, with {100 * self.level:g}% intervals", Table(["", *COLUMNS], rows), rest
        )

    def to_frame(self) -> Frame:
        """A row for each step, with its time: mean, stderr, lower and upper."""
        return self._series.frame(self._columns, future=True)

    def plot(self, ax: Axes | None = None, *, history: int | None = None) -> Axes:
        """Draw the end of the series and a fan of intervals.

        Args:
            ax: The axes to draw on; by default, those of a new figure.
            history: How many past values to show; by default, six for each step and at least 60.
        """
        history = max(6 * len(self), 60) if history is None else whole_number(history, "history")
        levels = [level for level in _FAN if level < self.level] + [self.level]
        bands = {level: invert(self._law.interval(level), self._power) for level in levels}
        return plot_fan(self._series, history, self._columns["mean"], bands, ax)


def plug_in_law(state: FitState, steps: int, future: np.ndarray) -> Law:
    lengths = np.array([state.length])
    moments = forecast_block(
        state.settings, state.padded(steps), state.point, lengths, future[None]
    )
    return Law(*moments[0])


def forecast_one(
    state: FitState, steps: int, level: float, exog: Regressors | None, bias_adjust: bool
) -> Forecast:
    steps = check_forecast(steps, level, bias_adjust)
    require_estimate(state, "A forecast")
    law = plug_in_law(state, steps, state.future_exog(exog, steps))
    return Forecast(state.series, law, state.power, level, bias_adjust)
