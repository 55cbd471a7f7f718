"""The cutoffs of a backtest, what came of each, and the result."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jarma._api.forecasts.accuracy import Scorer, diebold_mariano
from jarma._api.forecasts.forecast import Request, ends_of, shown_history
from jarma._api.forecasts.origins import RawForecasts
from jarma._api.notes import dropped_note
from jarma._api.uncertainty.hypotheses import HypothesisTest
from jarma._checks import one_of, whole_number
from jarma._data import Batch, Note, about_the_past, lines_by_kind
from jarma._engine.blocks import MAX_LENGTH
from jarma._engine.windows import Windows
from jarma._show.canvas import plot_each
from jarma._show.plot_forecast import plot_windows
from jarma._show.report import Report, Shown, Table, number, report
from jarma._types import Axes, Figure, Frame, Ids, Panels
from jarma._warnings import warn
from jarma.core import Status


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
        self, ids: Ids | None = None, axes: Panels | None = None, *, history: int | None = None
    ) -> Figure:
        """Draw each chosen series, with the forecast and the widest interval of each window.

        Args:
            ids: One id or position, or a list of them; by default, the first six series.
            axes: One axes for each; by default, those of a new figure.
            history: How many values to show before the first cutoff; by default, six for each step
                and at least 60.
        """
        panel, windows = self._trials.panel, self._trials.windows
        past = shown_history(history, self._request.steps)
        suffix, level = max(self._request.levels.items(), key=lambda pair: pair[1])
        names = ("mean", f"lower{suffix}", f"upper{suffix}")

        def draw(i: int, ax: Axes) -> None:
            rows = windows.series == i
            forecasts = np.stack([self._columns[name][rows] for name in names], 1)
            plot_windows(panel.series(i), past, windows.end[rows], forecasts, level, ax)

        return plot_each(panel, ids, axes, draw)
