"""Fits against each other: the estimators side by side, the likelihood-ratio test, and a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jarma._checks import one_of, whole_number
from jarma._data import Batch, make_frame, with_keys
from jarma._engine.estimation import estimate_block
from jarma._engine.prediction import total_effect
from jarma._engine.profile import surface_values
from jarma._engine.resampling import Scheme, simulated_ratios
from jarma._engine.settings import Settings
from jarma._runtime.jobs import QUIET, run_jobs
from jarma._show.plots import Axes, plot_surface
from jarma._show.report import Report, Shown, Table, report, two_places
from jarma._types import Frame, Frequency, Optimizer, Regressors, SeriesLike
from jarma.core._estimation import MAX_REPLICATES
from jarma.core._methods import METHODS, check_options
from jarma.core._recursion.arrays import integrate
from jarma.core._spec import Spec, Status, layout, with_exog
from jarma.terms._collection import Term, Terms

from .estimating import estimate_one, search_outliers
from .fits import Fit
from .likelihood import LikelihoodFit
from .notes import require_variation
from .options import minus_sign, read_inputs, read_settings
from .state import Row, models_of
from .summary import MINUS_NOTE, display_signs, estimate_columns, model_title, with_error
from .uncertainty.hypotheses import SEARCHED, HypothesisTest, chi_squared, doubts_of

_GRID = 121
_TITLE = "Likelihood-ratio test"
# Each character that LaTeX would not print as itself. After a row's end, [ and * are options.
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {"[": "{[}", "*": "{*}", "\n": " ", "|": r"\textbar{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}"}
_MEASURES = ("Log-likelihood", "AIC", "BIC", "Observations")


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


def unlike(one: Row, other: Row) -> str:
    """What differs between two fits, so that their likelihoods cannot be compared; or nothing."""
    if not np.array_equal(one.series.values, other.series.values, equal_nan=True):
        return "data"
    if one.layout.difference_lags != other.layout.difference_lags:
        return "differences"
    return "" if np.array_equal(one.power, other.power, equal_nan=True) else "Box-Cox lambda"


def _null_vector(small: Row, large: Row) -> np.ndarray:
    """The vector at which the large model is the fitted small one, or an error if there is none.

    AR and MA coefficients are matched by name. The means are matched by their values, since a
    column can have two names and a term can hold another: the large model's mean is fitted to the
    small one's, with a trace of noise, and must leave no more than that.
    """
    model, block, spec = large.layout, large.sample.block, large.spec
    own = dict(zip(small.layout.slots[: small.layout.n_arma], small.vector, strict=False))
    names, fixed = model.slots[model.coefficients], dict(spec.fixed)
    # What the large model holds at a value. Seasonal coefficients of another period are absent.
    season = small.layout.period == model.period
    held = {k: 0.0 for k in own if k not in names or (k.startswith("s") and not season)}
    held |= {k: fixed[k] for k in names if k in fixed}
    lacking = [k for k, value in held.items() if k in small.spec.names or own.get(k, 0) != value]
    drift = integrate(np.full(block.values.shape, small.params.mean), model.difference_lags)
    mean = drift + total_effect(small.sample) + 0 * block.values
    trace = 1e-6 * np.sqrt(small.params.sigma2) + 1e-11 * np.nanmax(np.abs(mean))
    mean += trace * np.random.default_rng(0).standard_normal(mean.shape)
    effects = {name: value for name, value in spec.fixed if name not in names}
    seasonal = 0, spec.seasonal[1], 0, spec.seasonal[3]
    plain = Spec((0, spec.order[1], 0), seasonal, spec.mean, spec.exog, effects)
    settings = replace(large.settings, spec=plain, starts=None, optimizer=None, max_steps=None)
    vector = estimate_block(settings, block._replace(values=mean)).estimates.vector[0]
    if not vector[-1] < 4 ** (1 + len(model.difference_lags)) * trace**2:
        lacking.append("its mean, regressors or terms")
    if lacking or len(spec.names) <= len(small.spec.names):
        raise ValueError(
            "The first model must be nested in the second, which has no room for "
            f"{', '.join(lacking) or 'more parameters'}. Swap them, or compare their AIC."
        )
    return np.r_[[own.get(name, 0) for name in names], vector[:-1], small.params.sigma2]


def lr_test(
    small: Fit, large: Fit, replicates: int | None = None, *, seed: int = 0
) -> HypothesisTest:
    """The likelihood-ratio test of a model against a larger one that holds it.

    Both must be fitted by exact ML to the same data, with the same differences and Box-Cox λ. If
    the chi-squared law does not hold, as when the extra terms can cancel or lie on a boundary, the
    test says so in a `FitWarning` and in its notes.

    Args:
        small: The fit under the hypothesis.
        large: A fit with more parameters.
        replicates: For a bootstrap p-value instead: how many series to draw from `small`, and fit
            by both models. The p-value is (1 + those with so large a statistic)/(1 + replicates).
        seed: For the bootstrap.

    Examples:
        >>> import jarma
        >>> from jarma.datasets import nile
        >>> test = jarma.lr_test(jarma.fit(nile(), (1, 0, 0)), jarma.fit(nile(), (2, 0, 0)))
        >>> round(test.statistic, 2), test.df, round(test.p_value, 3)
        (3.94, 1, 0.047)
    """
    if not (isinstance(small, Fit) and isinstance(large, Fit)):
        raise TypeError(
            "lr_test takes two results of jarma.fit. For those of jarma.mle, whose nesting it "
            "cannot check, the statistic is 2 * (large.loglik - small.loglik)."
        )
    for state in (one := small._state, other := large._state):
        current = state.used[0] == state.length
        if not (current and state.method.exact and state.estimates.converged[0]):
            raise ValueError(
                f'{state.spec} is not at its maximum likelihood. Fit it with method="ml" until it '
                "converges, and refit() it after update() or apply()."
            )
    if what := unlike(one, other):
        cure = " Give both boxcox=large.boxcox." * (what == "Box-Cox lambda")
        raise ValueError(f"The likelihoods cannot be compared: the fits differ in {what}.{cure}")
    null, df = _null_vector(one, other), len(large.names) - len(small.names)
    tested = other.layout.free & ~np.isin(other.layout.slots, small.names)
    statistic, doubts = 2 * (large.loglik - small.loglik), list(doubts_of(other, null, tested))
    if statistic < -1e-3:
        raise ValueError("The larger model missed its maximum. Fit it with more starts.")
    lasting = [doubt for doubt in doubts if doubt == SEARCHED]  # the replicates make no search
    if replicates is None:
        doubts += ["pass replicates=999 for a bootstrap p-value"] * (doubts != lasting)
        return chi_squared(_TITLE, max(statistic, 0.0), df, doubts)
    count = whole_number(replicates, "replicates", 1, MAX_REPLICATES)
    at_null = other.sample._replace(point=other.point._replace(vector=null[None]))
    ratios = simulated_ratios(one.sample, at_null, Scheme(count, whole_number(seed, "seed")))
    good = ratios[np.isfinite(ratios)]
    notes = [f"The p-value is from {len(good):,} replicates; {count - len(good):,} others failed."]
    notes += [f"Beware: {doubt}." for doubt in lasting]
    p_value = (1 + int((good >= statistic - 1e-6).sum())) / (1 + len(good))
    return HypothesisTest(_TITLE, max(statistic, 0.0), df, p_value, tuple(notes))


def _estimates(fit: Fit | LikelihoodFit) -> dict[str, Any]:
    """The estimate and the standard error of each parameter, by name."""
    own = estimate_columns(fit._state, 0.95) if isinstance(fit, Fit) else fit._columns(0.95)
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
