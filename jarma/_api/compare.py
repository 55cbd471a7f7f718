"""The estimators side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jarma._checks import one_of
from jarma._data import Series, make_frame, read_series
from jarma._engine.profile import surface_values
from jarma._engine.settings import Settings
from jarma._parallel.jobs import run_jobs
from jarma._show.plot_inference import plot_surface
from jarma._show.report import Report, Table, number, report, two_places
from jarma.core import Spec, Status
from jarma.core._problem import METHODS
from jarma.core._spec import layout

from .fit import Fit, estimated
from .options import minus_sign, read_settings
from .summary import MINUS_NOTE, display_signs, model_title, shown_slots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 121


class Comparison(Mapping[str, Fit]):
    """The result of `compare`: a table, and a mapping from each method to its `Fit`."""

    def __init__(self, fits: dict[str, Fit], refusals: dict[str, str], ma_sign: str) -> None:
        self._fits, self._refusals, self._ma_sign = fits, refusals, ma_sign
        self._last = list(fits.values())[-1]

    def __getitem__(self, method: str) -> Fit:
        return self._fits[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _numbers(self, fit: Fit, ma_sign: str) -> np.ndarray:
        estimates = fit._estimates.vector[0] * display_signs(fit.spec, minus_sign(ma_sign)) + 0.0
        return np.stack([estimates, fit._stderr[0]])[:, shown_slots(fit.spec)]

    def _names(self) -> list[str]:
        return [layout(self._last.spec).slots[slot] for slot in shown_slots(self._last.spec)]

    def _column(self, fit: Fit, ma_sign: str) -> list[str]:
        if np.isnan(fit.params.sigma2):
            missing = "no solution" if fit.status == Status.NO_SOLUTION else "failed"
            return [missing] * len(self._names()) + ["n/a", "n/a", fit.status.name]
        fixed, lines = dict(fit.spec.fixed), self._numbers(fit, ma_sign).T
        cells = [
            f"{number(value)} ({'fixed' if name in fixed else number(stderr)})"
            for name, (value, stderr) in zip(self._names(), lines, strict=True)
        ]
        return [*cells, two_places(fit._exact_loglik[0]), two_places(fit.aic), fit.status.name]

    def summary(self, *, ma_sign: str | None = None) -> Report:
        """The table as text, with the standard errors in brackets."""
        ma_sign, spec = self._ma_sign if ma_sign is None else ma_sign, self._last.spec
        labels = [*self._names(), "exact loglik", "AIC", "status"]
        columns = [self._column(fit, ma_sign) for fit in self.values()]
        notes: dict[str, list[str]] = {}
        for method, fit in self.items():
            for note in fit.notes:
                notes.setdefault(note, []).append(method)
        return report(
            f"{model_title(spec, self._last._series.name)}: estimates (standard errors)",
            Table(["", *self], list(zip(labels, *columns, strict=True))),
            MINUS_NOTE * bool(minus_sign(ma_sign) and layout(spec).ma_degree),
            *(f"{method} is left out: {text}" for method, text in self._refusals.items()),
            *(f"{', '.join(methods)}: {note}" for note, methods in notes.items()),
        )

    def to_frame(self) -> Any:
        """A row for each parameter, and two columns for each method, such as ml and ml_stderr."""
        columns: dict[str, Any] = {"name": self._names()}
        for method, fit in self.items():
            columns[method], columns[f"{method}_stderr"] = self._numbers(fit, self._ma_sign)
        return make_frame(columns, self._last._series.backend)

    def plot(
        self, names: Sequence[str] | None = None, ax: Axes | None = None, *, method: str = "ml"
    ) -> Axes:
        """Draw an objective's contours over two coefficients, and mark every method's estimate.

        The other AR and MA coefficients stay at their estimates; the rest are concentrated out.

        Args:
            names: Two AR or MA coefficients; by default, the first two.
            ax: The axes to draw on; by default, those of a new figure.
            method: Whose objective to draw: "ml", "uls" or "css".
        """
        one_of(method, "method", tuple(own for own in self if own != "mom"))
        fit, spec = self[method], self._last.spec
        fit._require_variation("A surface")
        accepted = tuple(
            name for name in spec.names if name in layout(spec).slots[: layout(spec).terms]
        )
        names = accepted[:2] if names is None else names
        if isinstance(names, str) or len(set(names)) != 2:
            raise ValueError(
                f"A surface needs two AR or MA coefficients; this model has {list(accepted)}. "
                "For one, use fit.profile(name).plot()."
            )
        for name in names:
            one_of(name, "names", accepted)
        slots = [layout(spec).slots.index(name) for name in names]
        signs = display_signs(spec, minus_sign(self._ma_sign))[slots]
        marks = {key: own._estimates.vector[0, slots] for key, own in self.items()}
        points, margin = np.array(list(marks.values())), 5 * np.minimum(fit._stderr[0, slots], 0.3)
        grid = np.linspace(np.nanmin(points, 0) - margin, np.nanmax(points, 0) + margin, _GRID)
        rows = np.tile(fit._estimates.vector[:, : layout(spec).terms], (_GRID**2, 1))
        rows[:, slots] = np.stack(np.meshgrid(*grid.T), -1).reshape(-1, 2)
        heights = surface_values(fit._settings, fit._sample(), fit._point, rows)
        marks = {key: mark * signs for key, mark in marks.items()}
        return plot_surface(names, (grid * signs).T, heights.reshape(_GRID, -1), marks, method, ax)


def _attempt(settings: Settings, series: Series) -> Fit | str:
    try:
        fit = estimated(settings, series, quiet=True)
    except ValueError as error:
        return str(error)
    # Asking now lets the methods compile these side by side.
    _ = fit.stderr, fit.aic
    return fit


def compare(
    y: Any,
    order: Sequence[int],
    *,
    methods: Sequence[str] = METHODS,
    ma_sign: str = "plus",
    seasonal: Sequence[int] | None = None,
    mean: bool | None = None,
    exog: Any = None,
    fixed: Mapping[str, float] | None = None,
    boxcox: float | str | None = None,
    cov_type: str = "hessian",
    starts: int | None = None,
    optimizer: Any = None,
    max_steps: int | None = None,
) -> Comparison:
    """Fit one model by each method, and tabulate the estimates with their standard errors.

    A method that cannot take the model or the series is left out, with the reason. The options not
    listed here are those of `fit`.

    Args:
        y: The series.
        order: (p, d, q).
        methods: Which of "mom", "css", "uls" and "ml" to show.
        ma_sign: "minus" shows MA coefficients with the sign that textbooks use.
        boxcox: As for `fit`. "auto" estimates one λ for all, by maximum likelihood.
        cov_type: As for `fit`. The moments always use Bartlett's formula.
    """
    minus_sign(ma_sign)
    methods = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    for method in methods or [""]:
        one_of(method, "methods", METHODS)
    series = read_series(y, exog)
    spec = Spec(order, seasonal, mean, series.exog_names, fixed)
    search = starts, optimizer, max_steps
    common = read_settings(spec, "ml", boxcox, cov_type, *search)
    power = estimated(common, series, quiet=True).boxcox if common.boxcox == "auto" else boxcox
    jobs, found = {}, dict[str, Fit | str]()
    for method in methods:
        kind = "hessian" if method == "mom" else cov_type
        try:
            jobs[method] = read_settings(spec, method, power, kind, *search), series
        except ValueError as error:
            found[method] = str(error)
    results = run_jobs(_attempt, jobs.values(), [1] * len(jobs), progress=False)
    found |= {method: result for result, method in zip(results, jobs, strict=True)}
    fits = {method: own for method, own in found.items() if isinstance(own, Fit)}
    refusals = {method: own for method, own in found.items() if isinstance(own, str)}
    if not fits:
        raise ValueError(refusals[methods[-1]])
    return Comparison(fits, refusals, ma_sign)
