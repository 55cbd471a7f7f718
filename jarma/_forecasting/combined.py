"""The result of `jarma.forecast`: a forecast that can say what it was made of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jarma._api.forecasts.forecast import Forecast, Forecasts, Prediction
from jarma._api.forecasts.origins import RawForecasts
from jarma._api.notes import dropped_note
from jarma._checks import whole_number
from jarma._data import Batch, make_frame
from jarma._types import Frame, PerSeries

from .members import FAMILY_OF, MODELS, NAIVE

_TRANSFORMATIONS = {0.0: "log", 0.5: "sqrt"}


def periods_for(panel: Batch, period: int | None) -> np.ndarray:
    """The seasonal period of each series: as given, or else from its dates. 1 means none."""
    if period is None:
        return np.maximum(panel.seasons, 1)
    return np.full(len(panel), whole_number(period, "period", 1))


def period_note(period: int, from_dates: bool) -> tuple[str, ...]:
    """Where a period came from, unless the caller gave it."""
    if not from_dates:
        return ()
    if period > 1:
        return (f"The period {period} was taken from the dates. Pass period= for another, or 1.",)
    return ("No dates suggest a season, so none was assumed. Pass period= if there is one.",)


@dataclass(frozen=True, eq=False)
class Combination:
    """What went into the forecast of each series.

    Attributes:
        panel: The series.
        periods: The seasonal period of each, or 1.
        from_dates: Whether those were taken from the dates.
        raw: The forecasts, with the weights of their members.
    """

    panel: Batch
    periods: np.ndarray
    from_dates: bool
    raw: RawForecasts

    def table(self) -> tuple[np.ndarray, dict[str, object]]:
        """The position of the series on each line of the table of members, and its columns."""
        rows, members = np.nonzero(~np.isnan(self.raw.weights))
        titles = {
            period: [model.title(max(period, 2)) for model in MODELS] + ["naive"]
            for period in np.unique(self.periods).tolist()
        }
        power = self.raw.member_power
        lines = list(zip(rows.tolist(), members.tolist(), strict=True))
        return rows, {
            "model": [titles[self.periods[i]][member // 2] for i, member in lines],
            "transformation": [
                _TRANSFORMATIONS[power[i]] if member % 2 else "none" for i, member in lines
            ],
            "family": np.append(FAMILY_OF, "naive")[members].tolist(),
            "weight": self.raw.weights[rows, members],
        }

    def notes(self) -> dict[int, tuple[str, ...]]:
        """What reading and combining have to say about each series that was forecast."""
        used = ~np.isnan(self.raw.weights)
        seasonal = used[:, :NAIVE][:, FAMILY_OF == "season"].any(1)
        notes = {}
        for i in np.flatnonzero(used.any(1)).tolist():
            period = int(self.periods[i])
            texts = (*self.panel.notes.get(i, ()), *period_note(period, self.from_dates))
            if dropped := self.raw.dropped[i]:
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


class _Combined:
    """What an automatic forecast has besides the attributes of any forecast."""

    def __init__(self, prediction: Prediction, combination: Combination) -> None:
        super().__init__(prediction)  # type: ignore[call-arg]
        periods, self._combination = combination.periods, combination
        self._distinct = np.unique(periods[combination.panel.lengths > 0]).tolist()

    @property
    def period(self) -> PerSeries:
        """The seasonal period that was used, or 1 for none.

        If the series of a batch differ in it, this is an array with one for each.
        """
        periods = self._combination.periods
        return periods.copy() if len(self._distinct) > 1 else max(self._distinct, default=1)

    @property
    def members(self) -> Frame:
        """A row for each model that took part: model, transformation, family and weight.

        In a batch the rows are led by the id of their series. The weight is the model's share of
        the forecast, averaged over the steps. It is 0 for a member that is the highest or the
        lowest of its family at every step.
        """
        (rows, columns), panel = self._combination.table(), self._combination.panel
        return (
            make_frame(columns, panel.backend)
            if panel.single
            else panel.frame_at(rows, None, columns)
        )


class CombinedForecast(_Combined, Forecast):
    """The automatic forecast of one series."""


class CombinedForecasts(_Combined, Forecasts):
    """The automatic forecasts of a batch."""

    def __repr__(self) -> str:
        from_dates = self._combination.from_dates
        said = [text for each in self._distinct for text in period_note(each, from_dates)]
        return "\n".join([super().__repr__(), *said])
