"""Forecasts, carried back to the scale of the data and labelled with their dates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from jarma._api.options import MAX_STEPS_AHEAD, MAX_VALUES
from jarma._checks import flag, normal_quantile, warn, whole_number
from jarma._data import Batch
from jarma._engine.blocks import Windows
from jarma._engine.boxcox import Number, invert
from jarma._show.plots import Axes, Figure, Keys, Panels, plot_components, plot_each, plot_fan
from jarma._show.report import Report, Shown, Table, report
from jarma._types import BatchLike, Column, Frame, Levels

from .accuracy import Scorer
from .distribution import Distribution

_ROWS = 24
_FAN = (0.5, 0.8)
PAST_THE_RANGE = "A negative Box-Cox lambda has a largest value. Use boxcox=0, or fewer steps."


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


def tabulate(
    distribution: Distribution, power: Number, request: Request, constant: Number = 1.0
) -> dict[str, np.ndarray]:
    """The mean, the standard error and the ends of each interval, on the scale of the data.

    `power` is λ, or NaN, and `constant` is the c in (y^λ - c)/λ.
    """
    mean, stderr = distribution.centre, distribution.stderr
    if not np.isnan(power).all():
        mean, stderr = distribution.inverted_moments(power, constant)
        mean = mean if request.bias_adjust else invert(distribution.centre, power, constant)
    columns = {"mean": mean, "stderr": stderr}
    for suffix, level in request.levels.items():
        ends = invert(distribution.interval(level), power, constant)
        columns[f"lower{suffix}"], columns[f"upper{suffix}"] = ends
    return columns


def ends_of(columns: dict[str, np.ndarray], request: Request, side: str) -> np.ndarray:
    """The "lower" or the "upper" ends. For a list of levels they gain a first axis."""
    if side in columns:
        return columns[side]
    return np.stack([columns[side + suffix] for suffix in request.levels])


@dataclass(frozen=True, eq=False)
class Prediction:
    """The forecasts of a panel. `Forecast` and `Forecasts` are its fronts.

    Attributes:
        panel: The series, up to the origin.
        distribution: That of their future values, on the scale of the model.
        power: (series, 1): the Box-Cox λ, or NaN.
        request: What the caller asked for.
        periods: The seasonal period of each series, which scales MASE and MSIS.
        notes: What to know about how a series was forecast, by position.
        faults: Why a series has no forecast, by position.
        split: From the (series, step) point forecasts to their components, by name.
        scores: From a count and a seed to (count, series, step) standard normal draws, which are
            correlated as the errors of the forecasts are.
        constant: (series, 1): the c in (y^λ - c)/λ.
    """

    panel: Batch
    distribution: Distribution
    power: np.ndarray
    request: Request
    periods: np.ndarray
    notes: Mapping[int, tuple[str, ...]]
    faults: Mapping[int, str]
    split: Callable[[np.ndarray], dict[str, np.ndarray]]
    scores: Callable[[int, int], np.ndarray]
    constant: Number = 1.0

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        return tabulate(self.distribution, self.power, self.request, self.constant)

    @cached_property
    def all_notes(self) -> dict[int, tuple[str, ...]]:
        """The `notes`, and one on each series whose numbers a negative λ makes infinite."""
        notes, columns = dict(self.notes), self.columns
        beyond = np.isinf(list(columns.values())).any(0) & np.isfinite(self.distribution.stderr)
        for i in np.flatnonzero(beyond.any(1) & (self.power[:, 0] < 0)).tolist():
            lost = np.isinf(columns["mean"][i])
            what, steps = ("forecast", lost) if lost.any() else ("upper limit", beyond[i])
            text = f"The {what} is infinite at step {steps.argmax() + 1}. {PAST_THE_RANGE}"
            notes[i] = (*notes.get(i, ()), text)
        return notes

    @cached_property
    def fan(self) -> dict[float, np.ndarray]:
        """The bands to draw, the narrowest first. A single level is joined by narrower ones."""
        levels = sorted(self.request.levels.values())
        if not isinstance(self.request.level, tuple):
            levels = [level for level in _FAN if level < self.request.level] + levels
        bands = map(self.distribution.interval, levels)
        return dict(zip(levels, invert(np.array([*bands]), self.power, self.constant), strict=True))

    def draw(self, history: int | None, i: int, ax: Axes | None) -> Axes:
        bands = {level: ends[:, i] for level, ends in self.fan.items()}
        return plot_fan(self.panel.series(i), history, self.columns["mean"][i], bands, ax)


class ForecastResults:
    """What the forecasts of one series and of a batch both report."""

    def __init__(self, prediction: Prediction) -> None:
        panel, columns = prediction.panel, prediction.columns
        self._prediction, self.level = prediction, prediction.request.level
        self.mean = panel.wrap_future(columns["mean"].copy(), "mean")
        self.stderr = panel.wrap_future(columns["stderr"].copy(), "stderr")
        self.lower, self.upper = map(self._ends, ("lower", "upper"))

    def _ends(self, side: str) -> Column:
        own = self._prediction
        ends = ends_of(own.columns, own.request, side)
        if side in own.columns:
            return own.panel.wrap_future(ends.copy(), side)
        return ends[:, 0] if own.panel.single else ends

    def __len__(self) -> int:
        return len(self.mean)

    def to_frame(self) -> Frame:
        """A row for each step, with its time and in a batch its id: mean, stderr, lower and upper.

        For a list of levels the ends are named lower_80, upper_80, lower_95 and so on.
        """
        return self._prediction.panel.future_frame(self._prediction.columns)

    def components(self) -> Frame:
        """A row for each step, and a column for what each term and regressor adds, then `base`.

        The columns add up to `mean`. `Fit.components` says how a Box-Cox transformation is treated.
        """
        own = self._prediction
        return own.panel.future_frame(own.split(own.columns["mean"]))

    def paths(self, count: int = 1000, seed: int = 0) -> np.ndarray:
        """Draw futures that agree with the intervals: (count, steps), or (count, series, steps).

        They are correlated over the steps, and between the series of a batch, so use them for
        totals, or for the chance of passing a threshold.

        Args:
            count: How many paths.
            seed: The same seed gives the same paths.
        """
        own = self._prediction
        count = whole_number(count, "count", 1, MAX_VALUES // max(own.columns["mean"].size, 1))
        scores = own.scores(count, whole_number(seed, "seed"))
        drawn = invert(own.distribution.quantiles(scores), own.power, own.constant)
        if (np.isinf(drawn) & (own.power < 0)).any():
            warn(f"Some paths are infinite. {PAST_THE_RANGE}")
        return drawn[:, 0] if own.panel.single else drawn

    def accuracy(
        self, actual: BatchLike, by: str | None = "series", *, period: int | None = None
    ) -> Frame:
        """Score the forecasts: mae, rmse, mape, smape, mase, coverage, msis, rmsse and bias.

        A measure with a zero in its denominator is NaN for that series, and leaves the series out
        of a mean over several.

        Args:
            actual: What happened, in any form that the data could take. Dated values are matched
                by date, and others from the first step on. Steps without a value are left out.
            by: "series" or "step" for a row for each, or None for one row.
            period: The lag of the differences that scale MASE and MSIS. By default it is the
                seasonal period of each series' model, or 1.
        """
        own, panel = self._prediction, self._prediction.panel
        scorer = Scorer(panel, Windows.whole(panel), own.columns, own.request.levels, own.periods)
        by = None if panel.single and isinstance(by, str) and by == "series" else by
        return scorer.frame(panel.actual(actual, own.request.steps), by, period)


class Forecast(ForecastResults, Shown):
    """The forecast of one series. For pandas or polars input, the columns are of that kind.

    Attributes:
        mean: The point forecasts. After a Box-Cox transformation they are medians, unless
            `bias_adjust` was set.
        stderr: Their standard errors, on the scale of the data.
        lower: The lower ends of the intervals. For a list of levels, an array (level, step).
        upper: The upper ends.
        level: The coverage of each interval; a tuple for a list of levels.
    """

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know about how the forecast and its intervals were made."""
        return self._prediction.all_notes.get(0, ())

    def summary(self) -> Report:
        """The result as text."""
        own, series = self._prediction, self._prediction.panel.index_of(0)
        shown = range(len(series.timeline), len(series.timeline) + min(len(self), _ROWS))
        columns = {name: rows[0] for name, rows in own.columns.items()}
        table = Table.of_numbers(map(series.timeline.label, shown), columns, 5)
        rest = f"{len(self) - _ROWS} more steps are in to_frame()." * (len(self) > _ROWS)
        title = f"Forecast{f' of {series.name}' * bool(series.name)}"
        levels = " and ".join(f"{100 * each:g}%" for each in own.request.levels.values())
        return report(f"{title}, with {levels} intervals", table, rest, *self.notes)

    def plot(self, ax: Axes | None = None, *, history: int | None = None) -> Axes:
        """Draw the end of the series and a fan of intervals.

        Args:
            ax: The axes to draw on; by default, those of a new figure.
            history: How many past values to show; by default, six for each step and at least 60.
        """
        return self._prediction.draw(history, 0, ax)

    def plot_components(self, axes: Sequence[Axes] | None = None) -> Figure:
        """Draw each column of `components()` over the steps, on axes of its own."""
        own, timeline = self._prediction, self._prediction.panel.timeline(0)
        columns = {name: rows[0] for name, rows in own.split(own.columns["mean"]).items()}
        return plot_components(timeline, timeline.future(len(self)), columns, axes)


class Forecasts(ForecastResults):
    """The forecasts of a batch, as (series, step) arrays; NaN for a series with no estimate.

    Attributes:
        mean: The point forecasts. After a Box-Cox transformation they are medians, unless
            `bias_adjust` was set.
        stderr: Their standard errors, on the scale of the data.
        lower: The lower ends of the intervals. For a list of levels, (level, series, step).
        upper: The upper ends.
        level: The coverage of each interval; a tuple for a list of levels.
    """

    @property
    def notes(self) -> dict[Any, tuple[str, ...]]:
        """What to know about how a series was forecast, by id, for those that have any notes."""
        ids, notes = self._prediction.panel.ids, self._prediction.all_notes
        return {ids[i]: texts for i, texts in sorted(notes.items()) if texts}

    @property
    def errors(self) -> dict[Any, str]:
        """Why a series has no forecast, by id."""
        ids, faults = self._prediction.panel.ids, self._prediction.faults
        return {ids[i]: text for i, text in sorted(faults.items())}

    def __repr__(self) -> str:
        count, steps = self.mean.shape
        return f"<Forecasts of {count:,} series, {steps:,} steps ahead; see .mean and .to_frame()>"

    def plot(
        self, ids: Keys | None = None, axes: Panels | None = None, *, history: int | None = None
    ) -> Figure:
        """Draw the end of each chosen series and its fan of intervals.

        Args:
            ids: One id or position, or a list of them; by default, the first six series.
            axes: One axes for each; by default, those of a new figure.
            history: How many past values to show; by default, six for each step and at least 60.
        """
        return plot_each(self._prediction.panel, ids, axes, partial(self._prediction.draw, history))
