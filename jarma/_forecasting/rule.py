"""The automatic forecast as a rule that runs on any windows. `forecast` and `backtest` share it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self, TypeAlias

import numpy as np

from jarma import terms
from jarma._api.forecasts.distribution import Calibration, origins_for, pool_errors
from jarma._api.forecasts.forecast import Request
from jarma._api.forecasts.origins import Forecaster
from jarma._data import Batch, Note
from jarma._engine.blocks import Job, Windows
from jarma._runtime.jobs import Workers
from jarma.terms._collection import Terms

from .combination import Combined, forecast_windows
from .histories import Options
from .seasons import LocalClock, Seasons, seasons_of

HolidaysLike: TypeAlias = str | Mapping[str, Any] | None

# Programs of their own for the models take as long to compile as they save on this many windows.
_FEWEST_LARGE = 2000


def period_note(periods: Sequence[float]) -> str:
    """That these periods were taken from the dates."""
    if periods[0] == 1:
        return "No dates suggest a season, so none was assumed. Pass period= if there is one."
    listed = " and ".join(f"{period:g}" for period in periods)
    taken = f"periods {listed} were" if len(periods) > 1 else f"period {listed} was"
    return f"The {taken} taken from the dates. Pass period= for another, or 1."


@dataclass(frozen=True, eq=False)
class Rule:
    """`jarma.forecast` with its options, for one panel.

    Attributes:
        panel: The series.
        terms: The caller's terms. Their `search` says whether to look for outliers.
        seasons: The distinct seasons of the series.
        which: For each series, the position of its own among them.
        from_dates: Whether they were taken from the dates.
        marks: The holidays and the local clock, if any series needs them.
    """

    panel: Batch
    terms: Terms
    seasons: list[Seasons]
    which: np.ndarray
    from_dates: bool
    marks: Terms

    @classmethod
    def of(cls, panel: Batch, asked: Terms, given: Seasons | None, holidays: HolidaysLike) -> Self:
        axes, which = asked.axes(panel, 0)
        found = [given or seasons_of(times.timeline) for times in axes]
        seasons = sorted(set(found))
        which = np.array([seasons.index(each) for each in found], np.int64)[which]
        marks = Terms()
        if holidays is not None:
            marks = Terms((terms.holidays(holidays), LocalClock())).bound(panel)
        elif any(each.profiles for each in seasons):
            marks = Terms((LocalClock(),))
        return cls(panel, asked, seasons, which, given is None, marks)

    @property
    def periods(self) -> np.ndarray:
        """The first period of each series, as a whole number."""
        return np.array([each.period for each in self.seasons], np.int64)[self.which]

    @property
    def exog(self) -> tuple[str, ...]:
        return self.terms.after(self.panel.exog_names)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Where the periods came from, unless the caller gave them."""
        present = np.unique(self.which[self.panel.lengths > 0]).tolist() * self.from_dates
        return tuple(period_note(self.seasons[i].periods) for i in present)

    def advice(self, i: int, periods: Sequence[float]) -> tuple[Note, ...]:
        """What would help a series, whose history had room for these periods."""
        seasons, notes = self.seasons[self.which[i]], []
        if missing := [period for period in seasons.periods[1:] if period not in periods]:
            text = (
                f"The series is too short for the season of {missing[0]:g} steps, so that is left "
                "out. A longer history would bring it in: two such seasons at most."
            )
            notes.append(Note(text, "season"))
        told = len(self.marks.items) > 1 or self.terms.has_holidays
        if not told and 5 <= seasons.lag <= 7 and self.panel.timeline(i).dated:
            text = 'If holidays matter here, pass holidays="US" or your own days as {name: dates}.'
            notes.append(Note(text, "holidays"))
        return tuple(notes)

    def run(
        self, windows: Windows, request: Request, keys: np.ndarray, future: Any, workers: Workers
    ) -> tuple[Combined, Calibration]:
        """Forecast from each window, and pool the errors at the origins inside them.

        `keys` are as in `pool_errors`. Windows share errors only if they also have the same seasons
        and are of one kind. `future` is the (series, step, regressor) array after each series, or
        None if no window looks past the end.
        """
        panel, jobs = self.panel, []
        asked = self.exog, self.terms.shapes(self.exog), self.terms.search, request.bias_adjust
        for i, seasons in enumerate(self.seasons):
            series = np.flatnonzero((self.which == i) & (panel.lengths > 0))
            origins = int(origins_for(max(len(series), 1)))
            options = Options(seasons, *asked, origins)
            jobs.append(Job(partial(forecast_windows, options), series, fewest_large=_FEWEST_LARGE))
        regressed = self.terms.added_to(panel)
        if future is not None:
            future = self.marks.added_ahead(regressed, self.terms.added_ahead(panel, future))
        forecaster = Forecaster(self.marks.added_to(regressed), jobs, workers, Combined.blank)
        combined: Combined = forecaster.run(windows, request.steps, future)

        done = combined.done
        kinds = np.unique(combined.kind.astype(str), return_inverse=True)[1]
        alike = np.stack([keys[:, 0], self.which[windows.series], kinds], 1)
        keys = np.stack([np.unique(alike, axis=0, return_inverse=True)[1].ravel(), keys[:, 1]], 1)
        errors = np.concatenate([np.zeros((0, request.steps)), *combined.errors[done]])
        owner = np.repeat(done, [len(backs) for backs in combined.backs[done]])
        backs = np.concatenate([[], *combined.backs[done]])
        return combined, pool_errors(errors, owner, backs, keys, request.steps)
