"""Why a candidate may not win, and the table of candidates that `select` and `subsets` return."""

from enum import IntEnum

import numpy as np

from jarma._api.estimating import with_shapes_fitted
from jarma._api.fits import Fit
from jarma._api.notes import data_notes
from jarma._api.state import Row, State
from jarma._checks import warn, whole_number
from jarma._data import Batch, make_frame
from jarma._engine.settings import Estimates, Settings
from jarma._show.report import Report, Shown, Table, report, two_places
from jarma._types import Frame
from jarma.core._methods import CRITERIA, criterion
from jarma.core._recursion.polynomials import cancelling_pairs, inverse_roots
from jarma.core._spec import Spec, layout
from jarma.terms._collection import Terms

# The one-in-ten rule. Among dozens of candidates, some larger one always fits the noise.
_POINTS_PER_TERM = 10
EXACT = "The chosen model reproduces the series exactly, so σ² is 0 and the search stopped there."
TITLES = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}


class Reason(IntEnum):
    """Why a candidate is set aside."""

    NONE = 0
    UNIT_ROOT = 1
    CANCELLING = 2
    NOT_CONVERGED = 3
    FEW_POINTS = 4
    INFINITE_AICC = 5


WORDING = (
    "",
    "root at or near the unit circle",
    "cancelling roots",
    "not converged",
    "too few points",
    "too few points: AICc is infinite",
)


def root_reasons(spec: Spec, vectors: np.ndarray, nobs: np.ndarray) -> np.ndarray:
    """A `Reason` for each row of parameters. A seasonal factor is a polynomial in Bˢ.

    The margin at the circle narrows on long series, at the rate at which a root can be told apart.
    """
    ar, ma, seasonal_ar, seasonal_ma = layout(spec).split(np.nan_to_num(vectors))
    largest = 1 / (1 + np.minimum(0.01, 2 / nobs))[:, None]
    unit, cancelling = np.zeros((2, len(vectors)), bool)
    for left, right in ((ar, ma), (seasonal_ar, seasonal_ma)):
        poles, zeros = inverse_roots(left), inverse_roots(-right)
        unit |= (np.abs(np.hstack([poles, zeros])) > largest).any(1)
        cancelling |= np.isfinite(cancelling_pairs(poles, zeros, nobs)).any((1, 2))
    return np.select([unit, cancelling], [Reason.UNIT_ROOT, Reason.CANCELLING], Reason.NONE)


def size_reasons(
    n_arma: np.ndarray, parameters: np.ndarray, longest_lag: np.ndarray, nobs: np.ndarray
) -> np.ndarray:
    """A `Reason` for models with so many ARMA terms and parameters, on `nobs` points."""
    few = (_POINTS_PER_TERM * n_arma > nobs) | (longest_lag >= nobs)
    return np.where(nobs <= parameters + 1, Reason.INFINITE_AICC, few * Reason.FEW_POINTS)


def measures(
    estimates: Estimates, parameters: np.ndarray, reasons: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns that every table of candidates ends with."""
    loglik = np.where(estimates.loglik == -np.inf, np.nan, estimates.loglik)
    criteria = {name: criterion(name, loglik, parameters, estimates.nobs) for name in CRITERIA}
    return {"loglik": loglik, **criteria, "set_aside": np.array(WORDING)[reasons]}


def chosen_state(
    spec: Spec, estimates: Estimates, boxcox: float | None, panel: Batch, terms: Terms
) -> Row:
    """The state of the model that a search chose for one series."""
    settings = Settings(spec, boxcox=boxcox, drop_useless=True)
    state = State(settings, estimates, panel, terms, {}, panel.lengths)
    return with_shapes_fitted(state).row(0, panel)


class Ranking(Shown):
    """Candidates from the best on, those set aside last. Each of the `cautions` is a warning."""

    def __init__(
        self, chosen: Row, criterion: str, cautions: list[str], columns: dict[str, np.ndarray]
    ) -> None:
        self.best, self.criterion = Fit(chosen), criterion
        self.notes = (*cautions, *data_notes(chosen))
        self._columns, self._backend = columns, chosen.panel.backend
        for caution in cautions:
            warn(caution)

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
            texts = (two_places(columns[name][i]) for name in ("loglik", *CRITERIA))
            return [*self._labels(i).values(), *texts, str(aside[i]) if i else "chosen"]

        labels = self._labels(0)
        headers = [*labels, "loglik", *TITLES.values(), "verdict"]
        table = Table(headers, [line(i) for i in shown], left=len(labels))
        count = f"Candidates: {len(self)}, of which {np.count_nonzero(aside)} set aside."
        rest = " to_frame() lists them all." * (len(shown) < len(self))
        return report(self._title(), table, count + rest, *self.notes)
