"""Forecasts, carried back to the scale of the data and labelled with their dates."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from jarma._checks import flag, normal_quantile, whole_number
from jarma._data import Series
from jarma._engine.boxcox import invert
from jarma._engine.prediction import forecast_block
from jarma._show.plot_forecast import plot_fan
from jarma._show.report import Report, Shown, Table, number, report
from jarma._types import Axes, Frame, Levels, Regressors, SeriesLike

from .accuracy import Scorer
from .calibration import CalibratedLaw, calibrate
from .law import Law
from .notes import require_estimate
from .options import MAX_STEPS_AHEAD
from .outlook import Outlook, allowance_for, model_job
from .state import FitState
from .windows import Runner, Windows, panel_of

_ROWS = 24
_FAN = (0.5, 0.8)


class Request(NamedTuple):
    """The checked options of a forecast. `level` is a tuple if the caller gave a list."""

    steps: int
    level: float | tuple[float, ...]
    bias_adjust: bool = False
    calibrate: bool = False

    @property
    def levels(self) -> dict[str, float]:
        """Each level, under the suffix of its columns: "_80" in a list, and none otherwise."""
        if isinstance(self.level, tuple):
            return {f"_{100 * level:.10g}": level for level in self.level}
        return {"": self.level}


def read_request(steps: int, level: Levels, bias_adjust: bool, calibrate: bool = False) -> Request:
    several = np.iterable(level) and not isinstance(level, str)
    levels: tuple[Any, ...] = tuple(level) if several else (level,)  # type: ignore[arg-type]
    for each in levels:
        normal_quantile(each)
    request = Request(
        whole_number(steps, "steps", 1, MAX_STEPS_AHEAD),
        tuple(map(float, levels)) if several else levels[0],
        flag(bias_adjust, "bias_adjust"),
        flag(calibrate, "calibrate"),
    )
    if not levels or len(request.levels) < len(levels):
        raise ValueError(f"level must list different levels, such as [0.8, 0.95]; got {level!r}.")
    return request


def columns_of(law: Law, power: float | np.ndarray, request: Request) -> dict[str, np.ndarray]:
    """The mean, the standard error and the ends of each interval, on the scale of the data.

    `power` is λ, or NaN.
    """
    mean, stderr = law.centre, law.stderr
    if not np.isnan(power).all():
        mean, stderr = law.inverted_moments(power)
        mean = mean if request.bias_adjust else invert(law.centre, power)
    columns = {"mean": mean, "stderr": stderr}
    for suffix, level in request.levels.items():
        columns[f"lower{suffix}"], columns[f"upper{suffix}"] = invert(law.interval(level), power)
    return columns


def ends_of(columns: dict[str, np.ndarray], request: Request, side: str) -> np.ndarray:
    """The "lower" or the "upper" ends. For a list of levels they gain a first axis."""
    if side in columns:
        return columns[side]
    return np.stack([columns[side + suffix] for suffix in request.levels])


def fan_of(law: Law, power: float | np.ndarray, request: Request) -> dict[float, np.ndarray]:
    """The bands to draw, the narrowest first. A single level is joined by some narrower ones."""
    levels = sorted(request.levels.values())
    if not isinstance(request.level, tuple):
        levels = [level for level in _FAN if level < request.level] + levels
    return {level: invert(law.interval(level), power) for level in levels}


def shown_history(history: int | None, steps: int) -> int:
    return max(6 * steps, 60) if history is None else whole_number(history, "history")


class Forecast(Shown):
    """The forecast of one series. For pandas or polars input, the columns are of that kind.

    Attributes:
        mean: The point forecasts. After a Box-Cox transformation they are medians, unless
            `bias_adjust` was set.
        stderr: Their standard errors, on the scale of the data.
        lower: The lower ends of the intervals. For a list of levels, an array (level, step).
        upper: The upper ends.
        level: The coverage of each interval; a tuple for a list of levels.
        notes: What to know about how the forecast and its intervals were made.
    """

    def __init__(
        self,
        series: Series,
        law: Law,
        power: float,
        request: Request,
        period: int = 0,
        notes: tuple[str, ...] = (),
    ) -> None:
        self._series, self._law, self._power, self._request = series, law, power, request
        self._period, self.notes = period, notes
        self._columns, self.level = columns_of(law, power, request), request.level
        self.mean, self.stderr, self.lower, self.upper = (
            series.wrap_future(self._columns[name].copy(), name)
            if name in self._columns
            else ends_of(self._columns, request, name)
            for name in ("mean", "stderr", "lower", "upper")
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
        levels = " and ".join(f"{100 * level:g}%" for level in self._request.levels.values())
        table = Table(["", *self._columns], rows)
        return report(f"{title}, with {levels} intervals", table, rest, *self.notes)

    def to_frame(self) -> Frame:
        """A row for each step, with its time: mean, stderr, lower and upper.

        For a list of levels the ends are named lower_80, upper_80, lower_95 and so on.
        """
        return self._series.frame(self._columns, future=True)

    def accuracy(
        self, actual: SeriesLike, by: str | None = "series", *, period: int | None = None
    ) -> Frame:
        """Score the forecast: mae, rmse, mape, smape, mase, coverage and msis.

        A measure with a zero in its denominator is NaN.

        Args:
            actual: What happened. Dated values are matched by date, and others from the first
                step on. Steps without a value are left out.
            by: "step" for a row for each step; "series" or None for one row.
            period: The lag of the differences that scale MASE and MSIS. By default it is the
                model's seasonal period, or 1.
        """
        panel, columns = panel_of(self._series), {n: c[None] for n, c in self._columns.items()}
        scorer = Scorer(panel, Windows.whole(panel), columns, self._request.levels, self._period)
        happened = self._series.actual(actual, len(self))[None]
        return scorer.frame(
            happened, None if isinstance(by, str) and by == "series" else by, period
        )

    def plot(self, ax: Axes | None = None, *, history: int | None = None) -> Axes:
        """Draw the end of the series and a fan of intervals.

        Args:
            ax: The axes to draw on; by default, those of a new figure.
            history: How many past values to show; by default, six for each step and at least 60.
        """
        history, bands = (
            shown_history(history, len(self)),
            fan_of(self._law, self._power, self._request),
        )
        return plot_fan(self._series, history, self._columns["mean"], bands, ax)


def plug_in_law(state: FitState, steps: int, future: np.ndarray) -> Law:
    lengths = np.array([state.length])
    moments = forecast_block(
        state.settings, state.padded(steps), state.point, lengths, future[None]
    )
    return Law(*moments[0])


def _exog_from(
    state: FitState, earlier: FitState, exog: Regressors | None, steps: int
) -> np.ndarray:
    """The regressors after an earlier origin. Up to the series' end they need not be given."""
    known = state.block.exog[0, earlier.length : min(earlier.length + steps, state.length)]
    if exog is not None:
        try:
            return earlier.future_exog(exog, steps)
        except ValueError:
            if len(known) == steps:
                raise
    if len(known) == steps:
        return known
    return np.concatenate([known, state.future_exog(exog, steps - len(known))])


def forecast_one(
    state: FitState, request: Request, exog: Regressors | None, origin: Hashable | None = None
) -> Forecast:
    require_estimate(state, "A forecast")
    if origin is None:
        future = state.future_exog(exog, request.steps)
    else:
        whole, state = state, state.head(state.series.position(origin) + 1)
        future = _exog_from(whole, state, exog, request.steps)
    law, period = plug_in_law(state, request.steps, future), state.spec.seasonal[3]
    notes = tuple(note for note in state.series.notes if note.kind == "blank" and origin is None)
    if not request.calibrate:
        return Forecast(state.series, law, state.power, request, period, notes)
    panel = panel_of(state.waves.in_series(state.series))
    runner = Runner(panel, [model_job(state.settings, np.arange(1))])
    calibration = calibrate(runner, Windows.whole(panel), request.steps)
    estimated_on = (~np.isnan(state.sample.values)).sum(1) - state.layout.startup
    outlook = Outlook.blank(1, request.steps)._replace(
        centre=law.centre[None],
        stderr=law.stderr[None],
        allowance=allowance_for(state.spec, estimated_on, request.steps),
    )
    law = CalibratedLaw(outlook, calibration, lone=True)
    return Forecast(
        state.series, law, state.power, request, period, notes + calibration.lone_notes()
    )
