"""The result of `jarma.forecast`: a forecast that can say what it was made of."""

from typing import Any

import numpy as np

from jarma._api.forecasts.forecast import Forecast, Forecasts, Prediction
from jarma._api.notes import dropped_note
from jarma._data import Timeline
from jarma._types import Frame, PerSeries

from .combination import Combined
from .members import MEMBERS
from .rule import Rule, period_note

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
