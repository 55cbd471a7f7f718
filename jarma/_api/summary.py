"""The summaries and tables of a fit and of a batch. They are plain ASCII, for any console."""

import math
import textwrap
from typing import Any

import numpy as np

from jarma._checks import normal_quantile, tails
from jarma._show.report import Code, Report, Table, capitalised, number, report, two_places
from jarma._types import Frame
from jarma.core._methods import CRITERIA
from jarma.core._recursion.polynomials import POLYNOMIALS, SIGNS
from jarma.core._spec import Spec, Status, Stop, layout

from . import notes
from .options import minus_sign
from .state import ORDER_COLUMNS, Row, State

COVARIANCES = {
    "hessian": "the Hessian",
    "opg": "the outer product of gradients (opg)",
    "sandwich": "the sandwich",
    "bartlett": "Bartlett's formula",
}
MINUS_NOTE = "MA coefficients carry a minus sign, as in textbooks: 1 - ma1 B - ..."
_NO_BREAK = "\0"
_FAULTS_LISTED = 5


def shown_slots(spec: Spec) -> np.ndarray:
    """Every slot but a mean that was left out."""
    return np.flatnonzero([name != "mean" or spec.mean for name in layout(spec).slots])


def display_signs(spec: Spec, minus: bool) -> np.ndarray:
    signs = np.ones(len(layout(spec).slots))
    for part in layout(spec).split(signs)[1::2] if minus else ():
        part[:] = -1
    return signs


def model_title(spec: Spec, name: str | None = None) -> str:
    constant = " with drift" if len(layout(spec).difference_lags) == 1 else " with a mean"
    errors = f"Regression with {spec} errors" if spec.exog else str(spec)
    return errors + constant * spec.mean + (f" for {name}" if name else "")


def estimate_columns(state: Row, level: float, minus: bool = False) -> dict[str, Any]:
    slots = shown_slots(state.spec)
    estimate = (state.vector * display_signs(state.spec, minus) + 0.0)[slots]
    return z_tests([state.layout.slots[i] for i in slots], estimate, state.stderr[0, slots], level)


def z_tests(names: list[str], estimate: Any, stderr: Any, level: float) -> dict[str, Any]:
    """The columns of a table of estimates. σ² = 0 is no hypothesis that a z test could address."""
    tested = (stderr > 0) & np.not_equal(names, "sigma2")
    z = np.where(tested, estimate / np.where(tested, stderr, 1), np.nan)
    margin = normal_quantile(level) * stderr
    return {
        "name": names,
        "estimate": estimate,
        "stderr": stderr,
        "z": z,
        "p_value": np.array([math.erfc(abs(value) / math.sqrt(2)) for value in z]),
        "lower": estimate - margin,
        "upper": estimate + margin,
    }


def with_error(value: float, stderr: float, fixed: bool) -> str:
    """An estimate with its standard error in brackets, as a table of several fits shows it."""
    return f"{number(value)} ({'fixed' if fixed else number(stderr)})"


def probability(p: float) -> str:
    return "<0.0001" if p < 1e-4 else f"{p:.4f}"


def _term(value: float, symbol: str = "") -> str:
    text = f"{'-' if value < 0 else '+'} {number(abs(value))} {symbol}".rstrip()
    return " " + text.replace(" ", _NO_BREAK) if value else ""


def _lag(power: int) -> str:
    return "B" if power == 1 else f"B^{power}"


def _lagged_terms(coefficients: np.ndarray, step: int = 1) -> str:
    """A polynomial after its constant, such as " - 0.5 B + 0.2 B^2"."""
    return "".join(_term(c, _lag(j * step)) for j, c in enumerate(coefficients, 1))


def _effects(state: Row) -> str:
    """The regressors' part of the equation. A transfer function is a ratio of polynomials in B."""
    values, labels = state.params.exog, state.terms.components(state.spec.exog)
    texts = [_term(b, f"{x}[t]") for b, x in zip(values, state.spec.exog, strict=True)]
    for shape in state.settings.shapes:
        texts[shape.parameters] = [""] * len(shape.start)
        if shape.stable:
            first, rest = values[shape.first], values[shape.effects][1:]
            top, bottom = _lagged_terms(rest), _lagged_terms(-values[shape.parameters])
            ratio = f"({number(first)}{top})" + f"/(1{bottom})" * bool(bottom)
            time = f"t-{shape.options[0]}" if shape.options[0] else "t"
            texts[shape.effects] = [f" + {ratio} {labels[shape.first]}[{time}]", *[""] * len(rest)]
    return "".join(texts)


def equation(state: Row) -> str:
    """The model with its estimates filled in, in terms of the backshift B."""
    spec, params, name = state.spec, state.params, state.series.name or "y"
    factors, period = [], state.layout.period
    for sign, coefficients, step in zip(SIGNS, params, (1, 1, period, period), strict=False):
        terms = _lagged_terms(sign * coefficients, step)
        factors.append(f"(1{terms})" if terms else "")
    series, lines = f"{name}[t]", []
    if state.settings.boxcox is not None:
        series = f"log({series})" if state.power == 0 else f"boxcox({series}, {state.power:.4g})"
    if spec.exog:
        lines, series = [f"{series} = u[t]{_effects(state)}"], "u[t]"
    differences = "".join(
        f"(1 - {_lag(lag)})" + f"^{times}" * (times > 1)
        for lag, times in ((1, spec.order[1]), (period, spec.seasonal[1]))
        if times
    )
    ar, ma = factors[0] + factors[2], factors[1] + factors[3]
    left = f"{differences} {series}".strip() + _term(-params.mean)
    left = f"{ar}({left})" if ar and params.mean else f"{ar}{' ' * (not differences)}{left}"
    lines.append(f"{left.strip()} = {ma} e[t]".replace("=  ", "= "))
    wrapped = (
        textwrap.fill(line, 88, subsequent_indent="    ", break_on_hyphens=False) for line in lines
    )
    return "\n".join(wrapped).replace(_NO_BREAK, " ")


def coefficient_table(columns: dict[str, Any], level: float, edge: Any, fixed: Any = ()) -> Table:
    """The columns of `z_tests` as text. `edge` and `fixed` name parameters that get no interval."""
    rows = []
    for name, estimate, stderr, z, p, lower, upper in zip(*columns.values(), strict=True):
        test = ["", ""] if np.isnan(z) else [f"{z:.2f}", probability(p)]
        rest = [number(stderr), *test, number(lower), number(upper)]
        if name in edge:
            rest = [f"[{number(stderr)}]", "", "", "see", "note"]
        rows.append([name, number(estimate), *(["fixed"] if name in fixed else rest)])
    ends = (f"{100 * end:g}%" for end in tails(level))
    return Table(["", "estimate", "std. error", "z", "P>|z|", *ends], rows)


def _facts(state: Row) -> Table:
    label = "Conditional log-likelihood" if state.method.conditional else "Log-likelihood"
    rows = [[label, two_places(state.loglik[0])]]
    rows.append(["AIC, AICc, BIC", ", ".join(two_places(state.criterion(c)[0]) for c in CRITERIA)])
    rows.append(["Observations", str(state.nobs)])
    if state.spec.mean:
        rows.append(["Intercept", number(state.intercept[0])])
    if state.settings.boxcox == "auto":
        stderr = number(state.estimates.boxcox_stderr[0])
        rows.append(["Box-Cox lambda", f"{state.power:.4f} ({stderr})"])
    rows.append(["Standard errors", f"from {COVARIANCES[state.cov_type]}"])
    rows.append(["Status", state.status.name])
    if state.estimates.stop[0] != Stop.NOT_RUN and state.layout.n_arma:
        starts, steps = state.estimates.starts[0], state.estimates.steps[0]
        search = f"best of {starts} starts" if starts > 1 else "1 start"
        gradient = state.estimates.gradient_norm[0]
        rows.append(["Search", f"{search}; {steps} steps; gradient {gradient:.0e}"])
    for kind, roots in zip(map(capitalised, POLYNOMIALS), state.roots, strict=True):
        if len(roots):
            moduli = ", ".join(f"{abs(root):.3f}" for root in roots[:6])
            rows.append([f"{kind} root moduli", moduli + ", ..." * (len(roots) > 6)])
    if heights := [two_places(peak[-1]) for peak in state.peaks]:
        rows.append(["Other peaks", ", ".join(heights)])
    return Table([], rows, left=2)


def summarise(state: Row, ma_sign: str, level: float) -> Report:
    minus = minus_sign(ma_sign)
    normal_quantile(level)
    title = f"{model_title(state.spec, state.series.name)}, by {state.method.title}"
    if not state.usable[0]:
        return report(title, f"Status: {state.status.name}", *notes.all_notes(state))
    sign = MINUS_NOTE if minus and state.layout.ma_degree else ""
    edge = notes.names_on_boundary(state) if state.status == Status.BOUNDARY else []
    columns, fixed = estimate_columns(state, level, minus), dict(state.spec.fixed)
    blocks = Code(equation(state)), coefficient_table(columns, level, edge, fixed), sign
    remarks = (f"Note: {note}" for note in notes.all_notes(state))
    return report(title, *blocks, _facts(state), *remarks)


def status_column(state: State) -> dict[str, np.ndarray]:
    return {"status": np.array([status.name for status in Status])[state.estimates.status]}


def order_columns(state: State) -> dict[str, np.ndarray]:
    """The orders of each series, if they differ; the seasonal ones only if there is a season."""
    if state.orders is None:
        return {}
    names = ORDER_COLUMNS[: 6 if state.spec.seasonal[3] else 3]
    periods = state.orders[:, -1]
    differing = {"period": periods} if len(np.unique(periods[periods > 0])) > 1 else {}
    return dict(zip(names, state.orders.T, strict=False)) | differing


def batch_frame(state: State, stderr: bool) -> Frame:
    columns = status_column(state) | order_columns(state)
    measures = {"loglik": state.loglik} | {name: state.criterion(name) for name in CRITERIA}
    measures["nobs"] = state.estimates.nobs
    if state.settings.boxcox is not None:
        measures["boxcox"] = state.estimates.boxcox
    for slot in shown_slots(state.spec):
        name = state.layout.slots[slot]
        while name in columns or name in measures:
            name += "_"
        columns[name] = state.estimates.vector[:, slot]
        if stderr:
            columns[f"{name}_stderr"] = state.stderr[:, slot]
    return state.panel.frame(columns | measures)


def summarise_batch(state: State) -> Report:
    several = "Selected models" if state.searched else "A model for each series"
    model = model_title(state.spec) if state.orders is None else several
    statuses = [[status.name, count] for status, count in notes.status_counts(state).items()]
    vector, rows = state.estimates.vector[state.estimates.converged], []
    for slot in np.flatnonzero(state.layout.free) if len(vector) else ():
        spread = np.quantile(vector[:, slot], [0, 0.25, 0.5, 0.75, 1])
        rows.append([state.layout.slots[slot], *map(number, spread)])
    return report(
        f"{model}, by {state.method.title}: {len(state):,} series",
        Table(["status", "series"], statuses),
        Table(["", "min", "25%", "median", "75%", "max"], rows) if rows else "",
        *notes.first_faults(state, _FAULTS_LISTED),
        "The other faults are in .errors." * (len(state.faults) > _FAULTS_LISTED),
        *notes.note_lines(state),
        notes.search_note(state) if state.terms.search else "",
    )
