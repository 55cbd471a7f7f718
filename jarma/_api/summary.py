"""The summary of a fit. It is plain ASCII, so that it prints in any console."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from jarma._checks import normal_quantile, tails
from jarma._show.report import Code, Report, Table, number, report, two_places
from jarma.core import Spec, Status
from jarma.core._polynomials import SIGNS
from jarma.core._spec import layout
from jarma.core._status import Stop

from .notes import on_boundary
from .options import minus_sign

if TYPE_CHECKING:
    from .fit import Fit

METHOD_NAMES = {
    "mom": "the method of moments",
    "css": "conditional least squares",
    "uls": "unconditional least squares",
    "ml": "exact maximum likelihood",
}
_COVARIANCES = {
    "hessian": "the Hessian",
    "opg": "the outer product of gradients (opg)",
    "sandwich": "the sandwich",
    "bartlett": "Bartlett's formula",
}
MINUS_NOTE = "MA coefficients carry a minus sign, as in textbooks: 1 - ma1 B - ..."
_NO_BREAK = "\0"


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


def coefficient_columns(fit: Fit, level: float, minus: bool = False) -> dict[str, Any]:
    spec, slots = fit.spec, shown_slots(fit.spec)
    estimate = (fit._estimates.vector[0] * display_signs(spec, minus) + 0.0)[slots]
    stderr = fit._stderr[0, slots]
    # σ² = 0 is no hypothesis that a z test could address.
    tested = (stderr > 0) & (slots < len(layout(spec).slots) - 1)
    z = np.where(tested, estimate / np.where(tested, stderr, 1), np.nan)
    margin = normal_quantile(level) * stderr
    return {
        "name": [layout(spec).slots[i] for i in slots],
        "estimate": estimate,
        "stderr": stderr,
        "z": z,
        "p_value": np.array([math.erfc(abs(value) / math.sqrt(2)) for value in z]),
        "lower": estimate - margin,
        "upper": estimate + margin,
    }


def _term(value: float, symbol: str = "") -> str:
    text = f"{'-' if value < 0 else '+'} {number(abs(value))} {symbol}".rstrip()
    return " " + text.replace(" ", _NO_BREAK) if value else ""


def _lag(power: int) -> str:
    return "B" if power == 1 else f"B^{power}"


def equation(fit: Fit) -> str:
    """The model with its estimates filled in, in terms of the backshift B."""
    spec, params, name = fit.spec, fit.params, fit._series.name or "y"
    factors = []
    for sign, own, step in zip(
        SIGNS, params, (1, 1, layout(spec).period, layout(spec).period), strict=False
    ):
        terms = "".join(_term(sign * c, _lag((j + 1) * step)) for j, c in enumerate(own))
        factors.append(f"(1{terms})" if terms else "")
    series, lines = f"{name}[t]", []
    if fit.boxcox is not None:
        series = f"log({series})" if fit.boxcox == 0 else f"boxcox({series}, {fit.boxcox:.4g})"
    if spec.exog:
        effects = "".join(_term(b, f"{x}[t]") for b, x in zip(params.exog, spec.exog, strict=True))
        lines, series = [f"{series} = u[t]{effects}"], "u[t]"
    differences = "".join(
        f"(1 - {_lag(lag)})" + f"^{times}" * (times > 1)
        for lag, times in ((1, spec.order[1]), (layout(spec).period, spec.seasonal[1]))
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


def _coefficients(fit: Fit, level: float, minus: bool) -> Table:
    rows, fixed = [], dict(fit.spec.fixed)
    columns, edge = coefficient_columns(fit, level, minus).values(), []
    if fit.status == Status.BOUNDARY:
        edge = layout(fit.spec).split(np.array(layout(fit.spec).slots))[on_boundary(fit)].tolist()
    for name, estimate, stderr, z, p, lower, upper in zip(*columns, strict=True):
        test = ["", ""] if np.isnan(z) else [f"{z:.2f}", f"{p:.4f}" if p >= 1e-4 else "<0.0001"]
        rest = [number(stderr), *test, number(lower), number(upper)]
        if name in edge:
            rest = [f"[{number(stderr)}]", "", "", "see", "note"]
        rows.append([name, number(estimate), *(["fixed"] if name in fixed else rest)])
    ends = (f"{100 * end:g}%" for end in tails(level))
    return Table(["", "estimate", "std. error", "z", "P>|z|", *ends], rows)


def _facts(fit: Fit) -> Table:
    label = "Conditional log-likelihood" if fit.method == "css" else "Log-likelihood"
    rows = [[label, two_places(fit.loglik)]]
    criteria = {"AIC": fit.aic, "AICc": fit.aicc, "BIC": fit.bic}
    rows.append([", ".join(criteria), ", ".join(map(two_places, criteria.values()))])
    rows.append(["Observations", str(fit.nobs)])
    if fit.spec.mean:
        rows.append(["Intercept", number(fit.intercept)])
    if fit._settings.boxcox == "auto":
        rows.append(["Box-Cox lambda", f"{fit.boxcox:.4f} ({number(fit.boxcox_stderr)})"])
    rows.append(["Standard errors", f"from {_COVARIANCES[fit.cov_type]}"])
    rows.append(["Status", fit.status.name])
    if fit._estimates.stop[0] != Stop.NOT_RUN and layout(fit.spec).terms:
        starts = f"best of {fit.starts} starts" if fit.starts > 1 else "1 start"
        rows.append(["Search", f"{starts}; {fit.steps} steps; gradient {fit.gradient_norm:.0e}"])
    labels = ("AR", "MA", "Seasonal AR", "Seasonal MA")
    for kind, roots in zip(labels, fit.roots, strict=True):
        if len(roots):
            moduli = ", ".join(f"{abs(root):.3f}" for root in roots[:6])
            rows.append([f"{kind} root moduli", moduli + ", ..." * (len(roots) > 6)])
    if fit.peaks:
        rows.append(["Other peaks", ", ".join(two_places(peak.loglik) for peak in fit.peaks)])
    return Table([], rows, left=2)


def summarise(fit: Fit, ma_sign: str, level: float) -> Report:
    minus = minus_sign(ma_sign)
    normal_quantile(level)
    title = f"{model_title(fit.spec, fit._series.name)}, by {METHOD_NAMES[fit.method]}"
    if np.isnan(fit._estimates.vector).any():
        return report(title, f"Status: {fit.status.name}", *fit.notes)
    sign = MINUS_NOTE if minus and layout(fit.spec).ma_degree else ""
    blocks = Code(equation(fit)), _coefficients(fit, level, minus), sign, _facts(fit)
    return report(title, *blocks, *(f"Note: {note}" for note in fit.notes))
