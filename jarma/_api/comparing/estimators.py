"""The estimators side by side."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jarma._api.estimating import estimate_one, search_outliers
from jarma._api.fits import Fit
from jarma._api.notes import require_variation
from jarma._api.options import minus_sign, read_inputs, read_settings
from jarma._api.state import Row, models_of
from jarma._api.summary import MINUS_NOTE, display_signs, estimate_columns, model_title, with_error
from jarma._checks import one_of
from jarma._data import Batch, make_frame
from jarma._engine.profile import surface_values
from jarma._engine.settings import Settings
from jarma._runtime.jobs import QUIET, run_jobs
from jarma._show.plots import Axes, plot_surface
from jarma._show.report import Report, Shown, Table, report, two_places
from jarma._types import Frame, Frequency, Optimizer, Regressors, SeriesLike
from jarma.core._methods import METHODS, check_options
from jarma.core._spec import Spec, Status, layout, with_exog
from jarma.terms._collection import Term, Terms

_GRID = 121


class Comparison(Shown, Mapping[str, Fit]):
    """The result of `compare`: a table, and a mapping from each method to its `Fit`."""

    def __init__(self, states: dict[str, Row], refusals: dict[str, str], ma_sign: str) -> None:
        self._states, self._refusals, self._ma_sign = states, refusals, ma_sign
        self._fits = {method: Fit(state) for method, state in states.items()}
        self._last = list(states.values())[-1]
        self._names = estimate_columns(self._last, 0.95)["name"]

    def __getitem__(self, method: str) -> Fit:
        return self._fits[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def _numbers(self, state: Row, ma_sign: str) -> tuple[np.ndarray, np.ndarray]:
        columns = estimate_columns(state, 0.95, minus_sign(ma_sign))
        return columns["estimate"], columns["stderr"]

    def _column(self, state: Row, ma_sign: str) -> list[str]:
        if np.isnan(state.params.sigma2):
            missing = "no solution" if state.status == Status.NO_SOLUTION else "failed"
            return [missing] * len(self._names) + ["n/a", "n/a", state.status.name]
        fixed, lines = dict(state.spec.fixed), self._numbers(state, ma_sign)
        cells = map(with_error, *lines, (name in fixed for name in self._names))
        measures = state.exact_loglik[0], state.criterion("aic")[0]
        return [*cells, *map(two_places, measures), state.status.name]

    def summary(self, *, ma_sign: str | None = None) -> Report:
        """The table as text, with the standard errors in brackets."""
        ma_sign, spec = self._ma_sign if ma_sign is None else ma_sign, self._last.spec
        labels = [*self._names, "exact loglik", "AIC", "status"]
        columns = [self._column(state, ma_sign) for state in self._states.values()]
        notes: dict[str, list[str]] = {}
        for method, fit in self.items():
            for note in fit.notes:
                notes.setdefault(note, []).append(method)
        return report(
            f"{model_title(spec, self._last.series.name)}: estimates (standard errors)",
            Table(["", *self], list(zip(labels, *columns, strict=True))),
            MINUS_NOTE * bool(minus_sign(ma_sign) and layout(spec).ma_degree),
            *(f"{method} is left out: {text}" for method, text in self._refusals.items()),
            *(f"{', '.join(methods)}: {note}" for note, methods in notes.items()),
        )

    def to_frame(self) -> Frame:
        """A row for each parameter, and two columns for each method, such as ml and ml_stderr."""
        columns: dict[str, Any] = {"name": self._names}
        for method, state in self._states.items():
            columns[method], columns[f"{method}_stderr"] = self._numbers(state, self._ma_sign)
        return make_frame(columns, self._last.series.backend)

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
        one_of(method, "method", tuple(name for name in self if METHODS[name].minimises))
        state, spec = self._states[method], self._last.spec
        require_variation(state, "A surface")
        accepted = spec.names[: sum(state.layout.free_sizes)]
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
        marks = {key: other.vector[slots] for key, other in self._states.items()}
        points, margin = np.array(list(marks.values())), 5 * np.minimum(state.stderr[0, slots], 0.3)
        grid = np.linspace(np.nanmin(points, 0) - margin, np.nanmax(points, 0) + margin, _GRID)
        rows = np.tile(state.estimates.vector[:, layout(spec).coefficients], (_GRID**2, 1))
        rows[:, slots] = np.stack(np.meshgrid(*grid.T), -1).reshape(-1, 2)
        heights = surface_values(state.sample, rows)
        marks = {key: mark * signs for key, mark in marks.items()}
        title = "Exact likelihood" if state.method.exact else f"The {method.upper()} objective"
        grids = dict(zip(names, (grid * signs).T, strict=True))
        return plot_surface(grids, heights.reshape(_GRID, -1), marks, title, ax)


def _attempt(common: Settings, method: str, panel: Batch, terms: Terms) -> Row | str:
    """The fit by one method, or the reason why it cannot take the model or the series."""
    cov_type = common.cov_type if METHODS[method].minimises else "hessian"
    try:
        check_options(common.spec, method, cov_type=cov_type)
        state = estimate_one(replace(common, method=method, cov_type=cov_type), panel, terms)
    except ValueError as error:
        return str(error)
    # Asking now lets the methods compile these side by side.
    _ = state.stderr, state.exact_loglik
    return state


def compare(
    y: SeriesLike,
    order: Sequence[int],
    *,
    methods: Sequence[str] = tuple(METHODS),
    ma_sign: str = "plus",
    seasonal: Sequence[int] | None = None,
    mean: bool | None = None,
    exog: Regressors | None = None,
    fixed: Mapping[str, float] | None = None,
    boxcox: float | str | None = None,
    cov_type: str = "hessian",
    starts: int | None = None,
    optimizer: Optimizer | None = None,
    max_steps: int | None = None,
    fourier: Mapping[float, int] | None = None,
    terms: Sequence[Term] | None = None,
    outliers: bool = False,
    time_col: str | None = None,
    target_col: str | None = None,
    freq: Frequency | None = None,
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
        one_of(method, "methods", tuple(METHODS))
    seasons, asked = {Spec(order, seasonal).seasonal[3]}, Terms.read(fourier, terms, outliers)
    columns = {"time_col": time_col, "target_col": target_col, "freq": freq}
    panel, parts = read_inputs(y, exog, asked, seasons, True, **columns)
    spec = Spec(order, seasonal, mean, parts.after(panel.exog_names), fixed)
    search = {"starts": starts, "optimizer": optimizer, "max_steps": max_steps}
    common = read_settings(spec, parts, boxcox=boxcox, cov_type=cov_type, **search)
    if parts.search:  # once, so that every method has the same model
        parts = search_outliers(models_of(common, None, np.arange(1)), panel, parts, QUIET)
        common = replace(common, spec=with_exog(spec, parts.after(panel.exog_names)))
    if common.boxcox == "auto":
        common = replace(common, boxcox=estimate_one(common, panel, parts).power)
    jobs = [(common, method, panel, parts) for method in methods]
    outcomes = dict(zip(methods, run_jobs(_attempt, jobs, [1] * len(jobs), QUIET), strict=True))
    states = {method: each for method, each in outcomes.items() if isinstance(each, Row)}
    refusals = {method: each for method, each in outcomes.items() if isinstance(each, str)}
    if not states:
        raise ValueError(refusals[methods[-1]])
    return Comparison(states, refusals, ma_sign)
