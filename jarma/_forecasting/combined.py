"""The result of `jarma.forecast`: a forecast that can say what it was made of."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jarma._api.batch_forecast import Forecasts
from jarma._api.forecast import Forecast, Request
from jarma._api.law import Law
from jarma._api.notes import dropped_note
from jarma._api.outlook import Outlook
from jarma._data import Batch, Series, make_frame
from jarma._types import Frame

from .members import FAMILY_OF, MODELS, NAIVE

_TRANSFORMATIONS = {0.0: "log", 0.5: "sqrt"}


def period_note(period: int, from_dates: bool) -> tuple[str, ...]:
    """Where a period came from, unless the caller gave it."""
    if not from_dates:
        return ()
    if period > 1:
        return (f"The period {period} was taken from the dates. Pass period= for another, or 1.",)
    return ("No dates suggest a season, so none was assumed. Pass period= if there is one.",)


@dataclass(frozen=True, eq=False)
class Makeup:
    """What went into the forecast of each series.

    Attributes:
        panel: The series.
        periods: The seasonal period of each, or 1.
        from_dates: Whether those were taken from the dates.
        outlook: The forecasts, with the weights of their members.
    """

    panel: Batch
    periods: np.ndarray
    from_dates: bool
    outlook: Outlook

    def table(self) -> tuple[np.ndarray, dict[str, object]]:
        """The position of the series on each line of the table of members, and its columns."""
        rows, members = np.nonzero(~np.isnan(self.outlook.weights))
        titles = {
            period: [model.title(max(period, 2)) for model in MODELS] + ["naive"]
            for period in np.unique(self.periods).tolist()
        }
        power = self.outlook.member_power
        lines = list(zip(rows.tolist(), members.tolist(), strict=True))
        return rows, {
            "model": [titles[self.periods[i]][member // 2] for i, member in lines],
            "transformation": [
                _TRANSFORMATIONS[power[i]] if member % 2 else "none" for i, member in lines
            ],
            "family": np.append(FAMILY_OF, "naive")[members].tolist(),
            "weight": self.outlook.weights[rows, members],
        }

    def notes(self) -> dict[int, tuple[str, ...]]:
        """What reading and combining have to say about each series that was forecast."""
        used = ~np.isnan(self.outlook.weights)
        seasonal = used[:, :NAIVE][:, FAMILY_OF == "season"].any(1)
        notes = {}
        for i in np.flatnonzero(used.any(1)).tolist():
            period = int(self.periods[i])
            texts = (*self.panel.notes.get(i, ()), *period_note(period, self.from_dates))
            if dropped := self.outlook.dropped[i]:
                texts += (dropped_note(dropped),)
            if used[i, NAIVE]:
                texts += (
                    "The series is too short or too odd for any model, so the forecast is the "
                    "naive one: its last value. The interval is no more than a guess.",
                )
            elif period > 1 and not seasonal[i]:
                texts += ("No seasonal model took part: the series is too short, or needs none.",)
            notes[i] = texts
        return notes


class CombinedForecast(Forecast):
    """The automatic forecast of one series.

    Attributes:
        period: The seasonal period that was used, or 1 for none.
    """

    def __init__(
        self, series: Series, law: Law, request: Request, makeup: Makeup, notes: tuple[str, ...]
    ) -> None:
        self._makeup, self.period = makeup, int(makeup.periods[0])
        super().__init__(series, law, np.nan, request, self.period, makeup.notes()[0] + notes)

    @property
    def members(self) -> Frame:
        """A row for each model that took part: model, transformation, family and weight.

        The weight is its share of the forecast, averaged over the steps. It is 0 for a member that
        is the highest or the lowest of its family at every step.
        """
        return make_frame(self._makeup.table()[1], self._makeup.panel.backend)


class CombinedForecasts(Forecasts):
    """The automatic forecasts of a batch.

    Attributes:
        period: The seasonal period that was used, or 1 for none. If the series differ in it, an
            array with one for each.
        errors: Why a series has no forecast, by id.
    """

    def __init__(
        self,
        law: Law,
        request: Request,
        makeup: Makeup,
        shortfalls: Mapping[int, tuple[str, ...]],
        faults: Mapping[int, str],
    ) -> None:
        panel, periods = makeup.panel, makeup.periods
        notes = {i: texts + shortfalls.get(i, ()) for i, texts in makeup.notes().items()}
        notes = {i: texts for i, texts in notes.items() if texts}
        super().__init__(panel, law, np.full(len(panel), np.nan), request, periods, notes)
        self._makeup, self._distinct = makeup, np.unique(periods[panel.lengths > 0]).tolist()
        self.period = periods.copy() if len(self._distinct) > 1 else max(self._distinct, default=1)
        self.errors = {panel.ids[i]: faults[i] for i in sorted(faults)}

    def __repr__(self) -> str:
        said = [
            text for each in self._distinct for text in period_note(each, self._makeup.from_dates)
        ]
        return "\n".join([super().__repr__(), *said])

    @property
    def members(self) -> Frame:
        """A row for each series and each model that took part, as for one series, led by the id."""
        rows, columns = self._makeup.table()
        return self._makeup.panel.frame_at(rows, None, columns)
