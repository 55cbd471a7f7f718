"""Several models side by side, as a paper prints them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jarma._api.fit import Fit
from jarma._api.likelihood import LikelihoodFit
from jarma._api.summary import coefficient_columns, with_error
from jarma._data.output import make_frame, with_keys
from jarma._show.report import Report, Shown, Table, report, two_places
from jarma._types import Frame

from .nested import unlike

# Each character that LaTeX would not print as itself. After a row's end, [ and * are options.
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {"[": "{[}", "*": "{*}", "\n": " ", "|": r"\textbar{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}"}
_MEASURES = ("Log-likelihood", "AIC", "BIC", "Observations")


def _estimates(fit: Fit | LikelihoodFit) -> dict[str, Any]:
    """The estimate and the standard error of each parameter, by name."""
    own = coefficient_columns(fit._state, 0.95) if isinstance(fit, Fit) else fit._columns(0.95)
    rows = dict(zip(own["name"], zip(own["estimate"], own["stderr"], strict=True), strict=True))
    power = isinstance(fit, Fit) and fit.boxcox is not None and (fit.boxcox, fit.boxcox_stderr)
    return rows | ({"Box-Cox lambda": power} if power else {})


class ModelTable(Shown):
    """The result of `table`. It shows as text at a prompt, and as HTML in a notebook."""

    def __init__(self, fits: dict[str, Any]) -> None:
        self._fits, self._first, self._names = fits, next(iter(fits.values())), list[str]()
        self._columns = {label: _estimates(fit) for label, fit in fits.items()}
        for column in self._columns.values():
            at = len(self._names)  # a new name goes before the one that follows it in its model
            for name in reversed(column):
                at = self._names.index(name) if name in self._names else at
                self._names[at:at] = [name] * (name not in self._names)

    def _measures(self, fit: Any) -> list[float]:
        loglik = fit._state.exact_loglik[0] if isinstance(fit, Fit) else fit.loglik
        return [loglik, fit.aic, fit.bic, fit.nobs]

    def _table(self) -> Table:
        cells = []
        for fit, column in zip(self._fits.values(), self._columns.values(), strict=True):
            own = {k: with_error(x, e, not (e or k in fit.names)) for k, (x, e) in column.items()}
            measures = *map(two_places, self._measures(fit)[:-1]), str(fit.nobs)
            cells.append([*(own.get(name, "") for name in self._names), *measures])
        return Table(["", *self._fits], list(zip([*self._names, *_MEASURES], *cells, strict=True)))

    def summary(self) -> Report:
        """The table as text, with the standard errors in brackets."""
        states = [fit._state for fit in self._fits.values() if isinstance(fit, Fit)]
        kinds = {unlike(states[0], state) for state in states} - {""}
        kinds = kinds or {"data" for fit in self._fits.values() if fit.nobs != self._first.nobs}
        notes = [f"The criteria cannot be compared: the fits differ in {k}." for k in sorted(kinds)]
        notes += [f"{k} ended as {fit.status.name}." for k, fit in self._fits.items() if fit.status]
        return report("", self._table(), *notes)

    def to_html(self) -> str:
        """The summary as HTML."""
        return self._repr_html_()

    def to_latex(self) -> str:
        """The table as a LaTeX `tabular`, which needs no package. Every name stays text."""
        own, escapes = self._table(), str.maketrans(_LATEX)
        rows = [[cell.translate(escapes) for cell in row] for row in (own.headers, *own.rows)]
        lines, sides = [" & ".join(row) + r" \\" for row in rows], "l" + "r" * len(self._fits)
        for at in (len(lines), 1 + len(self._names), 1, 0):
            lines.insert(at, r"\hline")
        return "\n".join([rf"\begin{{tabular}}{{{sides}}}", *lines, r"\end{tabular}"])

    def to_frame(self) -> Frame:
        """The table's rows, with two columns for each model, such as large and large_stderr."""
        columns: list[tuple[str, Any]] = [("name", [*self._names, *_MEASURES])]
        for label, fit in self._fits.items():
            pairs = [self._columns[label].get(name, (np.nan, np.nan)) for name in self._names]
            numbers = np.transpose(pairs + [(value, np.nan) for value in self._measures(fit)])
            columns += zip((label, f"{label}_stderr"), numbers, strict=True)
        backend = self._first._state.series.backend if isinstance(self._first, Fit) else None
        return make_frame(with_keys(columns, {}), backend)


def table(fits: Mapping[str, Fit | LikelihoodFit]) -> ModelTable:
    """The estimates, standard errors and criteria of several models, side by side.

    The log-likelihood is the exact one, whatever the method. The summary says so if the criteria
    cannot be compared, or if a fit did not converge.

    Args:
        fits: Results of `fit` or `mle`, by the title of their column.
    """
    results = list(fits.values()) if isinstance(fits, Mapping) else []
    if not results or not all(isinstance(fit, Fit | LikelihoodFit) for fit in results):
        raise TypeError('fits must map titles to results of fit or mle, as in {"small": fit}.')
    return ModelTable({str(label): fit for label, fit in fits.items()})
