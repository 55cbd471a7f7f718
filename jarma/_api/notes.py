"""What a user should be told about an estimate, in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jarma._engine.boxcox import HIGHEST, LOWEST
from jarma.core import Status
from jarma.core._layout import PREFIXES
from jarma.core._spec import layout
from jarma.core._status import Stop

if TYPE_CHECKING:
    from .fit import Fit

STOPS = {
    Stop.NOT_RUN: "no search was run",
    Stop.GRADIENT: "the gradient vanished",
    Stop.STALLED: "no step could improve the objective",
    Stop.BUDGET: "the steps ran out",
    Stop.INADMISSIBLE: "no stationary and invertible point was found",
}
_KINDS = ("AR", "MA", "seasonal AR", "seasonal MA")
# Half the 95% point of chi-squared with one degree of freedom.
_RIVAL = 1.92


def _complex(z: complex) -> str:
    return f"{z.real:.3f}" if abs(z.imag) < 5e-4 else f"{z.real:.3f} +/- {abs(z.imag):.3f}i"


def _estimated(fit: Fit) -> list[np.ndarray]:
    """The roots of each polynomial, but none for one that is wholly fixed."""
    pairs = zip(fit.roots, layout(fit.spec).split(layout(fit.spec).free), strict=True)
    return [roots if free.any() else roots[:0] for roots, free in pairs]


def on_boundary(fit: Fit) -> int:
    """Which polynomial has the root nearest the unit circle."""
    return int(np.argmin([np.abs(np.abs(own) - 1).min(initial=np.inf) for own in _estimated(fit)]))


def _boundary(fit: Fit) -> str:
    roots, which = _estimated(fit), on_boundary(fit)
    name = next((n for n in fit.names if n.rstrip("0123456789") == PREFIXES[which]), fit.names[0])
    text = (
        f"The estimate is on the boundary: the {_KINDS[which]} part has a root on the unit circle."
    )
    if fit.method == "mom":
        return f'{text} Standard errors do not apply there; fit with method="ml" and use profile().'
    text += (
        f' Hessian standard errors do not apply there; use fit.profile("{name}") for an interval.'
    )
    differences = fit.spec.seasonal[1] if which > 1 else fit.spec.order[1]
    if which % 2 and differences and (np.abs(roots[which] - 1) < 0.01).any():
        text += " That root undoes a difference, so the series may be overdifferenced."
    return text


def status_note(fit: Fit) -> str:
    """The sentence for any status but `CONVERGED`."""
    status = fit.status
    if status == Status.CONVERGED:
        return ""
    if status == Status.BOUNDARY:
        return _boundary(fit)
    if status == Status.INVALID_INPUT:
        return " ".join(["The series could not be used.", *fit._series.notes])
    if status == Status.FAILED:
        advice = "Check the fixed values" if fit.spec.fixed else "Difference the series"
        return f"The search failed: {fit.stop_reason}. {advice}, or try a smaller model."
    return {
        Status.MAX_STEPS: f"The search did not converge in {fit.steps} steps; this is the best "
        "point it saw. Raise max_steps, or try a smaller model.",
        Status.NO_SOLUTION: "The moment equations have no solution that is stationary and "
        'invertible. Use method="ml".',
        Status.DEGENERATE: "The model reproduces the series exactly: no variation is left, "
        "so sigma2 is 0.",
    }[status]


def is_explosive(fit: Fit) -> bool:
    return fit.method == "css" and any((np.abs(roots) <= 1).any() for roots in fit.roots[::2])


def _explosive(fit: Fit) -> str:
    if not is_explosive(fit) or fit.status == Status.DEGENERATE:
        return ""
    return (
        "The AR part is explosive, with a root on or inside the unit circle, so it has no exact "
        'likelihood and no criteria. Difference the series, or use method="ml".'
    )


def alarm(fit: Fit) -> str:
    """What deserves a warning, if anything."""
    return " ".join(filter(None, (status_note(fit), _explosive(fit))))


def _unit_roots(fit: Fit) -> Iterator[str]:
    """An AR root near 1, by a margin that narrows as a longer series can tell them apart."""
    spec, margin = fit.spec, min(0.1, 8 / max(fit.nobs, 1))
    pairs = zip(_estimated(fit)[::2], _KINDS[::2], ("d", "D"), strict=True)
    for (roots, kind, letter), times in zip(pairs, (spec.order[1], spec.seasonal[1]), strict=True):
        if len(near := roots[np.abs(1 / roots - 1) < margin]):
            yield (
                f"The {kind} part is near a unit root, with a root at {_complex(near[0])}. "
                f"Consider differencing the series: {letter}={times + 1}."
            )


def _cancelling(fit: Fit) -> Iterator[str]:
    """AR and MA roots so close that their two factors explain no more than chance would."""
    n, roots = max(fit.nobs, 1), _estimated(fit)
    for which in (0, 2):
        poles, zeros = 1 / roots[which][:, None], 1 / roots[which + 1]
        distance = np.abs(poles - zeros)
        explained = n * distance**2 / np.maximum(1 - np.abs(poles) ** 2, 1 / n)
        close = (distance < 0.35) & (explained < 16)
        if close.any():
            i, j = np.unravel_index(np.where(close, distance, np.inf).argmin(), close.shape)
            yield (
                f"The {_KINDS[which]} and {_KINDS[which + 1]} roots nearly cancel: their inverses "
                f"are {_complex(poles[i, 0])} and {_complex(zeros[j])}. These terms are redundant "
                "and their standard errors unreliable; try lowering both orders."
            )


def _uncertainty(fit: Fit) -> Iterator[str]:
    lost = [
        name for name, e in zip(layout(fit.spec).slots, fit._stderr[0], strict=True) if np.isinf(e)
    ]
    if lost:
        matrix = {"opg": "The outer product of gradients", "bartlett": "The information"}
        yield (
            f"{matrix.get(fit.cov_type, 'The Hessian')} is not positive definite: the data do not "
            f"determine {', '.join(lost)} here, so the standard error is infinite. The other "
            "standard errors take that part as known."
        )
    drop = fit._estimates.loglik[0] - fit._estimates.peaks[0, :1, -1]
    if fit.method != "uls" and (drop < _RIVAL).any():
        how = f"only {drop[0]:.2f} lower" if drop[0] >= 0.005 else "just as high"
        yield (
            f"Another peak is {how} in log-likelihood, which the standard "
            "errors do not allow for. See fit.peaks and fit.profile."
        )
    if fit._settings.boxcox == "auto" and fit.boxcox in (LOWEST, HIGHEST):
        yield f"The Box-Cox lambda is at an end of the range searched, {LOWEST:g} to {HIGHEST:g}."


def all_notes(fit: Fit) -> tuple[str, ...]:
    found = [status_note(fit), _explosive(fit)]
    if fit.status == Status.INVALID_INPUT:
        return (found[0],)
    if fit.params.sigma2 > 0:
        found += [*_unit_roots(fit), *_cancelling(fit), *_uncertainty(fit)]
    if added := len(fit._series.values) - fit._used:
        found.append(f"The estimates do not use the last {added} of the values; refit() would.")
    found += [f"{note[0].upper()}{note[1:]}." for note in fit._series.notes]
    return tuple(filter(None, found))
