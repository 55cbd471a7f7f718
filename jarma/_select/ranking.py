"""The table of candidates that `select` and `subsets` both return."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jarma._checks import whole_number
from jarma._data import make_frame
from jarma._engine.settings import Estimates
from jarma._show.report import Report, Table, report, two_places
from jarma.core._criteria import CRITERIA, criterion

from .screening import WORDING

if TYPE_CHECKING:
    from jarma._api.fit import Fit

TITLES = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}


def measures(found: Estimates, parameters: np.ndarray, reasons: np.ndarray) -> dict[str, Any]:
    """The columns that every table of candidates ends with."""
    loglik = np.where(found.loglik == -np.inf, np.nan, found.loglik)
    criteria = {name: criterion(name, loglik, parameters, found.nobs) for name in CRITERIA}
    return {"loglik": loglik, **criteria, "set_aside": np.array(WORDING)[reasons]}


class Ranking:
    """Candidates from the best on, those set aside last."""

    def __init__(
        self,
        best: Fit,
        criterion: str,
        columns: dict[str, np.ndarray],
        notes: tuple[str, ...],
        backend: str | None,
    ) -> None:
        self.best, self.criterion, self.notes = best, criterion, notes
        self._columns, self._backend = columns, backend

    def __len__(self) -> int:
        return len(self._columns["loglik"])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _title(self) -> str:
        raise NotImplementedError

    def _labels(self, row: int) -> dict[str, str]:
        """The cells that name a candidate, under their headers."""
        raise NotImplementedError

    def to_frame(self) -> Any:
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
