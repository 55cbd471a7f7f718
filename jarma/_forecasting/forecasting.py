"""`forecast`: from data to a combined forecast that can say what it was made of."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from jarma._api.forecasts.forecast import Forecast, Forecasts, Prediction, read_request
from jarma._api.notes import dropped_note, warn_of_reading
from jarma._api.options import read_inputs
from jarma._checks import warn
from jarma._data import Batch, Timeline, column_names
from jarma._engine.blocks import Windows
from jarma._runtime.jobs import Executor, Workers
from jarma._types import BatchLike, Frame, Frequency, Levels, PerSeries, Regressors
from jarma.terms._collection import Term, Terms

from .combination import NO_OBSERVATIONS, Automatic, Combined
from .members import MEMBERS
from .rule import HolidaysLike, Rule, period_note
from .seasons import Periods, read_periods

_TRANSFORMATIONS = {0.0: "log", 0.5: "sqrt"}
_SEASONAL = np.array([any(member.seasonal) or member.family == "waves" for member in MEMBERS])
_NAMED_OUTLIERS = 6


def _outlier_notes(timeline: Timeline, outliers: list[tuple], doubtful: bool) -> tuple[str, ...]:
    """Name the latest odd values and shifts."""
    notes = []
    for kind, text in (
        ("pulse", "Unusual values were set aside as outliers, at {}."),
        ("step", "The level shifts at {}, and the forecast follows the new one."),
    ):
        if found := [position for position, its_kind, *_ in outliers if its_kind == kind]:
            places = ", ".join(map(timeline.where, found[-_NAMED_OUTLIERS:]))
            if (earlier := len(found) - _NAMED_OUTLIERS) > 0:
                places += f", and {earlier} earlier"
            notes.append(f"{text.format(places)} See .outliers, or pass outliers=False.")
    if doubtful:
        notes.append(
            f"The last value, at {timeline.where(outliers[-1][0])}, is unusual, and may be a new "
            "level. The forecast goes part of the way to it, and the limits cover both readings."
        )
    return tuple(notes)


def notes_on(rule: Rule, combined: Combined, i: int) -> tuple[str, ...]:
    """What reading and combining have to say about a series that was forecast."""
    seasons, used = rule.seasons[rule.which[i]], ~np.isnan(combined.weights[i])
    texts = (*rule.panel.notes.get(i, ()), *[period_note(seasons.periods)] * rule.from_dates)
    if dropped := combined.raw.dropped[i]:
        texts += (dropped_note(dropped),)
    if not used.any():
        texts += (
            "The series is too short or too odd for any model, so the forecast is the naive one: "
            "its last value. The interval is no more than a guess.",
        )
    elif seasons.period > 1 and not (used & _SEASONAL).any() and combined.kind[i] != "days":
        texts += (
            "No seasonal model took part: the series needs none, or is too short. A season shows "
            f"in about {2 * seasons.period} values.",
        )
    if combined.kind[i] == "sparse":
        texts += ("The series is often zero, so the forecast is its mean demand for each step.",)
    if outliers := combined.outliers[i]:
        texts += _outlier_notes(rule.panel.timeline(i), outliers, combined.doubt[i, 2] > 0)
    return texts + rule.advice(i, combined.periods[i])


def components_of(rule: Rule, combined: Combined, mean: np.ndarray) -> dict[str, np.ndarray]:
    """What each season, the holidays and each regressor add to the (series, step) forecasts.

    A season has a column if members take it from a regression. One that they follow by seasonal
    differences alone, such as that of months, is part of "base".
    """
    columns: dict[str, np.ndarray] = {}
    exog = rule.terms.components(rule.exog)
    asked = {*exog, *["holidays"] * (len(rule.marks.items) > 1)}
    for i in combined.done.tolist():
        parts, periods = combined.parts[i], rule.seasons[rule.which[i]].periods
        names = [*(f"season_{period:g}" for period in periods), "holidays", *exog]
        for name, part in zip(names[len(names) - parts.shape[1] :], parts.T, strict=True):
            if part.any() or name in asked:
                if name not in columns:
                    columns[name] = 0 * mean
                columns[name][i] += part
    return columns | {"base": mean - sum(columns.values())}


class _Combined:
    """What an automatic forecast has besides the attributes of any forecast."""

    _prediction: Prediction

    def __init__(self, prediction: Prediction, rule: Rule, combined: Combined) -> None:
        super().__init__(prediction)  # type: ignore[call-arg]
        self._rule, self._combined = rule, combined
        self._rows = combined.done.tolist()

    @property
    def period(self) -> PerSeries:
        """The shortest seasonal period, as a whole number, or 1 for none.

        If the series of a batch differ in it, this is an array with one for each.
        """
        distinct = set(self._rule.periods[self._rule.panel.lengths > 0].tolist())
        return self._rule.periods if len(distinct) > 1 else max(distinct, default=1)

    @property
    def periods(self) -> tuple[float, ...] | list[tuple[float, ...]]:
        """All the periods that the history is long enough for, shortest first.

        If the series of a batch differ in them, this is a list with those of each.
        """
        distinct = {self._combined.periods[i] for i in self._rows}
        each = [periods or () for periods in self._combined.periods]
        return each if len(distinct) > 1 else max(distinct, default=())

    def _table(self, names: list[str], lines: list[tuple], timed: bool = False) -> Frame:
        """A frame of lines that begin with the position of a series, and if `timed` of a value."""
        panel, count = self._rule.panel, 1 + timed
        columns: list[Any] = list(zip(*lines, strict=True)) or [()] * (count + len(names))
        rows, *positions = (np.array(column, np.int64) for column in columns[:count])
        table: dict[str, Any] = dict(zip(names, map(np.array, columns[count:]), strict=True))
        return panel.listed(rows, positions[0] if timed else None, table)

    @property
    def members(self) -> Frame:
        """A row for each model that took part: model, transformation, family and weight.

        In a batch the rows are led by the id of their series. The weight is the model's share of
        the forecast, averaged over the steps. It is 0 for a member that is the highest or the
        lowest of its family at every step.
        """
        rule, combined, lines = self._rule, self._combined, list[tuple]()
        for i in self._rows:
            seasons, scale = rule.seasons[rule.which[i]], _TRANSFORMATIONS.get(combined.power[i])
            weights, used = combined.weights[i], combined.periods[i]
            for j in np.flatnonzero(weights >= 0):
                member, own = MEMBERS[j], scale if MEMBERS[j].transformed else "none"
                lines.append((i, member.title(seasons, used), own, member.family, weights[j]))
            if np.isnan(weights).all():
                lines.append((i, "naive", "none", "naive", 1.0))
        return self._table(["model", "transformation", "family", "weight"], lines)

    @property
    def outliers(self) -> Frame:
        """A row for each odd value and each shift: ds, kind ("pulse" or "step"), effect, stderr.

        In a batch the rows are led by the id of their series. The effect is on the scale of the
        data, and its standard error does not allow for the search.
        """
        lines = [(i, *found) for i in self._rows for found in self._combined.outliers[i]]
        return self._table(["kind", "effect", "stderr"], lines, timed=True)


class CombinedForecast(_Combined, Forecast):
    """The automatic forecast of one series."""


class CombinedForecasts(_Combined, Forecasts):
    """The automatic forecasts of a batch."""

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self._rule.notes])


def _without_last(exog: Any, steps: int) -> Any:
    """Regressors without their last rows."""
    if isinstance(exog, Mapping):
        return {key: _without_last(rows, steps) for key, rows in exog.items()}
    if isinstance(exog, list) and np.ndim(exog[0]) > 1:
        return [_without_last(rows, steps) for rows in exog]
    return exog[:, :-steps] if getattr(exog, "ndim", 0) == 3 else exog[:-steps]


def _read_past(read: Callable[[Any], tuple], exog: Regressors | None, steps: int) -> tuple:
    """Read regressors that may go on for `steps` rows, with no times to say that they do."""
    try:
        return read(exog)
    except ValueError:
        if column_names(exog) is None:
            with suppress(Exception):  # the error about what the caller passed is the one to show
                return read(_without_last(exog, steps))
        raise


def _future_regressors(
    panel: Batch, exog: Any, future_exog: Any, steps: int
) -> tuple[np.ndarray, dict[int, str]]:
    """The (series, step, regressor) values, and why a series of a batch has NaN there."""
    names = panel.exog_names
    if future_exog is not None and not names:
        raise ValueError("future_exog needs the regressors' past values too. Pass those as exog.")
    if future_exog is not None or not names:
        return panel.future_exog(future_exog, steps)
    cause = ""
    if column_names(exog) is None:
        try:
            return panel.future_exog(exog, steps)
        except ValueError as error:
            cause = f" {error}"
    raise ValueError(
        f"The forecast needs the regressors ({', '.join(names)}) over its {steps} steps, as "
        f"future_exog or as further rows of exog.{cause}"
    )


def forecast(
    data: BatchLike,
    steps: int,
    period: Periods = None,
    level: Levels = 0.95,
    exog: Regressors | None = None,
    *,
    future_exog: Regressors | None = None,
    holidays: HolidaysLike = None,
    terms: Term | Sequence[Term] | None = None,
    fourier: Mapping[float, int] | None = None,
    outliers: bool = True,
    bias_adjust: bool = False,
    id_col: str | Sequence[str] = "unique_id",
    time_col: str | None = "ds",
    target_col: str = "y",
    freq: Frequency | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> CombinedForecast | CombinedForecasts:
    """Forecast one series or many by a combination of ARIMA models, with calibrated intervals.

    Odd values and shifts of level are taken out first. A few small regressions on the calendar with
    ARIMA errors are then fitted to each series and to its logs, and weighted by their errors. The
    widths of the intervals come from the errors of this same rule at earlier origins, pooled over
    the series. A series with no negative value gets no negative forecast or limit.

    The options not listed here are those of `fit_many`.

    Args:
        data: One series, as for `fit`, or many, as for `fit_many`.
        steps: How many periods ahead.
        period: The length of the season, a list of several, or 1 for none. By default they are
            taken from the dates: the day and the week for hours, the week and the year for days.
        level: The coverage of the intervals, or a list of several.
        exog: The regressors over the past, and over the steps too unless `future_exog` has those.
        future_exog: The regressors over the steps of the forecast.
        holidays: A country such as "US" or "ES-MD", or {name: dates}, as for `terms.holidays`.
        outliers: Whether to search for odd values and shifts.
        bias_adjust: For a series whose values are all above zero, forecast the mean instead of the
            median. Any other series gets the mean in either case.

    Returns:
        What `Fit.forecast` or `Fits.forecast` gives, with `members`, `period`, `periods` and
        `outliers` besides.

    Warns:
        FitWarning: If any series of a batch has no forecast.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import co2
        >>> ahead = jarma.forecast(co2(), 24, period=12, level=[0.8, 0.95])
        >>> ahead.upper.shape
        (2, 24)
    """
    request, given = read_request(steps, level, bias_adjust, True), read_periods(period)
    asked, seasons = Terms.read(fourier, terms, outliers), given and {given.reading_period}
    columns = {"id_col": id_col, "time_col": time_col, "target_col": target_col, "freq": freq}
    workers = Workers(executor, progress)

    def read(past: Regressors | None) -> tuple[Batch, Terms]:
        return read_inputs(data, past, asked, seasons, None, workers=workers, **columns)

    panel, parts = _read_past(read, exog, request.steps) if future_exog is None else read(exog)
    warn_of_reading(panel, panel.notes)
    future, lacking = _future_regressors(panel, exog, future_exog, request.steps)
    rule, keys = Rule.of(panel, parts, given, holidays), np.zeros((len(panel), 2), np.int64)
    # A series whose future regressors are missing gets an empty window, and so no forecast.
    ends = np.where(np.isin(np.arange(len(panel)), list(lacking)), 0, panel.lengths)
    windows = Windows.refitted(np.arange(len(panel)), 0 * ends, ends)
    combined, calibration = rule.run(windows, request, keys, future, workers)
    empty = ~combined.kind.astype(bool)
    faults = dict.fromkeys(np.flatnonzero(empty).tolist(), NO_OBSERVATIONS) | lacking | panel.faults
    if panel.single and faults:
        raise ValueError("y has no observations. Pass a series with at least one number in it.")
    for i in sorted(faults)[:1]:
        warn(
            f"Of {len(panel):,} series, {len(faults):,} could not be forecast. See .errors. "
            f"Series {panel.ids[i]}: {faults[i]}"
        )

    added = calibration.notes(~empty, panel.single)
    notes = {i: notes_on(rule, combined, i) + texts for i, texts in added.items()}
    distribution, power = Automatic(combined, calibration), combined.raw.power[:, None]
    split, scores = partial(components_of, rule, combined), partial(distribution.scores, panel)
    prediction = Prediction(
        panel, distribution, power, request, rule.periods, notes, faults, split, scores
    )
    return (CombinedForecast if panel.single else CombinedForecasts)(prediction, rule, combined)
