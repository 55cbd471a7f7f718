"""What a user should be told about an estimate, in plain words."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jarma._checks import warn
from jarma._data import Batch, Note, lines_by_kind
from jarma._engine.boxcox import HIGHEST, LOWEST
from jarma._engine.shapes import on_edge
from jarma.core._recursion.polynomials import POLYNOMIALS, cancelling_pairs
from jarma.core._spec import PREFIXES, Status, Stop

from .roots import is_stationary
from .state import Row, State

_STOPS = {
    Stop.NOT_RUN: "no search was run",
    Stop.GRADIENT: "the gradient vanished",
    Stop.STALLED: "no step could improve the objective",
    Stop.BUDGET: "the steps ran out",
    Stop.INADMISSIBLE: "no stationary and invertible point was found",
}
# Half the 95% point of chi-squared with one degree of freedom.
_RIVAL = 1.92
# In the study of docs/coverage.md the bootstrap's intervals fall short at inverse roots of 0.9 and
# 0.95 with up to 200 points, and away from the circle the percentile one does so at 50 but not 200.
_NEAR_CIRCLE, _SHORT = 0.85, 100
# The trouble fades as n times the root's distance from the circle grows. In the study it is ≤ 20.
_FAR_ENOUGH = 50


def stop_reason(state: Row) -> str:
    return _STOPS[Stop(state.estimates.stop[0])]


def _complex(z: complex) -> str:
    return f"{z.real:.3f}" if abs(z.imag) < 5e-4 else f"{z.real:.3f} +/- {abs(z.imag):.3f}i"


def _estimated(state: Row) -> list[np.ndarray]:
    """The roots of each polynomial, but none for one that is wholly fixed."""
    pairs = zip(state.roots, state.layout.split(state.layout.free), strict=True)
    return [roots if free.any() else roots[:0] for roots, free in pairs]


def on_boundary(state: Row) -> int:
    """Which polynomial has the root nearest the unit circle."""
    distances = [np.abs(np.abs(roots) - 1).min(initial=np.inf) for roots in _estimated(state)]
    return int(np.argmin(distances))


def names_on_boundary(state: Row) -> list[str]:
    """The parameters that put a fit on the boundary: a term's denominator, or else a polynomial."""
    slots = np.array(state.layout.slots)
    of_terms = slots[on_edge(state.settings, state.estimates.vector)[0]].tolist()
    return of_terms or state.layout.split(slots)[on_boundary(state)].tolist()


def _boundary(state: Row) -> str:
    if names := [name for name in names_on_boundary(state) if name in state.spec.exog]:
        return (
            f"The estimate of {names[0]} is on the boundary: the effect does not die away. Hessian "
            f'standard errors do not apply there; use fit.profile("{names[0]}"), or try a step.'
        )
    roots, which = _estimated(state), on_boundary(state)
    own = [name for name in state.spec.names if name.rstrip("0123456789") == PREFIXES[which]]
    name = (own or state.spec.names)[0]
    kind = POLYNOMIALS[which]
    text = f"The estimate is on the boundary: the {kind} part has a root on the unit circle."
    if not state.method.minimises:
        return f'{text} Standard errors do not apply there; fit with method="ml" and use profile().'
    text += (
        f' Hessian standard errors do not apply there; use fit.profile("{name}") for an interval.'
    )
    differences = state.spec.seasonal[1] if which > 1 else state.spec.order[1]
    if which % 2 and differences and (np.abs(roots[which] - 1) < 0.01).any():
        text += " That root undoes a difference, so the series may be overdifferenced."
    return text


def status_note(state: Row) -> str:
    """The sentence for any status but `CONVERGED`."""
    status = state.status
    if status == Status.CONVERGED:
        return ""
    if status == Status.BOUNDARY:
        return _boundary(state)
    if status == Status.INVALID_INPUT:
        return " ".join(["The series could not be used.", state.faults.get(0, "")]).strip()
    if status == Status.FAILED:
        advice = "Check the fixed values" if state.spec.fixed else "Difference the series"
        return f"The search failed: {stop_reason(state)}. {advice}, or try a smaller model."
    return {
        Status.MAX_STEPS: f"The search did not converge in {state.estimates.steps[0]} steps; this "
        "is the best point it saw. Raise max_steps, or try a smaller model.",
        Status.NO_SOLUTION: "The moment equations have no solution that is stationary and "
        'invertible. Use method="ml".',
        Status.DEGENERATE: "The model reproduces the series exactly: no variation is left, "
        "so sigma2 is 0.",
    }[status]


def require_estimate(state: Row, wanted: str) -> None:
    if not state.usable[0]:
        raise ValueError(f"{wanted} needs an estimate. {status_note(state)}")


def require_variation(state: Row, wanted: str) -> None:
    require_estimate(state, wanted)
    if state.status == Status.DEGENERATE:
        raise ValueError(f"{wanted} needs errors that vary. {status_note(state)}")


def is_explosive(state: Row) -> bool:
    return state.method.conditional and not is_stationary(state.roots)


def _explosive(state: Row) -> str:
    if not is_explosive(state) or state.status == Status.DEGENERATE:
        return ""
    return (
        "The AR part is explosive, with a root on or inside the unit circle, so it has no exact "
        'likelihood and no criteria. Difference the series, or use method="ml".'
    )


def warn_of_fit(state: Row) -> None:
    """Warn of a status other than `CONVERGED`, an explosive model, or a doubt about the dates."""
    doubts = [note for note in state.panel.notes.get(0, ()) if note.kind == "doubt"]
    if text := " ".join(filter(None, (status_note(state), _explosive(state), *doubts))):
        warn(text)


def _unit_roots(state: Row) -> Iterator[str]:
    """An AR root near 1, by a margin that narrows as a longer series can tell them apart."""
    spec, margin = state.spec, min(0.1, 8 / max(state.nobs, 1))
    pairs = zip(_estimated(state)[::2], POLYNOMIALS[::2], ("d", "D"), strict=True)
    for (roots, kind, letter), times in zip(pairs, (spec.order[1], spec.seasonal[1]), strict=True):
        if len(near := roots[np.abs(1 / roots - 1) < margin]):
            yield (
                f"The {kind} part is near a unit root, with a root at {_complex(near[0])}. "
                f"Consider differencing the series: {letter}={times + 1}."
            )


def cancelling(state: Row) -> Iterator[str]:
    """AR and MA roots so close that their two factors explain no more than chance would."""
    roots = _estimated(state)
    for which in (0, 2):
        poles, zeros = 1 / roots[which][:, None], 1 / roots[which + 1]
        distance = cancelling_pairs(poles[:, 0], zeros, np.array(state.nobs))
        if np.isfinite(distance).any():
            i, j = np.unravel_index(distance.argmin(), distance.shape)
            yield (
                f"The {POLYNOMIALS[which]} and {POLYNOMIALS[which + 1]} roots nearly cancel: their "
                f"inverses are {_complex(poles[i, 0])} and {_complex(zeros[j])}. These terms are "
                "redundant and their standard errors unreliable; try lowering both orders."
            )


def undetermined_note(cov_type: str, names: np.ndarray) -> str:
    matrix = {"opg": "The outer product of gradients", "bartlett": "The information"}
    return (
        f"{matrix.get(cov_type, 'The Hessian')} is not positive definite: the data do not "
        f"determine {', '.join(names)} here, so the standard error is infinite. The other standard "
        "errors take that part as known."
    )


def _uncertainty(state: Row) -> Iterator[str]:
    undetermined = np.array(state.layout.slots)[np.isinf(state.stderr[0])]
    if len(undetermined):
        yield undetermined_note(state.cov_type, undetermined)
    drop = state.estimates.loglik[0] - state.estimates.peaks[0, :1, -1]
    if (state.method.exact or state.method.conditional) and (drop < _RIVAL).any():
        how = f"only {drop[0]:.2f} lower" if drop[0] >= 0.005 else "just as high"
        yield (
            f"Another peak is {how} in log-likelihood, which the standard "
            "errors do not allow for. See fit.peaks and fit.profile."
        )
    if not state.point.constant[0]:
        yield "The model is of y^lambda / lambda. In these units Box-Cox's -1 would swamp the data."
    if state.settings.boxcox == "auto" and state.power in (LOWEST, HIGHEST):
        yield f"The Box-Cox lambda is at an end of the range searched, {LOWEST:g} to {HIGHEST:g}."


def interval_advice(state: Row, kind: str) -> str:
    """Which interval for a coefficient would cover better than this kind from a bootstrap."""
    largest = 1 / np.abs(np.concatenate(_estimated(state))).min(initial=np.inf)
    if largest > _NEAR_CIRCLE and state.nobs * (1 - largest) < _FAR_ENOUGH:
        persistent = kind == "percentile" and on_boundary(state) % 2 == 0
        return (
            "A root is near the unit circle, where a bootstrap interval for an AR or MA "
            "coefficient can cover far too seldom. Prefer "
            'fit.profile(name).conf_int(kind="calibrated")'
            + ("." if state.method.exact else ', on a fit with method="ml".')
            + ' Of the quick ones, kind="studentized" is better here than percentile.' * persistent
        )
    if largest and kind != "studentized" and state.nobs < _SHORT:
        return (
            f"On a series this short, {kind} intervals for AR and MA coefficients cover too "
            'seldom. Prefer kind="studentized".'
        )
    return ""


def dropped_note(names: list[str]) -> str:
    return (
        f"Held at 0, for being zero or collinear with the other terms after any differencing: "
        f"{', '.join(map(repr, names))}."
    )


def search_note(state: State) -> str:
    """What a search for outliers found, and what the standard errors leave out."""
    count = int((found.finds[..., 0] >= 0).sum()) if (found := state.terms.outliers) else 0
    if not count:
        return "The search found no outliers."
    return (
        f"The search found {count:,} outlier{'s' * (count > 1)}; see .outliers. The standard "
        "errors and p-values take them as known, and do not allow for the search."
    )


def data_notes(state: Row) -> tuple[str, ...]:
    """Which regressors were of no use, and how the series was read."""
    held = [dropped_note(names)] if (names := state.dropped(0)) else []
    return (*held, *map(str, state.panel.notes.get(0, ())))


def all_notes(state: Row) -> tuple[str, ...]:
    notes = [status_note(state), _explosive(state)]
    if state.status == Status.INVALID_INPUT:
        return (notes[0],)
    if state.params.sigma2 > 0:
        basis = state.source or state
        notes += [*_unit_roots(basis), *cancelling(basis), *_uncertainty(basis)]
    if state.terms.search:
        notes.append(search_note(state))
    if not state.used[0]:
        notes.append("The estimates and their standard errors come from another series.")
    elif state.source is not None:
        notes.append("The estimates do not use the revised or late values; refit() would.")
    elif added := state.length - state.used[0]:
        notes.append(f"The estimates do not use the last {added} of the values; refit() would.")
    return (*filter(None, notes), *data_notes(state))


def status_counts(state: State) -> dict[Status, str]:
    counts = np.bincount(state.estimates.status, minlength=len(Status))
    return {status: f"{counts[status]:,}" for status in Status if counts[status]}


def first_faults(state: State, count: int) -> list[str]:
    return [f"Series {state.panel.ids[i]}: {state.faults[i]}" for i in list(state.faults)[:count]]


def faults_of(state: State, wanted: np.ndarray) -> dict[int, str]:
    """For the series in a mask, the fault of each, or else the status that its fit ended with."""
    status = state.estimates.status
    return {
        i: state.faults.get(i, f"The fit ended with the status {Status(status[i]).name}.")
        for i in np.flatnonzero(wanted).tolist()
    }


def notes_by_position(state: State) -> dict[int, tuple[Note, ...]]:
    """How each series was read, which regressors it had no use for, and why it has no estimate."""
    notes, estimates = dict(state.panel.notes), state.estimates
    for i in np.flatnonzero(estimates.dropped.any(1)).tolist():
        if names := state.dropped(i):
            notes[i] = (*notes.get(i, ()), Note(dropped_note(names), "dropped"))
    for i, text in faults_of(state, ~estimates.converged).items():
        notes[i] = (*notes.get(i, ()), Note(text, "fault"))
    return dict(sorted(notes.items()))


def note_lines(state: State) -> list[str]:
    notes = notes_by_position(state).items()
    readings = {i: [note for note in each if note.kind != "fault"] for i, each in notes}
    return lines_by_kind(state.panel.ids, readings)


def warn_of_batch(
    state: State, before: State | None = None, also: tuple[str, ...] = (), updated: bool = False
) -> None:
    """Warn once: of the series that did not converge, and of readings that changed the data.

    What was already so in the batch `before` is not repeated.
    """
    counts, lines = status_counts(state).items(), []
    failed = [f"{count} {status.name}" for status, count in counts if status > Status.BOUNDARY]
    # An update keeps the old statuses, while those of a refit are news.
    if failed and not (updated and before is not None and state.faults == before.faults):
        lines.append(f"Of {len(state):,} series, {', '.join(failed)}. See .status and .errors.")
        lines += first_faults(state, 1)
    old, notes = {} if before is None else before.panel.notes, state.panel.notes.items()
    news = {i: [n for n in each if n.warns and n not in old.get(i, ())] for i, each in notes}
    lines += lines_by_kind(state.panel.ids, news)
    if lines or also:
        warn(" ".join([*lines, *also]))


def warn_of_reading(panel: Batch, notes: Mapping[int, Sequence[Note]]) -> None:
    """Warn once of those of a panel's notes that are on readings which changed the data."""
    alarms = {i: [note for note in each if note.warns] for i, each in notes.items()}
    if lines := alarms.get(0) if panel.single else lines_by_kind(panel.ids, alarms):
        warn(" ".join(lines))
