"""The table of candidates that `select` and `subsets` both return."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jarma._api.fit import Fit
from jarma._checks import whole_number
from jarma._data import make_frame
from jarma._engine.settings import Estimates
from jarma._show.report import Report, Shown, Table, report, two_places
from jarma._types import Frame
from jarma.core._criteria import CRITERIA, criterion

from .screening import WORDING

TITLES = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}


def measures(
    estimates: Estimates, parameters: np.ndarray, reasons: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns that every table of candidates ends with."""
    loglik = np.where(estimates.loglik == -np.inf, np.nan, estimates.loglik)
    criteria = {name: criterion(name, loglik, parameters, estimates.nobs) for name in CRITERIA}
    return {"loglik": loglik, **criteria, "set_aside": np.array(WORDING)[reasons]}


@dataclass(eq=False, repr=False)
class Ranking(Shown):
    """Candidates from the best on, those set aside last."""

    best: Fit
    criterion: str
    notes: tuple[str, ...]
    _columns: dict[str, np.ndarray]
    _backend: str | None

    def __len__(self) -> int:
        return len(self._columns["loglik"])

    def _title(self) -> str:
        raise NotImplementedError

    def _labels(self, row: int) -> dict[str, str]:
        """The cells that name a candidate, under their headers."""
        raise NotImplementedError

    def to_frame(self) -> Frame:
        """Every candidate, from the best on, with those set aside last.

        After the columns that name the model come `loglik`, `aic`, `aicc`, `bic` and
        `set_aside`, which holds the reason, or an empty string if the candidate could win.
        """
        return make_frame(self._columns, self._backend)

    def summary(self, *, rows: int = 10) -> Report:
        """The candidates with the lowest criterion, and what to know about the choice.

        Args:
            rows: How many to show. The chosen one is always among them.
        """
        rows, columns = whole_number(rows, "rows", 1), self._columns
        scores, aside = columns[self.criterion], columns["set_aside"]
        shown = sorted([0, *1 + np.argsort(scores[1:], kind="stable")[: rows - 1]], key=scores.item)

        def line(i: int) -> list[str]:
            numbers = (columns[name][i] for name in ("loglik", *CRITERIA))
            texts = map(two_places, numbers)
            return [*self._labels(i).values(), *texts, str(aside[i]) if i else "chosen"]

        labels = self._labels(0)
        headers = [*labels, "loglik", *TITLES.values(), "verdict"]
        table = Table(headers, [line(i) for i in shown], left=len(labels))
        count = f"Candidates: {len(self)}, of which {np.count_nonzero(aside)} set aside."
        rest = " to_frame() lists them all." * (len(shown) < len(self))
        return report(self._title(), table, count + rest, *self.notes)
