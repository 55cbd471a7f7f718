"""`backtest`: forecast from earlier origins, and compare with what then happened."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jarma._api.forecasts.accuracy import Scorer, diebold_mariano
from jarma._api.forecasts.distribution import Calibrated, Distribution
from jarma._api.forecasts.distribution import calibrate as collect_errors
from jarma._api.forecasts.forecast import PAST_THE_RANGE, Request, ends_of, read_request, tabulate
from jarma._api.forecasts.origins import Forecaster, RawForecasts, model_job
from jarma._api.notes import dropped_note, warn_of_reading
from jarma._api.options import Orders, Seasonals, periods_of, read_inputs, read_settings, read_spec
from jarma._api.state import models_of
from jarma._api.summary import model_title
from jarma._api.uncertainty.hypotheses import HypothesisTest
from jarma._checks import flag, one_of, warn, whole_number
from jarma._data import Batch, Note, about_the_past, lines_by_kind
from jarma._engine.blocks import MAX_LENGTH, Windows
from jarma._runtime.jobs import Executor, Workers
from jarma._show.plots import Axes, Figure, Keys, Panels, plot_each, plot_windows
from jarma._show.report import Report, Shown, Table, number, report
from jarma._types import BatchLike, Frame, Frequency, Levels, Optimizer, Regressors
from jarma.core._recursion.arrays import take
from jarma.core._spec import Status
from jarma.terms._collection import Term, Terms

from .combination import Automatic
from .rule import HolidaysLike, Rule
from .seasons import Periods, read_periods


class Schedule(NamedTuple):
    """The checked options of a backtest's windows. `history` is None if they expand."""

    steps: int
    windows: int
    stride: int
    history: int | None
    refit: bool

    @classmethod
    def read(
        cls, steps: int, windows: int, stride: int | None, history: int | None, refit: bool
    ) -> Schedule:
        return cls(
            steps,
            whole_number(windows, "windows", 1, MAX_LENGTH),
            steps if stride is None else whole_number(stride, "stride", 1, MAX_LENGTH),
            None if history is None else whole_number(history, "history", 1, MAX_LENGTH),
            refit,
        )

    @property
    def held_out(self) -> int:
        """How many values follow the first cutoff."""
        return self.steps + (self.windows - 1) * self.stride

    def windows_of(self, panel: Batch) -> tuple[Windows, np.ndarray]:
        """The windows that lie inside their series, oldest first, and how many follow each."""
        lengths = panel.lengths.copy()
        for i, blanks in panel.blanks.items():
            lengths[i] -= blanks
        if panel.single and lengths[0] <= self.held_out:
            raise ValueError(
                f"{self.windows} windows of {self.steps} steps, {self.stride} apart, hold out "
                f"{self.held_out} values, but the series has only {lengths[0]}. Ask for fewer "
                "windows or steps, or for a smaller stride."
            )
        counts = np.clip(-(-(lengths - self.steps) // self.stride), 0, self.windows)
        series = np.repeat(np.arange(len(lengths)), counts)
        age = np.cumsum(counts)[series] - 1 - np.arange(len(series))
        end = lengths[series] - self.steps - age * self.stride
        start = np.maximum(end - (self.history or MAX_LENGTH), 0)
        source = slice(None) if self.refit else np.searchsorted(series, series)
        return Windows(series, start, end, start[source], end[source]), age


@dataclass(frozen=True, eq=False)
class Trials:
    """The windows of a backtest and what came of them. `age` counts the windows after each."""

    panel: Batch
    schedule: Schedule
    windows: Windows
    age: np.ndarray
    raw: RawForecasts

    def _at_cutoff(self, window: int, text: str) -> str:
        timeline = self.panel.timeline(self.windows.series[window])
        return f"At the cutoff {timeline.where(self.windows.end[window] - 1)}: {text}"

    @cached_property
    def faults(self) -> dict[int, str]:
        """Why a series lacks the forecasts of some windows, by position: the earliest reason."""
        counts = np.bincount(self.windows.series, minlength=len(self.panel))
        faults = {
            i: f"The series is too short for {self.schedule.windows} windows, which hold out "
            f"{self.schedule.held_out} values; it has room for {counts[i]}."
            for i in np.flatnonzero(counts < self.schedule.windows).tolist()
        }
        for window in np.flatnonzero(np.isnan(self.raw.stderr).all(1)).tolist():
            if (i := int(self.windows.series[window])) not in faults:
                ending = f"The estimation ended with {Status(self.raw.status[window]).name}."
                faults[i] = self._at_cutoff(window, self.raw.fault[window] or ending)
        return dict(sorted((faults | self.panel.faults).items()))

    @cached_property
    def notes(self) -> dict[int, tuple[Note, ...]]:
        """How each series was read, and the first window that had no use for a regressor."""
        notes = {i: about_the_past(each) for i, each in self.panel.notes.items()}
        held = np.flatnonzero(self.raw.dropped.astype(bool))
        series, first, counts = np.unique(self.windows.series[held], True, False, True)
        for i, window, count in zip(series.tolist(), held[first], counts, strict=True):
            text = self._at_cutoff(window, dropped_note(self.raw.dropped[window]))
            text += f" Windows that hold a regressor at 0: {count:,}." * (int(count) > 1)
            notes[i] = (*notes.get(i, ()), Note(text, "dropped"))
        return {i: notes[i] for i in sorted(notes) if notes[i]}

    def report_failures(self) -> None:
        """Raise the fault of a single series that is bad input, and otherwise warn once."""
        status, texts = self.raw.status, []
        if self.panel.single and (status == Status.INVALID_INPUT).any():
            window = int((status == Status.INVALID_INPUT).argmax())
            raise ValueError(self._at_cutoff(window, self.raw.fault[window]))
        for i in list(self.faults)[:1]:
            texts.append(
                f"Some windows have no forecast, in {len(self.faults):,} of {len(self.panel):,} "
                f"series. See .errors. Series {self.panel.ids[i]}: {self.faults[i]}"
            )
        if unfinished := int((status == Status.MAX_STEPS).sum()):
            texts.append(f"In {unfinished:,} windows the estimation ended with MAX_STEPS.")
        if texts:
            warn(" ".join(texts))


class Backtest(Shown):
    """The result of `jarma.backtest`.

    Its arrays are (series, window, step), with the oldest window first, and NaN where a window has
    no forecast.

    Attributes:
        actual: What happened.
        mean: The point forecasts.
        lower: The lower ends of the intervals. A list of levels adds a first axis.
        upper: The upper ends.
        level: The coverage of each interval; a tuple for a list of levels.
        errors: Why a series lacks the forecasts of some windows, by id.
        notes: How a series was read, and which regressors were held at 0 in it, by id.
    """

    def __init__(
        self,
        trials: Trials,
        columns: dict[str, np.ndarray],
        request: Request,
        periods: np.ndarray,
        title: str,
        notes: tuple[str, ...],
    ) -> None:
        self._trials, self._columns, self._request = trials, columns, request
        self._title, self._notes, self.level = title, notes, request.level
        self._scorer = Scorer(trials.panel, trials.windows, columns, request.levels, periods)
        self.errors = {trials.panel.ids[i]: text for i, text in trials.faults.items()}
        self.notes = {trials.panel.ids[i]: tuple(map(str, n)) for i, n in trials.notes.items()}
        laid_out = {name: self._by_series(column) for name, column in columns.items()}
        self.actual, self.mean = self._by_series(trials.raw.actual), laid_out["mean"]
        self.lower, self.upper = (ends_of(laid_out, request, side) for side in ("lower", "upper"))

    def _by_series(self, column: np.ndarray) -> np.ndarray:
        trials = self._trials
        count = int(trials.age.max(initial=-1)) + 1
        whole = np.full((len(trials.panel), count, self._request.steps), np.nan)
        whole[trials.windows.series, count - 1 - trials.age] = column
        return whole

    def to_frame(self) -> Frame:
        """A row for each series, cutoff and step: unique_id, ds, cutoff, y, mean, lower, upper.

        That is the layout of statsforecast's `cross_validation`, and as there, the columns of a
        long frame keep their names. The cutoff is the time of the last value that was used.
        """
        panel, windows, steps = self._trials.panel, self._trials.windows, self._request.steps
        target = panel.target_name + "_" * (panel.target_name in self._columns)
        columns = {target: self._trials.raw.actual} | self._columns
        return panel.frame_at(
            np.repeat(windows.series, steps),
            (windows.end[:, None] + np.arange(steps)).ravel(),
            {name: column.ravel() for name, column in columns.items()},
            cutoffs=np.repeat(windows.end - 1, steps),
        )

    def accuracy(self, by: str | None = "series", *, period: int | None = None) -> Frame:
        """The measures mae, rmse, mape, smape, mase, coverage, msis, rmsse and bias.

        MASE and MSIS are scaled by the data before each window's own cutoff. A measure with a zero
        in its denominator is NaN for that series, and leaves the series out of a mean over several.

        Args:
            by: "series", "step" or "cutoff" for a row for each, or None for one row.
            period: The lag of the differences that scale MASE and MSIS. By default it is the
                seasonal period, or 1.
        """
        return self._scorer.frame(self._trials.raw.actual, by, period)

    def compare(
        self, other: Backtest, loss: str = "squared", *, lags: int | None = None
    ) -> HypothesisTest:
        """The Diebold-Mariano test that two backtests on the same windows are equally accurate.

        A negative statistic favours this one. Each cutoff counts once, with its mean loss over the
        steps and the series, so errors may be correlated across those. In a batch, each series'
        errors are first divided by its scale of MASE at lag 1. The statistic has the correction of
        Harvey, Leybourne and Newbold, and the two-sided p-value comes from Student's t.

        Args:
            other: A backtest of the same data, with the same steps, windows and stride.
            loss: "squared" or "absolute".
            lags: Over how many cutoffs the losses are correlated; by default, those that overlap.
        """
        if not isinstance(other, Backtest):
            raise TypeError(f"compare takes the result of jarma.backtest; got {type(other)}.")
        one_of(loss, "loss", ("squared", "absolute"))
        if not np.array_equal(self.actual, other.actual, equal_nan=True):
            raise ValueError(
                "The backtests hold out different values. Give both the same series in the same "
                "order, and the same steps, windows and stride."
            )
        schedule, scales = self._trials.schedule, np.ones((len(self.actual), 1, 1))
        if len(scales) > 1:
            scales[self._trials.windows.series, 0, 0] = self._scorer.scales(1)[:, 0]
        errors = np.abs(np.stack([self.mean, other.mean]) - self.actual) / scales
        gaps = np.ma.masked_invalid(np.subtract(*errors ** (2 if loss == "squared" else 1)))
        overlap = (schedule.steps - 1) // schedule.stride
        lags = overlap if lags is None else whole_number(lags, "lags")
        title = f"Diebold-Mariano test of {self._title} against {other._title}, by {loss} errors"
        return HypothesisTest(title, *diebold_mariano(gaps.mean((0, 2)).compressed(), lags))

    def summary(self) -> Report:
        """The windows, and the accuracy over all of them."""
        schedule, count = self._trials.schedule, len(self._trials.panel)
        measures = self._scorer.measures(self._trials.raw.actual, None)
        data = "all the data" if schedule.history is None else f"{schedule.history:,} values"
        return report(
            f"Backtest of {self._title}: {count:,} series",
            f"Cutoffs: {schedule.windows:,}, at a stride of {schedule.stride:,}. Steps ahead: "
            f"{schedule.steps:,}. Each forecast uses {data} up to its cutoff"
            f"{'' if schedule.refit else ', with the estimates from the first'}.",
            Table(list(measures), [[number(each[0]) for each in measures.values()]], left=0),
            *lines_by_kind(self._trials.panel.ids, self._trials.notes),
            *self._notes,
            "Some windows have no forecast; see .errors." * bool(self.errors),
        )

    def plot(
        self, ids: Keys | None = None, axes: Panels | None = None, *, history: int | None = None
    ) -> Figure:
        """Draw each chosen series, with the forecast and the widest interval of each window.

        Args:
            ids: One id or position, or a list of them; by default, the first six series.
            axes: One axes for each; by default, those of a new figure.
            history: How many values to show before the first cutoff; by default, six for each step
                and at least 60.
        """
        panel, windows = self._trials.panel, self._trials.windows
        suffix, level = max(self._request.levels.items(), key=lambda pair: pair[1])
        names = ("mean", f"lower{suffix}", f"upper{suffix}")

        def draw(i: int, ax: Axes) -> None:
            rows = windows.series == i
            forecasts = np.stack([self._columns[name][rows] for name in names], 1)
            plot_windows(panel.series(i), history, windows.end[rows], forecasts, level, ax)

        return plot_each(panel, ids, axes, draw)


def _require_none(cure: str, **options: object) -> None:
    if given := [name for name, option in options.items() if option is not None]:
        raise ValueError(cure.format(given[0]))


def backtest(
    data: BatchLike,
    steps: int,
    order: Orders | None = None,
    windows: int = 5,
    stride: int | None = None,
    history: int | None = None,
    refit: bool = True,
    level: Levels = 0.95,
    *,
    period: Periods = None,
    holidays: HolidaysLike = None,
    calibrate: bool | None = None,
    bias_adjust: bool = False,
    seasonal: Seasonals = None,
    method: str = "ml",
    mean: bool | None = None,
    exog: Regressors | None = None,
    fixed: Mapping[str, float] | None = None,
    boxcox: float | str | None = None,
    cov_type: str = "hessian",
    starts: int | None = None,
    optimizer: Optimizer | None = None,
    max_steps: int | None = None,
    fourier: Mapping[float, int] | None = None,
    terms: Term | Sequence[Term] | None = None,
    outliers: bool | None = None,
    id_col: str | Sequence[str] = "unique_id",
    time_col: str | None = "ds",
    target_col: str = "y",
    freq: Frequency | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Test a model, or `jarma.forecast`, on rolling origins. All windows run as one batch.

    No value after a cutoff touches its forecast or its interval, in any series. The regressors
    after a cutoff are taken as known. The options not listed here are those of `fit_many`.

    Args:
        data: One series, as for `fit`, or many, as for `fit_many`.
        steps: How far each window is forecast. The last one ends at the series' last value.
        order: (p, d, q), or a dict with one for each id. Without it `jarma.forecast` is tested.
        windows: How many cutoffs each series has.
        stride: The distance between cutoffs; by default, `steps`.
        history: How many values before each cutoff to use; by default, all of them.
        refit: Whether to estimate at every cutoff, or to keep the estimates from the first.
        level: The coverage of the intervals, or a list of several.
        period: Without an order, the seasons of `jarma.forecast`. With one, only the lag that
            scales MASE and MSIS, if it is not to be the model's season.
        holidays: As for `jarma.forecast`. A model with an order takes them in `terms`.
        calibrate: Whether to calibrate the intervals; by default, only those of `jarma.forecast`.
        bias_adjust: After a transformation, forecast the mean instead of the median.
        outliers: Whether each window searches for outliers; by default, only `jarma.forecast` does.

    Raises:
        ValueError: If one series is given, and a window of it cannot be forecast.

    Warns:
        FitWarning: With the counts, if any window has no forecast or did not converge.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import nile
        >>> test = jarma.backtest(nile(), 5, (0, 1, 1), windows=4)
        >>> test.mean.shape
        (1, 4, 5)
    """
    automatic, given = order is None, read_periods(period)
    calibrate, outliers = (automatic if each is None else each for each in (calibrate, outliers))
    request = read_request(steps, level, bias_adjust, calibrate)
    asked, workers = Terms.read(fourier, terms, outliers), Workers(executor, progress)
    schedule = Schedule.read(request.steps, windows, stride, history, flag(refit, "refit"))
    seasons = given and {given.reading_period} if automatic else periods_of(seasonal)
    columns = {"id_col": id_col, "time_col": time_col, "target_col": target_col, "freq": freq}
    panel, parts = read_inputs(data, exog, asked, seasons, None, workers=workers, **columns)
    warn_of_reading(panel, {i: about_the_past(notes) for i, notes in panel.notes.items()})
    cut, age = schedule.windows_of(panel)
    # A window is calibrated with those at the same place in the other series, if they are no later.
    keys = np.stack([age, panel.times_at(cut.series, cut.end - 1).ticks], 1)
    options = {"boxcox": boxcox, "starts": starts, "optimizer": optimizer, "max_steps": max_steps}
    distribution: Distribution

    if order is None:
        _require_none(
            "{0} belongs to a model. Pass its order too, or leave {0} out to test jarma.forecast, "
            "whose season is given as period=.",
            seasonal=seasonal,
            method=None if method == "ml" else method,
            mean=mean,
            fixed=fixed,
            **options,
        )
        if not request.calibrate:
            raise ValueError("jarma.forecast always calibrates. Leave calibrate out.")
        rule = Rule.of(panel, parts, given, holidays)
        title, periods, notes = "jarma.forecast", rule.periods, rule.notes
        combined, calibration = rule.run(cut, request, keys, None, workers)
        raw, distribution = combined.raw, Automatic(combined, calibration)
    else:
        _require_none("With an order, pass terms=[jarma.terms.{}(...)].", holidays=holidays)
        regressed = parts.added_to(panel)
        spec, orders = read_spec(panel, order, seasonal, mean, regressed.exog_names, fixed)
        settings = read_settings(spec, parts, method=method, cov_type=cov_type, **options)
        models = models_of(settings, orders, np.arange(len(panel)))
        jobs = [model_job(model.settings, model.rows, parts.search) for model in models]
        jobs = [job._replace(tasks=3) for job in jobs]  # short windows are often in doubt
        title, notes = model_title(spec) if orders is None else "a model for each series", ()
        lags = spec.seasonal[3] if orders is None else orders[:, -1]
        periods = np.full(len(panel), given.period if given else lags)
        forecaster = Forecaster(regressed, jobs, workers)
        raw = forecaster.run(cut, request.steps)
        distribution = Distribution(raw.centre, raw.stderr)
        if request.calibrate:
            # Windows that keep the estimates of their series' first keep its calibration too.
            first = np.searchsorted(cut.series, cut.series)
            own, source = np.unique(np.arange(len(age)) if refit else first, return_inverse=True)
            calibration = collect_errors(forecaster, take(cut, own), request.steps, keys[own])
            distribution = Calibrated(raw, calibration.take(source))

    trials = Trials(panel, schedule, cut, age, raw)
    trials.report_failures()
    # A gap has no regressors on record, and so no forecast.
    unknown = np.isnan(raw.actual) & bool(panel.exog_names)
    found = tabulate(distribution, raw.power[:, None], request, raw.constant[:, None])
    del found["stderr"]
    forecasts = {name: np.where(unknown, np.nan, column) for name, column in found.items()}
    if (np.isinf(found["mean"]) & (raw.power[:, None] < 0)).any():
        warn(f"Some forecasts are infinite. {PAST_THE_RANGE}")
    return Backtest(trials, forecasts, request, periods, title, notes)
